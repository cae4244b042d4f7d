import dataclasses
import json
from pathlib import Path

import networkx as nx
import numba
import numpy as np
import pytest

from benchmarks.networks import coded_network, lopsided_scenario
from mgmw_gym import InputError, Network, Scenario, assess_stability, load_scenario, simulate, theory, traffic
from mgmw_gym._support.compile.hidden_layer import evaluate
from mgmw_gym.evaluation.efficiency.hard_traffic import Adversary
from mgmw_gym.schedulers import BiasedMaxWeight, MaxWeight, PowerMaxWeight, make_scheduler
from mgmw_gym.schedulers.learned.formulas import FORMULAS, scheduling
from mgmw_gym.schedulers.learned.formulas.scheduling import Scheduling
from mgmw_gym.simulation.proven import is_throughput_optimal
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore:Multiuser link")


def random_weights(rng, deviation):
    return rng.normal(0, deviation, Scheduling.sizes[0])


def test_the_vector_code_computes_what_numpy_does():
    rng, compiled = np.random.default_rng(0), numba.njit(lambda *arrays: evaluate(arrays[0], arrays[1], arrays[2]))
    for _ in range(50):
        arrays = 10 ** rng.uniform(-6, 6, 16), rng.normal(size=16), rng.normal(size=(12, 16))
        values, offsets, layers = (it.astype(np.float32) for it in arrays)
        np.testing.assert_allclose(compiled(values, offsets, layers), evaluate(values, offsets, layers), atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({}, 1e-4),
        ({"alpha": 0.25, "beta": 0, "gamma": 1.25}, 1e-4),
        ({"beta": 1, "b": 3, "gamma": 0.5}, 1e-4),
        ({"beta": 0.8, "b": 500, "gamma": 0.2, "node": 1e4, "degree": 3e3}, 1e-3),
        ({"beta": 0.8, "node": 100, "degree": 30, "finish": 0.06}, 0.02),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_it_contains_the_closed_form_rules(settings, tolerance, seed):
    network, rng = reference.random_mesh(seed), np.random.default_rng(seed)
    delivery, member = rng.uniform(0.3, 1, len(network.edges)), PowerMaxWeight(network, **settings)
    scenario = Scenario(network, traffic.Poisson(rng.random(len(delivery))), delivery=delivery)
    queues = network.capacities * rng.choice([0, 0.25, 1, 1.5, 4], len(delivery))
    ours, theirs = (
        reference.link_weights(it, queues, delivery)
        for it in (BiasedMaxWeight(scenario, Scheduling.weights_like(member)), member)
    )
    np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum(), rtol=tolerance)


@pytest.mark.parametrize("seed", range(12))
def test_at_any_weights_it_is_a_fixed_scaling_of_max_weight_up_to_a_constant(seed):
    """The premise of its proof. The factors are read off two long queues, and must then hold for all queues."""
    network, rng = coded_network(seed), np.random.default_rng(seed)
    usual, edges = network.capacities, len(network.edges)
    delivery = rng.uniform(0.1, 1, edges)
    scenario = Scenario(network, traffic.Poisson(rng.random(edges)), delivery=delivery)
    scheduler, plain = BiasedMaxWeight(scenario, random_weights(rng, 0.3)), MaxWeight(network)
    long, longer = (reference.link_weights(scheduler, size * usual, delivery)[:edges] for size in (1e12, 2e12))
    factors = (longer - long) / (1e12 * usual**2 * delivery)
    rule = scheduler.make_plan().rule
    limit = scheduling.MOST_WORK / delivery.min()
    most_pressure = limit * (edges * rule.prices.sum() + rule.constants[:, scheduling.OWN_PRICE])
    most_bias = rule.constants[:, scheduling.SCALE] * (most_pressure + rule.constants[:, scheduling.BASE_PRESSURE])
    constant = 2 * (7 * 2**scheduling.MOST_A * most_bias + 2 * limit * factors * usual**2).sum()
    assert constant < 1e-3 * 1e18 * (factors * usual**2 * delivery).min()  # so the longest queues below do test it
    for queues in reference.random_queues(network, seed) * 100.0 ** np.arange(10)[:, None]:
        capacities = usual * rng.choice([0, 0.5, 1, 2], edges)
        rates, values = scheduler(queues, capacities, delivery=delivery), factors * delivery * queues
        assert network.is_feasible(rates, capacities)
        assert rates @ values >= plain(values / (values.max() or 1), capacities) @ values * (1 - 1e-4) - constant


