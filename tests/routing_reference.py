"""Slow, obvious twins of dynamic routing, which use only a scenario's public description."""

import collections
import itertools

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from mgmw_gym import Flow, Network, Scenario, traffic

KINDS = ("plain", "multiuser", "decades", "two-hop", "no conflicts")


def random_network(seed, kind, nodes=5, edges=9):
    """A directed graph with one-way links and dead ends. Without conflicts, a node may send and receive at once."""
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(nodes, edges - nodes + 1, seed, directed=True)
    nx.add_path(graph, rng.permutation(nodes).tolist())
    for edge in graph.edges:
        graph.edges[edge]["capacity"] = 10 ** rng.uniform(-2, 1) if kind == "decades" else float(rng.integers(1, 5))
    if kind == "no conflicts":
        return Network(nx.get_edge_attributes(graph, "capacity"), endpoints={edge: edge for edge in graph.edges})
    return Network.from_graph(graph, 1 + (kind == "two-hop"), "capacity", 0.75 if kind == "multiuser" else None)


def random_flows(network, seed, count=5):
    """Some share a destination, and one may end at either of two nodes."""
    rng, graph = np.random.default_rng(seed), nx.DiGraph(network.endpoints.values())
    pairs = [pair for pair in itertools.permutations(graph, 2) if nx.has_path(graph, *pair)]
    (source, end), *others = (pairs[index] for index in rng.permutation(len(pairs))[:count])
    second = next(node for node in graph if node not in (source, end))
    return [*(Flow(*pair) for pair in others), Flow(source, {end, second})]


def random_scenario(seed, kind, **settings):
    network = random_network(seed, kind)
    flows, rng = random_flows(network, seed), np.random.default_rng(seed)
    arrivals = traffic.Poisson(rng.uniform(0.02, 0.2, len(flows)))
    return Scenario(network, arrivals, flows=flows, routing="dynamic", **settings)


def grid(size, **settings):
    return Network.from_graph(nx.grid_2d_graph(size, size).to_directed(), **settings)


def ends_of(destination):
    return destination if isinstance(destination, frozenset) else {destination}


def distances(scenario, lengths):
    """By node and destination; infinite where there is no path."""
    backwards = nx.MultiDiGraph()
    backwards.add_weighted_edges_from(
        (*scenario.network.endpoints[edge][::-1], length)
        for edge, length in zip(scenario.network.edges, lengths, strict=True)
    )
    found = [nx.multi_source_dijkstra_path_length(backwards, ends_of(it)) for it in scenario.destinations]
    return np.array([[each.get(node, np.inf) for each in found] for node in scenario.nodes])


def load(scenario, states):
    """The LP with a variable for each flow on each edge. `states` has each channel state's share and allocations."""
    network, flows, nodes = scenario.network, scenario.flows, scenario.nodes
    edges, rows = len(network.edges), np.vstack([allocations for _, allocations in states])
    width = 1 + len(rows) + len(flows) * edges  # the length, each allocation's time, and the flows
    balances, wanted = [], []
    for index, (flow, rate) in enumerate(zip(flows, scenario.traffic.rates, strict=True)):
        for node in (node for node in nodes if node not in ends_of(flow.destination)):
            balances.append(row := np.zeros(width))
            signs = [(a == node) - (b == node) for a, b in map(network.endpoints.get, network.edges)]
            row[1 + len(rows) + index * edges :][:edges] = signs
            wanted.append(rate * (node == flow.source))
    delivery = np.broadcast_to(scenario.delivery or 1.0, edges)
    limits = [np.hstack([np.zeros((edges, 1)), -(rows * delivery).T, np.tile(np.eye(edges), len(flows))])]
    start = 1
    for share, allocations in states:
        limits.append(row := np.zeros((1, width)))
        row[0, 0], row[0, start : start + len(allocations)] = -share, 1
        start += len(allocations)
    limits = np.vstack(limits)
    return linprog(np.eye(width)[0], limits, np.zeros(len(limits)), balances, wanted).fun


class Queues:
    """Each queue holds packets by their slot of arrival, and separately by their flow."""

    def __init__(self, scenario):
        self.scenario, self.now, count = scenario, 0, len(scenario.flows)
        self.by_slot = collections.defaultdict(collections.Counter)
        self.by_flow = collections.defaultdict(lambda: np.zeros(count))
        self.served, self.dropped, self.waited = np.zeros((3, count))
        self.delays, self.carried = collections.Counter(), np.zeros(len(scenario.network.edges))
        self.hops = distances(scenario, np.ones(len(self.carried)))

    def length(self, *queue):
        return sum(self.by_slot[queue].values())

    def lengths(self):
        return np.array([[self.length(node, it) for it in self.scenario.destinations] for node in self.scenario.nodes])

    def take(self, queue, packets, newest_first=False):
        """Return what was taken, by slot and by flow."""
        by_flow, by_slot = self.by_flow[queue] * packets / self.length(*queue), collections.Counter()
        self.by_flow[queue] -= by_flow
        for slot in sorted(self.by_slot[queue], reverse=newest_first):
            by_slot[slot] = min(self.by_slot[queue][slot], packets - sum(by_slot.values()))
        self.by_slot[queue] -= by_slot
        return by_slot, by_flow

    def arrive(self, arrivals):
        for index, (flow, packets) in enumerate(zip(self.scenario.flows, arrivals, strict=True)):
            self.by_slot[flow.source, flow.destination] += {self.now: packets}
            self.by_flow[flow.source, flow.destination][index] += packets
        for queue in list(self.by_slot):
            if (excess := self.length(*queue) - (self.scenario.buffer or np.inf)) > 0:
                self.dropped += self.take(queue, excess, newest_first=True)[1]

    def differences(self):
        """Shape (edges, destinations), with 0 where the receiver has no path."""
        lengths, nodes, network = self.lengths(), self.scenario.nodes, self.scenario.network
        ends = np.array([[nodes.index(node) for node in network.endpoints[edge]] for edge in network.edges])
        return np.maximum(lengths[ends[:, 0]] - lengths[ends[:, 1]], 0) * (self.hops[ends[:, 1]] < np.inf)

    def serve(self, rates):
        """`rates` has shape (edges, destinations)."""
        network, moving = self.scenario.network, []
        for edge, column in np.argwhere(rates)[::-1]:
            (sender, receiver), destination = network.endpoints[network.edges[edge]], self.scenario.destinations[column]
            if packets := min(rates[edge, column], self.length(sender, destination)):
                moving.append((receiver, destination, *self.take((sender, destination), packets)))
                self.carried[edge] += packets
        for receiver, destination, by_slot, by_flow in moving:
            if receiver in ends_of(destination):
                self.served += by_flow
                self.delays += {self.now - slot: packets for slot, packets in by_slot.items()}
            else:
                self.by_slot[receiver, destination] += by_slot
                self.by_flow[receiver, destination] += by_flow
        for queue in list(self.by_slot) if self.scenario.deadline is not None else ():
            if late := self.by_slot[queue][self.now - self.scenario.deadline]:
                self.dropped += self.take(queue, late)[1]
        self.now += 1
        self.waited += sum(self.by_flow.values())
