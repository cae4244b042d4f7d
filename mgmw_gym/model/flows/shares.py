"""Telling apart the flows that share a destination, and so share their queues.

Each queue has a *row* in `State.shares`, with the packets that each of those flows has there. Whatever leaves the queue
is taken from the flows in proportion. The second half of that array holds the packets that are under way in this slot.

A destination with a single flow needs only one row for all its queues. One with more than `MOST_FLOWS` gets only one
too, so that memory and time stay in proportion to nodes × destinations. Its flows are then not told apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, zero_if_negligible
from mgmw_gym.model.flows.graph import RoutingGraph
from mgmw_gym.model.slot import Drops, Slot

MOST_FLOWS = 256


class FlowShares(NamedTuple):
    """Where each queue's row is."""

    flows: Indices  # sorted by destination
    flow_start: NDArray[np.int64]  # (destinations + 1,) where each destination's run of `flows` starts
    row_start: NDArray[np.int64]  # (destinations + 1,) where each destination's rows start
    row_steps: NDArray[np.int64]  # (destinations,) from one node's row to the next; 0 if all nodes have the same
    entries: Indices  # (flows,) the entry to which each flow's arrivals are added

    def drop(self, slot: Slot, queue: int, packets: float, drops: Drops) -> None:
        """Count packets that are dropped from a queue."""
        remove(self, slot, queue, packets, drops.now[slot.copy], drops.total[slot.copy])


def new_flow_shares(graph: RoutingGraph) -> FlowShares:
    """Lay out the rows for these flows."""
    flows, widths = np.argsort(graph.flow_destinations, kind="stable"), np.bincount(graph.flow_destinations)
    steps = widths * ((widths > 1) & (widths <= MOST_FLOWS))
    flow_start, row_start = (np.append(0, np.cumsum(it)) for it in (widths, widths + steps * (len(graph.nodes) - 1)))
    own = graph.flow_destinations
    entries = row_start[own] + graph.flow_sources * steps[own] + np.argsort(flows) - flow_start[own]
    return FlowShares(flows.astype(np.uint32), flow_start, row_start, steps, entries.astype(np.uint32))


def split_equally(shares: FlowShares, queues: Floats, rows: Floats, held: Floats) -> None:
    """Give the flows equal parts of the queues, which have shape (nodes, destinations). Writes `rows` and `held`."""
    rows[:] = held[:] = 0
    for destination in np.flatnonzero(queues.any(axis=0)):
        flows, column = shares.flows[slice(*shares.flow_start[destination:][:2])], queues[:, destination]
        held[flows] = column.sum() / len(flows)
        parts = np.repeat(column / len(flows), len(flows)) if shares.row_steps[destination] else held[flows]
        rows[slice(*shares.row_start[destination:][:2])] = parts


@inline
def _row(shares: FlowShares, queue: int, is_under_way: bool) -> slice:
    """Return the place in `State.shares` of a queue's row, or of the packets that are under way to it."""
    node, destination = divmod(queue, len(shares.row_steps))
    start = shares.row_start[destination] + node * shares.row_steps[destination] + is_under_way * shares.row_start[-1]
    return slice(start, start + shares.flow_start[destination + 1] - shares.flow_start[destination])


@inline
def _total(row: Floats) -> float:
    total = 0.0
    for entry in range(len(row)):
        total += row[entry]
    return total


@inline
def remove(shares: FlowShares, slot: Slot, queue: int, packets: float, counts: Floats, totals: Floats) -> None:
    """Take packets out of the network, and add each flow's part to `counts`, and to `totals` unless that is empty."""
    row, first = slot.shares[_row(shares, queue, False)], shares.flow_start[queue % len(shares.row_steps)]
    total = _total(row)
    for entry in range(len(row)):
        # Rounding may leave a speck in a queue whose row is empty.
        flow, part = shares.flows[first + entry], packets * (row[entry] / total if total else 1 / len(row))
        row[entry], slot.held[flow] = zero_if_negligible(row[entry] - part), zero_if_negligible(slot.held[flow] - part)
        counts[flow] += part
        if len(totals):
            totals[flow] += part


@inline
def depart(shares: FlowShares, slot: Slot, queue: int, target: int, packets: float) -> None:
    """Take packets from a queue's row. They are under way to the queue `target` until `arrive` is called."""
    if shares.row_steps[queue % len(shares.row_steps)]:
        row, under_way = slot.shares[_row(shares, queue, False)], slot.shares[_row(shares, target, True)]
        fraction = packets / max(_total(row), packets)
        for entry in range(len(row)):
            under_way[entry] += fraction * row[entry]
            row[entry] = zero_if_negligible(row[entry] - fraction * row[entry])


@inline
def arrive(shares: FlowShares, slot: Slot, queue: int) -> None:
    """Add the packets that are under way to a queue to its row."""
    if shares.row_steps[queue % len(shares.row_steps)]:
        row, under_way = slot.shares[_row(shares, queue, False)], slot.shares[_row(shares, queue, True)]
        for entry in range(len(row)):
            row[entry] += under_way[entry]
            under_way[entry] = 0
