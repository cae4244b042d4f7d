"""A model as the `Policy` of one run: its observation and its action mode work on that run's own arrays."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError, show
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.actions import new_action_mode
from mgmw_gym.envs.engine import all_legal
from mgmw_gym.envs.observations import new_observation
from mgmw_gym.model.scenario import Copies, Scenario
from mgmw_gym.model.tables import Workspace
from mgmw_gym.schedulers.base import parameter_names
from mgmw_gym.schedulers.batched import Policy

_all_legal = kernel(all_legal)
# The names of a model's `predict`, its policy and its extractor
_PLAIN_MODELS: set[tuple[str, ...]] = {
    ("BaseAlgorithm.predict", "ActorCriticPolicy", "FlattenExtractor"),
    ("MaskablePPO.predict", "MaskableActorCriticPolicy", "FlattenExtractor"),
    ("DQN.predict", "DQNPolicy", "FlattenExtractor"),
}


def batched_policy(
    model: Any, normalisers: Sequence[Any], own: Scenario, settings: Mapping[str, Any], copies: Copies, work: Workspace
) -> Policy:
    """Return the policy for a run. `own` and `settings` are those of the model's environment."""
    mode, observation = new_action_mode(own, 1, settings), new_observation(own, copies, settings)
    space: Any = mode.space
    action, is_masked = np.zeros((1, *(space.shape or (1,)))), "action_masks" in parameter_names(model.predict)
    act = _actor_of(model) or (lambda batch, **masks: model.predict(batch, deterministic=True, **masks)[0])

    def observe() -> tuple[Any, Any]:
        return observation.first(), is_masked and mode.masks(copies.shown)[0]

    def predict(seen: list[tuple[Any, Any]]) -> Any:
        rows, masks = zip(*seen, strict=True)
        batch = functools.reduce(lambda batch, it: it.normalize_obs(batch), normalisers, stacked(rows))
        actions = np.asarray(act(batch, action_masks=np.array(masks)) if is_masked else act(batch))
        if actions.shape != (shape := (len(rows), *space.shape)):
            raise InputError(f"The model must return an action for each row, shape {shape}, not {actions.shape}.")
        if actions.dtype.kind not in "biuf" or not _all_legal(actions.ravel().astype(float), getattr(space, "n", 0)):
            raise InputError(f"The model's action is not finite, or not in {show(space)}: {show(actions)}.")
        return actions

    decide = mode.decision_call(work, copies.state, RowOfCopy(action))
    return Policy(observation.update_call(), observe, predict, action, decide)


def stacked(rows: Sequence[Any]) -> Any:
    """Return observations as one batch."""
    return {key: np.array([it[key] for it in rows]) for key in rows[0]} if type(rows[0]) is dict else np.array(rows)


def _actor_of(model: Any) -> Callable[..., Any] | None:
    """For the plain `MlpPolicy` of PPO, A2C, MaskablePPO or DQN, return what `predict` computes, and no more.

    The rest of its work, mostly building a distribution, takes several times as long as the network itself.
    """
    policy: Any = getattr(model, "policy", None)
    has_q_values = type(policy).__name__ == "DQNPolicy"
    extractor = policy.q_net.features_extractor if has_q_values else getattr(policy, "pi_features_extractor", None)
    parts: tuple[Any, ...] = getattr(model.predict, "__func__", None), type(policy), type(extractor)
    is_theirs = all(getattr(it, "__module__", "").startswith(("stable_baselines3.", "sb3_contrib.")) for it in parts)
    if not is_theirs or tuple(it.__qualname__ for it in parts) not in _PLAIN_MODELS:
        return None
    if policy.squash_output or policy.device.type != "cpu":
        return None
    import torch

    policy.set_training_mode(False)
    space = policy.action_space
    layers = [*policy.q_net.q_net] if has_q_values else [*policy.mlp_extractor.policy_net, policy.action_net]

    def act(batch: Any, action_masks: Any = None) -> Any:
        units = torch.from_numpy(batch.reshape(len(batch), -1))
        with torch.inference_mode():
            for layer in layers:
                units = layer(units)
        outputs = units.numpy()
        if not hasattr(space, "n"):
            return outputs.clip(space.low, space.high)
        allowed = outputs if action_masks is None else np.where(action_masks, outputs, -np.inf)
        return allowed.argmax(axis=1) + 0 * outputs.sum(axis=1)  # which is NaN if the network has diverged

    return act
