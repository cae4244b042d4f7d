import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from mgmw_gym import InputError, Network, Scenario, assess_stability, load_scenario, simulate, theory
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight
from mgmw_gym.theory.pooling import lp
from mgmw_gym.traffic import Correlated
from tests import reference


def square(first, second):
    return Network(dict.fromkeys((1, 2, 3, 4), 1), [(1, 2), (3, 4)], {(1, 4): first, (2, 3): second})


def witnesses_check(network, pooling):
    witnesses = pooling.lower_witness, pooling.upper_witness, pooling.quick_witness
    return all(theory.check_witness(network, witness) for witness in witnesses)


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [
        ("five-edge", 0.78125, 1),
        ("star", 3 / 4, 3 / 4),
        ("paw", 0.588624, 0.95),
        ("square", 3 / 4, 3 / 4),
        ("path", 6 / 7, 6 / 7),
        ("hexagon", 2 / 3, 2 / 3),
    ],
)
def test_the_papers_networks(name, lower, upper):
    network = load_scenario(name).network
    pooling = theory.local_pooling(network)
    assert (pooling.lower, pooling.upper, pooling.exact) == (pytest.approx(lower, abs=1e-6), pytest.approx(upper), True)
    assert pooling.quick <= pooling.lower
    assert witnesses_check(network, pooling)


@pytest.mark.long
def test_the_other_fixed_rate_scenarios_are_exact():
    assert theory.local_pooling(load_scenario("fifteen-edge")).exact
    downlink = theory.local_pooling(load_scenario("downlink"))
    assert (downlink.exact, downlink.guarantee, downlink.upper) == (True, 1, 1)


@pytest.mark.parametrize(("size", "factor"), {3: 1, 4: 1, 5: 1, 6: 2 / 3, 7: 1, 8: 3 / 4, 9: 3 / 4, 10: 4 / 5}.items())
def test_rings(size, factor):
    pooling = theory.local_pooling(Network.from_graph(nx.cycle_graph(size)))
    assert pooling.lower == pytest.approx(factor) == pooling.upper


def test_other_known_values():
    assert theory.local_pooling(load_scenario("star").network.without_multiuser()).upper == pytest.approx(2 / 3)
    weak = theory.local_pooling(square((0.6, 0.6), (0.6, 0.6)))
    assert (weak.lower, weak.upper) == pytest.approx((0.6, 0.6))
    assert len(theory.candidate_subsets(load_scenario("five-edge").network)) == 71


def test_the_upper_bound_uses_only_what_mgmw_really_picks():
    network = Network(dict.fromkeys((1, 2, 3, 4), 1), [(3, 4)], dict.fromkeys([(1, 2), (1, 4), (2, 4)], (0.75, 0.75)))
    assert theory.local_pooling(network).upper == 1


def test_theorem_3_fails_on_a_tree():
    tree = Network.from_graph(nx.DiGraph([(1, 0), (2, 1), (2, 3), (3, 4)]), multiuser=0.75)
    assert theory.local_pooling(tree).upper == pytest.approx(6 / 7)
    assert theory.local_pooling(load_scenario("path")).upper_witness.subset == ((1,), (4,), (2, 3))
    cases = [(0.84, MGMW), (0.88, MGMW), (0.88, GMM)]
    verdicts = [assess_stability(load_scenario(tree, load), kind(tree)).stability for load, kind in cases]
    assert verdicts == ["stable", "unstable", "stable"]


def test_example_6_bound():
    """Eq. 11, with rates (1 − ε1, ε4) and (ε2, 1 − ε1)."""
    for first, second, fourth in [(0.2, 0.5, 0.6), (0.1, 0.3, 0.2), (0.05, 0.1, 0.1)]:
        paw = Network([1] * 4, [(0, 1), (1, 3), (2, 3)], {(0, 3): (1 - first, fourth), (1, 2): (second, 1 - first)})
        assert theory.local_pooling(paw).upper == pytest.approx((1 + first + (fourth - first) + (second - first)) / 2)


