"""The nodes and destinations of dynamic routing as numbers, and shortest paths to those destinations.

There is a queue at each node for each destination. The queue of node n and destination d is number
n × destinations + d.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.flows.routes import Flow, destination_nodes, nodes_of
from mgmw_gym.model.graphs import numbered_ends
from mgmw_gym.model.network import Network

NO_EDGE = -1  # in `ShortestPaths.next_edges`, at a destination and where none can be reached


class ShortestPaths(NamedTuple):
    """The shortest way from each node to each destination. Both arrays have shape (nodes, destinations)."""

    distances: Floats  # infinite where there is no way
    next_edges: NDArray[np.int64]  # the first edge of that way


class RoutingGraph:
    """A network's nodes, and the destinations of its flows. Two are equal if their networks and their flows' ends are.

    Attributes:
        nodes: The nodes' names, in the order in which the edges first mention them.
        destinations: The flows' destinations, in the order in which the flows first mention them.
        ends: Each flow's source and destination.
        senders, receivers: Each edge's two nodes, as numbers.
        is_destination: Shape (nodes, destinations): whether a packet for that destination is delivered at that node.
        flow_sources, flow_destinations: Each flow's source node and its destination, as numbers.
    """

    def __init__(self, network: Network, flows: Sequence[Flow]) -> None:
        self.network, self.nodes = network, nodes_of(network)
        self.destinations = tuple(dict.fromkeys(flow.destination for flow in flows))
        self.ends = tuple((flow.source, flow.destination) for flow in flows)
        nodes, destinations = _numbered(self.nodes), _numbered(self.destinations)
        self.senders, self.receivers = numbered_ends((network.endpoints or {}).values()).T.copy()
        self.is_destination = np.zeros((len(nodes), len(destinations)), bool)
        for destination, column in destinations.items():
            self.is_destination[[nodes[node] for node in destination_nodes(destination, nodes)], column] = True
        self.flow_sources = np.array([nodes[flow.source] for flow in flows])
        self.flow_destinations = np.array([destinations[flow.destination] for flow in flows])

    @property
    def shape(self) -> tuple[int, int]:
        """The number of nodes, and of destinations."""
        return len(self.nodes), len(self.destinations)

    @functools.cached_property
    def quickest_paths(self) -> ShortestPaths:
        """The paths on which a packet takes the least sending time, at the network's own capacities."""
        return self.shortest_paths(1 / self.network.capacities)

    @functools.cached_property
    def fewest_hops(self) -> Floats:
        """From each node to each destination; infinite where there is no way."""
        return self.shortest_paths(np.ones(len(self.senders))).distances

    def shortest_paths(self, lengths: Floats) -> ShortestPaths:
        """Return the shortest paths for these edge lengths, which are 0 or more. An infinite one closes its edge."""
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        # The search runs backwards, from one extra node for each destination. Of parallel edges it sees the shortest.
        count, destinations = self.shape
        pairs = self.receivers * count + self.senders
        order = np.lexsort((lengths, pairs))
        kept = order[(np.diff(pairs[order], prepend=-1) > 0) & (lengths[order] < np.inf)]
        columns, members = np.nonzero(self.is_destination.T)
        rows = np.append(self.receivers[kept], count + columns)
        row_starts = np.searchsorted(rows, np.arange(count + destinations + 1))
        entries = np.append(lengths[kept], np.zeros(len(members))), np.append(self.senders[kept], members).astype("i")
        backwards = sparse.csr_array((*entries, row_starts.astype("i")), (count + destinations,) * 2)
        found = dijkstra(backwards, indices=count + np.arange(destinations), return_predecessors=True)
        distances, next_nodes = (np.ascontiguousarray(each[:, :count].T) for each in found)
        has_next = (distances < np.inf) & ~self.is_destination
        wanted = (next_nodes.astype(np.int64) * count + np.arange(count)[:, None])[has_next]
        next_edges = np.full(self.shape, NO_EDGE)
        next_edges[has_next] = kept[np.searchsorted(pairs[kept], wanted)]
        return ShortestPaths(distances, next_edges)

    def flow_distances(self, distances: Floats) -> Floats:
        """Return each flow's entry of `ShortestPaths.distances`."""
        return distances[self.flow_sources, self.flow_destinations]

    def flow_paths(self, paths: ShortestPaths) -> Any:
        """Return a sparse array of shape (flows, edges), with a 1 for each edge on each flow's shortest path."""
        from scipy import sparse

        flows, nodes = np.arange(len(self.flow_sources)), self.flow_sources
        steps = []
        while flows.size:
            edges = paths.next_edges[nodes, self.flow_destinations[flows]]
            flows, edges = flows[edges != NO_EDGE], edges[edges != NO_EDGE]
            steps.append((flows, edges))
            nodes = self.receivers[edges]
        rows, columns = np.hstack(steps)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(self.flow_sources), len(self.senders)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RoutingGraph) and (self.network, self.ends) == (other.network, other.ends)

    def __hash__(self) -> int:
        return hash((self.network, self.ends))


def _numbered(names: Sequence[Hashable]) -> dict[Hashable, int]:
    return {name: number for number, name in enumerate(names)}
