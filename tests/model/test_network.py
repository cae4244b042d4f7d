import pickle

import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, Network, load_scenario
from tests import reference

FIVE = Network({1: 4, 2: 6, 3: 2, 4: 8, 5: 5}, [(1, 3), (2, 3), (2, 4), (3, 5)], {(1, 2): (3, 4), (4, 5): (4, 3)})


def test_five_edge_has_the_papers_links_and_allocations():
    assert FIVE.links == ((1,), (2,), (3,), (4,), (5,), (1, 2), (4, 5))
    paper = [[0, 6, 0, 0, 5], [0, 0, 2, 8, 0], [4, 0, 0, 0, 5], [4, 0, 0, 8, 0], [3, 4, 0, 0, 5], [4, 0, 0, 4, 3]]
    assert reference.as_set(FIVE.allocations()) == reference.as_set(paper)
    assert reference.as_set(FIVE.without_multiuser().allocations()) == reference.as_set(paper[:4])
    np.testing.assert_array_equal(load_scenario("five-edge").network.allocations(), FIVE.allocations())


@pytest.mark.parametrize(
    ("name", "count"), [("five-edge", 6), ("star", 115), ("paw", 5), ("square", 4), ("path", 4), ("hexagon", 5)]
)
def test_allocation_counts(name, count):
    assert len(load_scenario(name).network.allocations()) == count


def test_star_without_multiuser_links():
    assert len(load_scenario("star").network.without_multiuser().allocations()) == 29


@pytest.mark.parametrize("seed", range(60))
def test_allocations_match_brute_force(seed):
    network = reference.random_network(seed)
    expected = reference.allocations(network)
    assert len(network.allocations()) == len(expected)
    assert reference.as_set(network.allocations()) == reference.as_set(expected)


@pytest.mark.parametrize("seed", range(30))
def test_a_sum_of_two_links_is_feasible_only_under_an_allocation(seed):
    network = reference.random_network(seed)
    rows = reference.allocations(network)
    vectors = [reference.link_vector(network, link) for link in network.links]
    for rates in (a + b for a in vectors for b in vectors):
        assert network.is_feasible(rates) == (rows >= rates).all(axis=1).any()


def test_feasibility():
    assert FIVE.is_feasible([4, 0, 0, 8, 0])
    assert FIVE.is_feasible([0, 0, 0, 0, 0])
    assert FIVE.is_feasible({1: 2.5, 2: 4})
    assert FIVE.is_feasible([4 * (1 + 1e-7), 0, 0, 0, 0])
    assert not FIVE.is_feasible([4.001, 0, 0, 0, 0])
    assert not FIVE.is_feasible([4, 6, 0, 0, 0])
    assert not FIVE.is_feasible([0.1, 0, 0.1, 0, 0])


def test_too_many_allocations_names_the_way_out():
    ring = Network([1] * 300, [(edge, (edge + 1) % 300) for edge in range(300)])
    with pytest.raises(InputError, match="priority"):
        ring.allocations()
    with pytest.raises(InputError, match="more than 114"):
        load_scenario("star").network.allocations(114)


def test_is_frozen_and_pickles():
    with pytest.raises(ValueError, match="read-only"):
        FIVE.capacities[0] = 1
    with pytest.raises(AttributeError):
        FIVE.edges = ()
    copy = pickle.loads(pickle.dumps(FIVE))
    assert (copy, hash(copy)) == (FIVE, hash(FIVE))
    assert FIVE.without_multiuser() != FIVE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({},), "at least one edge"),
        (({"a": -1},), "edge 'a'.*above 0, not -1"),
        (({"a": 0},), "above 0, not 0"),
        (({"a": float("nan")},), "not nan"),
        (([1, float("inf")],), "not inf"),
        (({"a": "4"},), "must be a number"),
        (({"north": 1, "south": 1}, [("north", "soth")]), "Did you mean 'south'"),
        (([1, 1], [(0, 0)]), "itself"),
        (([1, 1], [0, 1]), "pair of edges"),
        (([1, 1], [], {(0, 1): (1.5, 0.5)}), "edge 0 rate 1.5, above its capacity of 1"),
        (([1, 1], [], {(0, 1): (0.75,)}), "needs 2 rates"),
        (([1, 1], [], {(0, 1): (0.75, 0)}), "above 0"),
        (([1, 1], [], {(0, 0): (0.75, 0.75)}), "different edges"),
        (([1, 1], [], {(0, 1): (0.75, 0.75), (1, 0): (0.75, 0.75)}), "twice"),
        (([1, 1], [(1, 0)], {(0, 1): (0.75, 0.75)}), "both in conflict and in one multiuser link"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Network(*arguments)


def test_a_useless_multiuser_link_warns():
    with pytest.warns(ModelWarning, match="time sharing"):
        Network([1, 1], [], {(0, 1): (0.5, 0.5)})
