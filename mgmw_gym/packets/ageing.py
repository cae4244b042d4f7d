"""The part of the slot that follows packets through their queues, oldest first: for ages, delays and deadlines.

A packet has age 0 in the slot of its arrival, and keeps its age from hop to hop. Initial queues arrive in slot 0.
"""

from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.packets.delays import DelayHistogram, record
from mgmw_gym.packets.ledger import Ledger, add, append, insert, new_ledger, oldest, remove_newest, take_oldest
from mgmw_gym.slot.parts import DELIVERED, Drops, Part, Routing, new_drops
from mgmw_gym.slot.rule import Slot, State
from mgmw_gym.support.checks import Floats, Indices, InputError
from mgmw_gym.support.jit import inline, method

_ROUNDING = 1e-9  # a remainder below this fraction of the packets sent is a rounding error
# Limits on the ledger's size. A cohort (see `ledger`) takes 24 bytes.
_USUAL_COHORTS = 2**21  # without deadlines: the target for all queues of one copy
_MOST_COHORTS = 2**25  # with deadlines: the limit for all queues of all copies
_SHORTEST_RING_BITS, _LONGEST_RING_BITS = 5, 12  # without deadlines, a queue has from 2^5 to 2^12 cohorts

_ends, _offered_queue, _drop = map(method, ("ends", "offered_queue", "drop"))


class _Expiry(NamedTuple):
    deadlines: Floats  # (queues,)
    owners: Any  # as in `Routing`
    drops: Drops


class _Ages(NamedTuple):
    """The age of each queue's oldest packet, in slots, with a row for each copy. An empty queue's age is 0."""

    queues: Floats
    edges: Floats  # of the queue that each edge would serve
    deadlines: Floats  # the deadline of that same queue


class _AgeTracking(NamedTuple):
    ledger: Ledger
    sources: Indices  # (queues,)
    hops: Any  # `Routing.slot_hops`
    # Under dynamic routing, packets may go round in circles and overtake each other. So each hop has a row of the
    # ledger for those that are under way, and this is the first such row. Otherwise it is None.
    transit_rows: int | None
    clock: Floats  # (copies,) the number of the current slot
    recorded: Floats  # (copies, queues) each queue's length when the ledger was last updated
    histogram: DelayHistogram | None
    expiry: _Expiry | None
    ages: _Ages | None

    def begin(self, slot: Slot) -> None:
        """Update the ledger. A queue that grew had arrivals, and one that shrank overflowed its buffer."""
        now, recorded, first_row = self.clock[slot.copy], self.recorded[slot.copy], slot.copy * len(slot.queues)
        for queue in range(len(slot.queues)):
            gain, recorded[queue] = slot.queues[queue] - recorded[queue], slot.queues[queue]
            append(self.ledger, first_row + queue, gain, now, now)
            if gain < 0:
                remove_newest(self.ledger, first_row + queue, -gain)

    def offer(self, slot: Slot) -> None:
        _find_ages(self.ages, self.expiry, self, slot)

    def tune(self, slot: Slot, tables: Tables, work: Workspace) -> None:
        _write_edge_info(self.ages, slot, work)

    def serve(self, slot: Slot, rates: Floats) -> None:
        """Move the sent packets in the ledger, last hop first so that none moves twice. Then drop expired ones."""
        for hop in range(len(slot.sent) - 1, -1, -1):
            if slot.sent[hop] > 0:
                _send(self, slot, hop)
        _receive(self.transit_rows, self, slot)
        _expire(self.expiry, self, slot)
        for queue in range(len(slot.queues)):
            self.recorded[slot.copy, queue] = slot.queues[queue]
        self.clock[slot.copy] += 1


@inline
def _send(stage: _AgeTracking, slot: Slot, hop: int) -> None:
    """Move a hop's sent packets, oldest first, to the next queue's ledger, or record their delay if delivered."""
    (queue, target), sent = _ends(stage.hops, slot, hop), slot.sent[hop]
    first_row, now, rounding = slot.copy * len(slot.queues), stage.clock[slot.copy], _ROUNDING * sent
    left = sent if sent < stage.recorded[slot.copy, queue] else np.inf
    stage.recorded[slot.copy, queue] -= sent  # another hop may draw on the same queue
    while left > rounding and stage.ledger.counts[first_row + queue]:
        packets, first, last = take_oldest(stage.ledger, first_row + queue, left, rounding)
        left -= packets
        if target == DELIVERED:
            record(stage.histogram, stage.sources[queue], packets, now - last, now - first)
        else:
            add(stage.ledger, _next_row(stage.transit_rows, slot, hop, first_row + target), packets, first, last)


@inline
def _next_row(transit_rows: int | None, slot: Slot, hop: int, target_row: int) -> int:
    """Return the row to which a hop adds its packets: its own, if it has one."""
    if transit_rows is None:
        return target_row
    return transit_rows + slot.copy * len(slot.sent) + hop


@inline
def _receive(transit_rows: int | None, stage: _AgeTracking, slot: Slot) -> None:
    """Move the packets that are under way to their places in the next queues."""
    if transit_rows is None:
        return
    for hop in range(len(slot.sent)):
        row = _next_row(transit_rows, slot, hop, 0)
        while stage.ledger.counts[row]:
            packets, first, last = take_oldest(stage.ledger, row, np.inf, 0.0)
            _, target = _ends(stage.hops, slot, hop)
            insert(stage.ledger, slot.copy * len(slot.queues) + target, packets, first, last)


