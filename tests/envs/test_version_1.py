"""The defaults of the ids of version 1."""

import gymnasium as gym
import numpy as np
import pytest

from mgmw_gym import InputError, Network, Scenario, load_scenario, scenario_names, simulate
from mgmw_gym.envs import LinkSchedulingEnv, SchedulerPolicy, environment_id
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.traffic import Bernoulli

ID = "MGMW/LinkScheduling-v1"


def steps(env, count=60):
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(count)]


@pytest.mark.parametrize("name", scenario_names())
def test_both_versions_run_the_same_slots(name):
    old, new = (gym.make(environment_id(name, version)) for version in (0, 1))
    for before, after in zip(steps(old), steps(new), strict=True):
        assert after[-1].pop("backlog") == -before[1]
        np.testing.assert_equal(before[-1], after[-1])
        assert after[0] in new.observation_space


@pytest.mark.parametrize("name", ["five-edge", "multihop-line", "deadline-downlink", "fading-pair"])
def test_the_reward_is_the_packets_delivered_over_the_greatest_rate(name):
    env, scenario = gym.make(environment_id(name, 1), action="rates"), load_scenario(name)
    scheduler = MaxWeight(scenario.network)
    policy, (observation, _), total = SchedulerPolicy(scheduler, env), env.reset(seed=0), 0
    for _ in range(200):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total += reward
    unit = np.max(scenario.network.capacities * (scenario.delivery or 1)) * (0.5 if scenario.fading else 1)
    assert total == pytest.approx(simulate(scenario, scheduler, 200).served.sum() / unit, rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"action": "weights", "observation": "features"}])
def test_the_unit_of_packets_changes_no_observation_or_reward(settings):
    def run(unit):
        capacities = unit * np.array([1, 2, 4.0])
        network = Network(capacities, [(0, 1)], {(1, 2): 0.75 * capacities[1:]})
        scenario = Scenario(network, Bernoulli(capacities / 4, capacities), buffer=6 * unit, deadline=8)
        return [
            (*step[0].ravel(), step[1]) for step in steps(gym.make(ID, scenario=scenario, fading="markov", **settings))
        ]

    np.testing.assert_allclose(run(1), run(1024), atol=1e-5)


def test_the_centred_observation_is_its_formula():
    env = gym.make(ID, scenario="five-edge", buffer=40, deadline=9, fading="on-off")
    capacities = env.unwrapped.network.capacities
    for observation, *_, info in steps(env):
        x = info["queues"] / (capacities.mean() / 2)
        blocks = [2 * x.clip(0, 1) - 1, 2 * (x - x.mean()) / (1 + x.std()), 4 * info["capacities"] / capacities - 2]
        blocks += [info["queues"] / 20 - 1, info["ages"] / 5 - 1]
        np.testing.assert_allclose(observation, np.concatenate(blocks), atol=1e-6)


def test_the_class_has_the_defaults_of_the_first_version_that_had_its_mode():
    def defaults(**settings):
        found = LinkSchedulingEnv("path", **settings).compiled.settings
        return found["observation"], found["reward"]

    assert defaults() == defaults(action="bias") == ("log", "backlog")
    assert defaults(version=1) == defaults(action="weights") == ("centred", "served")
    assert defaults(observation="features") == ("features", "served")
    with pytest.raises(InputError, match="version"):
        defaults(version=2)


@pytest.mark.parametrize("seed", [None, 5])
def test_the_copies_of_a_group_get_the_same_luck_in_every_episode(seed):
    envs = gym.make_vec(ID, 6, scenario="star", group=3, max_episode_steps=7, vary=lambda rng: rng.uniform(0.5, 0.9))
    envs.reset(seed=seed)
    queues = np.array([envs.step(np.zeros(6, int))[-1]["queues"] for _ in range(30)])
    assert (queues[:, [0, 0, 0, 3, 3, 3]] == queues).all()
    assert (queues[:, 0] != queues[:, 3]).any()
    with pytest.raises(InputError, match="multiple of group"):
        gym.make_vec(ID, 6, scenario="star", group=4)
