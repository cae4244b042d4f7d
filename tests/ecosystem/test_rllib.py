"""No cluster is started: the runner and the learner work in this process."""

import gymnasium as gym
import numpy as np
import pytest
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

from mgmw_gym import load_scenario, simulate
from mgmw_gym.envs import LinkSchedulingEnv, parallel_env
from mgmw_gym.learning import as_scheduler


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr(ray, "init", lambda *_, **__: pytest.fail("RLlib tried to start a cluster."))


def config_of(env, **settings):
    return PPOConfig().environment(env, env_config=settings).env_runners(num_env_runners=0).debugging(seed=3)


@pytest.mark.parametrize(
    ("env", "settings"), [(LinkSchedulingEnv, {"scenario": "star"}), ("mgmw_gym:MGMW/Star-v0", {})]
)
def test_the_runner_sees_what_the_plain_environment_shows(env, settings, replay):
    runner = SingleAgentEnvRunner(config=config_of(env, load=0.7, max_episode_steps=30, **settings))
    episode = runner.sample(num_episodes=1)[0]
    observations, rewards = replay(episode.get_actions(), 3, load=0.7)
    assert (len(episode), episode.is_truncated) == (30, True)
    np.testing.assert_array_equal(episode.get_observations(), observations)
    np.testing.assert_allclose(episode.get_rewards(), rewards)


def test_its_checks_pass_on_the_team():
    env = ParallelPettingZooEnv(parallel_env({"scenario": "five-edge"}))
    check_multiagent_environments(env)
    assert set(env.reset(seed=0)[0]) == set(parallel_env("five-edge").possible_agents)


def test_ppo_learns_and_becomes_a_scheduler():
    config = config_of(LinkSchedulingEnv, scenario="path", load=0.7, reward="change", max_episode_steps=50)
    config = config.training(gamma=0.5, lambda_=0.5, lr=0.01, vf_clip_param=100).env_runners(num_envs_per_env_runner=8)
    config = config.rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[16]))
    runner = SingleAgentEnvRunner(config=config)
    learner, scenario = config.build_learner(env=runner.env), load_scenario("path", 0.7)

    def policy(observation):
        return int(
            runner.module.forward_inference({"obs": torch.as_tensor(observation[None])})["action_dist_inputs"].argmax()
        )

    def backlog():
        runner.set_state({"rl_module": learner.module["default_policy"].get_state(inference_only=True)})
        return simulate(scenario, as_scheduler(policy, gym.make("MGMW/Path-v0")), 1_000).mean_backlog

    before = backlog()
    for _ in range(12):
        learner.update(
            episodes=runner.sample(num_episodes=16),
            num_epochs=4,
            minibatch_size=256,
            timesteps={"num_env_steps_sampled_lifetime": 0},
        )
        runner.set_state({"rl_module": learner.module["default_policy"].get_state(inference_only=True)})
    assert backlog() < min(before / 3, 10)
