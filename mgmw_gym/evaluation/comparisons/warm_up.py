"""Statistics that say how much of a run to leave out of its mean, and whether the rest is long enough to trust.

They take the mean backlog in each stretch of the calibration run. `calibration_run` says why that run is used.
"""

from collections.abc import Sequence

import numpy as np

from mgmw_gym.support.checks import Floats

_MIN_WARM_UP_GAP = 3.0  # standard errors by which a warm-up must differ from the rest
_MAX_CORRELATION = 0.3  # at this value, a run is about 200 times as long as the backlog's correlation time
_MIN_STRETCHES = 16  # fewer are too few to estimate a correlation


def warm_up(backlogs: Floats, start: float) -> int:
    """Return how many stretches to leave out, at most half, of a run that began with the backlog `start`.

    This is the marginal standard error rule, MSER (White, 1997): cut where the standard error of the rest is least.
    That tends to cut too early, so one more stretch is left out. Nothing is left out unless the first part clearly
    differs from the rest, in the direction of `start`.
    """
    half, rounding = len(backlogs) // 2, 1e-9 * backlogs.max()
    errors = [backlogs[cut:].var() / (len(backlogs) - cut) + cut * rounding**2 for cut in range(half + 1)]
    cut = int(np.argmin(errors))
    rest = backlogs[cut:]
    gaps = np.cumsum(backlogs[:cut] - rest.mean()) / np.sqrt(np.arange(1, cut + 1)) * np.sign(start - rest.mean())
    return min(cut + 1, half) if (gaps > _MIN_WARM_UP_GAP * rest.std()).any() else 0


def correlation(backlogs: Floats, cut: int) -> float:
    """Return the correlation of successive stretches after the first `cut`, from von Neumann's ratio.

    It is 1 if the warm-up never ended, or if too few stretches are left.
    """
    kept = backlogs[cut:]
    if cut >= len(backlogs) // 2 or len(kept) < _MIN_STRETCHES:
        return 1.0
    if kept.std() <= 1e-6 * kept.mean():
        return 0.0
    return float(1 - np.mean(np.diff(kept) ** 2) / (2 * kept.var()))


def stretch_in_correlation_times(correlation: float) -> float:
    """Return how many correlation times long a stretch is, if successive ones have this correlation, from 0 to 1.

    This takes the backlog's own correlation to decay exponentially.
    """
    lengths = np.geomspace(1e-3, 1e3, 400)
    return float(np.interp(-correlation, -(np.expm1(-lengths) ** 2) / (2 * (lengths + np.expm1(-lengths))), lengths))


def has_settled(correlations: Sequence[float]) -> bool:
    """Whether the runs were long enough to trust, given the `correlation` for each seed."""
    return max(correlations) < 1 and float(np.mean(correlations)) <= _MAX_CORRELATION
