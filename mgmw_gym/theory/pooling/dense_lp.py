"""Solving many thousands of small dense linear programs (LPs), by HiGHS itself: SciPy's wrapper adds 2 ms to each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.highs import new_solver, solve

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
LEAST_IMPROVEMENT = 1e-9  # an LP's value replaces the best so far only if it is better by more than this


class Solution(NamedTuple):
    """An optimal solution of an LP."""

    value: float  # of the objective
    x: Floats  # (variables,)
    duals: Floats  # (constraints,)


class Solver:
    """One instance of HiGHS, reused for one LP after another."""

    def __init__(self) -> None:
        self._highs = new_solver(presolve="off", **TOLERANCES)

    def minimise(self, costs: Floats, matrix: Floats, lower: ArrayLike, upper: ArrayLike) -> Solution | None:
        """Minimise costs·x subject to lower ≤ matrix·x ≤ upper and x ≥ 0. Return None if there is no such x."""
        highs, (rows, count) = self._highs, matrix.shape
        highs.clearModel()
        none = np.zeros(0, np.int32)
        highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), 0, none, none, none)
        at_row, at_column = matrix.nonzero()
        starts = np.searchsorted(at_row, np.arange(rows))
        highs.addRows(rows, lower, upper, len(at_row), starts, at_column, matrix[at_row, at_column])
        status = solve(highs)
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):  # none of our programs is unbounded
            return None
        if status != "kOptimal":
            raise RuntimeError(f"HiGHS could not solve a small LP: {status}.")
        solution = highs.getSolution()
        return Solution(highs.getObjectiveValue(), np.maximum(solution.col_value, 0), np.array(solution.row_dual))
