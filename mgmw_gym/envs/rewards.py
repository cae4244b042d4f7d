"""The rewards. The compiled step computes those that are a weighted sum, and Python the others after the step."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, one_of, show
from mgmw_gym.model import Feature, Scenario, check_features
from mgmw_gym.model.slot import Part, Slot
from mgmw_gym.model.tables import copy
from mgmw_gym.schedulers.base import parameter_names

_OPTIONAL_ARGUMENTS = ("served", "dropped", "rates", "powers")  # that a user's reward function may take


class RewardWeights(NamedTuple):
    """The reward that the compiled step computes is the sum of these three, each times its weight."""

    served: float = 0.0  # the packets delivered in the slot
    backlog: float = 0.0  # after service
    previous_backlog: float = 0.0


class _RecordQueues(NamedTuple):
    """A stage that copies the queues after service, before the next slot's arrivals change them."""

    queues: Floats

    def serve(self, slot: Slot, rates: Floats) -> None:
        copy(self.queues[slot.copy], slot.queues)


class Reward(Part):
    """The reward "drops", minus the packets dropped, and the base class of the other rewards here.

    It is also the last part of the slot, so that it can record the queues after service in `queues`.
    """

    names: Sequence[str] = ()  # the optional arguments that it takes

    def __init__(self, scenario: Scenario) -> None:
        self._queue_edges = scenario.compiled.routing.queue_edges

    def stage(self, copies: int) -> _RecordQueues:
        self.queues = np.zeros((copies, len(self._queue_edges)))
        return _RecordQueues(self.queues)

    def __call__(self, step: Mapping[str, Floats], skipped: NDArray[np.bool_]) -> Floats:
        """Return each copy's reward, shape (copies,).

        `step` holds the arrays that are named in `_OPTIONAL_ARGUMENTS`. `skipped` marks the copies that did not step
        on this engine.
        """
        return 0 - step["dropped"].sum(axis=1)


class _WeightedBacklog(Reward):
    """Minus the sum of the queues after service, each multiplied by its edge's cost."""

    def __init__(self, scenario: Scenario, costs: Any) -> None:
        super().__init__(scenario)
        check_features(scenario, "A cost for each edge", [Feature.FIXED_ROUTES], "Give reward as a function.")
        self._costs = scenario.network.compiled.vector("reward, as a cost for each edge,", costs)[self._queue_edges]

    def __call__(self, step: Mapping[str, Floats], skipped: NDArray[np.bool_]) -> Floats:
        return 0 - (self.queues * self._costs).sum(axis=1)


class _UserReward(Reward):
    """The value of a user's function, which is called once for each copy that stepped."""

    def __init__(self, scenario: Scenario, function: Callable[..., Any]) -> None:
        super().__init__(scenario)
        self._function = function
        self.names = [name for name in parameter_names(function)[1:] if name in _OPTIONAL_ARGUMENTS]
        try:
            if parameter_names(function):
                inspect.signature(function).bind(None, **dict.fromkeys(self.names))
        except TypeError as error:
            raise InputError(
                f"A reward function takes the queues, and may take {', '.join(_OPTIONAL_ARGUMENTS)}: {error}."
            ) from None

    def __call__(self, step: Mapping[str, Floats], skipped: NDArray[np.bool_]) -> Floats:
        rewards = np.zeros(len(skipped))
        for row in np.flatnonzero(~skipped):
            answer = self._function(self.queues[row].copy(), **{name: step[name][row].copy() for name in self.names})
            if not isinstance(answer, int | float | np.integer | np.floating) or not math.isfinite(answer):
                raise InputError(f"The reward function must return one finite number, not {show(answer)}.")
            rewards[row] = answer
        return rewards


def reward_of(scenario: Scenario, setting: Any) -> tuple[RewardWeights, Reward | None]:
    """Return the weights for the setting `reward`, and the `Reward` that takes their place if they cannot give it."""
    if not isinstance(setting, str):
        return RewardWeights(), (_UserReward if callable(setting) else _WeightedBacklog)(scenario, setting)
    sums = {
        "served": RewardWeights(served=1 / float(np.delete(scenario.compiled.mean_rates, scenario.unused).max())),
        "backlog": RewardWeights(backlog=-1.0),
        "change": RewardWeights(backlog=-1.0, previous_backlog=1.0),
    }
    if one_of("reward", setting, (*sums, "drops")) in sums:
        return sums[setting], None
    if not scenario.compiled.can_drop:
        raise InputError('reward="drops" needs a scenario that can drop packets. Give it a buffer or a deadline.')
    return RewardWeights(), Reward(scenario)
