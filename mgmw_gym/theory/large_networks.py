"""Solving the load LP on a large network, where most edges could carry more traffic than they have.

The clique relaxation gives a lower bound on the load. Usually a timetable of that length serves all the demand, and
then the bound is the load. Where the timetable leaves demand unserved, the edges nearby are added to the *core*, the
hard part of the network. Column generation schedules the core alone, which may raise the lower bound, and the next
timetable is built around that schedule. At worst the core grows to all edges. If it becomes too hard for the exact
picker, `bracket_load` takes over. If the traffic is nearly balanced, `fit_schedule` is tried before any core.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network import Network
from mgmw_gym.pickers.circuit import Circuit
from mgmw_gym.pickers.exact import layout_of
from mgmw_gym.pickers.packing.integer_program import SolverBudget, hasty_budget
from mgmw_gym.rate_models import rate_model_of
from mgmw_gym.schedulers import MGMW
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.bracket import bracket_load
from mgmw_gym.theory.column_generation import BoundedSchedule, MasterProblem, Pricing, generate_columns
from mgmw_gym.theory.least_squares import MOST_ENTRIES, fit_schedule
from mgmw_gym.theory.local_pricing import steady_channel
from mgmw_gym.theory.pricing import DensePricing, TimedMaxWeight
from mgmw_gym.theory.relaxation import Relaxation
from mgmw_gym.theory.timetable import Timetable

_ROUNDING = 1e-10  # an edge counts as served when at most this share of its demand is left
_MOST_STEPS = 200_000  # a core is too hard if an exact pick on it takes more steps
_LEAST_GROWTH = 1.2  # a core that would grow by no more than this factor also takes in its neighbours
_NEARLY_BALANCED = 0.97  # the share of the lower bound that the prices 1 ÷ demand must reach
_NEARLY_ALL = 0.8  # a core with more than this share of the edges becomes the whole network


def solve_large_network(
    network: Network, demand: Floats, is_enough: Callable[[int, float, float], bool], seconds: float
) -> BoundedSchedule:
    """Return bounds on the load with the schedule of the upper one, as `generate_columns` does.

    `is_enough` takes the number of edges in the core, the lower bound and the upper bound, and says whether to stop.
    """
    relaxation, quick_pricing = Relaxation(network), TimedMaxWeight(network, hasty_budget()).best
    timetable, cliques = Timetable(network, relaxation), relaxation.cliques
    length, times, prices = relaxation.solve(demand)
    _, value_bound = quick_pricing(prices)
    prices, is_core = prices / value_bound, np.zeros(len(demand), bool)
    deadline = time.monotonic() + seconds  # from here, so that compiling does not count
    exact_pricing = TimedMaxWeight(network, SolverBudget(deadline)).best
    shares, columns = np.array([length]), np.zeros((1, len(demand)))  # the core's schedule, which is idle at first
    best: tuple[Floats, Floats] | None = None  # the shares and columns of the shortest complete schedule so far
    while True:
        pieces = list(timetable.fill(shares, columns, times, deadline))
        unserved = demand - sum(share * column for share, column in pieces)
        unserved[unserved <= _ROUNDING * demand] = 0
        pieces = [(share, column) for share, column in pieces if column.any()]
        shares, columns = map(np.array, zip(*pieces, *_serve_greedily(network, unserved), strict=True))
        if best is None or shares.sum() < best[0].sum():
            best = shares, columns
        lower, upper = float(prices @ demand), float(best[0].sum())
        if is_enough(is_core.sum(), lower, upper) or is_core.all() or time.monotonic() > deadline:
            return BoundedSchedule(min(lower, upper), upper, *best, prices)
        if not is_core.any() and _is_nearly_balanced(network, demand, lower, quick_pricing):
            known = BoundedSchedule(min(lower, upper), upper, *best, prices)
            is_narrow = functools.partial(is_enough, len(demand))
            fitted = fit_schedule(demand, known, DensePricing(network, steady_channel(network)), is_narrow, deadline)
            if is_narrow(fitted.lower, fitted.upper):
                return fitted
            best, prices, lower, upper = (fitted.shares, fitted.columns), fitted.prices, fitted.lower, fitted.upper
        # If all demand was served, the schedule is too long, perhaps because a rate region has better points than the
        # one that the relaxation uses. Then the core grows around the edges with a price.
        is_core = _grow_core(cliques, is_core, unserved if unserved.any() else prices)
        if _is_too_hard(network, is_core & (demand > 0)):
            known = BoundedSchedule(min(lower, upper), upper, *best, prices)
            is_narrow = functools.partial(is_enough, len(demand))
            return bracket_load(network, demand, steady_channel(network), is_narrow, deadline, known)
        core_demand = demand * is_core
        _, distinct = np.unique(columns[:, is_core], axis=0, return_index=True)
        known = BoundedSchedule(float(prices @ core_demand), upper, *best, prices * is_core)
        is_solved = functools.partial(_is_solved, functools.partial(is_enough, is_core.sum()), lower)
        master = MasterProblem(core_demand, network.capacities)
        core = generate_columns(master, columns[distinct], exact_pricing, is_solved, deadline, known, quick_pricing)
        prices = core.prices if core.lower > lower else prices
        shares = np.append(core.shares, max(lower - core.upper, 0))
        columns = np.vstack([_remove_surplus(network, core, core_demand), np.zeros(len(demand))])
        times = relaxation.solve(demand - core_demand, (cliques @ columns.T > 0) @ shares, shares.sum()).times


def _is_nearly_balanced(network: Network, demand: Floats, lower: float, pricing: Pricing) -> bool:
    """Whether the demand is close to the proportionally fair point, and `fit_schedule` can take it.

    At that point the prices 1 ÷ demand prove the load. Nearby, they give a bound that is close to `lower`.
    """
    if np.count_nonzero(demand) > MOST_ENTRIES or not rate_model_of(network).is_exact_affordable:
        return False
    prices = np.divide(1, demand, out=np.zeros_like(demand), where=demand > 0)
    return bool(prices @ demand > _NEARLY_BALANCED * lower * (prices @ pricing(prices)[0]))


def _is_too_hard(network: Network, is_core: NDArray[np.bool_]) -> bool:
    """Whether exact picks on the core would be too slow for column generation, which makes thousands."""
    layout, tables = layout_of(network), network.compiled.tables
    if isinstance(layout, Circuit) or rate_model_of(network).is_exact_affordable:
        return False
    is_within = np.logical_and.reduceat(is_core[tables.member_edges], tables.link_start[:-1])
    steps, needs_highs = layout.trial_picks(network, is_within)
    return needs_highs or steps > _MOST_STEPS


def _is_solved(is_enough: Callable[[float, float], bool], floor: float, lower: float, upper: float) -> bool:
    """Whether to stop work on the core. Its schedule need not get shorter than `floor`, the network's lower bound."""
    return is_enough(max(floor, lower), max(floor, upper))


