"""The load under dynamic routing, against an LP over all allocations and all ways through the network."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Flow, InputError, Network, Scenario, fading, load_scenario, theory, traffic
from mgmw_gym._support import highs
from mgmw_gym.theory.stability_region import load, routed, sinr_pricing
from tests import reference as conflicts
from tests import routing_reference as reference


def brute_force(scenario):
    return reference.load(scenario, [(1, conflicts.allocations(scenario.network))])


def assert_proves_itself(scenario, found):
    """The schedule serves the edges' rates, those carry the flows, and the prices give the lower bound."""
    network, rates = scenario.network, scenario.traffic.rates
    assert (found.shares @ found.allocations >= found.edge_rates * (1 - 1e-6) - 1e-9).all()
    assert found.shares.sum() == pytest.approx(found.load)
    assert reference.load(dataclasses.replace(scenario, delivery=None), [(1, found.edge_rates[None])]) < 1 + 1e-6
    prices = reference.distances(scenario, found.prices)
    paid = [
        prices[scenario.nodes.index(it.source), scenario.destinations.index(it.destination)] for it in scenario.flows
    ]
    assert rates @ paid == pytest.approx(found.lower, rel=1e-6)
    assert all(network.is_feasible(row / scenario.compiled.delivery) for row in found.allocations)


def test_a_ring_of_four_carries_twice_as_much_over_both_routes():
    ring = Network.from_graph(nx.cycle_graph(4).to_directed())
    scenario = Scenario(ring, traffic.Poisson([1]), flows=[Flow(0, 2)], routing="dynamic")
    assert theory.load(scenario) == pytest.approx(1)
    assert theory.load(dataclasses.replace(scenario, routing="fixed")) == pytest.approx(2)
    assert theory.load(scenario, [0]) == 0


@pytest.mark.parametrize("kind", reference.KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_the_load_against_brute_force(seed, kind):
    scenario, rng = reference.random_scenario(seed, kind), np.random.default_rng(seed)
    if seed % 2:
        rates = 10 ** rng.uniform(-3, 0, len(scenario.flows)) * (np.arange(len(scenario.flows)) != 1)
        delivery = rng.uniform(0.1, 1, len(scenario.network.edges))
        scenario = dataclasses.replace(scenario, delivery=delivery, traffic=traffic.Poisson(rates))
    found = theory.time_sharing(scenario)
    assert [found.lower, found.load] == pytest.approx([brute_force(scenario)] * 2, rel=1e-7)
    assert_proves_itself(scenario, found)
    assert found.load <= theory.load(dataclasses.replace(scenario, routing="fixed")) * (1 + 1e-9)
    single = dataclasses.replace(scenario, network=scenario.network.without_multiuser())
    assert theory.load(scenario, multiuser=False) == pytest.approx(brute_force(single), rel=1e-7)


@pytest.mark.parametrize("kind", reference.KINDS[:4])
@pytest.mark.parametrize("seed", range(3))
def test_the_method_for_large_networks_against_brute_force(seed, kind, monkeypatch):
    monkeypatch.setattr(routed, "EXACT_UP_TO", 0)
    scenario = reference.random_scenario(10 + seed, kind, delivery=0.8)
    found = theory.time_sharing(scenario)
    assert [found.lower, found.load] == pytest.approx([brute_force(scenario)] * 2, rel=1e-7)
    assert_proves_itself(scenario, found)


def test_parallel_edges_both_count():
    ends = {"slow": ("a", "b"), "fast": ("a", "b")}
    network = Network({"slow": 1, "fast": 3}, endpoints=ends)
    scenario = Scenario(network, traffic.Poisson([2]), flows=[("a", "b")], routing="dynamic")
    assert theory.load(scenario) == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(2))
def test_under_fading_against_brute_force(seed):
    network = reference.random_network(seed, "plain", nodes=4, edges=6)
    flows, rows = reference.random_flows(network, seed, 3), conflicts.allocations(network)
    channel = fading.Independent([0.2, 1])
    scenario = Scenario(network, traffic.Poisson([0.1, 0.2, 0.3]), flows=flows, routing="dynamic", fading=channel)
    levels = list(itertools.product([0.2, 1], repeat=len(network.edges)))
    assert theory.load(scenario) == pytest.approx(
        reference.load(scenario, [(1 / len(levels), rows * it) for it in levels])
    )


