"""Pricing on an SINR network."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym.model import Network, SinrNetwork
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.fading.recorded import Trace
from mgmw_gym.model.sinr.fading import capacities_in, recorded_snr, sampled_snr, sampling_bias
from mgmw_gym.pickers import choose_picker, is_exact_affordable
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.pickers.sinr.choice import AFFORDABLE_EDGES
from mgmw_gym.pickers.sinr.exact import exact_picker
from mgmw_gym.pickers.sinr.local import local_picker
from mgmw_gym.schedulers.max_weight import MaxWeight
from mgmw_gym.theory.stability_region.column_generation import Pricing
from mgmw_gym.theory.stability_region.pricing import (
    DENSE_EFFORT,
    ChannelStates,
    ExactPricing,
    Pricer,
    SearchedPricing,
    mean_pick,
)

_EXACT_EDGES = 20  # without fading, pricing is exact if at most this many edges have traffic
_MOST_ENTRIES = 1.6e7  # in a sample of channel states: states × edges²,
_FEWEST_STATES = 16  # but it has at least this many states


class SinrPricer(Pricer):
    """Prices by the exact picker on a small network, and else by local search."""

    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        states = self.states(fading, demand, is_large=True, fresh=fresh)
        priced = len(self.network.edges) if demand is None else np.count_nonzero(demand)
        is_quick = priced <= (AFFORDABLE_EDGES if fading else _EXACT_EDGES)
        return SinrPricing(self.network, states, effort=1).best if is_quick else None, states

    def searched(self, states: ChannelStates, effort: float) -> SearchedPricing:
        return SinrPricing(self.network, states, effort)

    def dense(self, states: ChannelStates) -> tuple[Pricing, float]:
        pricing, is_exact = SinrPricing(self.network, states, DENSE_EFFORT), is_exact_affordable(self.network)
        cost = choose_picker(self.network, "pricing", effort=None if is_exact else DENSE_EFFORT).cost
        return pricing.best if is_exact else pricing.unproven, len(states.shares) * cost

    def left_out_by(self, fading: Fading, sample: ChannelStates, prices: Floats) -> tuple[float, float]:
        return 0.0, sampling_bias(self.network.compiled.radio, sample.capacities)

    def _state_cost(self) -> float | None:
        return MaxWeight(self.network).plan_cost if is_exact_affordable(self.network) else None

    def _faded_states(self, fading: Fading, demand: Floats | None, count: int, fresh: int) -> ChannelStates:
        if not isinstance(fading, Trace):
            return _rayleigh_sample(self.network, count, fresh)
        snr = recorded_snr(self.network, fading)
        capacities = capacities_in(self.network.compiled.radio, snr)
        for edge in () if demand is None else np.flatnonzero((demand > 0) & ~capacities.any(axis=0)):
            raise InputError(f"Edge {show(self.network.edges[edge])} has traffic, but no rate in any recorded slot.")
        return ChannelStates(capacities, np.full(len(snr), 1 / len(snr)), snr=snr.reshape(len(snr), -1))


@functools.lru_cache(maxsize=2)
def _rayleigh_sample(network: SinrNetwork, count: int, seed: int) -> ChannelStates:
    """Return a sample of `count` states of Rayleigh fading, or of fewer if the network is large."""
    radio = network.compiled.radio
    count = min(count, max(int(_MOST_ENTRIES / (len(network.edges) * radio.width)), _FEWEST_STATES))
    snr, shares = sampled_snr(radio, count, seed), np.full(count, 1 / count)
    return ChannelStates(capacities_in(radio, snr), shares, sampled=True, snr=snr.reshape(count, -1))


class SinrPricing(SearchedPricing):
    """Its proofs are by the exact picker, and so also give the best column."""

    most_links = 60

    def __init__(self, network: Network, states: ChannelStates, effort: float) -> None:
        self.network, self._states, self._work = network, states, network.compiled.workspace()
        search = local_picker(network, effort, new_memory(network, len(states.shares)))
        self.column = mean_pick(network, states, search, self._work)
        self._exact = exact_picker(network, self.most_links)

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        if np.count_nonzero(prices) > self.most_links:
            return self.column(prices), math.inf, 0
        self._exact.steps[:] = 0, most_steps
        best = self._best_column(prices)
        if (steps := int(self._exact.steps[0])) > most_steps:
            return self.column(prices), math.inf, steps
        return best, float(best @ prices), steps

    def best(self, prices: Floats) -> tuple[Floats, float]:
        """Return the best column and its value. This is exact pricing, for a small network."""
        return self.proven(prices, math.inf)[:2]

    @functools.cached_property
    def _best_column(self) -> Callable[[Floats], Floats]:
        return mean_pick(self.network, self._states, self._exact, self._work)
