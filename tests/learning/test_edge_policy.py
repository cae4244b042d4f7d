import dataclasses

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from mgmw_gym import InputError, ModelWarning, Network, learning, load_scenario, simulate, traffic
from mgmw_gym.learning import EdgePolicy, SB3VecEnv
from mgmw_gym.schedulers import BiasedMaxWeight
from mgmw_gym.schedulers.learned.formulas.bias_action import BiasAction

PAW = load_scenario("paw", 0.9)
SHORT_TRAINING = {
    "algo": "bias-ppo",
    "rollout": 64,
    "batch_size": 512,
    "noise": 0.3,
    "learning_rate": 0.01,
    "checkpoints": 2,
}


def uneven_mesh():
    graph = nx.petersen_graph()
    nx.set_edge_attributes(graph, dict(zip(graph.edges, np.linspace(0.113, 0.97, 15), strict=True)), "capacity")
    return load_scenario(Network.from_graph(graph, capacity="capacity", multiuser=0.75))


@pytest.mark.long
@pytest.mark.parametrize("observation", ["log", "raw"])
@pytest.mark.parametrize("name", ["mesh", "square-gaussian", "fading-pair", "multihop-line"])
def test_the_compiled_actor_sends_what_the_model_does(name, observation):
    scenario = uneven_mesh() if name == "mesh" else load_scenario(name, 0.9)
    rates = scenario.traffic.rates * np.linspace(0.8, 1, len(scenario.traffic.rates))  # so that no two edges tie
    scenario = dataclasses.replace(scenario, traffic=traffic.Bernoulli(rates, scenario.traffic.batch))
    env = gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="bias", observation=observation)
    weights = BiasAction(scenario.network).shipped() + np.random.default_rng(0).normal(0, 0.2, BiasedMaxWeight.SIZE)
    model = PPO(EdgePolicy, env, policy_kwargs={"scenario": scenario, "weights": weights})
    compiled, (observed, info), differences = model.policy.scheduler(), env.reset(seed=0), []
    for _ in range(200):
        queues, expected = info["queues"], compiled(info["queues"], info.get("capacities"))
        observed, _, _, _, info = env.step(model.predict(observed, deterministic=True)[0])
        differences.append(np.minimum(expected, queues) - np.minimum(info["rates"], queues))
    assert abs(np.array(differences)).max() < 1e-4


def test_a_saved_model_loads_and_its_actor_runs_on_another_network(tmp_path):
    envs, other = SB3VecEnv(PAW, 4, action="bias"), load_scenario("star", 0.9)
    model = PPO(EdgePolicy, envs, n_steps=16, policy_kwargs={"scenario": PAW}, seed=0).learn(64)
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model").policy.scheduler(other)
    np.testing.assert_array_equal(loaded.weights, model.policy.scheduler().weights)
    assert simulate(other, loaded).stability == "stable"


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (lambda: SB3VecEnv(PAW, 2, action="bias"), {}, "policy_kwargs"),
        (lambda: SB3VecEnv(PAW, 2, action="rates"), {"scenario": PAW}, 'action="bias"'),
        (lambda: SB3VecEnv("star", 2, action="bias"), {"scenario": PAW}, "of its scenario"),
        (lambda: VecNormalize(SB3VecEnv(PAW, 2, action="bias")), {"scenario": PAW}, "changes the observations"),
        (lambda: SB3VecEnv(PAW, 2, action="bias"), {"scenario": PAW, "net_arch": {"pi": [8]}}, "actor is fixed"),
        (lambda: SB3VecEnv(PAW, 2, action="bias"), {"scenario": PAW, "weights": [1, 2]}, "weights must be"),
    ],
)
def test_what_it_would_misread_is_refused(make, settings, message):
    with pytest.raises(InputError, match=message):
        PPO(EdgePolicy, make(), policy_kwargs=settings).learn(1)


@pytest.mark.long
def test_training_learns_and_resumes(tmp_path, monkeypatch):
    start = BiasedMaxWeight.initial_weights()
    monkeypatch.setattr("mgmw_gym.schedulers.learned.formulas.bias_action.shipped_weights", lambda name: start)
    learning.train(PAW, tmp_path, steps=20_480, **SHORT_TRAINING)
    first = learning.load_run(tmp_path).curve
    agent = learning.train(PAW, tmp_path, resume=True, steps=81_920)
    np.testing.assert_array_equal(learning.load_run(tmp_path).curve[: len(first)], first)
    assert simulate(PAW, agent).mean_backlog < 0.9 * simulate(PAW, BiasedMaxWeight(PAW, start)).mean_backlog


def test_weights_of_another_formula_stand_for_its_own_shipped_ones():
    def start(weights):
        settings = {"scenario": PAW, "weights": weights}
        return PPO(EdgePolicy, SB3VecEnv(PAW, 2, action="bias"), policy_kwargs=settings).policy.scheduler().weights

    shipped, expected = BiasedMaxWeight(PAW).weights, BiasAction(PAW).shipped().astype(np.float32)
    np.testing.assert_array_equal(start(shipped), expected)
    with pytest.warns(ModelWarning, match="the scheduling formula"):
        np.testing.assert_array_equal(start(shipped + 0.1), expected)