def test_edges_that_fading_never_turns_on_are_avoided():
    network = Network.from_graph(nx.DiGraph([("a", "c"), ("a", "b"), ("b", "c")]))
    scenario = Scenario(network, traffic.Poisson([0.1]), flows=[("a", "c")], routing="dynamic")
    assert theory.load(dataclasses.replace(scenario, fading=fading.Trace([[0, 1, 1]]))) == pytest.approx(0.2)
    with pytest.raises(InputError, match="Every path from 'a' to 'c'"):
        theory.load(dataclasses.replace(scenario, fading=fading.Trace([[0, 0, 1]])))


def under_sinr(seed):
    edges = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (3, 4), (2, 4), (4, 0), (3, 1)]
    places = np.random.default_rng(seed).uniform(0, 3, (5, 2))
    network = Network.from_positions(places, edges, sinr=True, power=30, multiuser=False)
    flows = [(0, 4), (3, 2), Flow(1, {0, 4})]
    scenario = Scenario(network, traffic.Poisson([0.1, 0.05, 0.2]), flows=flows, routing="dynamic")
    sets = (np.array(it) for it in itertools.product([0, 1], repeat=len(edges)))
    apart = [it for it in sets if len({node for edge in np.flatnonzero(it) for node in edges[edge]}) == 2 * it.sum()]
    return scenario, reference.load(scenario, [(1, np.array([network.rates(it) for it in apart]))])


@pytest.mark.parametrize("seed", range(3))
def test_under_sinr_against_brute_force(seed, monkeypatch):
    scenario, exact = under_sinr(seed)
    assert theory.load(scenario) == pytest.approx(exact, rel=1e-7)
    monkeypatch.setattr(sinr_pricing, "_EXACT_EDGES", 0)  # now with local search
    found = theory.time_sharing(scenario, seconds=100)
    assert [found.lower, found.load] == pytest.approx([exact] * 2, rel=1e-3)
    assert found.lower <= exact * (1 + 1e-9) <= found.load * (1 + 2e-9)


@pytest.mark.long
@pytest.mark.parametrize("settings", [{}, {"multiuser": 0.75}, {"hops": 2}], ids=str)
def test_on_a_large_grid_the_bounds_meet(settings):
    scenario = load_scenario(reference.grid(6, **settings), 0.9, flows=10, routing="dynamic")
    found = theory.time_sharing(scenario)
    assert found.lower == pytest.approx(0.9, rel=1e-4)
    assert_proves_itself(scenario, found)
    assert load.approximate_load(scenario, scenario.traffic.rates) == pytest.approx(0.9, rel=0.05)


def test_balanced_rates_are_proportionally_fair():
    """No other rates of load 1 have a greater sum of rate ÷ the fair rate."""
    scenario, rng = reference.random_scenario(2, "plain"), np.random.default_rng(0)
    fair = theory.balanced_rates(scenario)
    assert brute_force(dataclasses.replace(scenario, traffic=traffic.Poisson(fair))) == pytest.approx(1)
    for rates in fair * rng.lognormal(0, 0.3, (20, len(fair))):
        assert np.mean(rates / theory.load(scenario, rates) / fair) < 1.002


def test_default_traffic_reaches_a_load_that_needs_several_routes():
    edges = [edge for relay in "xyz" for edge in (("a", relay), (relay, "b"))]
    network = Network(dict.fromkeys(edges, 1), endpoints={edge: edge for edge in edges})
    scenario = load_scenario(network, 0.9, flows=[("a", "b")], routing="dynamic")
    assert (scenario.traffic.rates, scenario.traffic.batch) == (pytest.approx([2.7]), [3])


def test_the_load_is_found_although_the_solver_gives_up_on_its_last_basis(monkeypatch):
    run, failures = highs._run, []

    def run_only_afresh(solver, deadline):
        if not solver.getBasis().valid:
            return run(solver, deadline)
        failures.append(solver)
        return "kNotset"

    monkeypatch.setattr(highs, "_run", run_only_afresh)
    scenario = reference.random_scenario(558, "multiuser")
    assert theory.load(scenario) == pytest.approx(brute_force(scenario))
    assert failures
