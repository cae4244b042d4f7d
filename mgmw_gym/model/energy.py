"""Energy: the power that each edge uses in a slot."""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import method
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model.features import Feature
from mgmw_gym.model.slot import Routing, Slot, State, slot_of
from mgmw_gym.model.tables import Workspace, copy

_offered_queue = method("offered_queue")


def charge_call(routing: Routing, state: State, work: Workspace, energy: Floats, serve: Call, is_stale: bool) -> Call:
    """Return the call `serve`, extended to add each edge's power to a copy's row of `energy`.

    An edge with nothing to send uses none, and one whose sending fails uses it all the same.
    """
    model, row, hops, slot = routing.network.compiled, RowOfCopy(energy), routing.slot_hops, slot_of(state)
    shares_queues = Feature.FREE_ROUTES in routing.features
    if not (shares_queues or (routing.has_separate_queues and is_stale)):
        return model.energy_call(work, work.rates, RowOfCopy(state.edge_queues), row) + serve
    (ready, rates), offered = np.zeros((2, len(work.rates))), np.zeros(len(work.rates), np.uint32)
    call = Call(copy, rates, work.rates) + Call(_find_ready, hops, slot, offered, ready) + serve
    if shares_queues:
        call += Call(_leave_out_taken, slot, offered, ready, np.zeros(state.queues.shape[1]))
    return call + model.energy_call(work, rates, ready, row)


def _find_ready(hops: Any, slot: Slot, offered: Indices, ready: Floats) -> None:
    """Write the queue that each edge chose, and its packets. Under staleness, it may be empty by now."""
    for edge in range(np.uint64(len(ready))):
        offered[edge] = _offered_queue(hops, slot, edge)
        ready[edge] = slot.queues[offered[edge]] * (slot.edge_queues[edge] > 0)


def _leave_out_taken(slot: Slot, offered: Indices, ready: Floats, taken: Floats) -> None:
    """Edges that draw on one queue are served the last first. `taken` is scratch, with a number for each queue."""
    taken[:] = 0
    for edge in range(len(ready) - 1, -1, -1):
        ready[edge] -= taken[offered[edge]]
        taken[offered[edge]] += slot.sent[edge]
