"""The stability region Λ: how far inside it a vector of arrival rates lies, and the schedule that serves it."""

import dataclasses
import functools
import time
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, flag, frozen, number, show, warn
from mgmw_gym._support.wording import between
from mgmw_gym.fading import Fading
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.theory.stability_region import pricer_of
from mgmw_gym.theory.stability_region.bracket import estimate_load
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO
from mgmw_gym.theory.stability_region.relaxation import mesh_relaxation
from mgmw_gym.theory.stability_region.routed import Commodities, Routes, relaxed_routes, solve_routed_load
from mgmw_gym.theory.stability_region.solver import (
    ROUNDING,
    SECONDS,
    SHORT_SECONDS,
    Solution,
    cached_solution,
    solve_load,
    with_sampling_error,
)
from mgmw_gym.traffic import Traffic

Overload: TypeAlias = Literal["beyond", "perhaps", "not seen"]  # the answers of `overload`

_WIDE = 1.05  # bounds on a load that are further apart than this factor get a warning from `load`
_NARROW = 1.001  # bounds within this factor count as one value
_LIKE_A_PERCENTAGE = 5.0  # a load of this or more was probably meant as a percentage


@dataclass(frozen=True, eq=False)
class TimeSharing:
    """A schedule that serves given arrival rates, `shares @ allocations >= rates`, with bounds on their load.

    Attributes:
        load: The sum of the shares. The true load is no higher.
        lower: No schedule needs less time than this, so the true load is no lower.
        shares: The share of time for each allocation, with shape (allocations,).
        allocations: Packets per slot, with shape (allocations, edges). On lossy links, these are the expected rates.
        prices: The dual solution that proves `lower`, with shape (edges,): `lower` is `prices @ rates`, and
            `prices @ r <= 1` for every allocation r. Under dynamic routing, `lower` is the sum over the flows of rate ×
            the price of the cheapest path.
        states: The number of channel states. Under fading, each allocation is an average over them.
        sampled: Whether those states are a sample. The bounds then allow for its error, and are not proven.
        edge_rates: The packets per slot that each edge must deliver, with shape (edges,). With flows, these are the
            rates that the schedule serves. Under dynamic routing they show one best way to route the flows.
    """

    load: float
    lower: float
    shares: Floats
    allocations: Floats
    prices: Floats
    states: int = 1
    sampled: bool = False
    edge_rates: Floats | None = None

    @property
    def is_bracket(self) -> bool:
        """Whether `lower` and `load` are more than about 0.1% apart, so that the true load is not known closely."""
        return self.load > self.lower * _NARROW

    def least_load(self, load: float) -> float | None:
        """Give the lower end of the bracket, for the same traffic at another size.

        Args:
            load: The upper end at that size.

        Returns:
            The lower end, or None if the load is known closely.
        """
        return float(f"{load * self.lower / self.load:.9g}") if self.is_bracket else None


def load(network: Network | Scenario, rates: PerEdge | None = None, *, multiuser: bool = True) -> float:
    """Compute the load of arrival rates λ: the least share of time in which some schedule serves them.

    That is min Σα subject to Σ α·r ≥ λ, where α is the share of time for the allocation r. Rates with a load below 1
    are inside the stability region Λ.

    The answer is exact up to 64 edges, and at most 0.01% too high above that. Under SINR it is exact up to 20 edges,
    and with power control it is against the region of all powers, within about 0.1% up to 4 edges.
    Where the exact picker is too slow, or the fading is sampled, only bounds are known, and the upper one is returned.
    `time_sharing` gives both. A warning states them if they are more than 5% apart, or rest on a sample.

    A scenario's flows add up on each edge. Under dynamic routing they may be split over any paths. A lossy edge must
    send rate ÷ delivery. Buffers and deadlines are ignored. Fading is averaged over exactly if it is recorded or has
    few joint states, such as 1,024. Otherwise it is averaged over a sample.

    Args:
        network: A network, or a scenario.
        rates: Packets per slot on each edge, as a sequence or by edge name; in a scenario with flows, in each flow.
            A network needs them. For a scenario they default to its own.
        multiuser: Whether the schedule may use multiuser links.

    Returns:
        The load, which is 1 on the boundary of the stability region.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> round(load(load_scenario("five-edge").network, [1, 1, 1, 1, 1]), 9)
        0.8125
    """
    found = time_sharing(network, rates, multiuser=multiuser)
    if found.sampled or found.load > found.lower * _WIDE:
        why = f", as an estimate from a sample of {found.states:,} channel states" if found.sampled else ""
        warn(f"The load is known only to lie {between(found.lower, found.load)}{why}. The upper figure is used.")
    return found.load


