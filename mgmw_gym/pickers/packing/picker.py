"""The packing solver as a picker."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import is_node_exclusive
from mgmw_gym.network.tables import Tables, Workspace, copy
from mgmw_gym.pickers import clear, complete
from mgmw_gym.pickers.packing.bundles import take_offers
from mgmw_gym.pickers.packing.integer_program import SolverBudget, offer_the_rest
from mgmw_gym.pickers.packing.matching import is_bipartite, offer_a_matching
from mgmw_gym.pickers.packing.resources import Needs, needs_of
from mgmw_gym.pickers.packing.solver import AttemptLimits, Solver, new_solver, solve
from mgmw_gym.support.calls import Call, run
from mgmw_gym.support.jit import inline
from mgmw_gym.support.pointers import call_python, handle_of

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


class ByPacking(NamedTuple):
    """The exact picker that uses the packing solver."""

    solver: Solver
    solve: Call  # runs that solver
    library: Any  # a handle on the Python function that calls rustworkx or HiGHS when the solver gives up

    def pick(self, tables: Tables, work: Workspace) -> None:
        pick_by_packing(self, tables, work)


@inline
def pick_by_packing(picker: ByPacking, tables: Tables, work: Workspace) -> None:
    """Write a maximal allocation of the greatest total weight to `work.rates`."""
    copy(picker.solver.weights, work.weights)
    if run(picker.solve, 0):
        call_python(picker.library)
    take_packing(picker.solver, tables, work)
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
        solver = new_solver(self.needs, attempts if steps == math.inf else attempts[:2])  # the last is costly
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
    if sizes.max() <= 2:
        attempts = _BIPARTITE_ATTEMPTS if is_bipartite(needs) else _ODD_CYCLE_ATTEMPTS
    packing = Packing(
        needs, attempts, is_matching=bool(sizes.max() <= 2), cost=len(sizes) * (_SET_COST + _CROWDING_COST * crowding)
    )
    if is_node_exclusive(network):
        return packing
    steps, needs_highs = packing.trial_picks(network, np.ones(len(network.links), bool))
    if needs_highs:
        cost = _HIGHS_COST + _HIGHS_LINK_COST * len(network.links)
    else:
        cost = _NEED_COST * int(sizes.sum()) + STEP_COST * steps
    return packing._replace(cost=cost, needs_highs=needs_highs)
