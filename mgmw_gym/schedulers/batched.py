"""What a scheduler offers if it can decide for many runs in one call. `simulation.lockstep` makes those calls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym.model.scenario import Copies, Scenario
from mgmw_gym.model.tables import Workspace


class Policy(NamedTuple):
    """How a `BatchedScheduler` decides in one run."""

    update: Call  # brings the observation up to date
    observe: Callable[[], Any]
    predict: Callable[[list[Any]], Any]  # from several runs' observations to their checked actions
    action: Floats  # where this run's action goes
    decide: Call  # from there to `work.rates`


class BatchedScheduler(ABC):
    """A scheduler that may be able to decide for many runs in one call."""

    @abstractmethod
    def for_scenario(self, scenario: Scenario) -> Self:
        """Return the scheduler to run on a scenario: itself, or a copy that observes that scenario's network."""

    @abstractmethod
    def batch_key(self, scenario: Scenario) -> Hashable | None:
        """Return what it has in common with the copies of it that can share its calls here; None if none can."""

    @abstractmethod
    def policy_in(self, copies: Copies, work: Workspace) -> Policy:
        """Return its policy for a single run, on a scenario for which it has a `batch_key`."""


def batch_key(scheduler: object, scenario: Scenario) -> Hashable | None:
    """Return the `batch_key` of any scheduler. Runs may go side by side if theirs are equal, and not None."""
    return scheduler.batch_key(scenario) if isinstance(scheduler, BatchedScheduler) else None
