"""The compiled slot against a twin that keeps every packet in a list. Its packets are quarters of ours."""

import dataclasses
from collections import deque

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import Network, Scenario, load_scenario, simulate, traffic
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.flows import random_flows
from mgmw_gym.schedulers import MGMW, EarliestDeadline, OldestFirst
from tests import reference

SLOTS = 250


def luck(delivery, seed):
    """Whose sending would succeed in each slot, read off edges that always send."""
    edges = len(delivery)
    scenario = Scenario(Network([1] * edges), traffic.Trace([[1] * edges]), delivery=delivery)
    env = LinkSchedulingEnv(scenario, action="rates")
    queues = [env.reset(seed=seed)[1]["queues"]] + [env.step(np.ones(edges))[4]["queues"] for _ in range(SLOTS)]
    return np.diff(queues, axis=0) == 0


def twin(scenario, scheduler, seed):
    network, edges = scenario.network, len(scenario.network.edges)
    routes = [[network.edges.index(edge) for edge in flow.route] for flow in scenario.flows or ()]
    routes = routes or [[edge] for edge in range(edges)]
    queues, start = [[deque() for _ in route] for route in routes], iter(scenario.initial_queues)
    for queue in (queue for flow in queues for queue in flow):
        queue.extend([0] * int(4 * next(start)))
    delivery, buffers = np.array(scenario.delivery or [1] * edges), scenario.buffer or [np.inf] * edges
    deadlines, succeeds = scenario.deadline or [np.inf] * len(routes), luck(delivery, seed)
    delays, (overflowed, expired), backlog = [[] for _ in routes], np.zeros((2, len(routes))), 0
    for now, arrivals in enumerate(scenario.traffic.settings["arrivals"]):
        shown, ages, limits, chosen = np.zeros(edges), np.zeros(edges), np.zeros(edges), {}
        for flow, route in enumerate(routes):
            queues[flow][0].extend([now] * int(4 * arrivals[flow]))
            for edge, queue in zip(route, queues[flow], strict=True):
                while len(queue) > 4 * buffers[edge]:
                    queue.pop()
                    overflowed[flow] += 0.25
            for edge, queue, after in zip(route, queues[flow], [*queues[flow][1:], ()], strict=True):
                if (len(queue) - len(after)) / 4 > shown[edge]:
                    shown[edge], ages[edge], limits[edge] = (
                        (len(queue) - len(after)) / 4,
                        now - queue[0],
                        deadlines[flow],
                    )
                    chosen[edge] = queue
        rates = scheduler(shown, delivery=delivery, ages=ages, deadlines=limits if scenario.deadline else None)
        for flow, route in enumerate(routes):
            for hop in reversed(range(len(route))):
                edge, queue = route[hop], queues[flow][hop]
                if chosen.get(edge) is queue and succeeds[now, edge]:
                    for birth in [queue.popleft() for _ in range(min(len(queue), int(4 * rates[edge])))]:
                        if hop + 1 < len(route):
                            queues[flow][hop + 1].append(birth)
                        else:
                            delays[flow].append(now - birth)
            for queue in queues[flow]:
                while queue and now - queue[0] >= deadlines[flow]:
                    queue.popleft()
                    expired[flow] += 0.25
                backlog += len(queue) / 4
    return delays, overflowed, expired, [sum(map(len, flow)) / 4 for flow in queues], backlog / SLOTS


def random_case(seed, has_flows):
    rng, flows = np.random.default_rng(seed), None
    network = reference.random_network(seed)
    if has_flows:
        graph = nx.connected_watts_strogatz_graph(5, 2, 0.3, seed=seed).to_directed()
        nx.set_edge_attributes(graph, {edge: int(rng.integers(1, 4)) for edge in graph.edges}, "c")
        network = Network.from_graph(graph, capacity="c", multiuser=0.75)
        flows = random_flows(network, 3)
    edges, sources = len(network.edges), len(flows or network.edges)
    arrivals = rng.integers(1, 12, (SLOTS, sources)) / 4 * (rng.random((SLOTS, sources)) < rng.uniform(0.1, 0.6))
    return Scenario(
        network,
        traffic.Trace(arrivals),
        flows=flows,
        delivery=rng.choice([0.4, 0.8, 1], edges),
        buffer=rng.choice([0.75, 2.5, 6, 1000], edges),
        deadline=rng.choice([3, 4, 7, 8, 300] if flows else [0, 1, 3, 4, 300], sources),
        initial_queues=rng.integers(0, 16, sum(len(flow.route) for flow in flows) if flows else edges) / 4,
    )


