"""Energy: the power that each edge uses in a slot."""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import method
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model.slot import Routing, Slot, State, slot_of
from mgmw_gym.model.tables import Workspace

_offered_queue = method("offered_queue")


def charge_call(routing: Routing, state: State, work: Workspace, energy: Floats, is_stale: bool) -> Call:
    """Return the call that adds each edge's power to a copy's row of `energy`. It must run just before the service.

    An edge with nothing to send uses none, and one whose sending will fail uses it all the same.
    """
    model, row = routing.network.compiled, RowOfCopy(energy)
    if not (routing.has_separate_queues and is_stale):
        return model.energy_call(work, RowOfCopy(state.edge_queues), row)
    ready = np.zeros_like(work.rates)
    return Call(_find_ready, routing.slot_hops, slot_of(state), work.rates, ready) + model.energy_call(work, ready, row)


def _find_ready(hops: Any, slot: Slot, rates: Floats, ready: Floats) -> None:
    """Write the packets that each edge can send. Under staleness, the queue that it chose may be empty by now."""
    for edge in range(np.uint64(len(ready))):
        ready[edge] = slot.edge_queues[edge]
        if (rates[edge] > 0) & (ready[edge] > 0):
            ready[edge] = slot.queues[_offered_queue(hops, slot, edge)]
