"""Exact max-weight by integer programming, for components too dense for the circuit."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from mgmw_gym.network.tables import Tables, links_of, neighbours_of, starts
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.highs import new_solver, search


class IntegerProgram:
    """One 0/1 variable per link. Of the links that touch a clique of the conflict graph, at most one is taken."""

    def __init__(self, tables: Tables, edges: Sequence[int]) -> None:
        self.links = np.array(sorted({link for edge in edges for link in links_of(tables, edge)}), np.uint32)
        rows = [
            sorted({link for edge in clique for link in links_of(tables, edge)}) for clique in cliques(tables, edges)
        ]
        self.row_start = starts([len(row) for row in rows])
        self.columns = np.searchsorted(self.links, np.concatenate(rows))

    def best_links(self, weights: Floats, deadline: float = math.inf) -> tuple[Indices, float]:
        """The heaviest links, and 0. Past the deadline: the best found, and the most weight that they may lack."""
        costs = weights[self.links]
        if not costs.any() or time.monotonic() > deadline:
            return self.links[:0], float(costs.sum())
        count, rows = len(costs), len(self.row_start) - 1
        # A new one each time, so that the answer to a tie does not depend on the past
        solver = new_solver(mip_rel_gap=0.0, mip_abs_gap=0.0)
        solver.addVars(count, np.zeros(count), (costs > 0).astype(float))
        # HiGHS's tolerances are absolute, near 1e-6: at this scale they are below 1e-11 of the heaviest link.
        solver.changeColsCost(count, np.arange(count), costs * (-1e6 / costs.max()))
        solver.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        ones = np.ones(len(self.columns))
        solver.addRows(rows, np.zeros(rows), np.ones(rows), len(ones), self.row_start[:-1], self.columns, ones)
        status, solution = search(solver, deadline), solver.getSolution()
        if status == "kOptimal":
            return self.links[np.array(solution.col_value) > 0.5], 0.0
        if status != "kTimeLimit":
            raise RuntimeError(f"HiGHS found no max-weight allocation: {status}.")
        is_taken = np.array(solution.col_value) > 0.5 if solution.value_valid else np.zeros(count, bool)
        most = -solver.getInfo().mip_dual_bound * costs.max() / 1e6 if solution.value_valid else costs.sum()
        return self.links[is_taken], float(min(most, costs.sum()) - costs[is_taken].sum())


def cliques(tables: Tables, edges: Sequence[int]) -> Iterator[list[int]]:
    """Maximal cliques of the conflict graph that between them hold every edge and every conflict."""
    near = {edge: set(neighbours_of(tables, edge)) for edge in edges}
    uncovered = {edge: set(others) for edge, others in near.items()}
    for edge in edges:
        if not near[edge]:
            yield [edge]
        while uncovered[edge]:
            clique, common = [edge], set(near[edge])
            while common:
                clique.append(min(common & uncovered[edge] or common))
                common &= near[clique[-1]]
            for member in clique:
                uncovered[member].difference_update(clique)
            yield clique
