import contextlib
import copy
import pickle
import warnings

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from mgmw_gym import InputError, Network, Scenario, load_scenario, scenario_names, simulate, traffic
from mgmw_gym.envs import environment_id
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight
from tests import reference

MODES = ("allocation", "rates", "priority")


def make(scenario, **settings):
    return gym.make("MGMW/LinkScheduling-v0", scenario=scenario, **settings)


@contextlib.contextmanager
def accepting_advice_to_normalise(mode):
    with warnings.catch_warnings():
        if mode == "rates":
            warnings.filterwarnings("ignore", ".*symmetric and normalized")
        yield


EXTENDED = ("fading-pair", "multihop-line", "deadline-downlink", "d2d", "cells")  # each compiles a step of its own


@pytest.mark.filterwarnings("ignore:The load is known only")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] if name in EXTENDED else []) for name in scenario_names()]
)
def test_checkers(name, mode):
    if name in ("d2d", "cells") and mode == "allocation":
        with pytest.raises(InputError, match="too many to list"):
            gym.make(environment_id(name), action=mode)
        return
    with accepting_advice_to_normalise(mode):
        check_env(gym.make(environment_id(name), action=mode).unwrapped, skip_render_check=mode != "priority")
        check_for_sb3(gym.make(environment_id(name), action=mode))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [MGMW, GMM, MaxWeight])
@pytest.mark.parametrize("name", ["five-edge", "star"])
def test_a_scheduler_in_the_environment_equals_simulate(name, kind, mode):
    env = gym.make(environment_id(name), action=mode, max_episode_steps=300)
    scheduler, rewards, truncated = kind(env.unwrapped.network), [], False
    _, info = env.reset(seed=7)
    while not truncated:
        _, reward, terminated, truncated, info = env.step(env.unwrapped.encode(scheduler(info["queues"])))
        rewards.append(reward)
        assert not terminated
    assert len(rewards) == 300
    assert -np.mean(rewards) == pytest.approx(simulate(load_scenario(name), scheduler, 300, seed=7).mean_backlog)


def test_one_slot_by_hand():
    scenario = Scenario(load_scenario("five-edge").network, traffic.Trace([[1, 0, 0, 2, 0], [0, 3, 0, 0, 0]]))
    for reward, expected in (("backlog", -28), ("change", 9)):
        env = make(scenario, action="priority", reward=reward, initial_queues=[19, 5, 2, 10, 1])
        observation, _ = env.reset(seed=0)
        np.testing.assert_allclose(observation, np.log1p([20, 5, 2, 12, 1]), rtol=1e-6)
        _, got, _, _, info = env.step(np.zeros(7))
        assert (got, info["rates"].tolist(), info["queues"].tolist()) == (expected, [4, 0, 0, 8, 0], [16, 8, 2, 4, 1])


@pytest.mark.parametrize("seed", range(15))
def test_priorities_scale_the_weights(seed):
    network = reference.random_network(seed, whole_numbers=False)
    env, rng = (
        make(Scenario(network, traffic.Poisson(network.capacities)), action="priority"),
        np.random.default_rng(seed),
    )
    _, info = env.reset(seed=seed)
    for _ in range(20):
        action = rng.uniform(-1.5, 1.5, len(network.links))
        expected = reference.mgmw(network, info["queues"], boosts=np.exp(2 * action.clip(-1, 1)))
        info = env.step(action)[4]
        np.testing.assert_array_equal(info["rates"], expected)


