"""When each queue's packets arrived, oldest first, in bounded memory.

A *cohort* is the packets of one queue that arrived in one slot; their amount is a real number. Each queue keeps its
cohorts in a ring buffer. When the ring is full, neighbouring cohorts are merged, and a cohort then spans several slots:
at most the fraction 4 ÷ (the ring's length) of the time that the whole queue spans.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.support.jit import inline, outline

# "first" and "last" are the earliest and the latest slot in which the cohort's packets arrived.
_COHORT = np.dtype((np.record, [("packets", float), ("first", float), ("last", float)]))


class Ledger(NamedTuple):
    """The ring buffers of cohorts. There is one, called a *row*, for each queue of each copy."""

    cohorts: Any  # the rows' rings, end to end
    length: int  # the cohorts that one ring can hold: a power of two
    heads: NDArray[np.int64]  # (rows,) the place of the oldest cohort
    counts: NDArray[np.int64]  # (rows,) the cohorts in use


def new_ledger(rows: int, length: int) -> Ledger:
    """Allocate `rows` empty rings of `length` cohorts each."""
    return Ledger(np.zeros(rows * length, _COHORT), length, np.zeros(rows, np.int64), np.zeros(rows, np.int64))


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
