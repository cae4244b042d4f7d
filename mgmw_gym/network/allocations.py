"""Listing the maximal conflict-free sets of links."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.channels import Region
from mgmw_gym.network.multiuser import Coding
from mgmw_gym.network.tables import Tables, edges_of, neighbours_of
from mgmw_gym.support.checks import Floats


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
        chosen, free, passed_over = stack.pop()
        if not free | passed_over:
            yield chosen
            continue
        # Whatever the pivot, a maximal set holds a link in conflict with it. A few tries find one with few branches.
        pivots = itertools.islice(itertools.chain(bits(passed_over), bits(free)), 12)
        for link in bits(min((conflicts(pivot) & free for pivot in pivots), key=int.bit_count)):
            stack.append((chosen | 1 << link, free & ~conflicts(link), passed_over & ~conflicts(link)))
            free ^= 1 << link
            passed_over |= 1 << link


def conflict_masks(tables: Tables) -> Callable[[int], int]:
    """The `conflicts` of `maximal_sets`, worked out as they are asked for."""

    @functools.cache
    def around(edge: int) -> int:
        is_near = np.zeros(len(tables.capacities), bool)
        is_near[[edge, *neighbours_of(tables, edge)]] = True
        return int.from_bytes(np.packbits(_touch(tables, is_near), bitorder="little").tobytes(), "little")

    @functools.lru_cache(maxsize=4096)
    def conflicts(link: int) -> int:
        return functools.reduce(operator.or_, map(around, edges_of(tables, link)))

    return conflicts


def _touch(tables: Tables, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each link, whether it has a marked edge."""
    return np.logical_or.reduceat(is_marked[tables.member_edges], tables.link_start[:-1].astype(np.intp))


def list_allocations(tables: Tables, codings: Sequence[Coding], limit: int, points: int) -> Floats | None:
    """A row for each, in lexicographic order of their links; None if there are more than `limit`."""
    if _in_one_clique(tables) > limit or _at_least(tables) > limit:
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


def _in_one_clique(tables: Tables) -> int:
    """How many links meet a clique around the most crowded edge. Each is in an allocation of its own."""
    crowds = np.diff(tables.neighbour_start).tolist()
    edge = crowds.index(max(crowds))
    is_in, common = np.arange(len(tables.capacities)) == edge, set(neighbours_of(tables, edge))
    while common:
        edge = max(common, key=crowds.__getitem__)
        is_in[edge] = True
        common.intersection_update(neighbours_of(tables, edge))
    return int(_touch(tables, is_in).sum())


def _at_least(tables: Tables) -> int:
    """A quick lower bound on the count: k conflicting pairs, far enough apart, are settled in 2^k ways."""
    near: set[int] = set()
    pairs = 0
    for edge in range(len(tables.capacities)):
        free = [] if edge in near else [other for other in neighbours_of(tables, edge) if other not in near]
        if free:
            near.update(neighbours_of(tables, edge), neighbours_of(tables, free[0]))
            pairs += 1
    return 2**pairs
