"""Choosing the method that computes a load, and caching its answers.

| network | method |
|---|---|
| small, without fading | column generation |
| large, without fading | `solve_large_network`, which uses `fit_schedule` if the traffic is nearly balanced |
| with fading | column generation, with each column averaged over the channel states |
| large, with fading, and too hard for the exact picker | `bracket_load` |
| under SINR | column generation if it is small, and otherwise `bracket_load` |
"""

import collections
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.network import Network, SinrNetwork
from mgmw_gym.pickers.circuit import Circuit
from mgmw_gym.pickers.circuit_layout import Limits, lay_out
from mgmw_gym.pickers.exact import layout_of
from mgmw_gym.pickers.packing.integer_program import SolverBudget
from mgmw_gym.pickers.sinr.choice import AFFORDABLE_EDGES
from mgmw_gym.rate_models import rate_model_of
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.schedulers.costs import plan_cost
from mgmw_gym.support.checks import Floats, InputError, show
from mgmw_gym.theory.bracket import bracket_load
from mgmw_gym.theory.column_generation import BoundedSchedule, Pricing, generate_columns, initial_columns
from mgmw_gym.theory.large_networks import solve_large_network
from mgmw_gym.theory.local_pricing import ChannelStates, steady_channel
from mgmw_gym.theory.pricing import TimedMaxWeight, listed_pricing
from mgmw_gym.theory.sinr_pricing import SinrPricing, faded_states

SECONDS = 120.0  # the default time limit
SHORT_SECONDS = 12.0  # the time limit where a rough answer is enough
SAMPLING_ERROR = 0.04  # relative; well above the error that sampling the channel states adds to a load
ROUNDING = 1e-9  # a load within this share of a threshold counts as equal to it

# The relative gap between the two bounds at which the search stops
FADING_TOLERANCE = 1e-3  # if the channel states are sampled
_EXACT_TOLERANCE = 1e-10  # if the load is solved exactly
_TOLERANCE = 1e-4  # otherwise

EXACT_UP_TO = 64  # a network with at most this many edges is solved exactly
_EXACT_CORE = 128  # so is a larger one with fixed rates and no fading, if its core has at most this many edges
_EXACT_SINR_EDGES = 20  # so is an SINR network without fading, if at most this many edges have traffic

_EXACT_STATES = 1024  # up to this many joint channel states are listed; more are sampled
_FEWEST_STATES, _MOST_STATES = 256, 16_384  # the size of such a sample
_SAMPLING_NANOSECONDS = 2e7  # the time that one pick in each sampled state should take in total
_CIRCUIT_LAYOUT_STEPS = 3_000_000  # the budget for building the circuit that makes those picks

_SAME_DIRECTION = 1e-11  # scaling a direction and rounding it again moves an entry by less than this share
_CACHED_ANSWERS = 32  # for each network


class Solution(NamedTuple):
    """The load of one direction of traffic."""

    schedule: BoundedSchedule
    states: int  # the number of channel states over which it averages
    sampled: bool  # whether those are a sample


class _Answer(NamedTuple):
    """A cached solution, with the arguments of `solve_load` that gave it."""

    direction: Floats
    seconds: float | None  # None if it was not searched for, and serves any request
    threshold: float | None
    solution: Solution


@functools.lru_cache(maxsize=16)
def _answers(network: Network, fading: Fading | None) -> collections.deque[_Answer]:
    """Return the cache of the latest answers for this network and fading."""
    return collections.deque(maxlen=_CACHED_ANSWERS)


def solve_load(
    network: Network, fading: Fading | None, direction: Floats, seconds: float, threshold: float | None = None
) -> Solution:
    """Return bounds on the load of `direction`, a demand with shape (edges,), from the cache if possible.

    With a `threshold`, the search stops as soon as the load is clearly below or above that. A request with the time
    limit `SHORT_SECONDS` also accepts the cached answer of a full search.
    """
    answers = _answers(network, fading)
    same_direction = [
        it for it in list(answers) if (abs(it.direction - direction) <= _SAME_DIRECTION * direction).all()
    ]
    acceptable = [(SECONDS, None), (seconds, threshold)] if seconds == SHORT_SECONDS else [(seconds, threshold)]
    for wanted in [(None, None), *acceptable]:
        if found := next((it for it in same_direction if (it.seconds, it.threshold) == wanted), None):
            return found.solution
    solution = _search(network, fading, direction, seconds, threshold)
    answers.append(_Answer(direction, seconds, threshold, solution))
    return solution


def remember(network: Network, fading: Fading | None, direction: Floats, solution: Solution) -> None:
    """Make `solve_load` answer with this solution, which was found in another way."""
    _answers(network, fading).append(_Answer(direction, None, None, solution))


