import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mgmw_gym import (
    InfeasibleError,
    InputError,
    Network,
    Scenario,
    compare,
    draw_slot,
    efficiency_ratio,
    fading,
    learning,
    load_scenario,
    simulate,
    traffic,
)
from mgmw_gym.envs import LinkSchedulingEnv, SchedulerPolicy, parallel_env
from mgmw_gym.io.generated import d2d
from mgmw_gym.schedulers import MGMW, MaxWeight, Shield, make_scheduler
from tests import sinr_reference as reference


def scenario_of(kind="multiuser", faded=False, **parts):
    network = reference.random_network(1, kind, 6)[0]
    return Scenario(
        network, traffic.Poisson(network.capacities / 8), fading=fading.Rayleigh(2) if faded else None, **parts
    )


FADED = [False, pytest.param(True, marks=pytest.mark.long)]


def test_every_gain_fades_by_itself_but_alike_for_edges_that_share_a_node():
    ends = [("a", "base"), ("b", "base"), ("c", "d")]
    network = Network.from_gains([[6, 3, 0.5], [6, 3, 0.5], [1, 2, 7]], endpoints=ends, multiuser=True)
    scenario = Scenario(network, traffic.Poisson([0.1] * 3), fading=fading.Rayleigh(2))
    env = LinkSchedulingEnv(scenario, action="rates")
    infos = [env.reset(seed=0)[1], *(env.step(np.zeros(3))[4] for _ in range(7_999))]
    snr = np.array([it["snr"] for it in infos]).reshape(-1, 3, 3)
    np.testing.assert_array_equal(snr[::2], snr[1::2])
    np.testing.assert_array_equal(snr[:, 0, 2], snr[:, 1, 2])
    np.testing.assert_allclose([it["capacities"] for it in infos], np.log2(1 + snr.diagonal(0, 1, 2)))
    rows, columns = [0, 1, 0, 2, 2, 2], [0, 1, 2, 0, 1, 2]
    factors = snr[::2, rows, columns] / network.snr[rows, columns]
    np.testing.assert_allclose(factors.mean(axis=0), 1, atol=0.06)
    np.testing.assert_allclose(np.cov(factors.T), np.eye(6), atol=0.15)


def test_a_scheduler_gets_the_slots_snr():
    network, settings = reference.random_network(0, "pairs", 5)
    snr, queues = network.snr * np.random.default_rng(0).exponential(size=(5, 5)), np.arange(1.0, 6)
    best = max(reference.rates_of(settings, it, snr=snr) @ queues for it in reference.every_set(settings))
    assert (rates := MaxWeight(network)(queues, snr=snr)) @ queues == pytest.approx(best)
    assert network.is_feasible(rates, snr=snr.ravel())
    with pytest.raises(InputError, match="Pass the slot's snr"):
        MaxWeight(network)(queues, network.capacities)


@pytest.mark.parametrize("faded", FADED)
@pytest.mark.parametrize("name", ["max-weight", "fplinq", "biased-max-weight"])
def test_the_rates_mode_agrees_with_simulate(name, faded):
    scenario = scenario_of(faded=faded)
    scheduler, env = make_scheduler(name, scenario), LinkSchedulingEnv(scenario, action="rates")
    policy, (observation, _), total = SchedulerPolicy(scheduler, env), env.reset(seed=3), 0
    for _ in range(30):
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        assert not info["repaired"]
        total -= reward
    assert total / 30 == pytest.approx(simulate(scenario, scheduler, 30, 3).mean_backlog, rel=1e-4)


@pytest.mark.parametrize("faded", FADED)
def test_priorities_of_zero_are_mgmw(faded):
    scenario = scenario_of(faded=faded)
    env = LinkSchedulingEnv(scenario, action="priority")
    env.reset(seed=3)
    rewards = [env.step(np.zeros(6))[1] for _ in range(200)]
    assert -np.mean(rewards) == pytest.approx(simulate(scenario, MGMW(scenario.network), 200, 3).mean_backlog)
    with pytest.raises(InputError, match="cannot force"):
        env.encode(np.zeros(6))


@pytest.mark.parametrize("faded", FADED)
@pytest.mark.parametrize(
    "settings", [{"action": "rates"}, {"action": "priority"}, {"action": "bias"}, {"action": "bias", "pick": "local"}]
)
def test_any_action_is_feasible_and_copies_agree_with_single_environments(settings, faded):
    scenario = scenario_of(faded=faded)
    envs = gym.make_vec("MGMW/LinkScheduling-v0", 3, scenario=scenario, observation="gains", **settings)
    env = LinkSchedulingEnv(scenario, observation="gains", **settings)
    envs.reset(seed=0), envs.action_space.seed(0)
    info = env.reset(seed=2)[1]
    for slot in range(40):
        actions, snr = envs.action_space.sample(), info.get("snr")
        env = copy.deepcopy(env) if slot == 20 else env
        observation, _, _, _, info = env.step(actions[2])
        np.testing.assert_array_equal(envs.step(actions)[0][2], observation)
        assert scenario.network.is_feasible(info["rates"], snr=snr)
    now = info.get("snr", scenario.network.snr).reshape(6, 6)
    columns = [info["queues"], info.get("capacities", scenario.network.capacities), now]
    np.testing.assert_allclose(observation, np.log1p(np.column_stack(columns)), rtol=1e-5)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("action", ["allocation", "rates", "priority", "bias"])
