"""Turns a user's own model, function or multi-agent policy into a scheduler."""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError, flag, show
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.envs.batch import Batch, batches_of
from mgmw_gym.envs.observations.base import Observation
from mgmw_gym.envs.wrappers import names, split_wrappers
from mgmw_gym.learning.user_models.model_scheduler import (
    FunctionPredictor,
    ModelScheduler,
    MultiAgentPredictor,
    suits_any_network,
    without_training_state,
)
from mgmw_gym.learning.user_models.multiagent import find_multiagent_stack
from mgmw_gym.learning.user_models.wrapper_replay import WrapperStack
from mgmw_gym.schedulers.base import AnyScheduler

# Among this many normalised values, some are almost surely negative. Also, none is ever exactly 0. So observations with
# no negative value count as not normalised if they have this many values, or contain a 0.
_MIN_VALUES_TO_JUDGE = 16


def as_scheduler(
    model: Any, env: Any = None, *, deterministic: bool = True, batched: bool | None = None
) -> AnyScheduler:
    """Turn a trained model into a scheduler, for `simulate`, `compare` and the other functions that take one.

    On the same seed, the scheduler has the same backlog as the model has in its own environment. Each run goes through
    a copy of the model's wrappers, as one endless episode, and a recurrent model keeps its state throughout the run.
    `VecNormalize` stops updating its statistics. Gymnasium's `NormalizeObservation` keeps updating them, unless you
    have set its `update_running_mean` to False.

    Args:
        model: A Stable-Baselines3 model, or a function from an observation to an action, as for a policy from any other
            library. For a PettingZoo environment: one model that the agents share, a dict with a model for each, or a
            function from the dict of observations to the dict of actions.
        env: The environment that the model was trained in, or one made in the same way. It is needed only for a
            function, or for a model that was loaded without one or trained in other processes. If the model still has
            its wrappers, they are used in place of this environment's.
        deterministic: If false, actions are sampled, as they would be after `model.set_random_seed` with the run's
            seed.
        batched: Whether the model takes a batch of observations, returns an action for each, and has no memory. Many
            runs then share each call of it, if it is deterministic and has no wrappers but `VecNormalize`. By default
            this holds for a model of Stable-Baselines3 that has no recurrent state, and for nothing else.

    Returns:
        A scheduler: a callable that takes the queues, of shape (edges,), and anything else that the model observes. It
            returns the rate of each edge, in packets per slot.

    Raises:
        InputError: The model would not act as it does in its environment. The message says why.
    """
    model_env = model.get_env() if hasattr(model, "get_env") else None
    if model_env is None and env is None:
        raise InputError(
            "This model has no environment. Pass one made like that it was trained in: as_scheduler(model, env)."
        )
    is_function = callable(model) and not hasattr(model, "predict")
    candidates = [find_multiagent_stack(each) for each in (model_env, env) if each is not None]
    predictor: Any
    if multiagent := next((stack for stack in candidates if stack), None):
        vec_wrappers = [split_wrappers(each)[0] for each in (model_env, env) if hasattr(each, "venv")]
        layers = max(vec_wrappers, key=len, default=[])
        _check_statistics(model, layers, multiagent.batch)
        multiagent = multiagent.with_vec_wrappers(layers)
        predictor = FunctionPredictor(model) if is_function else MultiAgentPredictor(model, multiagent.env)
        return ModelScheduler(predictor, multiagent, deterministic)
    if not is_function and not hasattr(model, "predict"):
        raise InputError(
            f"Expected a model with predict, or a function from observations to actions, not {show(model)}."
        )
    batch = batches_of(model_env if env is None else env)[0]
    found = [_wrappers_of(each) for each in (model_env, env) if each is not None]
    layers = next((layers for layers, _ in found if layers), [])
    single = next((single for _, single in found if single is not None), None)
    outermost = layers[0] if layers else single
    spaces = (outermost.observation_space, outermost.action_space) if outermost else batch.spaces
    is_graph = suits_any_network(model) and batch.settings.items() >= {("observation", "graph"), ("action", "weights")}
    if not (is_function or is_graph) and (
        (model.observation_space, model.action_space) != spaces
        or (single is not None and batches_of(single)[0].spaces != batch.spaces)
    ):
        raise InputError(
            f"The model takes {show(model.observation_space)} and gives {show(model.action_space)}, which do not fit "
            "this environment. Make it with the same scenario, settings and wrappers."
        )
    _check_statistics(model, [*layers, *split_wrappers(single)[0]], batch)
    own = Batch(1, 1, batch.undrawn_scenario, **batch.settings)
    stack = WrapperStack(own, single, [(type(layer), vars(layer)) for layer in layers])
    if batched is None:
        batched = any(kind.__module__.startswith("stable_baselines3.") for kind in type(model).__mro__)
    predictor = FunctionPredictor(model, flag("batched", batched)) if is_function else without_training_state(model)
    return ModelScheduler(predictor, stack, deterministic, flag("batched", batched) and stack.is_memoryless)


