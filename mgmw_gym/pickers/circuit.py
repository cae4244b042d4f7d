"""Exact max-weight as a dynamic programme that is laid out once and then evaluated for any weights.

The best weight f(S) on a set S of free edges obeys two rules. If S falls into parts with no conflict between them,
f(S) is the sum over the parts. Otherwise, for any edge e in S, either e stays idle or a link that holds it sends:

    f(S) = max( f(S - e),  max over links L in S that hold e of  weight(L) + f(S - edges that L blocks) ).

Branching on edges in the order of a tree decomposition of the conflict graph makes the same sets recur, so that few
exist. Each set becomes a gate of a (max, +) circuit.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.pickers import clear, complete, take
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline, outline


class Circuit(NamedTuple):
    """The dynamic programme as a list of gates.

    Each gate has some *options*, which are pairs of indices (first, second) into an array `values`. Its value is the
    greatest values[first] + values[second] among them. `values` holds the link weights, then a zero, then the gates,
    each after its inputs.
    """

    option_start: Indices  # (gates + 1,) where each gate's run of options starts
    first: Indices  # (options,)
    second: Indices  # (options,)
    roots: Indices  # one gate for each component of the network
    links: int

    @property
    def cost(self) -> float:
        """A rough number of nanoseconds that a pick takes: one for each option."""
        return len(self.first)

    def picker(self, budget: object) -> "ByCircuit":
        """Return a picker with arrays of its own. A circuit needs no solver budget, so `budget` is ignored."""
        return ByCircuit(self, np.zeros(self.links + len(self.option_start)))


class ByCircuit(NamedTuple):
    """The exact picker that evaluates a circuit."""

    circuit: Circuit
    values: Floats

    def pick(self, tables: Tables, work: Workspace) -> None:
        pick_by_circuit(self, tables, work)


@inline
def pick_by_circuit(picker: ByCircuit, tables: Tables, work: Workspace) -> None:
    """Write a maximal allocation of the greatest total weight to `work.rates`."""
    clear(work)
    _take_best(picker.circuit, picker.values, tables, work)
    complete(tables, work)


@outline
def _take_best(circuit: Circuit, values: Floats, tables: Tables, work: Workspace) -> None:
    """Take links of the greatest total `work.weights`. Of equally good options, each gate takes its first."""
    zero = len(work.weights)
    for link in range(zero):
        values[link] = work.weights[link]
    gates = values[zero + 1 :]
    for gate in range(len(gates)):
        best = 0.0
        for option in range(circuit.option_start[gate], circuit.option_start[gate + 1]):
            best = max(best, values[circuit.first[option]] + values[circuit.second[option]])
        gates[gate] = best
    # Follow each gate's best option down from the roots, and take the links that are reached.
    for root in circuit.roots:
        work.stack[0], depth = root, 1
        while depth:
            depth -= 1
            place = np.int64(work.stack[depth])
            if values[place] <= 0:
                continue
            if place < zero:
                take(tables, work, int(place))
                continue
            chosen = np.int64(circuit.option_start[place - zero - 1])
            while values[circuit.first[chosen]] + values[circuit.second[chosen]] < values[place]:
                chosen += 1
            work.stack[depth], work.stack[depth + 1] = circuit.second[chosen], circuit.first[chosen]
            depth += 2
