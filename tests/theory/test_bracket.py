"""Bounds on the load, for networks on which the exact picker is too slow."""

import itertools
import math
import warnings

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from benchmarks.networks import coded_network
from mgmw_gym import ModelWarning, Network, Scenario, compare, efficiency_ratio, fading, load_scenario, theory, traffic
from mgmw_gym._support.wording import between
from mgmw_gym.evaluation.efficiency import directions, hard_traffic, search
from mgmw_gym.evaluation.reporting.report import report_of
from mgmw_gym.schedulers import MaxWeight
from mgmw_gym.theory.stability_region import bracket, pricer_of, solver
from mgmw_gym.theory.stability_region.independent_sets import IndependentSets
from tests import reference


@pytest.fixture
def few_steps(monkeypatch):
    """Allow too few steps for a proof on a whole graph, so that a quick test gets bounds that are far apart."""
    for name, value in {"_PROOF_STEPS": 3e4, "_CHEAP_PROOF": 1e3, "_ROUNDS": 600, "_ROUNDS_TO_REFINE": 200}.items():
        monkeypatch.setattr(bracket, name, value)
    solver._answers.cache_clear()
    yield
    solver._answers.cache_clear()


def bracketed(network, demand, model=None):
    states = pricer_of(network).states(model, demand)
    return bracket.bracket_load(network, demand, states, lambda lower, upper: upper <= lower * (1 + 1e-9), math.inf)


@pytest.mark.parametrize("seed", range(12))
def test_the_heaviest_independent_set_is_that_of_networkx(seed):
    rng = np.random.default_rng(seed)
    size, density = [(1, 0.5), (20, 0.1), (40, 0.3), (64, 0.5), (65, 0.6), (140, 0.85)][seed % 6]
    graph, weights = nx.gnp_random_graph(size, density, seed), rng.integers(0, [3, 10**6][seed % 2], size)
    nx.set_node_attributes(other := nx.complement(graph), dict(enumerate(weights.tolist())), "weight")
    sets, expected = IndependentSets(nx.to_numpy_array(graph) > 0), nx.max_weight_clique(other)[1]
    found = sets.heaviest(weights.astype(float), 0, 10**9)
    assert found.most == pytest.approx(expected, rel=1e-10) == weights[found.vertices].sum()
    assert not graph.subgraph(found.vertices).edges
    assert sets.heaviest(weights.astype(float), expected, 10**9).most >= expected
    assert sets.heaviest(weights + 1.0, 0, 1).most == math.inf


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Multiuser link")
@pytest.mark.parametrize("seed", range(25))
def test_on_small_networks_both_bounds_equal_the_load(seed):
    network = coded_network(seed) if seed % 2 else reference.random_network(seed, (4, 10), whole_numbers=False)
    demand = (reference.random_queues(network, seed)[seed % 4] + np.eye(len(network.edges))[0]) ** 3
    found, expected = bracketed(network, demand), theory.load(network, demand)
    assert (found.lower, found.upper) == pytest.approx((expected, expected), rel=1e-6)
    assert all(map(network.is_feasible, found.columns))
    assert (found.shares @ found.columns >= demand * (1 - 1e-6)).all()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_with_too_few_steps_the_schedule_and_prices_still_prove_the_bounds(seed, few_steps):
    rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(60, 0.15, seed)
    capacities = 1000 ** (rng.random(60) * (seed % 2))
    pairs = {pair: tuple(0.75 * capacities[list(pair)]) for pair in list(graph.edges)[:: 9 if seed > 3 else 999]}
    network = Network(capacities, [pair for pair in graph.edges if pair not in pairs], pairs)
    demand = capacities * rng.uniform(0.8, 1, 60) * (rng.random(60) < 0.97)
    found = bracketed(network, demand)
    assert 0 < found.lower <= theory.load(network, demand) * (1 + 1e-9) <= found.upper * (1 + 2e-9)
    assert MaxWeight(network)(found.prices) @ found.prices <= 1 + 1e-9
    assert found.prices @ demand == pytest.approx(found.lower)
    assert all(map(network.is_feasible, found.columns))
    assert (found.shares @ found.columns >= demand * (1 - 1e-7)).all()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_under_fading_the_bounds_contain_the_load(seed):
    network, model = reference.random_network(seed, (5, 7)), fading.Independent([0, 1])
    demand = network.capacities * np.random.default_rng(seed).uniform(0.01, 0.1, len(network.edges))
    found, expected = (
        bracketed(network, demand, model),
        theory.load(Scenario(network, traffic.Poisson(demand), fading=model)),
    )
    assert 0.95 * expected < found.lower <= expected * (1 + 1e-9) <= found.upper * (1 + 2e-9) < 1.05 * expected


