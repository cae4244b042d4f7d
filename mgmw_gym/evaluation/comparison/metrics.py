"""A user's own measures of a run, for `compare(metrics=…)`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import InputError, show
from mgmw_gym.evaluation.statistics import interval
from mgmw_gym.simulation import Result

Metrics: TypeAlias = Mapping[str, Callable[[Result], float]]


class Metric(NamedTuple):
    """One of your own measures, over all seeds.

    Attributes:
        mean: The mean of its values. It is infinite or NaN if any of them is.
        interval: The 95% confidence interval of that mean. None for one seed, or unless all values are finite.
    """

    mean: float
    interval: tuple[float, float] | None


def checked_metrics(metrics: Any) -> Metrics:
    """Return the argument `metrics` as a dict, or raise `InputError`."""
    metrics = {} if metrics is None else metrics
    if not isinstance(metrics, Mapping) or not all(
        isinstance(key, str) and callable(it) for key, it in metrics.items()
    ):
        raise InputError(f'metrics maps names to functions, as in {{"mine": lambda result: ...}}, not {show(metrics)}.')
    return dict(metrics)


def measured(metrics: Metrics, result: Result) -> dict[str, float | str]:
    """Return each metric's value for a result file. One that is not finite becomes text, as JSON cannot hold it."""
    found = dict[str, float | str]()
    for name, function in metrics.items():
        if np.ndim(value := function(result)) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"The metric {name!r} must return one number, not {show(value)}.")
        found[name] = float(value) if math.isfinite(value) else str(float(value))
    return found


def summarised(runs: Sequence[Mapping[str, Any]]) -> dict[str, Metric]:
    """Combine what `measured` gave for each seed."""
    by_name = {name: [float(run[name]) for run in runs] for name in runs[0]}
    return {
        name: Metric(sum(values) / len(values), interval(values) if np.isfinite(values).all() else None)
        for name, values in by_name.items()
    }
