import pickle

import numpy as np
import pandas as pd
import pytest

from mgmw_gym import InputError, ModelWarning, Network, load_scenario, theory
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight
from tests import sinr_reference as reference


@pytest.mark.parametrize("kind", reference.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_rates_and_feasibility_follow_the_definition(kind, seed):
    (network, settings), rng = reference.random_network(seed, kind), np.random.default_rng(seed)
    for _ in range(60):
        weights = rng.random(8) * (rng.random(8) < rng.uniform(0.2, 0.7))
        chosen = np.flatnonzero(weights).tolist()
        if not reference.is_allowed(settings, chosen):
            assert not network.is_feasible(1e-9 * weights)
            with pytest.raises(InputError, match="cannot send together"):
                network.rates(weights)
            continue
        rates = reference.rates_of(settings, chosen, weights)
        np.testing.assert_allclose(network.rates(weights), rates, atol=1e-12)
        assert network.is_feasible(rates)
        assert network.is_feasible(rates.astype(np.float32))
        assert network.is_feasible(rates * rng.random(8) * (rng.random(8) < 0.7))
        if chosen and rates[chosen].all():
            assert not network.is_feasible(rates * 1.001)


def test_a_mac_treats_other_senders_as_noise():
    ends = [("a", "base"), ("b", "base"), ("c", "d")]
    network = Network.from_gains([[6, 3, 0.5], [6, 3, 0.5], [0, 0, 7]], endpoints=ends, multiuser=True)
    expected = [np.log2(1 + 6 / 4.5), np.log2(1 + 3 / 1.5), 3]
    for scheduler in (MaxWeight, MGMW):
        np.testing.assert_allclose(scheduler(network)([20, 30, 100]), expected)
    assert np.count_nonzero(GMM(network)([20, 30, 100])[:2]) == 1
    assert network.multiuser == {(0, 1): "MAC"}
    assert network.without_multiuser().conflicts == ((0, 1),)
    np.testing.assert_allclose(network.sinr([1, 1, 1]), [4, 2, 7])


def test_the_sender_of_a_bc_interferes_once():
    ends = [("base", "a"), ("base", "b"), ("c", "d")]
    network = Network.from_gains([[10, 10, 0], [2.5, 2.5, 0], [1, 1, 6]], endpoints=ends, multiuser=True)
    np.testing.assert_allclose(network.rates([1, 2, 1]), [1.584963, 1.222392, 2], atol=1e-6)


def test_a_mode_is_reached_at_its_threshold_and_a_failing_sender_still_interferes():
    network = Network.from_gains([[100, 9, 1], [0, 10, 0], [0, 50, 100]], modes=[(20, 3), (10, 1), (15, 0.5)])
    assert network.capacities.tolist() == [3, 1, 3]
    assert network.rates([1, 1, 0]).tolist() == [1, 1, 0]
    assert network.rates([1, 1, 1]).tolist() == [0, 1, 0]
    assert network.allocations().tolist() == [[3, 0, 0], [0, 1, 0], [0, 0, 3], [1, 1, 0], [1, 0, 3]]


def test_interference_adds_up_where_a_conflict_graph_sees_none():
    network = Network.from_gains(np.where(np.eye(3), 100, 6), modes=[(10, 1)])
    assert network.conflict_graph().conflicts == ()
    assert theory.load(network.conflict_graph(), [1, 1, 1]) == pytest.approx(1)
    assert theory.load(network, [1, 1, 1]) == pytest.approx(1.5)


@pytest.mark.parametrize("keep", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("kind", reference.KINDS[:3])
def test_the_conflict_graph_has_the_pairs_that_lose_too_much(kind, keep):
    network, settings = reference.random_network(1, kind)
    pairs = [(a, b) for a in range(8) for b in range(a + 1, 8)]
    expected = [
        pair
        for pair in pairs
        if not reference.is_allowed(settings, pair)
        or (reference.rates_of(settings, pair) / network.capacities)[list(pair)].min() < keep
    ]
    assert list(network.conflict_graph(keep).conflicts) == expected


def test_decibels_labels_and_positions_give_the_same_network():
    places, ends = {"a": (0, 0), "b": (1, 0), "c": (3, 0), "d": (3, 2)}, [("a", "b"), ("c", "d")]
    gains = np.array([[1, 2.0], [13**0.5, 2]]) ** -3
    frame = pd.DataFrame(gains, ["x", "y"], ["x", "y"])[["y", "x"]]
    networks = [
        Network.from_gains(10 * np.log10(gains), power=10, decibels=True),
        Network.from_gains(frame, power={"y": 10, "x": 10}),
        Network.from_positions(places, ends, sinr=True),
        Network.from_positions(places, ends, sinr=True, path_loss=lambda metres: 1 / metres**3),
    ]
    for network in networks:
        np.testing.assert_allclose(network.snr, 10 * gains)
    assert networks[1].edges == ("x", "y")


def test_networks_that_differ_only_in_interference_are_unequal():
    first, second = (Network.from_gains([[3, it], [0, 7]]) for it in (1, 2))
    assert first == pickle.loads(pickle.dumps(first)) == Network.from_gains([[3, 1], [0, 7]])
    assert first != second
    assert Network([2, 3], bandwidth=1) != first != Network([2, 3], bandwidth=1)


def test_the_gain_from_a_node_to_itself_is_not_needed():
    network = Network.from_gains([[3, np.inf], [np.nan, 7]], endpoints=np.array([[0, 1], [1, 0]]))
    assert network.conflicts == ((0, 1),)


TWO, SHARED = [[4.0, 1], [1, 4]], [("a", "b"), ("c", "b"), ("d", "e")]


@pytest.mark.parametrize(
    ("gains", "settings", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], {}, "square"),
        ([[1, 2], [3]], {}, "square"),
        ([], {}, "square"),
        ([[1, -0.1], [0, 1]], {}, "edge 1 to the receiver of edge 0 is -0.1.*negative"),
        ([[1, None], [0, 1]], {}, "is missing"),
        ([[1, np.inf], [0, 1]], {}, "finite"),
        ([[-60, -90], [-95, -55]], {}, "look like dB"),
        ([[60, 90], [95, 55]], {}, "path losses in dB"),
        ([[60, 90], [95, 55]], {"decibels": True}, "change their sign"),
        ([[1e-6, 1e-9], [1e-9, 1e-6]], {"decibels": True}, "linear gains, not dB"),
        ([[1j, 0], [0, 1]], {}, r"abs\(h\)"),
        ([[0, 1], [1, 1]], {}, "gain 0 to its own receiver"),
        ([[1e-12]], {}, "too weak"),
        (TWO, {"noise": 1e-30}, "too strong"),
        (TWO, {"noise": -90}, "looks like dBm"),
        (TWO, {"power": [1, 2, 3]}, "each of the 2 edges"),
        (TWO, {"gap": 0.5}, "linear factor"),
        (TWO, {"modes": [(20, 1)]}, "reaches no mode"),
        (TWO, {"modes": [1, 2]}, "pairs"),
        (TWO, {"modes": [(1, -2)]}, "rate of a mode"),
        (TWO, {"endpoints": [("a", "b")]}, "each of the 2 edges"),
        (TWO, {"endpoints": ["ab", "cd"]}, "each of the 2 edges"),
        (TWO, {"endpoints": [("a", "a"), ("b", "c")]}, "to itself"),
        (TWO, {"multiuser": True}, "needs endpoints"),
        (TWO, {"multiuser": 0.75, "endpoints": SHARED[:2]}, "true or false"),
        (TWO, {"multiuser": True, "endpoints": SHARED[:2], "modes": [(0, 1)]}, "cannot have modes"),
        ([[6, 3, 1], [6, 3, 2], [1, 1, 9]], {"multiuser": True, "endpoints": SHARED}, "same receiver"),
    ],
)
def test_bad_gains_get_their_cause(gains, settings, message):
    with pytest.raises(InputError, match=message):
        Network.from_gains(gains, **settings)


