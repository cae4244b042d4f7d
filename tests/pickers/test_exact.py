import copy
import pickle

import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh, hub_mesh
from benchmarks.networks import coded_network
from benchmarks.solvers import milp_for
from mgmw_gym import Network, Scenario, load_scenario, simulate, traffic
from mgmw_gym.evaluation.running.fingerprints import fingerprint
from mgmw_gym.model.cliques import covering_cliques, is_node_exclusive
from mgmw_gym.pickers.exact import packing
from mgmw_gym.pickers.exact.circuit import Circuit, Limits, lay_out
from mgmw_gym.pickers.exact.elimination import eliminate, needs_of
from mgmw_gym.pickers.exact.layout import ByCrowding, crowded_circuit, layout_of
from mgmw_gym.schedulers import BiasedMaxWeight, MaxWeight
from mgmw_gym.simulation.stability import random_backlog
from tests import reference


def small_graph(seed, **settings):
    """With parallel edges, edges both ways, and unequal capacities."""
    rng, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    for _ in range(rng.integers(1, 10)):
        graph.add_edge(*rng.choice(7, 2, replace=False).tolist(), capacity=rng.choice([0.5, 1, 1, 3]))
    return Network.from_graph(graph, capacity="capacity", **settings)


def small_network(seed):
    if seed % 3:
        return small_graph(seed, multiuser=[None, 0.75][seed % 3 - 1], hops=1 + (seed % 5 == 0))
    return reference.random_network(seed, edges=(2, 10), density=0.3, whole_numbers=seed % 2)


def test_each_method_equals_brute_force(exact_method):
    for seed in range(45):
        network = small_network(seed)
        rows, scheduler = reference.allocations(network), MaxWeight(network)
        for queues in reference.random_queues(network, seed, 4):
            rates = scheduler(queues)
            assert rates @ queues == pytest.approx((rows @ queues).max(), rel=1e-11)
            assert reference.as_set([rates]) <= reference.as_set(rows)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Multiuser link")
def test_each_method_equals_brute_force_with_groups_regions_and_fading(exact_method):
    for seed in [*range(12), *range(14, 60, 5)]:
        network, rng = coded_network(seed), np.random.default_rng(seed)
        scheduler, link_sets = MaxWeight(network), reference.free_sets(network)
        for queues in reference.random_queues(network, seed, 4):
            capacities = network.capacities * rng.choice([0, 0.4, 1, 1, 2], len(queues))
            rates = scheduler(queues, capacities)
            weights = dict(zip(network.links, scheduler._calls[True,].work.weights, strict=True))
            assert rates @ queues == pytest.approx(max(sum(map(weights.get, it)) for it in link_sets), rel=1e-11)
            assert network.is_feasible(rates, capacities)


@pytest.mark.parametrize("seed", range(15))
def test_backlog_aware_equals_brute_force(seed):
    network = reference.random_network(seed)
    rows, scheduler = reference.allocations(network), MaxWeight(network, backlog_aware=True)
    for queues in reference.random_queues(network, seed):
        assert np.minimum(scheduler(queues), queues) @ queues == pytest.approx(
            (np.minimum(rows, queues) @ queues).max()
        )


@pytest.mark.parametrize(
    "graph",
    [nx.complete_bipartite_graph(16, 16), nx.grid_2d_graph(12, 12), nx.random_geometric_graph(150, 0.15, seed=0)],
    ids=["switch", "grid", "geometric"],
)
def test_without_multiuser_links_it_equals_networkx_matching(graph):
    network = Network.from_graph(graph)
    for queues in [*reference.random_queues(network, 0, 2), network.capacities]:
        nx.set_edge_attributes(graph, dict(zip(graph.edges, queues, strict=True)), "weight")
        best = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
        assert MaxWeight(network)(queues) @ queues == pytest.approx(best, rel=1e-11)


@pytest.mark.parametrize("hops", [1, 2])
def test_each_method_equals_highs_on_a_mesh(hops, exact_method):
    network = Network.from_graph(nx.random_geometric_graph(50, 0.16, seed=0), hops=hops, multiuser=0.75)
    scheduler, milp = MaxWeight(network), milp_for(network, hops)
    for queues in reference.random_queues(network, 0, 2):
        assert scheduler(queues) @ queues == pytest.approx(milp(queues), rel=1e-9)


@pytest.mark.parametrize("graph", [community_mesh(400, [20, 20]), hub_mesh(200, [40, 30, 30])], ids=["core", "hubs"])
def test_it_equals_highs_on_meshes_too_large_for_a_circuit(graph):
    network, rng = Network.from_graph(graph, capacity="capacity", multiuser=0.75), np.random.default_rng(0)
    scheduler, milp = MaxWeight(network), milp_for(network, 1)
    assert not isinstance(scheduler.picker.layout, Circuit)
    for queues in reference.random_queues(network, 0, 4):
        queues = queues * (rng.random(len(queues)) < rng.choice([0.3, 1]))
        rates = scheduler(queues)
        assert rates @ queues == pytest.approx(milp(queues), rel=1e-9)
        assert network.is_feasible(rates)


