"""Two lower bounds on MGMW's efficiency ratio: `drift_bound`, and 1 ÷ `interference_degree` for a network of any size.

The first comes from the drift of the greatest link weight, and is a corrected form of Theorem 1. It allows for three
things that the paper's proof does not:

- After the tied links, MGMW may take any link of the network, even one that blocks an edge of the subset.
- Service to an edge whose queue is empty does not reduce any weight.
- The traffic may need multiuser links that have edges both inside and outside the subset.

For the second, let K be the interference degree. Each link of a max-weight allocation is either taken by MGMW or
blocked by a link that is at least as heavy, and each such link blocks at most K of them. So MGMW's weight is at least
1/K of the greatest weight. Then the sum of the squared queues drifts downwards for all traffic inside Λ/K, which makes
MGMW stable there.
"""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.model.conflicts.allocations import bits
from mgmw_gym.model.tables import Tables, blocked_edges, edges_of, links_of, neighbours_of
from mgmw_gym.theory.pooling.candidates import Candidate, blocks, link_vectors
from mgmw_gym.theory.pooling.dense_lp import LEAST_IMPROVEMENT, Solver
from mgmw_gym.theory.pooling.factors import CandidateGroup
from mgmw_gym.theory.pooling.lp import DualCache, Subnetwork

_SHARE_TOLERANCE = 1e-6  # a sum of rate / capacity this close to 1 counts as 1
_LEAST_MARGIN = 1e-12  # queues must be above 0, and other links lighter than the tied ones, by more than this


class DriftBound(NamedTuple):
    """The drift bound, and MGMW's service in the case that attains it."""

    bound: float
    service: Floats  # (edges,) the mean rates of MGMW's worst mix of picks in that case; all 0 if the bound is 1


def drift_bound(tables: Tables, groups: Iterable[CandidateGroup], solver: Solver, deadline: float) -> DriftBound | None:
    """Return the least value over all candidate subsets and all choices of empty queues, or None if time runs out."""
    least = DriftBound(1.0, np.zeros(len(tables.capacities)))
    empty_queues, dual_cache = _EmptyQueues(tables, solver), DualCache(len(tables.link_start) - 1)
    for edges, candidates in groups:
        subnetwork = None
        for candidate in candidates:
            if subnetwork is None:
                subnetwork = Subnetwork(tables, edges, with_outer_links=True)
                # In units that keep the LP well scaled: shares of capacity, and prices at which a link is worth 1.
                shares = subnetwork.allocations / subnetwork.capacities
                norms = (subnetwork.vectors**2).sum(axis=1, keepdims=True)
                prices = subnetwork.vectors * subnetwork.capacities / np.where(norms > 0, norms, 1)
            subset = [subnetwork.place[link] for link in candidate.links]
            picks = subnetwork.possible_picks(subset)
            for empty in empty_queues.of(candidate):
                if time.monotonic() > deadline:
                    return None
                has_queue = np.array([edge not in empty for edge in edges])
                tied = prices[subset] * has_queue
                if dual_cache.proves_at_least(candidate.links, shares @ tied.T, picks, least.bound, vectors=tied):
                    continue
                multipliers, mix = _best_prices(solver, tied, shares, shares[picks])
                dual_cache.add(candidate.links, multipliers)
                # The value is recomputed from the prices, so that it does not depend on the LP solver's accuracy.
                worth = shares @ np.maximum(multipliers @ tied, 0)
                value = float(f"{worth[picks].min() / worth.max():.12g}")
                if value < least.bound - LEAST_IMPROVEMENT:
                    least = DriftBound(value, np.zeros_like(least.service))
                    least.service[edges] = mix @ subnetwork.allocations[picks] * has_queue
    return least


def _best_prices(solver: Solver, tied: Floats, allocations: Floats, picks: Floats) -> tuple[Floats, Floats]:
    """Find the prices that maximise the value of MGMW's worst pick, while no allocation has a value above 1.

    The prices must have the form y @ tied, a combination of the tied links' rows, and must not be negative.

    Returns:
        The multipliers y, which may be negative, and the dual solution, which is a share of time for each pick.
    """
    worths = np.vstack([picks @ tied.T, -allocations @ tied.T, tied.T])
    is_pick = np.arange(len(worths)) < len(picks)
    lower = np.repeat([0.0, -1.0, 0.0], [len(picks), len(allocations), tied.shape[1]])
    # The variables are the positive part of y, its negative part, and the value of the worst pick.
    matrix = np.column_stack([worths, -worths, -1.0 * is_pick])
    solution = solver.minimise(np.append(np.zeros(2 * len(tied)), -1.0), matrix, lower, np.full(len(lower), np.inf))
    assert solution is not None  # prices of 0 are always feasible
    return np.subtract(*solution.x[:-1].reshape(2, -1)), np.maximum(solution.duals[is_pick], 0)


class _EmptyQueues:
    """Finds which edges of a candidate's links can have empty queues while exactly those links are the heaviest."""

    def __init__(self, tables: Tables, solver: Solver) -> None:
        self._tables, self._solver = tables, solver
        block_of = {edge: block[0] for block in blocks(tables, range(len(tables.capacities))) for edge in block}
        self._block = [block_of[edge] for edge in tables.member_edges[tables.link_start[:-1]].tolist()]
        self._known: dict[tuple[int, ...], list[tuple[int, ...]]] = {}

    def of(self, candidate: Candidate) -> Iterator[set[int]]:
        """Yield each set of edges that can be empty together. Blocks are independent, so their answers are cached."""
        parts = [tuple(links) for _, links in itertools.groupby(candidate.links, self._block.__getitem__)]
        for links in parts:
            if links not in self._known:
                self._known[links] = list(self._in_block(links))
        return (set().union(*choice) for choice in itertools.product(*map(self._known.__getitem__, parts)))

    def _in_block(self, links: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Yield the sets of edges that can be empty together, for tied links that all lie in one block."""
        tables = self._tables
        edges = sorted({edge for link in links for edge in edges_of(tables, link)})
        others = sorted({link for edge in edges for link in links_of(tables, edge)} - set(links))
        tied, lighter = (link_vectors(tables, it, edges) / tables.capacities[edges] for it in (links, others))
        # No single edge is heavier than a tied link. So an edge can be empty only if, in every tied link, the values
        # of rate / capacity on the other edges add up to at least 1.
        on_others = tied.sum(axis=1, keepdims=True) - tied
        may_be_empty = np.flatnonzero((on_others > 1 - _SHARE_TOLERANCE).all(axis=0)).tolist()
        for size in range(len(may_be_empty) + 1):
            for empty in itertools.combinations(may_be_empty, size):
                if self._can_tie(np.delete(tied, empty, axis=1), np.delete(lighter, empty, axis=1)):
                    yield tuple(edges[place] for place in empty)

    def _can_tie(self, tied: Floats, lighter: Floats) -> bool:
        """Whether some queues, all above 0, make the tied links weigh 1 and the others less."""
        count = tied.shape[1]
        rows = np.vstack([tied, lighter, -np.eye(count)])
        is_tied = np.arange(len(rows)) < len(tied)
        lower, upper = np.where(is_tied, 1.0, -np.inf), np.append(np.ones(len(rows) - count), np.zeros(count))
        costs, matrix = np.append(np.zeros(count), -1.0), np.column_stack([rows, ~is_tied])
        solution = self._solver.minimise(costs, matrix, lower, upper) if count else None
        return solution is not None and solution.x[-1] > _LEAST_MARGIN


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
    check_features(network, "The interference degree", [Feature.CONFLICTS])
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
