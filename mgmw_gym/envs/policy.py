"""A scheduler as a policy."""

from typing import Any

import numpy as np

from mgmw_gym._checks import Floats, InputError
from mgmw_gym.envs.batch import batches_of
from mgmw_gym.envs.wrappers import action_inverses, may_change_observations, peel
from mgmw_gym.schedulers.base import AnyScheduler, extras_for
from mgmw_gym.schedulers.memory import Blueprint, restart


class SchedulerPolicy:
    """Gives a scheduler the `predict` of a Stable-Baselines3 model, so that `evaluate_policy` can run it.

    Pass the environment that it will run in, with all its wrappers. The policy reads that environment's exact queues:
    observations are rounded, which would change how ties fall, and wrappers may change them further. For an observation
    from elsewhere it inverts the logarithm. It undoes wrappers that rescale actions, and refuses those that do more.

    Each episode of each copy gets a fresh copy of the scheduler.
    """

    def __init__(self, scheduler: AnyScheduler, env: Any) -> None:
        self.scheduler = scheduler
        self._batches = batches_of(env)
        network = self._batches[0].scenario.network
        self._extras = extras_for(scheduler, self._batches[0].shown, network)
        self._inverses, (wrappers, base) = action_inverses(env), peel(env)
        self._is_wrapped = any(map(may_change_observations, wrappers + peel(getattr(base, "envs", [None])[0])[0]))
        self._is_vector = hasattr(base, "num_envs")
        self._blueprint = Blueprint(scheduler, network)
        self._running: dict[int, tuple[int, AnyScheduler]] = {}  # for each copy: its episode, and its scheduler

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True, **_: Any
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch of them, and `state` unchanged."""
        first, (values, is_batch) = self._batches[0], self._values(observation)
        episodes = np.resize(np.concatenate([batch.episodes for batch in self._batches]), len(values)).tolist()
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(values))
        actions, ends = [], np.cumsum([part.shape[1] for part in first.shown.values()])
        for copy, row in enumerate(values):
            shown = dict(zip(first.shown, np.split(row, ends[:-1]), strict=True))
            scheduler = self._scheduler_of(copy, episodes[copy], starts[copy])
            rates = scheduler(shown["queues"], **{name: shown.get(name, it) for name, it in self._extras.items()})
            action = first.encoding.encode(rates, shown.get("capacities"), "capacities" not in self._extras)
            actions.append(self._inverses[copy % len(self._inverses)](action))
        return np.array(actions) if is_batch else actions[0], state

    def _values(self, observation: Any) -> tuple[Floats, bool]:
        """What the observations stand for, a row each, and whether they came as a batch."""
        first = self._batches[0]
        exact = np.vstack([np.hstack(list(batch.shown.values())) for batch in self._batches])
        if self._is_wrapped:
            return exact, self._is_vector
        rows, seen = np.atleast_2d(observation), np.concatenate([batch.io.seen for batch in self._batches])
        if np.array_equal(rows, np.log1p(seen) if first.is_log else seen):
            return exact, np.ndim(observation) == 2
        if rows.shape[1:] != seen.shape[1:] or (rows < 0).any():
            raise InputError(
                "These observations are not the environment's own. Give SchedulerPolicy the environment with all its "
                "wrappers."
            )
        return np.expm1(rows, dtype=float) if first.is_log else rows.astype(float), np.ndim(observation) == 2

    def _scheduler_of(self, copy: int, episode: int, is_start: bool) -> AnyScheduler:
        if is_start or self._running.get(copy, (None,))[0] != episode:
            self._running[copy] = episode, self._blueprint.fresh(is_alone=len(self._inverses) == 1)
            restart(self._running[copy][1], copy + len(self._inverses) * episode)
        return self._running[copy][1]
