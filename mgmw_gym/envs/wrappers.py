"""Seeing through the wrappers of Gymnasium and Stable-Baselines3, without importing the second."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from mgmw_gym.envs.batch import Batch
from mgmw_gym.envs.batched import batches_of
from mgmw_gym.schedulers.memory import Snapshot
from mgmw_gym.support.checks import InputError

# They change no observation or action. Some hold open files, or refuse to go on past the end of an episode.
_BOOKKEEPING = {
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "DictInfoToList"),
    *("HumanRendering", "RecordVideo", "RenderCollection", "Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}
_PROBES = 32


def peel(env: Any) -> tuple[list[Any], Any]:
    """The wrappers that may change something, outermost first, and what lies under all wrappers."""
    found = []
    while (inner := _inner(env)) is not None:
        found += [] if _keeps_books(env) else [env]
        env = inner
    return found, env


def names(wrappers: list[Any]) -> str:
    return ", ".join(type(wrapper).__name__ for wrapper in wrappers)


def changes_observations(env: Any) -> bool:
    """Found by trying a copy. In doubt, yes."""
    wrappers, base = peel(env)
    if not isinstance(base, gym.Env | gym.vector.VectorEnv):  # those of Stable-Baselines3 cannot be copied
        inner = getattr(base, "envs", ())
        return any(vars(each).get("norm_obs", True) for each in wrappers) or any(map(changes_observations, inner))
    if not wrappers and not peel(getattr(base, "envs", [None])[0])[0]:
        return False
    try:
        trial = detached(env)
    except Exception:  # whatever the wrappers' own pickling raises
        return True
    batches, observation = batches_of(trial), trial.reset(seed=0)[0]
    for _ in range(_PROBES):
        if not is_own(batches, observation):
            return True
        observation = trial.step(trial.action_space.sample())[0]
    return False


def is_own(batches: list[Batch], observation: Any) -> bool:
    """Whether this is just what the batches show now."""
    seen = np.concatenate([batch.engine.observations() for batch in batches])
    return np.array_equal(observation, seen if np.ndim(observation) == seen.ndim or len(seen) > 1 else seen[0])


def detached(thing: Any, batch: Batch | None = None) -> Any:
    """A copy in which environments have lost their bookkeeping, and run on `batch` if that is given."""

    def instead(part: Any) -> Any:
        return _inner(part) if _keeps_books(part) else batch if batch and isinstance(part, Batch) else part

    return Snapshot(thing, instead).load()


def _inner(env: Any) -> Any:
    return next((vars(env)[name] for name in ("venv", "env") if name in getattr(env, "__dict__", ())), None)


def _keeps_books(env: Any) -> bool:
    kind = type(env)
    return kind.__name__ in _BOOKKEEPING and kind.__module__.startswith(("gymnasium.", "stable_baselines3."))


def action_inverses(env: Any) -> list[Callable[[Any], Any]]:
    """For each copy, a function from the action that it should get to the one to hand to its outermost wrapper."""
    wrappers, base = peel(env)
    if isinstance(base, gym.Env | gym.vector.VectorEnv):
        return [_inverse(env)] * getattr(base, "num_envs", 1)
    for wrapper in wrappers:  # those of Stable-Baselines3 cannot be copied, and pass actions on as they are
        if not type(wrapper).step_async.__module__.startswith("stable_baselines3."):
            raise _refusal([wrapper])
    return [_inverse(each) for each in base.envs] if hasattr(base, "envs") else [_unchanged] * base.num_envs


def _inverse(env: Any) -> Callable[[Any], Any]:
    """Found by trying actions on a copy. Only a rescaling of each entry can be undone."""
    wrappers, base = peel(env)
    wrappers += peel(getattr(base, "envs", [None])[0])[0]
    if not wrappers:
        return _unchanged
    try:
        trial = detached(env)
    except Exception as error:  # whatever the wrappers' own pickling raises
        if any(hasattr(wrapper, "action") or hasattr(wrapper, "actions") for wrapper in wrappers):
            raise _refusal(wrappers) from error
        return _unchanged
    batch, copies = batches_of(trial)[0], getattr(trial, "num_envs", None)
    outer = [getattr(each, "single_action_space", None) or each.action_space for each in (trial, *wrappers)]
    inner = batch.spaces[1]
    if type(outer[0]) is not type(inner) or outer[0].shape != inner.shape:
        raise _refusal(wrappers)

    def received(action: Any) -> Any:
        trial.step(action if copies is None else np.array([action] * copies))
        return batch.io.actions[0].reshape(inner.shape or ()).copy()

    def undoes(inverse: Callable[[Any], Any]) -> bool:
        inner.seed(0)
        actions = (inner.sample() for _ in range(_PROBES))
        slack = 1e-6 * np.max(getattr(inner, "high", 0))
        return all(np.allclose(received(inverse(action)), action, rtol=0, atol=slack) for action in actions)

    trial.reset(seed=0)
    if isinstance(inner, spaces.Box):
        box = next((it for it in outer if isinstance(it, spaces.Box) and it.is_bounded()), inner)
        inverse = _Rescaling(box, received(box.low), received(box.high)) if box != inner else _unchanged
        if undoes(inverse):
            return inverse
    elif outer[0] == inner and undoes(_unchanged):
        return _unchanged
    raise _refusal(wrappers)


class _Rescaling:
    """Maps the actions from `low` to `high` onto a box."""

    def __init__(self, box: spaces.Box, low: Any, high: Any) -> None:
        self._box, self._low, self._span = box, low, np.where(high == low, 1, high - low)

    def __call__(self, action: Any) -> Any:
        box = self._box
        return (box.low + (action - self._low) / self._span * (box.high - box.low.astype(float))).astype(box.dtype)


def _unchanged(action: Any) -> Any:
    return action


def _refusal(wrappers: list[Any]) -> InputError:
    return InputError(
        f"A wrapper ({names(wrappers)}) changes actions by more than rescaling them, so the scheduler's choice would "
        "not arrive. Evaluate schedulers without it."
    )
