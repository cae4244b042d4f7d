"""Losses, drops, ages and rewards in the environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO

from mgmw_gym import InputError, learning, load_scenario, simulate
from mgmw_gym.envs import LinkSchedulingEnv, LinkSchedulingVectorEnv, SchedulerPolicy, parallel_env
from mgmw_gym.schedulers import MGMW, EarliestDeadline, OldestFirst

CELL = load_scenario("deadline-downlink", buffer=12)
LINE = load_scenario("multihop-line", delivery=0.9, buffer=3, deadline=8)


def play(env, act, slots, seed=0):
    (observation, info), rewards = env.reset(seed=seed), []
    infos = [info]
    for _ in range(slots):
        observation, reward, _, _, info = env.step(act(observation))
        rewards.append(reward)
        infos.append(info)
    return np.array(rewards), {name: np.array([info[name] for info in infos]) for name in info}


@pytest.mark.long
@pytest.mark.parametrize("scenario", [CELL, LINE], ids=["one hop", "flows"])
def test_an_episode_is_the_run_of_simulate(scenario):
    env, scheduler = LinkSchedulingEnv(scenario, action="rates", reward="drops"), EarliestDeadline(scenario.network)
    policy, result = SchedulerPolicy(scheduler, env), simulate(scenario, scheduler, 400, 3)
    play(env, lambda _: env.action_space.sample(), 50)  # a reset forgets it
    rewards, infos = play(env, lambda observation: policy.predict(observation)[0], 400, 3)
    assert infos["expired"].sum(axis=0) == pytest.approx(result.expired)
    assert infos["overflowed"][:-1].sum(axis=0) == pytest.approx(result.overflowed)  # the last is of the next slot
    assert result.expired.any() and result.overflowed.any()
    assert (infos["dropped"] == infos["expired"] + infos["overflowed"]).all()
    assert (rewards == -infos["dropped"][1:].sum(axis=1)).all()


@pytest.mark.long
def test_ages_are_observed_and_zero_priorities_are_mgmw_at_the_expected_rates():
    env, scheduler = gym.make("MGMW/DeadlineDownlink-v0", buffer=12, action="priority"), MGMW(CELL.network)
    rewards, infos = play(env, lambda _: np.zeros(env.action_space.shape), 300)
    assert -rewards.mean() == pytest.approx(simulate(CELL, scheduler, 300).mean_backlog)
    for queues, rates in zip(infos["queues"], infos["rates"][1:], strict=False):
        assert rates.tolist() == scheduler(queues, delivery=CELL.delivery).tolist()  # also where it failed
    observation, *_, info = env.step(env.action_space.sample())
    assert np.expm1(observation) == pytest.approx([*info["queues"], *info["ages"]], rel=1e-5)
    assert (infos["ages"].max(axis=0) <= CELL.deadline).all() and infos["ages"].any()


@pytest.mark.long
@pytest.mark.parametrize("reward", ["drops", [1, 2, 3, 4, 5, 6], lambda queues, served: served.sum() - queues.max()])
def test_vector_copies_follow_single_environments(reward):
    envs = LinkSchedulingVectorEnv(3, CELL, action="priority", reward=reward, max_episode_steps=20, threads=2)
    settings = {"scenario": CELL, "action": "priority", "reward": reward, "max_episode_steps": 20}
    singles = gym.make_vec("MGMW/LinkScheduling-v0", 3, "sync", **settings)
    assert (envs.reset(seed=5)[0] == singles.reset(seed=5)[0]).all()
    envs.action_space.seed(0)
    for _ in range(70):
        ours, theirs = (each.step(actions) for actions in [envs.action_space.sample()] for each in (envs, singles))
        assert all((a == b).all() for a, b in zip(ours[:4], theirs[:4], strict=True))
        assert (ours[4]["dropped"] == theirs[4]["dropped"]).all()


@pytest.mark.long
def test_a_copy_goes_on_as_the_original():
    env = LinkSchedulingEnv(CELL, action="priority", reward=[1, 2, 3, 4, 5, 6])
    play(env, lambda _: env.action_space.sample(), 20)
    actions, envs = np.random.default_rng(0).uniform(-1, 1, (40, 9)), [env, copy.deepcopy(env)]
    envs.append(pickle.loads(pickle.dumps(env)))
    assert len({str([each.step(action) for action in actions]) for each in envs}) == 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["five-edge", "multihop-line"])
def test_costs_and_functions_see_the_queues_after_service(name):
    def rewards(reward):
        env = LinkSchedulingEnv(name, action="priority", reward=reward)
        return play(env, lambda _: np.zeros(env.action_space.shape), 100)[0]

    edges = load_scenario(name).network.edges
    assert rewards([2] * len(edges)) == pytest.approx(2 * rewards("backlog"))
    assert rewards(lambda queues: -queues.sum()) == pytest.approx(rewards("backlog"))
    assert rewards({edges[1]: 3}) == pytest.approx(rewards(lambda queues: -3 * queues[1]))
    assert rewards({edges[1]: 3}).any()


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("drops", "Give it a buffer or a deadline"),
        ("drop", "Did you mean 'drops'"),
        ([1, 2], "one number for each of the 12 edges"),
        (lambda queues, cost: 0, "missing a required argument: 'cost'"),
        (lambda queues: queues, "one finite number"),
        (lambda queues: np.nan, "one finite number"),
    ],
)
def test_bad_rewards(reward, message):
    with pytest.raises(InputError, match=message):
        play(LinkSchedulingEnv("star", action="priority", reward=reward), lambda _: np.zeros(18), 1)


def test_an_environment_without_ages_says_so():
    plain = LinkSchedulingEnv("downlink")
    with pytest.raises(InputError, match="an environment shows only with deadlines"):
        SchedulerPolicy(OldestFirst(CELL.network), plain).predict(plain.reset(seed=0)[0])


@pytest.mark.long
@pytest.mark.parametrize("scenario", [CELL, LINE], ids=["one hop", "flows"])
def test_each_node_sees_the_ages_of_its_edges(scenario):
    parallel_api_test(parallel_env(scenario, reward="drops"), 50)
    env, single = parallel_env(scenario, observation="raw"), LinkSchedulingEnv(scenario, action="priority")
    info = play(single, lambda _: np.zeros(single.action_space.shape), 60)[1]
    env.reset(seed=0)
    for slot in range(1, 61):
        seen = env.step({agent: np.zeros(env.action_space(agent).shape) for agent in env.agents})[0]
        for agent, observation in seen.items():
            places = [scenario.network.edges.index(edge) for edge in env.edges[agent]]
            assert observation[len(places) : 2 * len(places)].tolist() == info["ages"][slot, places].tolist()


@pytest.mark.long
@pytest.mark.parametrize("scenario", [CELL, LINE], ids=["one hop", "flows"])
def test_a_model_that_sees_ages_runs_as_in_its_environment(scenario):
    env = LinkSchedulingEnv(scenario, action="priority")
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.weight.data *= 300
    rewards = play(env, lambda observation: model.predict(observation, deterministic=True)[0], 150)[0]
    assert simulate(scenario, learning.as_scheduler(model), 150).mean_backlog == pytest.approx(-rewards.mean())


@pytest.mark.long
def test_training_cuts_the_drops(tmp_path):
    agent = learning.train(CELL, tmp_path, algo="evolution", steps=4_000_000, checkpoints=1)
    run = learning.load_run(tmp_path)
    assert (run.scenario, run.agent.weights.tolist()) == (CELL, agent.weights.tolist())
    assert run.curve[-1, 2] < 0.95 * run.curve[0, 2] < run.baselines["earliest-deadline"] < 1
    ours, theirs = (simulate(CELL, it, 50_000).dropped.sum() for it in (agent, EarliestDeadline(CELL.network)))
    assert ours < 0.9 * theirs


@pytest.mark.long
@pytest.mark.parametrize("algo", ["ppo", "bias-ppo"])
def test_ppo_is_scored_on_drops(algo, tmp_path):
    settings = {"steps": 512, "copies": 8, "rollout": 32, "imitation": 2, "checkpoints": 1}
    agent, run = learning.train(CELL, tmp_path, algo=algo, **settings), learning.load_run(tmp_path)
    result = simulate(CELL, agent, 20_000)
    assert run.curve[run.best_checkpoint, 2] == pytest.approx(result.dropped.sum() / result.arrived.sum(), rel=0.15)
