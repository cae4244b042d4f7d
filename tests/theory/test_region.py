import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from benchmarks.meshes import community_mesh, hub_mesh
from benchmarks.networks import coded_network
from mgmw_gym import InputError, ModelWarning, Network, Scenario, load_scenario, theory, traffic
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.theory.stability_region.large_networks import solve_large_network
from tests import reference


@pytest.mark.parametrize(
    ("name", "rates", "multiuser", "expected"),
    [
        ("five-edge", [1] * 5, True, 0.8125),
        ("five-edge", [1] * 5, False, 11 / 12),
        ("paw", [4, 2.5, 4, 3], True, 0.95),
        ("star", [0.5] * 12, True, 1),
        ("path", [0.5] * 4, True, 1),
        ("path", [0] * 4, True, 0),
    ],
)
def test_known_loads(name, rates, multiuser, expected):
    assert theory.load(load_scenario(name).network, rates, multiuser=multiuser) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(50))
def test_column_generation_equals_the_full_lp(seed):
    network = reference.random_network(seed, edges=(2, 10), whole_numbers=False)
    rates = reference.random_queues(network, seed)[seed % 2] * 10.0 ** (seed % 7 - 3)
    assert theory.load(network, rates) == pytest.approx(reference.load(reference.allocations(network), rates), rel=1e-8)


@pytest.mark.filterwarnings("ignore:Multiuser link")
@pytest.mark.parametrize("seed", range(40))
def test_the_method_for_large_networks_equals_the_full_lp(seed):
    network = coded_network(seed) if seed % 5 < 2 else reference.random_network(seed, edges=(2, 10))
    rates = reference.random_queues(network, seed)[seed % 2] + np.eye(len(network.edges))[0]
    found = solve_large_network(network, rates, lambda core, lower, upper: upper <= lower * (1 + 1e-10), 60)
    assert found.upper == pytest.approx(reference.load(reference.allocations(network), rates), rel=1e-8)
    assert found.lower == pytest.approx(found.upper, rel=1e-8)
    assert all(map(network.is_feasible, found.columns))


@pytest.mark.parametrize(
    ("graph", "multiuser", "expected"),
    [
        (nx.complete_bipartite_graph(20, 20), None, 20),
        (nx.grid_2d_graph(12, 12), None, 4),
        (nx.complete_graph(13), None, 13),  # one more than any node's own edges need
        (nx.star_graph(101), 0.75, 101 / 1.5),
    ],
)
def test_known_loads_of_large_networks(graph, multiuser, expected):
    network = Network.from_graph(graph, multiuser=multiuser)
    assert theory.load(network, network.capacities) == pytest.approx(expected, rel=1e-9)


MESHES = {
    "geometric": lambda: Network.from_graph(nx.random_geometric_graph(80, 0.13, seed=1), multiuser=0.75),
    "two hops": lambda: Network.from_graph(nx.random_geometric_graph(60, 0.13, seed=1), hops=2, multiuser=0.75),
    "core": lambda: Network.from_graph(community_mesh(200), capacity="capacity", multiuser=0.75),
    "hubs": lambda: Network.from_graph(hub_mesh(200, [41, 41, 30]), capacity="capacity", multiuser=0.75),
    "regions": lambda: Network.from_positions(50),
}


@pytest.mark.long
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("busy", [1, 0.6])
def test_on_a_mesh_the_schedule_and_the_prices_prove_the_load(mesh, busy):
    network, rng = MESHES[mesh](), np.random.default_rng(0)
    rates = network.capacities * rng.uniform(busy, 1, len(network.edges)) * (rng.random(len(network.edges)) < busy)
    found = theory.time_sharing(network, rates)
    assert all(map(network.is_feasible, found.allocations))
    assert (found.shares > 0).all()
    assert (found.shares @ found.allocations >= rates - 1e-7).all()
    assert MaxWeight(network)(found.prices) @ found.prices <= 1 + 1e-9
    assert found.shares.sum() == pytest.approx(found.load) == pytest.approx(found.prices @ rates, rel=1e-4)


def test_scaling_to_a_load():
    scenario = Scenario(load_scenario("paw").network, traffic.Poisson([4, 2.5, 4, 3]))
    np.testing.assert_allclose(theory.at_load(scenario, 0.475).traffic.rates, [2, 1.25, 2, 1.5])
    with pytest.warns(ModelWarning, match="Load 1 is not inside"):
        theory.at_load(scenario, 1)
    with pytest.raises(InputError, match="above 0, not -1"):
        theory.at_load(scenario, -1)


def test_a_slice_has_the_regions_corners():
    network = load_scenario("five-edge").network
    assert reference.as_set(theory.region_slice(network, (1, 2))) == {(4, 0), (3, 4), (0, 6)}
    assert reference.as_set(theory.region_slice(network.without_multiuser(), (1, 2), {3: 1})) == {(2, 0), (0, 3)}
    assert theory.multiuser_gain(network, [1] * 5) == pytest.approx(11 / 12 / 0.8125)


def dense():
    """A network that is too hard for exact max-weight."""
    return Network.from_conflict_graph(nx.gnp_random_graph(300, 0.05, seed=1))


@pytest.mark.long
def test_the_time_limit_reaches_the_integer_program():
    network = dense()
    found = theory.time_sharing(network, network.capacities, seconds=1)
    assert all(map(network.is_feasible, found.allocations))
    assert (found.shares @ found.allocations >= 1 - 1e-7).all()
    assert (found.allocations @ found.prices <= 1).all()
    assert 0 < found.lower < found.load


@pytest.mark.parametrize("options", [{}, {"fading": "on-off"}])
def test_out_of_time_the_bounds_still_hold(options):
    scenario = load_scenario("five-edge", 0.9, **options)
    found = theory.time_sharing(scenario, seconds=0)
    assert found.lower < 0.9 <= found.load + 1e-9


def test_ctrl_c_reaches_the_integer_program(ctrl_c):
    with pytest.warns(ModelWarning, match="may take minutes.*local-search"):
        scheduler = MaxWeight(dense())
    scheduler(np.zeros(300))
    ctrl_c(0.5)
    with pytest.raises(KeyboardInterrupt):
        scheduler(np.ones(300))


@pytest.mark.long
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves_after_highs_has_started_threads():
    code = """
import multiprocessing, highspy, networkx as nx, numpy as np
from mgmw_gym import Network, theory
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.pickers.choice import ExactChoice
from mgmw_gym.pickers.exact.packing import packing_of
from mgmw_gym.pickers.exact.solver import AttemptLimits

def work(seed):
    network = Network.from_conflict_graph(nx.gnp_random_graph(40, 0.2, seed=seed))
    scheduler = MaxWeight(network)
    scheduler.picker = ExactChoice(network, packing_of(network)._replace(attempts=[AttemptLimits(0, 0, 0)]))
    return int(scheduler(np.ones(40)).sum())

theirs = highspy.Highs()
theirs.setOptionValue("output_flag", False)
theirs.setOptionValue("threads", 2)
theirs.maximize(theirs.addIntegral(0, 3))
work(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work, (1,)).get(100))
"""
    largest = nx.max_weight_clique(nx.complement(nx.gnp_random_graph(40, 0.2, seed=1)), None)[1]
    assert int(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code])) == largest
