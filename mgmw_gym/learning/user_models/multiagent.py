"""Runs the wrappers of a policy that was trained through PettingZoo, as `wrapper_replay` does for a single agent.

PettingZoo's wrappers offer no way to translate an action without making a step. So there are two copies of them around
one `InjectedStateBatch`. One is stepped as soon as the actions are chosen, to get the rates. The other is stepped when
the next queues are known, to get the next observations.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.wrappers import copy_without_passive_wrappers, names, split_wrappers
from mgmw_gym.learning.user_models.wrapper_replay import injected_copy


class _FrozenNormaliser(NamedTuple):
    """Normalises observations as a `VecNormalize` does, with statistics that no longer change."""

    mean: Floats
    std: Floats
    limit: float

    def __call__(self, observation: Any) -> Any:
        return np.clip((observation - self.mean) / self.std, -self.limit, self.limit).astype(np.float32)


class MultiAgentStack(NamedTuple):
    """A PettingZoo environment with its wrappers, from which a `MultiAgentReplay` is made for each run."""

    batch: Batch
    env: Any  # a parallel environment with its wrappers
    normalise: _FrozenNormaliser | None = None

    def with_vec_wrappers(self, layers: Sequence[Any]) -> "MultiAgentStack":
        """Return this stack with the normalisation of the Stable-Baselines3 wrappers that were around it, if any."""
        if others := [layer for layer in layers if type(layer).__name__ not in ("SB3VecEnvWrapper", "VecNormalize")]:
            raise InputError(f"{names(others)} cannot be followed above a team. Use SuperSuit's wrapper of that kind.")
        for layer in layers:
            if vars(layer).get("norm_obs"):
                std = np.sqrt(layer.obs_rms.var + layer.epsilon)
                return self._replace(normalise=_FrozenNormaliser(layer.obs_rms.mean.copy(), std, layer.clip_obs))
        return self

    def copy(self) -> "MultiAgentStack":
        """Return a copy on an `InjectedStateBatch`, independent of the user's environment, with one endless episode."""
        env = injected_copy(self.env, self.batch)
        env.unwrapped.max_cycles = sys.maxsize
        return MultiAgentStack(env.unwrapped.compiled, env, self.normalise)

    def new_replay(self, seed: int) -> "MultiAgentReplay":
        return MultiAgentReplay(self, seed)


def find_multiagent_stack(env: Any) -> MultiAgentStack | None:
    """Return the PettingZoo environment of this package that `env` is or contains, or None if there is none.

    It is also found under SuperSuit's vector environments.
    """
    base = env if callable(getattr(env, "observation_space", None)) else split_wrappers(env)[1]
    base = vars(base).get("vec_envs", [base])[0] if hasattr(base, "__dict__") else base
    base = getattr(base, "__dict__", {}).get("par_env", base)
    inner: Any = getattr(base, "unwrapped", None)
    if not (hasattr(inner, "possible_agents") and isinstance(getattr(inner, "compiled", None), Batch)):
        return None
    if hasattr(type(base), "agent_iter"):
        from pettingzoo.utils.conversions import aec_to_parallel

        base = aec_to_parallel(base)
    return MultiAgentStack(inner.compiled, base)


class MultiAgentReplay:
    """A copy of a multi-agent policy's wrappers for one run. In each slot, call `observe` and then `act`."""

    def __init__(self, stack: MultiAgentStack, seed: int) -> None:
        self._batch: Any
        self._batch, self._observation_env, self._normalise = stack.copy()
        self._action_env, self._seed = copy_without_passive_wrappers(self._observation_env), seed
        self._action_env.unwrapped.run_on(self._batch)
        self._actions: dict[str, Any] | None = None
        self._batch.refusal = (
            "The policy cannot run as a scheduler: a wrapper repeats actions, or changes them at random or by what it "
            "observes. Evaluate it in its environment instead."
        )

    @property
    def episode_starts(self) -> np.ndarray:
        """The `episode_start` argument for `predict`, with a flag for each agent: true until the first action."""
        return np.full(len(self._observation_env.possible_agents), self._actions is None)

    def observe(self, shown: Mapping[str, Floats]) -> dict[str, Any]:
        """Return the observations that the wrappers make of this state, as a dict by agent."""
        self._batch.next_state, self._batch.applies_actions = shown, False
        if self._actions is None:
            self._action_env.reset(seed=self._seed)
            observations = self._observation_env.reset(seed=self._seed)[0]
        else:
            observations = self._observation_env.step(self._actions)[0]
        self._batch.check_confirmed()
        normalise = self._normalise or (lambda observation: observation)
        return {agent: normalise(observations[agent]) for agent in self._observation_env.possible_agents}

    def act(self, actions: Any) -> Floats:
        """Pass a dict of the agents' actions through the wrappers, and return the rate of each edge."""
        if not isinstance(actions, Mapping):
            raise InputError("A team's policy must return a dict, with an action for each agent.")
        self._actions, self._batch.applies_actions = dict(actions), True
        self._action_env.step(dict(actions))
        return self._batch.engine.answer()
