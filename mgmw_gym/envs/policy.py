"""A scheduler as a policy."""

import copy
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym.envs.batch import batches_of
from mgmw_gym.envs.wrappers import all_wrappers, may_change_actions, may_change_observations, names
from mgmw_gym.model import Feature
from mgmw_gym.schedulers.base import AnyScheduler, asks_for_ages, extras_for, fitted_to
from mgmw_gym.schedulers.memory import SchedulerFactory, restart
from mgmw_gym.schedulers.own_weights import random_state_for

_ROUNDING = 1e-6  # of a rescaled action, relative to the greatest bound


class SchedulerPolicy:
    """Gives a scheduler the `predict` of a Stable-Baselines3 model, so that `evaluate_policy` can run it.

    The policy reads the exact queues from the environment, because observations are rounded, which would change how
    ties are broken, and wrappers may change them further. For an observation that is not the environment's current one,
    it recovers the queues by inverting the logarithm. Where a wrapper states other bounds for the actions, it rescales
    them to those. If an action then does not arrive as it was meant, the next `predict` raises an error.

    Each episode of each copy gets a fresh copy of the scheduler, whose random numbers follow from the environment's
    seed.

    Args:
        scheduler: A `Scheduler`, or a function from the queues to a rate for each edge.
        env: The environment that the policy will run in, with all its wrappers.
    """

    def __init__(self, scheduler: AnyScheduler, env: Any) -> None:
        self.scheduler = scheduler
        self._batches = batches_of(env)
        self._copies = [(batch, row) for batch in self._batches for row in range(len(batch.episodes))]
        self._network = network = self._batches[0].scenario.network
        self._extras = extras_for(scheduler, self._batches[0].shown | self._batches[0].engine.static_inputs, network)
        if asks_for_ages(scheduler) and "ages" not in self._batches[0].shown:
            raise InputError(
                "This scheduler needs the packets' ages, which an environment shows only with deadlines. Run it with "
                "simulate, which gets the same arrivals from the same seed."
            )
        wrappers, self._meant = all_wrappers(env), tuple[Any, ...]()
        is_graph = isinstance(self._batches[0].spaces[0], spaces.Dict)  # which cannot be decoded either
        self._changes_observations = is_graph or any(map(may_change_observations, wrappers))
        self._action_wrappers = names(list(filter(may_change_actions, wrappers)))
        own = self._batches[0].spaces[1]
        stated = [getattr(it, "single_action_space", None) or it.action_space for it in (env, *wrappers)]
        if type(stated[0]) is not type(own) or stated[0].shape != own.shape:
            raise self._wrapper_error()
        self._action_space = next((it for it in stated if isinstance(it, spaces.Box) and it.is_bounded()), own)
        self._space = getattr(env, "single_observation_space", env.observation_space)
        self._previous: tuple[Any, Any] = None, None  # the random streams and the observation at the last call
        self._factory = SchedulerFactory(scheduler, network, is_called=True)
        self._running: dict[int, tuple[int, AnyScheduler, Any]] = {}  # for each copy: episode, scheduler, random state

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True, **_: Any
    ) -> tuple[Any, Any]:
        """Run the scheduler, and encode its choice as an action.

        Args:
            observation: One observation, or a batch with one for each copy.
            state: Not used. Stable-Baselines3 passes it for recurrent policies.
            episode_start: A flag, or one for each copy. Where it is true, a fresh copy of the scheduler takes over.
            deterministic: Not used.
            **_: Other keywords are accepted and ignored.

        Returns:
            The action, or an array of actions for a batch; and `state`, unchanged.
        """
        first, (values, is_batch) = self._batches[0], self._decode(observation)
        if any(scaled.base.network != self._network for batch in self._batches for scaled in batch.scaled_scenarios):
            raise InputError("vary drew another network than the scheduler's. Make a scheduler for each episode.")
        episodes = np.resize(np.concatenate([batch.episodes for batch in self._batches]), len(values)).tolist()
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(values))
        actions, ends = [], np.cumsum([part.shape[1] for part in first.shown.values()])
        for index, row in enumerate(values):
            shown = dict(zip(first.shown, np.split(row, ends[:-1]), strict=True))
            scheduler, random_state = self._scheduler_of(index, episodes[index], starts[index])
            with random_state:
                rates = scheduler(shown["queues"], **{name: shown.get(name, it) for name, it in self._extras.items()})
            if getattr(rates, "ndim", 1) == 2 and Feature.FREE_ROUTES in first.scenario.features:
                raise InputError(
                    "This scheduler chooses routes, which no action can force. Run it with simulate, which gets the "
                    "same arrivals from the same seed."
                )
            key = self._network.compiled.channel_key
            actions.append(first.engine.action_mode.encode(rates, shown.get(key), key not in self._extras))
        if self._action_wrappers:
            self._check_arrival(np.array(actions))
        rescaled = self._rescaled(np.array(actions))
        return rescaled if is_batch else rescaled[0], state

    def _rescaled(self, actions: NDArray[Any]) -> NDArray[Any]:
        """Return the actions within the bounds that the wrappers state."""
        own, stated = cast(Any, (self._batches[0].spaces[1], self._action_space))
        if stated is own or stated == own:
            return actions
        shares = (actions - own.low.astype(float)) / (own.high - own.low)
        return (stated.low + shares * (stated.high - stated.low)).astype(stated.dtype)

    def _check_arrival(self, actions: NDArray[Any]) -> None:
        """Raise if the copies that have stepped since the last call got other actions than were meant. Note these."""
        streams = np.concatenate([batch.state.stream[:, 0] for batch in self._batches])  # they advance in every slot
        episodes = np.concatenate([batch.episodes for batch in self._batches])
        got = np.concatenate([batch.io.actions for batch in self._batches])
        if self._meant and len(self._meant[0]) == len(got):
            meant, has_stepped = self._meant[0], (streams != self._meant[1]) & (episodes == self._meant[2])
            tolerance = _ROUNDING * np.max(getattr(self._batches[0].spaces[1], "high", 0))
            if (abs(got - meant.reshape(got.shape))[has_stepped] > tolerance).any():
                raise self._wrapper_error()
        self._meant = actions, streams, episodes

    def _wrapper_error(self) -> InputError:
        return InputError(
            f"A wrapper ({self._action_wrappers}) changes actions by more than rescaling them, so the scheduler's "
            "choice does not arrive. Evaluate schedulers without it."
        )

    def _decode(self, observation: Any) -> tuple[Floats, bool]:
        """Return the queues and other values behind the observations, a row each, and whether they were a batch."""
        first = self._batches[0]
        exact = np.vstack([np.hstack(list(batch.shown.values())) for batch in self._batches])
        if self._changes_observations:
            self._check_same_environment(observation)
            return exact, _is_batch(observation, self._space)
        own = np.concatenate([batch.engine.observation.rows() for batch in self._batches])
        if np.array_equal(observation, own if np.ndim(observation) == own.ndim or len(own) > 1 else own[0]):
            return exact, _is_batch(observation, first.spaces[0])
        if (values := first.engine.observation.decode(np.atleast_2d(observation))) is None:
            raise InputError(
                "These observations are not the environment's own. Give SchedulerPolicy the environment with all its "
                "wrappers."
            )
        return values, np.ndim(observation) == 2

    def _check_same_environment(self, observation: Any) -> None:
        """Raise if the observation seems to come from another environment than the policy's.

        An observation that wrappers have changed cannot be decoded, so the policy relies on its own environment's
        state. The signs of a mix-up are a new observation although that environment has not stepped, or a copy that was
        never reset.
        """
        streams = [batch.state.stream.tobytes() for batch in self._batches]  # these advance in every slot
        is_foreign = streams == self._previous[0] and not data_equivalence(observation, self._previous[1])
        if is_foreign or not all(batch.episodes.all() for batch in self._batches):
            raise InputError(
                "These observations come from another environment than the policy was given, through wrappers that "
                "change them. Make a SchedulerPolicy for each environment."
            )
        self._previous = streams, copy.deepcopy(observation)

    def _scheduler_of(self, index: int, episode: int, is_start: bool) -> tuple[AnyScheduler, Any]:
        if is_start or self._running.get(index, (None,))[0] != episode:
            batch, row = self._copies[index % len(self._copies)]
            scheduler = self._factory.fresh(is_alone=len(self._copies) == 1)
            scheduler = fitted_to(batch.scaled_scenarios[row].scenario, scheduler)
            restart(scheduler, seed := batch.episode_seeds[row] + index // len(self._copies))
            self._running[index] = episode, scheduler, random_state_for(scheduler, seed)
        return self._running[index][1:]


def _is_batch(observation: Any, space: spaces.Space[Any]) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_is_batch(observation[key], part) for key, part in space.items())
    return np.ndim(observation) > len(space.shape or ())
