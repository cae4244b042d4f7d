"""The part of the slot that follows packets through their queues, oldest first: for ages, delays and deadlines.

A packet has age 0 in the slot of its arrival, and keeps its age from hop to hop. Initial queues arrive in slot 0.

The `Ledger` keeps those times in bounded memory. A *cohort* is the packets of one queue that arrived in one slot; their
amount is a real number. Each queue keeps its cohorts in a ring buffer. When the ring is full, neighbouring cohorts are
merged, and a cohort then spans several slots: at most the fraction 4 ÷ (the ring's length) of the time that the whole
queue spans.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices, InputError
from mgmw_gym._support.compile.jit import inline, method, outline
from mgmw_gym.model.packets.delays import DelayHistogram, record
from mgmw_gym.model.slot import DELIVERED, Drops, Part, Routing, Slot, State, new_drops
from mgmw_gym.model.tables import Tables, Workspace

_ROUNDING = 1e-9  # a remainder below this fraction of the packets sent is a rounding error
# Limits on the ledger's size. A cohort takes 24 bytes.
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
        self, routing: Routing, deadlines: Floats | None, shows_ages: bool, histogram: DelayHistogram | None
    ) -> None:
        self._routing, self._deadlines, self._histogram = routing, deadlines, histogram
        self._shows_ages = shows_ages or deadlines is not None
        self._rows = len(routing.queue_edges) + routing.transit_hops  # of a copy
        if deadlines is not None and not routing.has_separate_queues:
            self.static_inputs = {"deadlines": deadlines}
        self._ring_length(copies=1)  # raises early if the deadlines need too much memory

    def stage(self, copies: int) -> _AgeTracking:
        routing, expiry, ages = self._routing, None, None
        sources, shape = routing.queue_sources, (copies, len(routing.network.edges))
        if self._deadlines is not None:
            expiry = _Expiry(self._deadlines[sources], routing.owners, new_drops(copies, routing))
        if self._shows_ages:
            ages = _Ages(np.zeros((copies, len(sources))), np.zeros(shape), np.full(shape, np.inf))
        rows, length = copies * self._rows, self._ring_length(copies)
        return _AgeTracking(
            ledger=Ledger(np.zeros(rows * length, _COHORT), length, np.zeros(rows, np.int64), np.zeros(rows, np.int64)),
            sources=sources.astype(np.uint32),
            hops=routing.slot_hops,
            transit_rows=copies * len(sources) if routing.transit_hops else None,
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
        if self._routing.has_separate_queues:  # an edge's deadline then changes with the flow that it would serve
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


# "first" and "last" are the earliest and the latest slot in which the cohort's packets arrived.
_COHORT = np.dtype((np.record, [("packets", float), ("first", float), ("last", float)]))


class Ledger(NamedTuple):
    """The ring buffers of cohorts. There is one, called a *row*, for each queue of each copy."""

    cohorts: Any  # the rows' rings, end to end
    length: int  # the cohorts that one ring can hold: a power of two
    heads: NDArray[np.int64]  # (rows,) the place of the oldest cohort
    counts: NDArray[np.int64]  # (rows,) the cohorts in use


@inline
def _index(ledger: Ledger, row: int, place: int) -> np.uint64:
    """Return the index in `cohorts` of a row's cohort number `place`, where 0 is the oldest."""
    return np.uint64(row * ledger.length + ((ledger.heads[row] + place) & (ledger.length - 1)))


@inline
def oldest(ledger: Ledger, row: int) -> float:
    """The slot in which the first packet arrived; infinite if there is none."""
    return ledger.cohorts[_index(ledger, row, 0)].first if ledger.counts[row] else np.inf


@inline
def append(ledger: Ledger, row: int, packets: float, first: float, last: float) -> None:
    """Add a cohort of packets that are newer than all others in the row.

    If `packets` is not positive, the cohort is written but not counted. That avoids a branch that the processor would
    often mispredict.
    """
    if ledger.counts[row] == ledger.length and packets > 0:
        _merge(ledger, row)
    count = ledger.counts[row]
    if count < ledger.length:
        ledger.heads[row] *= count > 0  # so a short queue stays in the processor's cache
        cohort = ledger.cohorts[_index(ledger, row, count)]
        cohort.packets, cohort.first, cohort.last = packets, first, last
        ledger.counts[row] = count + (packets > 0)


