"""Solving the load LP by column generation, which never lists all allocations.

The load LP is: minimise Σα subject to Σ α·r ≥ demand, where α ≥ 0 is the share of time for the allocation r. Each
allocation is a *column* of it. The *master problem* is that LP over the columns found so far, and its dual solution
gives each edge a *price*. The *value* of a column is prices · column. *Pricing* looks for the column with the greatest
value, which is a max-weight pick with the prices as queues. A value above 1 means that the column can shorten the
schedule, and it is added to the master problem.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.highs import new_solver, solve
from mgmw_gym.theory.pooling.dense_lp import TOLERANCES

# The duals change erratically between solves, so pricing uses a mix of them and the best prices so far (Wentges, 1997).
_SMOOTHING = 0.7  # the weight of the best prices in that mix
_BATCH = 8  # columns tried between two solves of the master problem
_RELATIVE_NOISE = 0.1  # over a batch, the random increase of the prices grows towards this share
_ABSOLUTE_NOISE = 1e-9  # the greatest random price × scale for an edge whose price is 0
LEAST_GAIN = 1e-10  # a column is added if its value at the duals exceeds 1 by more than this
_PRIMAL_SIMPLEX = 4  # HiGHS's `simplex_strategy`; it continues from the last basis when columns are added

# Takes prices. Returns the most valuable column that it can find, and a value that no column exceeds.
Pricing: TypeAlias = Callable[[Floats], tuple[Floats, float]]


class BoundedSchedule(NamedTuple):
    """A schedule that serves a demand, with bounds on the least time that any schedule needs: the load."""

    lower: float
    upper: float
    shares: Floats  # (allocations,) the time for each; they add up to `upper`
    columns: Floats  # (allocations, edges) such that shares @ columns ≥ demand
    prices: Floats  # (edges,) the proof of `lower`: prices @ demand == lower, and prices @ r ≤ 1 for every allocation r


def new_growing_lp(lower: Floats, upper: Floats) -> Any:
    """Return HiGHS with empty rows that have these bounds, set up for columns that are added between its solves."""
    solver = new_solver(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX, **TOLERANCES)
    none = np.zeros(0, np.int32)
    solver.addRows(len(lower), lower, upper, 0, none, none, none)
    return solver


class MasterProblem:
    """The load LP over the columns found so far. Each solve starts from the solution of the last.

    Each edge's row is divided by its `scale`, usually its capacity, to keep the LP well conditioned. `demand` is None
    for a subclass that adds paths, whose columns make the demand. Every edge then has a row.

    Attributes:
        is_priced: For each edge, whether a price on it can matter.
        solution: HiGHS's record of the last solution.
    """

    def __init__(self, demand: Floats | None, scale: Floats) -> None:
        self.demand, self.scale = 0 * scale if demand is None else demand, scale
        self.rows = np.arange(len(scale)) if demand is None else np.flatnonzero(demand)
        self.is_priced, times = self.demand > 0, (self.demand / scale)[self.rows]
        self.columns: list[tuple[np.ndarray, Floats]] = []  # sparse: the edges that send, and their rates
        self._places: list[int] = []  # of those among the LP's columns
        self._unit = times.max() or 1.0  # of time in the LP
        self.solution: Any = None
        self.solver = new_growing_lp(times / self._unit, np.full(len(times), np.inf))

    def cost(self, prices: Floats) -> float:
        """Return what the demand costs at these prices."""
        return float(prices @ self.demand)

    def add_paths(self, duals: Floats) -> int:
        """Add any paths that improve on the last solution, and return their number. A fixed demand has none."""
        return 0

    def add(self, column: Floats) -> None:
        """Add an allocation, with shape (edges,), as a column."""
        entries = (column / self.scale)[self.rows]
        used = np.flatnonzero(entries)
        self._places.append(self.solver.getNumCol())
        self.solver.addCol(1.0, 0.0, np.inf, len(used), used.astype(np.int32), entries[used])
        self.columns.append((np.flatnonzero(column), column[column > 0]))

    def solve(self, deadline: float, is_first_of_many: bool = False) -> tuple[Floats, Floats] | None:
        """Return the share of time for each column and the price of each edge, or None if the deadline has passed.

        `is_first_of_many` says that there are thousands of columns and no earlier solve. It selects the interior point
        method, which is then much faster.
        """
        self.solver.setOptionValue("solver", "ipm" if is_first_of_many else "choose")
        status, solution = solve(self.solver, deadline), self.solver.getSolution()
        if status == "kTimeLimit":
            return None
        if is_first_of_many and status != "kOptimal":  # it can fail if demands differ by many orders of magnitude
            self.solver.clearSolver()
            return self.solve(deadline)
        if not solution.value_valid or status != "kOptimal":
            raise RuntimeError(f"HiGHS could not solve the load LP: {status}.")
        self.solution, prices = solution, np.zeros(len(self.scale))
        prices[self.rows] = np.maximum(solution.row_dual[: len(self.rows)], 0) / self.scale[self.rows]
        return np.maximum(solution.col_value, 0)[self._places] * self._unit, prices

    def dense(self, chosen: Iterable[int]) -> Floats:
        """Return the columns with these indices, with shape (chosen, edges)."""
        return np.array([np.bincount(*self.columns[index], minlength=len(self.scale)) for index in chosen])


def generate_columns(
    master: MasterProblem,
    first_columns: Iterable[Floats],
    best_column: Pricing,
    is_enough: Callable[[float, float], bool],
    deadline: float,
    known: BoundedSchedule | None = None,
    quick_column: Pricing | None = None,
) -> BoundedSchedule:
    """Solve the load LP, until the bounds are close enough, no column improves the schedule, or the time is up.

    Args:
        master: The LP, without any allocations yet.
        first_columns: Columns that between them serve every edge with demand.
        best_column: The pricing function.
        is_enough: Takes the lower and the upper bound, and says whether to stop.
        deadline: When to stop, on the clock of `time.monotonic`.
        known: An answer to improve on. Without one, the first solve ignores the deadline.
        quick_column: A cheaper pricing function, used in place of `best_column` while it finds useful columns.

    Returns:
        The shortest schedule found, with the best lower bound.
    """
    for column in first_columns:
        master.add(column)
    noise = np.random.default_rng(0)
    lower, best_prices = (known.lower, known.prices) if known else (0.0, np.zeros(len(master.scale)))
    shares = None
    while solved := master.solve(math.inf if shares is None and not known else deadline):
        shares, duals = solved
        added = master.add_paths(duals)
        # The extra, last attempt uses the plain duals. It is made only if the batch added no column.
        for attempt in range(_BATCH + 1):
            if (attempt == _BATCH and added) or is_enough(lower, shares.sum()):
                break
            prices = duals
            if attempt < _BATCH:
                prices = _SMOOTHING * best_prices + (1 - _SMOOTHING) * duals
                # Most prices are 0. A little noise varies which of those edges the columns serve.
                amplitude = prices * _RELATIVE_NOISE * attempt / _BATCH + _ABSOLUTE_NOISE / master.scale
                prices += noise.random(len(prices)) * amplitude * master.is_priced
            pricing = quick_column if quick_column and attempt < _BATCH else best_column
            column, value_bound = pricing(prices)
            # No column's value exceeds this bound, so the prices divided by it are feasible for the dual LP.
            if (bound := (master.cost(prices) / value_bound if value_bound else 0.0)) > lower:
                lower, best_prices = bound, prices / value_bound
            if duals @ column > 1 + LEAST_GAIN:
                master.add(column)
                added += 1
        if not added or is_enough(lower, shares.sum()) or time.monotonic() > deadline:
            break
    if shares is None:
        assert known
        return known
    used, upper = np.flatnonzero(shares), float(shares.sum())
    return BoundedSchedule(min(lower, upper), upper, shares[used], master.dense(used), best_prices)


def initial_columns(demand: Floats, capacities: Floats, best: Callable[[Floats], Floats]) -> Iterator[Floats]:
    """Yield columns until every edge with demand is served by one. `best` returns a good column for given prices."""
    is_unserved = demand > 0
    while is_unserved.any():
        yield (column := best(is_unserved / capacities))
        is_unserved &= column == 0
