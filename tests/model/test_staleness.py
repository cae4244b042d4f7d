"""Staleness, against a plain simulation that keeps a list of the past states."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from mgmw_gym import InputError, Network, compare, load_scenario, save_scenario, simulate
from mgmw_gym.cli import main
from mgmw_gym.evaluation.efficiency.hard_traffic import adversaries, find_bounds
from mgmw_gym.evaluation.running.sweeps import run_here
from mgmw_gym.learning import as_scheduler
from mgmw_gym.schedulers import MaxWeight, ShortestPathBackpressure
from mgmw_gym.schedulers.max_weight import BacklogMaxWeight

ID = "MGMW/LinkScheduling-v1"
CHAIN = Network([1.25, 2.5, 0.75], [(0, 1), (1, 2)])
GAINS = Network.from_gains([[20, 4, 2], [3, 30, 9], [6, 5, 10]])


def recording(scenario, slots):
    """The arrivals and the channel of seed 0, from an environment that never sends."""
    env = gym.make(ID, scenario=scenario, action="rates")
    infos = [env.reset(seed=0)[1], *(env.step(np.zeros(3))[-1] for _ in range(slots - 1))]
    return np.diff([info["queues"] for info in infos], axis=0, prepend=0), infos


@pytest.mark.parametrize("staleness", [1, 7])
@pytest.mark.parametrize(("network", "fading"), [(CHAIN, None), (CHAIN, "markov"), (GAINS, "rayleigh")])
def test_the_choice_is_from_old_state_and_the_service_from_the_true_one(network, fading, staleness):
    fresh, scheduler = load_scenario(network, 0.6, fading=fading), MaxWeight(network)
    queues, past, total = np.zeros(3), [], 0
    for arrivals, info in zip(*recording(fresh, 300), strict=True):
        past.append(
            {name: info[name] for name in ("capacities", "snr") if name in info} | {"queues": queues + arrivals}
        )
        sends = scheduler(**past[max(len(past) - 1 - staleness, 0)]) > 0
        rates = sends * info.get("capacities", network.capacities)
        if "snr" in info:
            snr = info["snr"].reshape(3, 3)
            rates = sends * np.log2(1 + snr.diagonal() / (1 + snr @ sends - snr.diagonal() * sends))
        queues = (queues + arrivals - rates).clip(0)
        total += queues.sum()
    stale = load_scenario(fresh, staleness=staleness)
    assert simulate(stale, scheduler, 300).mean_backlog == pytest.approx(total / 300)
    assert total / 300 > simulate(fresh, scheduler, 300).mean_backlog


@pytest.mark.parametrize(
    "settings",
    [
        {"source": "paw", "fading": "on-off"},
        {"source": "deadline-downlink", "buffer": 9},
        {"source": "multihop-line"},
        {"source": "multihop-line", "routing": "dynamic"},
    ],
)
def test_environments_python_schedulers_and_models_are_as_stale_as_compiled_ones(settings):
    scenario = load_scenario(load=0.7, staleness=4, **settings)
    is_routed = scenario.routing == "dynamic"
    env = gym.make(ID, scenario=scenario, action="routing" if is_routed else "weights")
    zeros, backlogs = np.zeros(env.action_space.shape), []
    env.reset(seed=3)
    for slot in range(200):
        backlogs.append(env.step(zeros)[-1]["backlog"])
        env = pickle.loads(pickle.dumps(env)) if slot == 50 else env
    built_in = (
        ShortestPathBackpressure(scenario, 4, backlog_aware=True) if is_routed else BacklogMaxWeight(scenario.network)
    )
    for scheduler in (
        built_in,
        as_scheduler(lambda _: zeros, env),
        as_scheduler(lambda rows: [zeros] * len(rows), env, batched=True),
    ):
        assert simulate(scenario, scheduler, 200, seed=3).mean_backlog == pytest.approx(np.mean(backlogs))


def test_an_observation_shows_old_queues_and_the_backlog_is_true():
    fresh, stale = (gym.make(ID, scenario=CHAIN, action="rates", staleness=it) for it in (0, 3))
    for seed in (0, 1):  # the second episode must not see the first
        seen = [[env.reset(seed=seed)[0]] for env in (fresh, stale)]
        for _ in range(20):
            steps = [env.step([1.25, 0, 0.75]) for env in (fresh, stale)]
            assert steps[0][-1]["backlog"] == steps[1][-1]["backlog"]
            seen = [[*old, step[0]] for old, step in zip(seen, steps, strict=True)]
        np.testing.assert_equal(seen[1], [seen[0][0]] * 3 + seen[0][:-3])


def test_a_scheduler_that_looks_at_nothing_loses_nothing():
    fresh = load_scenario(Network([1]), 0.8, fading="on-off")
    runs = [simulate(it, lambda queues: [1], 500) for it in (fresh, load_scenario(fresh, staleness=5))]
    assert runs[0].mean_backlog == runs[1].mean_backlog


def test_it_is_stored_and_voids_the_proofs(tmp_path, capsys):
    scenario = load_scenario("path", 0.5, staleness=5)
    save_scenario(scenario, tmp_path / "stale.toml")
    assert load_scenario(tmp_path / "stale.toml") == scenario != load_scenario(scenario, staleness=0)
    assert not compare(scenario, ["max-weight"], seconds=0.1, seeds=2)[0].proven_stable
    assert main(["describe", "path", "--staleness", "5"]) == 0
    assert "staleness: 5" in capsys.readouterr().out


@pytest.mark.parametrize("staleness", [-1, 1.5, "5", 10**9])
def test_bad_staleness_is_refused(staleness):
    with pytest.raises(InputError, match="staleness"):
        simulate(load_scenario("path", staleness=staleness), lambda queues: 0 * queues)


def test_drawn_scenarios_and_adversaries_are_as_stale():
    env = gym.make(ID, scenario="path", staleness=3, vary=lambda _: load_scenario("path", 0.5))
    env.reset()
    assert env.unwrapped.scenario.staleness == 3
    found = adversaries(env.unwrapped.scenario, run_here(find_bounds([env.unwrapped.scenario])))
    assert found["adversary of MGMW"](0.9).staleness == 3
