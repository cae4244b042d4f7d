"""The baseline of a comparison: which row it is, and the other rows' ratios to it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from mgmw_gym.evaluation.comparisons.summary import Summary, summarise
from mgmw_gym.evaluation.lineup import resolve
from mgmw_gym.evaluation.statistics import paired_ratio
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import LocalSearch, MaxWeight
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.registry import ALL_NAMES
from mgmw_gym.support.checks import InputError, show, unknown

_USUAL = {"max-weight": MaxWeight, "local-search": LocalSearch}  # the default baselines, by preference


def with_baseline(
    named: Mapping[str, AnyScheduler | str], baseline: str | None, scenario: Scenario
) -> tuple[dict[str, AnyScheduler | str], str | None]:
    """Return the schedulers and the label of the baseline. One that is named but not among them is added at the end."""
    if baseline is None:
        return dict(named), _default_label(named)
    if not isinstance(baseline, str):
        raise InputError(f"baseline is the label or the name of a scheduler, not {show(baseline)}.")
    if baseline in named:
        return dict(named), baseline
    if ":" not in baseline and baseline not in ALL_NAMES:
        raise unknown("baseline", baseline, dict.fromkeys([*named, *ALL_NAMES]))
    return {**named, **resolve([baseline], scenario)}, baseline


def _default_label(named: Mapping[str, AnyScheduler | str]) -> str | None:
    """Return the label of max-weight, or else of local search, whatever that label is. None if neither is there."""
    for name, kind in _USUAL.items():
        labels = [label for label, each in named.items() if type(each) is kind and not vars(each)["backlog_aware"]]
        if labels:
            return name if name in labels else labels[0]
    return None


def with_ratio(row: Summary, runs: Sequence[Mapping[str, Any]], base_runs: Sequence[Mapping[str, Any]]) -> Summary:
    """Return the summary of `runs` with its ratio to the baseline's runs of the same seeds, if there is one."""
    base = summarise(base_runs)
    if row.mean_backlog is None or not base.mean_backlog:
        return row
    ratio, interval = paired_ratio(*([run["mean_backlog"] for run in each] for each in (runs, base_runs)))
    return dataclasses.replace(row, ratio=ratio, ratio_interval=interval, ratio_settled=row.settled and base.settled)