@inline
def add(ledger: Ledger, row: int, packets: float, first: float, last: float) -> None:
    """Add packets to the row's newest cohort if they are no newer than it, and otherwise as a new cohort."""
    newest = ledger.cohorts[_index(ledger, row, ledger.counts[row] - 1)]
    if ledger.counts[row] and first <= newest.last:
        newest.packets += packets
        newest.first, newest.last = min(newest.first, first), max(newest.last, last)
    else:
        append(ledger, row, packets, first, last)


@outline
def insert(ledger: Ledger, row: int, packets: float, first: float, last: float) -> None:
    """Add packets of any age at their place in the row: to the cohort that spans their time, or else as a new one."""
    if ledger.counts[row] == ledger.length and _place_of(ledger, row, first, last) >= 0:
        _merge(ledger, row)
    place = _place_of(ledger, row, first, last)
    if place < 0 or ledger.counts[row] == ledger.length:
        cohort = ledger.cohorts[_index(ledger, row, ~place if place < 0 else max(place - 1, 0))]
        cohort.packets += packets
        cohort.first, cohort.last = min(cohort.first, first), max(cohort.last, last)
        return
    for later in range(ledger.counts[row], place, -1):
        target, source = ledger.cohorts[_index(ledger, row, later)], ledger.cohorts[_index(ledger, row, later - 1)]
        target.packets, target.first, target.last = source.packets, source.first, source.last
    cohort = ledger.cohorts[_index(ledger, row, place)]
    cohort.packets, cohort.first, cohort.last = packets, first, last
    ledger.counts[row] += 1


@inline
def _place_of(ledger: Ledger, row: int, first: float, last: float) -> int:
    """Return the place for a new cohort from `first` to `last`. If one at place p overlaps it, return ~p instead."""
    low, high = 0, ledger.counts[row]
    while low < high:
        middle = (low + high) >> 1
        cohort = ledger.cohorts[_index(ledger, row, middle)]
        if cohort.last < first:
            low = middle + 1
        elif cohort.first > last:
            high = middle
        else:
            return ~middle
    return low


@inline
def take_oldest(ledger: Ledger, row: int, most: float, rounding: float) -> tuple[float, float, float]:
    """Remove up to `most` packets from the oldest cohort. Return their amount and their first and last slot.

    If no more than `rounding` packets would remain, the whole cohort is removed.
    """
    cohort = ledger.cohorts[_index(ledger, row, 0)]
    if cohort.packets > most + rounding:
        cohort.packets -= most
        return most, cohort.first, cohort.last
    ledger.heads[row] += 1
    ledger.counts[row] -= 1
    return cohort.packets, cohort.first, cohort.last


@outline
def remove_newest(ledger: Ledger, row: int, packets: float) -> None:
    """Remove this many packets from the newest end of the row."""
    while packets > 0 and ledger.counts[row]:
        cohort = ledger.cohorts[_index(ledger, row, ledger.counts[row] - 1)]
        cohort.packets, packets = cohort.packets - packets, packets - cohort.packets
        ledger.counts[row] -= packets >= 0


@outline
def _merge(ledger: Ledger, row: int) -> None:
    """Merge neighbouring cohorts that together span at most `width` slots, which frees about half of the ring."""
    count, kept = ledger.counts[row], 0
    width = 4 * (ledger.cohorts[_index(ledger, row, count - 1)].last - oldest(ledger, row)) / count
    for place in range(1, count):
        target, source = ledger.cohorts[_index(ledger, row, kept)], ledger.cohorts[_index(ledger, row, place)]
        if source.last - target.first <= width:
            target.packets += source.packets
            target.last = max(target.last, source.last)
        else:
            kept += 1
            target = ledger.cohorts[_index(ledger, row, kept)]
            target.packets, target.first, target.last = source.packets, source.first, source.last
    ledger.counts[row] = kept + 1
