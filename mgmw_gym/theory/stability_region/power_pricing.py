"""Pricing under power control."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import COPY
from mgmw_gym.model import Network
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.pickers.powers.bounding import Bounding, new_bounding
from mgmw_gym.pickers.powers.search import local_picker
from mgmw_gym.theory.stability_region.column_generation import Pricing
from mgmw_gym.theory.stability_region.pricing import (
    DENSE_EFFORT,
    ChannelStates,
    ExactPricing,
    SearchedPricing,
    mean_pick,
)
from mgmw_gym.theory.stability_region.sinr_pricing import SinrPricer

_FEW_EDGES = 4  # if no more have traffic, every column comes from branch and bound,
_STEPS = 1e7  # with this many steps
_STATE_COST = 2e4  # nanoseconds for one channel state there
# How close the bound comes to the best allocation: in a constant channel, under fading, and under fading on more edges
_TOLERANCE, _FADING_TOLERANCE, _ROUGH_TOLERANCE = 4e-4, 2e-3, 2e-2


class PowerPricer(SinrPricer):
    """Prices by local search, and bounds by branch and bound. That never gives a load exactly, but always a bracket."""

    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        states = self.states(fading, demand, is_large=True, fresh=fresh)
        priced = len(self.network.edges) if demand is None else np.count_nonzero(demand)
        is_quick = priced <= _FEW_EDGES and (fading is None or len(self.network.edges) <= _FEW_EDGES)
        return PowerPricing(self.network, states, effort=4).best if is_quick else None, states

    def searched(self, states: ChannelStates, effort: float) -> SearchedPricing:
        return PowerPricing(self.network, states, effort)

    def dense(self, states: ChannelStates) -> tuple[Pricing, float]:
        pricing, cost = PowerPricing(self.network, states, DENSE_EFFORT), self._state_cost()
        searching = choose_picker(self.network, "pricing", effort=DENSE_EFFORT).cost
        return pricing.best if cost else pricing.unproven, len(states.shares) * (cost or searching)

    def _state_cost(self) -> float | None:
        return _STATE_COST if len(self.network.edges) <= _FEW_EDGES else None


class PowerPricing(SearchedPricing):
    """A proof that runs out of steps still gives a bound, though a looser one."""

    most_links = 16

    def __init__(self, network: Network, states: ChannelStates, effort: float) -> None:
        self.network, self._states, self._work = network, states, network.compiled.workspace()
        self._search = local_picker(network, effort, new_memory(network, len(states.shares)))
        self.column = mean_pick(network, states, self._search, self._work)

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        if np.count_nonzero(prices) > self.most_links:
            return self.column(prices), math.inf, 0
        (bounding, improved_column), shares = self._proof, self._states.shares
        bounding.steps[0], bounding.most_steps[0] = 0, most_steps / len(shares)
        return improved_column(prices), float(shares @ bounding.bounds), int(bounding.steps[0])

    def best(self, prices: Floats) -> tuple[Floats, float]:
        """Return a column that is nearly the best, and a bound on the value of all. It is for a small network."""
        return self.proven(prices, _STEPS)[:2]

    @functools.cached_property
    def _proof(self) -> tuple[Bounding, Callable[[Floats], Floats]]:
        edges, count = len(self.network.edges), len(self._states.shares)
        tolerance = _TOLERANCE if count == 1 else _FADING_TOLERANCE if edges <= _FEW_EDGES else _ROUGH_TOLERANCE
        bounding = new_bounding(edges, min(edges, self.most_links), count, tolerance)
        improve = Call(bounding.improve, self.network.compiled.tables.radio, self._work, COPY)
        return bounding, mean_pick(self.network, self._states, self._search, self._work, improve)
