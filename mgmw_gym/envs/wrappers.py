"""What the wrappers of Gymnasium and Stable-Baselines3 do, as far as their classes and their spaces state it.

Stable-Baselines3 is optional, so this module never imports it.
"""

from typing import Any

import gymnasium as gym

from mgmw_gym.envs.batch import Batch
from mgmw_gym.schedulers.memory import Snapshot

# Wrappers that change no observation or action. They are left out of copies of an environment, because some hold open
# files, or refuse to step past the end of an episode.
_PASSIVE_WRAPPERS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "DictInfoToList"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
_OF_REWARDS = gym.RewardWrapper, gym.vector.VectorRewardWrapper


def split_wrappers(env: Any) -> tuple[list[Any], Any]:
    """Return the wrappers that may change something, outermost first, and the environment under all wrappers."""
    found = []
    while (inner := _inner(env)) is not None:
        if not _is_passive(env):
            found.append(env)
        env = inner
    return found, env


def all_wrappers(env: Any) -> list[Any]:
    """Return the wrappers that may change something, with those around each copy of a vector environment."""
    outer, base = split_wrappers(env)
    return [*outer, *(wrapper for each in getattr(base, "envs", ()) for wrapper in split_wrappers(each)[0])]


def may_change_observations(wrapper: Any) -> bool:
    """It may, unless it is a wrapper of actions or of rewards."""
    kinds = gym.ActionWrapper, gym.vector.VectorActionWrapper, *_OF_REWARDS
    return not isinstance(wrapper, kinds) and vars(wrapper).get("norm_obs", True)


def may_change_actions(wrapper: Any) -> bool:
    """It may, unless it is a wrapper of observations or of rewards, or one of Stable-Baselines3's vector wrappers."""
    if hasattr(type(wrapper), "step_async"):
        return not type(wrapper).step_async.__module__.startswith("stable_baselines3.")
    return not isinstance(wrapper, (gym.ObservationWrapper, gym.vector.VectorObservationWrapper, *_OF_REWARDS))


def names(wrappers: list[Any]) -> str:
    """Return the wrappers' class names as one string, for messages."""
    return ", ".join(type(wrapper).__name__ for wrapper in wrappers)


def copy_without_passive_wrappers(thing: Any, batch: Batch | None = None) -> Any:
    """Return a deep copy without passive wrappers. Its environments run on `batch`, if that is given."""

    def replacement(part: Any) -> Any:
        return _inner(part) if _is_passive(part) else batch if batch and isinstance(part, Batch) else part

    return Snapshot(thing, replacement).load()


def _inner(env: Any) -> Any:
    return next((vars(env)[name] for name in ("venv", "env") if name in getattr(env, "__dict__", ())), None)


def _is_passive(env: Any) -> bool:
    kind = type(env)
    return kind.__name__ in _PASSIVE_WRAPPERS and kind.__module__.startswith(("gymnasium.", "stable_baselines3."))
