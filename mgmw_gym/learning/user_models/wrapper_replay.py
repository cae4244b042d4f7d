"""Runs a model's own wrappers around an environment whose state is set from outside.

A scheduler is handed the queues, while wrappers expect to get them by stepping an environment. So each step is made in
two parts:

1. As soon as the model has chosen an action, it is passed through the wrappers' `action` methods, and gives the rates.
2. When the next queues are known, the wrappers are really stepped with the same action. The environment under them
shows those queues, and the wrappers turn them into the model's next observation.

If the second part delivers a different action to the environment than the first, the model is refused.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.wrappers import copy_without_passive_wrappers, names, split_wrappers
from mgmw_gym.model import Scenario


class InjectedStateBatch(Batch):
    """A batch of one environment whose state is overwritten with `next_state` after every reset and step."""

    next_state: Mapping[str, Floats]  # the queues and other observed values to show, by name
    applied_action: Floats | None = None  # the action from the first part of a step, until the second confirms it
    applies_actions = False  # if true, `step` makes the first part of a step, and otherwise the second
    refusal: str  # the message for wrappers that do not deliver that action exactly once

    def reset(self, index: int, generator: np.random.Generator, rule: Any) -> None:
        super().reset(index, generator, rule)
        self.engine.set_state(self.next_state)

    def apply_action(self, action: Any) -> Floats:
        """Make the first part of a step: remember the action, and return its rates as a scheduler would."""
        _, action_space = self.spaces
        shape = action_space.shape or ()
        super().step(action, shape, self.io.actions.reshape(shape))
        self.engine.set_state(self.next_state)
        self.applied_action = self.io.actions.copy()
        return self.engine.answer()

    def step(self, actions: Any, shape: tuple[int, ...], target: Floats) -> None:
        """Make the second part of a step: check that the action is the remembered one, and show `next_state`."""
        if self.applies_actions:
            self.apply_action(actions)
            return
        if self.applied_action is None or not np.array_equal(np.ravel(actions), self.applied_action[0]):
            raise InputError(self.refusal)
        self.applied_action = None
        self.engine.set_state(self.next_state)

    def check_confirmed(self) -> None:
        """Raise if the wrappers have been stepped, and the second part of the step is still missing."""
        if self.applied_action is not None:
            raise InputError(self.refusal)


def _without_staleness(scenario: Scenario) -> Scenario:
    """The state that a scheduler is handed is already as old as its run makes it."""
    return dataclasses.replace(scenario, staleness=None) if scenario.staleness else scenario


def injected_copy(wrapped: Any, batch: Batch) -> Any:
    """Return a copy of an environment and its wrappers, which runs on an `InjectedStateBatch` like `batch`."""
    injected = InjectedStateBatch(1, 1, _without_staleness(batch.scenario), **batch.settings)
    try:
        return copy_without_passive_wrappers(wrapped, injected)
    except Exception as error:  # whatever the wrappers' own pickling raises
        raise InputError(f"The model's wrappers cannot be copied ({error}), so it cannot run as trained.") from None


class WrapperStack(NamedTuple):
    """A model's environment and wrappers, from which a `WrapperReplay` is made for each run."""

    batch: Batch
    env: Any  # a Gymnasium environment with its wrappers; None if there are none
    layers: list[tuple[type, dict[str, Any]]]  # the class and variables of each `VecEnvWrapper`, outermost first

    def copy(self) -> "WrapperStack":
        """Return a copy on an `InjectedStateBatch`, independent of the user's environment and without its files."""
        unneeded = ("venv", "class_attributes")
        layers = [
            (kind, {name: value for name, value in variables.items() if name not in unneeded})
            for kind, variables in self.layers
        ]
        return WrapperStack(*injected_copy((self.batch, self.env, layers), self.batch))

    @property
    def is_memoryless(self) -> bool:
        """Whether the environment has no wrappers but Stable-Baselines3's `VecNormalize`."""
        return self.env is None and all(kind.__module__.endswith("vec_env.vec_normalize") for kind, _ in self.layers)

    def frozen_layers(self, innermost: Any = None) -> list[Any]:
        """Return the `VecEnvWrapper`s around this environment, from the inside out. They share the stack's state."""
        built = [innermost]
        for kind, variables in reversed(self.layers):
            built.append(layer := object.__new__(kind))
            # A VecNormalize is meant to be evaluated with fixed statistics.
            frozen = {"training": False} if "obs_rms" in variables else {}
            vars(layer).update(variables, venv=built[-2], class_attributes={}, **frozen)
        return built[1:]

    def new_replay(self, seed: int) -> "WrapperReplay":
        return WrapperReplay(self, seed)


