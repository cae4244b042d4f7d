"""`GraphPolicy`, and pairing in a user's own training."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from mgmw_gym import InputError, Network, compare, load_scenario, simulate
from mgmw_gym.learning import GraphPolicy, PairedAdvantages, SB3VecEnv, as_scheduler
from mgmw_gym.schedulers import Shield

ID = "MGMW/LinkScheduling-v1"
GRAPH = {"action": "weights", "observation": "graph"}


def chain(rng):
    size = int(rng.integers(2, 7))
    return Network(rng.integers(1, 4, size), [(edge, edge + 1) for edge in range(size - 1)])


@pytest.fixture(scope="module")
def model():
    envs = SB3VecEnv("path", 4, max_edges=6, vary=chain, group=2, max_episode_steps=20, **GRAPH)
    return PPO(GraphPolicy, envs, n_steps=32, learning_rate=0.01, seed=0).learn(256, PairedAdvantages())


def seen(network, queues, **settings):
    return gym.make(ID, scenario=network, load=1e-9, initial_queues=queues, **GRAPH, **settings).reset(seed=0)[0]


def test_its_actions_depend_on_neither_the_padding_nor_the_order_of_the_edges(model):
    forwards = Network([1, 2, 4], [(0, 1)], {(1, 2): (1.5, 2)})
    backwards = Network([4, 2, 1], [(2, 1)], {(1, 0): (1.5, 2)})
    plain = model.predict(seen(forwards, [3, 1, 5]), deterministic=True)[0].reshape(2, 3)
    padded = model.predict(seen(forwards, [3, 1, 5], max_edges=50), deterministic=True)[0].reshape(2, 50)
    turned = model.predict(seen(backwards, [5, 1, 3]), deterministic=True)[0].reshape(2, 3)
    np.testing.assert_allclose(padded, np.pad(plain, ((0, 0), (0, 47))), atol=1e-6)
    np.testing.assert_allclose(turned[:, ::-1], plain, atol=1e-6)
    assert plain.all()


def test_a_pickled_scheduler_still_runs_on_any_network(model):
    schedulers = as_scheduler(model), pickle.loads(pickle.dumps(as_scheduler(model)))
    own, copied = (simulate(load_scenario("star"), it, 200).mean_backlog for it in schedulers)
    assert copied == own


def test_it_reads_the_pairs(model):
    observation = seen(Network([1, 1], [(0, 1)]), [3, 1])
    other = observation | {"pair_features": np.float32([[0, 1, 0.75, 0.75]])}
    assert (model.predict(observation, deterministic=True)[0] != model.predict(other, deterministic=True)[0]).all()


def test_only_the_actions_of_edges_with_packets_count_in_a_probability(model):
    observation = model.policy.obs_to_tensor(seen(Network([1, 1], [(0, 1)]), [3, 0], max_edges=6))[0]
    means = model.policy.get_distribution(observation).mode()
    _, log_probability, _ = model.policy.evaluate_actions(observation, means + 0.1)
    expected = torch.distributions.Normal(0, model.policy.log_std.exp()).log_prob(torch.tensor(0.1)).sum()
    assert log_probability.item() == pytest.approx(expected.item(), rel=1e-4)


def test_it_runs_on_a_larger_network_as_in_that_networks_environment_also_after_loading(model, tmp_path):
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    scenario, loaded = load_scenario("star", fading="markov", load=0.7), PPO.load(tmp_path / "model")
    env, backlogs = gym.make(ID, scenario=scenario, **GRAPH), []
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        backlogs.append(info["backlog"])
    policy = GraphPolicy.load(tmp_path / "policy")
    for scheduler in (as_scheduler(model), as_scheduler(loaded, env), as_scheduler(policy, env, batched=False)):
        assert simulate(scenario, scheduler, 100).mean_backlog == pytest.approx(np.mean(backlogs))
    rows = compare([scenario, "paw"], {"mine": as_scheduler(model)}, slots=50, seeds=2)
    assert [(row.scheduler, row.knows_rates) for row in rows] == [("mine", True), ("mine (zero action)", False)] * 2


def test_untrained_it_is_the_zero_action_and_a2c_trains_it():
    model = A2C(GraphPolicy, gym.make(ID, scenario="five-edge", **GRAPH), seed=0)
    mine, zero = compare("five-edge", {"mine": as_scheduler(model)}, slots=100, seeds=1)
    assert mine.mean_backlog == zero.mean_backlog
    assert model.learn(50).predict(seen("five-edge", [9] * 5), deterministic=True)[0].any()


def test_lasting_noise_has_the_stated_size_and_is_opposite_in_twins():
    policy = PPO(GraphPolicy, gym.make(ID, scenario="path", **GRAPH), use_sde=True, seed=0).policy
    one = policy.obs_to_tensor(seen("path", [1, 5, 2, 9]))[0]
    many = {key: values.expand(4000, *values.shape[1:]) for key, values in one.items()}
    policy.reset_noise(4000)
    first, second = (policy(many)[0].detach().numpy() for _ in range(2))
    np.testing.assert_equal(first, second)
    np.testing.assert_allclose(first[::2], -first[1::2], atol=1e-7)
    np.testing.assert_allclose(first.std(axis=0), np.exp(-3), rtol=0.06)


def test_pairing_centres_each_groups_advantages():
    model = PPO("MlpPolicy", SB3VecEnv("star", 6, group=3, version=1), n_steps=32, n_epochs=1, seed=0)
    model.train = lambda: None  # which would flatten the buffer
    by_group = model.learn(1, PairedAdvantages()).rollout_buffer.advantages.reshape(32, 2, 3)
    assert abs(by_group.mean(axis=2)).max() < 1e-5 < by_group.std()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PPO(GraphPolicy, SB3VecEnv("path", 1, action="weights")), 'observation="graph"'),
        (lambda: PPO(GraphPolicy, SB3VecEnv("path", 1, **GRAPH), policy_kwargs={"net_arch": [8]}), "no net_arch"),
        (lambda: PPO(GraphPolicy, VecNormalize(SB3VecEnv("path", 1, **GRAPH))).learn(1), "norm_obs"),
        (lambda: PPO("MlpPolicy", gym.make(ID, scenario="path")).learn(1, PairedAdvantages()), "group="),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_it_moves_to_another_network_under_a_shield_and_whatever_its_reward():
    model = PPO(GraphPolicy, SB3VecEnv("deadline-downlink", 1, reward="drops", **GRAPH))
    shielded = Shield(as_scheduler(model, batched=False), load_scenario("star").network)
    assert len({row.mean_backlog for row in compare("star", {"mine": shielded}, slots=50, seeds=1)}) == 1
    wrapped = gym.wrappers.ClipReward(gym.make(ID, scenario="path", **GRAPH), 0, 1)
    with pytest.raises(InputError, match="under wrappers"):
        simulate(load_scenario("star"), as_scheduler(model, wrapped))


def test_a_group_stays_paired_through_the_options_of_a_reset():
    envs = SB3VecEnv("star", 2, group=2)
    envs.seed(0)
    envs.set_options({"load": 0.7})
    envs.reset()
    assert all(np.array_equal(*envs.step(np.zeros(2, int))[0]) for _ in range(20))