def _search(
    network: Network, fading: Fading | None, demand: Floats, seconds: float, threshold: float | None
) -> Solution:
    """Choose the method that suits the network, and run it."""
    sampled, is_small = False, len(demand) <= EXACT_UP_TO

    def is_enough(edges: int, lower: float, upper: float) -> bool:
        is_exact = is_small or (edges <= _EXACT_CORE and fading is None and not network.has_regions)
        tolerance = FADING_TOLERANCE if sampled else _EXACT_TOLERANCE if is_exact else _TOLERANCE
        is_decided = threshold is not None and (
            upper < threshold * (1 - ROUNDING) or lower > threshold * (1 + SAMPLING_ERROR)
        )
        return is_decided or upper <= lower * (1 + tolerance)

    deadline, is_narrow = time.monotonic() + seconds, functools.partial(is_enough, len(demand))
    if isinstance(network, SinrNetwork):
        states, sampled = sampled_channel_states(network, fading, demand)
        if np.count_nonzero(demand) > (AFFORDABLE_EDGES if fading else _EXACT_SINR_EDGES):
            return Solution(bracket_load(network, demand, states, is_narrow, deadline), len(states.shares), sampled)
        exact_pricing = SinrPricing(network, states, effort=1).best
        found = _solve_whole_network(network, demand, exact_pricing, is_narrow, deadline)
        return Solution(found, len(states.shares), sampled)
    if fading is None and not is_small:
        return Solution(solve_large_network(network, demand, is_enough, seconds), states=1, sampled=False)
    if fading is None:
        best = listed_pricing(network) or TimedMaxWeight(network, SolverBudget(deadline)).best
        return Solution(_solve_whole_network(network, demand, best, is_narrow, deadline), states=1, sampled=False)
    if not (is_small or rate_model_of(network).is_exact_affordable or isinstance(layout_of(network), Circuit)):
        states, sampled = channel_states(network, fading, demand)
        return Solution(bracket_load(network, demand, states, is_narrow, deadline), len(states.shares), sampled)
    states, sampled = sampled_channel_states(network, fading, demand)
    exact = TimedMaxWeight(network, SolverBudget(deadline), _sampling_circuit(network))
    best = functools.partial(exact.mean_best, states=states.capacities, shares=states.shares)
    return Solution(_solve_whole_network(network, demand, best, is_narrow, deadline), len(states.shares), sampled)


def _solve_whole_network(
    network: Network, demand: Floats, best: Pricing, is_enough: Callable[[float, float], bool], deadline: float
) -> BoundedSchedule:
    """Run column generation on the whole network, with the first columns also taken from the pricing function."""
    first = initial_columns(demand, network.capacities, lambda prices: best(prices)[0])
    return generate_columns(demand, network.capacities, first, best, is_enough, deadline)


@functools.lru_cache(maxsize=8)
def _sampling_circuit(network: Network) -> Circuit | None:
    """With prices as weights, few edges weigh 0. Then a circuit beats a search on larger networks than usual."""
    affordable = int(_SAMPLING_NANOSECONDS / _FEWEST_STATES)
    return lay_out(network.compiled.tables, Limits(steps=_CIRCUIT_LAYOUT_STEPS, options=affordable, width=affordable))


def sampled_channel_states(network: Network, fading: Fading | None, demand: Floats) -> tuple[ChannelStates, bool]:
    """Return what `channel_states` does, with as large a sample as exact picks can afford."""
    count = _FEWEST_STATES
    if fading is not None and (cost := _sampling_cost(network)):
        count = int(np.clip(_SAMPLING_NANOSECONDS / cost, _FEWEST_STATES, _MOST_STATES))
    return channel_states(network, fading, demand, count)


def _sampling_cost(network: Network) -> float | None:
    """Return the rough nanoseconds of an exact pick in one channel state, or None if that is not quick."""
    if isinstance(network, SinrNetwork):
        return plan_cost(MaxWeight(network)) if rate_model_of(network).is_exact_affordable else None
    circuit = _sampling_circuit(network)
    return circuit and plan_cost(TimedMaxWeight(network, SolverBudget(), circuit))


def channel_states(
    network: Network, fading: Fading | None, demand: Floats, count: int = _FEWEST_STATES
) -> tuple[ChannelStates, bool]:
    """Return the channel states and whether they are a sample. All are listed if they are few, else `count` drawn."""
    if fading is None:
        return steady_channel(network), False
    if isinstance(network, SinrNetwork):
        return faded_states(network, count), True
    fading.check_mixing(network)
    listed = fading.exact_states(network, _EXACT_STATES)
    rows, shares = listed or (fading.sampled_states(network, count), np.full(count, 1 / count))
    if (dead := np.flatnonzero((demand > 0) & (shares @ rows == 0))).size:
        raise InputError(f"Edge {show(network.edges[dead[0]])} has traffic, but the fading (almost) never turns it on.")
    return ChannelStates(np.ascontiguousarray(rows), shares), listed is None
