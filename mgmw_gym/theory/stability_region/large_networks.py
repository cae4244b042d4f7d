"""Solving the load LP on a large network, where most edges could carry more traffic than they have.

The clique relaxation gives a lower bound on the load. Usually a timetable of that length serves all the demand, and
then the bound is the load. Where the timetable leaves demand unserved, the edges nearby are added to the *core*, the
hard part of the network. Column generation schedules the core alone, which may raise the lower bound, and the next
timetable is built around that schedule. At worst the core grows to all edges. If it becomes too hard for the exact
picker, `bracket_load` takes over. If the traffic is nearly balanced, `fit_schedule` is tried before any core.

Besides that search, the module holds its two tools: the `Timetable`, and the least-squares fit.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.pickers.base import pick_call
from mgmw_gym.pickers.exact.circuit import Circuit
from mgmw_gym.pickers.exact.layout import layout_of
from mgmw_gym.pickers.exact.packing import SolverBudget, hasty_budget
from mgmw_gym.schedulers import MGMW
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.bracket import bracket_load
from mgmw_gym.theory.stability_region.column_generation import BoundedSchedule, MasterProblem, Pricing, generate_columns
from mgmw_gym.theory.stability_region.conflict_pricing import TimedMaxWeight
from mgmw_gym.theory.stability_region.relaxation import Relaxation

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
    best: BoundedSchedule | None = None  # with the shortest complete schedule so far
    states, is_narrow = pricer_of(network).states(None, None), functools.partial(is_enough, len(demand))
    while True:
        pieces = list(timetable.fill(shares, columns, times, deadline))
        unserved = demand - sum(share * column for share, column in pieces)
        unserved[unserved <= _ROUNDING * demand] = 0
        pieces = [(share, column) for share, column in pieces if column.any()]
        shares, columns = map(np.array, zip(*pieces, *_serve_greedily(network, unserved), strict=True))
        shortest = (best.shares, best.columns) if best and best.shares.sum() <= shares.sum() else (shares, columns)
        lower, upper = float(prices @ demand), float(shortest[0].sum())
        best = BoundedSchedule(min(lower, upper), upper, shares=shortest[0], columns=shortest[1], prices=prices)
        if is_enough(is_core.sum(), lower, upper) or is_core.all() or time.monotonic() > deadline:
            return best
        if not is_core.any() and _is_nearly_balanced(network, demand, lower, quick_pricing):
            best = fit_schedule(demand, best, pricer_of(network).dense(states)[0], is_narrow, deadline)
            if is_narrow(best.lower, best.upper):
                return best
            prices, lower = best.prices, best.lower
        # If all demand was served, the schedule is too long, perhaps because a rate region has better points than the
        # one that the relaxation uses. Then the core grows around the edges with a price.
        is_core = _grow_core(cliques, is_core, unserved if unserved.any() else prices)
        if _is_too_hard(network, is_core & (demand > 0)):
            return bracket_load(network, demand, states, is_narrow, deadline, best)
        core_demand = demand * is_core
        _, distinct = np.unique(columns[:, is_core], axis=0, return_index=True)
        known = best._replace(lower=float(prices @ core_demand), prices=prices * is_core)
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
    if np.count_nonzero(demand) > MOST_ENTRIES or not is_exact_affordable(network):
        return False
    prices = np.divide(1, demand, out=np.zeros_like(demand), where=demand > 0)
    return bool(prices @ demand > _NEARLY_BALANCED * lower * (prices @ pricing(prices)[0]))


def _is_too_hard(network: Network, is_core: NDArray[np.bool_]) -> bool:
    """Whether exact picks on the core would be too slow for column generation, which makes thousands."""
    layout, tables = layout_of(network), network.compiled.tables
    if isinstance(layout, Circuit) or is_exact_affordable(network):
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


_SLACK_USED = 0.75  # a clique that is not served may lose this share of its slack in one piece of the schedule,
_SHORT = 0.1  # or all of its slack, if that is less than this share of its available time

# A clique's urgency is its fullness, the share of its available time that it needs, plus these terms.
_NEARLY_FULL_WEIGHT, _NEARLY_FULL_POWER = 30, 8  # weight × fullness^power, which matters only near fullness 1
_NO_SLACK_WEIGHT = 1000  # if it has no slack left
_NOISE = 0.01  # link weights are raised at random by up to this share, because ties slow the picker down


class Timetable:
    """Turns the link times of a `Relaxation` into allocations, by always serving the cliques with the least slack.

    A clique's *slack* is the time still available to it, minus the time that its links still need.
    """

    def __init__(self, network: Network, relaxation: Relaxation) -> None:
        self._relaxation, self._work = relaxation, network.compiled.workspace()
        self._work.member_rates[:] = relaxation.member_rates
        self._pick = pick_call(layout_of(network).picker(hasty_budget()), network.compiled.tables, self._work)

    def fill(self, shares: Floats, columns: Floats, times: Floats, deadline: float) -> Iterator[tuple[float, Floats]]:
        """Cut a partial schedule into shorter pieces, and add links to each piece. Some link times may not fit.

        Args:
            shares: The time of each allocation of the partial schedule, with shape (allocations,).
            columns: Those allocations, with shape (allocations, edges). They may be all 0.
            times: How long each link should send in addition, with shape (links,).
            deadline: After this `time.monotonic()`, the rest of the schedule is yielded unchanged.

        Yields:
            The share of time and the allocation of each piece.
        """
        from scipy import sparse

        cliques, work, links = self._relaxation.cliques, self._work, np.flatnonzero(times)
        link_cliques, link_edges = self._relaxation.link_cliques[links], self._relaxation.link_edges[links]
        times_left = times[links]
        # A group is a clique or a single link. Links count too, because the partial schedule may leave a link less time
        # than any of its cliques.
        groups = sparse.hstack([link_cliques, sparse.eye_array(len(links))], format="csr")
        members, sizes = sparse.csr_array(groups.T), np.diff(link_edges.indptr)
        is_taken = cliques @ columns.T > 0
        is_fit, is_allowed = link_cliques @ is_taken == 0, cliques.T @ is_taken == 0
        is_open = members @ is_fit > 0
        available, tiny = is_open @ shares, 1e-12 * shares.sum()
        noise = 1 + _NOISE * np.random.default_rng(0).random(len(links))
        work.weights[:] = 0
        for index, share in enumerate(shares):
            while share > tiny:
                if time.monotonic() > deadline:
                    yield share, columns[index]
                    break
                is_due, needed = is_fit[:, index] & (times_left > 0), members @ times_left
                slack = np.where(available - needed > 100 * tiny, available - needed, 0)
                fullness = needed / (needed + slack + tiny)
                urgency = fullness + _NEARLY_FULL_WEIGHT * fullness**_NEARLY_FULL_POWER
                urgency += _NO_SLACK_WEIGHT * (slack == 0)
                work.weights[links] = is_due * (groups @ urgency) * noise
                self._pick()
                rates = work.rates * is_allowed[:, index]
                # A link sends if its edges do, and no other edge in any of its cliques.
                most_senders = -_row_minima(link_cliques, -(cliques @ (rates > 0)))
                is_sent = is_due & (link_edges @ (rates > 0) == sizes) & (most_senders <= sizes)
                is_waiting = is_open[:, index] & (members @ is_sent == 0) & (needed > 0) & (slack > 0)
                # The piece ends when a waiting group has lost enough slack, or a sending link has had enough time.
                waits = np.clip(_SHORT * available, _SLACK_USED * slack, slack)[is_waiting]
                ends = (times_left + _SLACK_USED * _row_minima(groups, slack))[is_sent]
                piece = min(waits.min(initial=share), ends.min(initial=share))
                yield piece, rates + columns[index]
                times_left[is_sent] -= piece
                times_left[times_left <= tiny] = 0
                share, available = share - piece, available - piece * is_open[:, index]


def _row_minima(rows: Any, values: Floats) -> Floats:
    """For each row of a sparse array, the least of the values at its entries."""
    return np.minimum.reduceat(values[rows.indices], rows.indptr[:-1])


# Solving the load LP by least squares, for traffic near the proportionally fair point, where all is at its limit.
#
# There the lower bound is usually the load already, and only a schedule is missing. Column generation takes minutes to
# find one, because most of the LP's prices are 0 and say nothing about the edges that are short of service. The
# shortfall of the closest schedule is a far better guide. If no schedule is short enough, the shortfall proves a higher
# bound.

MOST_ENTRIES = 600  # in a column; the time of a least-squares fit grows with their cube
_ENTRIES_PER_COLUMN = 2  # each round adds a column for each this many edges
_LARGEST_STEP = 0.02  # the share by which the schedule moves towards one such column, while the next is chosen
# All but the first of a round's columns also value the edges that are not short, at this weight ÷ their service.
_FAIRNESS, _LEAST_SERVED = 0.5, 0.1
_MARGIN = 1e-11  # the schedule that is sought is longer than the lower bound by this share, to allow for rounding


def fit_schedule(
    demand: Floats,
    known: BoundedSchedule,
    best_column: Pricing,
    is_enough: Callable[[float, float], bool],
    deadline: float,
) -> BoundedSchedule:
    """Improve on the answer `known`, until `is_enough(lower, upper)`, the `deadline`, or a round that gains nothing."""
    rows, best, prices = np.flatnonzero(demand), known, np.zeros(len(demand))
    columns, length, last_distance = known.columns, known.lower * (1 + _MARGIN), np.inf
    while not is_enough(best.lower, best.upper) and time.monotonic() < deadline:
        shares = closest_mixture(length * columns[:, rows] / demand[rows] - 1, free=-np.eye(len(rows)))
        shares, columns = length * shares[shares > 0], columns[shares > 0]
        served = shares @ columns[:, rows] / demand[rows]
        if length < served.min() * best.upper:
            best = best._replace(upper=length / served.min(), shares=shares / served.min(), columns=columns)
        if not 0 < (distance := float(np.linalg.norm(np.maximum(1 - served, 0)))) < last_distance:
            break
        new, step = list[Floats](), min(_LARGEST_STEP, distance / np.sqrt(len(rows)) / 2)
        for _ in range(1 + len(rows) // _ENTRIES_PER_COLUMN):
            worths = np.maximum(1 - served, 0) + (_FAIRNESS / served.clip(_LEAST_SERVED) if new else 0)
            prices[rows] = worths / demand[rows]
            column, value_bound = best_column(prices)
            if (lower := float(prices @ demand / value_bound)) > best.lower:
                best = best._replace(lower=min(lower, best.upper), prices=prices / value_bound)
            new.append(column)
            served = served + step * (length * column[rows] / demand[rows] - served)
        is_raised = best.lower > length
        length, last_distance = (best.lower * (1 + _MARGIN), np.inf) if is_raised else (length, distance)
        columns = np.vstack([columns, *new])
    return best


def closest_mixture(columns: Floats, free: Floats | None = None) -> Floats:
    """Return the shares, which add up to 1, of the mixture of `columns` that lies closest to the origin.

    Any positive multiples of the rows of `free` may be added to the mixture.
    """
    from scipy.optimize import nnls

    # With a row that asks for a sum of 1, the least-squares solution is a multiple of the answer, whatever its weight.
    rows = columns if free is None else np.vstack([columns, free])
    matrix = np.vstack([rows.T, np.arange(len(rows)) < len(columns)])
    shares = nnls(matrix, np.arange(len(matrix)) == len(matrix) - 1, maxiter=30 * len(rows))[0][: len(columns)]
    return shares / shares.sum()