def test_settings_that_modes_leave_unused_get_a_warning():
    with pytest.warns(ModelWarning, match="not used"):
        Network.from_gains(TWO, modes=[(0, 1)], gap=2)


@pytest.mark.parametrize(
    ("scale", "settings", "message"),
    [
        (1000, {}, "unit of distance.*Power 1e10"),
        (1e-5, {}, "unit of distance"),
        (0, {}, "in one place"),
        (1, {"hops": 2}, "Leave out hops"),
        (1, {"path_loss": lambda metres: 40 + 30 * np.log10(metres)}, "loss in dB"),
        (1, {"sinr": False, "gap": 2}, "need SINR"),
    ],
)
def test_bad_positions_get_their_cause(scale, settings, message):
    with pytest.raises(InputError, match=message):
        Network.from_positions(
            scale * np.array([[0, 0], [1, 0], [3, 0], [3, 1]]), [(0, 1), (2, 3)], **{"sinr": True} | settings
        )


@pytest.mark.parametrize(
    "function",
    [
        theory.local_pooling,
        theory.adversary,
        theory.candidate_subsets,
        theory.interference_degree,
        theory.best_fixed_rates,
    ],
)
def test_the_theory_of_conflicts_is_refused(function):
    with pytest.raises(InputError, match="Under SINR the interference of all senders adds up"):
        function(Network.from_gains(TWO))


@pytest.mark.parametrize("function", [theory.backlog_bound, theory.optimal_backlog, theory.local_pooling])
def test_so_are_the_bounds_on_a_scenario(function):
    with pytest.raises(InputError, match="SINR"):
        function(load_scenario(Network.from_gains(TWO)))
