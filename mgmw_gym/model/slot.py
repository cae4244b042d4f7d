"""The slot rule, from top to bottom. `simulate` and all the environments run these kernels, so they cannot disagree.

    begin     packets arrive, the channel changes, and the packets join their queues if they fit
    offer     each edge shows the queue that it would serve
    tune      under fading, each link gets its rates for this slot
    (decide)  a scheduler or an action sees `edge_queues`, and writes `work.rates`
    commit    under staleness, the true state comes back in place of the old one that was seen
    charge    where energy is counted, each edge that has packets to send uses its power
    serve     some sendings fail, q ← max(q − r, 0), and packets at their deadline are dropped

A scenario is a row of *stages*: named tuples of arrays, each with those of these methods that it needs. At every step,
each stage that has the method runs it, in order. Each method is compiled by itself, when a scenario first needs it, and
`Steps` joins them by calls.

Each stage comes from a *part*: one aspect of a scenario, such as its fading, prepared for its network. `Channel` and
`Routing` are the paper's model, with constant capacities and single hops. Fading and flows subclass them, so other
code uses their attributes and need not test whether there is fading or there are flows.
"""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, InputError
from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym._support.compile.jit import signed
from mgmw_gym._support.compile.packed_arguments import COPY, Packed, RowOfCopy
from mgmw_gym._support.compile.random_numbers import Stream
from mgmw_gym._support.records import DefinedBySettings
from mgmw_gym.model.features import Feature
from mgmw_gym.model.network import Network

Stage: TypeAlias = tuple[object, ...]


class State(NamedTuple):
    """What all stages share, with a row for each copy of a run. A *source* is a flow, or without flows an edge."""

    stream: Stream
    arrivals: Floats  # (copies, sources) in this slot
    queues: Floats  # (copies, queues)
    edge_queues: Floats  # (copies, edges) what schedulers see as each edge's queue; without flows, `queues` itself
    served: Floats  # (copies, sources) packets delivered in this slot
    sent: Floats  # (copies, hops) packets sent over each hop in this slot; without flows, `served` itself
    chosen: Indices  # (copies, edges) the hop that each edge would serve, or under dynamic routing its destination
    shares: Floats  # under dynamic routing, whose packets each queue holds; see `flows.shares`
    held: Floats  # (copies, sources) under dynamic routing, each flow's packets in all queues together


class Slot(NamedTuple):
    """One copy's rows of a `State`. Stages find their own rows by `copy`."""

    copy: int
    stream: Stream
    arrivals: Floats
    queues: Floats
    edge_queues: Floats
    served: Floats
    sent: Floats
    chosen: Indices
    shares: Floats
    held: Floats


def slot_of(state: State) -> Packed:
    """The `Slot` of whichever copy a call is for, as an argument of a `Call`."""
    rows: list[Any] = [RowOfCopy(values) for values in state]
    return Packed(Slot(COPY, *rows))


class Steps(NamedTuple):
    """A slot before the decision, and after it. Each is a call that takes the number of a copy."""

    begin: Call  # `begin` and `offer`
    tune: Call
    commit: Call
    serve: Call  # with `charge`, where energy is counted


def steps_of(stages: tuple[Stage, ...], state: State, tables: Any, work: Any, offers: bool = True) -> Steps:
    """Join the stages' methods. `tune` writes to the workspace `work`, and `serve` reads its `rates`.

    `offers` is false where the decision itself chooses the queue that each edge serves.
    """
    slot = slot_of(state)

    def each(method: str, *arguments: Any) -> Call:
        return in_sequence(Call(getattr(it, method), slot, *arguments) for it in stages if hasattr(it, method))

    begin = each("begin") + each("offer") if offers else each("begin")
    return Steps(begin, each("tune", tables, work), Call(), each("serve", work.rates))


class OwnQueues(NamedTuple):
    """The paper's queues: one at each edge, and a packet that is sent is delivered."""

    edges: int

    def begin(self, slot: Slot) -> None:
        for edge in range(len(slot.queues)):
            slot.queues[edge] += slot.arrivals[edge]

    def serve(self, slot: Slot, rates: Floats) -> None:
        for edge in range(len(slot.queues)):
            slot.served[edge] = min(slot.queues[edge], rates[edge])
            slot.queues[edge] -= slot.served[edge]


class Drops(NamedTuple):
    """Packets dropped for one cause, shape (copies, sources)."""

    now: Floats  # in the latest slot
    total: Floats


