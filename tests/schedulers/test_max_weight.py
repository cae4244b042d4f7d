import functools

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Network, Scenario, simulate, traffic
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.schedulers.pickers import circuit, exact
from tests import reference


@pytest.fixture
def limit_circuit(monkeypatch):
    """Sends components with more options than a limit to HiGHS."""

    def limit(options):
        exact._prepared.cache_clear()
        monkeypatch.setattr(exact, "lay_out", functools.partial(circuit.lay_out, max_options=options))

    yield limit
    exact._prepared.cache_clear()


@pytest.mark.parametrize("options", [10**6, 6, -1], ids=["circuit", "mixed", "highs"])
def test_each_method_equals_brute_force(options, limit_circuit):
    limit_circuit(options)
    methods = set()
    for seed in range(40):
        network = reference.random_network(seed, edges=(2, 10), density=0.25, whole_numbers=seed % 2)
        rows, scheduler = reference.allocations(network), MaxWeight(network)
        methods.add((len(scheduler.exact_layout.circuit.roots) > 0, scheduler.exact_layout.program is not None))
        for queues in reference.random_queues(network, seed, 4):
            rates = scheduler(queues)
            assert rates @ queues == pytest.approx((rows @ queues).max(), rel=1e-12)
            assert reference.as_set([rates]) <= reference.as_set(rows)
    assert (options > 0, options < 100) in methods


@pytest.mark.parametrize("seed", range(15))
def test_backlog_aware_equals_brute_force(seed):
    network = reference.random_network(seed)
    rows, scheduler = reference.allocations(network), MaxWeight(network, backlog_aware=True)
    for queues in reference.random_queues(network, seed):
        assert np.minimum(scheduler(queues), queues) @ queues == pytest.approx(
            (np.minimum(rows, queues) @ queues).max()
        )


@pytest.mark.parametrize("seed", range(3))
def test_on_a_mesh_it_equals_networkx_matching(seed):
    graph = nx.random_geometric_graph(120, 0.1, seed=seed)
    network = Network.from_graph(graph)
    for queues in reference.random_queues(network, seed, 2):
        nx.set_edge_attributes(graph, dict(zip(graph.edges, queues, strict=True)), "weight")
        best = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
        assert MaxWeight(network)(queues) @ queues == pytest.approx(best)


@pytest.mark.parametrize("hops", [1, 2])
def test_the_methods_agree_on_a_mesh_with_multiuser_links(hops, limit_circuit):
    network = Network.from_graph(nx.random_geometric_graph(50, 0.16, seed=0), hops=hops, multiuser=0.75)
    by_circuit = MaxWeight(network)
    limit_circuit(-1)
    for queues in reference.random_queues(network, 0, 2):
        assert MaxWeight(network)(queues) @ queues == pytest.approx(by_circuit(queues) @ queues, rel=1e-10)


def test_highs_runs_under_simulate(limit_circuit):
    limit_circuit(-1)
    network = Network([1, 1], [(0, 1)])
    assert simulate(Scenario(network, traffic.Trace([[1, 0], [0, 1]])), MaxWeight(network), 10).mean_backlog == 0
