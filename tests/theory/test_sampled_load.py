"""A load that rests on a sample of channel states is a bracket that holds the true one."""

import math

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import ModelWarning, Network, Scenario, compare, fading, theory, traffic
from mgmw_gym.theory.stability_region import conflict_pricing, pricing


def on_off(chances, levels=(0, 1)):
    return fading.Independent(levels, np.column_stack([1 - chances, chances]))


def holds(found, truth):
    return found.sampled and found.lower <= truth * (1 + 1e-9) and truth <= found.load * (1 + 1e-9)


@pytest.mark.parametrize("chance", [1e-6, 0.002, 0.1, 0.5])
def test_edges_that_all_conflict_carry_whatever_is_on(chance):
    network, rate = Network.from_conflict_graph(nx.complete_graph(16)), (1 - (1 - chance) ** 16) / 16
    scenario = Scenario(network, traffic.Poisson([rate] * 16), fading=on_off(np.full(16, chance)))
    assert holds(theory.time_sharing(scenario), 1)
    with pytest.warns(ModelWarning, match="between .* and .* from a sample"):
        assert theory.load(scenario) == pytest.approx(1, abs=0.04)


@pytest.mark.long
@pytest.mark.parametrize("chance", [0.0014, 1e-5])
def test_an_overloaded_edge_that_is_rarely_on(chance):
    network = Network.from_graph(nx.grid_2d_graph(8, 8))
    is_rare = np.arange(len(network.edges)) == 5
    arrivals = traffic.Bernoulli(np.where(is_rare, 1.15 * chance, 0.1))
    scenario = Scenario(network, arrivals, fading=on_off(np.where(is_rare, chance, 0.5)))
    assert holds(found := theory.time_sharing(scenario), 1.15)
    assert found.lower > 1.1
    with pytest.warns(ModelWarning, match="not inside the stability region"):
        (row,) = compare(scenario, ["max-weight"], seconds=1)
    assert row.stability != "stable"
    assert not row.proven_stable


@pytest.mark.long
@pytest.mark.parametrize("seed", range(24))
def test_a_small_sample_against_listing_all_states(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    network = Network.from_graph(nx.gnm_random_graph(7, 10, seed=seed), multiuser=0.75 if seed % 2 else None)
    chances = 10 ** rng.uniform(-4, 0, 10) if seed % 3 else np.full(10, 0.1)
    model = on_off(chances, (0, 1) if seed % 4 < 2 else (1, 300))
    scenario = Scenario(network, traffic.Poisson(model.means(network) * rng.uniform(0.1, 0.2, 10)), fading=model)
    truth = theory.load(scenario)
    monkeypatch.setattr(conflict_pricing, "_EXACT_STATES", 1)
    monkeypatch.setattr(pricing, "_MOST_STATES", 256)
    assert holds(theory.time_sharing(scenario, seconds=100), truth)  # another limit, so not the cached answer


def test_a_fast_mode_that_is_rarely_reached():
    network = Network.from_gains([[1.0]], modes=[(-3, 1), (11, 10**6)])
    slow, fast = (math.exp(-(10 ** (decibels / 10))) for decibels in (-3, 11))
    scenario = Scenario(network, traffic.Poisson([1]), fading=fading.Rayleigh())
    assert holds(theory.time_sharing(scenario), 1 / (slow - fast + 10**6 * fast))


@pytest.mark.long
@pytest.mark.parametrize(("relays", "chance"), [(150, 1e-3), (300, 1e-4)])
def test_a_flow_over_many_edges_that_are_rarely_on(relays, chance):
    """The source can send whenever any of its edges is on, and the relays pass that on at leisure."""
    graph = nx.DiGraph(ends for relay in range(relays) for ends in (("s", relay), (relay, "d")))
    network, arrivals = Network.from_graph(graph), traffic.Poisson([0.9 * (1 - (1 - chance) ** relays)])
    model = on_off(np.array([chance if sender == "s" else 1 for sender, _ in network.edges]))
    scenario = Scenario(network, arrivals, fading=model, flows=[("s", "d")], routing="dynamic")
    assert holds(theory.time_sharing(scenario), 0.9)
