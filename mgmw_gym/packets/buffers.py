"""The part of the slot that drops packets which do not fit a finite buffer."""

from typing import Any, NamedTuple

from mgmw_gym.slot.parts import Drops, Part, Routing, new_drops
from mgmw_gym.slot.rule import Slot, State
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import method

_drop = method("drop")


class _Overflow(NamedTuple):
    sizes: Floats  # (queues,)
    owners: Any  # as in `Routing`
    drops: Drops

    def begin(self, slot: Slot) -> None:
        self.drops.now[slot.copy] = 0
        for queue in range(len(slot.queues)):
            excess = slot.queues[queue] - self.sizes[queue]
            if excess > 0:
                slot.queues[queue] = self.sizes[queue]
                _drop(self.owners, slot, queue, excess, self.drops)


class Buffers(Part):
    """Cuts each queue down to its buffer after the arrivals. `sizes` is in packets, shape (edges,)."""

    def __init__(self, routing: Routing, sizes: Floats) -> None:
        self._routing, self.static_inputs = routing, {"buffers": sizes}

    def stage(self, copies: int) -> _Overflow:
        routing = self._routing
        return _Overflow(self.static_inputs["buffers"][routing.queue_edges], routing.owners, new_drops(copies, routing))

    def start(self, stage: _Overflow, state: State, copy: int) -> None:
        stage.drops.total[copy] = 0

    def drops(self, stage: _Overflow) -> dict[str, Drops]:
        return {"overflowed": stage.drops}