@pytest.mark.parametrize("faded", [False, True])
def test_gymnasiums_checks(action, faded):
    check_env(LinkSchedulingEnv(scenario_of("modes", faded), action=action), skip_render_check=True)


@pytest.mark.long
def test_agents_of_the_parallel_environment_see_their_neighbours():
    env = parallel_env(scenario_of(faded=True))
    observations, _ = env.reset(seed=0)
    assert all(len(observations[agent]) == 2 * len(env.edges[agent]) for agent in env.agents)


@pytest.mark.long
def test_a_scheduler_that_is_blind_to_fading_keeps_its_senders():
    scenario = scenario_of("pairs", faded=True)
    network = scenario.network
    blind, seeing = lambda queues: network.rates(queues > 1), lambda queues, snr: network.rates(queues > 1, snr)
    runs = [simulate(scenario, it, 300).queues for it in (blind, seeing, Shield(blind, network, 1e9))]
    np.testing.assert_allclose(runs[0], runs[1], rtol=1e-5)
    np.testing.assert_allclose(runs[2], runs[1], rtol=1e-5)


def test_infeasible_rates_get_their_sinr():
    scenario = Scenario(Network.from_gains([[100, 9], [9, 100]]), traffic.Poisson([1, 1]))
    with pytest.raises(InfeasibleError, match=r"edge 0 has rate 6\.658\d*, but its SINR of 10\.0 dB gives 3\.459"):
        simulate(scenario, lambda queues: scenario.network.capacities)


def test_other_fading_is_refused():
    with pytest.raises(InputError, match="Use Rayleigh"):
        load_scenario(d2d(3), fading="markov")


@pytest.mark.long
def test_packets_are_conserved_with_losses_buffers_and_deadlines():
    scenario = scenario_of(delivery=0.6, buffer=6, deadline=4)
    result = simulate(scenario, make_scheduler("earliest-deadline", scenario), 2_000)
    assert result.dropped.sum() > 0
    np.testing.assert_allclose(result.arrived, result.served + result.dropped + result.queues, atol=1e-6)


@pytest.mark.long
def test_compare_has_the_fields_schedulers_and_efficiency_tells_them_apart():
    scenario = load_scenario(d2d(8), 0.9)
    rows = {row.scheduler: row for row in compare(scenario, slots=20_000, seeds=2, delays=True)}
    assert {"fplinq", "flashlinq", "itlinq", "itlinq-plus"} < rows.keys()
    assert rows["max-weight"].stability == "stable"
    assert rows["max-weight"].delay_99.slots > 0
    assert (
        efficiency_ratio(scenario, "max-weight", slots=20_000).low
        >= 0.9
        > efficiency_ratio(scenario, "itlinq", slots=20_000).high
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is an estimate")
@pytest.mark.parametrize(
    ("algo", "faded"), [("evolution", False), ("evolution", True), ("bias-ppo", True), ("ppo", True)]
)
def test_a_trained_agent_is_saved_and_runs(algo, faded, tmp_path):
    scenario = scenario_of(faded=faded)
    agent = learning.train(scenario, tmp_path / "run", algo=algo, steps=2_000)
    runs = [simulate(scenario, it, 500) for it in (agent, learning.load_agent(tmp_path / "run"))]
    assert runs[0].mean_backlog == runs[1].mean_backlog


@pytest.mark.long
def test_pictures_show_each_senders_sinr():
    network = Network.from_gains([[100, 9, 0], [0, 1000, 0], [0, 0, 5]])
    texts = [it.get_text() for it in draw_slot(network, [1, 1, 0]).axes[0].texts]
    assert [it for it in texts if it.endswith("dB")] == ["10 dB", "30 dB"]
    env = LinkSchedulingEnv(scenario_of(faded=True), action="priority", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(np.zeros(6))
    assert (env.render() != first).any()


@pytest.mark.long
@pytest.mark.parametrize(("action", "observation"), [("priority", "gains"), ("rates", "log")])
def test_a_users_model_as_a_scheduler_acts_as_in_its_environment(action, observation):
    from stable_baselines3 import PPO

    scenario = scenario_of(faded=True)
    env = LinkSchedulingEnv(scenario, action=action, observation=observation)
    model, (seen, _), total = PPO("MlpPolicy", env, seed=0, device="cpu"), env.reset(seed=4), 0
    scheduler = learning.as_scheduler(model)
    for _ in range(30):
        seen, reward, *_ = env.step(model.predict(seen, deterministic=True)[0])
        total -= reward
    assert simulate(scenario, scheduler, 30, 4).mean_backlog == pytest.approx(total / 30, rel=1e-4)