def _wrappers_of(env: Any) -> tuple[list[Any], Any]:
    """Return the environment's `VecEnvWrapper`s, and its first Gymnasium environment.

    The second is None if it is in another process, or is a plain `LinkSchedulingEnv` that no wrapper changes.
    """
    wrappers, base = split_wrappers(env)
    if not hasattr(base, "num_envs"):
        wrappers, single = [], env
    else:
        single = getattr(base, "envs", [None])[0]
    if others := [wrapper for wrapper in wrappers if "venv" not in vars(wrapper)]:
        raise InputError(
            f"Gymnasium's vector wrappers ({names(others)}) cannot be followed. Pass a single environment."
        )
    is_plain = single is None or (not split_wrappers(single)[0] and type(single.unwrapped) is LinkSchedulingEnv)
    return wrappers, None if is_plain else single


def _check_statistics(model: Any, wrappers: list[Any], batch: Batch) -> None:
    """Raise an `InputError` if the model was trained on normalised observations and their statistics are missing.

    Those statistics are learnt in training, so the model depends on them, but they are not saved with it.
    """
    for wrapper in wrappers:
        count = getattr(vars(wrapper).get("obs_rms"), "count", np.inf)
        if count <= vars(wrapper).get("num_envs", 1) + 1 and getattr(model, "num_timesteps", 0):
            raise InputError(
                f"This {type(wrapper).__name__} has not seen the model's training, so its statistics are not the "
                "model's. Pass the one from training: for VecNormalize, use its save and load."
            )
    if _was_normalised(model, wrappers, batch.engine.observation) and not any(
        "norm_obs" in vars(wrapper) for wrapper in wrappers
    ):
        raise InputError(
            "This model was trained under VecNormalize, and this environment has none. Pass "
            "VecNormalize.load(path, env), with the statistics that were saved after training."
        )


def _was_normalised(model: Any, wrappers: list[Any], observation: Observation) -> bool:
    """Whether the last observations that the model has kept from its training came through a `VecNormalize`."""
    last, raw = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if not isinstance(last, np.ndarray):
        return hasattr(model, "rollout_buffer") and raw is not None
    is_below_space = bool((last < getattr(model.observation_space, "low", -np.inf)).any())
    is_own = observation.recognises(last) if last.shape[1:] == observation.space.shape else None
    if not hasattr(model, "rollout_buffer"):
        return (is_below_space or is_own is False) and all("venv" in vars(wrapper) for wrapper in wrappers)
    # An on-policy model keeps `raw` only under a VecNormalize, but that may have normalised the rewards alone.
    seems_raw = not is_below_space and (last.size >= _MIN_VALUES_TO_JUDGE or not last.all())
    return raw is not None and not (seems_raw if is_own is None else is_own)
