"""An edge that no packet can use changes no scheduler and no action mode."""

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Flow, Network, Scenario, simulate, traffic
from mgmw_gym.evaluation.tuning import tune
from mgmw_gym.schedulers import MGMW, BiasedMaxWeight, Shield, make_scheduler, scheduler_names
from mgmw_gym.schedulers.learned.formulas.bias_action import BiasAction
from tests.reference import link_weights

KINDS = ("single hop", "fixed", "dynamic")
FLOWS = [Flow(0, 5), Flow(1, 4), Flow(3, 0)]
# Far from the rest; from a node that no packet reaches; and into a dead end
EXTRA_EDGES = {"apart": [("x", "y")], "attached": [("x", 2), (3, "y")]}


def scenario_of(kind, seed, extra=()):
    """Capacities and arrivals are real numbers, so that no weights tie. One extra edge comes first."""
    rng, graph = np.random.default_rng(seed), nx.DiGraph()
    graph.add_nodes_from(["x", *range(6)])  # which keeps the order of the other edges
    graph.add_edges_from(extra, capacity=1_000)
    for ends in nx.connected_watts_strogatz_graph(6, 4, 0.3, seed=seed).to_directed().edges:
        graph.add_edge(*ends, capacity=rng.uniform(1, 3))
    listed = Network.from_graph(graph, multiuser=0.75 if seed % 2 else None)
    if kind != "single hop":
        arrivals = rng.exponential(0.25, (50, 3))
        flows = [Flow(it.source, it.destination, route(graph, it)) for it in FLOWS]
        return Scenario(listed, traffic.Trace(arrivals), flows=flows, routing=kind)
    own = sorted(edge for edge in listed.edges if edge not in extra)
    columns = dict(zip(own, rng.exponential(0.2, (len(own), 50)), strict=True))
    return Scenario(listed, traffic.Trace(np.transpose([columns.get(edge, np.zeros(50)) for edge in listed.edges])))


def route(graph, flow):
    return list(nx.utils.pairwise(min(nx.all_shortest_paths(graph, flow.source, flow.destination))))


def schedulers_of(scenario):
    names = [name for name in scheduler_names(scenario) if name != "tuned-max-weight"]
    names += ["tuned-max-weight:node=1,degree=0.3,finish=0.06"]
    return {name: make_scheduler(name, scenario) for name in names} | {
        "told nothing": BiasedMaxWeight(scenario.network),
        "bias-action": BiasedMaxWeight(scenario, BiasAction(scenario).shipped()),
        "tuned": tune(scenario, most_slots=20_000),
        "shield": Shield(lambda queues: 0 * queues, scenario.network),
    }


@pytest.mark.long
@pytest.mark.parametrize("extra", EXTRA_EDGES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_no_scheduler_changes(seed, kind, extra):
    backlogs = [
        {name: simulate(scenario, each, 500).mean_backlog for name, each in schedulers_of(scenario).items()}
        for scenario in (scenario_of(kind, seed), scenario_of(kind, seed, EXTRA_EDGES[extra]))
    ]
    if extra == "attached":  # under these, a link of weight 0 can matter, and that ties with an unused neighbour
        tying = {"pick-and-compare", *(() if kind == "dynamic" else ("biased-max-weight", "told nothing"))}
        backlogs = [{name: each[name] for name in each.keys() - tying} for each in backlogs]
    assert backlogs[1] == pytest.approx(backlogs[0], rel=1e-9)


@pytest.mark.parametrize("is_told", [True, False])
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("seed", range(4))
def test_no_learned_weight_changes(seed, kind, is_told):
    plain, rng = scenario_of(kind, seed), np.random.default_rng(seed)
    used = [edge for place, edge in enumerate(plain.network.edges) if place not in plain.unused]
    queues, found = dict(zip(used, rng.exponential(3, len(used)), strict=True)), []
    for scenario in (plain, scenario_of(kind, seed, EXTRA_EDGES["attached"])):
        network = scenario.network
        scheduler = BiasedMaxWeight(scenario if is_told else network).for_scenario(scenario)
        weights = link_weights(scheduler, np.array([queues.get(edge, 0.0) for edge in network.edges]))
        found.append([weights[network.links.index(link)] for link in plain.network.links])
    assert found[1] == pytest.approx(found[0], rel=1e-9)


@pytest.mark.parametrize("extra", EXTRA_EDGES)
@pytest.mark.parametrize(
    ("kind", "action"), [*((kind, it) for kind in KINDS for it in ("bias", "priority")), ("dynamic", "routing")]
)
def test_no_action_mode_changes(kind, action, extra):
    def rewards(scenario):
        env = gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action=action)
        env.reset(seed=0)
        chosen = np.full(env.action_space.shape, 0.3)
        if action == "routing":
            chosen = np.repeat([0.9 * (node == 2) for node in scenario.nodes], len(scenario.destinations))
        return [env.step(chosen)[1] for _ in range(200)]

    assert rewards(scenario_of(kind, 1, EXTRA_EDGES[extra])) == pytest.approx(rewards(scenario_of(kind, 1)))


@pytest.mark.parametrize("seed", range(20))
def test_the_unused_edges_are_those_that_no_walk_crosses(seed):
    graph = nx.gnp_random_graph(9, 0.22, seed=seed, directed=True)
    graph.add_edges_from([(0, 1), (2, 3)])
    flows = [Flow(0, 1), Flow(2, 3)]
    scenario = Scenario(Network.from_graph(graph), traffic.Poisson([1, 1]), flows=flows, routing="dynamic")
    crossed = set()
    for flow in flows:
        onward = nx.restricted_view(graph, [], list(graph.out_edges(flow.destination)))
        reached = nx.descendants(onward, flow.source) | {flow.source}
        crossed |= {(a, b) for a, b in onward.edges if a in reached and nx.has_path(graph, b, flow.destination)}
    assert {scenario.network.edges[edge] for edge in scenario.unused} == set(graph.edges) - crossed


def test_an_edge_that_starts_with_packets_is_used():
    network, arrivals = Network([1, 1, 1], [(0, 1)]), traffic.Poisson([0.5, 0, 0])
    scenario = Scenario(network, arrivals, initial_queues=[0, 4, 0])
    assert scenario.unused == (2,)
    assert simulate(scenario, Shield(MGMW(network)), 100).served[1] == 4


@pytest.mark.long
@pytest.mark.parametrize("name", [it for it in scheduler_names(Network([1])) if it != "tuned-max-weight"])
def test_packets_that_are_put_on_an_unused_edge_still_leave(name):
    scenario = Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Poisson([0.3, 0, 0]))
    name += ":v=0.5" * (name == "drift-plus-penalty")  # at which a single packet is worth sending
    result = simulate(scenario, make_scheduler(name, scenario), 3_000, initial_queues=[0, 50, 50])
    assert result.served[1:].tolist() == [50, 50]
