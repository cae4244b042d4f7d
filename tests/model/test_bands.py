import itertools

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import (
    Flow,
    InputError,
    Network,
    Scenario,
    compare,
    fading,
    load_scenario,
    save_scenario,
    simulate,
    theory,
)
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.schedulers import MaxWeight, make_scheduler
from mgmw_gym.schedulers.learned.formulas.scheduling import SLOPE
from mgmw_gym.traffic import Poisson, Trace


def clique(size):
    return Network(np.ones(size), itertools.combinations(range(size), 2))


@pytest.mark.parametrize(("bands", "expected"), [(1, 5), (2, 2.5), (4, 1.25), (5, 1), (7, 1)])
def test_a_clique_shares_its_bands_and_an_edge_uses_one(bands, expected):
    assert theory.load(Scenario(clique(5).with_bands(bands), Poisson(np.ones(5)))) == pytest.approx(expected)


def test_a_node_has_one_radio():
    star, path = Network.from_graph(nx.star_graph(3)), Network.from_graph(nx.path_graph(4), hops=2)
    loads = [theory.load(Scenario(it.with_bands(3), Poisson(np.ones(3)))) for it in (star, path)]
    assert loads == pytest.approx([3, 2])
    assert not Network([1, 1], multiuser={(0, 1): (0.7, 0.7)}).with_bands(2).is_feasible([0.5, 0, 0, 0.5])


@pytest.mark.parametrize("multiuser", [False, True])
def test_under_sinr_edges_hear_only_their_own_band(multiuser):
    places = [(0, 0), (1, 0), (0, 2), (1, 2), (-1, 0)]
    single = Network.from_positions(places, [(0, 1), (2, 3), (0, 4)], sinr=True, multiuser=multiuser)
    both, alone = single.with_bands(2), single.capacities
    assert both.rates([1, 0, 0, 0, 1, 0]) == pytest.approx([alone[0], 0, 0, 0, alone[1], 0])
    assert both.rates([0, 0, 0, 1, 1, 0])[3:] == pytest.approx(single.rates([1, 1, 0]))
    assert both.is_feasible([0, 0, 0, 0.1, 0, 0.1]) == multiuser
    assert not both.is_feasible([0.1, 0, 0, 0.1, 0, 0])
    assert not both.is_feasible([0.1, 0, 0, 0, 0, 0.1])


@pytest.mark.parametrize("power_control", [False, True])
@pytest.mark.parametrize("name", ["mgmw", "local-search", "full-power", "fplinq"])
def test_the_pickers_spread_over_the_bands(name, power_control):
    network = Network.from_gains(np.full((3, 3), 5) + 95 * np.eye(3), power_control=power_control).with_bands(3)
    assert make_scheduler(name, network)(np.ones(9)).sum() == pytest.approx(3 * np.log2(101))


def test_bands_fade_separately():
    on_off = fading.Independent([[0, 1]], [[0.5, 0.5]])
    scenario = Scenario(Network([1]).with_bands(3), Trace([[1]]), fading=on_off)
    assert theory.load(scenario) == pytest.approx(8 / 7)
    assert simulate(scenario, MaxWeight(scenario.network), 50_000).throughput == pytest.approx(7 / 8, 0.01)


@pytest.mark.parametrize("kind", [fading.Rayleigh(), fading.GaussMarkov(0.6)])
def test_under_sinr_an_edge_gets_the_best_of_its_bands(kind):
    scenario = Scenario(Network.from_gains([[10]]).with_bands(4), Trace([[9]]), fading=kind)
    best = np.log2(1 + 10 * np.random.default_rng(0).exponential(size=(200_000, 4)).max(axis=1)).mean()
    assert simulate(scenario, MaxWeight(scenario.network), 50_000).throughput == pytest.approx(best, 0.01)
    found = theory.time_sharing(scenario)
    assert found.lower <= 9 / best <= found.load < 1.1 * found.lower


