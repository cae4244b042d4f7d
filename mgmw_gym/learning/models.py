"""A user's own Stable-Baselines3 model as a scheduler."""

import contextlib
import copy
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.envs.batch import batches_of
from mgmw_gym.envs.wrappers import names, peel
from mgmw_gym.learning.rig import Parts, Rig
from mgmw_gym.network.slot_rates import followed
from mgmw_gym.schedulers import costs
from mgmw_gym.schedulers.base import AnyScheduler, parameter_names
from mgmw_gym.support.checks import Floats, InputError, show

_FOR_TRAINING = ("env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer")
_REHEARSAL = 48  # slots
_SURELY_MIXED = 16  # of this many normalised values, some are negative; and none is exactly 0
_DRAWING = threading.Lock()


def as_scheduler(model: Any, env: Any = None, *, deterministic: bool = True) -> AnyScheduler:
    """A scheduler with the backlog that the model has in its own environment, on the same seed.

    Each run goes through a copy of the model's wrappers, as one endless episode, and a recurrent model keeps its state.
    `VecNormalize` stops learning its statistics. Gymnasium's `NormalizeObservation` goes on, unless you have set its
    `update_running_mean` to False.

    Args:
        env: That environment, or one made alike. Needed only for a model that was loaded without one, or trained in
            other processes. Wrappers that the model still has are used in place of this one's.
        deterministic: If false, actions are drawn as after `model.set_random_seed` with the run's seed.

    Raises:
        InputError: The model would not act as it does in its environment. The message says why.
    """
    own = model.get_env() if hasattr(model, "get_env") else None
    if own is None and env is None:
        raise InputError(
            "This model has no environment. Pass one made like that it was trained in: as_scheduler(model, env)."
        )
    batch = batches_of(own if env is None else env)[0]
    found = [_wrappers_of(each) for each in (own, env) if each is not None]
    layers = next((layers for layers, _ in found if layers), [])
    single = next((single for _, single in found if single is not None), None)
    outermost = layers[0] if layers else single
    spaces = (outermost.observation_space, outermost.action_space) if outermost else batch.spaces
    if (model.observation_space, model.action_space) != spaces or (
        single is not None and batches_of(single)[0].spaces != batch.spaces
    ):
        raise InputError(
            f"The model takes {show(model.observation_space)} and gives {show(model.action_space)}, which do not fit "
            "this environment. Make it with the same scenario, settings and wrappers."
        )
    _check_statistics(model, [*layers, *peel(single)[0]])
    scheduler = _ModelScheduler(model, Parts(batch, single, [(type(it), vars(it)) for it in layers]), deterministic)
    scheduler.rehearse()
    return scheduler


def _wrappers_of(env: Any) -> tuple[list[Any], Any]:
    """Its `VecEnvWrapper`s; and its first Gymnasium environment, if that is in this process and not a plain one."""
    wrappers, base = peel(env)
    if not hasattr(base, "num_envs"):
        wrappers, single = [], env
    else:
        single = getattr(base, "envs", [None])[0]
    if others := [wrapper for wrapper in wrappers if "venv" not in vars(wrapper)]:
        raise InputError(
            f"Gymnasium's vector wrappers ({names(others)}) cannot be followed. Pass a single environment."
        )
    is_plain = single is None or (not peel(single)[0] and type(single.unwrapped) is LinkSchedulingEnv)
    return wrappers, None if is_plain else single


