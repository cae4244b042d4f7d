"""The native vector environment, in the form that Stable-Baselines3 expects."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mgmw_gym.envs import LinkSchedulingVectorEnv
from mgmw_gym.envs.batch import BatchedEnv
from mgmw_gym.io.loading import Source


class SB3VecEnv(BatchedEnv, VecEnv):
    """Many copies of a scenario, as a `VecEnv` for any Stable-Baselines3 algorithm, MaskablePPO included.

    A copy's info dict is empty until its episode ends, because building a dict of arrays for each copy would cost more
    than the step itself. It then holds the episode's statistics, as `Monitor` would give them. The exact queues are in
    `get_attr("queues")`.

    Args:
        scenario: A scenario, or anything else that `load_scenario` accepts.
        num_envs: The number of copies.
        **settings: Settings of `LinkSchedulingVectorEnv`, such as `action`, `reward`, `group` and `max_episode_steps`.
            `version=1` gives the defaults of the ids of version 1.
    """

    def __init__(self, scenario: Source, num_envs: int = 128, **settings: Any) -> None:
        self._env = LinkSchedulingVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.SAME_STEP, **settings)
        self.compiled = self._env.compiled
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        self._actions: Any = None
        self._start_time = time.time()
        self.num_envs = num_envs
        super().__init__(num_envs, self._env.single_observation_space, self._env.single_action_space)

    def reset(self) -> np.ndarray:
        """Start a new episode in every copy, with any seeds and options that were set since the last reset.

        Returns:
            The observations, with a row for each copy.
        """
        observations, _ = self._env.reset(seed=self._seeds)
        for index, options in enumerate(self._options):
            if options:
                mask = np.arange(self.num_envs) == index
                observations, _ = self._env.reset(seed=self._seeds, options=options | {"reset_mask": mask})
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def seed_each(self, seeds: Sequence[int]) -> None:
        """Set the seeds for the next reset. Unlike with `seed`, they need not be consecutive or different.

        Args:
            seeds: One seed for each copy.
        """
        self._seeds = list(seeds)

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions that the next `step_wait` takes.

        Args:
            actions: One action for each copy.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Run one slot in every copy. A copy whose episode ends is reset at once.

        Returns:
            The observations (a row for each copy), the rewards and the flags for the end of an episode (both of shape
            (num_envs,)), and a list of info dicts.
        """
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for index in np.flatnonzero(truncated) if "final_obs" in info else ():
            seconds = time.time() - self._start_time
            episode = {"r": float(self._returns[index]), "l": int(self._lengths[index]), "t": seconds}
            final = info["final_obs"][index]
            infos[index] = {"terminal_observation": final, "TimeLimit.truncated": True, "episode": episode}
            self._returns[index] = self._lengths[index] = 0
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close the underlying vector environment."""
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of some or all copies.

        Args:
            attr_name: The attribute's name, such as "queues" or "load".
            indices: The index of a copy, a list of indices, or None for all copies.

        Returns:
            The value for each of those copies.
        """
        values = self._env.get_attr(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of some or all copies.

        Args:
            attr_name: "load" or "vary".
            value: The new value.
            indices: The index of a copy, a list of indices, or None for all copies.
        """
        self._env.set_attr(attr_name, value, self._get_indices(indices))

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call a method of some or all copies.

        Args:
            method_name: "action_masks", "encode", "set_load" or "set_vary".
            *args: The method's argument, if it has one.
            indices: The index of a copy, a list of indices, or None for all copies.
            **kwargs: The method's argument, if it is given by name.

        Returns:
            The result for each of those copies.
        """
        chosen, values = list(self._get_indices(indices)), (*args, *kwargs.values())
        if method_name == "action_masks":
            return list(self._env.action_masks()[chosen])
        if method_name == "encode":
            return [self.compiled.encode(values[0], index) for index in chosen]
        if method_name in ("set_load", "set_vary"):
            self._env.set_attr(method_name.removeprefix("set_"), values[0], chosen)
            return [None] * len(chosen)
        raise AttributeError(f"The copies offer action_masks, encode, set_load and set_vary, not {method_name!r}.")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Say whether the copies count as wrapped. Only `Monitor` counts, as they give its episode statistics.

        Args:
            wrapper_class: The class of wrapper to ask about.
            indices: The index of a copy, a list of indices, or None for all copies.

        Returns:
            The answer for each of those copies.
        """
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Give no pictures, as this environment does not render.

        Returns:
            None for each copy.
        """
        return [None] * self.num_envs