@pytest.mark.parametrize("seed", range(15))
def test_rates_are_applied_or_repaired(seed):
    network = reference.random_network(seed, whole_numbers=False)
    env = make(Scenario(network, traffic.Poisson(network.capacities)), action="rates")
    env.reset(seed=seed)
    for row in network.allocations():
        for action, expected in ((row.astype(np.float32), row), (row / 2, row / 2)):
            info = env.step(action)[4]
            assert not info["repaired"]
            np.testing.assert_array_equal(info["rates"], expected)
    for action in np.random.default_rng(seed).uniform(-0.2, 1, (10, len(network.edges))) * network.capacities:
        info = env.step(action)[4]
        assert info["repaired"] == (action.min() < 0 or not network.is_feasible(action))
        if info["repaired"]:
            np.testing.assert_array_equal(
                info["rates"], reference.mgmw(network, action.clip(0) / network.capacities**2)
            )


def test_masks_hide_rows_that_serve_nothing():
    env = gym.make("MGMW/FiveEdge-v0", load=0.3)
    rows, (_, info), hidden = env.unwrapped.network.allocations(), env.reset(seed=0), 0
    for _ in range(200):
        useful = [bool(np.minimum(row, info["queues"]).any()) for row in rows]
        assert env.unwrapped.action_masks().tolist() == (useful if any(useful) else [True] * len(rows))
        hidden += any(useful) and not all(useful)
        info = env.step(int(np.argmax(useful)))[4]
    assert hidden


def test_arrivals_do_not_depend_on_actions():
    def arrivals(action):
        env = gym.make("MGMW/Paw-v0")
        before, found = env.reset(seed=3)[1]["queues"], []
        for _ in range(100):
            info = env.step(action)[4]
            found.append(info["queues"] - np.maximum(before - info["rates"], 0))
            before = info["queues"]
        return found

    np.testing.assert_array_equal(arrivals(0), arrivals(3))


def test_starting_queues():
    env = make(Scenario(Network([1, 1]), traffic.Bernoulli([0, 0]), initial_queues=[1, 2]), observation="raw")
    assert env.reset()[0].tolist() == [1, 2]
    assert env.reset(options={"initial_queues": {1: 5}})[0].tolist() == [0, 5]
    first, again = (env.reset(seed=1, options={"initial_queues": lambda rng: rng.random(2)})[0] for _ in range(2))
    assert first.tolist() == again.tolist() != [1, 2]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("mode", MODES)
def test_a_copy_continues_identically(mode, clone):
    env = gym.make("MGMW/Star-v0", action=mode)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    twin = clone(env)
    for _ in range(30):
        action = env.action_space.sample()
        np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("allocation", 115, "0 to 114"),
        ("allocation", -1, "0 to 114"),
        ("allocation", 1.5, "whole number"),
        ("allocation", [1] * 12, "shape \\(\\).*encode"),
        ("allocation", None, "not None"),
        ("priority", [0] * 12, "shape \\(18,\\)"),
        ("priority", 0.0, "shape \\(18,\\)"),
        ("priority", [np.nan] * 18, "NaN"),
        ("rates", [np.inf] * 12, "finite"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(mode, action, message):
    env = gym.make("MGMW/Star-v0", action=mode).unwrapped
    queues = env.reset(seed=0)[1]["queues"]
    with pytest.raises(InputError, match=message):
        env.step(action)
    np.testing.assert_array_equal(env.queues, queues)


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("star", {"laod": 0.5}, "Did you mean 'load'"),
        ("star", {"action": "priorty"}, "Did you mean 'priority'"),
        ("star", {"initial_queues": [1]}, "12 edges"),
        ("stra", {}, "Did you mean 'star'"),
        (None, {}, "Name a scenario"),
        (Network.from_graph(nx.cycle_graph(200)), {}, 'action="priority"'),
    ],
)
def test_bad_settings(scenario, settings, message):
    with pytest.raises(InputError, match=message):
        make(scenario, **settings)


def test_encode_refuses_what_it_cannot_express():
    env = gym.make("MGMW/FiveEdge-v0").unwrapped
    with pytest.raises(InputError, match="edges 1 and 3 are in conflict"):
        env.encode([4, 0, 2, 0, 0])
    with pytest.raises(InputError, match='action="rates"'):
        env.encode([4, 0, 0, 0, 0])
