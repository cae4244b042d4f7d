"""Choosing the method that computes a load, and caching its answers.

| network | method |
|---|---|
| small, without fading | column generation |
| large, without fading | `solve_large_network`, which uses `fit_schedule` if the traffic is nearly balanced |
| with fading | column generation, with each column averaged over the channel states |
| large, with fading, and too hard for the exact picker | `bracket_load` |
| under SINR | column generation if it is small, and otherwise `bracket_load` |

`routed` builds on these for dynamic routing. `with_sampling_error` widens a load that rests on a sample of states.
"""

import collections
import functools
import math
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.fading import Fading
from mgmw_gym.model import Feature, Network
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.bracket import bracket_load
from mgmw_gym.theory.stability_region.column_generation import (
    BoundedSchedule,
    MasterProblem,
    generate_columns,
    initial_columns,
)
from mgmw_gym.theory.stability_region.large_networks import solve_large_network
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO

SECONDS = 120.0  # the default time limit
SHORT_SECONDS = 12.0  # the time limit where a rough answer is enough
_CLEARLY_ABOVE = 1.1  # a lower bound that exceeds a threshold by this factor ends the search
ROUNDING = 1e-9  # a load within this share of a threshold counts as equal to it

# The relative gap between the two bounds at which the search stops
_FADING_TOLERANCE = 3e-3  # if the channel states are sampled, which adds a greater error
_EXACT_TOLERANCE = 1e-10  # if the load is solved exactly
_TOLERANCE = 1e-4  # otherwise

_EXACT_CORE = 128  # a large network with fixed rates and no fading is solved exactly if its core has no more edges
_SAME_DIRECTION = 1e-11  # scaling a direction and rounding it again moves an entry by less than this share
_CACHED_ANSWERS = 32  # for each network


class Solution(NamedTuple):
    """The load of one direction of traffic."""

    schedule: BoundedSchedule
    states: int  # the number of channel states over which it averages
    sampled: bool  # whether those are a sample
    routed_demand: Floats | None = None  # under dynamic routing: the packets per slot that each edge must send


class _Answer(NamedTuple):
    """A cached solution, with the arguments of `solve_load` that gave it."""

    direction: Floats
    seconds: float | None  # None if it was not searched for, and serves any request
    threshold: float | None
    solution: Solution


@functools.lru_cache(maxsize=16)
def _answers(key: Hashable) -> collections.deque[_Answer]:
    """Return the cache of the latest answers for one network with its fading, and any routes."""
    return collections.deque(maxlen=_CACHED_ANSWERS)


def solve_load(
    network: Network, fading: Fading | None, direction: Floats, seconds: float, threshold: float | None = None
) -> Solution:
    """Return bounds on the load of `direction`, a demand with shape (edges,), from the cache if possible.

    With a `threshold`, the search stops as soon as the load is clearly below or above that. A request with the time
    limit `SHORT_SECONDS` also accepts the cached answer of a full search.
    """
    search = functools.partial(_search, network, fading, direction, seconds, threshold)
    return cached_solution((network, fading), direction, seconds, threshold, search)


def cached_solution(
    key: Hashable, direction: Floats, seconds: float, threshold: float | None, search: Callable[[], Solution]
) -> Solution:
    """Return an earlier answer that serves this request, or else that of `search`. See `solve_load`."""
    answers = _answers(key)
    matches = [it for it in list(answers) if (abs(it.direction - direction) <= _SAME_DIRECTION * direction).all()]
    acceptable = [(SECONDS, None), (seconds, threshold)] if seconds == SHORT_SECONDS else [(seconds, threshold)]
    for wanted in [(None, None), *acceptable]:
        if found := next((it for it in matches if (it.seconds, it.threshold) == wanted), None):
            return found.solution
    solution = search()
    answers.append(_Answer(direction, seconds, threshold, solution))
    return solution


def remember(network: Network, fading: Fading | None, direction: Floats, solution: Solution) -> None:
    """Make `solve_load` answer with this solution, which was found in another way."""
    _answers((network, fading)).append(_Answer(direction, None, None, solution))


def stopping_rule(
    network: Network, fading: Fading | None, sampled: bool, threshold: float | None
) -> Callable[[int, float, float], bool]:
    """Return a function that says whether to stop, given the number of edges being solved and the two bounds."""

    def is_enough(edges: int, lower: float, upper: float) -> bool:
        is_small = len(network.edges) <= EXACT_UP_TO
        is_exact = is_small or (edges <= _EXACT_CORE and fading is None and not network.has_regions)
        tolerance = _FADING_TOLERANCE if sampled else _EXACT_TOLERANCE if is_exact else _TOLERANCE
        if threshold is not None and (upper < threshold * (1 - ROUNDING) or lower > threshold * _CLEARLY_ABOVE):
            return True
        return upper <= lower * (1 + tolerance)

    return is_enough


