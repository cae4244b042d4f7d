"""The packing solver as a picker, and the two libraries that solve the parts which its compiled search gives up on.

Where no bundle needs more than two resources, a packing is a matching, which rustworkx finds in polynomial time.
Otherwise HiGHS solves an integer program.
"""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.compile.jit import inline
from mgmw_gym._support.compile.pointers import call_python, handle_of
from mgmw_gym._support.highs import new_solver, search
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.tables import Tables, Workspace, copy, starts
from mgmw_gym.pickers.base import clear, complete
from mgmw_gym.pickers.exact.bundles import bundles_left, offer_all, take_offers
from mgmw_gym.pickers.exact.elimination import Needs, needs_of
from mgmw_gym.pickers.exact.solver import AttemptLimits, Solver, new_packing_solver, solve

STEP_COST = 10.0  # nanoseconds for a step of branch and bound
_NEED_COST = 200.0  # nanoseconds for each resource that a link needs, to merge
_HIGHS_COST = 5e6  # nanoseconds for a call, at least
_HIGHS_LINK_COST = 1e3  # nanoseconds that each link adds to that
# Under node-exclusive interference: nanoseconds for each set of rivals, and what is added for each set per resource
_SET_COST, _CROWDING_COST = 25, 4

# In each trial pick of `trial_picks`, a link's weight is about its number of conflicts to one of these powers.
_TRIAL_POWERS = (0.0, 0.5, 0.75, 1.0, 0.75, 1.0)

# The solver makes a sequence of attempts with rising limits, each on the parts that the earlier ones gave up on.
_EASY = AttemptLimits(joins=-1, area=8_000, steps=20_000)  # a part this small is quicker to solve than to merge
_LAST = AttemptLimits(joins=600, area=2**62, steps=5_000_000)  # a fraction of the time that HiGHS would take
_GENERAL_ATTEMPTS = _EASY, _LAST._replace(joins=64, steps=100_000), _LAST
# For matching problems, which stay matching problems only if no bundles are joined. Odd cycles slow branching down,
# but not rustworkx, so with those the solver gives up sooner.
_BIPARTITE_ATTEMPTS = _EASY, _LAST._replace(joins=0)
_ODD_CYCLE_ATTEMPTS = _EASY, AttemptLimits(joins=0, area=60_000, steps=60_000)

_STEPS_OF_A_CALL = 30_000_000  # a call of HiGHS is counted as this many steps of branch and bound
_HASTY_STEPS = 50_000  # the most steps of branch and bound, where a pick need not be exact
# HiGHS minimises, and its tolerances are absolute, near 1e-6. With the heaviest bundle scaled to this cost, they are
# below 1e-11 of its weight.
_HEAVIEST_COST = -1e6
_BITS = 60  # rustworkx takes whole numbers, so the weights are scaled until the heaviest has this many bits


class ByPacking(NamedTuple):
    """The exact picker that uses the packing solver."""

    solver: Solver
    solve: Call  # runs that solver
    library: Any  # a handle on the Python function that calls rustworkx or HiGHS when the solver gives up

    def pick(self, tables: Tables, work: Workspace) -> None:
        copy(self.solver.weights, work.weights)
        if run(self.solve, 0):
            call_python(self.library)
        take_packing(self.solver, tables, work)
        complete(tables, work)


@inline
def take_packing(solver: Solver, tables: Tables, work: Workspace) -> None:
    """Take the links that the solver has found."""
    clear(work)
    take_offers(solver.pool.joins, solver.pool.offers[: solver.pool.counts[0].offers], tables, work)


