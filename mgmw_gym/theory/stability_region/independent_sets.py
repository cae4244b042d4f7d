"""The maximum-weight independent set of a graph with a few hundred vertices, proven by branch and bound.

An independent set has at most one vertex in each clique. Suppose that we give weights to some cliques, such that each
vertex weighs no more than the cliques that contain it do together. These cliques *cover* the vertices, and no
independent set weighs more than the cliques do in total. At each node of the search tree, as many free vertices as
possible are covered without exceeding the weight that is to be beaten. Only the other vertices need a branch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline, kernel, trailing_zeros

Words = NDArray[np.uint64]  # a set of vertices, one bit each

_TOLERANCE = 1e-12  # weights within this share count as equal


class HeaviestSet(NamedTuple):
    most: float  # an upper bound on the weight of every independent set; infinite if the steps ran out
    vertices: NDArray[np.int64]  # the heaviest set found, if it beat the weight that was known; else empty
    steps: int


class _Tree(NamedTuple):
    """The arrays of the search. The first four have an entry for each depth, and the last four are scratch space."""

    covered: Words  # free vertices that need no branch at this depth, but that deeper levels may take
    waiting: Words  # free vertices that still need a branch at this depth
    totals: Floats  # the weight taken so far
    path: NDArray[np.int64]  # the vertex taken
    best: NDArray[np.int64]  # the vertices of the heaviest set so far, followed by -1
    uncovered: Words  # the vertices that `_cover` has yet to handle
    common: Words  # the vertices that may join a clique
    clique: NDArray[np.int64]  # the vertices added to the clique that is being grown
    residues: Floats  # the weight of each vertex that cliques do not cover yet


class IndependentSets:
    """Finds heaviest independent sets in one graph, which is given as a symmetric adjacency matrix of booleans."""

    def __init__(self, adjacent: NDArray[np.bool_]) -> None:
        count, words = len(adjacent), -(-len(adjacent) // 64)
        adjacent = adjacent & ~np.eye(count, dtype=bool)
        self._order = _by_degree(adjacent)
        padded = np.pad(adjacent[np.ix_(self._order, self._order)], ((0, 0), (0, 64 * words - count)))
        self._adjacent = np.packbits(padded, axis=1, bitorder="little").view("<u8").astype(np.uint64)
        self._tree = _Tree(
            covered=np.zeros((count + 1, words), np.uint64),
            waiting=np.zeros((count + 1, words), np.uint64),
            totals=np.zeros(count + 1),
            path=np.zeros(count + 1, np.int64),
            best=np.zeros(count + 1, np.int64),
            uncovered=np.zeros(words, np.uint64),
            common=np.zeros(words, np.uint64),
            clique=np.zeros(count + 1, np.int64),
            residues=np.zeros(count),
        )

    def heaviest(self, weights: Floats, known: float, most_steps: int) -> HeaviestSet:
        """Search for a set that is heavier than `known`, the weight of some independent set.

        `weights` has shape (vertices,). The search gives up after `most_steps` steps, of about 20 nanoseconds each.
        """
        weight, steps = _search(self._adjacent, weights[self._order], self._tree, float(known), int(most_steps))
        path = self._tree.best[: np.argmin(self._tree.best)]
        return HeaviestSet(weight * (1 + 2 * _TOLERANCE) if steps <= most_steps else np.inf, self._order[path], steps)


def _by_degree(adjacent: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Order the vertices so that each has the highest degree in the subgraph of itself and those before it.

    Covering starts with the early vertices, so the search branches on the late ones.
    """
    degrees, order = adjacent.sum(axis=1), np.zeros(len(adjacent), np.int64)
    for place in reversed(range(len(order))):
        order[place] = vertex = degrees.argmax()
        degrees -= adjacent[vertex]
        degrees[vertex] = -1
    return order


