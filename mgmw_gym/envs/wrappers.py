"""Finding out what the wrappers of Gymnasium and Stable-Baselines3 do to observations and actions.

Stable-Baselines3 is optional, so this module never imports it.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from mgmw_gym._support.checks import InputError
from mgmw_gym.envs.batch import Batch, batches_of
from mgmw_gym.schedulers.memory import Snapshot

# Wrappers that change no observation or action. They are left out of copies of an environment, because some hold open
# files, or refuse to step past the end of an episode.
_PASSIVE_WRAPPERS = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "DictInfoToList"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
_TEST_STEPS = 32  # steps taken on a copy of an environment to find out what its wrappers do
_ACTION_TOLERANCE = 1e-6  # allowed rounding in a rescaled action, relative to the space's largest bound


def split_wrappers(env: Any) -> tuple[list[Any], Any]:
    """Return the wrappers that may change something, outermost first, and the environment under all wrappers."""
    found = []
    while (inner := _inner(env)) is not None:
        if not _is_passive(env):
            found.append(env)
        env = inner
    return found, env


def names(wrappers: list[Any]) -> str:
    """Return the wrappers' class names as one string, for messages."""
    return ", ".join(type(wrapper).__name__ for wrapper in wrappers)


def changes_observations(env: Any) -> bool:
    """Whether the wrappers change observations, found by stepping a copy. True if no copy can be made."""
    wrappers, base = split_wrappers(env)
    if not isinstance(base, gym.Env | gym.vector.VectorEnv):  # Stable-Baselines3's environments cannot be copied
        inner = getattr(base, "envs", ())
        return any(vars(each).get("norm_obs", True) for each in wrappers) or any(map(changes_observations, inner))
    if not wrappers and not split_wrappers(getattr(base, "envs", [None])[0])[0]:
        return False
    try:
        trial = copy_without_passive_wrappers(env)
    except Exception:  # whatever the wrappers' own pickling raises
        return True
    batches, observation = batches_of(trial), trial.reset(seed=0)[0]
    for _ in range(_TEST_STEPS):
        if not is_own(batches, observation):
            return True
        observation = trial.step(trial.action_space.sample())[0]
    return False


def is_own(batches: list[Batch], observation: Any) -> bool:
    """Whether the observation equals the batches' current one exactly."""
    seen = np.concatenate([batch.engine.observations() for batch in batches])
    return np.array_equal(observation, seen if np.ndim(observation) == seen.ndim or len(seen) > 1 else seen[0])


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


def action_inverses(env: Any) -> list[Callable[[Any], Any]]:
    """Return for each copy a function that undoes what its wrappers do to actions.

    The function takes the action that the environment should receive, and returns the one to give the outermost
    wrapper.
    """
    wrappers, base = split_wrappers(env)
    if isinstance(base, gym.Env | gym.vector.VectorEnv):
        return [_inverse(env)] * getattr(base, "num_envs", 1)
    for wrapper in wrappers:  # Stable-Baselines3's cannot be copied, but its own classes leave actions unchanged
        if not type(wrapper).step_async.__module__.startswith("stable_baselines3."):
            raise _unsupported_wrapper_error([wrapper])
    return [_inverse(each) for each in base.envs] if hasattr(base, "envs") else [_unchanged] * base.num_envs


def _inverse(env: Any) -> Callable[[Any], Any]:
    """Return the inverse of the wrappers' effect on actions, found by trying actions on a copy.

    Only a rescaling of each entry can be undone. Anything else is an error.
    """
    wrappers, base = split_wrappers(env)
    wrappers += split_wrappers(getattr(base, "envs", [None])[0])[0]
    if not wrappers:
        return _unchanged
    try:
        trial = copy_without_passive_wrappers(env)
    except Exception as error:  # whatever the wrappers' own pickling raises
        if any(hasattr(wrapper, "action") or hasattr(wrapper, "actions") for wrapper in wrappers):
            raise _unsupported_wrapper_error(wrappers) from error
        return _unchanged
    batch, copies = batches_of(trial)[0], getattr(trial, "num_envs", None)
    outer = [getattr(each, "single_action_space", None) or each.action_space for each in (trial, *wrappers)]
    inner = batch.spaces[1]
    if type(outer[0]) is not type(inner) or outer[0].shape != inner.shape:
        raise _unsupported_wrapper_error(wrappers)

    def received(action: Any) -> Any:
        trial.step(action if copies is None else np.array([action] * copies))
        return batch.io.actions[0].reshape(inner.shape or ()).copy()

    def undoes(inverse: Callable[[Any], Any]) -> bool:
        inner.seed(0)
        actions = (inner.sample() for _ in range(_TEST_STEPS))
        tolerance = _ACTION_TOLERANCE * np.max(getattr(inner, "high", 0))
        return all(np.allclose(received(inverse(action)), action, rtol=0, atol=tolerance) for action in actions)

    trial.reset(seed=0)
    if isinstance(inner, spaces.Box):
        box = next((it for it in outer if isinstance(it, spaces.Box) and it.is_bounded()), inner)
        inverse = _Rescaling(box, received(box.low), received(box.high)) if box != inner else _unchanged
        if undoes(inverse):
            return inverse
    elif outer[0] == inner and undoes(_unchanged):
        return _unchanged
    raise _unsupported_wrapper_error(wrappers)


class _Rescaling:
    """Maps the actions from `low` to `high` onto a box."""

    def __init__(self, box: spaces.Box, low: Any, high: Any) -> None:
        self._box, self._low, self._span = box, low, np.where(high == low, 1, high - low)

    def __call__(self, action: Any) -> Any:
        box = self._box
        return (box.low + (action - self._low) / self._span * (box.high - box.low.astype(float))).astype(box.dtype)


def _unchanged(action: Any) -> Any:
    return action


def _unsupported_wrapper_error(wrappers: list[Any]) -> InputError:
    return InputError(
        f"A wrapper ({names(wrappers)}) changes actions by more than rescaling them, so the scheduler's choice would "
        "not arrive. Evaluate schedulers without it."
    )
