"""Balanced traffic: arrival rates at the proportionally fair point of the stability region.

That point has the greatest sum of the rates' logarithms. No rate there can rise without another falling, so every part
of the network is as busy as it can be, and no edge is starved.

It is found as a mixture of columns, which are never listed. As in `column_generation`, a pricing function returns the
most valuable one for given prices. At the mixture x the prices are 1 ÷ x, and x is the best one exactly when no column
is then worth more than the number of entries. A *Frank-Wolfe step* moves x a little towards the most valuable column.
Such steps alone converge slowly. So where the problem is small enough, they only supply columns, and Newton's method
finds the best mixture of those.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, frozen, show, warn
from mgmw_gym.fading import Fading
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.default_traffic import BALANCED_TAG, UNSCALED_CHANCE
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.column_generation import BoundedSchedule, Pricing, initial_columns
from mgmw_gym.theory.stability_region.large_networks import MOST_ENTRIES, closest_mixture
from mgmw_gym.theory.stability_region.load import size_and_direction, time_sharing
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO
from mgmw_gym.theory.stability_region.relaxation import Relaxation
from mgmw_gym.theory.stability_region.solver import SHORT_SECONDS, Solution, remember
from mgmw_gym.traffic import Bernoulli

_NANOSECONDS = 1.5e10  # for all calls of the pricing function, by its estimate of their cost
_FEWEST_CALLS, _MOST_CALLS = 300, 4_000
_MOST_ENTRIES = 1e7  # a limit on calls × edges, as each call's allocation is kept
_MOST_LOADS = 400  # with flows, each call solves for a load
_CLOSE_GAP = 1e-3  # the rates count as exact if no others have a geometric mean that is greater by this share

_TOLERANCE = 1e-12  # a column must be worth more than the mixture by this share to count as better
_ENTRIES_PER_STEP = 4  # between two Newton steps, there is one Frank-Wolfe step for each this many entries
_LARGEST_STEP = 0.02  # of those Frank-Wolfe steps
_MOST_HALVINGS = 40  # of a Newton step that does not improve the mixture


def balanced_rates(scenario: Scenario | Network) -> Floats:
    """Find the proportionally fair point of the stability region: the rates λ of load 1 with the greatest Σ log λ.

    `load_scenario(..., traffic="balanced")` scales these rates to a load. On a network that is very large, or too hard
    for the exact picker, they are approximate, and a warning says so.

    Args:
        scenario: A network or a scenario. A scenario's fading, flows and losses are used, and its traffic is not.

    Returns:
        Packets per slot, with shape (edges,), or (flows,) if there are flows.

    Examples:
        >>> balanced_rates(Network([1, 1, 1], [(0, 1), (1, 2)])).round(3).tolist()
        [0.667, 0.333, 0.667]
    """
    if not isinstance(scenario, Network | Scenario):
        raise InputError(f"Give a Network or a Scenario, such as load_scenario('star'), not {show(scenario)}.")
    rates, gap = _fair_edge_rates(scenario, None) if isinstance(scenario, Network) else fair_rates(scenario)
    if gap > _CLOSE_GAP:
        warn("The balanced rates are approximate, as this network is too large or too hard to solve for them exactly.")
    return frozen(rates)


def fair_rates(scenario: Scenario) -> tuple[Floats, float]:
    """Return the `balanced_rates`, and by what share their geometric mean may fall short of the greatest."""
    if scenario.flows:
        return _fair_flow_rates(scenario)
    rates, gap = _fair_edge_rates(scenario.network, scenario.compiled.fading)
    return (rates * scenario.compiled.delivery).reshape(scenario.network.bands, -1).sum(axis=0), gap


def with_balanced_traffic(scenario: Scenario) -> Scenario:
    """Return the scenario with Bernoulli arrivals at tiny balanced rates, which must still be scaled to a load."""
    rates = balanced_rates(scenario)
    # A batch is a capacity, as in the default traffic. Only fading can make a rate greater than that.
    traffic = Bernoulli(rates * UNSCALED_CHANCE, np.maximum(scenario.compiled.routing.batches, rates))
    return dataclasses.replace(scenario, traffic=traffic, name=scenario.name + BALANCED_TAG)


def _fair_edge_rates(network: Network, fading: Fading | None) -> tuple[Floats, float]:
    """Return what `fair_rates` does, for single hops without losses."""
    rates, gap, solution = _solve(network, fading)
    if solution:
        remember(network, fading, size_and_direction(network, rates)[1], solution)
    return rates, gap


@functools.lru_cache(maxsize=8)
def _solve(network: Network, fading: Fading | None) -> tuple[Floats, float, Solution | None]:
    """Return what `_fair_edge_rates` does, and on a large network the load of those rates, which is known here."""
    edges = len(network.edges)
    states = pricer_of(network).states(fading, network.capacities, is_large=True)
    best_column, cost = pricer_of(network).dense(states)
    calls = np.clip(_NANOSECONDS / cost, _FEWEST_CALLS, min(_MOST_CALLS, _MOST_ENTRIES / edges))
    mixture = maximise_log_sum(best_column, network.capacities, int(calls))
    rates = mixture.point
    proofs = [1 / rates / best_column(1 / rates)[1]]  # prices at which no allocation is worth more than 1
    gap = 1 / max(float(proofs[0] @ rates), _CLOSE_GAP) - 1
    if edges <= EXACT_UP_TO or not is_exact_affordable(network):
        return rates, gap, None
    if gap > _CLOSE_GAP:
        prices = Relaxation(network).solve(rates).prices
        proofs.append(prices / best_column(prices)[1])
    size, _ = size_and_direction(network, rates)
    prices = max(proofs, key=rates.dot)
    lower = min(float(prices @ rates), 1)
    schedule = BoundedSchedule(lower / size, 1 / size, mixture.shares / size, mixture.columns, prices)
    return rates, gap, Solution(schedule, len(states.shares), states.sampled)


def _fair_flow_rates(scenario: Scenario) -> tuple[Floats, float]:
    """Return what `fair_rates` does, for a scenario with flows.

    Each solution of the load LP prices the flows, such that rates of load 1 cost at most 1. By duality, the fair rates
    are 1 ÷ (flows × prices), for the mixture of such prices with the greatest sum of logarithms.
    """
    routing, count = scenario.compiled.routing, len(scenario.flows or ())

    def best_prices(rates: Floats) -> tuple[Floats, float]:
        found = time_sharing(scenario, rates, seconds=SHORT_SECONDS)
        return routing.source_prices(found.prices), found.load

    rates = 1 / (count * maximise_log_sum(best_prices, 1 / routing.batches, _MOST_LOADS).point)
    load = time_sharing(scenario, rates).load
    return rates / load, load - 1


class Mixture(NamedTuple):
    shares: Floats  # (columns,) they add up to 1
    columns: Floats  # (columns, entries)

    @property
    def point(self) -> Floats:
        return self.shares @ self.columns


def maximise_log_sum(best_column: Pricing, scale: Floats, most_calls: int) -> Mixture:
    """Return the best mixture, or the best that was found within the limit on calls.

    Args:
        best_column: The pricing function. For each entry, some column must be above 0.
        scale: The typical size of each entry.
        most_calls: About how often the pricing function may be called.
    """
    columns = np.array(list(initial_columns(scale, scale, lambda prices: best_column(prices)[0])))
    mixture, size = Mixture(np.full(len(columns), 1 / len(columns)), columns), len(scale)
    if size > MOST_ENTRIES:
        return _by_frank_wolfe(best_column, mixture, most_calls)
    steps = 1 + size // _ENTRIES_PER_STEP
    for _ in range(1 + most_calls // steps):
        point = mixture.point
        column, _ = best_column(1 / point)
        if (gain := float(np.mean(column / point)) - 1) <= _TOLERANCE:
            break
        new, step = [column], min(_LARGEST_STEP, gain / 4)
        while len(new) < steps:
            point = point + step * (new[-1] - point)
            new.append(best_column(1 / point)[0])
        mixture = _newton_step(Mixture(np.append(mixture.shares, np.zeros(steps)), np.vstack([mixture.columns, new])))
    return mixture


def _by_frank_wolfe(best_column: Pricing, first: Mixture, steps: int) -> Mixture:
    """Return the mixture after this many Frank-Wolfe steps. They shrink slowly, so that the first columns fade out."""
    point, columns, delay = first.point, list(first.columns), 3 * len(first.columns)
    shares = np.append(first.shares, np.zeros(steps))
    for step in 3 / (delay + 1 + np.arange(steps)):
        columns.append(best_column(1 / point)[0])
        point, shares = point + step * (columns[-1] - point), shares * (1 - step)
        shares[len(columns) - 1] = step
    return Mixture(shares, np.array(columns))


def _newton_step(mixture: Mixture) -> Mixture:
    """Return a better mixture of the same columns, without those whose share becomes 0."""
    point = mixture.point
    target = closest_mixture(mixture.columns / point - 2)  # to second order, log y is a constant less (y − 2)² ÷ 2
    for halvings in range(_MOST_HALVINGS + 1):
        shares = mixture.shares + (target - mixture.shares) / 2**halvings
        ratios = shares @ mixture.columns / point
        if ratios.min() > 0 and np.log(ratios).mean() > -_TOLERANCE / 100:
            break
    return Mixture(shares[shares > 0], mixture.columns[shares > 0])
