"""Changing the load, and drawing each episode. The reference is a plain environment made for that very scenario."""

import copy
import dataclasses
import operator
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from mgmw_gym import InputError, Network, Scenario, fading, load_scenario, simulate, theory, traffic
from mgmw_gym.envs import LinkSchedulingEnv, LinkSchedulingVectorEnv, SchedulerPolicy, parallel_env
from mgmw_gym.learning import SB3VecEnv, as_scheduler
from mgmw_gym.schedulers import MGMW
from mgmw_gym.theory.stability_region import load

PATH = load_scenario("path").network
RATES = [0.2, 0.1, 0.3, 0.1]
TRAFFIC = [
    traffic.Bernoulli(RATES),
    traffic.Poisson(RATES),
    traffic.OnOff(RATES, burst=5),
    traffic.Correlated([[1, 0, 0.5, 0], [0, 0.25, 0, 0.5]]),
    traffic.Trace([[1, 0, 0.5, 0], [0, 0, 0, 0], [0, 0.25, 0, 0.5]]),
]


def rollout(env, seed, slots=30, **options):
    """Each slot's observation, reward and rates, under actions that follow from the seed."""
    rng, rows = np.random.default_rng(seed), [env.reset(seed=seed, options=options)[0].ravel()]
    for _ in range(slots):
        observation, reward, _, _, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
        rows += [observation.ravel(), [reward], info["rates"]]
    return np.concatenate(rows)


def plain(scenario, **settings):
    return LinkSchedulingEnv(scenario, **{"action": "priority"} | settings)


def new_traffic(rng):
    return traffic.Bernoulli(rng.uniform(0, 0.2, 4), batch=5)


def new_network(rng):
    conflicts = nx.gnm_random_graph(4, 3, int(rng.integers(1000))).edges
    return Network(rng.integers(1, 5, 4), conflicts)


def anything(rng):
    choices = [rng.uniform(0.3, 0.9), new_traffic(rng), TRAFFIC[1], new_network(rng), load_scenario(new_network(rng))]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize(
    "arrivals",
    [*TRAFFIC[:2], *(pytest.param(it, marks=pytest.mark.long) for it in TRAFFIC[2:])],
    ids=lambda it: type(it).__name__,
)
def test_a_new_load_is_that_of_a_new_environment_and_costs_no_program(arrivals, monkeypatch):
    scenario = Scenario(PATH, arrivals)
    env, expected = plain(scenario, load=0.4), rollout(plain(scenario, load=0.9), 3)
    with monkeypatch.context() as patch:
        patch.setattr(load, "time_sharing", None)
        np.testing.assert_allclose(rollout(env, 3, load=0.9), expected, rtol=1e-6, atol=1e-12)
        np.testing.assert_allclose(rollout(env, 3), expected, rtol=1e-6, atol=1e-12)  # it stays
    assert (env.load, theory.load(env.scenario)) == pytest.approx((0.9, 0.9))


def test_a_load_changes_within_an_episode():
    env = gym.make("MGMW/LinkScheduling-v0", scenario=Scenario(Network([4]), traffic.Trace([[1]])), action="rates")
    env.reset(seed=0)
    env.set_wrapper_attr("load", 0.75)
    assert [env.step([0])[4]["queues"][0] for _ in range(2)] == [4, 7]


@pytest.mark.parametrize("vary", [new_traffic, new_network, anything])
@pytest.mark.parametrize("observation", ["log", "edges"])
def test_a_drawn_episode_is_that_of_its_scenario_and_follows_from_the_seed(vary, observation):
    settings = {"observation": observation, "load": 0.7}
    env, seen = plain(new_network(np.random.default_rng(0)), vary=vary, **settings), []
    for seed in (0, 1, 2, 3, 4, 5, 0):
        found = rollout(env, seed)
        np.testing.assert_array_equal(found, rollout(plain(env.scenario, observation=observation), seed))
        assert theory.load(env.scenario) == pytest.approx(env.load)
        seen.append(env.scenario)
    assert seen[0] == seen[-1] != seen[1]
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        twin.reset()
        seen.append(twin.scenario)
    assert seen[-1] == seen[-2] == seen[-3] != seen[0]
    env.vary = None
    env.reset()
    assert env.scenario == load_scenario(new_network(np.random.default_rng(0)), 0.7)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("copies", [1, 5])
