"""Finding the mixture of columns whose entries have the greatest sum of logarithms.

The columns are never listed. As in `column_generation`, a pricing function returns the most valuable one for given
prices. At the mixture x the prices are 1 ÷ x, and x is the best one exactly when no column is then worth more than the
number of entries.

A *Frank-Wolfe step* moves x a little towards the most valuable column. Such steps alone converge slowly. So where the
problem is small enough, they only supply columns, and Newton's method finds the best mixture of those.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.column_generation import Pricing, initial_columns
from mgmw_gym.theory.least_squares import MOST_ENTRIES, closest_mixture

_TOLERANCE = 1e-12  # a column must be worth more than the mixture by this share to count as better
_ENTRIES_PER_STEP = 4  # between two Newton steps, there is one Frank-Wolfe step for each this many entries
_LARGEST_STEP = 0.02  # of those Frank-Wolfe steps
_MOST_HALVINGS = 40  # of a Newton step that does not improve the mixture


class Mixture(NamedTuple):
    """A mixture of columns."""

    shares: Floats  # (columns,) they add up to 1
    columns: Floats  # (columns, entries)

    @property
    def point(self) -> Floats:
        return self.shares @ self.columns


def maximise_log_sum(best_column: Pricing, scale: Floats, most_calls: int) -> Mixture:
    """Return the best mixture, or the best that was found within the limit on calls.

    Args:
        best_column: The pricing function. For each entry, some column must be above 0.
        scale: The typical size of each entry.
        most_calls: About how often the pricing function may be called.
    """
    columns = np.array(list(initial_columns(scale, scale, lambda prices: best_column(prices)[0])))
    mixture, size = Mixture(np.full(len(columns), 1 / len(columns)), columns), len(scale)
    if size > MOST_ENTRIES:
        return _by_frank_wolfe(best_column, mixture, most_calls)
    steps = 1 + size // _ENTRIES_PER_STEP
    for _ in range(1 + most_calls // steps):
        point = mixture.point
        column, _ = best_column(1 / point)
        if (gain := float(np.mean(column / point)) - 1) <= _TOLERANCE:
            break
        new, step = [column], min(_LARGEST_STEP, gain / 4)
        while len(new) < steps:
            point = point + step * (new[-1] - point)
            new.append(best_column(1 / point)[0])
        mixture = _newton_step(Mixture(np.append(mixture.shares, np.zeros(steps)), np.vstack([mixture.columns, new])))
    return mixture


def _by_frank_wolfe(best_column: Pricing, first: Mixture, steps: int) -> Mixture:
    """Return the mixture after this many Frank-Wolfe steps. They shrink slowly, so that the first columns fade out."""
    point, columns, delay = first.point, list(first.columns), 3 * len(first.columns)
    shares = np.append(first.shares, np.zeros(steps))
    for step in 3 / (delay + 1 + np.arange(steps)):
        columns.append(best_column(1 / point)[0])
        point, shares = point + step * (columns[-1] - point), shares * (1 - step)
        shares[len(columns) - 1] = step
    return Mixture(shares, np.array(columns))


def _newton_step(mixture: Mixture) -> Mixture:
    """Return a better mixture of the same columns, without those whose share becomes 0."""
    point = mixture.point
    target = closest_mixture(mixture.columns / point - 2)  # to second order, log y is a constant less (y − 2)² ÷ 2
    for halvings in itertools.count():
        shares = mixture.shares + (target - mixture.shares) / 2**halvings
        ratios = shares @ mixture.columns / point
        if halvings == _MOST_HALVINGS or (ratios.min() > 0 and np.log(ratios).mean() > -_TOLERANCE / 100):
            break
    return Mixture(shares[shares > 0], mixture.columns[shares > 0])
