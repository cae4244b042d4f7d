"""Flows, and finding and checking their routes."""

import itertools
from collections.abc import Container, Hashable, Iterable, Sequence, Set
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError, show, unknown, warn, whole
from mgmw_gym.model.network import Network

# To stay quick on large networks, `random_flows` searches from a sample of the nodes, and stops with enough pairs.
_LEAST_SOURCES = 1000
_SOURCES_PER_FLOW = 4
_SPARE_PAIRS = 100_000

_BOTH_WAYS_ADVICE = (
    "To use links both ways, build the network from graph.to_directed(), or read its file with --both-ways."
)


@dataclass(frozen=True)
class Flow:
    """Packets that travel from one node to another, along the edges' directions.

    Args:
        source: The node at which the packets arrive.
        destination: The node at which they leave the network. It may be a set of nodes, such as the gateways of a mesh,
            of which any will do.
        route: The edges to cross, by name and in order. By default, a path with the fewest hops. Under dynamic routing
            packets do not keep to it.
    """

    source: Hashable
    destination: Any
    route: Sequence[Hashable] | None = None


def nodes_of(network: Network) -> tuple[Hashable, ...]:
    """Return a network's nodes, in the order in which its edges first mention them."""
    return tuple(dict.fromkeys(node for ends in (network.endpoints or {}).values() for node in ends))


def destination_nodes(destination: Hashable, nodes: Container[Hashable] = ()) -> list[Hashable]:
    """Return the nodes of a checked destination, sorted by their text. A set that is among `nodes` is one node."""
    is_set = isinstance(destination, frozenset) and destination not in nodes
    return sorted(destination, key=repr) if is_set else [destination]  # type: ignore[call-overload]


def describe_destination(destination: Hashable) -> str:
    """Return a checked destination as text for a message."""
    nodes = destination_nodes(destination)
    return show(nodes[0]) if len(nodes) == 1 else f"any of {show(nodes)}"


def routed(network: Network, flows: Iterable[Any]) -> tuple[Flow, ...]:
    """Check the flows, and return them each with a route. A pair (source, destination) also counts as a flow."""
    finder, checked = RouteFinder(network), []
    for given in flows:
        flow = Flow(*given) if isinstance(given, tuple | list) and len(given) == 2 else given
        if not isinstance(flow, Flow):
            raise InputError(f"A flow is Flow(source, destination), or such a pair, not {show(given)}.")
        checked.append(finder.routed(flow))
    if not checked:
        raise InputError("Give at least one flow, or none at all for single-hop traffic.")
    return tuple(checked)


def random_flows(network: Network, count: int, seed: int = 0) -> tuple[Flow, ...]:
    """Draw flows between distinct random pairs of nodes, each along a path with the fewest hops.

    Pairs that are two or more hops apart are used first, and neighbours only when those run out.

    Args:
        network: A network with `endpoints`.
        count: The number of flows.
        seed: Fixes the choice of pairs.

    Returns:
        The flows, each with its route.
    """
    import networkx as nx

    graph, count = RouteFinder(network).graph, whole("The number of flows", count)
    generator, nodes = np.random.default_rng(whole("seed", seed, at_least=0)), list(graph)
    far: list[tuple[Hashable, Hashable]] = []
    near: list[tuple[Hashable, Hashable]] = []
    sample_size = max(_LEAST_SOURCES, _SOURCES_PER_FLOW * count)
    for source in (nodes[index] for index in generator.permutation(len(nodes))[:sample_size]):
        for node, hops in nx.single_source_shortest_path_length(graph, source).items():
            if hops:
                (far if hops > 1 else near).append((source, node))
        if len(far) > _SPARE_PAIRS + count:
            break
    pairs = [group[index] for group in (far, near) for index in generator.permutation(len(group))[:count]]
    if len(pairs) < count:
        raise InputError(f"Only {len(pairs)} pairs of nodes have a path between them, too few for {count} flows.")
    return routed(network, pairs[:count])


def gateway_flows(
    network: Network, gateways: Iterable[Hashable], count: int | None = None, seed: int = 0
) -> tuple[Flow, ...]:
    """Make a flow from each node to the gateways, of which any will do as its destination.

    Nodes that have no path to a gateway get no flow, and a warning names them.

    Args:
        network: A network with `endpoints`.
        gateways: The nodes at which packets leave the network.
        count: The number of flows, from nodes that are drawn at random. By default every node has one.
        seed: Fixes the choice of those nodes.

    Returns:
        The flows, in the order of the nodes. Each has a route with the fewest hops to its nearest gateway.
    """
    finder = RouteFinder(network)
    graph, destination = finder.graph, finder.destination(gateway_list(network, gateways))
    paths, ends = finder.paths_to(destination), destination_nodes(destination, graph)
    sources = [node for node in graph if node in paths and node not in ends]
    for gateway in (node for node in ends if not graph.in_degree(node)):
        raise InputError(f"No edge leads to the gateway {show(gateway)}. {_BOTH_WAYS_ADVICE}")
    if not sources:
        raise InputError("Every node that has a path to a gateway is itself a gateway, so no node has to send.")
    if count is not None:
        if len(sources) < whole("The number of flows", count):
            raise InputError(f"Only {len(sources)} other nodes have a path to a gateway, too few for {count} flows.")
        drawn = np.random.default_rng(whole("seed", seed, at_least=0)).permutation(len(sources))[: int(count)]
        sources = [sources[index] for index in np.sort(drawn)]
    elif cut_off := [node for node in graph if node not in paths]:
        is_one_way = any(sender in paths and receiver not in paths for sender, receiver in graph.edges)
        advice = f" {_BOTH_WAYS_ADVICE}" if is_one_way else ""
        warn(
            f"{len(cut_off):,} of {len(graph):,} nodes have no path to a gateway, and send nothing: {show(cut_off)}."
            + advice
        )
    return tuple(finder.routed(Flow(node, destination)) for node in sources)


