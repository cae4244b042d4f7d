"""The Stable-Baselines3 models that `train` uses, and their weights as plain arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from mgmw_gym.envs.registration import EPISODE_SLOTS
from mgmw_gym.learning.adapter import SB3VecEnv
from mgmw_gym.learning.edge_policy import EdgeActor, EdgePolicy
from mgmw_gym.learning.runs import Layers
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED, Settings
from mgmw_gym.network.unused import mean_capacity
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.learned.biased import default_weights
from mgmw_gym.schedulers.learned.policy import features_of
from mgmw_gym.support.checks import Floats, require

_START_FACTORS = [0.5, 1, 1, 2, 4]  # an episode's first queues are a stored state times one of these, drawn at random


class TrainingEnv(VecEnvWrapper):
    """The vector environment for training, whose observations are the features that the policy takes.

    The reward is the fall in backlog, or where packets can be dropped a penalty for drops, in units of the mean
    capacity. Each episode starts from a random row of `start_states`, which holds queue lengths, scaled by a factor of
    up to four. In the bias mode no policy lets the queues grow without bound, so there is one endless episode.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.start_states = scenario, np.zeros((1, len(scenario.compiled.routing.queue_edges)))
        self._is_biased = settings.action == "bias"
        self.copies = SB3VecEnv(
            scenario,
            settings.copies,
            action=settings.action,
            observation="raw",
            reward="drops" if scenario.compiled.can_drop else "change",
            initial_queues=self._draw_initial_queues,
            max_episode_steps=None if self._is_biased else EPISODE_SLOTS,
            **settings.picking,
        )
        self._reward_scale = np.float32(1 / mean_capacity(scenario.network, scenario.unused))
        size = self._features(np.zeros(self.copies.observation_space.shape or ())).shape[1]
        super().__init__(self.copies, None if self._is_biased else spaces.Box(-np.inf, np.inf, (size,), np.float32))

    def seed_groups(self, seed: int, group: int) -> None:
        """From the next reset on, give each group of `group` consecutive copies the same first queues and arrivals."""
        seeds = np.random.default_rng(seed).integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED, self.num_envs // group)
        self.copies.seed_each(np.repeat(seeds, group).tolist())

    def reset(self) -> np.ndarray:
        return self._features(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        for index in np.flatnonzero(dones):
            infos[index]["terminal_observation"] = self._features(infos[index]["terminal_observation"])[0]
        return self._features(observations), rewards * self._reward_scale, dones, infos

    def _features(self, observations: Any) -> np.ndarray:
        if self._is_biased:  # `EdgePolicy` computes its own features
            return np.atleast_2d(observations)
        return features_of(self.scenario.network, observations, self.scenario.compiled.channel.varies)

    def _draw_initial_queues(self, generator: np.random.Generator) -> Floats:
        batches = self.scenario.network.capacities[self.scenario.compiled.routing.queue_edges]
        queues = self.start_states[generator.integers(len(self.start_states))] * generator.choice(_START_FACTORS)
        return np.round(queues / batches) * batches


def build_model(env: TrainingEnv, settings: Settings) -> tuple[Any, torch.nn.Module]:
    """Return the model, and its actor: the part that maps features to priorities, scores or biases."""
    policy_kwargs: dict[str, Any] = {"net_arch": [settings.width] * 2, "activation_fn": torch.nn.ReLU}
    arguments: dict[str, Any] = {
        "learning_rate": lambda remaining: settings.learning_rate * (0.1 + 0.9 * max(remaining, 0)),
        "seed": settings.seed,
        "device": "cpu",
        "policy_kwargs": policy_kwargs,
    }
    if settings.algo == "dqn":
        # Its one-step targets pass values back slowly, so it gets a shorter horizon than PPO.
        replay = {"buffer_size": 200_000, "learning_starts": 5_000, "batch_size": 512, "train_freq": 1}
        arguments |= {
            **replay,
            "gamma": settings.gamma**5,
            "target_update_interval": 10_000,
            "exploration_fraction": 0.3,
        }
        dqn = DQN("MlpPolicy", env, **arguments)
        return dqn, dqn.q_net.q_net
    arguments |= {"n_steps": settings.rollout, "n_epochs": settings.epochs, "gae_lambda": settings.gae_lambda}
    arguments |= {"gamma": settings.gamma, "batch_size": min(settings.batch_size, settings.rollout * settings.copies)}
    model: Any
    if settings.algo == "maskable-ppo":
        model = require("sb3_contrib", "train").MaskablePPO("MlpPolicy", env, **arguments)
    elif settings.algo == "ppo":
        policy_kwargs["log_std_init"] = math.log(settings.noise)
        model = PPO("MlpPolicy", env, **arguments)
        torch.nn.init.zeros_(model.policy.action_net.weight)  # so the untrained agent is exactly MGMW
    else:
        policy_kwargs |= {"log_std_init": math.log(settings.noise), "scenario": env.scenario}
        policy_kwargs["weights"] = default_weights(env.scenario, formula=1)
        model = PPO(EdgePolicy, env, **arguments)
        return model, model.policy.actor
    return model, torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)


def layers_of(actor: torch.nn.Module) -> Layers:
    """Return a copy of the actor's weights and biases, as NumPy arrays."""
    if isinstance(actor, EdgeActor):
        return [(actor.weights.detach().numpy().copy(), np.zeros(0))]
    linear = (module for module in actor.modules() if isinstance(module, torch.nn.Linear))
    return [(layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy()) for layer in linear]


def state_arrays(model: Any) -> dict[str, np.ndarray]:
    """Return the state of the model's policy and optimiser, as checkpoint arrays."""
    arrays = {f"model.{name}": tensor.numpy() for name, tensor in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimiser.{index}.{name}": np.asarray(value) for name, value in moments.items()}
    return arrays


def restore_state(model: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Load into the model the state that `state_arrays` gave."""
    model.policy.load_state_dict({name: torch.tensor(arrays[f"model.{name}"]) for name in model.policy.state_dict()})
    saved = model.policy.optimizer.state_dict()
    for key, value in arrays.items():
        if key.startswith("optimiser."):
            _, index, name = key.split(".")
            saved["state"].setdefault(int(index), {})[name] = torch.tensor(value)
    model.policy.optimizer.load_state_dict(saved)
