"""The least mean backlog of any scheduler: a lower bound for any network, and the exact value for a tiny one.

The exact value comes from relative value iteration. The bound, whose proof is in docs/proofs.md, rests on bottlenecks.
A *bottleneck* is a set of edges, with a price for each, such that prices · rates ≤ 1 for every allocation. A price
converts packets into *work*, measured in slots. The bottleneck holds at least as much work as a single queue that gets
the same arrivals and serves one unit in each slot, and the mean of that queue has a known lower bound. Bottlenecks that
share no edge hold different packets, so their bounds add up.
"""

import heapq
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, show, whole
from mgmw_gym.channels import Region
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import maximal_cliques
from mgmw_gym.model.tables import edges_of, links_of
from mgmw_gym.theory.stability_region.load import load, load_prices
from mgmw_gym.theory.stability_region.solver import ROUNDING
from mgmw_gym.traffic import Bernoulli, Correlated, Poisson, Traffic

Prices: TypeAlias = dict[int, float]  # a bottleneck: for each of its edges, the slots of work in one packet


class NoBoundError(InputError):
    """`backlog_bound` does not cover this scenario."""


@dataclass(frozen=True)
class BacklogBound:
    """A lower bound on the long-run mean backlog of every scheduler. `float(bound)` gives its `value`.

    Attributes:
        value: The bound, in packets.
        bottlenecks: Pairs of a set of edges and its part of `value`, the greatest part first. No two share an edge.
    """

    value: float
    bottlenecks: tuple[tuple[tuple[Hashable, ...], float], ...]

    def __float__(self) -> float:
        return self.value


def backlog_bound(scenario: Scenario) -> BacklogBound:
    """Compute a mean backlog that no scheduler can get below, even one that knows the future. It is quick at any size.

    Args:
        scenario: A scenario with Bernoulli, Poisson or Correlated traffic, at a load below 1.

    Returns:
        The bound in packets, with the sets of edges that it comes from.

    Raises:
        NoBoundError: The scenario has `extensions`, arrivals depend on earlier slots, or the load is 1 or more.

    Examples:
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
    # The prices of the load LP give one wide bottleneck. The greedy choice may take it although several narrow ones
    # add up to more, so the choice is made both without it and with it.
    choices = _choose_disjoint(traffic, local), _choose_disjoint(traffic, [overall, *local])
    found = max(choices, key=lambda choice: sum(part for _, part in choice))
    named = tuple((tuple(network.edges[edge] for edge in edges), part) for edges, part in found)
    return BacklogBound(float(sum(part for _, part in found)), named)


def _bottlenecks(network: Network, rates: Floats) -> Iterator[Prices]:
    """Yield the bottlenecks of each single edge and of each clique, leaving out edges without traffic.

    At most one link of a clique sends at a time. A clique gives one bottleneck of edges that share no multiuser link,
    each priced at 1 / capacity. If that leaves edges out, it also gives one of all its edges, with the prices lowered
    to allow for what multiuser links can serve.
    """
    tables, capacities = network.compiled.tables, network.capacities
    busy = np.flatnonzero(rates).tolist()
    yield from ({edge: 1 / capacities[edge]} for edge in busy)
    for clique in maximal_cliques(tables):
        clique, unpaired, their_links = [edge for edge in clique if rates[edge]], [], set[int]()
        for edge in sorted(clique, key=lambda edge: -rates[edge] / capacities[edge]):
            if their_links.isdisjoint(links := links_of(tables, edge)):
                unpaired.append(edge)
                their_links.update(links)
        yield {edge: 1 / capacities[edge] for edge in unpaired}
        if len(unpaired) < len(clique):
            most_work = _most_work(network, clique)
            yield {edge: 1 / (capacities[edge] * most_work) for edge in clique}


def _most_work(network: Network, clique: list[int]) -> float:
    """Return the greatest sum of rate / capacity over the clique's edges that one link achieves. It is at least 1."""
    tables, most = network.compiled.tables, 1.0
    prices = dict(zip(clique, (1 / network.capacities[clique]).tolist(), strict=True))
    for link in {link for edge in clique for link in links_of(tables, edge)}:
        own, coding = [prices.get(edge, 0.0) for edge in edges_of(tables, link)], network.compiled.codings[link]
        most = max(most, float(np.dot(own, coding.best_rates(own) if isinstance(coding, Region) else coding)))
    return most


