"""Estimates, from calibration runs, of how long a row's runs must be."""

import math
from typing import NamedTuple

import numpy as np

from mgmw_gym.evaluation.comparisons.cases import Case
from mgmw_gym.evaluation.comparisons.measurement import Preview
from mgmw_gym.evaluation.comparisons.warm_up import stretch_in_correlation_times
from mgmw_gym.simulation.run import BLOCKS
from mgmw_gym.support.checks import Floats

WIDTH = 0.06  # the interval of a ratio should be narrower than this share of the ratio
_WIDTH_CONFIDENCE = 0.995  # the width varies by chance, and should be below that with this probability
_AIMED_CORRELATION = 0.2  # safely below the correlation at which runs count as settled
_MOST_CORRELATION = 0.9  # above this, the correlation says little about the length that is needed
_BLIND_LENGTHENING = 10  # the factor by which runs are then lengthened
_STRETCHES_PER_BATCH = 8  # a run that has settled is cut into batches so long that they are nearly independent


class SettlingLength(NamedTuple):
    """The length at which a row's runs should settle."""

    slots: float
    is_known: bool  # if not, `slots` is only the next length to try


def slots_to_settle(case: Case) -> SettlingLength:
    """Estimate the length that a row needs, whose latest calibration runs have not settled."""
    correlation, slots = float(np.mean(case.correlations)), case.calibrated_slots
    if correlation > _MOST_CORRELATION:
        return SettlingLength(_BLIND_LENGTHENING * slots, is_known=False)
    factor = stretch_in_correlation_times(_AIMED_CORRELATION) / stretch_in_correlation_times(correlation)
    # A correlation of 1 means that a warm-up did not end, or that a queue still rose.
    return SettlingLength(max(factor, 2 * (max(case.correlations) == 1)) * slots, is_known=True)


def slots_for_precision(case: Case, baseline: Case) -> float:
    """Estimate the length at which the interval of a row's ratio is narrower than `WIDTH`. Both rows have settled.

    Each row's spread comes from its longest calibration runs, and their correlation from the longest that they share.
    """
    from scipy.special import chdtri, stdtrit

    pair = case, baseline
    if (freedom := case.seeds - 1) == 0 or not all(each.previews[-1][0].calibration.backlogs for each in pair):
        return 0.0
    own, base = (_spread(each.previews[-1]) for each in pair)
    shared = [
        (mine, theirs)
        for mine in case.previews
        for theirs in baseline.previews
        if mine[0].calibration.slots == theirs[0].calibration.slots
    ]
    variance = own**2 + base**2 - 2 * own * base * (_correlation(*shared[-1]) if shared else 0)
    widest = 2 * stdtrit(freedom, 0.975) * math.sqrt(chdtri(freedom, 1 - _WIDTH_CONFIDENCE) / freedom)
    warm_up = max(it.calibration.cut * it.calibration.slots / BLOCKS for each in pair for it in each.previews[-1])
    return float(warm_up + variance / case.seeds * (widest / WIDTH) ** 2)


def _spread(previews: list[Preview]) -> float:
    """Return the standard deviation of a run's mean backlog as a share of that mean, times √slots."""
    means = _batch_means(previews, _longest_cut(previews))
    batch_slots = previews[0].calibration.slots * _STRETCHES_PER_BATCH / BLOCKS
    return float(means.std(ddof=1) / (means.mean() or 1) * math.sqrt(batch_slots))


def _correlation(first: list[Preview], second: list[Preview]) -> float:
    """Return the correlation of two rows' backlogs on the same arrivals."""
    mine, theirs = (_batch_means(each, _longest_cut(first + second)) for each in (first, second))
    is_constant = len(mine) < 2 or not (mine.std() and theirs.std())
    return 0.0 if is_constant else float(np.corrcoef(mine, theirs)[0, 1])


def _longest_cut(previews: list[Preview]) -> int:
    return max(preview.calibration.cut for preview in previews)


def _batch_means(previews: list[Preview], cut: int) -> Floats:
    """Return the mean backlogs in batches of stretches, of all seeds, without the first `cut` stretches of each."""
    backlogs = np.array([preview.calibration.backlogs for preview in previews])
    kept = (backlogs.shape[1] - cut) // _STRETCHES_PER_BATCH * _STRETCHES_PER_BATCH
    return backlogs[:, backlogs.shape[1] - kept :].reshape(-1, _STRETCHES_PER_BATCH).mean(axis=1)
