"""Pricing on a network of conflicts."""

import functools
import math

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import COPY
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.conflicts.allocations import list_allocations
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.tables import Tables, Workspace, copy, edges_of
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.pickers.choice import ExactChoice, search_cost
from mgmw_gym.pickers.exact.circuit import Circuit, Limits, lay_out
from mgmw_gym.pickers.exact.elimination import eliminate
from mgmw_gym.pickers.exact.layout import Layout, crowded_circuit, layout_of
from mgmw_gym.pickers.exact.packing import STEP_COST, Packing, SolverBudget
from mgmw_gym.pickers.local.search import local_picker, new_memory
from mgmw_gym.schedulers import MGMW, MaxWeight
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.theory.stability_region.column_generation import Pricing
from mgmw_gym.theory.stability_region.independent_sets import IndependentSets
from mgmw_gym.theory.stability_region.pricing import (
    DENSE_EFFORT,
    EXACT_UP_TO,
    FEWEST_STATES,
    SAMPLING_NANOSECONDS,
    ChannelStates,
    ExactPricing,
    Pricer,
    SearchedPricing,
    mean_pick,
)

_FEW_LINKS, _FEW_ALLOCATIONS = 24, 1_000  # `_listed_pricing` takes networks with at most this many of each

_EXACT_STATES = 1024  # up to this many joint channel states are listed; more are sampled, if that takes fewer
_CIRCUIT_LAYOUT_STEPS = 3_000_000  # the budget for building the circuit that picks in each of them

# The limits of `ConflictPricer.dense`
_DENSE_OPTIONS = 1_000_000  # in a circuit
_DENSE_STEPS = 200_000  # of the packing solver, for one connected part
_DENSE_SLOWDOWN = 10  # the packing solver takes about this many times as long as in a usual slot


class ConflictPricer(Pricer):
    """Prices by a list of the allocations, by the exact picker, or by local search."""

    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        network, is_small = self.network, len(self.network.edges) <= EXACT_UP_TO
        is_quick = is_small or is_exact_affordable(network) or isinstance(layout_of(network), Circuit)
        states = self.states(fading, demand, is_quick, fresh)
        if not is_quick:
            return None, states
        if fading is None:
            return _listed_pricing(network) or TimedMaxWeight(network, SolverBudget(deadline)).best, states
        exact = TimedMaxWeight(network, SolverBudget(deadline), _sampling_circuit(network))
        return functools.partial(exact.mean_best, states), states

    def searched(self, states: ChannelStates, effort: float) -> SearchedPricing:
        return LocalPricing(self.network, states, effort)

    def dense(self, states: ChannelStates) -> tuple[Pricing, float]:
        """At such prices many allocations are worth nearly the same, which is the hardest case for the packing solver.

        So a circuit is used if there is one, even a large one. Otherwise the solver's steps are limited, and where it
        would be too slow in any case, local search takes its place.
        """
        network, layout = self.network, _dense_layout(self.network)
        pricing: Pricing
        if isinstance(layout, Circuit) or is_exact_affordable(network):
            exact = TimedMaxWeight(network, SolverBudget(-math.inf, _DENSE_STEPS), layout)
            pricing, cost = functools.partial(exact.mean_best, states), exact.plan_cost
            if isinstance(layout, Packing):
                cost = _DENSE_SLOWDOWN * cost + STEP_COST * _DENSE_STEPS
        else:
            pricing, cost = self.searched(states, DENSE_EFFORT).unproven, search_cost(network, DENSE_EFFORT)
        listed = _listed_pricing(network) if np.array_equal(states.capacities, [network.capacities]) else None
        return listed or pricing, len(states.shares) * cost

    def left_out_by(self, fading: Fading, sample: ChannelStates, prices: Floats) -> tuple[float, float]:
        rounded_off = fading.strata(self.network, len(sample.shares)).mean(axis=0) - sample.capacities.mean(axis=0)
        return float(prices @ rounded_off.clip(0)), 1.0

    def _state_cost(self) -> float | None:
        circuit = _sampling_circuit(self.network)
        return circuit and TimedMaxWeight(self.network, SolverBudget(), circuit).plan_cost

    def _faded_states(self, fading: Fading, demand: Floats | None, count: int, fresh: int) -> ChannelStates:
        fading.check_mixing(network := self.network)
        listed = fading.exact_states(network, max(count, _EXACT_STATES))
        rows, shares = listed or (fading.sampled_states(network, count, fresh), np.full(count, 1 / count))
        for edge in () if fresh or demand is None else np.flatnonzero((demand > 0) & (shares @ rows == 0)):
            raise InputError(f"Edge {show(network.edges[edge])} has traffic, but the fading never turns it on.")
        return ChannelStates(np.ascontiguousarray(rows), shares, sampled=listed is None)


@functools.lru_cache(maxsize=8)
def _sampling_circuit(network: Network) -> Circuit | None:
    """With prices as weights, few edges weigh 0. Then a circuit beats a search on larger networks than usual."""
    affordable = int(SAMPLING_NANOSECONDS / FEWEST_STATES)
    return lay_out(network.compiled.tables, Limits(steps=_CIRCUIT_LAYOUT_STEPS, options=affordable, width=affordable))


