"""What a candidate subset gives: the allocations on its edges, MGMW's picks among them, and the LP between the two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network.allocations import bits, maximal_sets
from mgmw_gym.network.tables import Tables, blocked_edges, conflicting_links, edges_of
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.candidates import link_vectors, links_on
from mgmw_gym.theory.lp import Solver

Flags = NDArray[np.bool_]

_TIED = 1e-9  # between weights at a tying vector, of which the heaviest is 1
_AHEAD = 1e-6  # a lead that rounding cannot undo, relative to the weights that arrivals add


class Patch:
    """The network on a set of edges. Links and edges are numbered locally, in the network's order.

    Args:
        surroundings: Allocations may also use links outside the edges, which serve some of them or only block them.
    """

    def __init__(self, tables: Tables, edges: Sequence[int], surroundings: bool = False) -> None:
        self.edges = list(edges)
        within, reaching = links_on(tables, edges)
        if surroundings:
            reaching = sorted(set().union(*(conflicting_links(tables, edge) for edge in edges)) - set(within))
        self.links = within + reaching
        self.place = {link: index for index, link in enumerate(self.links)}
        self.capacities = tables.capacities[self.edges]
        self.vectors = link_vectors(tables, self.links, edges)  # (links, edges)
        blocked = [blocked_edges(tables, link) for link in self.links]
        owned = [edges_of(tables, link) for link in self.links]
        self.conflicts = np.array([[not near.isdisjoint(own) for own in owned] for near in blocked])
        masks = [sum(1 << other for other in np.flatnonzero(row).tolist()) for row in self.conflicts]
        sets = list(maximal_sets((1 << len(self.links if surroundings else within)) - 1, masks.__getitem__))
        self.taken = np.zeros((len(sets), len(self.links)), bool)  # the links of each allocation
        for row, chosen in zip(self.taken, sets, strict=True):
            row[list(bits(chosen))] = True
        self.allocations = self.taken @ self.vectors  # R

    def possible_picks(self, subset: Sequence[int]) -> Flags:
        """The wide R̃, for lower bounds: the allocations that hold a maximal conflict-free set of the subset's links."""
        return (self.taken[:, subset] @ self.conflicts[subset][:, subset]).all(axis=1)

    def sure_picks(self, among: Flags, tying: Floats, offset: Floats) -> Flags:
        """The narrow R̃, for σ^U: each r that MGMW picks at queues M·tying + offset + r, for all large M.

        Greedy picks r exactly when every other link has a heavier one of r in its way.
        """
        rows = np.flatnonzero(among)
        weights = self.vectors @ tying
        lead = weights[:, None] - weights  # of a link of r (axis 0) over another (axis 1)
        extra = (self.allocations[rows] + offset) @ self.vectors.T
        is_ahead = extra[:, :, None] > extra[:, None, :] + _AHEAD * self.capacities.min() ** 2
        heavier = (lead > _TIED) | ((lead >= -_TIED) & is_ahead)
        in_the_way = (self.taken[rows, :, None] & self.conflicts & heavier).any(axis=1)
        # A multiuser link with one queue at most never comes before that queue's own edge.
        has_queue = (self.allocations[rows] > 0) | (tying > 0) | (offset != 0)
        is_moot = has_queue.astype(int) @ (self.vectors > 0).T <= 1
        is_moot[:, : len(self.edges)] = False
        sure = np.zeros_like(among)
        sure[rows] = (in_the_way | is_moot | self.taken[rows]).all(axis=1)
        return sure


class Pooling(NamedTuple):
    value: float
    mu: tuple[Floats, Floats]  # shares, and the allocations that have them
    nu: tuple[Floats, Floats]
    prices: Floats  # the dual: one per column of the payoffs


def pool(solver: Solver, allocations: Floats, picks: Floats, payoffs: Floats) -> Pooling:
    """Lemma 2's LP: min Σγ subject to γ·allocations·payoffs ≥ β·picks·payoffs, with β a distribution."""
    rows = np.vstack([allocations, -picks]) @ payoffs
    scale, is_gamma = rows.max(axis=0), np.arange(len(rows)) < len(allocations)
    lower, upper = np.append(np.zeros(len(scale)), 1.0), np.append(np.full(len(scale), np.inf), 1.0)
    solution = solver.minimise(is_gamma.astype(float), np.vstack([(rows / scale).T, ~is_gamma]), lower, upper)
    assert solution is not None  # any β can be covered
    gamma, beta = solution.x[is_gamma], solution.x[~is_gamma]
    mu, nu = ((x[x > 1e-12] / x[x > 1e-12].sum(), it[x > 1e-12]) for x, it in ((gamma, allocations), (beta, picks)))
    return Pooling(solution.value, mu, nu, np.maximum(solution.duals[:-1], 0) / scale)


class Certificates:
    """Dual solutions of past LPs. Any prices give a lower bound on another LP, and these often make it needless."""

    def __init__(self, columns: int, size: int = 96) -> None:
        self._prices = np.zeros((columns, size))
        self._prices[:, 0] = 1
        self._used = np.zeros(size)
        self._clock = 0

    def reach(
        self, columns: Sequence[int], rows: Floats, picks: Flags, level: float, vectors: Floats | None = None
    ) -> bool:
        """Whether some known prices show that the LP's value is at least `level`.

        With `vectors`, one for each column, prices may be negative, as long as they leave no edge's price so.
        """
        prices = self._prices[list(columns)]
        worth = rows @ prices
        bounds = worth[picks].min(axis=0) / np.maximum(worth.max(axis=0), 1e-300)
        if vectors is not None:  # prices that cancel out leave only rounding
            bounds = np.where((vectors.T @ prices > -1e-13).all(axis=0) & (worth.max(axis=0) > 1e-3), bounds, 0)
        best = int(bounds.argmax())
        self._clock += 1
        if bounds[best] >= level - 1e-10:
            self._used[best] = self._clock
        return bool(bounds[best] >= level - 1e-10)

    def add(self, columns: Sequence[int], prices: Floats) -> None:
        stale = int(self._used.argmin())
        self._prices[:, stale], self._used[stale] = 0, self._clock
        self._prices[list(columns), stale] = prices
