"""The local pooling LP of one candidate subset (Lemma 2), and the two sets of allocations that it compares.

R is the set of all allocations on the subset's edges, and μ is a mix of them. R̃ is the part of R that MGMW can pick
when the subset's links are the heaviest, and ν is a mix of those *picks*. The paper does not say exactly what R̃
contains. A lower bound is safe only with a set that may be too large, and an upper bound only with one that may be too
small, so there are two versions: `possible_picks` and `sure_picks`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.conflicts.allocations import bits, maximal_sets
from mgmw_gym.model.tables import Tables, blocked_edges, conflicting_links, edges_of
from mgmw_gym.theory.pooling.candidates import TIE_TOLERANCE, link_vectors, links_on
from mgmw_gym.theory.pooling.dense_lp import Solver

Flags = NDArray[np.bool_]

_AHEAD = 1e-6  # the least lead that breaks a tie despite rounding, relative to the weights that arrivals add
_LEAST_SHARE = 1e-12  # allocations with no more time than this are left out of a mix
_CACHED_DUALS = 96  # the number of dual solutions that a `DualCache` keeps


class Subnetwork:
    """The network restricted to a set of edges. Its links and edges are numbered from 0, in the network's order.

    Args:
        tables: Those of the whole network.
        edges: The positions of the edges in the network.
        with_outer_links: Whether allocations may also use links that are not within the edges. Such a link serves some
            of the edges, or only blocks them.

    Attributes:
        links: Positions in the network: first the links within the edges, and then those that reach outside.
        place: For each of these links, its index in `links`.
        vectors: The rate of each link on each edge, with shape (links, edges).
        conflicts: Which links conflict, with shape (links, links).
        taken: Which links each allocation consists of, with shape (allocations, links).
        allocations: The paper's R, with shape (allocations, edges).
    """

    def __init__(self, tables: Tables, edges: Sequence[int], with_outer_links: bool = False) -> None:
        self.edges = list(edges)
        within, reaching = links_on(tables, edges)
        if with_outer_links:
            reaching = sorted(set().union(*(conflicting_links(tables, edge) for edge in edges)) - set(within))
        self.links = within + reaching
        self.place = {link: index for index, link in enumerate(self.links)}
        self.capacities = tables.capacities[self.edges]
        self.vectors = link_vectors(tables, self.links, edges)
        blocked = [blocked_edges(tables, link) for link in self.links]
        owned = [edges_of(tables, link) for link in self.links]
        self.conflicts = np.array([[not near.isdisjoint(own) for own in owned] for near in blocked])
        masks = [sum(1 << other for other in np.flatnonzero(row).tolist()) for row in self.conflicts]
        sets = list(maximal_sets((1 << len(self.links if with_outer_links else within)) - 1, masks.__getitem__))
        self.taken = np.zeros((len(sets), len(self.links)), bool)
        for row, chosen in zip(self.taken, sets, strict=True):
            row[list(bits(chosen))] = True
        self.allocations = self.taken @ self.vectors

    def possible_picks(self, subset: Sequence[int]) -> Flags:
        """Return R̃ for lower bounds, as a mask over the allocations. It includes all that MGMW might pick.

        These are the allocations that contain a maximal conflict-free set of the subset's links.
        """
        return (self.taken[:, subset] @ self.conflicts[subset][:, subset]).all(axis=1)

    def sure_picks(self, among: Flags, tying: Floats, offset: Floats) -> Flags:
        """Return R̃ for σ^U, as a mask over the allocations. It includes only what MGMW is sure to pick.

        These are the allocations r in `among` that MGMW picks at the queues M·tying + offset + r, for all large M. The
        greedy rule picks r exactly when every link outside r conflicts with a heavier link of r.
        """
        rows = np.flatnonzero(among)
        weights = self.vectors @ tying
        lead = weights[:, None] - weights  # of a link of r (axis 0) over another (axis 1)
        extra = (self.allocations[rows] + offset) @ self.vectors.T
        is_ahead = extra[:, :, None] > extra[:, None, :] + _AHEAD * self.capacities.min() ** 2
        heavier = (lead > TIE_TOLERANCE) | ((lead >= -TIE_TOLERANCE) & is_ahead)
        is_blocked = (self.taken[rows, :, None] & self.conflicts & heavier).any(axis=1)
        # A multiuser link with packets on at most one of its edges is never taken before that edge alone.
        has_queue = (self.allocations[rows] > 0) | (tying > 0) | (offset != 0)
        is_irrelevant = has_queue.astype(int) @ (self.vectors > 0).T <= 1
        is_irrelevant[:, : len(self.edges)] = False
        sure = np.zeros_like(among)
        sure[rows] = (is_blocked | is_irrelevant | self.taken[rows]).all(axis=1)
        return sure


class PoolingSolution(NamedTuple):
    """A solution of the pooling LP: the least σ such that σ·μ covers ν, and the mixes that attain it."""

    value: float
    mu: tuple[Floats, Floats]  # shares of time that add up to 1, and the allocations that get them
    nu: tuple[Floats, Floats]  # the same for MGMW's picks
    prices: Floats  # the dual solution, with one entry for each column of the payoffs


def solve_pooling_lp(solver: Solver, allocations: Floats, picks: Floats, payoffs: Floats) -> PoolingSolution:
    """Solve the dual of Lemma 2's LP: min Σγ subject to γ·allocations·payoffs ≥ β·picks·payoffs, β a distribution.

    `payoffs`, with shape (edges, constraints), says what is compared. For σ^L it has a column for each tied link, with
    that link's rates. For σ^U it is the identity matrix, so that each edge is compared by itself.
    """
    rows = np.vstack([allocations, -picks]) @ payoffs
    scale, is_gamma = rows.max(axis=0), np.arange(len(rows)) < len(allocations)
    lower, upper = np.append(np.zeros(len(scale)), 1.0), np.append(np.full(len(scale), np.inf), 1.0)
    solution = solver.minimise(is_gamma.astype(float), np.vstack([(rows / scale).T, ~is_gamma]), lower, upper)
    assert solution is not None  # the picks are allocations too, so γ = β is feasible
    gamma, beta = solution.x[is_gamma], solution.x[~is_gamma]
    prices = np.maximum(solution.duals[:-1], 0) / scale
    return PoolingSolution(solution.value, mu=_mix(gamma, allocations), nu=_mix(beta, picks), prices=prices)


def _mix(times: Floats, allocations: Floats) -> tuple[Floats, Floats]:
    """Return the times scaled to add up to 1, and their allocations, leaving out those that get no time."""
    is_used = times > _LEAST_SHARE
    return times[is_used] / times[is_used].sum(), allocations[is_used]


class DualCache:
    """The dual solutions (prices) of earlier pooling LPs, kept to avoid solving later ones.

    Any prices give a lower bound on the value of an LP. If that bound is no lower than the least value found so far,
    the LP need not be solved.
    """

    def __init__(self, columns: int) -> None:
        self._prices = np.zeros((columns, _CACHED_DUALS))
        self._prices[:, 0] = 1
        self._last_used = np.zeros(_CACHED_DUALS)  # the value of `_clock` when each entry was last useful
        self._clock = 0

    def proves_at_least(
        self, columns: Sequence[int], rows: Floats, picks: Flags, level: float, vectors: Floats | None = None
    ) -> bool:
        """Whether some cached prices prove that the LP's value is at least `level`.

        Args:
            columns: The link or edge of the network that each column of `rows` stands for.
            rows: The payoffs of each allocation, with shape (allocations, columns).
            picks: Which allocations are MGMW's picks.
            level: The value to prove.
            vectors: If given, with shape (columns, edges), cached prices may be negative, as long as the edge prices
                `prices @ vectors` are not.
        """
        prices = self._prices[list(columns)]
        worth = rows @ prices
        bounds = worth[picks].min(axis=0) / np.maximum(worth.max(axis=0), 1e-300)
        if vectors is not None:  # also reject prices that nearly cancel, as their bound would be rounding error
            bounds = np.where((vectors.T @ prices > -1e-13).all(axis=0) & (worth.max(axis=0) > 1e-3), bounds, 0)
        best = int(bounds.argmax())
        self._clock += 1
        if bounds[best] >= level - 1e-10:
            self._last_used[best] = self._clock
        return bool(bounds[best] >= level - 1e-10)

    def add(self, columns: Sequence[int], prices: Floats) -> None:
        """Store a dual solution in place of the one that has gone unused for longest."""
        stale = int(self._last_used.argmin())
        self._prices[:, stale], self._last_used[stale] = 0, self._clock
        self._prices[list(columns), stale] = prices
