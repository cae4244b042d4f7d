"""Computing the load under dynamic routing. `multicommodity` has the LP, and this module chooses how to solve it.

On a large network the flows are first routed by the clique relaxation, and `solve_load` schedules what that asks of the
edges. On a mesh the two bounds then usually meet. Otherwise column generation goes on from there. Where the exact
picker is too slow, local search finds its columns, and the lower bound is whatever can be proven.
"""

import functools
import itertools
import time
from collections.abc import Callable

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.column_generation import BoundedSchedule, Pricing, generate_columns, initial_columns
from mgmw_gym.theory.load_solver import (
    EXACT_UP_TO,
    Solution,
    cached_solution,
    exact_pricing,
    solve_load,
    stopping_rule,
)
from mgmw_gym.theory.multicommodity import Commodities, RoutedMasterProblem, Routes, relaxed_routes
from mgmw_gym.theory.pricing import heuristic_pricing
from mgmw_gym.theory.relaxation import Relaxation, mesh_relaxation

# Where the exact picker is too slow
_EFFORT = 30  # of local search
_PROOF_STEPS = 2e7  # for one attempt to prove that no allocation is worth more than some value
_MOST_PICKS = 3_000  # by local search, in all channel states together,
_FEWEST_CALLS = 300  # but pricing may be called at least this often
_CUT_OFFS = (0.0, 0.03, 0.1, 0.3)  # a proof is quicker without the prices below such a share of the greatest


def solve_routed_load(
    network: Network,
    fading: Fading | None,
    routes: Routes,
    rates: Floats,
    seconds: float,
    threshold: float | None = None,
) -> Solution:
    """Return what `solve_load` does, for the flows of `routes` at these rates."""
    search = functools.partial(_search, network, fading, routes, rates, seconds, threshold)
    return cached_solution((network, fading, routes), rates, seconds, threshold, search)


def _search(
    network: Network, fading: Fading | None, routes: Routes, rates: Floats, seconds: float, threshold: float | None
) -> Solution:
    deadline, edges = time.monotonic() + seconds, len(network.edges)
    best_column, states, sampled = exact_pricing(network, fading, None, deadline)
    is_enough: Callable[[float, float], bool] = functools.partial(
        stopping_rule(network, fading, sampled, threshold), edges
    )
    commodities = Commodities(routes, rates, is_open=states.shares @ states.capacities > 0)
    quick_column = None
    if best_column is None:
        local = heuristic_pricing(network, states, _EFFORT)
        best_column, quick_column = (
            lambda prices: local.proven(prices, _PROOF_STEPS)[:2],
            lambda prices: (local.column(prices), np.inf),
        )
    known = demand = None
    if edges > EXACT_UP_TO or quick_column:
        relaxation = mesh_relaxation(network) or Relaxation(network)
        _, demand, prices = relaxed_routes(relaxation, commodities, deadline - seconds / 2)
        known = solve_load(network, fading, demand, seconds / 2).schedule
        known = _with_proof(known._replace(lower=0.0), [*prices, known.prices], best_column, commodities)
        if is_enough(known.lower, known.upper):
            return Solution(known, len(states.shares), sampled, demand)
    master, is_used = RoutedMasterProblem(commodities), np.zeros(edges)
    is_used[[edge for _, path in commodities.paths for edge in path]] = 1
    column = quick_column or best_column
    first = known.columns if known else initial_columns(is_used, network.capacities, lambda it: column(it)[0])
    if quick_column:
        is_enough = _after_calls(max(_MOST_PICKS // len(states.shares), _FEWEST_CALLS), is_enough)
    found = generate_columns(master, first, best_column, is_enough, deadline, known, quick_column)
    if quick_column and master.solution:
        worths = np.array(master.solution.row_dual[:edges]).clip(0)
        trials = [worths * (worths > share * worths.max()) / network.capacities for share in _CUT_OFFS]
        found = _with_proof(found, trials, best_column, commodities)
    return Solution(found, len(states.shares), sampled, master.routed_demand if master.solution else demand)


def _with_proof(
    found: BoundedSchedule, trials: list[Floats], best_column: Pricing, commodities: Commodities
) -> BoundedSchedule:
    """Return `found` with the greatest lower bound that it has, or that one of these vectors of prices proves."""
    for prices in (it / best_column(it)[1] for it in trials if it.any()):
        if (lower := commodities.cost(prices)) >= found.lower:
            found = found._replace(lower=min(lower, found.upper), prices=prices)
    return found


def _after_calls(most: int, is_enough: Callable[[float, float], bool]) -> Callable[[float, float], bool]:
    """Return a stopping rule that also stops once it has been asked this often, which is once for each pricing."""
    calls = itertools.count()
    return lambda lower, upper: next(calls) >= most or is_enough(lower, upper)
