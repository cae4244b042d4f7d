"""Kinds of traffic that may make a scheduler unstable. Each kind is a function from a load to a scenario.

A *direction* is a vector of arrival rates of which only the proportions matter: it is scaled to the load in question.
A `Candidate` is the scheduler on which the kinds are tried.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym import theory
from mgmw_gym._support.checks import Floats
from mgmw_gym.evaluation.running.sweeps import Job, Procedure
from mgmw_gym.model import Network, Scenario
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.batched import batch_key
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import simulate
from mgmw_gym.simulation.stability import Stability, StabilityTest
from mgmw_gym.theory.pooling.adversary import adversary_from_witness
from mgmw_gym.theory.pooling.local_pooling import theorems_apply
from mgmw_gym.theory.stability_region.balanced import fair_rates
from mgmw_gym.theory.stability_region.load import time_sharing
from mgmw_gym.theory.stability_region.pricing import EXACT_UP_TO
from mgmw_gym.theory.stability_region.solver import SECONDS, SHORT_SECONDS
from mgmw_gym.traffic import Bernoulli

Bounds: TypeAlias = Mapping[Network, theory.LocalPooling]

_MIN_EXTRA_ARRIVALS = 64  # how often an adversary's extra packets must arrive in a run for growth to show


def _has_witnesses(scenario: Scenario) -> bool:
    """Whether the traffic that the theorems make hard is worth trying. Staleness changes no traffic's load."""
    return theorems_apply(dataclasses.replace(scenario, staleness=None) if scenario.staleness else scenario)


def find_bounds(scenarios: Sequence[Scenario]) -> Procedure[Bounds]:
    """Return `local_pooling` for each network to which the theorems apply, with and without its multiuser links."""
    networks = [scenario.network for scenario in scenarios if _has_witnesses(scenario)]
    networks = list(dict.fromkeys([*networks, *(network.without_multiuser() for network in networks)]))
    jobs = [Job(functools.partial(_bounds, it), is_long=len(it.edges) > EXACT_UP_TO) for it in networks]
    return dict(zip(networks, (yield jobs), strict=True))


@functools.lru_cache(maxsize=4)
def _bounds(network: Network) -> theory.LocalPooling:
    """Return the `local_pooling` bounds on MGMW's efficiency ratio for this network.

    The search is limited by samples rather than by time wherever possible, so that a measurement can be repeated. With
    rate regions it uses all the samples that `local_pooling` would, as more samples keep finding slightly lower
    witnesses.
    """
    return theory.local_pooling(network, 100, samples=10_000 if network.has_regions else 2_000)


@dataclasses.dataclass(frozen=True)
class Adversary:
    """The adversarial traffic of the paper's Theorem 2. Called with a load, it returns a scenario at that load.

    It finds the ε that gives the load. For a load below the witness's value, it scales the traffic down instead.
    """

    network: Network
    witness: theory.Witness
    staleness: int | None = None

    def __call__(self, load: float) -> Scenario:
        nu, tying = self._nu_and_tying()
        epsilon = 1.0
        while epsilon > 0 and (found := time_sharing(self.network, nu + epsilon * tying)).lower > load + 1e-7:
            slope = float(found.prices @ tying)  # Newton's method, from above
            epsilon = max(0.0, epsilon - (found.lower - load) / slope) if slope else 0.0
        scenario = adversary_from_witness(self.network, self.witness, epsilon if epsilon > 1e-6 else 0.0)
        return theory.at_load(dataclasses.replace(scenario, staleness=self.staleness), load)

    def least_share(self, load: float) -> float:
        """Return the share of `load` that the true load is sure to reach: 1, unless it is known only as a bracket."""
        return _least_share(time_sharing(self(load)))

    def visible_load(self, slots: int) -> float:
        """Return a load at which a run of `slots` slots is long enough to show this traffic's growth.

        Just above the witness's value, the extra packets arrive too seldom for that.
        """
        nu, tying = self._nu_and_tying()
        return time_sharing(self.network, nu + _MIN_EXTRA_ARRIVALS / slots * tying).load

    def _nu_and_tying(self) -> tuple[Floats, Floats]:
        vector = self.network.compiled.vector
        return vector("ν", self.witness.nu), vector("tying", self.witness.tying)


