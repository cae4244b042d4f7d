"""The interference degree K, which gives a lower bound of 1/K on MGMW's efficiency ratio for a network of any size.

K is the greatest number of links that all conflict with one link, but not with each other. Each link of a max-weight
allocation is either taken by MGMW or blocked by a link that is at least as heavy, and each such link blocks at most K
of them. So MGMW's weight is at least 1/K of the greatest weight. Then the sum of the squared queues drifts downwards
for all traffic inside Λ/K, which makes MGMW stable there.
"""

import time
from collections.abc import Sequence

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.allocations import bits
from mgmw_gym.network.network import refuse_sinr
from mgmw_gym.network.tables import blocked_edges, neighbours_of


def interference_degree(network: Network, seconds: float = 10.0) -> int:
    """Compute K, the greatest number of links that all conflict with one link but not with each other.

    MGMW is stable at every load below 1/K.

    Args:
        network: The network.
        seconds: The time limit.

    Returns:
        K, or an upper bound on K if the time runs out.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> interference_degree(load_scenario("hexagon").network)
        2
    """
    refuse_sinr(network, "The interference degree")
    tables, deadline = network.compiled.tables, time.monotonic() + seconds
    # Taking one edge from each of those links gives an independent set among the edges that the one link blocks.
    # Its size is at most the sum of the degrees of that link's edges, so links are tried in falling order of the sum.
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
            neighbours = [sum(bit.get(other, 0) for other in neighbours_of(tables, edge)) for edge in edges]
            found = _independence_number(neighbours, found, deadline)
    return found


def _independence_number(neighbours: Sequence[int], best: int, deadline: float) -> int:
    """Return the size of the largest independent set, or `best` if that is greater, by branch and bound.

    `neighbours` has a bit mask for each vertex. Past the deadline, the result is only an upper bound.
    """
    stack = [(0, (1 << len(neighbours)) - 1)]
    while stack:
        size, free = stack.pop()
        bound = size + _clique_cover_size(neighbours, free)
        if bound <= best:
            continue
        if not free or time.monotonic() > deadline:
            best = bound
            continue
        vertex = min(bits(free), key=lambda vertex: (neighbours[vertex] & free).bit_count())
        for chosen in bits(neighbours[vertex] & free | 1 << vertex):  # a maximal set holds one of these
            stack.append((size + 1, free & ~(neighbours[chosen] | 1 << chosen)))
            free ^= 1 << chosen
    return best


def _clique_cover_size(neighbours: Sequence[int], free: int) -> int:
    """Count the cliques in a greedy cover of the vertices in `free`. An independent set has at most one in each."""
    count = 0
    while free:
        common, count = free, count + 1
        while common:
            vertex = next(bits(common))
            free ^= 1 << vertex
            common &= neighbours[vertex]
    return count