@pytest.mark.parametrize("routing", ["fixed", "dynamic"])
def test_flows_use_all_bands(routing):
    line = Network.from_graph(nx.path_graph(4), hops=2)
    scenario = Scenario(line.with_bands(2), Poisson([0.45]), flows=[Flow(0, 3)], routing=routing)
    assert theory.load(scenario) == pytest.approx(0.9)
    assert simulate(scenario, MaxWeight(scenario.network), 20_000).throughput == pytest.approx(0.45, 0.05)


def test_settings_by_edge_refer_to_the_single_band(tmp_path):
    levels = fading.Independent([[0, 1], [1, 1], [1, 2]])
    settings = {"delivery": {0: 0.5, 1: 1, 2: 0.9}, "buffer": [3, 4, 5], "deadline": [2, 9, 4], "fading": levels}
    scenario = load_scenario(clique(3), 0.9, bands=2, **settings)
    result = simulate(scenario, make_scheduler("earliest-deadline", scenario), 5_000)
    assert result.arrived == pytest.approx(result.served + result.dropped + result.queues)
    assert result.carried.reshape(2, 3).sum(axis=0) == pytest.approx(result.served)
    assert scenario.compiled.delivery.tolist() == [0.5, 1, 0.9] * 2
    save_scenario(scenario, tmp_path / "bands.toml")
    assert load_scenario(tmp_path / "bands.toml") == scenario
    assert load_scenario(scenario, bands=1).network == clique(3)


def test_max_weight_keeps_up_just_below_the_load_and_not_above():
    rates = theory.balanced_rates(load_scenario("fifteen-edge", bands=2))
    for share, verdict in ((0.95, "stable"), (1.05, "unstable")):
        scenario = Scenario(load_scenario("fifteen-edge").network.with_bands(2), Poisson(share * rates))
        assert simulate(scenario, MaxWeight(scenario.network), 30_000).stability == verdict


def test_at_long_queues_the_learned_rule_values_a_packet_alike_in_all_bands():
    """Its proof of stability needs that."""
    scenario = load_scenario("erdos-renyi", size=10, bands=3)
    slopes = make_scheduler("biased-max-weight", scenario).make_plan().rule.constants[:, SLOPE].reshape(3, -1)
    assert slopes == pytest.approx(slopes[[0, 0, 0]])


def test_comparisons_and_environments_take_bands():
    rows = compare(load_scenario(clique(4), 0.8, bands=2), slots=3_000, seeds=2)
    assert len(rows) > 5 and all(
        row.throughput == pytest.approx(1.6, 0.05) for row in rows if row.scheduler != "random"
    )
    env = LinkSchedulingEnv(clique(4), bands=2, action="weights", observation="features", deadline=3)
    _, info = env.reset(seed=0, options={"initial_queues": [4, 0, 3, 0]})
    assert info["queues"].tolist() == info["flow_queues"].tolist() * 2
    assert env.step(np.zeros(16))[4]["rates"].reshape(2, 4).sum(axis=0).tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bands": 0}, "bands must be a whole number of 1 or more"),
        ({"bands": 1.5}, "bands must be a whole number"),
        ({"bands": 10**6}, "at most 64"),
        ({"bands": 2, "fading": fading.Trace([[1, 1]])}, "a recording holds the channel of only one"),
        ({"bands": 2, "fading": fading.Independent(np.ones((4, 2)))}, "each of the 2 edges"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(clique(2), **settings)


def test_a_slice_of_the_region_counts_all_bands():
    network = Network.from_gains([[40, 4], [3, 60]]).with_bands(2)  # each edge can have a band to itself
    first, second = np.log2([41, 61])
    assert theory.region_slice(network, [0, 1]) == pytest.approx(np.array([[first, 0], [first, second], [0, second]]))
    with pytest.raises(InputError, match="takes a Network"):
        theory.region_slice(load_scenario("paw"), [1, 2])
