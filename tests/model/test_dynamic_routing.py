"""The slot under dynamic routing, against a slow twin."""

import dataclasses
import tracemalloc

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Flow, InfeasibleError, InputError, ModelWarning, Network, Scenario, simulate, traffic
from mgmw_gym.model.flows import shares
from mgmw_gym.model.flows.routes import routed
from mgmw_gym.model.packets import ageing
from mgmw_gym.schedulers import MGMW, ShortestPathBackpressure, make_scheduler
from tests import routing_reference as reference

SLOTS = 150


def recorded(seed, kind, **settings):
    scenario = reference.random_scenario(seed, kind, **settings)
    arrivals = np.random.default_rng(seed).poisson(0.25, (SLOTS, len(scenario.flows))).astype(float)
    return dataclasses.replace(scenario, traffic=traffic.Trace(arrivals)), arrivals


def assert_same(result, twin):
    assert result.served == pytest.approx(twin.served)
    assert result.dropped == pytest.approx(twin.dropped)
    assert result.queues == pytest.approx(sum(twin.by_flow.values()), abs=1e-9)
    assert result.carried == pytest.approx(twin.carried)
    assert result.arrived == pytest.approx(result.served + result.dropped + result.queues)
    assert result.mean_backlog == pytest.approx(twin.waited.sum() / SLOTS)
    counts = result.delay_distribution.counts
    assert {delay: packets for delay, packets in enumerate(counts) if packets} == pytest.approx(dict(twin.delays))
    if not twin.dropped.any() and twin.scenario.buffer is twin.scenario.deadline is None:
        assert result.delays == pytest.approx(
            twin.waited / np.where(result.served > 0, result.served, np.nan), nan_ok=True
        )


@pytest.mark.parametrize("limits", [{}, {"buffer": 3}, {"deadline": 4}, {"buffer": 2, "deadline": 7}], ids=str)
@pytest.mark.parametrize("kind", ["plain", "multiuser", "no conflicts"])
@pytest.mark.parametrize("seed", range(3))
def test_plain_backpressure_against_the_twin(seed, kind, limits):
    scenario, arrivals = recorded(seed, kind, **limits)
    twin, greedy = reference.Queues(scenario), MGMW(scenario.network)
    for row in arrivals:
        twin.arrive(row)
        differences = twin.differences()
        is_carried = (np.arange(differences.shape[1]) == differences.argmax(axis=1)[:, None]) & (differences > 0)
        twin.serve(is_carried * greedy(differences.max(axis=1))[:, None])
    assert twin.served.sum() > 20
    assert_same(simulate(scenario, greedy, SLOTS, delays=True), twin)