class Spells(NamedTuple):
    """Kinds of period in which an edge has an unusual capacity, such as outages. Arrays have an entry per kind."""

    edges: NDArray[np.int64]
    depths: Floats  # the fraction of its usual capacity by which the edge then deviates, at most 1
    moments: Floats  # (kinds, 3) the sum of the periods' lengths to the powers 1, 2 and 4, per slot of a run


NO_SPELLS = Spells(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3)))


class RandomProcess(DefinedBySettings):
    """What traffic and fading share: the time scales from which the length of a run is chosen."""

    correlation_time = 1.0  # in slots
    period = 1  # slots in one pass of a recording
    _times_per_run = 256  # a run must last this many correlation times for its trend to be trusted

    @property
    def least_slots(self) -> int:
        """The shortest run, in slots, that will not mistake a slow fluctuation, such as a long fade, for a trend."""
        return int(self._times_per_run * self.correlation_time)

    def _repeat_every(self, slots: int) -> None:
        """Mark this as a recording of that length. Its correlation time is one pass, and a run needs fewer of those."""
        self.correlation_time = self.period = slots
        self._times_per_run = 16


class Part:
    """The base class of parts. By default a part adds nothing to the slot."""

    cost = 0.0  # the rough nanoseconds that it adds to a slot, where that is much
    static_inputs: Mapping[str, Floats] = MappingProxyType({})  # constants for schedulers, a number for each edge

    def stage(self, copies: int) -> Stage | None:
        """Return a new stage, or None if none is needed. Its state between slots has a row for each copy."""
        return None

    def start(self, stage: Any, state: State, copy: int) -> None:
        """Reset one copy's rows of the stage to their state before the first slot."""

    def shown(self, stage: Any, state: State) -> dict[str, Floats]:
        """Return the arrays that this part adds to observations, infos and schedulers' inputs, a row per copy."""
        return {}

    def drops(self, stage: Any) -> dict[str, Drops]:
        """Return the stage's counts of dropped packets, by cause."""
        return {}

    def refresh(self, stage: Any, state: State) -> None:
        """Recompute derived values after the first copy's `shown` arrays were overwritten from outside."""


class Channel(Part):
    """The edges' capacities over time. In this base class they are constant."""

    varies = False
    least_slots = 0  # that of its fading

    def __init__(self, network: Network) -> None:
        self.network = network

    @property
    def peaks(self) -> Floats:
        """The greatest capacity that each edge can have."""
        return self.network.capacities

    @property
    def means(self) -> Floats:
        """Each edge's mean capacity, in packets per slot."""
        return self.network.capacities

    @property
    def spells(self) -> Spells:
        """The periods of unusual capacity that a run may miss by chance."""
        return NO_SPELLS


class Hops(NamedTuple):
    """The ways in which packets can leave their queues, an entry for each. Several edges may serve one queue."""

    queues: Indices  # the queue that the packets leave
    edges: Indices  # the edge that carries them
    targets: NDArray[np.int64]  # the queue that they join; `DELIVERED` at their destination

    def ends(self, slot: Slot, hop: int) -> tuple[int, int]:
        """Return a hop's queue and its target."""
        return signed(self.queues[hop]), self.targets[hop]

    def offered_queue(self, slot: Slot, edge: int) -> int:
        """Return the queue that an edge would serve in this slot."""
        return signed(self.queues[slot.chosen[edge]])


DELIVERED = -1  # in `Hops.targets`: the packets leave the network


class SingleOwners(NamedTuple):
    """Says whose packets are dropped, where each queue holds those of one source."""

    sources: Indices  # (queues,)

    def drop(self, slot: Slot, queue: int, packets: float, drops: Drops) -> None:
        """Count packets that are dropped from a queue."""
        drops.now[slot.copy, self.sources[queue]] += packets
        drops.total[slot.copy, self.sources[queue]] += packets


