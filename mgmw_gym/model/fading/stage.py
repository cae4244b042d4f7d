"""The stage that draws each slot's capacities. A *law* is the compiled form of one kind of fading."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline, method
from mgmw_gym._support.compile.random_numbers import peek, reserve
from mgmw_gym.model.conflicts.rates import set_capacities
from mgmw_gym.model.slot import Slot
from mgmw_gym.model.tables import Tables, Workspace, copy

_fade = method("fade")


class ChainLaw(NamedTuple):
    levels: Floats  # (edges, states) capacities
    # (edges, states + 1, states) cumulative transition probabilities; the last row is the initial distribution
    cumulative: Floats

    def fade(self, position: np.uint64, law_state: Floats, capacities: Floats) -> None:
        """Move each edge's chain one step. `law_state` holds each edge's state + 1, or 0 before the first slot."""
        for edge in range(len(capacities)):
            chances, draw, state = self.cumulative[edge, np.int64(law_state[edge]) - 1], peek(position, edge), 0
            for chance in chances:
                state += draw >= chance
            law_state[edge], capacities[edge] = state + 1, self.levels[edge, state]


class RayleighLaw(NamedTuple):
    ratios: Floats  # (edges,) mean signal-to-noise ratios
    bandwidth: float
    block: int

    def fade(self, position: np.uint64, law_state: Floats, capacities: Floats) -> None:
        """Draw new capacities if a block begins. `law_state[0]` holds the slots left in the block."""
        if law_state[0] == 0:
            law_state[0] = self.block
            for edge in range(len(capacities)):
                gain = -math.log(1 - peek(position, edge)) * self.ratios[edge]
                capacities[edge] = self.bandwidth * math.log2(1 + gain)
        law_state[0] -= 1


@inline
def next_gain(gain: float, correlation: float, position: np.uint64, place: int) -> float:
    """Return |ρh + √(1 − ρ²) e|² for |h|² = `gain`, from the draws 2 · place and 2 · place + 1.

    The phase of the complex normal e is uniform, so that of h does not matter.
    """
    old = correlation * correlation * gain
    new = (correlation * correlation - 1) * math.log(1 - peek(position, 2 * place))
    return max(old + new + 2 * math.sqrt(old * new) * _cosine(peek(position, 2 * place + 1)), 0.0)


@inline
def _cosine(turn: float) -> float:
    """cos(π · turn) for a turn in [0, 1], to 9 digits, without the cost of a call to the library."""
    x = math.pi * (0.5 - turn)
    series = 1.0  # that of sin(x) ÷ x, from its last term
    for factor in (1 / 156, 1 / 110, 1 / 72, 1 / 42, 1 / 20, 1 / 6):
        series = 1 - x * x * factor * series
    return x * series


class GaussMarkovLaw(NamedTuple):
    ratios: Floats  # (edges,) mean signal-to-noise ratios
    bandwidth: float
    correlation: float

    def fade(self, position: np.uint64, law_state: Floats, capacities: Floats) -> None:
        """`law_state` holds each edge's gain, or 0 before the first slot."""
        own = np.uint64(peek(position, 0) * 2.0**53) << np.uint64(11)  # a stream that has two draws for each edge
        for edge in range(len(capacities)):
            law_state[edge] = next_gain(law_state[edge], self.correlation * (law_state[edge] > 0), own, edge)
            capacities[edge] = self.bandwidth * math.log2(1 + law_state[edge] * self.ratios[edge])


class TraceLaw(NamedTuple):
    rows: Floats  # (slots, edges) capacities

    def fade(self, position: np.uint64, law_state: Floats, capacities: Floats) -> None:
        """Copy the next recorded row. `law_state[0]` holds its number."""
        copy(capacities, self.rows[np.int64(law_state[0])])
        law_state[0] = (np.int64(law_state[0]) + 1) % len(self.rows)


Law: TypeAlias = ChainLaw | RayleighLaw | GaussMarkovLaw | TraceLaw


class FadingStage(NamedTuple):
    law: Law
    law_state: Floats  # (copies, edges) what the law keeps between slots; 0 at the start
    capacities: Floats  # (copies, edges) in this slot

    def begin(self, slot: Slot) -> None:
        position = reserve(slot.stream, len(slot.edge_queues))
        _fade(self.law, position, self.law_state[slot.copy], self.capacities[slot.copy])

    def tune(self, slot: Slot, tables: Tables, work: Workspace) -> None:
        set_capacities(tables, work, self.capacities[slot.copy])