def time_sharing(
    network: Network | Scenario, rates: PerEdge | None = None, *, multiuser: bool = True, seconds: float = SECONDS
) -> TimeSharing:
    """Compute bounds on the `load`, with a schedule that achieves the upper one.

    Args:
        network: A network, or a scenario.
        rates: Packets per slot on each edge, or in each flow. By default the scenario's.
        multiuser: Whether the schedule may use multiuser links.
        seconds: The time limit. If it runs out, the bounds are those reached so far.

    Returns:
        The schedule and the bounds: `lower` ≤ the true load ≤ `load`.
    """
    if isinstance(network, Scenario):
        problem, delivery = _problem_of(network, rates), network.compiled.delivery
    elif isinstance(network, Network) and rates is not None:
        problem = _Problem(network, None, *size_and_direction(network, network.compiled.vector("rates", rates)))
        delivery = np.ones(len(network.edges))
    else:
        raise InputError(f"Give a Network and its arrival rates, or a Scenario, not {show(network)} alone.")
    if (size := problem.size) == 0:
        none = 0 * delivery
        return TimeSharing(0.0, 0.0, np.zeros(0), np.zeros((0, len(none))), prices=none, edge_rates=none)
    problem = problem if flag("multiuser", multiuser) else problem._replace(network=problem.network.without_multiuser())
    unit, states, sampled, routed = problem.solve(number("seconds", seconds))
    is_lossy = (delivery < 1).any()
    return TimeSharing(
        load=unit.upper * size,
        lower=unit.lower * size,
        shares=unit.shares * size,
        allocations=frozen(unit.columns * delivery if is_lossy else unit.columns),
        prices=frozen(unit.prices / delivery),
        states=states,
        sampled=sampled,
        edge_rates=frozen((problem.direction if routed is None else routed) * size * delivery),
    )


class _Problem(NamedTuple):
    """What a load depends on. The traffic is `size` × `direction`: the edges' demand, or with `routes` the flows'."""

    network: Network
    fading: Fading | None
    size: float
    direction: Floats
    routes: Routes | None = None

    def solve(self, seconds: float, threshold: float | None = None) -> Solution:
        """Return bounds on the load of the direction, as `solve_load` does, but allowing for any sampling."""
        network, fading, _, direction, routes = self
        if routes is None:
            found = solve_load(network, fading, direction, seconds, threshold)
        else:
            search = functools.partial(solve_routed_load, network, fading, routes, direction, seconds, threshold)
            found = cached_solution((network, fading, routes), direction, seconds, threshold, search)
        if fading is None or not found.sampled:
            return found
        widen = functools.partial(with_sampling_error, network, fading, found, seconds)
        return cached_solution(("widened", network, fading, routes), direction, seconds, threshold, widen)


def _problem_of(scenario: Scenario, rates: PerEdge | None = None) -> _Problem:
    """Return the problem for these rates, or the scenario's own. An edge's demand counts transmissions that fail."""
    network, routing, delivery = scenario.network, scenario.compiled.routing, scenario.compiled.delivery
    rates = scenario.traffic.rates if rates is None else rates
    demand = routing.edge_rates(rates) / delivery
    if routing.graph is None:
        return _Problem(network, scenario.compiled.fading, *size_and_direction(network, demand))
    size, _ = size_and_direction(network, demand)
    direction = _rounded(routing.source_vector(rates) / (size or 1))
    return _Problem(network, scenario.compiled.fading, size, direction, Routes(routing.graph, tuple(delivery.tolist())))


def routing_gain(scenario: Scenario, seconds: float) -> tuple[float, float]:
    """Return bounds on the factor by which free routes carry more of the scenario's flows than their fixed ones."""
    plain = dataclasses.replace(scenario, initial_queues=None, buffer=None, deadline=None)
    fixed, free = (time_sharing(dataclasses.replace(plain, routing=it), seconds=seconds) for it in ("fixed", "dynamic"))
    return max(fixed.lower / free.load, 1.0), fixed.load / free.lower if free.lower else np.inf


def approximate_load(scenario: Scenario, rates: Floats) -> float:
    """Return the `load` where that is quick, and else an estimate that may be low. For searches that need many."""
    network, fading, size, direction, routes = _problem_of(scenario, rates)
    is_large = size > 0 and len(network.edges) > EXACT_UP_TO and fading is None
    if relaxation := mesh_relaxation(network) if is_large else None:
        if routes is None:
            return size * relaxation.solve(direction).length
        deadline = time.monotonic() + SHORT_SECONDS
        return size * relaxed_routes(relaxation, Commodities(routes, direction), deadline).length
    if routes or is_exact_affordable(network) or not size:
        return time_sharing(scenario, rates, seconds=SHORT_SECONDS if routes else SECONDS).load
    return size * estimate_load(network, direction, pricer_of(network).states(fading, direction))


