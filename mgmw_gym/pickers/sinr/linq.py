"""The plans of FPLinQ, FlashLinQ, ITLinQ and ITLinQ+. An edge's weight w is its queue × its delivery.

Throughout, a[i, j] is the power that i's receiver hears from j's sender, ÷ the noise. The rules know nothing of nodes,
so each also skips an edge that shares a node with one that it has taken.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, method, signed
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.rates import can_join, copies_of, have_common_node, join, silence
from mgmw_gym.model.tables import Tables, Workspace, copy, expected
from mgmw_gym.pickers.sinr import end_pick, sort_by_weight

_LEAST_POWER = 1e-100  # FPLinQ's powers stay above this, because arithmetic on denormal numbers is slow
_SENDS_ABOVE = 0.25  # the share of its full power above which an edge sends, which is half of the amplitude

_SIGNALS, _WEIGHTS, _POWERS, _NUMERATORS, _SQUARES, _SUMS = range(6)  # a[i, i], w, x, w (1 + z) a[i, i], y², scratch

_admits = method("admits")


@inline
def _begin(radio: Radio, work: Workspace, air: RadioWork, queues: Floats) -> int:
    """Write the weights to `air.values`, empty the set, and sort into `work.order` as `sort_by_weight` does."""
    for edge in range(len(queues)):
        air.values[edge] = expected(work.edge_info, edge, queues[edge])
    silence(radio, air)
    return sort_by_weight(air.values, work.order)


@inline
def take_all(radio: Radio, work: Workspace, air: RadioWork, queues: Floats) -> None:
    """Make the set all edges with packets, by falling weight × capacity, apart from those that share a node with one.

    With bands, each gets the one in which it suffers and causes least interference.
    """
    for edge in range(len(queues)):
        air.values[edge] = expected(work.edge_info, edge, queues[edge])
        work.weights[edge] = air.values[edge] * work.capacities[edge]
    silence(radio, air)
    for edge in work.order[: sort_by_weight(work.weights, work.order)]:
        if not can_join(radio, air, edge, False):
            continue
        best, greatest = signed(edge), 0.0
        for twin in copies_of(radio, edge):
            noise = 1.0
            for other in air.sending[: air.size[0] * (radio.width < len(queues))]:
                noise += air.cross[other, twin] + air.cross[twin, other]
            if work.weights[twin] > 0 and air.signals[twin] / noise > greatest:
                best, greatest = twin, air.signals[twin] / noise
        join(radio, air, best)


class FractionalProgramming(NamedTuple):
    """FPLinQ. Its arrays go by the places of the `candidates`."""

    iterations: int
    candidates: Indices  # all edges; with bands, those that `take_all` chose in this slot
    by_sender: Floats  # (places, places) a, transposed
    by_receiver: Floats  # (places, places) a
    vectors: Floats  # (6, places) the rows that are named above

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        candidates, powers = self.candidates, self.vectors[_POWERS]
        if radio.width < len(queues):
            take_all(radio, work, air, queues)
            candidates = candidates[: air.size[0]]
            copy(candidates, air.sending[: air.size[0]])
        edges = work.order[: _begin(radio, work, air, queues)]
        _fill(self, radio, air, candidates, 1 / air.values[work.order[0]])
        for _ in range(self.iterations if len(edges) else 0):
            _iterate(self, len(candidates))
        work.edge_values[:] = 0
        for place, edge in enumerate(candidates):
            work.edge_values[edge] = powers[place]
        for edge in edges:
            if work.edge_values[edge] > _SENDS_ABOVE and can_join(radio, air, edge, False):
                join(radio, air, edge)
        end_pick(radio, work, air)


@inline
def _fill(plan: FractionalProgramming, radio: Radio, air: RadioWork, edges: Indices, scale: float) -> None:
    """Write a without its diagonal. Two edges that share a node hear each other as loudly as the louder signal.

    The weights are multiplied by `scale`, which changes nothing but their range.
    """
    for place in range(np.uint64(len(edges))):
        edge, rows = edges[place], plan.vectors
        rows[_SIGNALS, place], rows[_WEIGHTS, place], rows[_POWERS, place] = (
            air.signals[edge],
            scale * air.values[edge],
            1,
        )
        for column in range(np.uint64(len(edges))):
            other = edges[column]
            is_blocked = have_common_node(radio, edge, other) and edge != other
            power = max(air.signals[edge], air.signals[other]) if is_blocked else air.cross[edge, other]
            plan.by_sender[place, column] = plan.by_receiver[column, place] = power


@inline
def _iterate(plan: FractionalProgramming, count: int) -> None:
    """Update z, y and then x."""
    rows = plan.vectors
    signals, weights, powers = rows[_SIGNALS], rows[_WEIGHTS], rows[_POWERS]
    numerators, squares, sums = rows[_NUMERATORS], rows[_SQUARES], rows[_SUMS][:count]
    sum_rows(plan.by_sender, powers, sums)
    for place in range(np.uint64(count)):
        signal, noise = signals[place] * powers[place], 1 + sums[place]
        numerators[place] = weights[place] * (1 + signal / noise) * signals[place]
        squares[place] = numerators[place] * powers[place] / ((noise + signal) * (noise + signal))
    sum_rows(plan.by_receiver, squares, sums)
    for place in range(np.uint64(count)):
        total = max(sums[place] + signals[place] * squares[place], 1e-150)
        powers[place] = min(max(numerators[place] * squares[place] / (total * total), _LEAST_POWER), 1.0)


@inline
def sum_rows(rows: Floats, factors: Floats, sums: Floats) -> None:
    """Write factors @ rows to `sums`. It adds whole rows, two at a time, which vectorises."""
    count, one = np.uint64(len(sums)), np.uint64(1)
    for column in range(count):
        sums[column] = factors[count - one] * rows[count - one, column] if count & one else 0.0
    for pair in range(count >> one):
        row = pair + pair
        first, second, a, b = rows[row], rows[row + one], factors[row], factors[row + one]
        for column in range(count):
            sums[column] += a * first[column] + b * second[column]


class InTurn(NamedTuple):
    """Goes through the edges by falling weight, and takes each that `test` admits."""

    test: Any

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        for edge in work.order[: _begin(radio, work, air, queues)]:
            if can_join(radio, air, edge, False) and _admits(self.test, air, edge):
                join(radio, air, edge)
        end_pick(radio, work, air)


class Yielding(NamedTuple):
    """FlashLinQ's test: the edge must not drown any edge of the set, nor be drowned by all of them."""

    threshold: float  # θ, linear

    def admits(self, air: RadioWork, edge: Any) -> bool:
        heard, is_harmless = 0.0, True
        for other in air.sending[: air.size[0]]:
            is_harmless &= air.signals[other] > self.threshold * air.cross[edge, other]
            heard += air.cross[other, edge]
        return is_harmless and air.signals[edge] > self.threshold * heard


