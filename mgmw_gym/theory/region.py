"""The stability region Λ: how far inside it an arrival vector lies, and the schedule that serves it."""

import dataclasses
import functools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.network import Network
from mgmw_gym.network.compiled import PerEdge
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.costs import plan_cost
from mgmw_gym.schedulers.pickers.circuit_layout import Limits, lay_out
from mgmw_gym.schedulers.pickers.packing.integer_program import Patience
from mgmw_gym.support.checks import Floats, InputError, frozen, number, show, warn
from mgmw_gym.theory.columns import Pricing, cover
from mgmw_gym.theory.core import cover_from_core
from mgmw_gym.theory.pricing import TimedMaxWeight, listed_pricing

_EXACT_UP_TO = 64  # edges
_TOLERANCE = 1e-4  # above that
_EXACT_CORE = 128  # edges: a larger network is also solved exactly, if its hard part is this small
_SECONDS, _SHORT_SECONDS = 120.0, 12.0
_EXACT_STATES, _FEWEST_STATES = 1024, 256
_SAMPLING_NANOSECONDS = 2e7  # for one pass over the sampled states
_FADING_TOLERANCE = 1e-3
_SAMPLING_ERROR = 0.04  # well above what a sample of channel states adds to a load


@dataclass(frozen=True, eq=False)
class TimeSharing:
    """A schedule that serves an arrival vector: `shares @ allocations >= rates`.

    Attributes:
        load: The sum of the shares.
        lower: No schedule needs less time than this.
        shares: The share of time for each allocation.
        allocations: One per row. On lossy links, the rates are the expected ones.
        prices: The proof of `lower`: it is `prices @ rates`, while `prices @ r <= 1` for every allocation r.
        states: How many channel states it averages over. Under fading, each allocation is such an average.
        sampled: Whether those states are a sample, which makes the load an estimate.
    """

    load: float
    lower: float
    shares: Floats
    allocations: Floats
    prices: Floats
    states: int = 1
    sampled: bool = False


def load(network: Network | Scenario, rates: PerEdge | None = None, *, multiuser: bool = True) -> float:
    """The least share of time that serves an arrival vector: min Σα subject to Σ α·r ≥ λ. Below 1 it is inside Λ.

    Takes a network and rates, or a scenario. It is exact up to 64 edges, and at most 0.01% too high above that.
    A scenario's flows add up on each edge, and a lossy edge must send rate ÷ delivery. Buffers and deadlines do not
    count. Fading is averaged over exactly if it is recorded or has at most 1,024 joint states,
    and otherwise over a sample, with a warning that says so.

    >>> from mgmw_gym import load_scenario
    >>> round(load(load_scenario("five-edge").network, [1, 1, 1, 1, 1]), 9)
    0.8125
    """
    return time_sharing(network, rates, multiuser=multiuser).load


def time_sharing(
    network: Network | Scenario, rates: PerEdge | None = None, *, multiuser: bool = True, seconds: float = _SECONDS
) -> TimeSharing:
    """The `load`, with a schedule that achieves it. If `seconds` pass first, a warning gives the bounds reached."""
    if isinstance(network, Scenario):
        demand, fading, delivery = _demand(network, rates), network.fading, network.compiled.delivery
        network = network.network
    elif isinstance(network, Network) and rates is not None:
        demand, fading, delivery = network.compiled.vector("rates", rates), None, np.ones(len(network.edges))
    else:
        raise InputError(f"Give a Network and its arrival rates, or a Scenario, not {show(network)} alone.")
    size, direction = _split(network, demand)
    if size == 0:
        return TimeSharing(0.0, 0.0, np.zeros(0), np.zeros((0, len(demand))), demand)
    unit = _solve(network if multiuser else network.without_multiuser(), fading, direction, number("seconds", seconds))
    if unit.sampled:
        warn(f"The load is an estimate: the fading is averaged over a sample of {unit.states:,} channel states.")
    if unit.load > unit.lower * (1 + 1.01 * _FADING_TOLERANCE):
        warn(
            f"After {seconds:g} s the load is known only to lie between {unit.lower * size:.4g} and "
            f"{unit.load * size:.4g}. The upper figure is used."
        )
    if (delivery < 1).any():
        allocations, prices = frozen(unit.allocations * delivery), frozen(unit.prices / delivery)
        unit = dataclasses.replace(unit, allocations=allocations, prices=prices)
    return dataclasses.replace(unit, load=unit.load * size, lower=unit.lower * size, shares=unit.shares * size)


def _demand(scenario: Scenario, rates: PerEdge | None = None) -> Floats:
    """What each edge must send in a slot, failures included."""
    compiled = scenario.compiled
    return compiled.routing.edge_rates(scenario.traffic.rates if rates is None else rates) / compiled.delivery


def at_load(scenario: Scenario, target: float) -> Scenario:
    """The scenario with its traffic scaled to this load."""
    target = number("load", target, positive=True)
    scaled = dataclasses.replace(scenario, traffic=scenario.traffic.scaled(scale_to(target, load(scenario))))
    warn_if_overloaded(scaled, target)
    return scaled


def scale_to(target: float, current: float) -> float:
    if current == 0:
        raise InputError("Traffic with no arrivals cannot be scaled to a load. Give some edge a rate above 0.")
    return target / current


