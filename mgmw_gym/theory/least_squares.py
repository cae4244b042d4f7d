"""Solving the load LP by least squares, for traffic near the proportionally fair point, where all is at its limit.

There the lower bound is usually the load already, and only a schedule is missing. Column generation takes minutes to
find one, because most of the LP's prices are 0 and say nothing about the edges that are short of service. The shortfall
of the closest schedule is a far better guide. If no schedule is short enough, the shortfall proves a higher bound.
"""

import time
from collections.abc import Callable

import numpy as np

from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.column_generation import BoundedSchedule, Pricing

MOST_ENTRIES = 600  # in a column; the time of a least-squares fit grows with their cube
_ENTRIES_PER_COLUMN = 2  # each round adds a column for each this many edges
_LARGEST_STEP = 0.02  # the share by which the schedule moves towards one such column, while the next is chosen
# All but the first of a round's columns also value the edges that are not short, at this weight ÷ their service.
_FAIRNESS, _LEAST_SERVED = 0.5, 0.1
_MARGIN = 1e-11  # the schedule that is sought is longer than the lower bound by this share, to allow for rounding


def fit_schedule(
    demand: Floats,
    known: BoundedSchedule,
    best_column: Pricing,
    is_enough: Callable[[float, float], bool],
    deadline: float,
) -> BoundedSchedule:
    """Improve on the answer `known`, until `is_enough(lower, upper)`, the `deadline`, or a round that gains nothing."""
    rows, best, prices = np.flatnonzero(demand), known, np.zeros(len(demand))
    columns, length, last_distance = known.columns, known.lower * (1 + _MARGIN), np.inf
    while not is_enough(best.lower, best.upper) and time.monotonic() < deadline:
        shares = closest_mixture(length * columns[:, rows] / demand[rows] - 1, free=-np.eye(len(rows)))
        shares, columns = length * shares[shares > 0], columns[shares > 0]
        served = shares @ columns[:, rows] / demand[rows]
        if length < served.min() * best.upper:
            best = best._replace(upper=length / served.min(), shares=shares / served.min(), columns=columns)
        if not 0 < (distance := float(np.linalg.norm(np.maximum(1 - served, 0)))) < last_distance:
            break
        new, step = list[Floats](), min(_LARGEST_STEP, distance / np.sqrt(len(rows)) / 2)
        for _ in range(1 + len(rows) // _ENTRIES_PER_COLUMN):
            worths = np.maximum(1 - served, 0) + (_FAIRNESS / served.clip(_LEAST_SERVED) if new else 0)
            prices[rows] = worths / demand[rows]
            column, value_bound = best_column(prices)
            if (lower := float(prices @ demand / value_bound)) > best.lower:
                best = best._replace(lower=min(lower, best.upper), prices=prices / value_bound)
            new.append(column)
            served = served + step * (length * column[rows] / demand[rows] - served)
        is_raised = best.lower > length
        length, last_distance = (best.lower * (1 + _MARGIN), np.inf) if is_raised else (length, distance)
        columns = np.vstack([columns, *new])
    return best


def closest_mixture(columns: Floats, free: Floats | None = None) -> Floats:
    """Return the shares, which add up to 1, of the mixture of `columns` that lies closest to the origin.

    Any positive multiples of the rows of `free` may be added to the mixture.
    """
    from scipy.optimize import nnls

    # With a row that asks for a sum of 1, the least-squares solution is a multiple of the answer, whatever its weight.
    rows = columns if free is None else np.vstack([columns, free])
    matrix = np.vstack([rows.T, np.arange(len(rows)) < len(columns)])
    shares = nnls(matrix, np.arange(len(matrix)) == len(matrix) - 1, maxiter=30 * len(rows))[0][: len(columns)]
    return shares / shares.sum()
