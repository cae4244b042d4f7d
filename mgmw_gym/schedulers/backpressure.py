"""Backpressure with a bias for each node and destination: the classical scheduler, and the parts of any such rule.

A queue's *level* is its length plus its bias. An edge's *drop* for a destination is the level at its sender minus the
level at its receiver. Of the destinations that have packets at the sender, the edge carries the one with the greatest
drop × the packets that count. It sends nothing if no drop is positive.

A weight rule that chooses routes has the fields `router` and `queues`. Its `weigh` overwrites the edges' queues that it
is given, with the packets that count on each edge.
"""

import copy
from typing import Any, NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, Indices, InputError, flag, number, one_of
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model import Feature, Network, Scenario, check_features
from mgmw_gym.model.flows.graph import RoutingGraph
from mgmw_gym.model.tables import Tables, Workspace, members, starts
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import has_packets, weigh_by_rate, weigh_sent

SHORTEST_PATH = "shortest-path-backpressure"
DISTANCES = ("rate", "hops")


class ShortestPathBackpressure(Weighted):
    """Backpressure with a bias by distance (Neely, Modiano and Rohrs, 2005), for dynamic routing.

    Each queue counts as longer by `bias` × its node's distance from the destination. An edge then carries the
    destination whose queues differ most between its two ends, among those that have packets. Its weight is that
    difference × its rate, and the default picker is the exact one. With that it is throughput-optimal at any settings.

    Args:
        network: A scenario with dynamic routing. Its network is enough for `simulate` and `compare`, which pass the
            scenario on, but not for direct calls.
        bias: The factor on the distances. At least 0.
        distance: With "hops", each edge is as long as the mean rate R of the edges that packets can use, in
            packets. With "rate", it is R² ÷ its own rate. An edge's rate is its mean capacity × its delivery.
        backlog_aware: Count min(rate, queue) instead of the rate, also when choosing the destination.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> ShortestPathBackpressure(load_scenario("multihop-line", routing="dynamic"), 2, "hops").name
        'shortest-path-backpressure:bias=2,distance=hops'
    """

    needs, chooses_routes = frozenset({Feature.FREE_ROUTES}), True

    def __init__(
        self,
        network: Network | Scenario,
        bias: float = 1.0,
        distance: str = "rate",
        *,
        backlog_aware: bool = False,
        **picking: Unpack[PickerSettings],
    ) -> None:
        self.bias, self.distance = number("bias", bias, at_most=1e9), one_of("distance", distance, DISTANCES)
        self.backlog_aware = flag("backlog_aware", backlog_aware)
        self._scenario = with_dynamic_routing(network, SHORTEST_PATH) if isinstance(network, Scenario) else None
        super().__init__(network.network if isinstance(network, Scenario) else network, **picking)

    @property
    def name(self) -> str:
        """Its name with its settings, in the form that `make_scheduler` and the command line take."""
        name = f"{SHORTEST_PATH}:bias={self.bias:.12g},distance={self.distance}"
        name += ",backlog_aware=1" if self.backlog_aware else ""
        return name if self.pick == "exact" else f"{name},{self.picker}"

    def for_scenario(self, scenario: Scenario) -> "ShortestPathBackpressure":
        if scenario is self._scenario:
            return self
        fitted = copy.copy(self)
        vars(fitted)["_scenario"] = with_dynamic_routing(scenario, SHORTEST_PATH, self.network)
        return fitted

    def has_proof_on(self, scenario: Scenario) -> bool:
        return True

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        return is_optimal

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        if self._scenario is None:
            raise InputError(f"{SHORTEST_PATH} needs the flows' destinations. Give it the scenario, not the network.")
        graph = self._scenario.compiled.routing.graph
        biases = graph.shortest_paths(self.bias * hop_lengths(self._scenario, self.distance)).distances
        return new_biased_backpressure(graph, biases, self.backlog_aware)


def with_dynamic_routing(scenario: Scenario, user: str, network: Network | None = None) -> Scenario:
    """Return the scenario, or raise unless it has dynamic routing, and the `network` of the scheduler `user`."""
    check_features(scenario, user, [Feature.FREE_ROUTES])
    if network not in (None, scenario.network):
        raise InputError(f"{user} was built for another network than the scenario's. Build one for {scenario.network}.")
    return scenario


class NodeQueues(NamedTuple):
    """The arrays that a rule shares with the run in which it is used."""

    lengths: Any  # (nodes × destinations,) as in `State.queues`
    chosen: Any  # (edges,) where the rule writes the destination that each edge carries


class Router(NamedTuple):
    """What `choose_destinations` reads, and the arrays in which it works."""

    biases: Floats  # (nodes, destinations) in packets; infinite where the destination cannot be reached
    tolls: Floats  # (edges,) what is taken off every drop
    padding: Floats  # (edges,) the packets that count are the queue + this
    senders: Indices
    receivers: Indices
    out_start: Indices  # (nodes + 1,) where each node's run of `out_edges` starts
    out_edges: Indices
    waiting: Indices  # (destinations,) scratch: those for which one node has packets


