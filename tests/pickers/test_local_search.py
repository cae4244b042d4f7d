import copy
import pickle

import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh
from benchmarks.networks import coded_network
from mgmw_gym import Network, load_scenario, simulate, theory
from mgmw_gym.schedulers import MGMW, LocalSearch, MaxWeight, from_weights, make_scheduler
from tests import reference

pytestmark = pytest.mark.usefixtures("search_only")


def conflict_graph(size, degree, seed=0):
    return Network.from_conflict_graph(nx.gnp_random_graph(size, degree / (size - 1), seed=seed))


@pytest.mark.parametrize("effort", [1, 4])
def test_it_is_an_allocation_and_never_lighter_than_mgmw_or_its_last_one(effort):
    for seed in range(40):
        network = reference.random_network(seed, edges=(2, 11), whole_numbers=seed % 2)
        scheduler, rows = LocalSearch(network, effort), reference.as_set(reference.allocations(network))
        last = np.zeros(len(network.edges))
        for queues in reference.random_queues(network, seed, 12):
            rates = scheduler(queues)
            assert reference.as_set([rates]) <= rows
            assert rates @ queues >= max(reference.mgmw(network, queues) @ queues, last @ queues) * (1 - 1e-12)
            last = rates


@pytest.mark.parametrize("decades", [0, 3, 30])
def test_that_holds_on_large_networks_with_weights_far_apart(decades):
    mesh = Network.from_graph(community_mesh(150, [20]), capacity="capacity", multiuser=0.75)
    for network in (conflict_graph(150, 8), conflict_graph(100, 60), mesh):
        rng, scheduler, greedy = np.random.default_rng(decades), LocalSearch(network), MGMW(network)
        scales, last = 10 ** rng.uniform(-decades, 0, len(network.edges)), np.zeros(len(network.edges))
        for _ in range(300):
            queues = scales * rng.integers(0, 5, len(scales))
            rates = scheduler(queues)
            assert network.is_feasible(rates)
            assert rates @ queues >= max(greedy(queues) @ queues, last @ queues) * (1 - 1e-12)
            last = rates


def test_with_enough_effort_it_equals_brute_force():
    for seed in range(60):
        network = reference.random_network(seed, edges=(4, 11), whole_numbers=seed % 2)
        rows, scheduler = reference.allocations(network), LocalSearch(network, 1000)
        for queues in reference.random_queues(network, seed, 4):
            assert scheduler(queues) @ queues == pytest.approx((rows @ queues).max())


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Multiuser link")
def test_with_groups_regions_and_fading():
    for seed in range(60):
        network, rng = coded_network(seed), np.random.default_rng(seed)
        hasty, thorough, exact = LocalSearch(network, 1), LocalSearch(network, 1000), MaxWeight(network)
        greedy, last = MGMW(network), np.zeros(len(network.edges))
        for queues in reference.random_queues(network, seed, 10) ** 3:
            rates = hasty(queues)
            assert rates @ queues >= last @ queues * (1 - 1e-9)
            last, capacities = rates, network.capacities * rng.choice([0, 0.4, 1, 1, 2], len(queues))
            rates = hasty(queues, capacities)
            assert network.is_feasible(rates, capacities)
            assert rates @ queues >= greedy(queues, capacities) @ queues * (1 - 1e-12)
            assert thorough(queues, capacities) @ queues == pytest.approx(exact(queues, capacities) @ queues)


@pytest.mark.parametrize(("effort", "share"), [(30, 0.99), (300, 0.997)])
def test_one_pick_from_nothing_is_near_the_optimum(effort, share):
    shares = []
    for network in (conflict_graph(100, 2), conflict_graph(60, 5), conflict_graph(50, 10), conflict_graph(60, 20)):
        scheduler, exact = LocalSearch(network, effort), MaxWeight(network)
        for weights in np.random.default_rng(0).random((10, len(network.edges))):
            scheduler.reset()
            shares.append(scheduler(weights) @ weights / (exact(weights) @ weights))
    assert np.mean(shares) >= share


def test_with_no_effort_it_still_meets_the_optimum_by_chance():
    """The proof of stability needs this. No single link gains by displacing the hub."""
    network, queues = Network([1] * 4, [(0, 1), (0, 2), (0, 3)]), np.array([5.0, 2, 2, 2])
    scheduler = LocalSearch(network, 1)
    weights = [scheduler(queues) @ queues for _ in range(20_000)]
    assert (weights[0], weights[-1]) == (5, 6)
    assert weights == sorted(weights)


def test_runs_repeat_exactly_and_direct_calls_forget_on_reset():
    scenario = load_scenario(conflict_graph(60, 8), 0.9)
    scheduler = LocalSearch(scenario.network)
    copies = scheduler, scheduler, copy.deepcopy(scheduler), pickle.loads(pickle.dumps(scheduler))
    assert len({simulate(scenario, each, 500, seed=1).mean_backlog for each in copies}) == 1
    assert simulate(scenario, scheduler, 500).picker == "local"
    weights = np.random.default_rng(0).random((20, 60))
    first = list(map(scheduler, weights))
    scheduler.reset()
    np.testing.assert_array_equal(list(map(scheduler, weights)), first)


@pytest.mark.long
def test_a_rule_in_python_runs_as_the_compiled_one_does():
    scenario = load_scenario(conflict_graph(60, 8), 0.9)
    own = from_weights(scenario.network, lambda queues: queues, "local", effort=10)
    runs = [simulate(scenario, each, 300) for each in (own, own, make_scheduler("local-search:effort=10", scenario))]
    assert len({run.mean_backlog for run in runs}) == 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["hexagon", "square", "path", "paw"])
def test_it_drains_under_the_traffic_that_defeats_mgmw(name):
    network = load_scenario(name).network
    scenario = theory.adversary(network, 0.01)
    greedy, local = (simulate(scenario, it).queues.sum() for it in (MGMW(network), LocalSearch(network)))
    assert local < np.sum(scenario.initial_queues) < greedy


@pytest.mark.long
@pytest.mark.parametrize("options", [{"fading": "on-off"}, {"flows": 3}, {"delivery": 0.5}])
def test_it_is_stable_with_fading_flows_and_losses(options):
    graph = nx.grid_2d_graph(2, 3)
    network = Network.from_graph(graph.to_directed() if "flows" in options else graph, multiuser=0.75)
    assert simulate(load_scenario(network, 0.9, **options), LocalSearch(network), 50_000).stability == "stable"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is known only")
def test_at_load_09_it_is_stable_on_a_random_graph_where_mgmw_is_not():
    scenario = load_scenario("erdos-renyi", 0.9, size=100, degree=10)
    verdicts = [simulate(scenario, it(scenario.network), 20_000).stability for it in (LocalSearch, MGMW)]
    assert verdicts == ["stable", "unstable"]