class WeakInterference(NamedTuple):
    """ITLinQ's test: the interference between the edge and each edge of the set is at most M · a[i, i]^η, both ways."""

    margin: float  # M, linear
    eta: float

    def admits(self, air: RadioWork, edge: Any) -> bool:
        loudest = 0.0
        for other in air.sending[: air.size[0]]:
            loudest = max(loudest, air.cross[edge, other], air.cross[other, edge])
        return loudest <= self.margin * air.signals[edge] ** self.eta


class RelativeInterference(NamedTuple):
    """ITLinQ+'s test, which measures each interference against the weakest that the other edge already has."""

    eta: float
    gamma: float
    weakest: Floats  # (2, edges) for each edge of the set: the least that it hears from another, and that another hears

    def admits(self, air: RadioWork, edge: Any) -> bool:
        most, sending = air.signals[edge] ** self.eta, air.sending[: air.size[0]]
        for other in sending:
            hears, is_heard = (self.weakest[0, other], self.weakest[1, other]) if len(sending) > 1 else (1.0, 1.0)
            caused, suffered = air.cross[edge, other], air.cross[other, edge]
            if caused > most * hears**self.gamma or suffered > most * is_heard**self.gamma:
                return False
        self.weakest[0, edge] = self.weakest[1, edge] = math.inf
        for other in sending:
            for receiver, sender in ((other, edge), (edge, other)):
                self.weakest[0, receiver] = min(self.weakest[0, receiver], air.cross[sender, receiver])
                self.weakest[1, sender] = min(self.weakest[1, sender], air.cross[sender, receiver])
        return True
