"""The environment under other people's tools."""

import functools
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from pettingzoo.test import parallel_api_test, parallel_seed_test
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from mgmw_gym import InputError, Network, load_scenario, scenario_names, simulate
from mgmw_gym.envs import SchedulerPolicy, environment_id, parallel_env
from mgmw_gym.learning import SB3VecEnv, as_scheduler
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight

TINY = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}
STARTS = [method for method in ("fork", "spawn") if method in multiprocessing.get_all_start_methods()]
make_paw = functools.partial(gym.make, "mgmw_gym:MGMW/Paw-v0", max_episode_steps=10)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is known only")
@pytest.mark.parametrize("name", scenario_names())
def test_plain_ppo_trains_in_every_mode(name):
    first = {"d2d": "bias", "cells": "powers"}.get(name, "allocation")  # those two have too many allocations
    for mode in (first, "rates", "priority"):
        model = PPO(
            "MlpPolicy", gym.make(environment_id(name), action=mode, pick="local" if mode == "bias" else None), **TINY
        )
        before = model.policy.parameters_to_vector()
        after = model.learn(16).policy.parameters_to_vector()
        assert np.isfinite(after).all()
        assert (after != before).any()


@pytest.mark.long
@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize(
    ("algorithm", "mode", "name"),
    [
        (DQN, "allocation", "paw"),
        (MaskablePPO, "allocation", "fading-pair"),
        (PPO, "priority", "multihop-line"),
        (PPO, "rates", "paw"),
    ],
)
def test_a_model_as_a_scheduler_acts_as_in_its_environment(algorithm, mode, name, native):
    env = gym.make(environment_id(name), action=mode)
    settings = {"learning_starts": 8, "buffer_size": 100, "seed": 0} if algorithm is DQN else TINY
    model = algorithm("MlpPolicy", SB3VecEnv(name, 2, action=mode) if native else env, **settings).learn(32)
    observation, rewards = env.reset(seed=3)[0], []
    for _ in range(60):
        masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True, **masks)[0])
        rewards.append(reward)
    assert simulate(load_scenario(name), as_scheduler(model), 60, 3).mean_backlog == pytest.approx(-np.mean(rewards))


@pytest.mark.parametrize("mode", ["allocation", "rates", "priority"])
@pytest.mark.parametrize("kind", [MGMW, GMM, MaxWeight])
def test_schedulers_run_under_evaluate_policy(kind, mode):
    scenario = load_scenario("five-edge")
    scheduler, settings = kind(scenario.network), {"action": mode, "max_episode_steps": 200}
    for envs in (
        DummyVecEnv([lambda: Monitor(gym.make("MGMW/FiveEdge-v0", **settings))]),
        SB3VecEnv(scenario, 1, **settings),
    ):
        envs.seed(2)
        total, _ = evaluate_policy(SchedulerPolicy(scheduler, envs), envs, 1)
        assert total == pytest.approx(-200 * simulate(scenario, scheduler, 200, 2).mean_backlog)


def test_a_policy_also_reads_observations_from_elsewhere():
    env = gym.make("MGMW/FiveEdge-v0", action="rates")
    assert SchedulerPolicy(MGMW(env.unwrapped.network), env).predict(np.log1p([30, 5, 2, 12, 1]))[0].tolist() == [
        4,
        0,
        0,
        8,
        0,
    ]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", STARTS)
def test_workers_in_other_processes_equal_the_native_environments(start):
    theirs, ours = SubprocVecEnv([make_paw] * 2, start), SB3VecEnv("paw", 2, max_episode_steps=10)
    others, native = (
        gym.vector.AsyncVectorEnv([make_paw] * 2, context=start),
        gym.make_vec("MGMW/Paw-v0", 2, max_episode_steps=10),
    )
    try:
        assert theirs.seed(4) == ours.seed(4)
        np.testing.assert_array_equal(theirs.reset(), ours.reset())
        np.testing.assert_array_equal(others.reset(seed=4)[0], native.reset(seed=4)[0])
        for actions in np.random.default_rng(0).integers(5, size=(25, 2)):
            (*expected, their_infos), (*found, our_infos) = theirs.step(actions), ours.step(actions)
            np.testing.assert_equal(found, expected)
            np.testing.assert_equal(
                *([info.get("terminal_observation") for info in it] for it in (our_infos, their_infos))
            )
            np.testing.assert_array_equal(theirs.env_method("action_masks"), ours.env_method("action_masks"))
            np.testing.assert_equal(others.step(actions)[:4], native.step(actions)[:4])
            np.testing.assert_array_equal(others.call("action_masks"), native.action_masks())
    finally:
        theirs.close()
        others.close()


