"""The parts of the slot in which transmissions fail at random, and packets do not fit a finite buffer."""

from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import method
from mgmw_gym._support.compile.random_numbers import Stream, peek, reserve
from mgmw_gym.model.slot import Drops, Part, Routing, Slot, State, new_drops

# XORed with a copy's random stream to start a separate one, so that losses change neither arrivals nor fading
_STREAM_SALT = np.uint64(0xA0761D6478BD642F)

_drop = method("drop")


class _Failures(NamedTuple):
    delivery: Floats  # (edges,)
    stream: Stream  # (copies, 1)

    def serve(self, slot: Slot, rates: Floats) -> None:
        """Set the rate of each failed edge to 0. Idle edges draw too, so all schedulers meet the same failures."""
        position = reserve(self.stream[slot.copy], len(rates))
        for edge in range(len(rates)):
            rates[edge] *= peek(position, edge) < self.delivery[edge]


class Losses(Part):
    """Lets each edge's transmission succeed with its probability in `delivery`, shape (edges,)."""

    def __init__(self, delivery: Floats) -> None:
        self.static_inputs = {"delivery": delivery}

    def stage(self, copies: int) -> _Failures:
        return _Failures(self.static_inputs["delivery"], np.zeros((copies, 1), np.uint64))

    def start(self, stage: _Failures, state: State, copy: int) -> None:
        stage.stream[copy] = state.stream[copy] ^ _STREAM_SALT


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