class Packing(NamedTuple):
    """A network's layout for the packing solver."""

    needs: Needs
    attempts: Sequence[AttemptLimits]
    is_matching: bool  # whether no link needs more than two resources
    cost: float  # the rough time of a pick, in nanoseconds
    needs_highs: bool = False  # whether the compiled solver gives up when all queues have packets

    def picker(self, budget: SolverBudget) -> ByPacking:
        """Return a picker with arrays of its own, which keeps to the solver budget `budget`."""
        solver, solve_call = self.solver(budget.steps)
        library = offer_a_matching if self.is_matching else functools.partial(offer_the_rest, budget=budget)
        return ByPacking(solver, solve_call, handle_of(functools.partial(library, solver)))

    def solver(self, steps: float = math.inf) -> tuple[Solver, Call]:
        """Return a new solver that takes at most `steps` steps for a part in each attempt, and the call to run it."""
        attempts = [it._replace(steps=int(min(it.steps, steps))) for it in self.attempts]
        solver = new_packing_solver(self.needs, attempts if steps == math.inf else attempts[:2])  # the last is costly
        return solver, Call(solve, solver)

    def trial_picks(self, network: Network, is_busy: NDArray[np.bool_]) -> tuple[int, bool]:
        """Make a few trial picks in which only the links in `is_busy` have weight, to see how hard picks are.

        Returns the most steps that one took, and whether one would have needed HiGHS.

        In one trial the weights are alike. In the others they grow with a link's conflicts, as long queues do: a link
        with many conflicts waits until it weighs about as much as the links around it, and that near tie is what makes
        a pick hard.
        """
        tables, noise, most = network.compiled.tables, np.random.RandomState(0), 0
        conflicts = np.add.reduceat(np.diff(tables.neighbour_start)[tables.member_edges], tables.link_start[:-1])
        solver, solve_call = self.solver()
        for power in _TRIAL_POWERS:
            solver.weights[:] = is_busy * np.maximum(conflicts, 1) ** power * noise.uniform(0.5, 1, len(is_busy))
            solver.spent[0] = 0
            needs_highs = bool(solve_call()) and not self.is_matching
            most = max(most, int(solver.spent[0]))
            if needs_highs:
                return most, True
        return most, False


def packing_of(network: Network) -> Packing:
    """Return a network's layout for the packing solver, with an estimate of the cost of a pick."""
    needs = needs_of(network)
    sizes = np.diff(needs.resource_start)
    crowding = len(sizes) / needs.resource_count
    attempts: Sequence[AttemptLimits] = _GENERAL_ATTEMPTS
    is_matching = bool(sizes.max() <= 2)
    if is_matching:
        attempts = _BIPARTITE_ATTEMPTS if is_bipartite(needs) else _ODD_CYCLE_ATTEMPTS
    packing = Packing(needs, attempts, is_matching, cost=len(sizes) * (_SET_COST + _CROWDING_COST * crowding))
    if is_node_exclusive(network):
        return packing
    steps, needs_highs = packing.trial_picks(network, np.ones(len(network.links), bool))
    if needs_highs:
        cost = _HIGHS_COST + _HIGHS_LINK_COST * len(network.links)
    else:
        cost = _NEED_COST * int(sizes.sum()) + STEP_COST * steps
    return packing._replace(cost=cost, needs_highs=needs_highs)


@dataclass
class SolverBudget:
    """The solver budget of the exact picker, and a record of how far from exact its picks may have been."""

    deadline: float = math.inf  # in `time.monotonic` seconds; after it, a pick is the best that was found in time
    steps: float = math.inf  # a limit on the steps of branch and bound, if lower than the usual one
    optimality_gap: float = 0.0  # raised by each pick to the most by which its weight may fall short of the greatest


def hasty_budget() -> SolverBudget:
    """Return a solver budget for picks that need only be good: a short search, and no call of HiGHS."""
    return SolverBudget(deadline=-math.inf, steps=_HASTY_STEPS)