def _choose_disjoint(traffic: Traffic, bottlenecks: list[Prices]) -> list[tuple[list[int], float]]:
    """Choose bottlenecks that share no edge, the greatest bound first. Return the edges and the bound of each.

    When a chosen bottleneck takes some edges of another, the remaining edges still form a bottleneck.
    """
    heap = [(-_bottleneck_bound(traffic, prices), place, prices) for place, prices in enumerate(bottlenecks) if prices]
    heapq.heapify(heap)
    used, found = set[int](), []
    while heap and heap[0][0] < 0:
        part, place, prices = heapq.heappop(heap)
        if used.isdisjoint(prices):
            used.update(prices)
            found.append((sorted(prices), -part))
        elif left := {edge: price for edge, price in prices.items() if edge not in used}:
            heapq.heappush(heap, (-_bottleneck_bound(traffic, left), place, left))
    return found


def _bottleneck_bound(traffic: Traffic, bottleneck: Prices) -> float:
    """Return a lower bound on the mean backlog of a bottleneck's edges, in packets.

    If X is the work that arrives in a slot, the mean work waiting is at least (E[X²] − E[X]) / (2 (1 − E[X])). That
    takes the fewest packets if it all waits on the edge with the highest price. But the k edges with the lowest prices
    form a bottleneck too, and their work takes more packets. So for each k, their work is multiplied by the difference
    in packets per unit of work (1 / price) between edge k and the next, and these terms are added.
    """
    edges = sorted(bottleneck, key=bottleneck.__getitem__)
    prices = np.array([bottleneck[edge] for edge in edges])
    loads = np.cumsum(prices * traffic.rates[edges])
    if loads[-1] >= 1 - ROUNDING:
        raise NoBoundError("There is no bound on the backlog at a load of 1 or more, where the queues do not settle.")
    if isinstance(traffic, Correlated):
        arriving_work = np.cumsum(traffic.settings["vectors"][:, edges] * prices, axis=1)
        second_moments = traffic.settings["probabilities"] @ arriving_work**2
    else:
        second_moments = np.cumsum(prices**2 * traffic.variances[edges]) + loads**2
    work = np.maximum.accumulate(np.maximum(second_moments - loads, 0) / (2 * (1 - loads)))
    return float(work @ -np.diff(1 / prices, append=0))


# The limits of `optimal_backlog`
_USUAL_STATES = 60_000  # the default limit on the queues gives at most this many states,
_LONGEST_DEFAULT_LIMIT = 400  # and is at most this many units
_MOST_STATES = 5_000_000  # a larger problem is refused
_SHORTEST_LIMIT = 8  # so is a limit of fewer units than this,
_FEWEST_BATCHES = 4  # or one with room for fewer of the largest batch

