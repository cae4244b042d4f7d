"""Training with Stable-Baselines3: the trainer, its environment, its models, and their weights as plain arrays."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from mgmw_gym._support.checks import Floats, require
from mgmw_gym.envs.registration import EPISODE_SLOTS
from mgmw_gym.learning import runs
from mgmw_gym.learning.adapter import SB3VecEnv
from mgmw_gym.learning.edge_policy import EdgeActor, EdgePolicy
from mgmw_gym.learning.pairing import PairedAdvantages
from mgmw_gym.learning.runs import Layers
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED, Settings
from mgmw_gym.learning.trainers.base import Trainer
from mgmw_gym.learning.trainers.imitation import imitate, record_max_weight
from mgmw_gym.learning.trainers.validation import Validation
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.cliques import mean_capacity
from mgmw_gym.schedulers.learned.formulas.bias_action import BiasAction
from mgmw_gym.schedulers.learned.neural_policy import features_of

# Limits on the default number of steps
_MAX_MICROSECONDS = 120e6  # the estimated training time
_MAX_STEPS = {"ppo": 2_000_000, "bias-ppo": 2_500_000, "maskable-ppo": 500_000, "dqn": 300_000}
_MIN_STEPS = 10_000

_START_FACTORS = [0.5, 1, 1, 2, 4]  # an episode's first queues are a stored state times one of these, drawn at random


class ReinforcementTrainer(Trainer, BaseCallback):
    """Runs `train` for every method but "evolution": imitation, then reinforcement learning.

    It is also the model's callback, so Stable-Baselines3 calls its `_on_*` methods during training.
    """

    def __init__(
        self, scenario: Scenario, folder: Path, settings: Settings, saved: runs.TrainingRun | None, tensorboard: bool
    ) -> None:
        Trainer.__init__(self, scenario, folder, settings, saved, tensorboard)
        BaseCallback.__init__(self)
        self.steps = settings.steps or _default_steps(self.scenario, settings)
        self.env = TrainingEnv(self.scenario, settings)

    def run(self, progress: Callable[[int, int], None] | None) -> None:
        """Train for the remaining steps, and save the agent of the checkpoint that did best in validation."""
        self.progress = progress
        outputs: list[Any] = [TensorBoardOutputFormat(str(self.folder / runs.TENSORBOARD))] if self.tensorboard else []
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # as fast for networks this small, and the same result on any number of cores
        try:
            self._prepare(Logger(None, outputs))
            self.env.seed_groups(self.settings.seed + self.done)
            if self.done < self.steps:
                self.model.num_timesteps = self.done
                callbacks: list[BaseCallback] = [self, PairedAdvantages()] if self.env.group > 1 else [self]
                self.model.learn(self.steps - self.done, callbacks, reset_num_timesteps=False)
        finally:
            torch.set_num_threads(threads)
            for output in outputs:
                output.close()

    def _prepare(self, logger: Logger) -> None:
        """Build the model, and restore the saved run or write a new run's files."""
        self.model, self.actor = build_model(self.env, self.settings)
        self.model.set_logger(logger)
        self.average = self.best = layers_of(self.actor)
        self.averaged_at = self.done
        self.validation = Validation(self.fresh, runs.make_agent(self.scenario, self.best, self.settings), self.steps)
        if self.saved:
            restore_state(self.model, self.saved.arrays)
            self.average = runs.unpack_layers(self.saved.arrays, "average")
            self.best = runs.unpack_layers(self.saved.arrays, "agent")
        self._open_folder()
        if self.settings.action != "bias":
            self._learn_from_max_weight()

    def _learn_from_max_weight(self) -> None:
        """Let episodes start from states that max-weight visits. At the start of a PPO run, also imitate it.

        Under SINR, priorities cannot force max-weight's choice, so there is nothing to imitate.
        """
        settings = self.settings
        demonstration = record_max_weight(self.scenario, MIN_TRAINING_SEED + settings.seed)
        self.env.start_states = demonstration.queues
        can_imitate = settings.algo in ("ppo", "maskable-ppo") and Feature.CONFLICTS in self.scenario.features
        if len(self.curve) == 1 and settings.imitation and can_imitate:
            action_mode = self.env.copies.compiled.engine.action_mode
            imitate(self.actor, self.scenario, action_mode, demonstration.observations, settings)
            self.average = layers_of(self.actor)
            self._checkpoint()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        """Update the running average of the weights, as the model has just been updated. Save a checkpoint if due."""
        settings, now = self.settings, self.model.num_timesteps
        if now - self.averaged_at < settings.rollout * settings.copies and now < self.steps:
            return
        keep, self.averaged_at = settings.averaging, now
        self.average = [
            (keep * weights + (1 - keep) * new_weights, keep * biases + (1 - keep) * new_biases)
            for (weights, biases), (new_weights, new_biases) in zip(self.average, layers_of(self.actor), strict=True)
        ]
        self._checkpoint_if_due(now)
        if self.progress:
            self.progress(min(now, self.steps), self.steps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _checkpoint(self) -> None:
        """Validate the averaged weights, and save. A stable agent beats an unstable one; otherwise the cost decides."""
        cost, grew = self.validation.score(runs.make_agent(self.scenario, self.average, self.settings))
        earlier = [(row[runs.GREW_COLUMN], row[runs.COST_COLUMN]) for row in self.curve]
        if (grew, cost) < min(earlier, default=(math.inf, 0)):
            self.best = self.average
        self._record(cost, grew)
        self.logger.record(self.validation.tag, cost)
        self.logger.dump(self.done)

    def _state(self) -> dict[str, np.ndarray]:
        agents = runs.pack_layers(self.best, "agent") | runs.pack_layers(self.average, "average")
        return agents | state_arrays(self.model)


def _default_steps(scenario: Scenario, settings: Settings) -> int:
    """Return a number of steps that takes about two minutes at most.

    The time of a step is estimated from the sizes of the neural network's first and last layers.
    """
    edges, links = len(scenario.network.edges), len(scenario.network.links)
    microseconds_per_step = 20 + (1.8 * edges if settings.action == "bias" else 0.08 * (4 * edges + links))
    affordable_steps = int(round(_MAX_MICROSECONDS / microseconds_per_step, -4))
    return max(_MIN_STEPS, min(_MAX_STEPS[settings.algo], affordable_steps))


class TrainingEnv(VecEnvWrapper):
    """The vector environment for training, whose observations are the features that the policy takes.

    The reward is the fall in backlog, or where packets can be dropped a penalty for drops, in units of the mean
    capacity. Each episode starts from a random row of `start_states`, which holds queue lengths, scaled by a factor of
    up to four. In the bias mode no policy lets the queues grow without bound, so there is one endless episode.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.start_states = scenario, np.zeros((1, len(scenario.compiled.routing.queue_edges)))
        self._is_biased, self.group = settings.action == "bias", 1 if settings.algo == "dqn" else settings.group
        self.copies = SB3VecEnv(
            scenario,
            settings.copies,
            group=self.group,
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

    def seed_groups(self, seed: int) -> None:
        """From the next reset on, give each group of copies a seed that no test or validation uses."""
        seeds = np.random.default_rng(seed).integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED, self.num_envs // self.group)
        self.copies.seed_each(np.repeat(seeds, self.group).tolist())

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
        arguments |= {"gamma": settings.gamma**5, "target_update_interval": 10_000, "exploration_fraction": 0.3}
        arguments |= {"buffer_size": 200_000, "learning_starts": 5_000, "batch_size": 512, "train_freq": 1}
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
        policy_kwargs["weights"] = BiasAction(env.scenario).shipped()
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
