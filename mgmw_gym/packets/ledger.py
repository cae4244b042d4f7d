"""When each queue's packets arrived, oldest first, in bounded memory.

A *cohort* is the packets of one queue that arrived in one slot: any real number of them. Each queue has a ring of
cohorts. When that is full, neighbours are merged, and a cohort then spans several slots: at most 4 ÷ the ring's length
of the time that the whole queue spans.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.support.jit import inline, outline

_COHORT = np.dtype((np.record, [("packets", float), ("first", float), ("last", float)]))  # the slots of their arrival


class Ledger(NamedTuple):
    """It has a *row* for each queue of each copy."""

    cohorts: Any  # the rows' rings, end to end
    length: int  # of a ring: a power of two
    heads: NDArray[np.int64]  # (rows,) the place of the oldest cohort
    counts: NDArray[np.int64]  # (rows,)


def new_ledger(rows: int, length: int) -> Ledger:
    return Ledger(np.zeros(rows * length, _COHORT), length, np.zeros(rows, np.int64), np.zeros(rows, np.int64))


@inline
def _at(ledger: Ledger, row: int, place: int) -> np.uint64:
    """Where a row has its cohort in this place, counted from the oldest."""
    return np.uint64(row * ledger.length + ((ledger.heads[row] + place) & (ledger.length - 1)))


@inline
def oldest(ledger: Ledger, row: int) -> float:
    """The slot in which the first packet arrived; infinite if there is none."""
    return ledger.cohorts[_at(ledger, row, 0)].first if ledger.counts[row] else np.inf


@inline
def append(ledger: Ledger, row: int, packets: float, first: float, last: float) -> None:
    """Packets that are newer than all in the row. There may be none: a branch on that would be guessed wrong often."""
    if ledger.counts[row] == ledger.length and packets > 0:
        _merge(ledger, row)
    count = ledger.counts[row]
    if count < ledger.length:
        ledger.heads[row] *= count > 0  # so a short queue stays in the processor's cache
        cohort = ledger.cohorts[_at(ledger, row, count)]
        cohort.packets, cohort.first, cohort.last = packets, first, last
        ledger.counts[row] = count + (packets > 0)


@inline
def add(ledger: Ledger, row: int, packets: float, first: float, last: float) -> None:
    """Packets that may belong to the newest cohort."""
    newest = ledger.cohorts[_at(ledger, row, ledger.counts[row] - 1)]
    if ledger.counts[row] and first <= newest.last:
        newest.packets += packets
        newest.first, newest.last = min(newest.first, first), max(newest.last, last)
    else:
        append(ledger, row, packets, first, last)


@inline
def take_oldest(ledger: Ledger, row: int, most: float, rounding: float) -> tuple[float, float, float]:
    """Up to `most` packets of the first cohort, with their first and last slot. No mere `rounding` of it is left."""
    cohort = ledger.cohorts[_at(ledger, row, 0)]
    if cohort.packets > most + rounding:
        cohort.packets -= most
        return most, cohort.first, cohort.last
    ledger.heads[row] += 1
    ledger.counts[row] -= 1
    return cohort.packets, cohort.first, cohort.last


@outline
def remove_newest(ledger: Ledger, row: int, packets: float) -> None:
    while packets > 0 and ledger.counts[row]:
        cohort = ledger.cohorts[_at(ledger, row, ledger.counts[row] - 1)]
        cohort.packets, packets = cohort.packets - packets, packets - cohort.packets
        ledger.counts[row] -= packets >= 0


@outline
def _merge(ledger: Ledger, row: int) -> None:
    """Any two cohorts in a row then span over `width`, so about half of the ring is free."""
    count, kept = ledger.counts[row], 0
    width = 4 * (ledger.cohorts[_at(ledger, row, count - 1)].last - oldest(ledger, row)) / count
    for place in range(1, count):
        target, source = ledger.cohorts[_at(ledger, row, kept)], ledger.cohorts[_at(ledger, row, place)]
        if source.last - target.first <= width:
            target.packets += source.packets
            target.last = source.last
        else:
            kept += 1
            target = ledger.cohorts[_at(ledger, row, kept)]
            target.packets, target.first, target.last = source.packets, source.first, source.last
    ledger.counts[row] = kept + 1