@inline
def _expire(expiry: _Expiry | None, stage: _AgeTracking, slot: Slot) -> None:
    """Drop each queue's oldest cohort if it has reached its deadline."""
    if expiry is None:
        return
    expiry.drops.now[slot.copy] = 0
    for queue in range(len(slot.queues)):
        row = slot.copy * len(slot.queues) + queue
        if stage.clock[slot.copy] - oldest(stage.ledger, row) >= expiry.deadlines[queue]:
            packets = take_oldest(stage.ledger, row, np.inf, 0.0)[0]
            packets = min(packets, slot.queues[queue]) if stage.ledger.counts[row] else slot.queues[queue]
            slot.queues[queue] -= packets
            _drop(expiry.owners, slot, queue, packets, expiry.drops)


@inline
def _find_ages(ages: _Ages | None, expiry: _Expiry | None, stage: _AgeTracking, slot: Slot) -> None:
    if ages is None:
        return
    copy = slot.copy
    for queue in range(len(slot.queues)):
        ages.queues[copy, queue] = max(stage.clock[copy] - oldest(stage.ledger, copy * len(slot.queues) + queue), 0.0)
    for edge in range(len(slot.edge_queues)):
        is_ready, chosen = slot.edge_queues[edge] > 0, _offered_queue(stage.hops, slot, edge)
        ages.edges[copy, edge] = ages.queues[copy, chosen] * is_ready
        if expiry is not None:
            ages.deadlines[copy, edge] = expiry.deadlines[chosen] * is_ready


@inline
def _write_edge_info(ages: _Ages | None, slot: Slot, work: Workspace) -> None:
    """Copy this slot's ages and deadlines to the workspace, where weight rules read them."""
    if ages is None:
        return
    for edge in range(len(slot.edge_queues)):
        work.edge_info.ages[edge] = ages.edges[slot.copy, edge]
        work.edge_info.deadlines[edge] = ages.deadlines[slot.copy, edge]


class Ageing(Part):
    """The part that tracks when each queue's packets arrived.

    Args:
        routing: The queues, and the hops between them.
        deadlines: For each source, the greatest delay in slots; or None. With deadlines, ages are always shown.
        shows_ages: Whether to offer the ages to schedulers and observations.
        histogram: Where to record the delays of a single run.
    """

    def __init__(
        self,
        routing: Routing,
        deadlines: Floats | None,
        shows_ages: bool = False,
        histogram: DelayHistogram | None = None,
    ) -> None:
        self._routing, self._deadlines, self._histogram = routing, deadlines, histogram
        self._shows_ages = shows_ages or deadlines is not None
        self._rows = len(routing.queue_edges) + (0 if routing.graph is None else len(routing.hop_edges))  # of a copy
        if deadlines is not None and not routing.has_flows:
            self.static_inputs = {"deadlines": deadlines}
        self._ring_length(copies=1)  # raises early if the deadlines need too much memory

    def stage(self, copies: int) -> _AgeTracking:
        routing, expiry, ages = self._routing, None, None
        sources, shape = routing.queue_sources, (copies, len(routing.network.edges))
        if self._deadlines is not None:
            expiry = _Expiry(self._deadlines[sources], routing.owners, new_drops(copies, routing))
        if self._shows_ages:
            ages = _Ages(np.zeros((copies, len(sources))), np.zeros(shape), np.full(shape, np.inf))
        return _AgeTracking(
            ledger=new_ledger(copies * self._rows, self._ring_length(copies)),
            sources=sources.astype(np.uint32),
            hops=routing.slot_hops,
            transit_rows=None if routing.graph is None else copies * len(sources),
            clock=np.zeros(copies),
            recorded=np.zeros((copies, len(sources))),
            histogram=self._histogram,
            expiry=expiry,
            ages=ages,
        )

    def start(self, stage: _AgeTracking, state: State, copy: int) -> None:
        counts = stage.ledger.counts[: stage.recorded.size].reshape(stage.recorded.shape)
        stage.clock[copy] = stage.recorded[copy] = counts[copy] = 0
        if stage.expiry is not None:
            stage.expiry.drops.now[copy] = stage.expiry.drops.total[copy] = 0

    def shown(self, stage: _AgeTracking, state: State) -> dict[str, Floats]:
        if stage.ages is None:
            return {}
        shown = {"ages": stage.ages.edges}
        if self._routing.has_flows:  # an edge's deadline then changes with the flow that it would serve
            shown |= {"flow_ages": stage.ages.queues} | ({"deadlines": stage.ages.deadlines} if stage.expiry else {})
        return shown

    def drops(self, stage: _AgeTracking) -> dict[str, Drops]:
        return {"expired": stage.expiry.drops} if stage.expiry else {}

    def _ring_length(self, copies: int) -> int:
        """Return the cohorts to reserve for each queue. With deadlines, there are enough that none are ever merged."""
        queues = self._rows
        if self._deadlines is None:
            bits = (_USUAL_COHORTS // queues).bit_length() - 1
            return 1 << min(max(bits, _SHORTEST_RING_BITS), _LONGEST_RING_BITS)
        length = 1 << int(self._deadlines.max()).bit_length()
        if length * queues * copies > _MOST_COHORTS:
            raise InputError(
                f"A deadline of {self._deadlines.max():,.0f} slots on {queues * copies:,} queues would take too much "
                f"memory: deadline × queues × copies can be about {_MOST_COHORTS // 2:,}. Shorten it, or leave it out."
            )
        return length