@pytest.mark.parametrize("known", ["flows", "the network alone", "no flows"])
def test_unless_it_knows_that_there_are_no_flows_all_edges_count_alike_at_long_queues(known):
    with_flows = load_scenario(reference.random_mesh(1), 0.9, flows=3)
    network = with_flows.network
    source = {"flows": with_flows, "the network alone": network, "no flows": load_scenario(network)}[known]
    scheduler = BiasedMaxWeight(source)
    slopes = (
        reference.link_weights(scheduler, np.full(len(network.edges), 1e15))[: len(network.edges)] / network.capacities
    )
    assert (
        np.allclose(slopes, slopes[0], rtol=1e-6)
        == is_throughput_optimal(scheduler, with_flows)
        == (known != "no flows")
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The load is an estimate")
@pytest.mark.parametrize("seed", range(15))
def test_every_source_is_served_under_random_weights(seed):
    _, scenario = lopsided_scenario(seed, 0.7)
    scheduler = BiasedMaxWeight(scenario, random_weights(np.random.default_rng(seed), 0.05))
    result = simulate(scenario, scheduler, 3_000_000)
    assert (result.served > 0.97 * result.arrived).all()


def hostile_paw(load):
    """The paper's adversary of MGMW, which starts from long queues."""
    paw = load_scenario("paw").network
    return Adversary(paw, theory.local_pooling(paw).upper_witness)(load)


@pytest.mark.parametrize("load", [0.96, 0.98])
def test_told_wrong_rates_the_shipped_weights_keep_up_with_max_weight_under_the_adversary(load):
    scenario, shipped = hostile_paw(load), BiasedMaxWeight(load_scenario("paw"))
    ours, theirs = (
        simulate(scenario, it, 500_000).trajectory.backlogs[32:].mean() for it in (shipped, MaxWeight(scenario.network))
    )
    assert ours < 1.25 * theirs


@pytest.mark.filterwarnings("ignore:Load 1.05")
@pytest.mark.parametrize("load", [0.96, 1.05])
def test_queues_that_fill_for_long_count_as_unstable_only_beyond_the_region(load):
    """These stored weights were not trained on such traffic, and at load 0.96 its queues fill to 25,000 packets."""
    stored = json.loads((Path(__file__).parents[1] / "data" / "weights-4.json").read_text())
    scheduler = BiasedMaxWeight(load_scenario("paw"), stored["weights"])
    assert simulate(hostile_paw(load), scheduler, 300_000).trajectory.backlogs[-1] > 10_000
    assert (assess_stability(hostile_paw(load), scheduler, 20_000).stability == "unstable") == (load > 1)


@pytest.mark.long
def test_under_heavy_losses_it_is_as_good_as_the_rule_that_serves_the_surest_link_first():
    """With one server and whole packets, that is the cμ rule, which is optimal."""
    network, delivery = Network([1] * 3, [(0, 1), (0, 2), (1, 2)]), np.array([1, 0.5, 0.05])
    scenario = Scenario(network, traffic.Bernoulli(0.3 * delivery), delivery=delivery)
    ours, best = (
        simulate(scenario, make_scheduler(it, scenario), 1_000_000).mean_backlog for it in ("biased-max-weight", "c-mu")
    )
    assert ours < 1.25 * best


def test_weights_keep_their_formula_through_storage_and_any_change():
    scenario = load_scenario("paw", 0.9)
    shipped = BiasedMaxWeight(scenario)
    stored = np.float32(json.loads(json.dumps(shipped.weights.tolist())))
    changed = 0.9 * stored + np.random.default_rng(0).normal(0, 0.1, len(stored))
    assert [BiasedMaxWeight(scenario, it).formula for it in (stored, changed, 0 * stored)] == ["scheduling"] * 3
    assert (
        simulate(scenario, BiasedMaxWeight(scenario, shipped.weights)).mean_backlog
        == simulate(scenario, shipped).mean_backlog
    )
    with pytest.raises(InputError, match="411 or 539 for scheduling"):
        BiasedMaxWeight(scenario, stored[1:])


def test_no_two_formulas_have_the_same_number_of_weights():
    sizes = [size for formula in FORMULAS.values() for size in formula.sizes]
    assert len(set(sizes)) == len(sizes) == 5


@pytest.mark.long
@pytest.mark.parametrize("capacities", [(1, 1, 1, 1, 0.01), (1, 0.9, 0.02, 0.02)])
@pytest.mark.parametrize("weak_by", ["capacity", "losses"])
def test_a_weak_link_at_a_hub_is_not_starved(capacities, weak_by):
    graph = nx.DiGraph((0, leaf, {"capacity": it}) for leaf, it in enumerate(capacities, 1))
    scenario = load_scenario(Network.from_graph(graph, capacity="capacity", multiuser=0.75), 0.9)
    if weak_by == "losses":
        scenario = load_scenario(dataclasses.replace(scenario, delivery=np.maximum(capacities, 0.2)), 0.9)
    names = "biased-max-weight", "tuned-max-weight:alpha=1,beta=1,b=3"
    ours, theirs = (simulate(scenario, make_scheduler(it, scenario), 300_000).mean_backlog for it in names)
    assert ours < 0.9 * theirs
