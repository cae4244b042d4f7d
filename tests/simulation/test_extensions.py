"""Fading, flows and larger groups, alone and together."""

import dataclasses
import itertools

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

from mgmw_gym import (
    Flow,
    InputError,
    Network,
    Scenario,
    assess_stability,
    fading,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym.channels import GaussianBC, GaussianMAC
from mgmw_gym.envs import SchedulerPolicy
from mgmw_gym.flows import random_flows
from mgmw_gym.schedulers import MGMW, MaxWeight, make_scheduler, scheduler_names
from tests import reference

LINE = nx.path_graph(6)
GROUP = GaussianBC(20, (1, 3, 9))
ENDS = dict(enumerate([("a", "b"), ("a", "c"), ("a", "d"), ("b", "e"), ("e", "f")]))
NETWORKS = {
    "pairs": Network.from_graph(nx.gnm_random_graph(7, 9, 1), multiuser=0.75),
    "regions": Network.from_positions(8),
    "fixed group": Network([2] * 5, [(0, 3), (3, 4)], {(0, 1, 2): (1, 1, 1)}, endpoints=ENDS),
    "region group": Network([*GROUP.capacities, 2, 2], [(0, 3), (3, 4)], {(0, 1, 2): GROUP}, endpoints=ENDS),
}
FADINGS = [
    None,
    fading.Independent([0, 0.5, 1.5]),
    fading.Markov([0.2, 1], [[0.9, 0.1], [0.3, 0.7]]),
    fading.Rayleigh(3, 1),
]


def capacities_seen(network, kind, slots):
    seen = []
    scenario = Scenario(network, traffic.Poisson(0 * network.capacities), fading=kind)
    simulate(scenario, lambda queues, capacities: seen.append(capacities) or queues, slots)
    return np.array(seen)


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "limit"),
    [
        (load_scenario("fading-pair"), [0.375, 0.375]),
        (load_scenario("multihop-line"), [1 / 2]),
        (load_scenario(Network.from_graph(LINE, hops=2), flows=[(0, 5)]), [1 / 3]),
        (load_scenario("uplink"), [1, 1, 1]),
    ],
    ids=["fading", "line", "line with two hops", "group"],
)
def test_max_weight_reaches_each_known_limit(scenario, limit):
    assert theory.load(scenario, limit) == pytest.approx(1)
    for share, expected in ((0.97, "stable"), (1.03, "unstable")):
        case = dataclasses.replace(scenario, traffic=traffic.Poisson(np.multiply(limit, share)))
        assert assess_stability(case, MaxWeight(case.network), 200_000).stability == expected


@pytest.mark.long
@pytest.mark.parametrize(("name", "kind", "flows"), list(itertools.product(NETWORKS, FADINGS, (0, 3))))
def test_every_combination_conserves_packets_and_runs_alike_everywhere(name, kind, flows):
    network = NETWORKS[name]
    routes = random_flows(network, flows) if flows else None
    scenario = Scenario(network, traffic.Poisson([0.25] * (flows or len(network.edges))), fading=kind, flows=routes)
    for scheduler in (make_scheduler(name, network) for name in scheduler_names(network)):
        result = simulate(scenario, scheduler, 200, 5)
        assert result.served.sum() > 0
        np.testing.assert_allclose(result.arrived, result.served + result.queues)
        # Called from Python, each of its answers is also checked to be feasible.
        simulate(scenario, lambda queues, ages, capacities=None, it=scheduler: it(queues, capacities, ages=ages), 40, 5)
    expected = simulate(scenario, MGMW(network), 60, 5).mean_backlog
    envs = gym.make_vec("MGMW/LinkScheduling-v0", 2, scenario=scenario, action="priority")
    envs.reset(seed=4)
    assert -np.mean([envs.step(np.zeros(envs.action_space.shape))[1][1] for _ in range(60)]) == pytest.approx(expected)
    for mode in ("allocation", "rates", "priority"):
        env = gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action=mode)
        policy, (observation, info) = SchedulerPolicy(MGMW(network), env), env.reset(seed=5)
        for slot in range(20):
            capacities = info.get("capacities")
            observation, _, _, _, info = env.step(
                policy.predict(observation)[0] if slot % 2 else env.action_space.sample()
            )
            assert observation in env.observation_space
            assert network.is_feasible(info["rates"], capacities)


@pytest.mark.parametrize("seed", range(10))
def test_under_fading_schedulers_act_as_on_a_network_with_those_capacities(seed):
    network = reference.random_network(seed, whole_numbers=False)
    shares = np.random.default_rng(seed).uniform(0.1, 2, len(network.edges))
    now = Network(
        network.capacities * shares,
        network.conflicts,
        {link: it * shares[list(link)] for link, it in network.multiuser.items()},
    )
    for queues in reference.random_queues(network, seed)[::2]:
        np.testing.assert_allclose(MGMW(network)(queues, now.capacities), reference.mgmw(now, queues))
        assert MaxWeight(network)(queues, now.capacities) @ queues == pytest.approx(
            (reference.allocations(now) @ queues).max()
        )


def test_a_region_follows_its_edges_gains():
    usual, now = GaussianMAC((1, 2), 1), GaussianMAC((5, 0.5), 1)
    network = Network(usual.capacities, [], {(0, 1): usual})
    np.testing.assert_allclose(MGMW(network)([2, 3], now.capacities), now.best_rates([2, 3]))


def test_an_edge_that_is_off_leaves_its_partner_alone():
    network = Network([1, 1, 1], [(1, 2)], {(0, 1): (1, 0.5)})
    assert MGMW(network)([5, 9, 1], [1, 0, 1]).tolist() == [1, 0, 1]


