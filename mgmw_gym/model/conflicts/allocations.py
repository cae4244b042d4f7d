"""Listing the maximal conflict-free sets of links."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.multiuser import Coding
from mgmw_gym.model.rate_regions import Region
from mgmw_gym.model.tables import Tables, edges_of, neighbours_of

_PIVOT_CANDIDATES = 12  # links that Bron-Kerbosch tries as its pivot at each branching
_CACHED_MASKS = 4096  # links whose conflict masks are kept; each mask has a bit for every link


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, from the lowest."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def maximal_sets(candidates: int, conflicts: Callable[[int], int]) -> Iterator[int]:
    """Each maximal conflict-free subset of `candidates`, once (Bron-Kerbosch with a pivot).

    Sets are bit masks. `conflicts(link)` is the set that `link` rules out, itself included.
    """
    stack = [(0, candidates, 0)]
    while stack:
        chosen, free, excluded = stack.pop()
        if not free | excluded:
            yield chosen
            continue
        # Every maximal set holds the pivot or a link in conflict with it, so only those need a branch. Any pivot is
        # correct; among a few candidates, take the one with the fewest branches.
        pivots = itertools.islice(itertools.chain(bits(excluded), bits(free)), _PIVOT_CANDIDATES)
        for link in bits(min((conflicts(pivot) & free for pivot in pivots), key=int.bit_count)):
            stack.append((chosen | 1 << link, free & ~conflicts(link), excluded & ~conflicts(link)))
            free ^= 1 << link
            excluded |= 1 << link


def conflict_masks(tables: Tables) -> Callable[[int], int]:
    """Return the `conflicts` function for `maximal_sets`. It computes each link's mask when first asked."""

    @functools.cache
    def links_near(edge: int) -> int:
        is_near = np.zeros(len(tables.capacities), bool)
        is_near[[edge, *neighbours_of(tables, edge)]] = True
        packed = np.packbits(_links_with_marked_edge(tables, is_near), bitorder="little")
        return int.from_bytes(packed.tobytes(), "little")

    @functools.lru_cache(maxsize=_CACHED_MASKS)
    def conflicts(link: int) -> int:
        return functools.reduce(operator.or_, map(links_near, edges_of(tables, link)))

    return conflicts


def _links_with_marked_edge(tables: Tables, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.logical_or.reduceat(is_marked[tables.member_edges], tables.link_start[:-1].astype(np.intp))


def list_allocations(tables: Tables, codings: Sequence[Coding], limit: int, points: int) -> Floats | None:
    """Return the allocations, a row each in lexicographic order of their links, or None if over `limit`."""
    if _clique_lower_bound(tables) > limit or _pairs_lower_bound(tables) > limit:
        return None

    @functools.cache
    def rates_of(link: int) -> Floats:
        coding = codings[link]
        return coding.boundary(points) if isinstance(coding, Region) else np.array([coding])

    found, count = [], 0
    for chosen in maximal_sets((1 << len(codings)) - 1, conflict_masks(tables)):
        found.append(tuple(bits(chosen)))
        count += math.prod(len(rates_of(link)) for link in found[-1])
        if max(count, len(found)) > limit:
            return None
    rows, row = np.zeros((count, len(tables.capacities))), 0
    for links in sorted(found):
        edges = [edge for link in links for edge in edges_of(tables, link)]
        for choice in itertools.product(*map(rates_of, links)):
            rows[row, edges] = [rate for rates in choice for rate in rates]
            row += 1
    return np.minimum(rows, tables.capacities)


def _clique_lower_bound(tables: Tables) -> int:
    """A lower bound on the number of allocations, from a clique around the edge with the most neighbours.

    It counts the links with an edge in that clique. No two of them fit in one allocation.
    """
    degrees = np.diff(tables.neighbour_start).tolist()
    edge = degrees.index(max(degrees))
    is_in, common = np.arange(len(tables.capacities)) == edge, set(neighbours_of(tables, edge))
    while common:
        edge = max(common, key=degrees.__getitem__)
        is_in[edge] = True
        common.intersection_update(neighbours_of(tables, edge))
    return int(_links_with_marked_edge(tables, is_in).sum())


def _pairs_lower_bound(tables: Tables) -> int:
    """A lower bound on the number of allocations: k conflicting pairs that are far enough apart give 2^k."""
    near: set[int] = set()
    pairs = 0
    for edge in range(len(tables.capacities)):
        free = [] if edge in near else [other for other in neighbours_of(tables, edge) if other not in near]
        if free:
            near.update(neighbours_of(tables, edge), neighbours_of(tables, free[0]))
            pairs += 1
    return 2**pairs