def offer_the_rest(solver: Solver, budget: SolverBudget) -> None:
    """Choose among the bundles that are left in the pool, and append the chosen ones to the solution.

    The integer program has a 0/1 variable for each bundle. Of those that need a resource, at most one is taken. After
    the deadline HiGHS is not called, and the best packing that branch and bound found is used.
    """
    pool, places = solver.pool, bundles_left(solver.pool)
    left = pool.bundles[places]
    weights, sizes = left["weight"], (left["end"] - left["start"]).astype(np.int64)
    start = starts(sizes)
    entries = np.repeat(left["start"] - start[:-1].astype(np.int64), sizes) + np.arange(start[-1])
    rows = pool.entries["resource"][entries]
    # A first upper bound: spread each bundle's weight over its resources, and add up the greatest share at each.
    shares = np.zeros(len(pool.resources))
    np.maximum.at(shares, rows, np.repeat(weights / sizes, sizes))
    is_taken, upper_bound = solver.in_incumbent[places], shares.sum()
    if time.monotonic() <= budget.deadline:
        _, renumbered = np.unique(rows, return_inverse=True)
        found, upper_bound = _solve(weights, start, renumbered, budget.deadline, upper_bound)
        solver.spent[0] += _STEPS_OF_A_CALL
        is_taken = max(found, is_taken, key=weights.dot)
    budget.optimality_gap = max(budget.optimality_gap, float(upper_bound - weights[is_taken].sum()))
    offer_all(pool, places[is_taken])


def _solve(
    weights: np.ndarray, start: np.ndarray, rows: np.ndarray, deadline: float, upper_bound: float
) -> tuple[np.ndarray, float]:
    """Return which columns HiGHS takes, and an upper bound on the weight of any packing."""
    count, size, none = len(weights), int(rows.max()) + 1, np.zeros(0, np.int32)
    # A new solver each time, so that how a tie is broken does not depend on earlier calls
    highs = new_solver(mip_rel_gap=0.0, mip_abs_gap=0.0)
    highs.addRows(size, np.zeros(size), np.ones(size), 0, none, none, none)
    costs = weights / weights.max() * _HEAVIEST_COST
    highs.addCols(count, costs, np.zeros(count), np.ones(count), len(rows), start[:-1], rows, np.ones(len(rows)))
    highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
    status, solution = search(highs, deadline), highs.getSolution()
    if status not in ("kOptimal", "kTimeLimit"):
        raise RuntimeError(f"HiGHS found no max-weight allocation: {status}.")
    if not solution.value_valid:
        return np.zeros(count, bool), upper_bound
    is_taken = np.array(solution.col_value) > 0.5
    if status == "kOptimal":
        return is_taken, weights[is_taken].sum()
    return is_taken, min(upper_bound, highs.getInfo().mip_dual_bound / _HEAVIEST_COST * weights.max())


def is_bipartite(needs: Needs) -> bool:
    """Return whether the graph is bipartite whose nodes are the resources, joined by the links that need two.

    If so, the linear relaxation has a solution in whole numbers, and no branching is needed.
    """
    import rustworkx

    starts, graph = needs.resource_start[:-1][np.diff(needs.resource_start) == 2], rustworkx.PyGraph()
    graph.extend_from_edge_list(list(zip(*needs.resources[[starts, starts + 1]].tolist(), strict=True)))
    return bool(rustworkx.is_bipartite(graph))


def offer_a_matching(solver: Solver) -> None:
    """Append to the solution a maximum-weight matching of the bundles that are left in the pool.

    Each of them needs exactly two resources, because `shrink` has settled those that need one.
    """
    import rustworkx

    pool, graph = solver.pool, rustworkx.PyGraph()
    places = bundles_left(pool)
    starts, weights, resources = pool.bundles["start"][places], pool.bundles["weight"][places], pool.entries["resource"]
    is_used = pool.resources["users"] > 0
    nodes = np.cumsum(is_used) - 1
    firsts, seconds = nodes[resources[starts]].tolist(), nodes[resources[starts + 1]].tolist()
    graph.extend_from_weighted_edge_list(list(zip(firsts, seconds, range(len(places)), strict=True)))
    whole = np.ldexp(weights, _BITS - np.frexp(weights.max())[1]).astype(np.int64).tolist()
    pairs = rustworkx.max_weight_matching(graph, weight_fn=whole.__getitem__)
    offer_all(pool, places[sorted(itertools.starmap(graph.get_edge_data, pairs))])
