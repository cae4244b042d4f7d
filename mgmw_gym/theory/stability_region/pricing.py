"""Pricing, which is all that the load LP asks of a rate model. Each model has a `Pricer`.

Given a price for each edge, pricing returns the allocation with the greatest value, prices · rates, and a value that no
allocation exceeds. Where the exact picker is too slow, local search finds good allocations, and a search with a limit
on its steps may prove such a bound.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call, in_sequence, run
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Network
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers.base import Picker, pick_call
from mgmw_gym.schedulers.weights import weigh_by_rate
from mgmw_gym.theory.stability_region.column_generation import Pricing

EXACT_UP_TO = 64  # a network of conflicts with at most this many edges is solved exactly
FEWEST_STATES, _MOST_STATES = 256, 16_384  # the size of a sample of channel states
SAMPLING_NANOSECONDS = 2e7  # the time that one pick in each sampled state should take in total
DENSE_EFFORT = 30  # of local search, in `Pricer.dense`


class ChannelStates(NamedTuple):
    """The states that fading can put the network in, and how often each occurs."""

    capacities: Floats  # (states, edges)
    shares: Floats  # (states,) the share of time in each state
    sampled: bool = False  # whether they are only a sample of the states
    snr: Floats | None = None  # (states, edges²) on an SINR network under fading


ExactPricing: TypeAlias = tuple[Pricing | None, ChannelStates]


def mean_pick(
    network: Network, states: ChannelStates, picker: Picker, work: Workspace, *after_each: Call
) -> Callable[[Floats], Floats]:
    """Return a function that picks in each channel state, with prices as the queues, and gives the mean allocation.

    Each state counts as one copy of a run, both for the picker's memory and for the calls `after_each` pick.
    """
    tables, (queues, mean) = network.compiled.tables, np.zeros((2, len(network.edges)))
    channels = getattr(states, network.compiled.channel_key)
    tune = Call() if channels is None else network.compiled.channel_call(work, RowOfCopy(channels))
    pick = Call(weigh_by_rate, tables, work, queues) + pick_call(picker, tables, work)
    average = Call(_average_over_states, in_sequence([tune, pick, *after_each]), work.rates, states.shares, mean)

    def column(prices: Floats) -> Floats:
        queues[:] = prices
        average()
        return mean.copy()

    return column


def _average_over_states(decide: Call, rates: Floats, shares: Floats, mean: Floats) -> None:
    mean[:] = 0
    for state in range(len(shares)):
        run(decide, state)
        for edge in range(len(mean)):
            mean[edge] += shares[state] * rates[edge]


class SearchedPricing(ABC):
    """Pricing by a local search in each channel state, which starts from that state's last allocation."""

    network: Network
    most_links: int  # no proof is attempted if more links than this have a price above 0 on all their edges
    column: Callable[[Floats], Floats]  # the search's `mean_pick`

    def unproven(self, prices: Floats) -> tuple[Floats, float]:
        """Return a column, as a pricing function does. Nothing is proven, so the bound on its value is infinite."""
        return self.column(prices), math.inf

    @abstractmethod
    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        """Return a column, a bound on the value of every column, and the steps taken. A failed proof gives infinity."""


class Pricer(ABC):
    """The ways to price allocations on one network, and to list the channel states that they are averaged over."""

    def __init__(self, network: Any) -> None:
        self.network = network

    @abstractmethod
    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        """Return an exact pricing function, or None if that would be too slow, and the states that it averages over.

        `demand` is None under dynamic routing, where any edge may have a price and none must be on.
        """

    @abstractmethod
    def searched(self, states: ChannelStates, effort: float) -> SearchedPricing:
        """Return pricing by local search with this effort."""

    @abstractmethod
    def dense(self, states: ChannelStates) -> tuple[Pricing, float]:
        """Return a pricing function for prices that are above 0 on most edges, and the rough nanoseconds of a call."""

    @abstractmethod
    def left_out_by(self, fading: Fading, sample: ChannelStates, prices: Floats) -> tuple[float, float]:
        """Return the value at these prices that a fresh sample rounds off, and the factor by which it may be biased."""

    def states(
        self, fading: Fading | None, demand: Floats | None, is_large: bool = False, fresh: int = 0
    ) -> ChannelStates:
        """Return the channel states, or a sample of them. `fresh` is as in `Fading.sampled_states`.

        With `is_large`, a sample is as large as exact picks can afford.
        """
        if fading is None:
            return ChannelStates(np.array([self.network.capacities]), np.ones(1))
        cost = is_large and self._state_cost()
        count = int(np.clip(SAMPLING_NANOSECONDS / cost, FEWEST_STATES, _MOST_STATES)) if cost else FEWEST_STATES
        return self._faded_states(fading, demand, count, fresh)

    @abstractmethod
    def _state_cost(self) -> float | None:
        """Return the rough nanoseconds of an exact pick in one channel state, or None if that is not quick."""

    @abstractmethod
    def _faded_states(self, fading: Fading, demand: Floats | None, count: int, fresh: int) -> ChannelStates:
        """Return all states if they are few, and else a sample of about `count`."""
