import numpy as np
import pytest

from mgmw_gym.benchmark import TaskResult
from mgmw_gym.benchmark.scores import mean_score


def result(task, *costs):
    return TaskResult("mine", task, "track", "stable", costs=tuple(it if it is None else tuple(it) for it in costs))


def test_a_score_is_a_ratio_of_means_and_an_unstable_seed_counts_0():
    tuned = {"a": [1, 3], "b": [6, 6]}
    assert mean_score("", [result("a", [4, 4])], tuned).score == 0.5
    assert mean_score("", [result("a", [4, 4], None), result("b", [3, 3], [6, 6])], tuned).score == (0.25 + 1.5) / 2


def test_a_mean_needs_every_task():
    found = mean_score("", [result("a", [1, 1]), result("b")], {"a": [1, 1], "b": [1, 1]})
    assert (found.score, found.interval, found.missing) == (None, None, ("b",))


def test_what_a_pair_of_runs_shares_does_not_widen_the_interval():
    tuned = np.arange(1.0, 9)
    assert mean_score("", [result("a", 2 * tuned)], {"a": tuned}).interval == pytest.approx((0.5, 0.5))


@pytest.mark.long
@pytest.mark.parametrize(("tasks", "seeds", "shared"), [(1, 1, 0), (4, 1, 0), (4, 3, 0), (4, 3, 1), (1, 5, 0)])
def test_intervals_hold_the_true_score(tasks, seeds, shared):
    """The true score is 1. With `shared`, a training seed is equally lucky on all tasks, as one agent for all is."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(300):
        luck = rng.normal(1, 0.05 * (seeds > 1), (1 if shared else tasks, seeds, 1))
        tuned = rng.normal(10, 0.5, (tasks, 8))
        costs = (tuned[:, None] + rng.normal(0, 0.3, (tasks, seeds, 8))) / luck
        results = [result(str(task), *costs[task]) for task in range(tasks)]
        low, high = mean_score("", results, {str(task): it for task, it in enumerate(tuned)}).interval
        hits += low < 1 < high
    assert 0.91 * 300 < hits < 300
