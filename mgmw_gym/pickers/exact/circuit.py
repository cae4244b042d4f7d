"""Exact max-weight as a dynamic programme that is laid out once and then evaluated for any weights.

The best weight f(S) on a set S of free edges obeys two rules. If S falls into parts with no conflict between them,
f(S) is the sum over the parts. Otherwise, for any edge e in S, either e stays idle or a link that holds it sends:

    f(S) = max( f(S - e),  max over links L in S that hold e of  weight(L) + f(S - edges that L blocks) ).

Branching on edges in the order of a tree decomposition of the conflict graph makes the same sets recur, so that few
exist. Each set becomes a gate of a (max, +) circuit.
"""

import functools
import heapq
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import outline
from mgmw_gym.model.conflicts.allocations import bits
from mgmw_gym.model.tables import Tables, Workspace, edges_of, links_of, neighbours_of, starts
from mgmw_gym.pickers.base import clear, complete, take

_MOST_EDGES = 20_000  # in a component; its bit masks take memory in proportion to the square of its size
_EDGES_PER_STEP = 2048  # an operation on a bit mask counts as one more step for each this many edges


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
        clear(work)
        _take_best(self.circuit, self.values, tables, work)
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


class Limits(NamedTuple):
    """How large a circuit may get before `lay_out` gives up."""

    steps: int  # of choosing the order of the edges; each takes under a microsecond
    options: int  # in the whole circuit
    width: int  # options for all the sets of edges that have the same last edge in that order


def lay_out(tables: Tables, limits: Limits) -> Circuit | None:
    """Return the circuit for a network, or None if it would exceed one of the limits."""
    if len(tables.neighbours) > limits.steps:
        return None
    builder, roots = _Builder(tables, limits), []
    parts = components(range(len(tables.capacities)), functools.partial(neighbours_of, tables))
    for edges in sorted(parts, key=len, reverse=True):
        roots.append(builder.new_place())
        if len(edges) > _MOST_EDGES or not (tree := builder.order(edges)) or not builder.add(roots[-1], *tree):
            return None
    return builder.circuit(roots)


def components(edges: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> list[list[int]]:
    """Split these edges into the sets that are connected through `neighbours`. Each is sorted, and so is their list."""
    unseen, found = set(edges), []
    for start in sorted(unseen):
        if start in unseen:
            unseen.remove(start)
            component = [start]
            for edge in component:
                new = unseen.intersection(neighbours(edge))
                unseen -= new
                component += new
            found.append(sorted(component))
    return found


class _Builder:
    """Makes the gates from the roots down.

    The sets of free edges multiply fastest near a root, so a circuit that is too large is noticed early. Each set is a
    bit mask over the ordered edges of its component. A *place* is an index into the circuit's `values`.
    """

    def __init__(self, tables: Tables, limits: Limits) -> None:
        self.tables, self.limits, self.steps = tables, limits, 0
        self.zero = self.last = len(tables.link_start) - 1
        self.gates, self.sizes, self.first, self.second = array("I"), array("I"), array("I"), array("I")

    def new_place(self) -> int:
        self.last += 1
        return self.last

    def add(self, root: int, order: Sequence[int], subtrees: Sequence[int]) -> bool:
        """Write the gates of one component. Returns False if they exceed the limits."""
        levels: list[dict[int, int]] = [{0: self.zero}, *({} for _ in order)]  # the sets' places, by their last edge
        levels[-1][(1 << len(order)) - 1] = root

        def place(free: int) -> int:
            level = levels[free.bit_length()]
            return level.get(free) or level.setdefault(free, self.new_place())

        for choices, subtree in zip(reversed(_choices(self.tables, order)), reversed(subtrees), strict=True):
            most = min(self.limits.options, len(self.first) + self.limits.width)
            for free, gate in list(levels[-1].items()):
                if free & ~subtree:  # split off the edges outside the subtree, which are solved separately
                    self._write(gate, [place(free & subtree)], [place(free & ~subtree)])
            for free, gate in levels[-1].items():
                if not free & ~subtree:  # branch on the last edge
                    usable = [(link, spared) for link, own, spared in choices if own & free == own]
                    self._write(gate, [link for link, _ in usable], [place(free & spared) for _, spared in usable])
                    if len(self.first) > most:
                        return False
            levels.pop()
        return True

    def _write(self, gate: int, first: list[int], second: list[int]) -> None:
        self.gates.append(gate)
        self.sizes.append(len(first))
        self.first.extend(reversed(first))
        self.second.extend(reversed(second))

    def circuit(self, roots: list[int]) -> Circuit:
        """Return the circuit, with the gates in reverse order of writing, so that each follows its inputs."""
        places = np.arange(self.last + 1, dtype=np.uint32)
        places[self.gates[::-1]] = np.arange(self.zero + 1, self.last + 1)
        first, second = places[self.first[::-1]], places[self.second[::-1]]
        return Circuit(starts(self.sizes[::-1]), first, second, places[roots], self.zero)

    def order(self, edges: Sequence[int]) -> tuple[list[int], list[int]] | None:
        """Order the edges for elimination by the minimum fill-in heuristic. Returns None if that takes too many steps.

        Otherwise it returns the edges in that order, and each one's subtree of the elimination tree, as a bit mask.
        """
        local = {edge: index for index, edge in enumerate(edges)}
        adjacent = [sum(1 << local[other] for other in neighbours_of(self.tables, edge)) for edge in edges]
        effort = 1 + len(edges) // _EDGES_PER_STEP

        def score(vertex: int) -> tuple[int, int]:
            bag = adjacent[vertex]
            self.steps += bag.bit_count() * effort
            return sum((bag & ~adjacent[other]).bit_count() - 1 for other in bits(bag)), vertex

        if self.steps + effort * sum(map(int.bit_count, adjacent)) > self.limits.steps:
            return None
        scores = list(map(score, range(len(edges))))
        heap, places = sorted(scores), dict[int, int]()
        while heap:
            fill, vertex = entry = heapq.heappop(heap)
            if vertex in places or scores[vertex] != entry:
                continue
            places[vertex], bag = len(places), adjacent[vertex]
            for other in bits(bag):
                adjacent[other] = (adjacent[other] | bag) & ~(1 << other | 1 << vertex)
            for other in bits(bag):
                if fill or scores[other][0]:  # else its neighbours formed a clique, and still do
                    scores[other] = score(other)
                    heapq.heappush(heap, scores[other])
            if self.steps > self.limits.steps:
                return None
        subtrees = [1 << place for place in range(len(edges))]
        for vertex, place in places.items():
            if adjacent[vertex]:
                subtrees[min(places[other] for other in bits(adjacent[vertex]))] |= subtrees[place]
        return [edges[vertex] for vertex in places], subtrees


def _choices(tables: Tables, order: Sequence[int]) -> list[list[tuple[int, int, int]]]:
    """Return each edge's choices: staying idle, then each link of which it is the last edge in `order`.

    A choice is (link, mask of its edges, mask of the edges that it leaves free). Idling has the place of the zero for
    its link.
    """
    bit = {edge: 1 << place for place, edge in enumerate(order)}
    near = {edge: sum(bit[other] for other in neighbours_of(tables, edge)) | bit[edge] for edge in order}
    choices = []
    for edge in order:
        options = [(len(tables.link_start) - 1, 0, ~bit[edge])]
        for link in links_of(tables, edge):
            own = blocked = 0
            for member in edges_of(tables, link):
                own, blocked = own | bit[member], blocked | near[member]
            if own < 2 * bit[edge]:
                options.append((link, own, ~blocked))
        choices.append(options)
    return choices
