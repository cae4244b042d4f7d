"""The schedulers that choose routes."""

import dataclasses
import pickle

import networkx as nx
import numpy as np
import pytest

from benchmarks.networks import published_scenario
from mgmw_gym import (
    InputError,
    Network,
    assess_stability,
    compare,
    efficiency_ratio,
    fading,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym._support.compile.jit import kernel
from mgmw_gym.schedulers import BiasedMaxWeight, Shield, ShortestPathBackpressure, make_scheduler, scheduler_names
from mgmw_gym.schedulers.backpressure import new_router
from mgmw_gym.schedulers.learned import shipped_weights
from mgmw_gym.schedulers.learned.formulas.routing import RouteChoice, new_feedback, update_biases
from tests import reference as conflicts
from tests import routing_reference as reference

SHORTEST, BIASED = "shortest-path-backpressure", "biased-max-weight"


def random_queues(scenario, rng, scale):
    hops = reference.distances(scenario, np.ones(len(scenario.network.edges)))
    return rng.exponential(scale, hops.shape) * (rng.random(hops.shape) < 0.7) * (hops > 0) * (hops < np.inf)


def drops(scenario, queues, biases):
    """By edge and destination; 0 where the edge cannot carry it."""
    senders, receivers = np.array([[scenario.nodes.index(node) for node in edge] for edge in scenario.network.edges]).T
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((queues + biases)[senders] - (queues + biases)[receivers]).clip(0) * (queues[senders] > 0)


@pytest.mark.parametrize("distance", ["hops", "rate"])
@pytest.mark.parametrize("kind", reference.KINDS[:4])
@pytest.mark.parametrize("seed", range(3))
def test_shortest_path_backpressure_against_brute_force(seed, kind, distance):
    rng, scenario = np.random.default_rng(seed), reference.random_scenario(seed, kind)
    network = scenario.network
    scenario = dataclasses.replace(scenario, delivery=(delivery := rng.uniform(0.3, 1, len(network.edges))))
    rates, rows = network.capacities * delivery, conflicts.allocations(network)
    lengths = 1.5 * rates.mean() * (rates.mean() / rates if distance == "rate" else np.ones(len(rates)))
    scheduler = ShortestPathBackpressure(scenario, 1.5, distance)
    for scale in (0.1, 3, 3, 100):
        queues = random_queues(scenario, rng, scale)
        values = drops(scenario, queues, reference.distances(scenario, lengths)) * delivery[:, None]
        chosen = scheduler(np.zeros(len(rates)), flow_queues=queues, delivery=delivery)
        assert (chosen * values).sum() == pytest.approx((rows @ values.max(axis=1)).max())
        assert network.is_feasible(chosen.sum(axis=1)) or kind == "multiuser"  # where an idle member has no rate


@pytest.mark.parametrize("kind", reference.KINDS[:4])
@pytest.mark.parametrize("seed", range(3))
def test_at_any_weights_the_learned_rule_comes_within_a_constant_of_plain_backpressure(seed, kind):
    """That is the step of the proof which depends on the code. The shortfall does not grow with the queues."""
    rng, scenario = np.random.default_rng(seed), reference.random_scenario(seed, kind)
    weights = np.array(shipped_weights("routing")) + rng.normal(0, 0.1, BiasedMaxWeight.ROUTED_SIZE)
    scheduler, rows = BiasedMaxWeight(scenario, weights), conflicts.allocations(scenario.network)
    barriers = reference.distances(scenario, np.zeros(rows.shape[1]))
    for queues in (random_queues(scenario, rng, 1e16) for _ in range(10)):
        values, chosen = drops(scenario, queues, barriers), scheduler(np.zeros(rows.shape[1]), flow_queues=queues)
        assert (chosen * values).sum() == pytest.approx((rows @ values.max(axis=1)).max(), rel=1e-4)


@kernel
def settle_biases(feedback, router, lengths, queues):
    for _ in range(1_000):
        update_biases(feedback, router, lengths, queues)


@pytest.mark.parametrize("seed", range(5))
def test_the_learned_distances_follow_the_queues_both_ways_and_are_bounded(seed):
    rng, scenario = np.random.default_rng(seed), reference.random_scenario(seed, "plain")
    graph, lengths = scenario.compiled.routing.graph, rng.uniform(1, 3, len(scenario.network.edges))
    plain, receivers = reference.distances(scenario, lengths), graph.receivers
    feedback = new_feedback(plain, np.zeros(plain.shape), factor=3, step=0.5, share=0.7, most=4)
    router = new_router(graph, plain.copy())
    for scale in (2, 1e9, 0):
        queues = random_queues(scenario, rng, scale)
        settle_biases(feedback, router, lengths, queues.ravel())
        for column, penalties in enumerate(3 * queues.clip(max=4).T):
            distances = reference.distances(scenario, lengths + 0.7 * penalties[receivers])[:, column]
            assert router.biases[:, column] == pytest.approx(distances + penalties)


@pytest.mark.parametrize("settings", ["bias=2,backlog_aware=1", "bias=0.7,distance=hops", "bias=0"])
@pytest.mark.parametrize("kind", reference.KINDS[:3])
def test_the_routing_formula_can_be_the_closed_form_rule(kind, settings):
    scenario, rng = reference.random_scenario(0, kind), np.random.default_rng(0)
    rule = make_scheduler(f"{SHORTEST}:{settings}", scenario)
    learned, none = BiasedMaxWeight(scenario, RouteChoice.weights_like(rule)), 0 * scenario.network.capacities
    for queues in (random_queues(scenario, rng, 2) for _ in range(20)):
        assert learned(none, flow_queues=queues) == pytest.approx(rule(none, flow_queues=queues))


def with_extension(name):
    if name == "sinr":
        return load_scenario("geometric", 0.7, sinr=True, size=5, flows=3, routing="dynamic")
    settings = {"fading": {"fading": fading.Independent([0.3, 1])}, "losses": {"delivery": 0.6}}.get(name, {})
    return theory.at_load(reference.random_scenario(4, "multiuser", **settings), 0.7)


@pytest.mark.parametrize("name", [SHORTEST, f"{SHORTEST}:backlog_aware=1", BIASED])
@pytest.mark.parametrize("pick", ["exact", "local", "greedy"])
@pytest.mark.parametrize(
    "extension", ["none", *(pytest.param(it, marks=pytest.mark.long) for it in ("fading", "losses", "sinr"))]
)
@pytest.mark.filterwarnings("ignore:The load is")
def test_compiled_runs_equal_checked_calls_and_deliver(name, pick, extension):
    scenario = with_extension(extension)
    scheduler = make_scheduler(f"{name}{',' if ':' in name else ':'}pick={pick}", scenario)
    called = Shield(pickle.loads(pickle.dumps(scheduler)), threshold=1e9)
    compiled, checked = (simulate(scenario, it, 1_500, 3) for it in (scheduler, called))
    assert compiled.served.tolist() == checked.served.tolist()
    assert compiled.arrived == pytest.approx(compiled.served + compiled.queues)
    assert compiled.served.sum() > 0.9 * compiled.arrived.sum()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*needs ages")
def test_every_scheduler_conserves_packets():
    scenario = with_extension("none")
    assert set(scheduler_names(scenario)) - set(scheduler_names(scenario.network)) == {SHORTEST}
    for name in scheduler_names(scenario):
        result = simulate(scenario, make_scheduler(name.replace("tuned-max-weight", "mgmw"), scenario), 500)
        assert result.arrived == pytest.approx(result.served + result.queues), name
        assert result.served.any(), name


@pytest.mark.parametrize("name", [SHORTEST, BIASED])
def test_a_scheduler_that_was_built_on_the_network_gets_the_flows_from_the_run(name):
    scenario = with_extension("none")
    other = theory.at_load(
        dataclasses.replace(scenario, flows=scenario.flows[:2], traffic=traffic.Poisson([1, 1])), 0.5
    )
    built = [make_scheduler(name, it) for it in (scenario, scenario.network, other)]
    assert len({simulate(scenario, it, 300).mean_backlog for it in built}) == 1


def test_what_a_scheduler_that_chooses_routes_refuses():
    scenario = reference.random_scenario(0, "plain")
    fixed, queues = dataclasses.replace(scenario, routing="fixed"), 0 * scenario.network.capacities
    for attempt, message in (
        (lambda: make_scheduler(SHORTEST, fixed), "--routing dynamic"),
        (lambda: simulate(fixed, make_scheduler(BIASED, scenario), 1), "--routing dynamic"),
        (lambda: simulate(reference.random_scenario(1, "plain"), make_scheduler(SHORTEST, scenario), 1), "another"),
        (lambda: make_scheduler(SHORTEST, scenario)(queues), "needs flow_queues"),
        (lambda: make_scheduler(SHORTEST, scenario.network)(queues), "Give it the scenario"),
        (lambda: make_scheduler(f"{SHORTEST}:distance=miles", scenario), "distance 'miles'"),
        (lambda: BiasedMaxWeight(scenario, np.array(shipped_weights("routing"))[:-1]), "543 for routing"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()


def test_a_bias_by_distance_cuts_the_backlog_on_a_grid():
    scenario = load_scenario(reference.grid(6), 0.3, flows=10, routing="dynamic")
    plain, biased = (simulate(scenario, make_scheduler(it, scenario), 10_000) for it in ("max-weight", SHORTEST))
    assert biased.mean_backlog < 0.15 * plain.mean_backlog


@pytest.mark.parametrize(
    ("name", "share"),
    [("mgmw", 0.171), (f"{SHORTEST}:distance=hops,pick=greedy", 0.943), (f"{SHORTEST}:pick=greedy", 0.984)],
)
def test_the_published_shares_are_delivered(name, share):
    results = [simulate(it, make_scheduler(name, it), 1_000) for it in map(published_scenario, range(8))]
    assert np.mean([it.served.sum() / it.arrived.sum() for it in results]) == pytest.approx(share, abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["plain", "multiuser", "two-hop"])
@pytest.mark.parametrize("name", ["max-weight", SHORTEST, BIASED])
def test_the_verdict_changes_at_load_1(name, kind):
    scenario = reference.random_scenario(5, kind)
    inside = theory.at_load(scenario, 0.9)
    outside = dataclasses.replace(inside, traffic=inside.traffic.scaled(1.05 / 0.9))
    verdicts = [assess_stability(it, make_scheduler(name, it), 200_000).stability for it in (inside, outside)]
    assert verdicts == ["stable", "unstable"]


@pytest.mark.long
def test_the_efficiency_ratio_is_against_all_routes():
    """On a ring of four, a scheduler that keeps to one route has half the capacity."""
    ring = Network.from_graph(nx.cycle_graph(4).to_directed())
    scenario = load_scenario(ring, flows=[(0, 2)], routing="dynamic")
    exact, is_allowed = make_scheduler("max-weight", ring), [edge != (0, 3) for edge in ring.edges]
    assert efficiency_ratio(scenario, exact).low > 0.95
    found = efficiency_ratio(scenario, lambda queues: exact(queues * is_allowed) * is_allowed, slots=5_000)
    assert 0.4 < found.low <= 0.5 <= found.high < 0.6


@pytest.mark.long
def test_the_learned_scheduler_beats_the_tuned_rule_on_a_busy_grid():
    scenario = load_scenario(reference.grid(6), flows=10, routing="dynamic")
    learned, tuned = compare(scenario, [BIASED, "tuned-max-weight"], loads=[0.9], slots=20_000, seeds=2)
    assert tuned.member.startswith(SHORTEST)
    assert learned.mean_backlog < 0.85 * tuned.mean_backlog


@pytest.mark.long
def test_with_small_buffers_the_tuned_rule_drops_no_more_than_plain_backpressure():
    ring = Network.from_graph(nx.cycle_graph(4).to_directed())
    scenario = load_scenario(ring, 0.7, gateway=0, routing="dynamic", buffer=2)
    tuned, plain = compare(scenario, ["tuned-max-weight", "max-weight"], slots=20_000, seeds=3)
    assert tuned.dropped_share < 1.1 * plain.dropped_share