class WrapperReplay:
    """A copy of a model's wrappers for one run. In each slot, call `observe` and then `act`."""

    def __init__(self, stack: WrapperStack, seed: int | None) -> None:
        self._batch: Any
        env = stack.env or LinkSchedulingEnv(stack.batch.scenario, **stack.batch.settings)
        self._batch, env, layers = stack = stack._replace(env=env).copy()
        env.unwrapped.render_mode = None
        self._wrappers, self._action, self._action_shape = split_wrappers(env)[0], None, env.action_space.shape
        self._copies = next((variables["num_envs"] for _, variables in layers), 1)  # as the outermost wrapper has
        self._outermost: Any = [repeated := _RepeatedEnv(env, self._copies, seed), *stack.frozen_layers(repeated)][-1]
        named = names(self._wrappers) or ", ".join(kind.__name__ for kind, _ in layers) or type(env).__name__
        self._batch.refusal = (
            f"The model cannot run as a scheduler: its environment ({named}) repeats actions, changes them at random, "
            "or changes them outside a gymnasium.ActionWrapper. Evaluate it in that environment instead."
        )

    @property
    def episode_starts(self) -> np.ndarray:
        """The `episode_start` argument for the model's `predict`: true until the first action."""
        return np.array([self._action is None])

    def observe(self, shown: Mapping[str, Floats]) -> Any:
        """Return the observation that the model's wrappers make of this state."""
        self._batch.next_state = shown
        if self._action is None:
            observations = self._outermost.reset()
        else:
            observations = self._outermost.step(np.array([self._action] * self._copies))[0]
        self._batch.check_confirmed()
        if isinstance(observations, dict):
            return {key: rows[0] for key, rows in observations.items()}
        return observations[0]

    def masks(self) -> Any:
        """Return the action mask that the wrappers give for the current state."""
        return self._outermost.env_method("action_masks")[0]

    def act(self, action: Any) -> Floats:
        """Pass the model's action through the wrappers, and return the rate of each edge."""
        if np.shape(action) != (shape := self._action_shape):
            raise InputError(f"The model's action must have the shape {shape}, not {np.shape(action)}: {show(action)}.")
        if np.asarray(action).dtype.kind not in "biuf" or not np.isfinite(action).all():
            raise InputError(f"The model's action is not finite: {show(action)}.")
        self._action = action
        for wrapper in self._wrappers:
            action = wrapper.action(action) if isinstance(wrapper, gym.ActionWrapper) else action
        try:
            return self._batch.apply_action(action)
        except InputError:
            if np.shape(action) == self._batch.spaces[1].shape:  # the fault is in its values
                raise
            raise InputError(self._batch.refusal) from None


class _RepeatedEnv:
    """The part of the `VecEnv` interface that wrappers need, for a single environment whose episode never ends.

    Each result is repeated `count` times, as the wrappers were made for that many copies.
    """

    def __init__(self, env: Any, count: int, seed: int | None) -> None:
        self._env, self.num_envs, self._seed, self._action = env, count, seed, None
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self) -> Any:
        return self._repeated(self._env.reset(seed=self._seed)[0])

    def step(self, actions: Any) -> tuple[Any, ...]:
        self.step_async(actions)
        return self.step_wait()

    def step_async(self, actions: Any) -> None:
        self._action = actions[0]

    def step_wait(self) -> tuple[Any, ...]:
        observation, reward, _, _, info = self._env.step(self._action)
        count = self.num_envs
        return self._repeated(observation), np.full(count, reward, np.float32), np.zeros(count, bool), [info] * count

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self._env.get_wrapper_attr(name)] * self.num_envs

    def env_method(self, name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [self._env.get_wrapper_attr(name)(*args, **kwargs)] * self.num_envs

    def _repeated(self, observation: Any) -> Any:
        if isinstance(observation, dict):
            return {key: np.array([part] * self.num_envs) for key, part in observation.items()}
        return np.array([observation] * self.num_envs, self.observation_space.dtype)
