"""Exact pricing for column generation.

Given a price for each edge, pricing returns the allocation with the greatest value, prices · rates, and a value that no
allocation exceeds. The two agree unless the solver's budget ran out.
"""

import functools
import math

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Network, SinrNetwork
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.conflicts.allocations import list_allocations
from mgmw_gym.model.conflicts.rates import set_capacities
from mgmw_gym.pickers.choice import ExactChoice
from mgmw_gym.pickers.exact.circuit import Circuit
from mgmw_gym.pickers.exact.elimination import eliminate
from mgmw_gym.pickers.exact.layout import GREEDY_COST, Layout, crowded_circuit, layout_of
from mgmw_gym.pickers.exact.packing import STEP_COST, Packing, SolverBudget
from mgmw_gym.pickers.rate_models import rate_model_of
from mgmw_gym.schedulers import MGMW, MaxWeight
from mgmw_gym.schedulers.base import Scheduler, decision_call
from mgmw_gym.schedulers.costs import plan_cost
from mgmw_gym.theory.stability_region.column_generation import Pricing
from mgmw_gym.theory.stability_region.pricing import ChannelStates, LocalPricing, average_over_states
from mgmw_gym.theory.stability_region.sinr_pricing import SinrPricing

_FEW_LINKS, _FEW_ALLOCATIONS = 24, 1_000  # `listed_pricing` takes networks with at most this many of each

# The limits of `DensePricing`
_DENSE_OPTIONS = 1_000_000  # in a circuit
_DENSE_STEPS = 200_000  # of the packing solver, for one connected part
_DENSE_EFFORT = 30  # of local search
_DENSE_SLOWDOWN = 10  # the packing solver takes about this many times as long as in a usual slot


def heuristic_pricing(network: Network, states: ChannelStates, effort: float) -> LocalPricing | SinrPricing:
    """Return pricing by local search with this effort, for the network's rate model."""
    if isinstance(network, SinrNetwork):
        return SinrPricing(network, states, effort)
    return LocalPricing(network, states, effort)


def dense_pricing(network: Network, states: ChannelStates) -> tuple[Pricing, float]:
    """Return a pricing function for prices that are above 0 on most edges, and the rough nanoseconds of a call."""
    if not isinstance(network, SinrNetwork):
        return (pricing := DensePricing(network, states)), pricing.cost
    model, sinr = rate_model_of(network), SinrPricing(network, states, _DENSE_EFFORT)
    if model.is_exact_affordable:
        return sinr.best, len(states.shares) * model.choose_picker("pricing").cost
    cost = len(states.shares) * model.choose_picker("pricing", effort=_DENSE_EFFORT).cost
    return lambda prices: (sinr.column(prices), math.inf), cost


def listed_pricing(network: Network) -> Pricing | None:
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

    def mean_best(self, weights: Floats, states: Floats, shares: Floats) -> tuple[Floats, float]:
        """Return the mean of the best allocations over channel states, and an upper bound on its total weight.

        `states` holds capacities, with shape (states, edges), and `shares` the share of time in each state.
        """
        self._budget.optimality_gap, mean, compiled = 0.0, np.zeros_like(weights), self.network.compiled
        tables, work = compiled.tables, compiled.workspace()
        tune = Call(set_capacities, tables, work, RowOfCopy(np.ascontiguousarray(states)))
        Call(
            average_over_states, tune + decision_call(self.make_plan(), tables, work, weights), work.rates, shares, mean
        )()
        return mean, float(mean @ weights) + self._budget.optimality_gap


class DensePricing:
    """Pricing for prices that are above 0 on most edges, where many allocations are worth nearly the same.

    That is the hardest case for the packing solver. So a circuit is used if there is one, even a large one. Otherwise
    the solver's steps are limited, and where it would be too slow in any case, local search takes its place.

    Attributes:
        cost: The rough time of a call, in nanoseconds.
    """

    def __init__(self, network: Network, states: ChannelStates) -> None:
        self._states, layout = states, _dense_layout(network)
        self._listed = listed_pricing(network) if np.array_equal(states.capacities, [network.capacities]) else None
        is_circuit = isinstance(layout, Circuit)
        is_searched = not (is_circuit or rate_model_of(network).is_exact_affordable)
        self._local = LocalPricing(network, states, _DENSE_EFFORT) if is_searched else None
        self._exact = TimedMaxWeight(network, SolverBudget(-math.inf, _DENSE_STEPS), layout)
        pick_cost = _DENSE_EFFORT * GREEDY_COST * len(network.links) if is_searched else plan_cost(self._exact)
        if not (is_circuit or is_searched):
            pick_cost = _DENSE_SLOWDOWN * pick_cost + STEP_COST * _DENSE_STEPS
        self.cost = len(states.shares) * pick_cost

    def __call__(self, prices: Floats) -> tuple[Floats, float]:
        if self._listed:
            return self._listed(prices)
        if self._local:
            return self._local.column(prices), math.inf
        return self._exact.mean_best(prices, self._states.capacities, self._states.shares)


@functools.lru_cache(maxsize=8)
def _dense_layout(network: Network) -> Layout:
    layout = layout_of(network)
    if isinstance(layout, Packing) and is_node_exclusive(network):
        return crowded_circuit(network) or eliminate(layout.needs, _DENSE_OPTIONS) or layout
    return layout
