"""The load under dynamic routing, in which the flows may be split over any paths.

Its LP is that of `column_generation` with a second kind of column: a path, and the share of a flow that takes it. The
allocations must give each edge what the paths ask of it. At given prices a flow's best path is its cheapest one, and
the sum of rate × that path's price is a lower bound on the load.

On a large network the flows are first routed by the clique relaxation, and `solve_load` schedules what that asks of the
edges. On a mesh the two bounds then usually meet. Otherwise column generation goes on from there. Where the exact
picker is too slow, local search finds its columns, and the lower bound is whatever can be proven.
"""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.highs import solve
from mgmw_gym.fading import Fading
from mgmw_gym.model import Network
from mgmw_gym.model.flows.graph import RoutingGraph
from mgmw_gym.model.flows.routes import describe_destination
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.column_generation import (
    LEAST_GAIN,
    BoundedSchedule,
    MasterProblem,
    Pricing,
    generate_columns,
    initial_columns,
    new_growing_lp,
)
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO
from mgmw_gym.theory.stability_region.relaxation import Relaxation, mesh_relaxation
from mgmw_gym.theory.stability_region.solver import Solution, solve_load, stopping_rule

# Where the exact picker is too slow
_EFFORT = 30  # of local search
_PROOF_STEPS = 2e7  # for one attempt to prove that no allocation is worth more than some value
_MOST_PICKS = 3_000  # by local search, in all channel states together,
_FEWEST_CALLS = 300  # but pricing may be called at least this often
_CUT_OFFS = (0.0, 0.03, 0.1, 0.3)  # a proof is quicker without the prices below such a share of the greatest

_TIE_BREAK = 1e-12  # most prices are 0, so this × an edge's sending time is added, to prefer quick paths
_SMOOTHING = 0.85  # the duals jump about, so paths are also sought at their moving average, which keeps this share
# In `_add_spread_paths`
_SEED_ROUNDS, _MOST_SEED_PATHS = 60, 3_000  # the second limits rounds × flows
_SEED_SHARPNESS = 20.0  # a price falls by the factor e for each 1/this by which a clique is less busy than the busiest
_SPARE = 1 + 1e-9  # the factor by which the second relaxed LP may exceed the length that the first found


def solve_routed_load(
    network: Network, fading: Fading | None, routes: Routes, rates: Floats, seconds: float, threshold: float | None
) -> Solution:
    """Return what `solve_load` does, for the flows of `routes` at these rates. It has no cache."""
    deadline, edges = time.monotonic() + seconds, len(network.edges)
    best_column, states = pricer_of(network).exact(fading, None, deadline)
    rule = stopping_rule(network, fading, states.sampled, threshold)
    is_enough: Callable[[float, float], bool] = functools.partial(rule, edges)
    commodities = Commodities(routes, rates, is_open=states.shares @ states.capacities > 0)
    quick_column = None
    if best_column is None:
        local = pricer_of(network).searched(states, _EFFORT)
        quick_column, best_column = local.unproven, lambda prices: local.proven(prices, _PROOF_STEPS)[:2]
    known = demand = None
    if edges > EXACT_UP_TO or quick_column:
        relaxation = mesh_relaxation(network) or Relaxation(network)
        _, demand, prices = relaxed_routes(relaxation, commodities, deadline - seconds / 2)
        known = solve_load(network, fading, demand, seconds / 2).schedule
        known = _with_proof(known._replace(lower=0.0), [*prices, known.prices], best_column, commodities)
        if is_enough(known.lower, known.upper):
            return Solution(known, len(states.shares), states.sampled, demand)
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
    return Solution(found, len(states.shares), states.sampled, master.routed_demand if master.solution else demand)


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


class Routes(NamedTuple):
    """What the load depends on under dynamic routing, beside the network, the fading and the rates."""

    graph: RoutingGraph
    delivery: tuple[float, ...]