def _grow_core(cliques: Any, is_core: NDArray[np.bool_], trouble: Floats) -> NDArray[np.bool_]:
    """Return the core with every clique added that contains an edge whose entry in `trouble` is above 0.

    If that adds few edges, all cliques that touch the result are added too. If the core still has not grown, or has
    nearly all edges, it becomes the whole network.
    """
    grown, size = is_core | (cliques.T @ (cliques @ trouble) > 0), is_core.sum()
    if grown.sum() <= _LEAST_GROWTH * size:
        grown = cliques.T @ (cliques @ grown) > 0
    return grown | (grown.sum() == size) | (grown.mean() > _NEARLY_ALL)


def _remove_surplus(network: Network, found: BoundedSchedule, demand: Floats) -> Floats:
    """Return the schedule's columns, with an edge's rate set to 0 wherever its demand is met without that service.

    Edges in a link of three or more are left alone, because the rest of such a link may not be a link.
    """
    tables, columns = network.compiled.tables, found.columns.copy()
    sizes, surplus = np.diff(tables.link_start), found.shares @ columns - demand * (1 - _ROUNDING / 10)
    surplus[demand == 0] = np.inf
    surplus[tables.member_edges[np.repeat(sizes > 2, sizes)]] = 0
    for share, column in zip(found.shares, columns, strict=True):
        is_spare = share * column <= surplus
        surplus -= share * column * is_spare
        column[is_spare] = 0
    return columns


def _serve_greedily(network: Network, demand: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield (share of time, allocation) pairs that serve the demand. Each lasts until half of its edges are done."""
    greedy, left = MGMW(network), demand.copy()
    while left.any():
        rates = greedy(left / network.capacities**2)
        serving = (rates > 0) & (left > 0)
        yield (share := float(np.median(left[serving] / rates[serving]))), rates
        left -= rates * share
        left[left <= _ROUNDING * demand] = 0