def test_example_7_bound_needs_its_condition():
    network, bound = square((0.7, 0.6), (0.8, 0.5)), (2 - 0.3 - 0.2) / 2
    assert theory.load(network, [0.35, 0.4, 0.25, 0.3]) == pytest.approx(bound)
    assert theory.local_pooling(network).upper <= bound
    assert theory.load(square((0.55, 0.9), (0.55, 0.9)), [0.275, 0.275, 0.45, 0.45]) == pytest.approx(0.9)


def plain_candidates(network):
    """The candidate subsets by brute force, with one LP for every subset of the links."""
    vectors = np.array([reference.link_vector(network, link) for link in network.links])
    costs = np.append(np.zeros(len(network.edges)), -1)
    for tied in map(np.array, itertools.product((False, True), repeat=len(vectors))):
        rows = np.column_stack([vectors, ~tied])
        found = linprog(
            costs,
            rows[~tied],
            np.ones((~tied).sum()),
            rows[tied],
            np.ones(tied.sum()),
            [(0, None)] * len(network.edges) + [(0, 1)],
        )
        if tied.any() and found.status == 0 and found.fun < -1e-7:
            yield tuple(itertools.compress(network.links, tied))


def plain_lower(network, subset):
    """σ^L of one subset, from Lemma 2's LP with all allocations listed by brute force."""
    edges, near = {edge for link in subset for edge in link}, reference.interference_sets(network)
    links = [link for link in network.links if edges >= set(link)]

    def is_maximal(chosen, among):
        return all(any(reference.in_conflict(near, link, it) for it in chosen) for link in among)

    sets = [[]]
    for link in links:
        sets += [[*it, link] for it in sets if not any(reference.in_conflict(near, link, other) for other in it)]
    sets = [chosen for chosen in sets if is_maximal(chosen, links)]
    weights = np.array([reference.link_vector(network, link) for link in subset])
    rows = np.array([weights @ sum(reference.link_vector(network, link) for link in chosen) for chosen in sets])
    picks = rows[[is_maximal(set(chosen) & set(subset), subset) for chosen in sets]]
    is_gamma = np.arange(len(rows) + len(picks)) < len(rows)
    return linprog(is_gamma, np.vstack([-rows, picks]).T, np.zeros(len(subset)), [~is_gamma], [1]).fun


@pytest.mark.parametrize("seed", range(12))
def test_pruning_agrees_with_plain_enumeration(seed):
    network = reference.random_network(seed, edges=(4, 4), density=0.65)
    candidates, pooling = list(plain_candidates(network)), theory.local_pooling(network)
    assert set(theory.candidate_subsets(network)) == set(candidates)
    assert pooling.lower == pytest.approx(min(plain_lower(network, subset) for subset in candidates))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(40))
def test_bounds_witnesses_and_adversaries_on_random_networks(seed, monkeypatch):
    network = reference.random_network(seed, edges=(5, 6), density=0.45)
    pooling = theory.local_pooling(network)
    assert pooling.exact
    assert max(pooling.lower_witness.value, pooling.degree_bound) <= pooling.upper + 1e-9
    assert witnesses_check(network, pooling)
    monkeypatch.setattr(lp.DualCache, "proves_at_least", lambda *_, **__: False)
    unpruned = theory.local_pooling(network)
    assert (unpruned.lower, unpruned.upper) == pytest.approx((pooling.lower, pooling.upper))
    if pooling.upper == 1:
        with pytest.raises(theory.NoAdversaryError, match="σ\\^U is 1"):
            theory.adversary(network)
        return
    scenario = theory.adversary(network, 0.01, witness=pooling.upper_witness)
    gained = simulate(scenario, MGMW(network), 50_000).queues.sum() - sum(scenario.initial_queues)
    assert gained == pytest.approx(500 * sum(pooling.upper_witness.tying.values()), rel=0.2)
    assert pooling.upper < theory.load(scenario) < pooling.upper + 0.06


@pytest.mark.parametrize(("name", "load"), [("hexagon", 0.687), ("square", 0.77), ("path", 0.874), ("paw", 0.978)])
def test_the_adversary_defeats_mgmw_and_not_max_weight(name, load):
    network = load_scenario(name).network
    scenario = theory.adversary(network, epsilon=0.01)
    assert theory.load(scenario) == pytest.approx(load, abs=0.002)  # paw has many tying vectors
    assert simulate(scenario, MGMW(network)).stability == "unstable"
    assert simulate(scenario, MaxWeight(network)).queues.sum() < sum(scenario.initial_queues) / 2