class Commodities:
    """Flows with their rates, and the paths that have been found for them.

    Args:
        routes: The flows' ends, and the edges' losses.
        rates: Packets per slot in each flow.
        is_open: For each edge, whether it can ever send.

    Attributes:
        paths: Each is a flow, and the edges of a path for it. At first each flow has its quickest path.
        usable: For each edge, whether it is open and leads to a node from which some destination can be reached.
    """

    def __init__(self, routes: Routes, rates: Floats, is_open: Any = True) -> None:
        self.graph, self.rates, self.delivery = routes.graph, rates, np.array(routes.delivery)
        graph, self._closed = self.graph, np.where(is_open, 0.0, np.inf)
        self.paths: list[tuple[int, tuple[int, ...]]] = []
        self._known: set[tuple[int, tuple[int, ...]]] = set()
        paths = graph.shortest_paths(self._lengths(0 * self.delivery))
        for flow in np.flatnonzero((rates > 0) & (graph.flow_distances(paths.distances) == np.inf)):
            source, destination = graph.ends[flow]
            raise InputError(
                f"Every path from {show(source)} to {describe_destination(destination)} has an edge that the fading "
                "(almost) never turns on."
            )
        self.usable = (paths.distances[graph.receivers] < np.inf).any(axis=1) & is_open
        self.add(graph.flow_paths(paths))

    def cost(self, prices: Floats) -> float:
        """Return the least that the traffic pays, if each attempt to send a packet costs its edge's price."""
        distances = self.graph.shortest_paths(prices / self.delivery + self._closed).distances
        return float(self.rates[self.rates > 0] @ self.graph.flow_distances(distances)[self.rates > 0])

    def cheapest_paths(self, prices: Floats) -> Any:
        """Return each flow's cheapest path, as `RoutingGraph.flow_paths` does."""
        return self.graph.flow_paths(self.graph.shortest_paths(self._lengths(prices)))

    def add(self, found: Any, is_wanted: Any = True) -> None:
        """Add these paths, one for each flow, to `paths`. Only new ones are added, and only where `is_wanted`."""
        for flow in np.flatnonzero((self.rates > 0) & is_wanted):
            if (path := (int(flow), tuple(found.indices[slice(*found.indptr[flow:][:2])].tolist()))) not in self._known:
                self.paths.append(path)
                self._known.add(path)

    def _lengths(self, prices: Floats) -> Floats:
        return (prices + _TIE_BREAK / self.graph.network.capacities) / self.delivery + self._closed


class _PathColumns:
    """Adds a row for each flow, and columns for the paths, to an LP whose first rows are those of the edges."""

    def __init__(self, solver: Any, commodities: Commodities) -> None:
        self._solver, self._commodities, self._first_row = solver, commodities, solver.getNumRow()
        self._places: list[int] = []  # of the paths among the LP's columns
        self.mean_prices = np.zeros(len(commodities.delivery))
        wanted, none = (commodities.rates > 0).astype(float), np.zeros(0, np.int32)
        solver.addRows(len(wanted), wanted, wanted, 0, none, none, none)

    def add_new(self) -> int:
        """Add the paths that the LP does not have yet, and return their number."""
        commodities = self._commodities
        new, times = commodities.paths[len(self._places) :], 1 / commodities.graph.network.capacities
        for flow, edges in new:
            self._places.append(self._solver.getNumCol())
            entries = np.append(-commodities.rates[flow] * (times / commodities.delivery)[list(edges)], 1)
            rows = np.array([*edges, self._first_row + flow], np.int32)
            self._solver.addCol(0.0, 0.0, np.inf, len(rows), rows, entries)
        return len(new)

    def improve(self, prices: Floats, duals: Any) -> int:
        """Add the paths that would improve the solution with these duals, and return their number."""
        commodities, limits = self._commodities, np.array(duals[self._first_row :]) - LEAST_GAIN
        self.mean_prices = _SMOOTHING * self.mean_prices + (1 - _SMOOTHING) * prices
        for found in map(commodities.cheapest_paths, (self.mean_prices, prices)):
            commodities.add(found, commodities.rates * (found @ (prices / commodities.delivery)) < limits)
        return self.add_new()

    def demand(self, values: Any) -> Floats:
        """Return the packets per slot that each edge must send in this solution, failed attempts included."""
        commodities, found = self._commodities, np.zeros(len(self._commodities.delivery))
        for (flow, edges), place in zip(commodities.paths, self._places, strict=False):
            if place < len(values) and values[place] > 0:
                found[list(edges)] += values[place] * commodities.rates[flow]
        return found / commodities.delivery


