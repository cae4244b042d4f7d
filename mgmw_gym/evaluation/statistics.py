"""Confidence intervals for a mean over seeds, and for the ratio of two such means."""

import math
from collections.abc import Sequence

import numpy as np


def interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Compute Student's 95% confidence interval for the mean of independent values.

    Args:
        values: One figure from each run, such as its mean backlog.

    Returns:
        The lower and the upper end, in the unit of the values. None if there are fewer than two values.

    Examples:
        >>> low, high = interval([9.0, 10.0, 11.0])
        >>> round(low, 2), round(high, 2)
        (7.52, 12.48)
    """
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    margin = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values) - margin), float(np.mean(values) + margin)


def interval_of_amounts(values: Sequence[float], at_most: float = math.inf) -> tuple[float, float] | None:
    """Return `interval` clipped to between 0 and `at_most`, for a backlog or a share. None if all values are equal."""
    found = interval(values) if len(set(values)) > 1 else None
    return found and (max(found[0], 0.0), min(found[1], at_most))


def paired_ratio(values: Sequence[float], bases: Sequence[float]) -> tuple[float, tuple[float, float] | None]:
    """Return the mean of `values` ÷ the mean of `bases`, and its 95% interval. The two are paired, seed by seed.

    The interval is Student's for the residuals value − ratio × base (the delta method), so whatever both runs of a pair
    have in common cancels. It is None for a single pair, or if all pairs are the same.
    """
    ratio = float(np.mean(values) / np.mean(bases))
    if len(set(zip(values, bases, strict=True))) < 2:
        return ratio, None
    low, high = interval(((np.array(values) - ratio * np.array(bases)) / np.mean(bases)).tolist()) or (0, 0)
    return ratio, (max(ratio + low, 0.0), ratio + high)
