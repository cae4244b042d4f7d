"""The figures of docs/results.md: python -m benchmarks.routing published, speed, or gain --mesh FILE."""

import argparse
import dataclasses
import functools

import networkx as nx
import numpy as np

from benchmarks.networks import published_scenario
from mgmw_gym import Network, Scenario, flows, load_scenario, simulate, theory, traffic
from mgmw_gym.schedulers import make_scheduler

SHORTEST = "shortest-path-backpressure"


def published(arguments: argparse.Namespace) -> None:
    """Print the share of the packets that are delivered in 1,000 slots, as the mean over 100 networks."""
    scenarios = list(map(published_scenario, range(100)))
    for name in ("mgmw", f"{SHORTEST}:distance=hops,pick=greedy", f"{SHORTEST}:pick=greedy"):
        results = [simulate(it, make_scheduler(name, it), 1_000, seed) for seed, it in enumerate(scenarios)]
        print(f"| `{name}` | {np.mean([it.served.sum() / it.arrived.sum() for it in results]):.3f} |")


@functools.cache
def _full_grid(side: int, destinations: int) -> Scenario:
    """Return a grid in which every queue is long, which is the most work for a slot."""
    graph = nx.grid_2d_graph(side, side).to_directed()
    source, *ends = (list(graph)[it] for it in np.random.default_rng(0).permutation(len(graph))[: 1 + destinations])
    arrivals = traffic.Poisson(np.full(destinations, 0.01))
    scenario = Scenario(Network.from_graph(graph), arrivals, flows=[(source, it) for it in ends], routing="dynamic")
    is_queue = np.array([[node != end for end in ends] for node in scenario.nodes])
    return dataclasses.replace(
        scenario, initial_queues=np.random.default_rng(0).uniform(1e3, 1e4, is_queue.shape) * is_queue
    )


def _microseconds(name: str, sizes: list[tuple[int, int]]) -> np.ndarray:
    """Return the time of a slot on each grid, a row for each of five turns. Setting a run up is not counted."""
    runs = [(it, make_scheduler(name, it)) for it in (_full_grid(*size) for size in sizes)]
    return np.array([[1e6 * simulate(*run, 640).seconds / 640 for run in runs] for _ in range(5)])


def speed(arguments: argparse.Namespace) -> None:
    """Print how the time of a slot with the greedy picker grows with the edges and with the destinations."""
    print("| scheduler | 960 edges, 10 destinations | 10.2 × the edges | 10 × the destinations | both |")
    for name in ("mgmw", f"{SHORTEST}:pick=greedy", "biased-max-weight:pick=greedy"):
        times = _microseconds(name, [(16, 10), (50, 10), (16, 100), (50, 100)])
        factors = " | ".join(f"{it:.1f}" for it in np.median(times[:, 1:] / times[:, :1], axis=0))
        print(f"| `{name}` | {np.median(times[:, 0]):.0f} µs | {factors} |")


def gain(arguments: argparse.Namespace) -> None:
    """Print how much more free routes carry than fixed ones, for 20 draws of ten flows with equal rates."""
    settings = {"where": {"type": "wifi"}, "capacity": "source_tq", "both_ways": True}
    network, gains = load_scenario(arguments.mesh, **settings).network, []
    for seed in range(20):
        fixed = Scenario(network, traffic.Poisson(np.ones(10)), flows=flows.random_flows(network, 10, seed))
        gains.append(theory.load(fixed) / theory.load(dataclasses.replace(fixed, routing="dynamic")))
    print(f"from {min(gains):.2f} to {max(gains):.2f} times as much; the median is {np.median(gains):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["published", "speed", "gain"])
    parser.add_argument("--mesh", metavar="FILE", help="for gain: the Freifunk Leipzig mesh, as node-link JSON")
    arguments = parser.parse_args()
    if arguments.table == "gain" and not arguments.mesh:
        parser.error("gain needs --mesh.")
    {"published": published, "speed": speed, "gain": gain}[arguments.table](arguments)