def at_load(scenario: Scenario, target: float) -> Scenario:
    """Scale a scenario's traffic to a given load.

    Where only bounds on the load are known, the upper one is scaled to `target`, so the true load is no higher.
    `time_sharing` gives both.

    Args:
        scenario: A scenario with some traffic.
        target: The load to reach, above 0. A load of 1 or more gives a warning, unless the scenario drops packets.

    Returns:
        A copy of the scenario, with all arrival rates multiplied by one factor.

    Raises:
        InputError: There are no arrivals, or this kind of traffic cannot be scaled so far.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> round(load(at_load(load_scenario("five-edge"), 0.5)), 6)
        0.5
    """
    target = number("load", target, positive=True)
    factor = factor_to_load(target, time_sharing(scenario))
    scaled = dataclasses.replace(scenario, traffic=scaled_traffic(scenario, scenario.traffic, factor, target))
    warn_if_overloaded(scaled, target)
    return scaled


def factor_to_load(target: float, current: TimeSharing) -> float:
    """Return the factor that brings traffic with the load bounds `current` to the load `target`."""
    if current.load == 0:
        raise InputError("Traffic with no arrivals cannot be scaled to a load. Give some edge or flow a rate above 0.")
    return target / current.load


def scaled_traffic(scenario: Scenario, traffic: Traffic, factor: float, target: float) -> Traffic:
    """Return some traffic for the scenario, multiplied by `factor`, which should give the load `target`."""
    try:
        roomy = traffic if _percent_hint(target) else scenario.compiled.routing.with_room_for(traffic, factor)
        return roomy.scaled(factor)
    except InputError as error:
        raise InputError(f"Load {target:g} cannot be reached.{_percent_hint(target)} {error}") from None


def _percent_hint(value: float) -> str:
    """Return a sentence to append to a message if the load looks like a percentage, and otherwise an empty string."""
    if value >= _LIKE_A_PERCENTAGE:
        return f" A load is a share of 1, so for {value:g}% write {value / 100:g}."
    return ""


def warn_if_overloaded(scenario: Scenario, value: float) -> None:
    """Warn if the load `value` is 1 or more. If the scenario drops packets, warn only if it looks like a percentage."""
    hint = _percent_hint(value)
    if value >= 1 - ROUNDING and not scenario.compiled.can_drop:
        warn(f"Load {value:g} is not inside the stability region, which ends at 1: expect queues to grow.{hint}")
    elif hint:
        warn(f"At load {value:g} most packets will be dropped.{hint}")


def overload(scenario: Scenario) -> Overload:
    """Check whether the scenario's traffic lies outside the stability region. This is much quicker than `load`.

    Returns:
        "beyond" if the load is surely above 1, "perhaps" if it seems to be 1 or more or cannot be computed, and
        "not seen" otherwise.
    """
    problem = _problem_of(scenario)
    if (size := problem.size) == 0:
        return "not seen"
    threshold = float(f"{1 / size:.12e}")  # the scenario's load is 1 if its direction has this load
    try:
        unit = problem.solve(SHORT_SECONDS, threshold).schedule
    except InputError:  # fading never turns on an edge with traffic, or its channels change in lockstep
        return "perhaps"
    if unit.lower * size > 1 + ROUNDING:
        return "beyond"
    is_known = unit.upper <= unit.lower * _NARROW
    return "perhaps" if (unit.upper if is_known else unit.lower) * size > 1 - ROUNDING else "not seen"


def load_prices(scenario: Scenario) -> Floats:
    """Return the `prices` of `time_sharing`, from a shorter search. At these, no allocation is worth more than 1."""
    problem = _problem_of(scenario)
    return problem.solve(SHORT_SECONDS).schedule.prices if problem.size else 0 * scenario.network.capacities


def size_and_direction(network: Network, demand: Floats) -> tuple[float, Floats]:
    """Split a demand into its size, the greatest demand / capacity, and its direction, demand / size.

    The direction is rounded, so that all multiples of a demand share one cached solution.
    """
    size = float((demand / network.capacities).max())
    return size, _rounded(demand / (size or 1))


def _rounded(direction: Floats) -> Floats:
    return np.array([float(f"{rate:.12e}") for rate in direction])
