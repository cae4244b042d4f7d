"""Pricing for the load LP on an SINR network. It offers what `LocalPricing` does for conflicts."""

import functools
import math

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import SinrNetwork
from mgmw_gym.model.sinr.fading import sampled_snr
from mgmw_gym.model.sinr.rate_model import rates_at
from mgmw_gym.pickers import Picker, pick_call
from mgmw_gym.pickers.local.search import new_memory
from mgmw_gym.pickers.rate_models import rate_model_of
from mgmw_gym.pickers.sinr.exact import exact_picker
from mgmw_gym.pickers.sinr.local import local_picker
from mgmw_gym.schedulers.weights import weigh_by_rate
from mgmw_gym.theory.stability_region.pricing import ChannelStates, average_over_states

MOST_PRICED_EDGES = 60  # no proof is attempted if more edges than this have a price
_MOST_ENTRIES = 1.6e7  # in a sample of channel states: states × edges²,
_FEWEST_STATES = 16  # but it has at least this many states


@functools.lru_cache(maxsize=2)
def faded_states(network: SinrNetwork, count: int, seed: int) -> ChannelStates:
    """Return a sample of `count` states of Rayleigh fading, or of fewer if the network is large."""
    count = min(count, max(int(_MOST_ENTRIES / len(network.edges) ** 2), _FEWEST_STATES))
    snr = sampled_snr(network, count, seed)
    capacities = rates_at(network.compiled.radio, snr.diagonal(axis1=1, axis2=2))
    return ChannelStates(np.ascontiguousarray(capacities), np.full(count, 1 / count), snr.reshape(count, -1))


class SinrPricing:
    """Pricing by local search, with proofs by the exact picker. A search starts from its state's last allocation."""

    most_links = MOST_PRICED_EDGES

    def __init__(self, network: SinrNetwork, states: ChannelStates, effort: float) -> None:
        self.network, self.states, self._work = network, states, network.compiled.workspace()
        self._prices, self._mean = np.zeros((2, len(network.edges)))
        self._search = self._in_each_state(local_picker(network, effort, new_memory(network, len(states.shares))))
        self._exact = exact_picker(network, MOST_PRICED_EDGES)

    def column(self, prices: Floats) -> Floats:
        """Return an allocation with a high value at these prices, averaged over the states, with shape (edges,)."""
        self._prices[:] = prices
        self._search()
        return self._mean.copy()

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        """Return a column, a proven bound on the value of every column, and the steps that the proof took.

        The bound is infinite if the proof failed. Otherwise the column is the best one.
        """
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
        tune = Call() if snr is None else rate_model_of(self.network).channel_call(work, RowOfCopy(snr))
        pick = tune + Call(weigh_by_rate, tables, work, self._prices) + pick_call(picker, tables, work)
        return Call(average_over_states, pick, work.rates, self.states.shares, self._mean)
