"""Energy: the power that each edge uses in a slot."""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import method
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model.slot import Routing, Slot, State, slot_of
from mgmw_gym.model.tables import Workspace

_ROUNDING = 1e-9  # a queue below this share of its edge's rate is a rounding error, and no packet

_offered_queue = method("offered_queue")


def charge_call(routing: Routing, state: State, work: Workspace, powers: Floats) -> Call:
    """Return the call that writes each edge's power to a copy's row of `powers`. It must run just before the service.

    An edge with nothing to send uses none, and one whose sending will fail uses it all the same.
    """
    row = RowOfCopy(powers)
    call = routing.network.compiled.power_call(work, row) + Call(
        _spare_idle, RowOfCopy(state.edge_queues), work.rates, row
    )
    return call + Call(_spare_emptied, routing.slot_hops, slot_of(state), row) if routing.has_flows else call


def _spare_idle(queues: Floats, rates: Floats, powers: Floats) -> None:
    for edge in range(np.uint64(len(powers))):
        powers[edge] *= queues[edge] > _ROUNDING * rates[edge]


def _spare_emptied(hops: Any, slot: Slot, powers: Floats) -> None:
    """Under staleness, an edge may have been chosen for a queue that is empty by now."""
    for edge in range(len(powers)):
        if powers[edge] and not slot.queues[_offered_queue(hops, slot, edge)] > 0:
            powers[edge] = 0
