import itertools

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, Network, compare, efficiency_ratio, load_scenario, simulate
from mgmw_gym.schedulers import MGMW, MaxWeight, NeuralPolicy, SharedPolicy, Shield
from mgmw_gym.schedulers.learned.neural_policy import features_of
from tests import reference


def random_layers(sizes, rng):
    return [
        (rng.normal(0, 0.3, (outputs, inputs)), rng.normal(0, 0.3, outputs))
        for inputs, outputs in itertools.pairwise(sizes)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_a_neural_policy_equals_numpy(seed):
    network, rng = reference.random_network(seed, whole_numbers=False), np.random.default_rng(seed)
    rows = network.allocations()
    for action, outputs in (("priority", len(network.links)), ("allocation", len(rows))):
        layers = random_layers([4 * len(network.edges), 9, outputs], rng)
        policy = NeuralPolicy(network, layers, action, masked=True)
        for queues in reference.random_queues(network, seed):
            (first, first_biases), (last, last_biases) = layers
            scores = last @ np.maximum(first @ features_of(network, queues, False)[0] + first_biases, 0) + last_biases
            if action == "priority":
                expected = reference.mgmw(network, queues, boosts=np.exp(2 * scores.clip(-1, 1)))
            else:
                expected = rows[np.argmax(scores + 1e3 * (rows @ queues > 0))]
            np.testing.assert_allclose(policy(queues), expected)


def test_a_policy_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match="needs 48 and 18"):
        NeuralPolicy(load_scenario("star").network, random_layers([20, 7], np.random.default_rng(0)))


@pytest.mark.parametrize("seed", range(8))
def test_the_shared_policy_starts_as_mgmw_and_ignores_order_and_units(seed):
    network = reference.random_network(seed, whole_numbers=False)
    last = len(network.edges) - 1
    mirrored = Network(
        8 * network.capacities[::-1],
        [(last - a, last - b) for a, b in network.conflicts],
        {(last - a, last - b): 8 * np.array(rates) for (a, b), rates in network.multiuser.items()},
    )
    for queues in reference.random_queues(network, seed)[::2]:
        np.testing.assert_array_equal(
            SharedPolicy(network, SharedPolicy.initial_weights(seed))(queues), MGMW(network)(queues)
        )
        np.testing.assert_allclose(SharedPolicy(mirrored)(8 * queues[::-1])[::-1] / 8, SharedPolicy(network)(queues))


@pytest.mark.long
def test_the_shipped_weights_beat_mgmw_on_a_dense_mesh():
    scenario = load_scenario(Network.from_graph(nx.complete_graph(7), multiuser=0.75), 0.85)
    shared, mgmw = (simulate(scenario, kind(scenario.network), 30_000).mean_backlog for kind in (SharedPolicy, MGMW))
    assert shared < mgmw


@pytest.mark.long
@pytest.mark.parametrize("name", ["star", "fading-pair", "multihop-line"])
def test_a_shield_is_the_same_compiled_or_called_and_counts_its_slots(name):
    scenario = load_scenario(name)
    mgmw, backlogs = MGMW(scenario.network), []
    shield = Shield(lambda queues, capacities=None: mgmw(queues, capacities), scenario.network, threshold=4)
    compiled, called = (simulate(scenario, it, 2000) for it in (Shield(mgmw, threshold=4), shield))
    simulate(
        scenario, lambda queues, capacities=None: backlogs.append(queues.sum()) or shield(queues, capacities), 2000
    )
    assert compiled.mean_backlog == called.mean_backlog
    assert 0 < compiled.shield_share == called.shield_share == np.mean(np.array(backlogs) > 4)


def test_a_shield_at_its_extremes():
    scenario = load_scenario("paw")
    mgmw = MGMW(scenario.network)
    for threshold, same in ((0, MaxWeight(scenario.network)), (1e9, mgmw)):
        assert (
            simulate(scenario, Shield(mgmw, threshold=threshold), 2000).mean_backlog
            == simulate(scenario, same, 2000).mean_backlog
        )


@pytest.mark.long
def test_a_shield_restores_the_region_and_is_reported_beside_the_bare_scheduler():
    scenario = load_scenario("path", 0.95)
    shield = Shield(MGMW(scenario.network))
    rows = compare(scenario, {"safe": shield}, slots=50_000, seeds=2)
    assert [(row.scheduler, row.stability) for row in rows] == [("safe", "stable"), ("safe (no shield)", "unstable")]
    assert 0 < rows[0].shield_share < 1
    assert efficiency_ratio(scenario, shield, slots=50_000).low >= 0.95