def mycielski():
    """A Mycielski graph and its fractional chromatic number, which goes from x to x + 1/x with each step."""
    return nx.mycielski_graph(7), list(itertools.accumulate(range(5), lambda x, _: x + 1 / x, initial=2))[-1]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is known only")
@pytest.mark.parametrize(
    "known", [mycielski, lambda: (nx.kneser_graph(9, 3), 3), lambda: (nx.kneser_graph(9, 4), 2.25)]
)
def test_the_bounds_contain_known_fractional_chromatic_numbers(known):
    graph, expected = known()
    network = Network.from_conflict_graph(graph)
    found = bracketed(network, network.capacities)
    assert 0.9 * expected < found.lower <= expected * (1 + 1e-9) <= found.upper * (1 + 2e-9) < 1.02 * expected


@pytest.mark.long
def test_a_hundred_links_of_degree_ten_are_solved_exactly():
    found = theory.time_sharing(load_scenario("erdos-renyi", 0.9, size=100, degree=10))
    assert (found.lower, found.load) == pytest.approx((0.9, 0.9))


@pytest.mark.long
@pytest.mark.parametrize("skew", [0, 1, 4])
def test_the_quick_estimate_is_near_the_load(skew):
    network = Network.from_conflict_graph(nx.gnp_random_graph(60, 0.15, seed=0))
    demand = np.random.default_rng(skew).random(60) ** skew
    estimate = bracket.estimate_load(network, demand, pricer_of(network).states(None, None))
    assert estimate == pytest.approx(theory.load(network, demand), rel=0.05)


@pytest.mark.long
def test_a_scenario_is_solved_once_and_its_bracket_is_in_the_users_units(few_steps, monkeypatch):
    searches, search = [], solver._search
    monkeypatch.setattr(solver, "_search", lambda *arguments: searches.append(1) or search(*arguments))
    graph = nx.gnp_random_graph(100, 0.1, seed=1)
    network = Network(np.random.default_rng(0).uniform(1, 9, 100), graph.edges)
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = load_scenario(network, 0.9)
        found = theory.time_sharing(scenario)
        gym.make("MGMW/LinkScheduling-v0", scenario=network, load=0.9, action="priority")
        rows = compare(scenario, ["mgmw"], slots=5_000, seeds=1)
        assert not any(it.category is ModelWarning for it in caught)
        theory.load(scenario)
    assert len(searches) == 1
    assert 0.6 < found.lower < found.load / 1.05 and found.load == pytest.approx(0.9)
    expected = f"The load is known only to lie {between(found.lower, 0.9)}. The upper figure is used."
    assert {str(it.message) for it in caught if it.category is ModelWarning} == {expected}
    assert f"The true load lies {between(found.lower, 0.9)}." in report_of(rows)


@pytest.mark.long
def test_an_efficiency_ratios_low_end_goes_by_the_lower_bounds(few_steps, monkeypatch):
    for count in ("_SINGLE_LINK_DIRECTIONS", "_RANDOM_DIRECTIONS", "REFINED_DIRECTIONS", "_REFINING_STEPS"):
        monkeypatch.setattr(directions, count, 0)
    monkeypatch.setattr(hard_traffic, "theorems_apply", lambda scenario: False)
    only_default = lambda *given: dict(list(hard_traffic.known_directions(*given).items())[:1])  # noqa: E731
    monkeypatch.setattr(search, "known_directions", only_default)
    network = Network.from_conflict_graph(nx.gnp_random_graph(100, 0.1, seed=1))
    found = efficiency_ratio(network, "local-search", slots=5_000)
    bounds = theory.time_sharing(network, network.capacities)
    assert found.low == pytest.approx(found.nominal_low * bounds.lower / bounds.load - 0.005, abs=0.005)


def test_a_bracket_is_rounded_outwards():
    assert between(0.8119, 0.9) == "between 0.811 and 0.9"
    assert between(3.5297, 3.8991) == "between 3.52 and 3.9"