def test_a_false_witness_fails():
    network = load_scenario("path").network
    pooling = theory.local_pooling(network)
    for witness in (pooling.upper_witness, pooling.lower_witness):
        for change in (
            {"value": 0.8},
            {"subset": ((1,), (2, 3))},
            {"tying": dict.fromkeys(witness.tying, 1.0)},
            {"mu_mix": ((1.0, dict.fromkeys(witness.tying, 1.0)),)},
            {"nu_mix": ((1.0, {1: 0.1}),)},
        ):
            assert not theory.check_witness(network, dataclasses.replace(witness, **change))


def test_out_of_time_the_bracket_is_sound_and_not_exact():
    star = theory.local_pooling(load_scenario("star"), seconds=0)
    assert (star.exact, star.quick, star.lower) == (False, None, 0.5)
    assert star.upper >= 0.75
    mesh = Network.from_graph(nx.hexagonal_lattice_graph(5, 5))
    pooling = theory.local_pooling(mesh, samples=300)
    assert (pooling.exact, pooling.lower, pooling.upper) == (False, 0.5, pytest.approx(2 / 3))
    assert witnesses_check(mesh, pooling)


@pytest.mark.parametrize("seed", range(20))
def test_interference_degree_equals_networkx(seed):
    network = reference.random_network(seed, edges=(6, 10))
    near = reference.interference_sets(network)
    rivals = ([other for other in network.links if reference.in_conflict(near, link, other)] for link in network.links)
    graphs = (
        nx.Graph({a: [b for b in links if not reference.in_conflict(near, a, b)] for a in links}) for links in rivals
    )
    assert theory.interference_degree(network) == max(nx.max_weight_clique(graph, None)[1] for graph in graphs)


@pytest.mark.parametrize(("name", "ratio", "load"), [("square-gaussian", 1.5, 0.632), ("paw-gaussian", 1.2, 0.711)])
def test_variable_rates_are_defeated_along_a_regions_normal(name, ratio, load):
    network = load_scenario(name).network
    tying = np.where(network.capacities > 5, 1, ratio)
    picks = np.array([MGMW(network)(tying * part) * part for part in ([1, 0, 0, 1], [0, 1, 1, 0])])
    step = tying * network.capacities.max() / ratio
    traffic = Correlated(np.vstack([picks, picks + step]), [0.495, 0.495, 0.005, 0.005])
    scenario = Scenario(network, traffic, initial_queues=1000 * tying)
    assert theory.load(network, picks.mean(axis=0)) < load < theory.load(scenario) + 0.02
    assert assess_stability(scenario, MGMW(network)).stability == "unstable"
    assert assess_stability(scenario, GMM(network)).stability == "stable"


@pytest.mark.long
@pytest.mark.parametrize("name", ["square-gaussian", "paw-gaussian"])
def test_well_chosen_fixed_rates_survive_what_defeats_variable_rates(name):
    network = load_scenario(name).network
    pooling, fixed = theory.local_pooling(network), theory.best_fixed_rates(network)
    assert not pooling.exact
    assert pooling.lower == 0.5 < pooling.upper < 0.6 < 0.7 < fixed.guarantee
    assert witnesses_check(network, pooling)
    scenario = theory.adversary(network, witness=pooling.upper_witness)
    assert assess_stability(scenario, MGMW(network)).stability == "unstable"
    assert assess_stability(Scenario(fixed.network, scenario.traffic), MGMW(fixed.network)).stability == "stable"
    for direction in np.random.default_rng(0).random((20, 4)) ** 3:
        assert theory.load(network, direction) >= fixed.coverage * theory.load(fixed.network, direction) - 1e-7


@pytest.mark.parametrize(("name", "reason"), [("fading-pair", "fading"), ("multihop-line", "multi-hop")])
def test_it_refuses_what_it_does_not_cover(name, reason):
    for analysis in (theory.local_pooling, theory.adversary):
        with pytest.raises(InputError, match=f"does not cover {reason}.*efficiency"):
            analysis(load_scenario(name))