def _listed_pricing(network: Network) -> Pricing | None:
    """Return a pricing function that searches a list of all allocations, and so needs no compiled code.

    Returns None if the network has rate regions, or is too large.
    """
    if network.has_regions or len(network.links) > _FEW_LINKS:
        return None
    rows = list_allocations(network.compiled.tables, network.compiled.codings, _FEW_ALLOCATIONS, points=1)
    if rows is None:
        return None

    def best(prices: Floats) -> tuple[Floats, float]:
        values = rows @ prices
        return rows[values.argmax()], float(values.max())

    return best


class TimedMaxWeight(MaxWeight):
    """Max-weight with a solver budget. Picks are exact while that lasts, and then quick, with a bound on the error."""

    def __init__(self, network: Network, budget: SolverBudget, layout: Layout | None = None) -> None:
        Scheduler.__init__(self, network)  # skips MaxWeight's warning about slow picks, since the budget limits them
        self.picker, self.backlog_aware = ExactChoice(network, layout or layout_of(network), budget), False
        self._budget, self._greedy = budget, MGMW(network)

    def best(self, weights: Floats) -> tuple[Floats, float]:
        """Return the best allocation found for these edge weights, and a total weight that no allocation exceeds."""
        self._budget.optimality_gap = 0.0
        rates = self(weights)
        weight_bound = float(rates @ weights) + self._budget.optimality_gap
        if self._budget.optimality_gap:  # the pick may not be optimal, so the greedy one could be better
            rates = max(rates, self._greedy(weights), key=weights.dot)
        return rates, weight_bound

    def mean_best(self, states: ChannelStates, weights: Floats) -> tuple[Floats, float]:
        """Return the mean of the best allocations over channel states, and an upper bound on its total weight."""
        self._budget.optimality_gap = 0.0
        mean = mean_pick(self.network, states, self.picker.new_picker(), self.network.compiled.workspace())(weights)
        return mean, float(mean @ weights) + self._budget.optimality_gap


@functools.lru_cache(maxsize=8)
def _dense_layout(network: Network) -> Layout:
    layout = layout_of(network)
    if isinstance(layout, Packing) and is_node_exclusive(network):
        return crowded_circuit(network) or eliminate(layout.needs, _DENSE_OPTIONS) or layout
    return layout


class LocalPricing(SearchedPricing):
    """Its proofs are by `IndependentSets`. Without fading, a successful one also gives the best column."""

    most_links = 512

    def __init__(self, network: Network, states: ChannelStates, effort: float) -> None:
        self.network, self._shares, self._work = network, states.shares, network.compiled.workspace()
        self._prices, count = np.zeros(len(network.edges)), len(states.shares)
        self._weights, self._values = np.zeros((count, len(network.links))), np.zeros(count)
        search = local_picker(network, effort, new_memory(network, count))
        note = Call(_note_pick, self._work, self._prices, self._weights, self._values, COPY)
        self.column = mean_pick(network, states, search, self._work)
        self._noted_column = mean_pick(network, states, search, self._work, note)

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        self._prices[:] = prices
        column, tables = self._noted_column(prices), self.network.compiled.tables
        links = np.flatnonzero(np.minimum.reduceat(prices[tables.member_edges], tables.link_start[:-1]) > 0)
        if len(links) > self.most_links:
            return column, np.inf, 0
        graph, most, steps = IndependentSets(_conflicts(tables, links)), 0.0, 0
        for share, weights, value in zip(self._shares, self._weights, self._values, strict=True):
            found = graph.heaviest(weights[links], value, int(most_steps - steps))
            most, steps = most + share * found.most, steps + found.steps
            if found.most == np.inf:
                return column, np.inf, steps
        if len(self._shares) == 1 and found.vertices.size:
            column[:] = 0
            for link in links[found.vertices]:
                members = slice(*tables.link_start[link : link + 2])
                column[edges_of(tables, link)] = self._work.member_rates[members]
        return column, float(most), steps


def _conflicts(tables: Tables, links: np.ndarray) -> np.ndarray:
    """Return a matrix of booleans, with shape (links, links), that says which of these links conflict."""
    from scipy import sparse

    edges = len(tables.capacities)
    link_edges = sparse.csr_array((np.ones(len(tables.member_edges)), tables.member_edges, tables.link_start))[links]
    edge_conflicts = sparse.csr_array(
        (np.ones(len(tables.neighbours)), tables.neighbours, tables.neighbour_start), (edges, edges)
    )
    return ((link_edges @ edge_conflicts + link_edges) @ link_edges.T).toarray() > 0


def _note_pick(work: Workspace, prices: Floats, weights: Floats, values: Floats, state: int) -> None:
    """Keep the links' weights in this channel state, and the value of its allocation, from which a proof starts."""
    copy(weights[state], work.weights)
    value = 0.0
    for edge in range(len(prices)):
        value += prices[edge] * work.rates[edge]
    values[state] = value