def gateway_list(network: Network, gateways: Any) -> list[Hashable]:
    """Return the gateways as a list. One node's name, even a tuple such as (0, 1), stands for a list of one."""
    if isinstance(gateways, tuple):
        nodes = nodes_of(network)
        # Among nodes such as (0, 1), a pair of numbers is meant as one of them, even if there is no such node.
        is_like_a_node = all(isinstance(it, tuple) for it in nodes) and all(isinstance(it, Number) for it in gateways)
        return [gateways] if is_like_a_node or gateways in nodes else list(gateways)
    return [gateways] if isinstance(gateways, str) or not isinstance(gateways, Iterable) else list(gateways)


class RouteFinder:
    """Checks flows on one network, and finds their routes. `graph` is the network as a directed networkx graph."""

    def __init__(self, network: Network) -> None:
        self._network, self.graph = network, _graph(network)
        self._paths: dict[Hashable, dict[Hashable, list[Hashable]]] = {}

    def routed(self, flow: Flow) -> Flow:
        """Return the flow with the nodes' own names, and with a checked route."""
        flow = Flow(_node(self.graph, flow.source), self.destination(flow.destination), flow.route)
        ends = destination_nodes(flow.destination, self.graph)
        if flow.source in ends:
            raise InputError(f"A flow cannot lead from {show(flow.source)} to itself.")
        route = self._shortest(flow) if flow.route is None else _check_route(self._network, flow, ends)
        return Flow(flow.source, flow.destination, route)

    def destination(self, given: Any) -> Hashable:
        """Return a destination as one node, or as a frozenset of two or more."""
        if not isinstance(given, Set | list) or given in self.graph:
            return _node(self.graph, given)
        if not (nodes := frozenset(_node(self.graph, name) for name in given)):
            raise InputError("A destination needs at least one node.")
        return nodes if len(nodes) > 1 else next(iter(nodes))

    def paths_to(self, destination: Hashable) -> dict[Hashable, list[Hashable]]:
        """For each node that can reach the destination, return the nodes of a path with the fewest hops, backwards."""
        import networkx as nx

        if destination not in self._paths:
            ends, backwards = destination_nodes(destination, self.graph), self.graph.reverse(copy=False)
            self._paths[destination] = nx.multi_source_dijkstra_path(backwards, ends, weight=lambda *_: 1)
        return self._paths[destination]

    def _shortest(self, flow: Flow) -> tuple[Hashable, ...]:
        import networkx as nx

        try:
            if flow.destination in self.graph:
                nodes = nx.shortest_path(self.graph, flow.source, flow.destination)
            else:
                nodes = self.paths_to(flow.destination)[flow.source][::-1]
        except (nx.NetworkXNoPath, KeyError):
            raise InputError(
                f"No path leads from {show(flow.source)} to {describe_destination(flow.destination)} along the edges' "
                f"directions. {_BOTH_WAYS_ADVICE}"
            ) from None
        return tuple(self.graph.edges[hop]["name"] for hop in itertools.pairwise(nodes))


def _graph(network: Network) -> Any:
    """Return the network's nodes and edges as a directed networkx graph."""
    import networkx as nx

    if network.endpoints is None:
        raise InputError("Flows need each edge's sender and receiver. Use Network.from_graph, or give endpoints.")
    graph = nx.DiGraph()
    for edge, capacity in zip(network.edges, network.capacities, strict=True):
        ends = network.endpoints[edge]
        if not graph.has_edge(*ends) or capacity > graph.edges[ends]["capacity"]:  # the best of parallel edges
            graph.add_edge(*ends, name=edge, capacity=capacity)
    return graph


def _node(graph: Any, name: Any) -> Hashable:
    """Return the node with this name, or with this text.

    A file's "(0, 1)" and "2.0" are read as the nodes (0, 1) and 2, and the original text should find them too.
    """
    if name in graph:
        return name
    found = [node for node in graph if name in (str(node), f"{node}.0")]
    found = found or [node for node in graph if isinstance(name, str) and name.replace(",", ", ") == str(node)]
    if not found:
        raise unknown("node", name, graph)
    return found[0]


def _check_route(network: Network, flow: Flow, ends: Sequence[Hashable]) -> tuple[Hashable, ...]:
    route, at = tuple(flow.route or ()), flow.source
    label = f"The route from {show(flow.source)} to {describe_destination(flow.destination)}"
    for edge in route:
        sender, receiver = (network.endpoints or {})[network.edges[network.compiled.position(edge)]]
        if sender != at:
            raise InputError(
                f"{label} has reached {show(at)}, but its next edge {show(edge)} starts at {show(sender)}."
            )
        at = receiver
    if at not in ends or len(set(route)) < len(route):
        raise InputError(f"{label} must end there and cross no edge twice; it ends at {show(at)}.")
    return route
