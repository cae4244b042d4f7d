import pickle

import numpy as np
import pytest

from benchmarks.networks import coded_network
from mgmw_gym import InputError, Network, load_scenario
from mgmw_gym.schedulers import GMM, MGMW, BacklogGreedy, RandomMaximal, make_scheduler, scheduler_names
from mgmw_gym.schedulers.mgmw import mgmw
from tests import reference

# Networks of up to 64 links are decoded with bit masks, and larger ones by sorting.
NETWORKS = [reference.random_network(seed) for seed in range(40)] + [
    reference.random_network(seed, edges=(40, 70), density=0.06) for seed in range(8)
]


def exact_queues(network):
    """Queues in multiples of a quarter, so that weights do not depend on the order of a sum."""
    return np.round(reference.random_queues(network, 0) * 4) / 4


def test_example_1():
    assert MGMW(load_scenario("five-edge").network)([20, 5, 2, 12, 1]).tolist() == [4, 0, 0, 8, 0]


@pytest.mark.parametrize("network", NETWORKS)
def test_greedy_schedulers_follow_the_papers_steps(network):
    singles = network.links[: len(network.edges)]
    for queues in exact_queues(network):
        np.testing.assert_array_equal(MGMW(network)(queues), mgmw(network, queues))
        np.testing.assert_array_equal(mgmw(network, queues), reference.mgmw(network, queues))
        np.testing.assert_array_equal(GMM(network)(queues), reference.mgmw(network, queues, links=singles))
        expected = reference.mgmw(network, queues, weight=lambda queues, rates: queues @ np.minimum(rates, queues))
        np.testing.assert_array_equal(BacklogGreedy(network)(queues), expected)


@pytest.mark.filterwarnings("ignore:Multiuser link")
@pytest.mark.parametrize("seed", range(12))
def test_mgmw_follows_its_specification_with_groups_and_rate_regions(seed):
    for network in (coded_network(seed), Network.from_positions(12, seed=seed)):
        rng, edges = np.random.default_rng(seed), len(network.edges)
        for queues in rng.exponential(5, (10, edges)) * (rng.random((10, edges)) < 0.8):
            np.testing.assert_allclose(MGMW(network)(queues), mgmw(network, queues), rtol=1e-9)


@pytest.mark.parametrize("edges", [63, 64, 65, 500])
def test_equal_weights_follow_the_order_of_links(edges):
    line = Network([1] * edges, [(edge, edge + 1) for edge in range(edges - 1)])
    for level in (0, 1):
        assert MGMW(line)([level] * edges).tolist() == [1 - edge % 2 for edge in range(edges)]


@pytest.mark.parametrize("seed", range(20))
def test_mgmw_is_gmm_without_multiuser_links(seed):
    network = reference.random_network(seed, multiuser=False)
    for queues in reference.random_queues(network, seed):
        np.testing.assert_array_equal(MGMW(network)(queues), GMM(network)(queues))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*needs ages")
@pytest.mark.parametrize("name", scheduler_names(Network([1])))
def test_every_scheduler_is_feasible_and_maximal(name):
    for seed in range(30):
        network = reference.random_network(seed)
        scheduler = make_scheduler(name, network)
        chosen = [scheduler(queues) for queues in reference.random_queues(network, seed)]
        assert all(map(network.is_feasible, chosen))
        if name not in ("q-csma", "drift-plus-penalty"):  # which leave links off, at random or to save power
            assert reference.as_set(chosen) <= reference.as_set(reference.allocations(network))


def test_random_maximal_reaches_every_allocation_and_pickles_its_stream():
    network = load_scenario("five-edge").network
    scheduler = RandomMaximal(network, seed=1)
    assert reference.as_set([scheduler([1] * 5) for _ in range(300)]) == reference.as_set(network.allocations())
    twin = pickle.loads(pickle.dumps(scheduler))
    np.testing.assert_array_equal([twin([1] * 5) for _ in range(20)], [scheduler([1] * 5) for _ in range(20)])


@pytest.mark.parametrize(
    ("queues", "message"), [([1, 2], "each of the 5 edges"), ([1, np.nan, 0, 0, 0], "edge 2.*nan")]
)
def test_bad_queues(queues, message):
    with pytest.raises(InputError, match=message):
        MGMW(load_scenario("five-edge").network)(queues)


def test_schedulers_by_name():
    network = Network([2])
    assert make_scheduler("mgmw_gym.schedulers:GMM", network)([1]).tolist() == [2]
    assert make_scheduler("numpy:sign", network) is np.sign
    for name, message in [
        ("maxweight", "Did you mean 'max-weight'"),
        ("nowhere:f", "Cannot import"),
        ("numpy:sgn", "'sign'"),
    ]:
        with pytest.raises(InputError, match=message):
            make_scheduler(name, network)
