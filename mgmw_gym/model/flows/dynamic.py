"""Dynamic routing: a queue at each node for each destination, and any edge may carry any destination's packets."""

import functools
from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, InputError, array, show
from mgmw_gym._support.compile.jit import method, signed
from mgmw_gym.model.features import Feature
from mgmw_gym.model.flows import shares
from mgmw_gym.model.flows.fixed import FlowRouting, with_larger_batches
from mgmw_gym.model.flows.graph import NO_EDGE, RoutingGraph
from mgmw_gym.model.flows.routes import Flow, describe_destination
from mgmw_gym.model.flows.shares import FlowShares, arrive, depart, remove
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import DELIVERED, Hops, Slot, State

_COST_PER_EDGE, _COST_PER_NODE = 1.0, 3.0  # nanoseconds for each destination


class EdgeHops(NamedTuple):
    """Stands for `Hops` under dynamic routing. Each edge is one hop, and `Slot.chosen` has its destination."""

    senders: Indices
    receivers: Indices
    is_destination: NDArray[np.bool_]  # (nodes, destinations)

    def ends(self, slot: Slot, hop: int) -> tuple[int, int]:
        destination, count = signed(slot.chosen[hop]), self.is_destination.shape[1]
        sender, receiver = signed(self.senders[hop]), signed(self.receivers[hop])
        target = DELIVERED if self.is_destination[receiver, destination] else receiver * count + destination
        return sender * count + destination, target

    def offered_queue(self, slot: Slot, edge: int) -> int:
        return signed(self.senders[edge]) * self.is_destination.shape[1] + signed(slot.chosen[edge])


_ends = method("ends")


class _DynamicBackpressure(NamedTuple):
    """Each edge carries the destination whose queues at its two ends differ most, unless the scheduler chooses."""

    hops: EdgeHops
    barriers: Floats  # (queues,) infinite at a node from which the destination cannot be reached, and otherwise 0
    entry_queues: Indices  # (flows,) where each flow's packets arrive
    shares: FlowShares

    def begin(self, slot: Slot) -> None:
        for flow in range(len(slot.arrivals)):
            slot.queues[self.entry_queues[flow]] += slot.arrivals[flow]
            slot.shares[self.shares.entries[flow]] += slot.arrivals[flow]
            slot.held[flow] += slot.arrivals[flow]

    def offer(self, slot: Slot) -> None:
        """Show each edge's greatest difference, and note its destination. Ties go to the first destination."""
        count = np.uint64(self.hops.is_destination.shape[1])
        for edge in range(len(slot.edge_queues)):
            here, there = self.hops.senders[edge] * count, self.hops.receivers[edge] * count
            greatest, best = 0.0, np.uint64(0)
            for destination in range(count):
                ahead = slot.queues[there + destination] + self.barriers[there + destination]
                difference = slot.queues[here + destination] - ahead
                if difference > greatest:
                    greatest, best = difference, np.uint64(destination)
            slot.edge_queues[edge], slot.chosen[edge] = greatest, best

    def serve(self, slot: Slot, rates: Floats) -> None:
        """Take all packets from their queues before any arrives, so that none moves twice in a slot.

        Edges that draw on one queue share what it holds, the last edge first.
        """
        slot.served[:] = 0
        for edge in range(len(rates) - 1, -1, -1):
            slot.sent[edge] = 0
            if rates[edge] > 0 and slot.edge_queues[edge] > 0:
                queue, target = _ends(self.hops, slot, edge)
                slot.sent[edge] = sent = min(slot.queues[queue], rates[edge])
                slot.queues[queue] -= sent
                if sent and target == DELIVERED:
                    remove(self.shares, slot, queue, sent, slot.served, slot.served[:0])
                elif sent:
                    depart(self.shares, slot, queue, target, sent)
        for edge in range(len(rates)):
            if slot.sent[edge]:
                queue, target = _ends(self.hops, slot, edge)
                if target != DELIVERED:
                    slot.queues[target] += slot.sent[edge]
                    arrive(self.shares, slot, target)


