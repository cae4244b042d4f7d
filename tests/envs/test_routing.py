"""Environments and training under dynamic routing."""

import copy
import json

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mgmw_gym import InputError, Network, learning, load_scenario, simulate, theory
from mgmw_gym.envs import LinkSchedulingEnv, LinkSchedulingVectorEnv, SchedulerPolicy
from mgmw_gym.schedulers import MGMW, ShortestPathBackpressure
from tests import routing_reference as reference


def busy(**settings):
    return theory.at_load(reference.random_scenario(4, "multiuser", **settings), 0.8)


def mean_backlog(env, act, slots, seed):
    observation, rewards = env.reset(seed=seed)[0], []
    for _ in range(slots):
        observation, reward, *_ = env.step(act(observation))
        rewards.append(reward)
    return -np.mean(rewards)


@pytest.mark.parametrize("action", ["allocation", "rates", "priority", "bias", "routing"])
def test_gymnasium_accepts_every_action_mode(action):
    env = LinkSchedulingEnv(busy(deadline=20, buffer=10) if action == "routing" else busy(), action=action)
    with pytest.warns(UserWarning, match="normalized") if action == "rates" else np.errstate():
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("settings", [{}, {"delivery": 0.7, "deadline": 9}], ids=str)
def test_actions_of_zero_are_the_closed_form_schedulers(settings):
    scenario = busy(**settings)
    twins = {"priority": MGMW(scenario.network), "routing": ShortestPathBackpressure(scenario, 4, backlog_aware=True)}
    for action, scheduler in twins.items():
        env = LinkSchedulingEnv(scenario, action=action)
        found = mean_backlog(env, lambda _, env=env: 0 * env.action_space.low, 400, 2)
        assert found == pytest.approx(simulate(scenario, scheduler, 400, 2).mean_backlog)


def test_the_action_steers_the_packets():
    scenario = load_scenario(reference.grid(2), 0.1, flows=[((0, 0), (1, 1))], routing="dynamic")
    env = LinkSchedulingEnv(scenario, action="routing")
    for relay in ((0, 1), (1, 0)):
        env.reset(seed=0, options={"initial_queues": [node == (0, 0) for node in scenario.nodes] * np.ones(4)})
        info = env.step([-1.0 * (node == relay) for node in scenario.nodes])[4]
        assert [scenario.network.edges[it] for it in np.flatnonzero(info["destinations"] == 0)] == [((0, 0), relay)]


def test_copies_in_a_vector_environment_equal_single_ones():
    scenario, rng = busy(deadline=12, buffer=6), np.random.default_rng(0)
    vector = LinkSchedulingVectorEnv(num_envs=3, scenario=scenario, action="routing", threads=2)
    singles = [LinkSchedulingEnv(scenario, action="routing") for _ in range(3)]
    vector.reset(seed=[0, 1, 2])
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    for slot in range(100):
        observations, rewards, _, _, infos = vector.step(actions := rng.uniform(-1, 1, vector.action_space.shape))
        singles = copy.deepcopy(singles) if slot == 50 else singles
        for index, env in enumerate(singles):
            observation, reward, _, _, info = env.step(actions[index])
            assert (observation.tolist(), reward) == (observations[index].tolist(), rewards[index])
            assert all(info[key].tolist() == infos[key][index].tolist() for key in ("destinations", "dropped"))


def test_a_policy_in_the_routing_mode_runs_as_a_scheduler():
    env = LinkSchedulingEnv(scenario := busy(), action="routing")

    def policy(observation):
        return np.sin(3 * observation[-env.action_space.shape[0] :])

    found = simulate(scenario, learning.as_scheduler(policy, env), 200, 1).mean_backlog
    assert found == pytest.approx(mean_backlog(env, policy, 200, 1))


def test_what_environments_refuse():
    with pytest.raises(InputError, match="--routing dynamic"):
        LinkSchedulingEnv("multihop-line", action="routing")
    with pytest.raises(InputError, match="wait at nodes"):
        LinkSchedulingEnv(scenario := busy(), reward=scenario.network.capacities)
    env = LinkSchedulingEnv(scenario, action="rates")
    with pytest.raises(InputError, match="chooses routes"):
        SchedulerPolicy(ShortestPathBackpressure(scenario), env).predict(env.reset(seed=0)[0])


@pytest.mark.long
def test_stable_baselines3_learns_to_route():
    """The flow needs both ways round a ring. All zeros use the longer one only once a queue has built up."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    ring = Network.from_graph(nx.cycle_graph(6).to_directed())
    scenario = load_scenario(ring, 0.8, flows=[(0, 2)], routing="dynamic")
    check_for_sb3(gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="routing"))
    env = learning.SB3VecEnv(scenario, 16, action="routing", reward="change")
    model = PPO("MlpPolicy", env, n_steps=128, batch_size=512, policy_kwargs={"log_std_init": -1.5}, seed=0)
    before = simulate(scenario, learning.as_scheduler(model, env), 3_000).mean_backlog
    assert simulate(scenario, learning.as_scheduler(model.learn(60_000), env), 3_000).mean_backlog < 0.9 * before


@pytest.mark.long
@pytest.mark.parametrize("algo", ["evolution", "ppo", "bias-ppo", "maskable-ppo"])
def test_training_saves_an_agent_that_loads(algo, tmp_path):
    agent = learning.train(scenario := busy(), tmp_path, algo=algo, steps=2_000)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 5
    loaded = learning.load_agent(tmp_path)
    assert simulate(scenario, loaded, 300).mean_backlog == simulate(scenario, agent, 300).mean_backlog
