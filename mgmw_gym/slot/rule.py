"""The slot rule, from top to bottom. `simulate` and all the environments run these kernels, so they cannot disagree.

    begin     packets arrive, the channel changes, and the packets join their queues if they fit
    offer     each edge shows the queue that it would serve
    tune      under fading, each link gets its rates for this slot
    (decide)  a scheduler or an action sees `edge_queues`, and writes `work.rates`
    serve     some sendings fail, q ← max(q − r, 0), and packets at their deadline are dropped

A scenario is a row of *stages*: named tuples of arrays, each with those of these methods that it needs. At every step,
each stage that has the method runs it, in order. Each method is compiled by itself, when a scenario first needs it, and
`Steps` joins them by calls.
"""

from typing import Any, NamedTuple, TypeAlias

from mgmw_gym.support.calls import Call, in_sequence
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.packed_arguments import COPY, Packed, RowOfCopy
from mgmw_gym.support.random import Stream

Stage: TypeAlias = tuple[object, ...]
Stages: TypeAlias = tuple[Stage, ...]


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
    serve: Call


def steps_of(stages: Stages, state: State, tables: Any, work: Any, offers: bool = True) -> Steps:
    """Join the stages' methods. `tune` writes to the workspace `work`, and `serve` reads its `rates`.

    `offers` is false where the decision itself chooses the queue that each edge serves.
    """
    slot = slot_of(state)

    def each(method: str, *arguments: Any) -> Call:
        return in_sequence(Call(getattr(it, method), slot, *arguments) for it in stages if hasattr(it, method))

    begin = each("begin") + each("offer") if offers else each("begin")
    return Steps(begin, each("tune", tables, work), each("serve", work.rates))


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
