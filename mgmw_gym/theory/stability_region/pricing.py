"""Pricing, which is all that the load LP asks of a rate model. Each model has a `Pricer`.

Given a price for each edge, pricing returns the allocation with the greatest value, prices · rates, and a value that no
allocation exceeds. Where the exact picker is too slow, local search finds good allocations, and a search with a limit
on its steps may prove such a bound.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym.model import Network
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.theory.stability_region.column_generation import Pricing

EXACT_UP_TO = 64  # a network of conflicts with at most this many edges is solved exactly
FEWEST_STATES, _MOST_STATES = 256, 16_384  # the size of a sample of channel states
SAMPLING_NANOSECONDS = 2e7  # the time that one pick in each sampled state should take in total
DENSE_EFFORT = 30  # of local search, in `Pricer.dense`


class ChannelStates(NamedTuple):
    """The states that fading can put the network in, and how often each occurs."""

    capacities: Floats  # (states, edges)
    shares: Floats  # (states,) the share of time in each state
    snr: Floats | None = None  # (states, edges²) on an SINR network under fading


Sampled: TypeAlias = tuple[ChannelStates, bool]
ExactPricing: TypeAlias = tuple[Pricing | None, ChannelStates, bool]


def average_over_states(decide: Call, rates: Floats, shares: Floats, mean: Floats) -> None:
    """Write to `mean` the `rates` that `decide` picks in each channel state, averaged with the states' shares."""
    mean[:] = 0
    for state in range(len(shares)):
        run(decide, state)
        for edge in range(len(mean)):
            mean[edge] += shares[state] * rates[edge]


class SearchedPricing(Protocol):
    """Pricing by a local search in each channel state, which starts from that state's last allocation."""

    network: Network
    most_links: int  # no proof is attempted if more links than this have a price

    def column(self, prices: Floats) -> Floats:
        """Return an allocation with a high value at these prices, averaged over the states, with shape (edges,)."""

    def proven(self, prices: Floats, most_steps: float) -> tuple[Floats, float, int]:
        """Return a column, a bound on the value of every column, and the steps taken. A failed proof gives infinity."""


class Pricer(ABC):
    """The ways to price allocations on one network, and to list the channel states that they are averaged over."""

    def __init__(self, network: Any) -> None:
        self.network = network

    @abstractmethod
    def exact(self, fading: Fading | None, demand: Floats | None, deadline: float, fresh: int = 0) -> ExactPricing:
        """Return an exact pricing function, or None if that would be too slow, and what `states` returns.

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

    def states(self, fading: Fading | None, demand: Floats | None, is_large: bool = False, fresh: int = 0) -> Sampled:
        """Return the channel states, and whether they are a sample. `fresh` is as in `Fading.sampled_states`.

        With `is_large`, a sample is as large as exact picks can afford.
        """
        if fading is None:
            return ChannelStates(np.array([self.network.capacities]), np.ones(1)), False
        cost = is_large and self._state_cost()
        count = int(np.clip(SAMPLING_NANOSECONDS / cost, FEWEST_STATES, _MOST_STATES)) if cost else FEWEST_STATES
        return self._faded_states(fading, demand, count, fresh)

    @abstractmethod
    def _state_cost(self) -> float | None:
        """Return the rough nanoseconds of an exact pick in one channel state, or None if that is not quick."""

    @abstractmethod
    def _faded_states(self, fading: Fading, demand: Floats | None, count: int, fresh: int) -> Sampled:
        """Return all states if they are few, and else a sample of about `count`."""