@dataclasses.dataclass(frozen=True, eq=False)
class Direction:
    """Independent Bernoulli arrivals in one direction. Called with a load, it returns a scenario at that load.

    Where the load is known only as a bracket, that is its upper end.
    """

    scenario: Scenario
    rates: Floats  # at load 1
    share: float  # the lower end of the bracket ÷ the upper end; 1 if the load is known

    def __call__(self, load: float) -> Scenario:
        return with_rates(self.scenario, self.rates * load)

    def least_share(self, load: float) -> float:
        """Return the share of `load` that the true load is sure to reach."""
        return self.share


Family: TypeAlias = Adversary | Direction


def scaled_direction(scenario: Scenario, rates: Floats) -> Direction:
    """Solve for the load of these rates, and return them as a `Direction`."""
    # A mix of a few allocations can keep the solver busy for minutes over the last percent of its load.
    is_quick = scenario.fading is None and is_exact_affordable(scenario.network)
    found = time_sharing(scenario, rates, seconds=SHORT_SECONDS if is_quick else SECONDS)
    return Direction(scenario, rates / found.load, _least_share(found))


def with_rates(scenario: Scenario, rates: Floats) -> Scenario:
    """Return the scenario with Bernoulli arrivals at these rates, from empty queues."""
    # With fading, a rate can exceed the edge's usual capacity. A batch must be at least as large as the rate.
    traffic = Bernoulli(rates, batch=np.maximum(scenario.compiled.routing.batches, rates))
    return dataclasses.replace(scenario, traffic=traffic, initial_queues=None)


def adversaries(scenario: Scenario, bounds: Bounds) -> dict[str, Adversary]:
    """Return the adversaries of MGMW and GMM by name, where they exist."""
    if not _has_witnesses(scenario):
        return {}
    network = scenario.network
    owners = ({"MGMW": network} if network.multiuser else {}) | {"GMM": network.without_multiuser()}
    witnesses = {name: bounds[own].upper_witness for name, own in owners.items() if bounds[own].upper < 1}
    return {f"adversary of {name}": Adversary(network, it, scenario.staleness) for name, it in witnesses.items()}


def known_directions(scenario: Scenario, bounds: Bounds) -> dict[str, Callable[[], Direction]]:
    """Return the directions that do not depend on the scheduler, by name. Each is a function that solves for it."""
    network, found = scenario.network, dict[str, Floats]()
    pooling = bounds[network] if _has_witnesses(scenario) else None
    for witness in (pooling.upper_witness, pooling.lower_witness) if pooling else ():
        nu = network.compiled.vector("ν", witness.nu)
        if witness.value < 1 and not any(np.allclose(nu, other) for other in found.values()):
            found[f"direction of the {witness.kind} witness"] = nu
    if pooling and pooling.drift_rates:
        found["direction of the drift bound"] = network.compiled.vector("rates", pooling.drift_rates)
    found["default direction"] = scenario.compiled.routing.batches
    solving = {name: functools.partial(scaled_direction, scenario, rates) for name, rates in found.items()}
    return {**solving, "balanced direction": lambda: scaled_direction(scenario, fair_rates(scenario)[0])}


def _least_share(found: theory.TimeSharing) -> float:
    return found.lower / found.load if found.is_bracket else 1.0


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A scheduler whose efficiency ratio is to be measured on a scenario. Each method can run on a worker."""

    scenario: Scenario
    scheduler: AnyScheduler
    slots: int  # the length of each run
    seed: int

    @functools.cached_property
    def factory(self) -> SchedulerFactory:
        """Makes a fresh copy of the scheduler for each run."""
        return SchedulerFactory(self.scheduler, self.scenario.network)

    def job(self, function: Callable[..., Any], *arguments: Any) -> Job:
        """Return the job of calling a function that makes runs of this scheduler, and of no other."""
        return Job(functools.partial(function, *arguments), batch=batch_key(self.scheduler, self.scenario))

    def verdict(self, kind: Family, load: float, starts: int, seeks_growth: bool) -> Stability:
        """Return the verdict under one kind of traffic, at a load below 1. See `StabilityTest.verdict`."""
        test = StabilityTest(kind(load), self.factory, self.seed, overloaded="not seen", stops_early=True)
        return test.verdict(test.run(self.slots), starts, seeks_growth).stability

    def shield_share(self, kind: Family, load: float) -> float:
        """Return the share of slots in which a `Shield` acts under one kind of traffic."""
        return simulate(kind(load), self.factory.fresh(), self.slots, self.seed).shield_share or 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "factory"}