def _check_statistics(model: Any, wrappers: list[Any]) -> None:
    """A normaliser's statistics are learnt, so they are part of the model. They are not saved with it."""
    for wrapper in wrappers:
        count = getattr(vars(wrapper).get("obs_rms"), "count", np.inf)
        if count <= vars(wrapper).get("num_envs", 1) + 1 and getattr(model, "num_timesteps", 0):
            raise InputError(
                f"This {type(wrapper).__name__} has not seen the model's training, so its statistics are not the "
                "model's. Pass the one from training: for VecNormalize, use its save and load."
            )
    seen: Any = getattr(model, "_last_obs", None)
    raw = getattr(model, "_last_original_obs", None)
    is_kept = isinstance(seen, np.ndarray)
    is_below = is_kept and (seen < getattr(model.observation_space, "low", -np.inf)).any()
    if hasattr(model, "rollout_buffer"):  # it keeps `raw` only under a VecNormalize, which may be for rewards alone
        seems_raw = is_kept and not is_below and (seen.size >= _SURELY_MIXED or not seen.all())
        was_normalised = raw is not None and not seems_raw
    else:
        was_normalised = is_below and all("venv" in vars(wrapper) for wrapper in wrappers)
    if was_normalised and not any("norm_obs" in vars(wrapper) for wrapper in wrappers):
        raise InputError(
            "This model was trained under VecNormalize, and this environment has none. Pass "
            "VecNormalize.load(path, env), with the statistics that were saved after training."
        )


class _ModelScheduler:
    call_cost = costs.MODEL_CALL

    def __init__(self, model: Any, parts: Parts, deterministic: bool) -> None:
        self.network = parts.batch.scenario.network
        self._model, self._parts, self._deterministic = copy.copy(model), parts, bool(deterministic)
        for name in set(_FOR_TRAINING) & set(vars(self._model)):  # they hold open files, and are large
            setattr(self._model, name, None)
        self._parameters, self.uses_ages = parameter_names(model.predict), "ages" in parts.batch.shown
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._seed, self._memory = seed or 0, None
        self._rig: Rig | None = None
        self._streams: Any = None

    def rehearse(self) -> None:
        """Meet any refusal now, and not in the middle of a sweep."""
        generator, shown = np.random.default_rng(0), self._parts.batch.shown
        for _ in range(_REHEARSAL):
            self(**{name: generator.exponential(3, rows.shape[1]) for name, rows in shown.items()})
        self.reset()

    def __call__(
        self,
        queues: Any,
        capacities: Any = None,
        flow_queues: Any = None,
        *,
        ages: Any = None,
        flow_ages: Any = None,
        deadlines: Any = None,
    ) -> Floats:
        given = {"queues": self.network.compiled.vector("queues", queues), "capacities": capacities}
        given |= {"flow_queues": flow_queues, "ages": ages, "flow_ages": flow_ages, "deadlines": deadlines}
        if missing := [name for name in self._parts.batch.shown if given[name] is None]:
            raise InputError(f"This model also observes {missing[0]}. Run it on a scenario like its own.")
        rig = self._rig = self._rig or Rig(self._parts, self._seed)
        options = {"state": self._memory, "episode_start": np.array([rig.is_new])}
        options = {name: value for name, value in options.items() if name in self._parameters}
        observation = rig.observe(given)
        options |= {"action_masks": rig.masks()} if "action_masks" in self._parameters else {}
        with contextlib.nullcontext() if self._deterministic else self._own_streams():
            action, self._memory = self._model.predict(observation, deterministic=self._deterministic, **options)
        rates = rig.act(action)
        if capacities is None or "capacities" in self._parts.batch.shown:
            return rates
        return followed(
            self.network.compiled.tables, self.network.compiled.workspace(capacities), rates
        )  # it knows of no fading

    @contextlib.contextmanager
    def _own_streams(self) -> Iterator[None]:
        """Models draw from global random streams. Swap in this run's, and leave the user's as they were."""
        import torch

        def swap(streams: Any) -> Any:
            old = torch.get_rng_state(), np.random.get_state(), self._model.action_space  # noqa: NPY002
            torch.set_rng_state(streams[0])
            np.random.set_state(streams[1])  # noqa: NPY002
            self._model.action_space = streams[2]
            return old

        if self._streams is None:
            (space := copy.deepcopy(self._model.action_space)).seed(self._seed)
            numpys = np.random.RandomState(self._seed % 2**32).get_state()
            self._streams = torch.Generator().manual_seed(self._seed).get_state(), numpys, space
        with _DRAWING:
            users = swap(self._streams)
            try:
                yield
            finally:
                self._streams = swap(users)

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts a new run, and holds nothing of the user's environment."""
        return vars(self) | {"_parts": self._parts.copy(), "_rig": None, "_memory": None, "_streams": None}
