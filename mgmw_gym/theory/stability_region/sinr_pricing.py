"""Pricing on an SINR network."""

import functools
import math

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Network, SinrNetwork
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.sinr.arrays import rates_at
from mgmw_gym.model.sinr.fading import sampled_snr, sampling_bias
from mgmw_gym.pickers import choose_picker, is_exact_affordable
from mgmw_gym.pickers.base import Picker, pick_call
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.pickers.sinr.choice import AFFORDABLE_EDGES
from mgmw_gym.pickers.sinr.exact import exact_picker
from mgmw_gym.pickers.sinr.local import local_picker
from mgmw_gym.schedulers.max_weight import MaxWeight
from mgmw_gym.schedulers.weights import weigh_by_rate
from mgmw_gym.theory.stability_region.column_generation import Pricing
from mgmw_gym.theory.stability_region.pricing import (
    DENSE_EFFORT,
    ChannelStates,
    ExactPricing,
    Pricer,
    Sampled,
    SearchedPricing,
    average_over_states,
)

MOST_PRICED_EDGES = 60  # no proof is attempted if more edges than this have a price
_EXACT_EDGES = 20  # without fading, pricing is exact if at most this many edges have traffic
_MOST_ENTRIES = 1.6e7  # in a sample of channel states: states × edges²,
_FEWEST_STATES = 16  # but it has at least this many states


class SinrPricer(Pricer):
    """Prices by the exact picker on a small network, and else by local search."""

    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        states, sampled = self.states(fading, demand, True, fresh)
        priced = len(self.network.edges) if demand is None else np.count_nonzero(demand)
        is_quick = priced <= (AFFORDABLE_EDGES if fading else _EXACT_EDGES)
        return SinrPricing(self.network, states, effort=1).best if is_quick else None, states, sampled

    def searched(self, states: ChannelStates, effort: float) -> SearchedPricing:
        return SinrPricing(self.network, states, effort)

    def dense(self, states: ChannelStates) -> tuple[Pricing, float]:
        pricing, is_exact = SinrPricing(self.network, states, DENSE_EFFORT), is_exact_affordable(self.network)
        cost = choose_picker(self.network, "pricing", effort=None if is_exact else DENSE_EFFORT).cost
        return pricing.best if is_exact else lambda it: (pricing.column(it), math.inf), len(states.shares) * cost

    def left_out_by(self, fading: Fading, sample: ChannelStates, prices: Floats) -> tuple[float, float]:
        return 0.0, sampling_bias(self.network.compiled.radio, sample.capacities)

    def _state_cost(self) -> float | None:
        return MaxWeight(self.network).plan_cost if is_exact_affordable(self.network) else None

    def _faded_states(self, fading: Fading, demand: Floats | None, count: int, fresh: int) -> Sampled:
        return faded_states(self.network, count, fresh), True


@functools.lru_cache(maxsize=2)
def faded_states(network: SinrNetwork, count: int, seed: int) -> ChannelStates:
    """Return a sample of `count` states of Rayleigh fading, or of fewer if the network is large."""
    count = min(count, max(int(_MOST_ENTRIES / len(network.edges) ** 2), _FEWEST_STATES))
    snr = sampled_snr(network.compiled.radio, count, seed)
    capacities = rates_at(network.compiled.radio, snr.diagonal(axis1=1, axis2=2))
    return ChannelStates(np.ascontiguousarray(capacities), np.full(count, 1 / count), snr.reshape(count, -1))


class SinrPricing:
    """A `SearchedPricing` whose proofs are by the exact picker, and so also give the best column."""

    most_links = MOST_PRICED_EDGES

    def __init__(self, network: Network, states: ChannelStates, effort: float) -> None:
        self.network, self.states, self._work = network, states, network.compiled.workspace()
        self._prices, self._mean = np.zeros((2, len(network.edges)))
        self._search = self._in_each_state(local_picker(network, effort, new_memory(network, len(states.shares))))
        self._exact = exact_picker(network, MOST_PRICED_EDGES)

    def column(self, prices: Floats) -> Floats:
        self._prices[:] = prices
        self._search()
        return self._mean.copy()

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        if np.count_nonzero(prices) > MOST_PRICED_EDGES:
            return self.column(prices), math.inf, 0
        self._prices[:], self._exact.steps[:] = prices, (0, most_steps)
        self._solve()
        if (steps := int(self._exact.steps[0])) > most_steps:
            return self.column(prices), math.inf, steps
        return self._mean.copy(), float(self._mean @ prices), steps

    def best(self, prices: Floats) -> tuple[Floats, float]:
        """Return the best column and its value. This is exact pricing, for a small network."""
        return self.proven(prices, math.inf)[:2]

    @functools.cached_property
    def _solve(self) -> Call:
        return self._in_each_state(self._exact)

    def _in_each_state(self, picker: Picker) -> Call:
        tables, work, snr = self.network.compiled.tables, self._work, self.states.snr
        tune = Call() if snr is None else self.network.compiled.channel_call(work, RowOfCopy(snr))
        pick = tune + Call(weigh_by_rate, tables, work, self._prices) + pick_call(picker, tables, work)
        return Call(average_over_states, pick, work.rates, self.states.shares, self._mean)