@pytest.mark.parametrize(
    ("kind", "has_flows", "without"),
    [
        (EarliestDeadline, True, ()),
        pytest.param(EarliestDeadline, False, (), marks=pytest.mark.long),
        pytest.param(MGMW, False, ("deadline",), marks=pytest.mark.long),
        pytest.param(OldestFirst, True, ("deadline", "buffer", "delivery"), marks=pytest.mark.long),
    ],
)
def test_the_twin_agrees(kind, has_flows, without):
    dropped = 0
    for seed in range(25):
        scenario = dataclasses.replace(random_case(seed, has_flows), **dict.fromkeys(without))
        result = simulate(scenario, kind(scenario.network), SLOTS, seed, delays=True)
        delays, overflowed, expired, queues, backlog = twin(scenario, kind(scenario.network), seed)
        assert result.overflowed.tolist() == overflowed.tolist()
        assert result.expired.tolist() == expired.tolist()
        assert (result.queues.tolist(), result.mean_backlog) == (queues, pytest.approx(backlog))
        for found, each in zip(result.delay_distributions, delays, strict=True):
            assert (4 * found.counts).tolist() == np.bincount(each, minlength=len(found.counts)).tolist()
        for percent in (0, 50, 95, 99, 100):
            expected = np.percentile(np.concatenate(delays), percent, method="inverted_cdf")
            assert result.delay_distribution.percentile(percent)[:2] == (expected, False)
        if "buffer" not in without:
            assert result.mean_delay == pytest.approx(np.concatenate(delays).mean())
        dropped += np.array([overflowed.sum(), expired.sum()])
    assert (dropped > 0).tolist() == ["buffer" not in without, "deadline" not in without]


@pytest.mark.long
@pytest.mark.parametrize("has_flows", [False, True])
def test_packets_are_conserved_in_any_fractions(has_flows):
    for seed in range(25):
        scenario, rng = random_case(seed, has_flows), np.random.default_rng(seed)
        arrivals = scenario.traffic.settings["arrivals"]
        arrivals = traffic.Trace(arrivals * rng.uniform(0.01, 1.7, arrivals.shape))
        scenario = dataclasses.replace(scenario, traffic=arrivals, buffer=2.3, initial_queues=None)
        result = simulate(scenario, EarliestDeadline(scenario.network), 5_000, seed)
        assert result.arrived == pytest.approx(result.served + result.dropped + result.queues, rel=1e-11)
        assert [each.counts.sum() for each in result.delay_distributions] == pytest.approx(result.served, rel=1e-9)
        for each, deadline in zip(result.delay_distributions, scenario.deadline, strict=True):
            assert not each.counts[deadline + 1 :].any()


@pytest.mark.long
def test_rounding_leaves_no_sliver_of_a_packet_to_age():
    scenario = Scenario(Network([0.1]), traffic.Trace([[1.0]] + [[0.0]] * 9))
    ages = []
    simulate(scenario, lambda queues, ages, seen=ages: seen.append(ages[0]) or [0.1], 50)
    assert ages == list(range(10)) * 5


@pytest.mark.long
@pytest.mark.parametrize("name", ["star", "square-gaussian", "multihop-line"])
def test_the_mean_of_the_delays_agrees_with_littles_law(name):
    scenario = load_scenario(name, 0.6)
    plain, result = (simulate(scenario, MGMW(scenario.network), 50_000, delays=delays) for delays in (False, True))
    assert (plain.mean_backlog, plain.served.tolist()) == (result.mean_backlog, result.served.tolist())
    assert result.delay_distribution.mean * result.throughput == pytest.approx(result.mean_backlog, rel=2e-3)
    assert [each.mean for each in result.delay_distributions] == pytest.approx(result.delays, rel=0.03)
