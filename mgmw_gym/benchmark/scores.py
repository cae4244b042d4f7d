"""Scores and their intervals, by the stratified bootstrap of rliable (Agarwal and others, 2021).

Each task's runs are drawn again, together with the tuned rule's runs on the same arrivals. Training seeds are drawn
again for all tasks at once, since one trained agent may serve them all. With so few runs or seeds a bootstrap's
percentiles lie too close together, so they are moved apart by the factor by which Student's interval is wider.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym.benchmark.results import Interval, Score, TaskResult

_DRAWS = 4_000

TunedCosts = Mapping[str, Sequence[float]]  # by task: the tuned rule's cost in each run


def scored(result: TaskResult, tuned: TunedCosts) -> TaskResult:
    """Return the result with its score and its interval."""
    score = mean_score("", [result], tuned)
    return dataclasses.replace(result, score=score.score, interval=score.interval)


def mean_score(track: str, results: Sequence[TaskResult], tuned: TunedCosts) -> Score:
    """Return the mean score of one scheduler's results."""
    from scipy.special import ndtri, stdtrit

    label, settled = results[0].scheduler, all(it.settled for it in results)
    if missing := tuple(it.task for it in results if not it.costs):
        return Score(label, track, None, None, settled, missing)
    score, *draws = np.mean([_draws(it, np.array(tuned[it.task])) for it in results], axis=0).tolist()
    count = min(len(it.costs) if len(it.costs) > 1 else len(tuned[it.task]) for it in results)
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975)
    low, high = score + widening * (np.percentile(draws, [2.5, 97.5]) - score)
    interval: Interval = (max(float(low), 0.0), float(high))
    return Score(label, track, score, interval, settled, ())


def _draws(result: TaskResult, tuned: Floats) -> Floats:
    """Return the score on one task, followed by its value in each draw."""
    costs = np.array([it or [np.inf] * len(tuned) for it in result.costs])  # (training seeds, runs)

    def resampled(count: int, key: Sequence[int]) -> NDArray[np.int64]:
        return np.vstack([np.arange(count), np.random.default_rng(key).integers(count, size=(_DRAWS, count))])

    runs, seeds = resampled(len(tuned), list(result.task.encode())), resampled(len(costs), [0])
    by_seed = tuned[runs].mean(axis=1) / costs[:, runs].mean(axis=2)
    return np.take_along_axis(by_seed.T, seeds, axis=1).mean(axis=1)