_LARGEST_DENOMINATOR = 1000  # rates and batches are read as fractions with a denominator up to this
_TOLERANCE = 1e-6  # the iteration stops when its bounds on the mean backlog are this close, relative to max(1, mean)
_DAMPING = 0.95  # the share of each update that is applied; below 1, so that a periodic chain converges too


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least mean backlog, and a policy that reaches it, when each queue drops whatever exceeds `limit` packets.

    Attributes:
        mean_backlog: In packets. Dropping packets can only lower it, so it is a lower bound on the optimum with
            unlimited queues.
        truncation_error: How much `mean_backlog` differs from its value at three quarters of the limit. This estimates
            how far it still lies below the optimum with unlimited queues.
        limit: The longest queue, in packets.
        states: The number of states of the Markov decision process.
    """

    mean_backlog: float
    truncation_error: float
    limit: float
    states: int
    _unit: float = field(repr=False)  # packets; every rate and batch is a multiple of it
    _rows: Floats = field(repr=False)  # (allocations, edges)
    _choices: NDArray[np.intp] = field(repr=False)  # the best row in each state, with an axis for each queue

    def scheduler(self, queues: ArrayLike) -> Floats:
        """Apply the optimal policy. This method can be passed to `simulate` as a scheduler.

        Near the limit, the policy would rely on packets being dropped. So if a queue is longer than half the limit, all
        queues are first scaled down until the longest is half the limit.

        Args:
            queues: The packets waiting on each edge after the slot's arrivals, with shape (edges,).

        Returns:
            The rate of each edge in packets per slot, with shape (edges,).
        """
        units, half = array("queues", queues) / self._unit, (len(self._choices) - 1) / 2
        state = np.rint(units * min(1.0, half / max(units.max(), 1))).astype(int)
        return self._rows[self._choices[tuple(state)]].copy()


def optimal_backlog(scenario: Scenario, limit: int | None = None) -> Optimum:
    """Solve the scheduling problem of a tiny network exactly, as a Markov decision process.

    Args:
        scenario: A scenario with Bernoulli traffic at a load below 1, fixed rates, and no `extensions`. All rates and
            batches must be multiples of one unit, such as 0.25 packets.
        limit: The longest queue, in those units. By default, the greatest that gives at most 60,000 states, up to 400.

    Returns:
        The least mean backlog, and the policy that reaches it.

    Raises:
        InputError: The scenario is not of that kind, or has too many states.
    """
    network, traffic = scenario.network, scenario.traffic
    if not isinstance(traffic, Bernoulli) or scenario.extensions or network.has_regions:
        raise InputError(
            "The exact optimum covers only single-hop Bernoulli traffic at fixed rates, without fading, lossy links, "
            "buffers, deadlines, staleness, bands or SINR."
        )
    edges = len(network.edges)
    if limit is None:
        limit = min(int(_USUAL_STATES ** (1 / edges)) - 1, _LONGEST_DEFAULT_LIMIT)
    else:
        limit = whole("limit", limit)
    too_large = InputError(f"This network is too large for the exact optimum: its {edges} queues have too many states.")
    if limit < _SHORTEST_LIMIT or (limit + 1) ** edges > _MOST_STATES:
        raise too_large
    if load(scenario) >= 1 - ROUNDING:
        raise InputError("At a load of 1 or more no scheduler has a finite mean backlog. Lower the load.")
    rows = network.allocations()
    unit = _common_unit(np.append(rows, traffic.batch))
    services, batches = np.rint(rows / unit).astype(int), np.rint(traffic.batch / unit).astype(int)
    if limit < _FEWEST_BATCHES * batches.max():
        raise too_large
    probabilities = traffic.rates / traffic.batch
    coarse, _ = _relative_value_iteration(services, batches, probabilities, 3 * limit // 4)
    fine, choices = _relative_value_iteration(services, batches, probabilities, limit)
    error = abs(fine - coarse) * unit
    return Optimum(fine * unit, error, limit * unit, states=choices.size, _unit=unit, _rows=rows, _choices=choices)


def _common_unit(values: Floats) -> float:
    """Return the greatest number of which all the values are whole multiples."""
    fractions = [Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) for value in set(values.tolist())]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    unit = math.gcd(*(int(fraction * scale) for fraction in fractions)) / scale
    if not unit or not np.allclose(values / unit, np.rint(values / unit), rtol=0, atol=1e-7):
        raise InputError("The exact optimum needs rates and batches that are multiples of one unit, such as 0.25.")
    return unit


def _relative_value_iteration(
    services: NDArray, batches: NDArray, probabilities: Floats, limit: int
) -> tuple[float, NDArray[np.intp]]:
    """Return the least mean backlog in units, and the index of the best allocation in each state.

    A state is the vector of queues after arrivals. `services` has shape (allocations, edges). It, `batches` and `limit`
    are in units. `probabilities` is the chance per slot of a batch on each edge.
    """
    lengths = np.arange(limit + 1)
    backlog = sum(np.ix_(*[lengths] * len(batches)))
    state_indices = np.arange(np.size(backlog)).reshape(np.shape(backlog))
    left_by = [np.ix_(*(np.maximum(lengths - rate, 0) for rate in row)) for row in services]
    after_service = np.array([state_indices[left] for left in left_by])
    values = np.zeros(state_indices.shape)
    while True:
        future = values
        for edge, (batch, probability) in enumerate(zip(batches, probabilities, strict=True)):
            future = future + probability * (future.take(np.minimum(lengths + batch, limit), edge) - future)
        options = (backlog + future).take(after_service)
        change = options.min(axis=0) - values
        if np.ptp(change) < _TOLERANCE * max(1.0, change.max()):  # the mean lies between the least and greatest change
            return float(change.min()), options.argmin(axis=0)
        values += _DAMPING * (change - change.flat[0])
