import math

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, Network, load_scenario, simulate
from mgmw_gym.evaluation.tuning import grid, neighbours
from mgmw_gym.schedulers import PowerMaxWeight, make_scheduler
from mgmw_gym.simulation.proven import is_throughput_optimal
from tests import reference

SETTINGS = {"beta": 0.8, "b": 2, "gamma": 0.5, "node": 100, "degree": 30, "finish": 0.06}


@pytest.mark.parametrize("seed", range(8))
def test_its_weights_follow_the_manuals_formula(seed):
    network, rng = reference.random_mesh(seed), np.random.default_rng(seed)
    ends, capacities = list(network.endpoints.values()), network.capacities
    delivery, x = rng.uniform(0.2, 1, len(ends)), rng.choice([0, 0.25, 1, 1.5, 3, 90], len(ends))

    def weight(edge, rate):
        near = [other for node in ends[edge] for other, pair in enumerate(ends) if node in pair]
        bias = 100 * min((x / delivery)[near].sum(), 200) + 30 * len(near)
        sent = min(rate / capacities[edge], x[edge])
        saves_a_slot = math.ceil(x[edge] - sent - 1e-9) < math.ceil(x[edge] - 1e-9)
        return (
            capacities[edge] ** 0.8 * delivery[edge] ** 0.5 * ((x[edge] + 2 + bias) * sent + 0.06 * bias * saves_a_slot)
        )

    expected = [sum(map(weight, range(len(ends)), reference.link_vector(network, link))) for link in network.links]
    found = reference.link_weights(PowerMaxWeight(network, **SETTINGS), x * capacities, delivery)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_tree_given_as_a_conflict_graph_gets_the_same_weights():
    tree = Network.from_graph(nx.random_labeled_tree(12, seed=1), capacity=1)
    conflicts = Network(tree.capacities, [tuple(map(tree.edges.index, pair)) for pair in tree.conflicts])
    queues = np.arange(11.0) % 4
    np.testing.assert_allclose(
        *(reference.link_weights(PowerMaxWeight(it, **SETTINGS), queues) for it in (tree, conflicts))
    )


def test_a_link_that_never_delivers_weighs_nothing():
    found = reference.link_weights(PowerMaxWeight(Network([1, 1], [(0, 1)]), **SETTINGS), np.ones(2), [0, 1])
    assert found[0] == 0 < found[1] < math.inf


def test_its_name_builds_it_again():
    network = load_scenario("paw").network
    name = PowerMaxWeight(network, **SETTINGS).name
    assert name == "tuned-max-weight:alpha=1,beta=0.8,b=2,gamma=0.5,node=100,degree=30,finish=0.06"
    assert make_scheduler(name, network).name == name


@pytest.mark.parametrize(
    ("settings", "message"),
    [("finish=0.1", "set one of those too"), ("seconds=5,node=1", "time for tuning"), ("seconds=0", "above 0")],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        make_scheduler(f"tuned-max-weight:{settings}", load_scenario("paw"))


@pytest.mark.parametrize("name", ["five-edge", "multihop-line", "deadline-downlink"])
def test_every_member_that_tuning_can_reach_is_throughput_optimal(name):
    scenario = load_scenario(name, 0.9)
    for start in grid(scenario):
        for member in neighbours(start, scenario, 1):
            assert is_throughput_optimal(PowerMaxWeight(scenario.network, **member._asdict()), scenario)


@pytest.mark.long
def test_tuning_finds_the_node_rule_where_it_wins():
    scenario = load_scenario("path", 0.95)
    tuned = make_scheduler("tuned-max-weight", scenario)
    powers = [PowerMaxWeight(scenario.network, alpha, 1, b) for alpha, b in ((0.1, 0), (0.5, 0), (1, 10))]
    ours, *others = (simulate(scenario, it, 400_000).mean_backlog for it in (tuned, *powers))
    assert tuned.node
    assert ours < 0.97 * min(others)
