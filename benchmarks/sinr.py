"""The figures of docs/results.md: python -m benchmarks.sinr speed, multiuser or conflicts."""

import argparse
import functools
import tracemalloc
import warnings

import numpy as np

from benchmarks.timing import race
from mgmw_gym import ModelWarning, Network, Scenario, simulate, theory, traffic
from mgmw_gym.io.generated import d2d
from mgmw_gym.schedulers import MaxWeight, make_scheduler


def _slots(size: int, name: str, count: int) -> functools.partial:
    """Return a function that runs slots on `d2d`, in which every edge has a long queue of random length."""
    network = d2d(size).network
    queues = np.random.default_rng(0).uniform(1e6, 2e6, size)
    scenario = Scenario(network, traffic.Poisson(np.ones(size)), initial_queues=queues)
    return functools.partial(simulate, scenario, make_scheduler(name, network), count)


def _peak_bytes(size: int) -> int:
    tracemalloc.start()
    _slots(size, "local-search", 10)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> None:
    """Print the time of a slot beside FPLinQ's, and how time and memory grow with ten times the links."""
    print("| scheduler | a slot on 50 links | ÷ FPLinQ's | on 500 links ÷ on 50 |\n|---|---|---|---|")
    for name in ("fplinq", "local-search:effort=30", "local-search", "mgmw"):
        own, _, ratio = race(_slots(50, name, 2_000), _slots(50, "fplinq", 2_000), each=2_000, turns=5)
        growth = 100 * race(_slots(500, name, 40), _slots(50, name, 4_000), turns=3)[2]
        print(f"| `{name}` | {1e6 * own:.0f} µs | {ratio:.2f} | {growth:.0f} |")
    network, ones = d2d().network, np.ones(50)
    pair = [make_scheduler(name, network) for name in ("local-search:effort=30", "fplinq")]
    ratio = race(*(lambda it=it: [it(ones) for _ in range(500)] for it in pair))[2]
    print(f"With equal weights, a call of local-search:effort=30 takes {ratio:.2f} of FPLinQ's time.")
    small, large = _peak_bytes(50), _peak_bytes(500)
    print(f"Building and running takes at most {large / 1e6:.0f} MB on 500 links, {large / small:.0f} times as much.")


def _cells(seed: int, is_uplink: bool, spacing: float) -> Network:
    """Return three base stations in a triangle, each with four users at a distance of 0.1 to 1."""
    rng, angles = np.random.default_rng(seed), 2 * np.pi * np.arange(3) / 3
    bases = spacing / np.sqrt(3) * np.exp(1j * angles)
    users = bases.repeat(4) + np.sqrt(rng.uniform(0.01, 1, 12)) * np.exp(2j * np.pi * rng.random(12))
    edges = [(3 + user, user // 4)[:: 1 if is_uplink else -1] for user in range(12)]
    places = np.append(bases, users)
    return Network.from_positions(np.column_stack([places.real, places.imag]), edges, sinr=True, power=10)


def multiuser() -> None:
    """Print how much more traffic multiuser links carry, if every edge has the same."""
    print("| distance between base stations | MACs | BCs |\n|---|---|---|")
    for spacing in (2, 4, 100):
        cells = []
        for is_uplink in (True, False):
            gains = [theory.multiuser_gain(_cells(seed, is_uplink, spacing), np.ones(12)) - 1 for seed in range(20)]
            cells.append(f"{np.mean(gains):.0%} ({min(gains):.0%} to {max(gains):.0%})")
        print(f"| {spacing} | {' | '.join(cells)} |")


def conflicts() -> None:
    """Print what max-weight on an approximating conflict graph gets under real interference, with equal weights."""
    print("| rates | `keep` | edges that send | of the planned sum rate | of local search's |\n|---|---|---|---|---|")
    ones = np.ones(50)
    for what, keeps in (("Shannon's", (0.05, 0.1, 0.2, 0.3, 0.5)), ("1 from 10 dB on", (0.5,))):
        networks = [d2d(layout_seed=seed).network for seed in range(100)]
        if len(keeps) == 1:
            networks = [Network.from_gains(it.snr, modes=[(10, 1)]) for it in networks]
        best = sum(make_scheduler("local-search:effort=300", it)(ones).sum() for it in networks)
        for keep in keeps:
            plans = [MaxWeight(it.conflict_graph(keep))(ones) for it in networks]
            real = sum(it.rates(plan).sum() for it, plan in zip(networks, plans, strict=True))
            count = np.count_nonzero(plans) / len(plans)
            print(f"| {what} | {keep} | {count:.0f} | {real / np.sum(plans):.0%} | {real / best:.0%} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["speed", "multiuser", "conflicts"])
    {"speed": speed, "multiuser": multiuser, "conflicts": conflicts}[parser.parse_args().table]()