class DynamicRouting(FlowRouting):
    """Queues by node and destination, numbered as in `RoutingGraph`.

    The attributes `hops`, `queue_edges` and `edge_rates` follow the quickest paths. They serve only for estimates, such
    as the work that some queues hold. `queue_sources` gives the first flow with each queue's destination.

    Args:
        network: A network with endpoints.
        flows: Checked flows. Their routes only set the batches of the default traffic.
    """

    features = frozenset({Feature.FREE_ROUTES})
    is_multihop = True

    def __init__(self, network: Network, flows: Sequence[Flow]) -> None:
        self.network, self.graph = network, RoutingGraph(network, flows)
        graph, position = self.graph, network.single_band.compiled.position
        self.batches = np.array([min(network.capacities[position(it)] for it in flow.route or ()) for flow in flows])
        nodes, count = graph.shape
        distances, next_edges = (each.ravel() for each in graph.quickest_paths)
        self.can_hold, self.queue_edges = next_edges != NO_EDGE, np.maximum(next_edges, 0)
        self.queue_sources = np.tile(np.unique(graph.flow_destinations, return_index=True)[1], nodes)
        self.barriers = np.where(distances < np.inf, 0.0, np.inf)
        self._entry_queues = graph.flow_sources * count + graph.flow_destinations
        self.owners = shares.new_flow_shares(graph)
        self.sharing_flows = np.bincount(graph.flow_destinations)[graph.flow_destinations]
        senders, receivers = graph.senders.astype(np.uint32), graph.receivers.astype(np.uint32)
        self.slot_hops = EdgeHops(senders, receivers, graph.is_destination)
        self.hop_edges, self.transit_hops = np.arange(len(network.edges)), len(network.edges)
        self.cost = count * (_COST_PER_EDGE * len(network.edges) + _COST_PER_NODE * nodes)

    @functools.cached_property
    def hops(self) -> Hops:  # type: ignore[override]
        """One hop for each queue that can hold packets, the farthest from its destination first."""
        graph, queues = self.graph, np.flatnonzero(self.can_hold)
        queues = queues[np.argsort(-graph.quickest_paths.distances.ravel()[queues], kind="stable")]
        edges, count = self.queue_edges[queues], len(graph.destinations)
        targets = graph.receivers[edges] * count + queues % count
        targets[graph.is_destination.ravel()[targets]] = DELIVERED
        return Hops(queues.astype(np.uint32), edges.astype(np.uint32), targets)

    def is_crossed(self, has_arrivals: NDArray[np.bool_], has_packets: NDArray[np.bool_]) -> NDArray[np.bool_]:
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        graph, is_start, found = self.graph, has_packets.copy(), np.zeros(len(self.network.edges), bool)
        is_start[self._entry_queues[has_arrivals]] = True
        for starts, is_end, hops in zip(
            is_start.reshape(graph.shape).T, graph.is_destination.T, graph.fewest_hops.T, strict=True
        ):
            # Packets leave the network at their destination, and are never sent to where it cannot be reached.
            is_open = ~is_end[graph.senders] & (hops[graph.receivers] < np.inf)
            arcs = np.ones(is_open.sum()), (graph.senders[is_open].astype("i"), graph.receivers[is_open].astype("i"))
            if starts.any():
                reach = dijkstra(sparse.csr_array(arcs, (len(hops),) * 2), indices=starts.nonzero()[0], min_only=True)
                found |= is_open & (reach[graph.senders] < np.inf)
        return found

    def stage(self, copies: int) -> _DynamicBackpressure:
        return _DynamicBackpressure(self.slot_hops, self.barriers, self._entry_queues.astype(np.uint32), self.owners)

    def new_state(self, copies: int) -> State:
        rows, held = np.zeros((copies, 2 * self.owners.row_start[-1])), np.zeros((copies, len(self.batches)))
        return super().new_state(copies)._replace(shares=rows, held=held)

    def start(self, stage: Any, state: State, copy: int) -> None:
        queues = state.queues[copy].reshape(self.graph.shape)
        shares.split_equally(self.owners, queues, state.shares[copy], state.held[copy])

    def queue_vector(self, values: Any) -> Floats:
        is_table = isinstance(values, list | tuple) and any(isinstance(row, Sized) for row in values)
        is_table |= isinstance(values, np.ndarray) and values.ndim == 2
        queues, (nodes, count) = array("initial_queues", values, ndim=1 + is_table), self.graph.shape
        if queues.shape not in ((nodes * count,), (nodes, count)):
            raise InputError(
                f"initial_queues needs {nodes} × {count} numbers: a row for each of scenario.nodes, with one number "
                "for each of scenario.destinations."
            )
        for node, column in np.argwhere(queues.reshape(nodes, count) * ~self.can_hold.reshape(nodes, count)):
            raise InputError(
                f"initial_queues has packets for {describe_destination(self.graph.destinations[column])} at node "
                f"{show(self.graph.nodes[node])}, which is their destination or has no path to it."
            )
        return queues.ravel()

    def check_limits(self, buffer: Any, deadline: Any) -> None:
        if np.ptp(buffer or 0):
            raise InputError("Under dynamic routing a queue belongs to a node and not to an edge, so give one buffer.")
        deadlines = dict[int, int]()
        for column, own in zip(self.graph.flow_destinations, np.atleast_1d(deadline), strict=False):
            if deadlines.setdefault(column, own) != own:
                raise InputError(
                    f"Under dynamic routing the flows to {describe_destination(self.graph.destinations[column])} share "
                    "their queues, so they need the same deadline."
                )
        super().check_limits(buffer, deadline)

    def _fewest_hops(self) -> NDArray[np.integer]:
        return self.graph.flow_distances(self.graph.fewest_hops).astype(int)

    def routed_rates(self, rates: Floats, state: State) -> Floats:
        """Let each edge carry the destination for which it has a rate."""
        graph, edges, is_used = self.graph, self.network.edges, rates > 0
        if rates.shape != (len(edges), len(graph.destinations)):
            raise InputError(
                f"it must return a rate for each of the {len(edges)} edges, or for each edge and each of the "
                f"{len(graph.destinations)} destinations"
            )
        for edge in np.flatnonzero(is_used.sum(axis=1) > 1):
            raise InputError(f"edge {show(edges[edge])} has rates for several destinations, and can carry only one")
        for edge, column in np.argwhere(is_used & (graph.quickest_paths.distances == np.inf)[graph.receivers]):
            destination = describe_destination(graph.destinations[column])
            raise InputError(f"edge {show(edges[edge])} leads to a node that has no path to {destination}")
        routed, columns = np.nonzero(is_used)  # an edge that sends at the rate 0 keeps the destination that it offered
        state.chosen[0, routed], state.edge_queues[0, routed] = columns, 1
        return np.where((rates >= 0).all(axis=1), rates.sum(axis=1), rates.min(axis=1))  # a bad entry is reported

    def with_room_for(self, traffic: Any, factor: float) -> Any:
        """A default batch suits one route, and several may carry more."""
        return with_larger_batches(traffic, factor, self.batches)

    def edge_rates(self, rates: Any) -> Floats:
        return self.source_vector(rates) @ self.graph.flow_paths(self.graph.quickest_paths)

    def source_prices(self, prices: Floats) -> Floats:
        return self.graph.flow_distances(self.graph.shortest_paths(prices).distances)

    def entering(self, values: Floats) -> Floats:
        return np.bincount(self._entry_queues, values, len(self.queue_edges)).astype(float)

    def passing(self, rates: Floats) -> Floats:
        """Packets may go to and fro, so each node may send all the time, whatever the arrival rates are."""
        nodes, count = self.graph.shape
        fastest = np.zeros(nodes)
        np.maximum.at(fastest, self.graph.senders, self.network.capacities)
        has_traffic = np.bincount(self.graph.flow_destinations, rates) > 0
        return np.maximum(np.outer(fastest / count, has_traffic).ravel(), self.entering(rates)) * self.can_hold