def new_router(graph: RoutingGraph, biases: Floats, tolls: Floats | float = 0.0, padding: float = 0.0) -> Router:
    """Return a `Router` with arrays of its own. `padding` is a share of each edge's capacity."""
    (nodes, destinations), order = graph.shape, np.argsort(graph.senders, kind="stable")
    senders, receivers, out_edges = (it.astype(np.uint32) for it in (graph.senders, graph.receivers, order))
    out_start, waiting = starts(np.bincount(graph.senders, minlength=nodes)), np.zeros(destinations, np.uint32)
    tolls, paddings = tolls + np.zeros(len(order)), padding * graph.network.capacities
    return Router(biases, tolls, paddings, senders, receivers, out_start, out_edges, waiting)


def new_node_queues(graph: RoutingGraph) -> NodeQueues:
    """Return empty queues, for a rule that is called from Python."""
    return NodeQueues(np.zeros(graph.is_destination.size), np.zeros(len(graph.senders), np.uint32))


def on_queues(plan: Any, queues: NodeQueues) -> Any:
    """Return a plan that chooses routes, with these queues in place of its own."""
    return plan._replace(rule=plan.rule._replace(queues=queues))


def mean_rate(scenario: Scenario) -> float:
    """Return R, the mean rate of the edges that packets can use, in packets per slot."""
    return float(np.delete(scenario.compiled.mean_rates, scenario.unused).mean())


def hop_lengths(scenario: Scenario, distance: str) -> Floats:
    """Return each edge's length in packets: the mean rate R for "hops", and R² ÷ its own rate for "rate"."""
    rates, unit = scenario.compiled.mean_rates, mean_rate(scenario)
    return unit * (unit / rates if distance == "rate" else np.ones(len(rates)))


@inline
def choose_destinations(router: Router, shared: NodeQueues, tables: Tables, drops: Floats, counted: Floats) -> None:
    """Write each edge's destination, its drop and the packets that count. The last two are 0 if it carries nothing."""
    count, lengths, biases = np.uint64(router.biases.shape[1]), shared.lengths, router.biases
    drops[:] = 0
    counted[:] = 0
    for node in range(np.uint64(len(biases))):
        found = np.uint64(0)
        for destination in range(count):
            router.waiting[found] = destination
            found += np.uint64(lengths[node * count + destination] > 0)
        if found:
            for place in range(router.out_start[node], router.out_start[node + np.uint64(1)]):
                edge, best = router.out_edges[place], 0.0
                ahead, capacity = np.uint64(router.receivers[edge]), tables.capacities[edge]
                for column in router.waiting[:found]:
                    queue = lengths[node * count + column]
                    drop = (queue - lengths[ahead * count + column]) + (biases[node, column] - biases[ahead, column])
                    drop, packets = drop - router.tolls[edge], queue + router.padding[edge]
                    if drop * min(packets, capacity) > best and has_packets(queue, capacity):
                        best = drop * min(packets, capacity)
                        shared.chosen[edge], drops[edge], counted[edge] = column, drop, packets


@inline
def discount_shared_queues(router: Router, chosen: Indices, tables: Tables, work: Workspace, counted: Floats) -> None:
    """Lower the weight of each multiuser link whose edges all draw on one queue, if that is too short for them all."""
    edges = np.uint64(len(counted))
    for edge in range(edges):
        if counted[edge] > 0:
            for place in range(tables.edge_start[edge] + np.uint32(1), tables.edge_start[edge + np.uint64(1)]):
                link = tables.edge_links[place]
                if tables.member_edges[tables.link_start[link]] == edge:
                    is_shared, total = True, 0.0
                    for member in members(tables, link):
                        other = tables.member_edges[member]
                        is_shared &= (router.senders[other] == router.senders[edge]) & (chosen[other] == chosen[edge])
                        total += min(work.member_rates[member], counted[other])
                    if is_shared and total > counted[edge]:
                        work.weights[link] *= counted[edge] / total


class BiasedBackpressure(NamedTuple):
    """The weight drop × rate, or if `backlog_aware` drop × min(rate, queue)."""

    router: Router  # its `padding` is 0 if `backlog_aware`, and otherwise the capacity
    queues: NodeQueues
    backlog_aware: bool

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        choose_destinations(self.router, self.queues, tables, work.edge_values, queues)
        if self.backlog_aware:
            weigh_sent(tables, work, work.edge_values, queues)
            discount_shared_queues(self.router, self.queues.chosen, tables, work, queues)
        else:
            weigh_by_rate(tables, work, work.edge_values)


def new_biased_backpressure(graph: RoutingGraph, biases: Floats, backlog_aware: bool) -> BiasedBackpressure:
    """Return the rule with these biases, with arrays of its own."""
    router = new_router(graph, biases, padding=float(not backlog_aware))
    return BiasedBackpressure(router, new_node_queues(graph), backlog_aware)