@kernel
def _search(adjacent: Words, weights: Floats, tree: _Tree, best: float, most_steps: int) -> tuple[float, int]:
    """Return the greatest weight found, at least `best`, and the steps taken. A heavier set is left in `tree.best`."""
    tree.covered[0], tree.totals[0], tree.best[:] = 0, 0, -1
    for vertex in range(len(weights)):
        if weights[vertex] > 0:
            _flip(tree.covered[0], vertex)
    depth, steps = 0, _cover(adjacent, weights, tree, 0, best * (1 + _TOLERANCE))
    while depth >= 0 and steps <= most_steps:
        vertex = _first(tree.waiting[depth])
        if vertex < 0:
            depth -= 1
            continue
        for word in range(adjacent.shape[1]):
            tree.covered[depth + 1, word] = tree.covered[depth, word] & ~adjacent[vertex, word]
        _flip(tree.waiting[depth], vertex)
        _flip(tree.covered[depth], vertex)  # later branches may take it too
        tree.path[depth], tree.totals[depth + 1] = vertex, tree.totals[depth] + weights[vertex]
        depth += 1
        if tree.totals[depth] > best:
            best, tree.best[:] = tree.totals[depth], -1
            for place in range(depth):
                tree.best[place] = tree.path[place]
        steps += _cover(adjacent, weights, tree, depth, best * (1 + _TOLERANCE) - tree.totals[depth])
    return best, steps


@inline
def _cover(adjacent: Words, weights: Floats, tree: _Tree, depth: int, allowance: float) -> int:
    """Cover this depth's free vertices with cliques that weigh at most `allowance` in total, and return the steps.

    The vertices that cannot be covered are moved from `tree.covered` to `tree.waiting`.
    """
    uncovered, residues, steps = tree.uncovered, tree.residues, 1
    for word in range(len(uncovered)):
        uncovered[word] = bits = tree.covered[depth, word]
        tree.waiting[depth, word] = 0
        while bits:
            place = np.uint64(64 * word) + trailing_zeros(bits)
            residues[place] = weights[place]
            bits &= bits - np.uint64(1)
            steps += 1
    vertex = _first(uncovered)
    while vertex >= 0:
        _flip(uncovered, vertex)
        left = residues[np.uint64(vertex)]
        if left > allowance:
            _flip(tree.covered[depth], vertex)
            _flip(tree.waiting[depth], vertex)
        else:
            allowance -= left
            while left > 0:
                left -= _add_clique(adjacent, tree, vertex, left)
        vertex = _first(uncovered)
    return steps


@inline
def _add_clique(adjacent: Words, tree: _Tree, vertex: int, most: float) -> float:
    """Grow a clique of uncovered vertices from `vertex`, which has the weight `most` left to cover.

    The clique's weight is the least that any of its vertices has left. It is subtracted from the others, and returned.
    """
    common, size = tree.common, 0
    for word in range(len(common)):
        common[word] = tree.uncovered[word] & adjacent[np.uint64(vertex), word]
    for word in range(len(common)):
        while common[word]:
            other = np.uint64(64 * word) + trailing_zeros(common[word])
            tree.clique[np.uint64(size)], size, most = other, size + 1, min(most, tree.residues[other])
            for later in range(word, len(common)):
                common[later] &= adjacent[other, later]
    for member in tree.clique[:size]:
        tree.residues[np.uint64(member)] -= most
        if tree.residues[np.uint64(member)] <= 0:
            _flip(tree.uncovered, member)
    return most


@inline
def _first(vertices: Words) -> int:
    """Return the lowest vertex in the set, or -1 if the set is empty."""
    for word in range(len(vertices)):
        if vertices[word]:
            return int(64 * word + np.int64(trailing_zeros(vertices[word])))
    return -1


@inline
def _flip(vertices: Words, vertex: Any) -> None:
    """Add the vertex to the set if it is absent, and remove it if it is present."""
    vertices[np.uint64(vertex) >> np.uint64(6)] ^= np.uint64(1) << (np.uint64(vertex) & np.uint64(63))
