"""The load LP, relaxed: each link gets some time, and the links of each clique take turns.

This forgets that all the cliques must follow one timetable, so its answer is never above the load.
"""

from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.channels import Region
from mgmw_gym.network import Network
from mgmw_gym.network.cliques import covering_cliques
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.highs import new_solver, solve
from mgmw_gym.theory.lp import TOLERANCES

# Of the shortest rounds, a timetable fits most easily those that leave each clique some time, and use few pairs.
_SPARE, _LINK_COST = 0.1, 0.05


class Relaxed(NamedTuple):
    length: float  # of the longest round of turns
    times: Floats  # (links,)
    prices: Floats  # (edges,) the duals


class Relaxation:
    """A rate region stands here with one point: its best for equal shares.

    Attributes:
        cliques: Sparse, (cliques, edges).
        holds: Sparse, (links, edges).
        needs: Sparse, (links, cliques): 1 where a link has an edge in a clique.
        member_rates: As in `Tables`.
    """

    def __init__(self, network: Network) -> None:
        from scipy import sparse

        tables, self._capacities = network.compiled.tables, network.capacities
        self.member_rates = tables.member_rates.copy()
        for link, coding in enumerate(network.compiled.codings if network.has_regions else ()):
            if isinstance(coding, Region) and (point := coding.best_rates(1 / coding.capacities)).all():
                self.member_rates[tables.link_start[link] : tables.link_start[link + 1]] = point
        layout = tables.member_edges, tables.link_start
        self.cliques = covering_cliques(network).astype(float)
        self.holds = sparse.csr_array((np.ones(len(layout[0])), *layout))
        self.needs = sparse.csr_array(self.holds @ self.cliques.T).sign()
        self._shares = sparse.csr_array((self.member_rates / self._capacities[layout[0]], *layout))
        # What a unit of a link's time adds to each clique's round, in place of its edges sending alone
        self._changes = sparse.csr_array(self.needs - self._shares @ self.cliques.T)

    def solve(self, demand: Floats, taken: Floats | float = 0.0, length: float = 0.0) -> Relaxed:
        """The shortest rounds, but none shorter than `length`. `taken` is each clique's time that is gone already."""
        from scipy import sparse

        alone = demand / self._capacities
        rounds = self.cliques @ alone + taken
        useful = np.flatnonzero(((self._changes < -1e-12).sum(axis=1) > 0) & (self._shares @ (alone == 0) == 0))
        times, duals = np.zeros(self.needs.shape[0]), np.zeros(len(rounds) + len(alone))
        if useful.size:
            matrix = sparse.hstack([self._changes[useful], self._shares[useful]], format="csr")
            length, times[useful], duals = _shorten(matrix, rounds, alone, length)
        else:
            length, duals[rounds.argmax()] = max(length, rounds.max()), 1
        rest = alone - times @ self._shares
        times[: len(alone)] = np.where(rest > 1e-12 * alone, rest, 0)
        prices = np.maximum(self.cliques.T @ duals[: len(rounds)] - duals[len(rounds) :], 0) / self._capacities
        return Relaxed(length, times, prices * (demand > 0))


def _shorten(matrix: Any, rounds: Floats, alone: Floats, least: float) -> tuple[float, Floats, Floats]:
    """min t ≥ least, subject to times @ matrix ≤ (t - rounds, alone). Returns t, the times and the duals.

    A hub has far more pairs than it can use, so links join the program only as its duals call for them.
    """
    highs, none = new_solver(presolve="off", simplex_strategy=4, **TOLERANCES), np.zeros(0, np.int32)
    limits, cliques = np.concatenate([-rounds, alone]), np.arange(len(rounds))
    highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, 0, none, none, none)
    ones, first = np.ones(len(cliques)), 1 + len(cliques)  # the columns are t, each clique's spare time, and the links
    highs.addCol(1.0, least, np.inf, len(cliques), cliques, -ones)
    highs.addCols(len(cliques), -ones, 0 * ones, 0 * ones, len(cliques), cliques, cliques, ones)
    waiting, joined = np.random.default_rng(0).permutation(matrix.shape[0]), list[int]()

    def minimise(link_cost: float) -> tuple[Floats, Floats]:
        nonlocal waiting
        highs.changeColsCost(len(joined), first + np.arange(len(joined)), np.full(len(joined), link_cost))
        while True:
            solve(highs)
            duals = -np.array(highs.getSolution().row_dual)
            called = np.flatnonzero(link_cost + (matrix @ duals)[waiting] < -1e-10)[: 2 * len(alone)]
            if not called.size:
                return np.array(highs.getSolution().col_value), duals
            new, zeros = matrix[waiting[called]], np.zeros(len(called))
            entries = new.nnz, new.indptr[:-1], new.indices, new.data
            highs.addCols(len(called), zeros + link_cost, zeros, zeros + np.inf, *entries)
            joined.extend(waiting[called].tolist())
            waiting = np.delete(waiting, called)

    values, duals = minimise(0.0)
    highs.changeColBounds(0, values[0], values[0])
    highs.changeColsBounds(len(cliques), cliques + 1, 0 * ones, _SPARE * values[0] * (rounds > values[0] / 2))
    values, _ = minimise(_LINK_COST)
    times = np.zeros(matrix.shape[0])
    times[joined] = np.maximum(values[first:], 0)
    return values[0], times, duals
