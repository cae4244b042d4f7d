"""Small dense linear programs, many thousands of times. HiGHS is called directly: SciPy's wrapper costs 2 ms a call."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym.support.checks import Floats
from mgmw_gym.support.highs import new_solver, solve

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Solution(NamedTuple):
    value: float
    x: Floats
    duals: Floats


class Solver:
    def __init__(self) -> None:
        self._highs = new_solver(presolve="off", **TOLERANCES)

    def minimise(self, costs: Floats, matrix: Floats, lower: ArrayLike, upper: ArrayLike) -> Solution | None:
        """min costs·x subject to lower ≤ matrix·x ≤ upper and x ≥ 0; None if there is no such x."""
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