def test_the_native_vector_environment_draws_as_gymnasiums_does(mode, copies):
    scenario = load_scenario(new_network(np.random.default_rng(0)))
    settings = {
        "scenario": scenario,
        "vary": anything,
        "action": "priority",
        "observation": "edges",
        "reward": [1, 2, 3, 4],
    }
    ours = gym.make_vec("MGMW/LinkScheduling-v0", copies, max_episode_steps=4, autoreset_mode=mode, **settings)
    theirs = gym.vector.SyncVectorEnv(
        [lambda: gym.make("MGMW/LinkScheduling-v0", max_episode_steps=4, **settings)] * copies, autoreset_mode=mode
    )
    np.testing.assert_array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    ours.action_space.seed(0)
    for slot in range(40):
        if slot == 18:
            for envs in (ours, theirs):
                envs.set_attr("load", np.linspace(0.3, 0.8, copies).tolist())
        mine, other = (envs.step(action) for action in [ours.action_space.sample()] for envs in (ours, theirs))
        for found, expected in zip([*mine[:4], mine[4]["rates"]], [*other[:4], other[4]["rates"]], strict=True):
            np.testing.assert_array_equal(found, expected)
        assert ours.scenarios == theirs.get_attr("scenario")


def test_masks_and_encode_follow_each_copys_network():
    rings = [Network.from_conflict_graph(nx.cycle_graph(order)) for order in ([0, 1, 2, 3], [0, 2, 1, 3])]
    rings = [Network([1] * 4, ring.conflicts) for ring in rings]
    envs = LinkSchedulingVectorEnv(
        6, rings[0], vary=lambda rng: rings[rng.integers(2)], initial_queues=[1, 1, 0, 0], load=1e-9
    )
    envs.reset(seed=0)
    is_second = [scenario.network == rings[1] for scenario in envs.scenarios]
    assert 0 < sum(is_second) < 6
    assert envs.action_masks().tolist() == [[True, not it] for it in is_second]
    rates = [MGMW(scenario.network)([1, 1, 0, 0]) for scenario in envs.scenarios]
    np.testing.assert_array_equal(envs.step(envs.encode(rates))[4]["rates"], rates)


def test_stable_baselines3_sets_loads_and_draws():
    ours, theirs = SB3VecEnv("path", 3, action="priority"), make_vec_env(lambda: plain("path"), 3)
    ours.set_attr("load", 0.3, indices=[0, 2])
    theirs.env_method("set_load", 0.3, indices=[0, 2])
    for envs in (ours, theirs):
        envs.env_method("set_load", load=0.6, indices=2)
        envs.env_method("set_vary", new_traffic, indices=1)
        envs.seed(1)
        envs.reset()
    assert ours.get_attr("load") == theirs.get_attr("load")
    assert ours.get_attr("load", [0, 2]) == [0.3, 0.6]
    for _ in range(30):
        np.testing.assert_array_equal(*(envs.step(np.zeros((3, 5)))[0] for envs in (ours, theirs)))
    with pytest.raises(AttributeError, match="only load and vary"):
        ours.set_attr("scenario", None)


@pytest.mark.parametrize("kind", [DummyVecEnv, pytest.param(SubprocVecEnv, marks=pytest.mark.long)])
def test_env_method_passes_the_wrappers_of_make_vec_env(kind):
    def make(**settings):
        return gym.make("mgmw_gym:MGMW/Path-v0", action="priority", max_episode_steps=20, **settings)

    envs, expected = make_vec_env(make, 2, vec_env_cls=kind), make_vec_env(make, 2)
    new_load = operator.methodcaller("uniform", 0.5, 0.6)
    for each in (envs, expected):
        each.env_method("set_load", 0.3)
        each.env_method("set_vary", new_load, indices=1)
        each.seed(1)
        each.reset()
    for _ in range(50):
        np.testing.assert_array_equal(*(each.step(np.zeros((2, 5)))[0] for each in (envs, expected)))
    envs.env_method("set_load", 0.7, indices=0)
    for _ in range(10):  # to the episode's end
        envs.step(np.zeros((2, 5)))
    assert theory.load(envs.get_attr("scenario")[0]) == pytest.approx(0.7)
    envs.env_method("set_load", 0.4)
    assert envs.get_attr("load") == [0.4, 0.4]
    envs.close()


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"load": -1}, "load must be"),
        ({}, {"load": 9}, "out of reach"),
        ({}, {"load": [0.5, 0.5]}, "one for each of the 1 copies"),
        ({"vary": lambda rng: "star"}, {}, "must return a load"),
        ({"vary": lambda rng: traffic.Poisson([1])}, {}, "drew 1 rates"),
        ({"vary": new_network}, {}, "needs other spaces"),
    ],
)
def test_a_bad_change_leaves_the_environment_as_it_was(settings, options, message):
    env = plain("path", **settings)
    with pytest.raises(InputError, match=message):
        env.reset(seed=0, options=options)
    env.vary = None
    np.testing.assert_array_equal(rollout(env, 0), rollout(plain("path"), 0))