class Routing(Part):
    """Where packets wait, and which edges move them. This base class is the single-hop case.

    A *source* is where packets arrive: an edge, or a flow if there are flows. Here each edge is a source with one
    queue, and the packets that it sends are delivered.

    Attributes:
        hops: Which edges serve which queues.
        slot_hops: The same for compiled code, which calls only its methods.
        has_separate_queues: Whether the queues are separate from the edges, as they are with flows or bands.
        hop_edges: For each entry of `State.sent`, its edge.
        queue_sources: For each queue, the source whose packets it holds.
        queue_edges: For each queue, the first edge that serves it. Its buffer and its scale are that edge's.
        batches: For each source, the packets in one arrival of the default traffic.
        can_hold: For each queue, whether packets can ever be in it; or True for all.
        sharing_flows: For each source, how many sources have packets in its queues; or 1 for all.
        transit_hops: The hops on which packets must be held apart while they move, as their queues have no order.
        graph: Under dynamic routing, its `flows.graph.RoutingGraph`; otherwise None.
    """

    source_words = ("network", "edges")  # for messages: what holds the sources, and what they are
    features = frozenset({Feature.FIXED_ROUTES})
    has_separate_queues = False
    transit_hops = 0
    can_hold: Any = True
    sharing_flows: Any = 1
    graph: Any = None

    def __init__(self, network: Network) -> None:
        self.network = network
        edges = np.arange(len(network.edges), dtype=np.uint32)
        self.hops = Hops(edges, edges, np.full(len(edges), DELIVERED))
        self.slot_hops: Any = self.hops
        self.hop_edges: NDArray[np.integer] = edges
        self.queue_edges: NDArray[np.integer] = edges.astype(np.int64)
        self.queue_sources: NDArray[np.integer] = self.queue_edges
        self.batches = network.capacities

    @property
    def is_multihop(self) -> bool:
        """Whether some packets cross more than one edge."""
        return len(self.queue_edges) > len(self.batches)

    @functools.cached_property
    def owners(self) -> Any:
        """A named tuple whose compiled method `drop` counts dropped packets by source."""
        return SingleOwners(self.queue_sources.astype(np.uint32))

    def stage(self, copies: int) -> Stage:
        return OwnQueues(len(self.queue_edges))

    def new_state(self, copies: int) -> State:
        """Allocate the arrays that all stages share, for this many copies."""
        arrivals, queues, served = (np.zeros((copies, len(self.batches))) for _ in range(3))
        chosen = np.tile(self.queue_edges.astype(np.uint32), (copies, 1))
        stream, unused = np.zeros((copies, 1), np.uint64), np.zeros((copies, 0))
        return State(stream, arrivals, queues, queues, served, served, chosen, shares=unused, held=unused)

    def queue_vector(self, values: Any) -> Floats:
        """Check a user's initial queues, and return them as an array of shape (queues,)."""
        return self.network.compiled.vector("initial_queues", values)

    def source_vector(self, rates: Any) -> Floats:
        """Check a user's arrival rates, and return them as an array of shape (sources,)."""
        return self.network.compiled.vector("rates", rates)

    def check_limits(self, buffer: Any, deadline: Any) -> None:
        """Refuse a scenario's limits if they cannot apply to these queues, and warn of deadlines that cannot be met."""

    def routed_rates(self, rates: Floats, state: State) -> Floats:
        """Given a scheduler's answer that is not a rate for each edge, note its routes and return those, or raise."""
        raise InputError(f"it must return a rate for each of the {len(self.network.edges)} edges")

    def with_room_for(self, traffic: Any, factor: float) -> Any:
        """Return the traffic, with larger batches if the default ones are too small for `factor` × its rates."""
        return traffic

    def by_source(self, queues: Floats) -> Floats:
        """Sum a number for each queue by source. The result has shape (sources,)."""
        return np.bincount(self.queue_sources, queues, len(self.batches)).astype(float)

    def by_edge(self, queues: Floats) -> Floats:
        """Sum a number for each queue by the first edge that serves it. The result has shape (edges,)."""
        return np.bincount(self.queue_edges, queues, len(self.network.edges)).astype(float)

    def edge_rates(self, rates: Any) -> Floats:
        """Convert each source's arrival rate to the rate that each edge must carry. Each queue must have one hop."""
        assert len(self.hops.queues) == len(self.queue_sources)
        return self.by_edge(self.source_vector(rates)[self.queue_sources])

    def is_crossed(self, has_arrivals: NDArray[np.bool_], has_packets: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return whether a packet can cross each edge, given the sources with arrivals and the queues with packets."""
        is_active = has_arrivals | (self.by_source(has_packets.astype(float)) > 0)
        return self.by_edge(is_active[self.queue_sources].astype(float)) > 0

    def source_prices(self, prices: Floats) -> Floats:
        """Given a price for each edge, return the least that a packet of each source pays on its way."""
        return self.by_source(prices[self.queue_edges])

    def entering(self, values: Floats) -> Floats:
        """Given a number for each source, such as its variance, return that of the arrivals that reach each queue."""
        return values[self.queue_sources]

    def passing(self, rates: Floats) -> Floats:
        """Given the arrival rates, return about the most packets per slot that pass through each queue."""
        return rates[self.queue_sources]


def new_drops(copies: int, routing: Routing) -> Drops:
    """Allocate counts of dropped packets, all 0."""
    return Drops(*(np.zeros((copies, len(routing.batches))) for _ in range(2)))
