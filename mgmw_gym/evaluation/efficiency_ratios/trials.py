"""The runs that a search for the efficiency ratio asks for. Each method of `Candidate` can run on a worker."""

import functools
from dataclasses import dataclass
from typing import Any

from mgmw_gym.evaluation.efficiency_ratios.hard_traffic import Family
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import simulate
from mgmw_gym.simulation.stability import Stability, StabilityTest


@dataclass(frozen=True)
class Candidate:
    """A scheduler whose efficiency ratio is to be measured on a scenario, with the length and the seed of its runs."""

    scenario: Scenario
    scheduler: AnyScheduler
    slots: int
    seed: int

    @functools.cached_property
    def factory(self) -> SchedulerFactory:
        """Makes a fresh copy of the scheduler for each run."""
        return SchedulerFactory(self.scheduler, self.scenario.network)

    def verdict(self, kind: Family, load: float, starts: int, seeks_growth: bool) -> Stability:
        """Return the verdict under one kind of traffic, at a load below 1. See `StabilityTest.verdict`."""
        test = StabilityTest(kind(load), self.factory, self.seed, overloaded="not seen", stops_early=True)
        return test.verdict(test.run(self.slots), starts, seeks_growth).stability

    def shield_share(self, kind: Family, load: float) -> float:
        """Return the share of slots in which a `Shield` acts under one kind of traffic."""
        return simulate(kind(load), self.factory.fresh(), self.slots, self.seed).shield_share or 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "factory"}