@pytest.mark.parametrize("limits", [{}, {"deadline": 6}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_random_routes_of_a_users_scheduler_against_the_twin(seed, limits):
    """All edges send at once, so packets go round in circles, overtake each other, and share queues."""
    (scenario, arrivals), rng = recorded(seed, "no conflicts", **limits), np.random.default_rng(seed)
    twin, network, rows = reference.Queues(scenario), scenario.network, iter(arrivals)
    has_path = twin.hops[[scenario.nodes.index(receiver) for _, receiver in network.edges]] < np.inf

    def at_random(queues, flow_queues):
        twin.arrive(next(rows))
        assert flow_queues == pytest.approx(twin.lengths().ravel())
        rates = np.eye(has_path.shape[1])[rng.integers(has_path.shape[1], size=len(queues))] * has_path
        twin.serve(rates := rates * network.capacities[:, None])
        return rates

    assert_same(simulate(scenario, at_random, SLOTS, delays=True), twin)


def line(nodes, ends, rates, **settings):
    network = Network.from_graph(nx.path_graph(nodes).to_directed())
    return Scenario(network, traffic.Poisson(rates), flows=ends, routing="dynamic", **settings)


def test_flows_to_one_destination_keep_their_own_delays():
    """With so little traffic a packet seldom waits, and its delay is one less than its hops."""
    scenario = line(7, [(0, 6), (5, 6), (3, 6)], [0.002] * 3)
    result = simulate(scenario, ShortestPathBackpressure(scenario, 2), 100_000, delays=True)
    assert result.delays == pytest.approx([5, 0, 2], abs=0.1)
    assert result.delay_percentile(90) == 5
    with pytest.warns(ModelWarning, match="share a destination"):
        assert np.isnan(result.delay_percentiles(50)).all()


def test_too_many_flows_to_tell_apart_get_no_delays_but_are_conserved():
    count = shares.MOST_FLOWS + 1
    scenario = line(4, [(0, 3)] * count + [(3, 1)], [0.1 / count] * count + [0.05])
    result = simulate(scenario, ShortestPathBackpressure(scenario), 3_000)
    assert np.isnan(result.delays[:-1]).all()
    assert result.delays[-1] > 0.8
    assert result.arrived == pytest.approx(result.served + result.queues)


def test_merged_ages_keep_the_packets_and_the_mean(monkeypatch):
    scenario = dataclasses.replace(reference.random_scenario(1, "decades"), traffic=traffic.Poisson([0.5] * 5))
    exact = simulate(scenario, MGMW(scenario.network), 1_500, delays=True).delay_distribution
    monkeypatch.setattr(ageing, "_LONGEST_RING_BITS", 5)
    result = simulate(scenario, MGMW(scenario.network), 1_500, delays=True)
    assert result.delay_distribution.exact_below < exact.exact_below
    assert result.delay_distribution.counts.sum() == pytest.approx(result.served.sum())
    assert result.delay_distribution.mean == pytest.approx(exact.mean, rel=0.1)


def test_a_broadcast_carries_two_destinations_at_once():
    network = Network.from_graph(nx.DiGraph([("hub", "a"), ("hub", "b")]), multiuser=0.75)
    scenario = Scenario(network, traffic.Trace([[1, 1]]), flows=[("hub", "a"), ("hub", "b")], routing="dynamic")
    for name in ("mgmw", "shortest-path-backpressure", "biased-max-weight"):
        assert simulate(scenario, make_scheduler(name, scenario), 1).served.tolist() == [0.75, 0.75]


def test_initial_queues_are_shared_equally_and_checked():
    scenario = line(3, [(0, 2), (1, 2), (2, 0)], [0, 0, 0], initial_queues=[[2, 0], [4, 1], [0, 3]])
    assert (scenario.nodes, scenario.destinations) == ((0, 1, 2), (2, 0))
    assert simulate(scenario, ShortestPathBackpressure(scenario), 40).served == pytest.approx([3, 3, 4])
    with pytest.raises(InputError, match="packets for 2 at node 2"):
        dataclasses.replace(scenario, initial_queues=[0, 0, 0, 0, 1, 0])
    with pytest.raises(InputError, match="3 × 2 numbers"):
        dataclasses.replace(scenario, initial_queues=[1, 2])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([[1, 1], [0, 0]], "several destinations"),
        ([[0, 1], [0, 0]], "no path to 'b'"),
        ([[1, 0], [0, 1]], "infeasible"),
        ([[1, -1], [0, 0]], "rate -1"),
        ([[np.nan, np.nan], [0, 0]], "nan"),
        ([[1, 0, 0], [0, 0, 0]], "each of the 2 destinations"),
    ],
)
def test_routes_that_cannot_be_used(answer, message):
    network = Network.from_graph(nx.DiGraph([("hub", "a"), ("hub", "b")]))
    scenario = Scenario(network, traffic.Trace([[1, 1]]), flows=[("hub", "a"), ("hub", "b")], routing="dynamic")
    with pytest.raises(InfeasibleError, match=message):
        simulate(scenario, lambda queues: answer, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flows": None, "traffic": traffic.Poisson([0.1] * 4)}, "needs flows"),
        ({"routing": "dinamic"}, "dynamic"),
        ({"flows": [(0, 2), Flow(0, {1, 7})]}, "node 7"),
        ({"flows": [(0, 2), Flow(0, {0, 1})]}, "to itself"),
        ({"flows": [(0, 2), Flow(0, [])]}, "at least one node"),
        ({"buffer": [1, 2, 3, 4]}, "one buffer"),
        ({"deadline": [3, 4]}, "flows to 2 share"),
        ({"initial_queues": [[[1], [1, 2]]]}, "initial_queues"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(line(3, [(0, 2), (1, 2)], [0.1, 0.1]), **settings)


def test_a_deadline_that_no_route_can_meet_gets_a_warning():
    with pytest.warns(ModelWarning, match="Flow 1 cannot meet its deadline: its 4 hops"):
        line(5, [(3, 4), (0, 4)], [0.1, 0.1], deadline=2)


def test_memory_does_not_grow_with_edges_times_destinations():
    """Sixty nodes that are all joined have 3,540 edges. One number for each edge and destination would take 1.7 MB."""
    edges = list(nx.complete_graph(60, nx.DiGraph).edges)
    network, peaks = Network(dict.fromkeys(edges, 1), endpoints={edge: edge for edge in edges}), []
    for count in (1, 1, 60):  # the first run compiles
        ends = routed(network, [(node, (node + 1) % 60) for node in range(count)])
        tracemalloc.start()
        scenario = Scenario(network, traffic.Poisson([0.1] * count), flows=ends, routing="dynamic")
        simulate(scenario, ShortestPathBackpressure(scenario, pick="greedy"), 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * len(edges) * 60 / 2
