"""Moving the packets of flows along fixed routes by backpressure, and what dynamic routing shares with it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, InputError, array, show, warn
from mgmw_gym._support.compile.jit import kernel, method
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.flows.routes import Flow
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import DELIVERED, Hops, Routing, Slot, State
from mgmw_gym.model.traffic import Bernoulli

_offer = method("offer")


class _Backpressure(NamedTuple):
    """Each edge serves the hop with the greatest difference between its queue and the next queue."""

    hops: Hops
    sources: Indices  # (hops,) the flow whose packets each hop carries
    first_queues: Indices  # (flows,) where each flow's packets arrive

    def begin(self, slot: Slot) -> None:
        for flow in range(len(slot.arrivals)):
            slot.queues[self.first_queues[flow]] += slot.arrivals[flow]

    def offer(self, slot: Slot) -> None:
        """Show each edge's greatest difference between a queue and the next one, and note which hop that is."""
        hops = self.hops
        for edge in range(len(slot.edge_queues)):
            slot.edge_queues[edge] = 0
        for hop in range(len(hops.queues)):
            ahead = slot.queues[np.uint64(hops.targets[hop])] if hops.targets[hop] != DELIVERED else 0.0
            difference, own = slot.queues[hops.queues[hop]] - ahead, hops.edges[hop]
            if difference > slot.edge_queues[own]:
                slot.edge_queues[own], slot.chosen[own] = difference, hop

    def serve(self, slot: Slot, rates: Floats) -> None:
        """Move packets over the chosen hops. The last hop goes first, so that no packet moves twice in a slot.

        Edges that draw on one queue share what it holds, in that order.
        """
        hops = self.hops
        for flow in range(len(slot.served)):
            slot.served[flow] = 0
        for remaining in range(len(hops.queues), 0, -1):
            hop = np.uint64(remaining - 1)
            edge, queue, sent = hops.edges[hop], hops.queues[hop], 0.0
            if slot.edge_queues[edge] > 0 and slot.chosen[edge] == hop:
                sent = min(slot.queues[queue], rates[edge])
                slot.queues[queue] -= sent
                if hops.targets[hop] == DELIVERED:
                    slot.served[self.sources[hop]] += sent
                else:
                    slot.queues[np.uint64(hops.targets[hop])] += sent
            slot.sent[hop] = sent


class FlowRouting(Routing):
    """What fixed and dynamic routing share: the sources are flows, and the queues are separate from the edges."""

    source_words, has_separate_queues = ("scenario", "flows"), True

    def shown(self, stage: Any, state: State) -> dict[str, Floats]:
        return {"flow_queues": state.queues}

    def refresh(self, stage: Any, state: State) -> None:
        _offer_again(stage, Slot(0, *(rows[0] for rows in state)))

    def new_state(self, copies: int) -> State:
        arrivals, served = np.zeros((copies, len(self.batches))), np.zeros((copies, len(self.batches)))
        queues, sent = np.zeros((copies, len(self.queue_sources))), np.zeros((copies, len(self.hop_edges)))
        edge_queues, unused = np.zeros((copies, len(self.network.edges))), np.zeros((copies, 0))
        stream, chosen = np.zeros((copies, 1), np.uint64), edge_queues.astype(np.uint32)
        return State(stream, arrivals, queues, edge_queues, served, sent, chosen, shares=unused, held=unused)

    def source_vector(self, rates: Any) -> Floats:
        rates = array("rates", in_order("rates", rates, range(len(self.batches)), "flow"))
        if len(rates) != len(self.batches):
            raise InputError(
                f"rates must have one number for each of the {len(self.batches)} flows, not {show(rates)}."
            )
        return rates

    def check_limits(self, buffer: Any, deadline: Any) -> None:
        hops = np.zeros(0, int) if deadline is None else self._fewest_hops()
        for flow in np.flatnonzero(hops - 1 > (deadline or 0))[:1]:
            warn(f"Flow {flow} cannot meet its deadline: its {hops[flow]} hops take {hops[flow] - 1} slots.")

    def _fewest_hops(self) -> NDArray[np.integer]:
        """Return the least number of edges that a packet of each flow crosses."""
        return np.bincount(self.queue_sources)


class MultiHopRouting(FlowRouting):
    """Queues that pass their packets on, by backpressure.

    Args:
        network: The network whose edges the hops use.
        hops: Sorted by their queues, each of which needs at least one. A hop's target must be a later queue.
        queue_sources: For each queue, its flow. Packets arrive in a flow's first queue.
    """

    def __init__(self, network: Network, hops: Hops, queue_sources: NDArray[np.integer]) -> None:
        self.network, self.hops, self.queue_sources = network, hops, queue_sources
        self.slot_hops, self.hop_edges = hops, hops.edges
        self.queue_edges = hops.edges[np.unique(hops.queues, return_index=True)[1]].astype(np.int64)
        self._first_queues = np.unique(queue_sources, return_index=True)[1]
        self.batches = np.minimum.reduceat(network.capacities[self.queue_edges], self._first_queues)

    def stage(self, copies: int) -> _Backpressure:
        sources = self.queue_sources[self.hops.queues]
        return _Backpressure(self.hops, sources.astype(np.uint32), self._first_queues.astype(np.uint32))

    def queue_vector(self, values: Any) -> Floats:
        queues = array("initial_queues", values)
        if len(queues) != len(self.queue_edges):
            raise InputError(f"initial_queues needs {len(self.queue_edges)} numbers, one for each hop of each flow.")
        return queues


def along_routes(network: Network, flows: Sequence[Flow]) -> MultiHopRouting:
    """Return the routing in which each flow has a queue before each edge of its route, numbered flow by flow."""
    routes = [[network.compiled.position(edge) for edge in flow.route or ()] for flow in flows]
    sources = np.repeat(np.arange(len(flows)), [len(route) for route in routes])
    queues = np.arange(len(sources))
    targets = np.where(np.diff(sources, append=-1) == 0, queues + 1, DELIVERED)
    hops = Hops(queues.astype(np.uint32), np.concatenate(routes).astype(np.uint32), targets)
    return MultiHopRouting(network, hops, sources)


def with_larger_batches(traffic: Any, factor: float, usual: Floats) -> Any:
    """Enlarge the batches to allow `factor` × the rates. Those below the `usual` are the user's own, and stay."""
    if not isinstance(traffic, Bernoulli) or (traffic.batch < usual).any():
        return traffic
    multiples = np.ceil(traffic.rates * factor / traffic.batch * (1 - 1e-10)).clip(1)
    return Bernoulli(traffic.rates, traffic.batch * multiples)


@kernel
def _offer_again(stage: Any, slot: Slot) -> None:
    _offer(stage, slot)
