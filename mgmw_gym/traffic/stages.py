"""The traffic's part of the slot: drawing arrivals. Each stage takes one random number a source, used or not."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.slot.parts import Part
from mgmw_gym.slot.rule import Slot, Stage, State
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import kernel
from mgmw_gym.support.random import Stream, peek, reserve

if TYPE_CHECKING:
    from mgmw_gym.traffic.processes import Traffic


class Arrivals(Part):
    def __init__(self, traffic: "Traffic") -> None:
        self._traffic, self.memory, self.least_slots = traffic, traffic.memory, traffic.least_slots
        self.period = traffic.period

    def stage(self, copies: int) -> Stage:
        return self._traffic.stage(copies)

    def start(self, stage: Any, state: State, copy: int) -> None:
        if hasattr(stage, "restart"):
            stage.restart(state.stream[copy], copy)


class BernoulliDraws(NamedTuple):
    batches: Floats
    chances: Floats

    def begin(self, slot: Slot) -> None:
        position = reserve(slot.stream, len(slot.arrivals))
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.batches[source] * (peek(position, source) < self.chances[source])


class PoissonDraws(NamedTuple):
    means: Floats
    masses: Floats  # P(X = mode)
    belows: Floats  # P(X ≤ mode)

    def begin(self, slot: Slot) -> None:
        """Invert the distribution, walking out from its mode."""
        position = reserve(slot.stream, len(slot.arrivals))
        for source in range(len(slot.arrivals)):
            uniform, mean = peek(position, source), self.means[source]
            count, mass, below = np.floor(mean), self.masses[source], self.belows[source]
            while uniform < below - mass and count > 0 and mass > 0:
                below -= mass
                mass *= count / mean
                count -= 1
            while uniform >= below and mass > 1e-300:
                count += 1
                mass *= mean / count
                below += mass
            slot.arrivals[source] = count


class OnOffDraws(NamedTuple):
    batches: Floats
    turn_on: Floats
    stay_on: float
    duties: Floats  # the share of time on
    is_on: NDArray[np.bool_]  # (copies, sources)

    def restart(self, stream: Stream, copy: int) -> None:
        _draw_flags(stream, self.duties, self.is_on[copy])

    def begin(self, slot: Slot) -> None:
        position, is_on = reserve(slot.stream, len(slot.arrivals)), self.is_on[slot.copy]
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.batches[source] * is_on[source]
            is_on[source] = peek(position, source) < (self.stay_on if is_on[source] else self.turn_on[source])


@kernel
def _draw_flags(stream: Stream, chances: Floats, flags: NDArray[np.bool_]) -> None:
    position = reserve(stream, len(flags))
    for source in range(len(flags)):
        flags[source] = peek(position, source) < chances[source]


class RowDraws(NamedTuple):
    rows: Floats
    cumulative: Floats  # (rows,) their chances

    def begin(self, slot: Slot) -> None:
        row = np.searchsorted(self.cumulative, peek(reserve(slot.stream, len(slot.arrivals)), 0), side="right")
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.rows[row, source]


class Replay(NamedTuple):
    rows: Floats
    next_row: NDArray[np.int64]  # (copies,)

    def restart(self, stream: Stream, copy: int) -> None:
        self.next_row[copy] = 0

    def begin(self, slot: Slot) -> None:
        reserve(slot.stream, len(slot.arrivals))
        row = self.next_row[slot.copy]
        self.next_row[slot.copy] = (row + 1) % len(self.rows)
        for source in range(len(slot.arrivals)):
            slot.arrivals[source] = self.rows[row, source]