def test_what_belongs_to_one_network_refuses_another():
    first = new_network(np.random.default_rng(0))
    env = plain(first, vary=new_network)
    policy = SchedulerPolicy(MGMW(first), env)
    with pytest.raises(InputError, match="another network"):
        policy.predict(env.reset(seed=0)[0])
    with pytest.raises(InputError, match="only its load or traffic"):
        parallel_env(first, vary=new_network).reset(seed=0)


@pytest.mark.long
def test_a_row_for_each_edge():
    scenario = load_scenario("paw", 0.7, fading="on-off", deadline=5)
    observation, info = plain(scenario, observation="edges", initial_queues=[3] * 4).reset(seed=0)
    columns = [info[name] for name in ("queues", "capacities", "ages")]
    np.testing.assert_allclose(np.expm1(observation), np.transpose(columns), rtol=1e-6)
    env = plain("star", load=0.7, observation="edges")
    policy, observation, total = SchedulerPolicy(MGMW(env.network), env), env.reset(seed=0)[0], 0
    for _ in range(100):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total -= reward / 100
    assert total == pytest.approx(simulate(env.scenario, MGMW(env.network), 100).mean_backlog)
    as_function = as_scheduler(lambda seen: np.zeros(env.action_space.shape) * seen[0, 1], env)
    assert total == pytest.approx(simulate(env.scenario, as_function, 100).mean_backlog)


def test_the_conflict_index_is_the_line_graph():
    graph = nx.gnm_random_graph(8, 14, 0)
    network = Network.from_graph(graph, multiuser=0.75)
    pairs = [(network.edges[a], network.edges[b]) for a, b in network.conflict_index.T]
    assert sorted(pairs) == sorted(nx.line_graph(graph).to_directed().edges)
    assert Network([1]).conflict_index.shape == (2, 0)


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": dataclasses.replace(load_scenario("paw", 0.6), buffer=9), "initial_queues": np.arange(4)},
        {"scenario": Network.from_graph(nx.grid_2d_graph(2, 2)), "reward": {((0, 0), (0, 1)): 2}},
        {"scenario": "path", "load": np.float32(0.5), "fading": fading.Independent([0, 1])},
        {"scenario": "path"},
    ],
)
def test_a_spec_goes_through_json(settings):
    env = gym.make("MGMW/LinkScheduling-v0", action="priority", **settings)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_array_equal(rollout(again, 0), rollout(env, 0))


def test_what_other_libraries_expect():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        gym.make("MGMW/Star-v0", frameskip=1)
    assert isinstance(caught.value, InputError)
    env = LinkSchedulingEnv({"scenario": "path", "action": "priority", "max_episode_steps": 2})
    np.testing.assert_array_equal(rollout(env, 0), rollout(plain("path"), 0))
    env.reset()
    assert [env.step(np.zeros(5))[3] for _ in range(2)] == [False, True]
    team = parallel_env({"scenario": "path", "max_cycles": 7})
    with pytest.raises(gym.error.ResetNeeded):
        team.state()
    team.reset(options={"load": 0.5})
    assert (team.max_cycles, team.load) == (7, 0.5)


def test_a_vector_environments_generator_can_be_set():
    def first(seed):
        envs = gym.make_vec("MGMW/Star-v0", 3)
        envs.np_random = np.random.default_rng(seed)
        return envs.reset()[0]

    np.testing.assert_array_equal(first(4), first(4))
    np.testing.assert_array_equal(first(4)[0], gym.make("MGMW/Star-v0").reset(seed=4)[0])
    assert len(np.unique([*first(4), *first(5)], axis=0)) == 6
