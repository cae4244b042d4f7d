"""A lower bound on MGMW's efficiency ratio that holds at any size.

Let K be the most links, free of conflict among themselves, that are all in conflict with one link. Each link of a
max-weight allocation is taken by MGMW or shut out by a link at least as heavy, and each such link shuts out at most K.
So MGMW's weight is at least 1/K of the greatest, and by the usual quadratic drift it is stable inside Λ/K.
"""

import time
from collections.abc import Sequence

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.allocations import bits
from mgmw_gym.network.tables import blocked_edges, neighbours_of


def interference_degree(network: Network, seconds: float = 10.0) -> int:
    """K. If `seconds` pass first, a number that is no smaller."""
    tables, deadline = network.compiled.tables, time.monotonic() + seconds
    # Those links, one edge of each, are an independent set among the edges that the link blocks.
    degrees = np.diff(tables.neighbour_start).astype(np.int64)
    at_most = np.add.reduceat(degrees[tables.member_edges], tables.link_start[:-1])
    found, seen = 1, set()
    for link in np.argsort(-at_most, kind="stable").tolist():
        if at_most[link] <= found or time.monotonic() > deadline:
            return max(found, int(at_most[link]))
        edges = tuple(sorted(blocked_edges(tables, link)))
        if edges not in seen:
            seen.add(edges)
            bit = {edge: 1 << index for index, edge in enumerate(edges)}
            near = [sum(bit.get(other, 0) for other in neighbours_of(tables, edge)) for edge in edges]
            found = _independence(near, found, deadline)
    return found


def _independence(near: Sequence[int], best: int, deadline: float) -> int:
    """The greater of `best` and the size of the largest independent set; past the deadline, an upper bound on that."""
    stack = [(0, (1 << len(near)) - 1)]
    while stack:
        size, free = stack.pop()
        bound = size + _cliques(near, free)
        if bound <= best:
            continue
        if not free or time.monotonic() > deadline:
            best = bound
            continue
        vertex = min(bits(free), key=lambda vertex: (near[vertex] & free).bit_count())
        for chosen in bits(near[vertex] & free | 1 << vertex):  # a maximal set holds one of these
            stack.append((size + 1, free & ~(near[chosen] | 1 << chosen)))
            free ^= 1 << chosen
    return best


def _cliques(near: Sequence[int], free: int) -> int:
    """How many cliques a greedy cover needs. An independent set has at most one vertex in each."""
    count = 0
    while free:
        common, count = free, count + 1
        while common:
            vertex = next(bits(common))
            free ^= 1 << vertex
            common &= near[vertex]
    return count
