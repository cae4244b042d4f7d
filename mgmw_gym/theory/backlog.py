"""A lower bound on the mean backlog of any scheduler, from disjoint bottlenecks. docs/theory.md has the proof."""

import heapq
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mgmw_gym.channels import Region
from mgmw_gym.network import Network
from mgmw_gym.network.cliques import maximal_cliques
from mgmw_gym.network.tables import edges_of, links_of
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import Floats, InputError, show
from mgmw_gym.theory.region import load_prices
from mgmw_gym.traffic import Bernoulli, Correlated, Poisson, Traffic

Prices: TypeAlias = dict[int, float]  # slots of work in a packet, by edge; no allocation does more than one a slot


class NoBoundError(InputError):
    """`backlog_bound` does not cover this scenario."""


@dataclass(frozen=True)
class BacklogBound:
    """No scheduler's long-run mean backlog is below `value`, which `float` gives too.

    Attributes:
        bottlenecks: Disjoint sets of edges, each with its part of the value, the greatest first.
    """

    value: float
    bottlenecks: tuple[tuple[tuple[Hashable, ...], float], ...]

    def __float__(self) -> float:
        return self.value


def backlog_bound(scenario: Scenario) -> BacklogBound:
    """It holds for every scheduler, even one that knows the future, and is quick at any size.

    Raises:
        NoBoundError: The scenario has `extensions`, arrivals depend on earlier slots, or the load is 1 or more.

    >>> from mgmw_gym import load_scenario
    >>> round(float(backlog_bound(load_scenario("star", load=0.9))), 6)
    12.15
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, such as load_scenario('star'), not {show(scenario)}.")
    network, traffic = scenario.network, scenario.traffic
    if scenario.extensions:
        raise NoBoundError(f"There is no bound on the backlog with {' and '.join(scenario.extensions)}.")
    if not isinstance(traffic, Bernoulli | Poisson | Correlated):
        raise NoBoundError(
            f"There is no bound on the backlog under {type(traffic).__name__} traffic, which has memory."
        )
    overall = {edge: price for edge, price in enumerate(load_prices(scenario).tolist()) if price > 0}
    local = list(_bottlenecks(network, traffic.rates))
    # Taking the greatest first may take one wide bottleneck where several narrow ones add up to more.
    found = max(_pack(traffic, local), _pack(traffic, [overall, *local]), key=lambda it: sum(part for _, part in it))
    named = tuple((tuple(network.edges[edge] for edge in edges), part) for edges, part in found)
    return BacklogBound(float(sum(part for _, part in found)), named)


def _bottlenecks(network: Network, rates: Floats) -> Iterator[Prices]:
    """Each edge alone, and sets of edges of which at most one link sends: with their multiuser links, and without."""
    tables, capacities = network.compiled.tables, network.capacities
    busy = np.flatnonzero(rates).tolist()
    yield from ({edge: 1 / capacities[edge]} for edge in busy)
    for clique in maximal_cliques(tables):
        clique, apart, joined = [edge for edge in clique if rates[edge]], [], set[int]()
        for edge in sorted(clique, key=lambda edge: -rates[edge] / capacities[edge]):
            if joined.isdisjoint(links := links_of(tables, edge)):
                apart.append(edge)
                joined.update(links)
        yield {edge: 1 / capacities[edge] for edge in apart}
        if len(apart) < len(clique):
            most = _most_work(network, clique)
            yield {edge: 1 / (capacities[edge] * most) for edge in clique}


def _most_work(network: Network, clique: list[int]) -> float:
    """The greatest sum of shares of capacity that one link gives to these edges."""
    tables, most = network.compiled.tables, 1.0
    prices = dict(zip(clique, (1 / network.capacities[clique]).tolist(), strict=True))
    for link in {link for edge in clique for link in links_of(tables, edge)}:
        own, coding = [prices.get(edge, 0.0) for edge in edges_of(tables, link)], network.compiled.codings[link]
        most = max(most, float(np.dot(own, coding.best_rates(own) if isinstance(coding, Region) else coding)))
    return most


def _pack(traffic: Traffic, bottlenecks: list[Prices]) -> list[tuple[list[int], float]]:
    """Greedily. What is left of a bottleneck, when another has taken some of its edges, is one too."""
    heap = [(-_bound(traffic, prices), place, prices) for place, prices in enumerate(bottlenecks) if prices]
    heapq.heapify(heap)
    used, found = set[int](), []
    while heap and heap[0][0] < 0:
        part, place, prices = heapq.heappop(heap)
        if used.isdisjoint(prices):
            used.update(prices)
            found.append((sorted(prices), -part))
        elif left := {edge: price for edge, price in prices.items() if edge not in used}:
            heapq.heappush(heap, (-_bound(traffic, left), place, left))
    return found


def _bound(traffic: Traffic, bottleneck: Prices) -> float:
    """On the mean backlog of these edges.

    Work is held in the fewest packets on the slowest edges. But the k fastest edges are a bottleneck by themselves,
    whose work takes more packets by the step from the next edge's packets per slot of work.
    """
    edges = sorted(bottleneck, key=bottleneck.__getitem__)
    prices = np.array([bottleneck[edge] for edge in edges])
    loads = np.cumsum(prices * traffic.rates[edges])
    if loads[-1] >= 1 - 1e-9:
        raise NoBoundError("There is no bound on the backlog at a load of 1 or more, where the queues do not settle.")
    if isinstance(traffic, Correlated):
        squares = traffic.settings["probabilities"] @ np.cumsum(traffic.settings["vectors"][:, edges] * prices, 1) ** 2
    else:
        squares = np.cumsum(prices**2 * traffic.variances[edges]) + loads**2
    work = np.maximum.accumulate(np.maximum(squares - loads, 0) / (2 * (1 - loads)))
    return float(work @ -np.diff(1 / prices, append=0))
