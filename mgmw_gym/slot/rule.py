"""The slot rule, from top to bottom. `simulate` and all the environments run these kernels, so they cannot disagree.

    begin     packets arrive, the channel changes, and the packets join their queues if they fit
    offer     each edge shows the queue that it would serve
    tune      each link gets its rates for this slot
    (decide)  a scheduler or an action sees `edge_queues`, and writes `work.rates`
    serve     some sendings fail, q ← max(q − r, 0), and packets at their deadline are dropped

A scenario is a row of *stages*: named tuples of arrays, each with those of these methods that it needs. At every step,
each stage that has the method runs it, in order. A stage that a scenario lacks is never compiled.
"""

from typing import NamedTuple, TypeAlias

from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import each, inline
from mgmw_gym.support.random import Stream

Stage: TypeAlias = tuple[object, ...]
Stages: TypeAlias = tuple[Stage, ...]

_begin, _offer = each("begin"), each("offer")  # (stages, slot)
tune = each("tune")  # (stages, slot, tables, work)
serve = each("serve")  # (stages, slot, rates); it may change the rates


class State(NamedTuple):
    """What all stages share, with a row for each copy of a run. A *source* is a flow, or without flows an edge."""

    stream: Stream
    arrivals: Floats  # (copies, sources) in this slot
    queues: Floats  # (copies, queues)
    edge_queues: Floats  # (copies, edges) what schedulers see as each edge's queue; without flows, `queues` itself
    served: Floats  # (copies, sources) packets delivered in this slot
    sent: Floats  # (copies, queues) packets sent on from each queue in this slot; without flows, `served` itself
    chosen: Indices  # (copies, edges) the queue that each edge would serve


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


@inline
def slot_of(state: State, copy: int) -> Slot:
    stream, arrivals, queues, edge_queues, served, sent, chosen = state
    return Slot(
        copy, stream[copy], arrivals[copy], queues[copy], edge_queues[copy], served[copy], sent[copy], chosen[copy]
    )


@inline
def begin(stages: Stages, slot: Slot) -> None:
    _begin(stages, slot)
    _offer(stages, slot)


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