def test_vec_normalize_and_eval_callback():
    envs, held_out = (VecNormalize(SB3VecEnv("paw", 2, action="priority", max_episode_steps=20)) for _ in range(2))
    callback = EvalCallback(held_out, n_eval_episodes=2, eval_freq=16, verbose=0)
    model = PPO("MlpPolicy", envs, **TINY).learn(64, callback)
    assert -np.inf < callback.best_mean_reward < 0
    assert not envs.has_attr("nothing")
    envs.training = False
    envs.seed(1)
    observations, rewards = envs.reset(), []
    for _ in range(19):
        observations = envs.step(model.predict(observations, deterministic=True)[0])[0]
        rewards.append(envs.get_original_reward()[0])
    assert simulate(load_scenario("paw"), as_scheduler(model), 19, 1).mean_backlog == pytest.approx(-np.mean(rewards))


def test_gymnasiums_wrappers():
    plain, env = (gym.make("MGMW/Paw-v0", action="priority", max_episode_steps=30) for _ in range(2))
    env = wrappers.RescaleAction(wrappers.RecordEpisodeStatistics(env), np.float32(0), np.float32(1))
    env = wrappers.FrameStackObservation(
        wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(env))), 3
    )
    plain.reset(seed=0)
    assert wrappers.FlattenObservation(env).reset(seed=0)[0].shape == (12,)
    infos = [env.step(np.full(6, 0.5, np.float32))[4] for _ in range(30)]
    assert infos[-1]["episode"]["r"] == sum(plain.step(np.zeros(6))[1] for _ in range(30))
    envs = wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec("MGMW/Paw-v0", 2, action="priority", max_episode_steps=30)
    )
    envs = wrappers.vector.NormalizeObservation(envs)
    envs.reset(seed=0)
    assert [envs.step(np.zeros((2, 6)))[4] for _ in range(30)][-1]["episode"]["r"][0] == infos[-1]["episode"]["r"]
    listed = wrappers.vector.DictInfoToList(gym.make_vec("MGMW/Paw-v0", 2))
    np.testing.assert_equal(listed.reset(seed=0)[1][0], plain.reset(seed=0)[1])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is known only")
@pytest.mark.parametrize("scenario", [*scenario_names(), Network([1, 2], [(0, 1)])], ids=str)
def test_pettingzoo_api_and_all_zeros_is_mgmw(scenario):
    parallel_api_test(parallel_env(scenario=scenario, max_cycles=20), 30)
    parallel_seed_test(lambda: parallel_env(scenario=scenario), 20)
    env, loaded = parallel_env(scenario=scenario, max_cycles=100), load_scenario(scenario)
    env.reset(seed=2)
    zeros = {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}
    rewards = [env.step(zeros)[1][env.possible_agents[0]] for _ in range(100)]
    assert not env.agents
    assert -np.mean(rewards) == pytest.approx(simulate(loaded, MGMW(loaded.network), 100, 2).mean_backlog)


def test_a_node_sees_its_neighbourhood_and_moves_its_own_links():
    env = parallel_env(scenario="five-edge", observation="raw", load=1e-9, initial_queues=[20, 5, 2, 12, 1])
    observations, _ = env.reset(seed=0)
    assert (env.links["node_d4"], env.edges["node_d4"]) == (((4,), (5,), (4, 5)), (4, 5, 2, 3))
    assert observations["node_d4"].tolist() == [12, 1, 5, 2]
    with pytest.raises(InputError, match="node_d4 needs an action of shape \\(3,\\)"):
        env.step({"node_d3": np.zeros(4)})
    env.step({"node_d3": np.zeros(4), "node_d4": [-1, 0, 1]})
    assert env.state().tolist() == [16, 5, 2, 8, 0]