@pytest.mark.long
def test_a_blind_scheduler_is_served_at_the_current_rates():
    scenario = dataclasses.replace(load_scenario("fading-pair"), initial_queues=[10**6, 0])
    assert simulate(scenario, lambda queues: [1, 0], 10_000).throughput == pytest.approx(0.5, abs=0.02)
    with pytest.raises(InputError, match="above its capacity of 0"):
        simulate(scenario, lambda queues, capacities: [1, 0], 100)


def test_markov_fading_has_its_transitions():
    kind = fading.Markov([0, 1], [[0.9, 0.1], [0.3, 0.7]])
    on = capacities_seen(Network([2]), kind, 30_000)[:, 0] == 2
    assert (on.mean(), on[1:][on[:-1]].mean()) == pytest.approx((0.25, 0.7), abs=0.02)
    assert theory.load(Scenario(Network([2]), traffic.Poisson([0.25]), fading=kind)) == pytest.approx(0.5)


@pytest.mark.long
def test_rayleigh_fading_is_exponential_in_blocks_and_its_load_is_labelled():
    network = Network.from_positions([(0, 0), (1, 0)], power=10, bandwidth=2)
    seen = capacities_seen(network, fading.Rayleigh(block=4), 20_000).reshape(-1, 4)
    assert (seen == seen[:, :1]).all()
    assert stats.kstest((2 ** (seen[:, 0] / 2) - 1) / 10, "expon").statistic < 0.025
    found = theory.time_sharing(Scenario(network, traffic.Poisson([1]), fading=fading.Rayleigh()))
    assert found.sampled
    assert 1 / found.load == pytest.approx(
        integrate.quad(lambda h: 2 * np.log2(1 + 10 * h) * np.exp(-h), 0, 50)[0], rel=0.001
    )


def test_flows_equal_a_plain_python_backpressure():
    network = Network.from_graph(LINE, capacity=2)
    flows = [Flow(0, 4), Flow(2, 5)]
    arrivals = np.random.default_rng(0).integers(0, 4, (300, 2)) / 4
    hops = [[0, 1, 2, 3], [2, 3, 4]]
    queues, delivered, waited = [np.zeros(len(route) + 1) for route in hops], np.zeros(2), np.zeros(2)
    for row in arrivals:
        differences = np.zeros((2, 5))
        for flow, route in enumerate(hops):
            queues[flow][0] += row[flow]
            differences[flow, route] = -np.diff(queues[flow])
        rates, before = reference.mgmw(network, differences.max(axis=0).clip(0)), [it.copy() for it in queues]
        for edge in np.flatnonzero(differences.max(axis=0) > 0):
            flow = differences[:, edge].argmax()
            hop = hops[flow].index(edge)
            queues[flow][hop : hop + 2] += np.array([-1, 1]) * min(before[flow][hop], rates[edge])
        for flow in range(2):
            delivered[flow], queues[flow][-1] = delivered[flow] + queues[flow][-1], 0
            waited[flow] += queues[flow].sum()
    result = simulate(Scenario(network, traffic.Trace(arrivals), flows=flows), MGMW(network), 300)
    np.testing.assert_allclose(result.served, delivered)
    np.testing.assert_allclose(result.delays, waited / delivered)


def test_a_packet_moves_one_hop_a_slot():
    network = Network([1] * 3, endpoints={edge: (edge, edge + 1) for edge in range(3)})
    scenario = Scenario(network, traffic.Trace([[1], [0], [0]]), flows=[(0, 3)])
    assert [simulate(scenario, MGMW(network), slots).served[0] for slots in (1, 2, 3)] == [0, 0, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flows": [(5, 0)]}, "No path.*to_directed"),
        ({"flows": [(0, 9)]}, "Unknown node 9"),
        ({"flows": [Flow(0, 3, [(0, 1), (2, 3)])]}, "has reached 1"),
        ({"flows": 99}, "too few"),
        ({"fading": fading.Rayleigh()}, "needs one bandwidth"),
        ({"fading": fading.Independent([[0, 1]] * 3)}, "each of the 5 edges"),
        ({"fading": fading.Independent([0])}, "never turns it on"),
        ({"fading": "onoff"}, "Did you mean 'on-off'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(Network.from_graph(LINE), **settings)


def test_bad_chains():
    with pytest.raises(InputError, match="add up to 1"):
        fading.Independent([0, 1], [0.5, 0.6])
    with pytest.raises(InputError, match="no single long-run"):
        fading.Markov([0, 1], np.eye(2))


@pytest.mark.long
def test_a_blind_scheduler_is_served_alike_in_the_environment():
    scenario = load_scenario("fading-pair", 0.7, fading=fading.Independent([0.5, 1.5]))
    mgmw, env = MGMW(scenario.network), gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="rates")
    policy, observation, backlog = SchedulerPolicy(lambda queues: mgmw(queues), env), env.reset(seed=0)[0], 0
    for _ in range(200):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        backlog -= reward / 200
    assert backlog == pytest.approx(simulate(scenario, policy.scheduler, 200).mean_backlog)


def test_a_scheduler_written_for_fading_runs_without_it():
    scenario = Scenario(Network([2]), traffic.Trace([[3]]))
    assert simulate(scenario, lambda queues, capacities: capacities, 10).throughput == 2
    with pytest.raises(InputError, match="missing a required argument: 'network'"):
        simulate(scenario, lambda queues, network: queues)
