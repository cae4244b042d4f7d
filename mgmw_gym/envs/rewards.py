"""The rewards that are worked out after a step. The step's own kernel has the two that follow from the backlog."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network.tables import copy
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import parameter_names
from mgmw_gym.slot.parts import Part
from mgmw_gym.slot.rule import Slot
from mgmw_gym.support.checks import Floats, InputError, one_of, show

_OFFERED = ("served", "dropped", "rates")


class _Keep(NamedTuple):
    queues: Floats

    def serve(self, slot: Slot, rates: Floats) -> None:
        copy(self.queues[slot.copy], slot.queues)


class Reward(Part):
    """Minus the packets dropped. It is also a part, the slot's last, which keeps the queues as service left them."""

    def __init__(self, scenario: Scenario) -> None:
        self._queue_edges = scenario.compiled.routing.queue_edges

    def stage(self, copies: int) -> _Keep:
        self.queues = np.zeros((copies, len(self._queue_edges)))
        return _Keep(self.queues)

    def __call__(self, step: Mapping[str, Floats], resting: NDArray[np.bool_]) -> Floats:
        """For each copy. `step` has the `_OFFERED` arrays."""
        return 0 - step["dropped"].sum(axis=1)


class _Costs(Reward):
    def __init__(self, scenario: Scenario, costs: Any) -> None:
        super().__init__(scenario)
        self._costs = scenario.network.compiled.vector("reward, as a cost for each edge,", costs)[self._queue_edges]

    def __call__(self, step: Mapping[str, Floats], resting: NDArray[np.bool_]) -> Floats:
        return 0 - (self.queues * self._costs).sum(axis=1)


class _Function(Reward):
    def __init__(self, scenario: Scenario, function: Callable[..., Any]) -> None:
        super().__init__(scenario)
        self._function, self._names = function, [name for name in parameter_names(function)[1:] if name in _OFFERED]
        try:
            if parameter_names(function):
                inspect.signature(function).bind(None, **dict.fromkeys(self._names))
        except TypeError as error:
            raise InputError(
                f"A reward function takes the queues, and may take {', '.join(_OFFERED)}: {error}."
            ) from None

    def __call__(self, step: Mapping[str, Floats], resting: NDArray[np.bool_]) -> Floats:
        rewards = np.zeros(len(resting))
        for row in np.flatnonzero(~resting):
            answer = self._function(self.queues[row].copy(), **{name: step[name][row].copy() for name in self._names})
            if not isinstance(answer, int | float | np.integer | np.floating) or not math.isfinite(answer):
                raise InputError(f"The reward function must return one finite number, not {show(answer)}.")
            rewards[row] = answer
        return rewards


def reward_of(scenario: Scenario, setting: Any) -> Reward | None:
    """None for "backlog" and "change"."""
    if not isinstance(setting, str):
        return _Function(scenario, setting) if callable(setting) else _Costs(scenario, setting)
    if one_of("reward", setting, ("backlog", "change", "drops")) != "drops":
        return None
    if not scenario.compiled.can_drop:
        raise InputError('reward="drops" needs a scenario that can drop packets. Give it a buffer or a deadline.')
    return Reward(scenario)
