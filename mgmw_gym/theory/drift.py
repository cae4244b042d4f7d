"""A lower bound on MGMW's efficiency ratio, from the drift of the greatest link weight. docs/theory.md has the proof.

It is Theorem 1 with the holes in its proof closed. After the tied links, MGMW may take any link of the network, also
one that blocks an edge of the subset. Service to an edge whose queue is empty counts for nothing. And the traffic may
rely on groups that reach outside the subset.
"""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mgmw_gym.network.tables import Tables, edges_of, links_of
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.candidates import Candidate, blocks, link_vectors
from mgmw_gym.theory.lp import Solver
from mgmw_gym.theory.search import Group
from mgmw_gym.theory.subsets import Certificates, Patch


class Drift(NamedTuple):
    bound: float
    service: Floats  # (edges,) what MGMW may be held to where the bound is least; all 0 if that is 1


def drift_bound(tables: Tables, groups: Iterable[Group], solver: Solver, deadline: float) -> Drift | None:
    """The least value over all candidate subsets, and all choices of their empty queues. None if time runs out."""
    least = Drift(1.0, np.zeros(len(tables.capacities)))
    empties, known = _EmptyQueues(tables, solver), Certificates(len(tables.link_start) - 1)
    for edges, candidates in groups:
        patch = None
        for candidate in candidates:
            if patch is None:
                patch = Patch(tables, edges, surroundings=True)
                # In units that keep the LP well scaled: shares of capacity, and prices at which a link is worth 1.
                shares, norms = patch.allocations / patch.capacities, (patch.vectors**2).sum(axis=1, keepdims=True)
                prices = patch.vectors * patch.capacities / np.where(norms > 0, norms, 1)
            subset = [patch.place[link] for link in candidate.links]
            picks = patch.possible_picks(subset)
            for empty in empties.of(candidate):
                if time.monotonic() > deadline:
                    return None
                is_waiting = np.array([edge not in empty for edge in edges])
                tied = prices[subset] * is_waiting
                if known.reach(candidate.links, shares @ tied.T, picks, least.bound, tied):
                    continue
                multipliers, mix = _best_prices(solver, tied, shares, shares[picks])
                known.add(candidate.links, multipliers)
                worth = shares @ np.maximum(multipliers @ tied, 0)  # the value rests on this, not on the LP's own
                if (value := float(f"{worth[picks].min() / worth.max():.12g}")) < least.bound - 1e-9:
                    least = Drift(value, np.zeros_like(least.service))
                    least.service[edges] = mix @ patch.allocations[picks] * is_waiting
    return least


def _best_prices(solver: Solver, tied: Floats, allocations: Floats, picks: Floats) -> tuple[Floats, Floats]:
    """Maximise the worth of the worst pick, while no allocation is worth over 1, at prices y @ tied ≥ 0.

    Returns y, whose entries may be negative, and the dual: a share of time for each pick.
    """
    worths = np.vstack([picks @ tied.T, -allocations @ tied.T, tied.T])
    is_pick = np.arange(len(worths)) < len(picks)
    lower = np.repeat([0.0, -1.0, 0.0], [len(picks), len(allocations), tied.shape[1]])
    matrix = np.column_stack([worths, -worths, -1.0 * is_pick])
    solution = solver.minimise(np.append(np.zeros(2 * len(tied)), -1.0), matrix, lower, np.full(len(lower), np.inf))
    assert solution is not None  # prices of 0 will do
    return np.subtract(*solution.x[:-1].reshape(2, -1)), np.maximum(solution.duals[is_pick], 0)


class _EmptyQueues:
    """Which edges of a candidate's links can be empty while exactly those links are the heaviest."""

    def __init__(self, tables: Tables, solver: Solver) -> None:
        self._tables, self._solver = tables, solver
        block_of = {edge: block[0] for block in blocks(tables, range(len(tables.capacities))) for edge in block}
        self._block = [block_of[edge] for edge in tables.member_edges[tables.link_start[:-1]].tolist()]
        self._known: dict[tuple[int, ...], list[tuple[int, ...]]] = {}

    def of(self, candidate: Candidate) -> Iterator[set[int]]:
        parts = [tuple(links) for _, links in itertools.groupby(candidate.links, self._block.__getitem__)]
        for links in parts:
            if links not in self._known:
                self._known[links] = list(self._in_block(links))
        return (set().union(*choice) for choice in itertools.product(*map(self._known.__getitem__, parts)))

    def _in_block(self, links: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        tables = self._tables
        edges = sorted({edge for link in links for edge in edges_of(tables, link)})
        others = sorted({link for edge in edges for link in links_of(tables, edge)} - set(links))
        tied, lighter = (link_vectors(tables, it, edges) / tables.capacities[edges] for it in (links, others))
        # No edge alone is heavier than a tied link, so the shares of that link's other edges add up to 1 at least.
        spare = np.flatnonzero((tied.sum(axis=1, keepdims=True) - tied > 1 - 1e-6).all(axis=0)).tolist()
        for size in range(len(spare) + 1):
            for empty in itertools.combinations(spare, size):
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
        return solution is not None and solution.x[-1] > 1e-12
