"""The figures of docs/results.md: python -m benchmarks.power rates, speed or bands."""

import argparse
import dataclasses
import functools
import tracemalloc
import warnings

import numpy as np

from benchmarks.timing import race
from mgmw_gym import ModelWarning, Network, Scenario, simulate, traffic
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.schedulers import make_scheduler

NAMES = ("wmmse", "full-power", "mgmw", "local-search", "local-search:effort=30")


def _cases(size: int, is_cells: bool, is_equal: bool) -> list[tuple[Network, np.ndarray, np.ndarray]]:
    """Return 2,000 draws of a network, its faded snr and the weights. Each layout of cells serves for five."""
    rng, found = np.random.default_rng(0), []
    network = Network.from_gains(np.ones((size, size)), power_control=True)
    for draw in range(2_000):
        if is_cells and draw % 5 == 0:
            network = read_unscaled("cells", size=size, layout_seed=draw)[0].network
        sites = network.settings.get("sites", np.arange(size)).astype(int)
        factors = rng.exponential(size=(size, max(size, 20)))[:, sites]
        found.append((network, network.snr * factors, np.ones(size) if is_equal else rng.exponential(size=size)))
    return found


def _mean_weight(name: str, cases: list) -> float:
    """Each pick is made by a new scheduler, which remembers nothing."""
    return float(
        np.mean([make_scheduler(name, network)(weights, snr=snr) @ weights for network, snr, weights in cases])
    )


def rates() -> None:
    """Print the weighted sum rates: WMMSE's and full power's themselves, and the others' ÷ WMMSE's."""
    print("| channel | weights |", " | ".join(f"`{name}`" for name in NAMES), "|\n" + "|---" * 7 + "|")
    settings = [(size, False, True) for size in (10, 20, 30)] + [(size, True, True) for size in (40, 60, 100)]
    for size, is_cells, is_equal in [*settings, (40, True, False)]:
        cases = _cases(size, is_cells, is_equal)
        wmmse, full, *others = (_mean_weight(name, cases) / (size if is_cells else 1) for name in NAMES)
        cells = [f"{wmmse:.2f}", f"{full:.3f}", *(f"{it / wmmse:.3f} ×" for it in others)]
        what = f"{'`cells`' if is_cells else 'Gaussian'}, {size} links | {'equal' if is_equal else 'exponential'}"
        print(f"| {what} |", " | ".join(cells), "|", flush=True)


def _slots(scenario: Scenario, name: str, count: int) -> functools.partial:
    """Return a function that runs slots in which the queues are long, and exponential with a mean of a million."""
    size = len(scenario.traffic.rates)
    queues = np.random.default_rng(0).exponential(1e6, size)
    full = dataclasses.replace(scenario, traffic=traffic.Poisson(np.ones(size)), initial_queues=queues)
    name += ":tolerance=1000" * (name == "wmmse")  # which is 0.001 for weights of 1
    return functools.partial(simulate, full, make_scheduler(name, full), count)


def _cells(size: int, **settings: int) -> Scenario:
    return read_unscaled("cells", size=size, cells=size // 2, **settings)[0]


def _peak_bytes(size: int) -> int:
    tracemalloc.start()
    _slots(_cells(size), "local-search", 10)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> None:
    """Print the time of a slot on `cells`, with its fading, and how time and memory grow with ten times the links."""
    print("| scheduler | a slot on 40 links | ÷ WMMSE's | on 400 links ÷ on 40 |\n|---|---|---|---|")
    small, large = _cells(40), _cells(400)
    for name in NAMES:
        own, _, ratio = race(_slots(small, name, 1_000), _slots(small, "wmmse", 1_000), each=1_000, turns=5)
        growth = 50 * race(_slots(large, name, 40), _slots(small, name, 2_000), turns=3)[2]
        print(f"| `{name}` | {1e6 * own:.0f} µs | {ratio:.2f} | {growth:.0f} |", flush=True)
    print(f"Building and running takes {_peak_bytes(400) / _peak_bytes(40):.0f} times the memory.")


def bands() -> None:
    """Print the time of a slot with four bands ÷ that with one."""
    names = {"cells": NAMES[:4], "d2d": ("mgmw", "local-search", "fplinq")}
    names |= dict.fromkeys(("fifteen-edge", "erdos-renyi", "plane"), ("mgmw", "local-search", "max-weight"))
    for source, own in names.items():
        one, four = (read_unscaled(source, bands=count)[0] for count in (1, 4))
        ratios = (race(_slots(four, name, 2_000), _slots(one, name, 2_000), turns=3)[2] for name in own)
        print(f"{source}:", ", ".join(f"{name} {it:.1f}" for name, it in zip(own, ratios, strict=True)), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["rates", "speed", "bands"])
    {"rates": rates, "speed": speed, "bands": bands}[parser.parse_args().table]()