def _search(
    network: Network, fading: Fading | None, demand: Floats, seconds: float, threshold: float | None
) -> Solution:
    """Choose the method that suits the network, and run it."""
    if fading is None and len(demand) > EXACT_UP_TO and Feature.CONFLICTS in network.features:
        found = solve_large_network(network, demand, stopping_rule(network, None, False, threshold), seconds)
        return Solution(found, states=1, sampled=False)
    deadline = time.monotonic() + seconds
    best, states = pricer_of(network).exact(fading, demand, deadline)
    is_enough = functools.partial(stopping_rule(network, fading, states.sampled, threshold), len(demand))
    if best is None:
        found = bracket_load(network, demand, states, is_enough, deadline)
    else:
        first = initial_columns(demand, network.capacities, lambda prices: best(prices)[0])
        found = generate_columns(MasterProblem(demand, network.capacities), first, best, is_enough, deadline)
    return Solution(found, len(states.shares), states.sampled)


# Turning the load on a sample of channel states into a bracket around the true load.
#
# At any prices, the true load is at least prices · demand ÷ the mean value of the best allocation, with equality at the
# best prices. A sample of n states has each edge's own mean capacity right, so it errs in that value only by how often
# edges are good together. For two edges that conflict, that error has a standard deviation of up to 1 ÷ 2√n of the
# value. We take that for all networks, and tests against the listed states bear it out.
#
# - The upper end: the sample's load is at least its bound at the best prices, which it had no part in choosing. So
#   three such deviations are added. On a small network, fresh samples may show that the deviation is far smaller.
# - The lower end: the sample's own prices favour wherever it happens to be crowded, without limit if states are rare.
#   So they are valued again on fresh samples, and four deviations of that mean are taken off. A state rarer than 1 ÷ n
#   would meet others too often in any sample. So the fresh ones round each capacity down, and what that takes from an
#   edge is valued as if the edge were always served.
#
# The bracket is therefore statistical, and no proof (compare Mak, Morton and Wood, 1999).

_FRESH_SAMPLES = 16
_FEWEST_FRESH_SAMPLES = 2  # where the exact picker is too slow, and each needs a costly proof
_FEW_EDGES = 20  # up to this size the deviation is measured,
_CAUTION = 1.3  # and multiplied by this, as it comes from few samples
_EFFORT, _PROOF_STEPS = 30, 5e8  # of local search there, and for such a proof


def with_sampling_error(network: Network, fading: Fading, found: Solution, seconds: float) -> Solution:
    """Return the solution with bounds that allow for its sample. `seconds` limits the exact picker's searches."""
    schedule, deadline, edges = found.schedule, time.monotonic() + seconds, len(network.edges)
    prices, values, whole_values = schedule.prices, list[float](), list[float]()
    for fresh in range(1, 1 + _FRESH_SAMPLES):
        best, states = pricer_of(network).exact(fading, prices, deadline, fresh)
        if best is None:
            values.append(pricer_of(network).searched(states, _EFFORT).proven(prices, _PROOF_STEPS)[1])
            if fresh == _FEWEST_FRESH_SAMPLES:
                break
            continue
        values.append(best(prices)[1])
        if edges <= _FEW_EDGES:
            means = states.shares @ states.capacities
            whole_values.append(best(1 / np.where(means > 0, means, np.inf))[1])
    deviation = 1 / (2 * math.sqrt(found.states))
    if whole_values:
        # The true bottleneck may be other than the sample's. At even prices its error is diluted by the other edges.
        seen = max(_spread(values), _spread(whole_values) * math.sqrt(edges))
        deviation = min(deviation, _CAUTION * seen + 1 / found.states)
    value = float(np.mean(values)) * (1 + 4 * deviation / math.sqrt(len(values)))
    rounded_off, bias = pricer_of(network).left_out_by(fading, states, prices)
    value = max(value + rounded_off, 1.0) * bias
    factor = (1 + 3 * deviation) * bias
    lowered = schedule._replace(lower=schedule.lower / value, prices=prices / value)
    return found._replace(schedule=lowered._replace(upper=schedule.upper * factor, shares=schedule.shares * factor))


def _spread(values: list[float]) -> float:
    return float(np.std(values, ddof=1) / (np.mean(values) or 1))