def crowded_mesh():
    network = Network.from_graph(hub_mesh(500, [70, 60, 50]), capacity="capacity", multiuser=0.75)
    assert crowded_circuit(network)
    return network


@pytest.mark.parametrize("busy", [0.2, 0.5, 1])
def test_crowded_slots_and_others_get_the_greatest_weight(busy):
    network, rng = crowded_mesh(), np.random.default_rng(0)
    scheduler, milp = MaxWeight(network), milp_for(network, 1)
    queues = rng.integers(1, 5, len(network.edges)) * (rng.random(len(network.edges)) < busy)
    assert scheduler(queues) @ queues == pytest.approx(milp(queues), rel=1e-9)
    assert network.is_feasible(scheduler(queues))


def test_a_crowded_slot_needs_no_search_whatever_the_weights():
    network = crowded_mesh()
    for scheduler in (MaxWeight(network), BiasedMaxWeight(network, BiasedMaxWeight.initial_weights())):
        assert isinstance(scheduler.make_plan().picker, ByCrowding)


def test_elimination_gives_up_at_its_limit():
    needs = needs_of(Network.from_graph(nx.complete_graph(10)))
    assert eliminate(needs, 10_000)
    assert eliminate(needs, 100) is None


@pytest.mark.long
def test_rounding_does_not_send_a_draining_mesh_to_highs(monkeypatch):
    monkeypatch.setattr(packing, "offer_the_rest", lambda solver, budget: pytest.fail("It gave up."))
    scenario = load_scenario(Network.from_graph(community_mesh(200), capacity="capacity", multiuser=0.75), 0.9)
    start = random_backlog(scenario, np.random.default_rng(2), 1_000)
    assert simulate(scenario, MaxWeight(scenario.network), 1_000, initial_queues=start).queues.sum() < start.sum()


def test_ties_do_not_depend_on_the_past(exact_method):
    network = Network.from_graph(nx.random_geometric_graph(24, 0.3, seed=0), multiuser=0.75)
    states, scheduler = np.random.default_rng(0).integers(3, size=(6, len(network.edges))), MaxWeight(network)
    forwards = [scheduler(queues) for queues in states]
    for other in (scheduler, copy.deepcopy(scheduler), pickle.loads(pickle.dumps(scheduler))):
        np.testing.assert_array_equal([other(queues) for queues in states[::-1]], forwards[::-1])


def test_stored_rows_are_found_again(exact_method):
    network = Network.from_graph(nx.cycle_graph(5))
    plan = MaxWeight(network).make_plan()  # kept alive, so that the next plan has other memory addresses
    assert fingerprint(plan) == fingerprint(MaxWeight(network).make_plan())


def test_each_method_runs_under_simulate(exact_method):
    network = Network.from_graph(nx.cycle_graph(5))
    result = simulate(Scenario(network, traffic.Trace([[1] * 5, [0] * 5, [0] * 5])), MaxWeight(network), 30)
    assert result.mean_backlog == pytest.approx((3 + 1 + 0) / 3)


@pytest.mark.parametrize("seed", range(30))
def test_the_cliques_hold_just_the_conflicts(seed):
    network = small_network(seed)
    near, cliques = reference.interference_sets(network), covering_cliques(network).toarray()
    expected = [[a == b or b in near[a] for b in network.edges] for a in network.edges]
    np.testing.assert_array_equal(cliques.T @ cliques, expected)


def test_endpoints_alone_do_not_make_a_network_node_exclusive():
    ends = {0: "ab", 1: "bc", 2: "de", 3: "ef"}
    ends = {edge: tuple(pair) for edge, pair in ends.items()}
    assert is_node_exclusive(Network([1] * 4, [(0, 1), (2, 3)], endpoints=ends))
    assert not is_node_exclusive(Network([1] * 4, [(0, 2), (1, 3)], endpoints=ends))
    assert not is_node_exclusive(Network([1] * 4, [(0, 1)], endpoints=ends))


def test_a_circuit_is_used_where_it_is_small_or_the_search_is_weak():
    assert isinstance(layout_of(Network.from_graph(nx.complete_graph(8), multiuser=0.75)), Circuit)
    assert isinstance(layout_of(Network.from_conflict_graph(nx.gnp_random_graph(50, 0.12, seed=1))), Circuit)
    assert not isinstance(layout_of(Network.from_graph(nx.grid_2d_graph(12, 12))), Circuit)


@pytest.mark.parametrize("limit", Limits._fields)
def test_each_limit_stops_a_layout(limit):
    tables = Network.from_graph(nx.grid_2d_graph(4, 4)).compiled.tables
    plenty = Limits(steps=10**6, options=10**6, width=10**6)
    assert lay_out(tables, plenty)
    assert lay_out(tables, plenty._replace(**{limit: 10})) is None