class RoutedMasterProblem(MasterProblem):
    """The load LP over the allocations and the paths found so far."""

    def __init__(self, commodities: Commodities) -> None:
        super().__init__(None, commodities.graph.network.capacities)
        self.is_priced, self._commodities = commodities.usable, commodities
        self._paths = _PathColumns(self.solver, commodities)
        self._paths.add_new()

    def cost(self, prices: Floats) -> float:
        return self._commodities.cost(prices)

    def add_paths(self, duals: Floats) -> int:
        return self._paths.improve(duals, self.solution.row_dual)

    @property
    def routed_demand(self) -> Floats:
        """The packets per slot that each edge must send in the last solution."""
        return self._paths.demand(self.solution.col_value)


class RelaxedRoutes(NamedTuple):
    """A solution of the clique relaxation with free routes."""

    length: float  # no clique is busy for longer
    demand: Floats  # (edges,) the packets per slot that each edge must send
    prices: list[Floats]  # from the dual solution, and its moving average, which is better if the time ran out


def _add_spread_paths(cliques: Any, commodities: Commodities) -> None:
    """Add paths that between them spread the traffic well, which saves the LP most of its rounds.

    In each round a part of every flow moves to its cheapest path, at prices that rise steeply with a clique's time.
    """
    times, carried = 1 / (commodities.graph.network.capacities * commodities.delivery), 0.0
    prices, rounds = np.zeros(len(times)), min(_SEED_ROUNDS, _MOST_SEED_PATHS // len(commodities.rates))
    for done in range(rounds):
        found = commodities.cheapest_paths(prices)
        carried += 2 / (done + 2) * (commodities.rates @ found - carried)
        busy = cliques @ (carried * times)
        prices = cliques.T @ np.exp(_SEED_SHARPNESS * (busy / busy.max() - 1)) * times * commodities.delivery
        commodities.add(found, done >= rounds // 3)


def relaxed_routes(relaxation: Relaxation, commodities: Commodities, deadline: float = math.inf) -> RelaxedRoutes:
    """Route the flows so that the busiest clique is least busy, and then so that they take the least time in all.

    The paths that it tries are added to `commodities`. After the `deadline` it stops with what it has.
    """
    from scipy import sparse

    edges, cliques = len(commodities.delivery), relaxation.cliques.shape[0]
    matrix = sparse.hstack([relaxation.link_shares, -relaxation.link_cliques], format="csr")
    solver = new_growing_lp(np.zeros(edges + cliques), np.full(edges + cliques, np.inf))
    solver.addCol(1.0, 0.0, np.inf, cliques, edges + np.arange(cliques, dtype=np.int32), np.ones(cliques))  # the length
    paths, link_places, is_in_lp = _PathColumns(solver, commodities), list[int](), np.zeros(matrix.shape[0], bool)

    def add_links(links: Any, cost: float) -> None:
        new, zeros, is_in_lp[links] = matrix[links], np.zeros(len(links)), True
        link_places.extend(range(solver.getNumCol(), solver.getNumCol() + len(links)))
        solver.addCols(len(links), zeros + cost, zeros, zeros + np.inf, new.nnz, new.indptr[:-1], new.indices, new.data)

    def minimise(link_cost: float) -> tuple[Any, Floats]:
        solver.changeColsCost(len(link_places), np.array(link_places), np.full(len(link_places), link_cost))
        while True:
            if (status := solve(solver)) != "kOptimal":
                raise RuntimeError(f"HiGHS could not solve the relaxed load LP: {status}.")
            solution = solver.getSolution()
            duals = np.array(solution.row_dual)
            prices = np.maximum(duals[:edges], 0) / commodities.graph.network.capacities
            gains = (matrix @ duals[: edges + cliques] - link_cost) * ~is_in_lp
            if time.monotonic() > deadline:
                return solution.col_value, prices
            best = np.argsort(-gains, kind="stable")[: min(np.count_nonzero(gains > LEAST_GAIN), edges)]
            add_links(best, link_cost)
            if not paths.improve(prices, duals) and not best.size:
                return solution.col_value, prices

    add_links(np.arange(edges), 0.0)
    _add_spread_paths(relaxation.cliques, commodities)
    paths.add_new()
    (length, *_), prices = minimise(0.0)
    both_prices = [prices, paths.mean_prices]
    solver.changeColBounds(0, length * _SPARE, length * _SPARE)
    return RelaxedRoutes(length, paths.demand(minimise(1.0)[0]), both_prices)