def warn_if_overloaded(scenario: Scenario, value: float) -> None:
    if value >= 1 - 1e-9 and not scenario.compiled.can_drop:
        warn(f"Load {value:g} is not inside the stability region, which ends at 1: expect queues to grow.")


def overload(scenario: Scenario) -> Literal["beyond", "perhaps", "not seen"]:
    """Whether the load is surely above 1, or at least seems to be 1 or more. Much quicker than `load`."""
    size, direction = _split(scenario.network, _demand(scenario))
    if size == 0:
        return "not seen"
    try:
        unit = _solve(scenario.network, scenario.fading, direction, _SHORT_SECONDS, float(f"{1 / size:.12e}"))
    except InputError:  # an edge with traffic that fading never turns on
        return "perhaps"
    if unit.lower * size > 1 + (_SAMPLING_ERROR if unit.sampled else 1e-9):
        return "beyond"
    is_known = unit.load <= unit.lower * (1 + 1.01 * _FADING_TOLERANCE)
    return "perhaps" if (unit.load if is_known else unit.lower) * size > 1 - 1e-9 else "not seen"


def load_prices(scenario: Scenario) -> Floats:
    """`time_sharing`'s, from a shorter search. At these prices no allocation is worth more than 1."""
    size, direction = _split(scenario.network, _demand(scenario))
    return _solve(scenario.network, scenario.fading, direction, _SHORT_SECONDS).prices if size else np.array(direction)


def _split(network: Network, demand: Floats) -> tuple[float, tuple[float, ...]]:
    """A size and a direction. That is rounded, so that all its multiples share one solution."""
    size = float((demand / network.capacities).max())
    return size, tuple(float(f"{rate:.12e}") for rate in demand / (size or 1))


@functools.lru_cache(maxsize=32)
def _answers(
    network: Network, fading: Fading | None, direction: tuple[float, ...]
) -> dict[tuple[float, float | None], TimeSharing]:
    """Those found so far, by `seconds` and `level`."""
    return {}


def _solve(
    network: Network, fading: Fading | None, direction: tuple[float, ...], seconds: float, level: float | None = None
) -> TimeSharing:
    """With a `level`, it stops once the load is known to lie clearly on one side of that."""
    answers = _answers(network, fading, direction)
    if seconds == _SHORT_SECONDS and (_SECONDS, None) in answers:
        return answers[_SECONDS, None]
    if (seconds, level) not in answers:
        answers[seconds, level] = _search(network, fading, np.array(direction), seconds, level)
    return answers[seconds, level]


def _search(
    network: Network, fading: Fading | None, demand: Floats, seconds: float, level: float | None
) -> TimeSharing:
    states, sampled, is_small = 1, False, len(demand) <= _EXACT_UP_TO

    def is_enough(edges: int, lower: float, upper: float) -> bool:
        is_exact = is_small or (edges <= _EXACT_CORE and fading is None and not network.has_regions)
        tolerance = _FADING_TOLERANCE if sampled else 1e-10 if is_exact else _TOLERANCE
        is_decided = level is not None and (upper < level * (1 - 1e-9) or lower > level * (1 + _SAMPLING_ERROR))
        return is_decided or upper <= lower * (1 + tolerance)

    if fading is None and not is_small:
        found = cover_from_core(network, demand, is_enough, seconds)
    else:
        deadline = time.monotonic() + seconds
        best, states, sampled = _pricing(network, fading, demand, deadline)
        first = _cover_each(demand, network.capacities, best)
        found = cover(demand, network.capacities, first, best, functools.partial(is_enough, len(demand)), deadline)
    arrays = (frozen(found.shares), frozen(found.columns), frozen(found.prices))
    return TimeSharing(found.upper, found.lower, *arrays, states, sampled)


def _pricing(network: Network, fading: Fading | None, demand: Floats, deadline: float) -> tuple[Pricing, int, bool]:
    """Also over how many channel states it averages, and whether they are a sample."""
    if fading is None:
        return listed_pricing(network) or TimedMaxWeight(network, Patience(deadline)).best, 1, False
    exact, listed = TimedMaxWeight(network, Patience(deadline)), fading.exact_states(network, _EXACT_STATES)
    # Prices leave few edges without weight, and then a circuit is the quicker picker up to a larger size.
    affordable = int(_SAMPLING_NANOSECONDS / _FEWEST_STATES)
    circuit = lay_out(network.compiled.tables, Limits(3_000_000, affordable, affordable))
    exact.exact_layout = circuit or exact.exact_layout
    states = (
        int(np.clip(_SAMPLING_NANOSECONDS / plan_cost(exact), _FEWEST_STATES, 16_384)) if circuit else _FEWEST_STATES
    )
    states = len(listed[0]) if listed else states
    rows, shares = listed or (fading.sampled_states(network, states), np.full(states, 1 / states))
    if (dead := np.flatnonzero((demand > 0) & (shares @ rows == 0))).size:
        raise InputError(f"Edge {show(network.edges[dead[0]])} has traffic, but the fading (almost) never turns it on.")
    return functools.partial(exact.mean_best, states=np.ascontiguousarray(rows), shares=shares), states, listed is None


def _cover_each(demand: Floats, capacities: Floats, best: Pricing) -> Iterator[Floats]:
    """Columns that between them give something to every edge with demand."""
    waiting = demand > 0
    while waiting.any():
        yield (column := best(waiting / capacities)[0])
        waiting &= column == 0
