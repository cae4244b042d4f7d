"""Exact max-weight as a dynamic programme that is laid out once and then evaluated for any weights.

The best weight f(S) on a set S of free edges obeys two rules. If S falls into parts with no conflict between them,
f(S) is the sum over the parts. Otherwise, for any edge e in S, either e stays idle or a link that holds it sends:

    f(S) = max( f(S - e),  max over links L in S that hold e of  weight(L) + f(S - edges that L blocks) ).

Branching on edges in the order of a tree decomposition of the conflict graph makes the same sets recur, so that few
exist. Each set becomes a gate of a (max, +) circuit.
"""

import heapq
import math
import time
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym.network.allocations import bits
from mgmw_gym.network.tables import Tables, Workspace, edges_of, links_of, neighbours_of
from mgmw_gym.schedulers.pickers import take
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import outline

MAX_OPTIONS = 3_000_000  # near this size an evaluation takes as long as HiGHS does
_MAX_SET_BITS = 4_000_000_000  # memory for the sets while laying out
_MAX_ORDERING_STEPS = 30_000_000


class Circuit(NamedTuple):
    """A gate's value is the greatest values[first] + values[second] among its options.

    `values` holds the link weights, then a zero, then the gates, each after its inputs.
    """

    option_start: Indices  # (gates + 1,)
    first: Indices  # (options,)
    second: Indices  # (options,)
    roots: Indices  # one gate for each component of the network


@outline
def take_best(circuit: Circuit, values: Floats, tables: Tables, work: Workspace) -> None:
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


def lay_out(tables: Tables, deadline: float = math.inf, max_options: int = MAX_OPTIONS) -> tuple[Circuit, list[int]]:
    """The circuit for the components that are small enough and done in time, and the edges of the others."""
    builder, roots, left = _Builder(tables, deadline), [], []
    for edges in components(tables):
        root = builder.add(edges, max_options)
        if root is None:
            left += edges
        else:
            roots.append(root)
    parts = (builder.option_start, builder.first, builder.second, roots)
    return Circuit(*(np.array(part, np.uint32) for part in parts)), left


def components(tables: Tables) -> list[list[int]]:
    """The groups of edges with no conflict between them."""
    seen: set[int] = set()
    found = []
    for start in range(len(tables.capacities)):
        if start not in seen:
            seen.add(start)
            component = [start]
            for edge in component:
                new = [other for other in neighbours_of(tables, edge) if other not in seen]
                seen.update(new)
                component += new
            found.append(sorted(component))
    return found


class _Builder:
    def __init__(self, tables: Tables, deadline: float) -> None:
        self.tables, self.deadline = tables, deadline
        self.zero = len(tables.link_start) - 1
        self.option_start, self.first, self.second = array("I", [0]), array("I"), array("I")

    def add(self, edges: Sequence[int], max_options: int) -> int | None:
        """Add the gates of one component and return its root, or add nothing if it would be too large."""
        if len(edges) ** 2 > _MAX_SET_BITS or (tree := _elimination_tree(self.tables, edges, self.deadline)) is None:
            return None
        order, subtrees = tree
        choices = _choices(self.tables, order)
        gates, options = len(self.option_start), len(self.first)
        everything = (1 << len(order)) - 1
        places, pending = {0: self.zero}, [everything]
        while pending:
            is_large = len(self.first) - options > max_options or len(places) * len(order) > _MAX_SET_BITS
            if is_large or time.monotonic() > self.deadline:
                del self.option_start[gates:], self.first[options:], self.second[options:]
                return None
            free = pending[-1]
            if free in places:
                pending.pop()
                continue
            top = free.bit_length() - 1
            part = free & subtrees[top]
            if part != free:
                links, rests = [], [part, free ^ part]
            else:
                usable = [(link, free & spared) for link, own, spared in choices[top] if own & free == own]
                links, rests = [link for link, _ in usable], [rest for _, rest in usable]
            if missing := [rest for rest in rests if rest not in places]:
                pending += missing
                continue
            inputs = [places[rest] for rest in rests]
            self.first.extend(links or inputs[:1])
            self.second.extend(inputs if links else inputs[1:])
            places[free] = self.zero + len(self.option_start)
            self.option_start.append(len(self.first))
        return places[everything]


def _choices(tables: Tables, order: Sequence[int]) -> list[list[tuple[int, int, int]]]:
    """For each edge: (link, its edges, the edges it spares) for idling, then for each link that it is the last of."""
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


def _elimination_tree(tables: Tables, edges: Sequence[int], deadline: float) -> tuple[list[int], list[int]] | None:
    """Edges in a least-fill elimination order, and each one's subtree as a mask over that order. None if too dense."""
    local = {edge: index for index, edge in enumerate(edges)}
    adjacent = [sum(1 << local[other] for other in neighbours_of(tables, edge)) for edge in edges]
    steps = 0

    def score(vertex: int) -> tuple[int, int]:
        nonlocal steps
        near = adjacent[vertex]
        steps += near.bit_count() * (1 + len(edges) // 2048)
        return sum((near & ~adjacent[other]).bit_count() - 1 for other in bits(near)), vertex

    scores = {}
    for vertex in range(len(edges)):
        scores[vertex] = score(vertex)
        if steps > _MAX_ORDERING_STEPS or time.monotonic() > deadline:
            return None
    heap = sorted(scores.values())
    places: dict[int, int] = {}
    while heap:
        entry = heapq.heappop(heap)
        fill, vertex = entry
        if vertex in places or scores[vertex] != entry:
            continue
        places[vertex] = len(places)
        bag = adjacent[vertex]
        for other in bits(bag):
            adjacent[other] = (adjacent[other] | bag) & ~(1 << other | 1 << vertex)
        for other in bits(bag):
            if fill or scores[other][0]:  # else its neighbours formed a clique, and still do
                scores[other] = score(other)
                heapq.heappush(heap, scores[other])
            if steps > _MAX_ORDERING_STEPS or time.monotonic() > deadline:
                return None
    subtrees = [1 << place for place in range(len(edges))]
    for vertex, place in places.items():
        if adjacent[vertex]:
            subtrees[min(places[other] for other in bits(adjacent[vertex]))] |= subtrees[place]
    return [edges[vertex] for vertex in places], subtrees
