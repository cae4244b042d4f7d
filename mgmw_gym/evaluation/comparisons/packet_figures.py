"""Dropped packets and percentiles of delay in a comparison: measured for each seed, then combined over the seeds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym.evaluation.statistics import interval_of_amounts
from mgmw_gym.packets.delays import DelayDistribution, distributions, new_delay_histogram, own_distributions, pooled
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.simulation.run import Run

_CAUSES = ("overflowed", "expired")
_SHARE_COLUMNS = ("dropped_share", "overflowed_share", "expired_share")
PACKET_COLUMNS = (*_SHARE_COLUMNS, "delay_95", "delay_99", "delay_distribution")


def none_if_nan(value: float) -> float | None:
    """Return the value, or None in place of NaN, which JSON cannot hold."""
    return None if math.isnan(value) else value


def measure_packets(
    scenario: Scenario, scheduler: AnyScheduler, seed: int, warm_up: int, slots: int, delays: bool
) -> dict[str, Any]:
    """Repeat a seed's run, count its packets after the first `warm_up` slots, and return the columns that follow.

    If packets can be dropped, these include mean delays, which replace those from Little's law.
    """
    routing, found = scenario.compiled.routing, dict[str, Any]()
    histogram = new_delay_histogram(len(routing.batches), slots)
    run = Run(scenario, scheduler, seed, histogram=histogram)
    if warm_up:
        run.follow(warm_up)
    histogram.counts[:] = histogram.waited[:] = 0
    served, before = run.totals.served.sum(), np.array([run.dropped(cause).sum() for cause in _CAUSES])
    run.follow(slots - warm_up)
    overall = pooled(by_source := distributions(histogram, routing.by_source(run.queues)))
    if scenario.compiled.can_drop:
        dropped = np.array([run.dropped(cause).sum() for cause in _CAUSES]) - before
        shares = (dropped / (dropped.sum() + run.totals.served.sum() - served or 1)).tolist()
        found |= dict(zip(_SHARE_COLUMNS, [sum(shares), *shares], strict=True)) | {
            "mean_delay": none_if_nan(overall.mean)
        }
        own = own_distributions(by_source, routing.sharing_flows > 1)
        found |= {"flow_delays": [none_if_nan(part.mean) for part in own]} if scenario.flows else {}
    if delays:
        for percent in (95, 99):
            value = overall.percentile(percent)
            found[f"delay_{percent}"] = None if value.is_cut_off else none_if_nan(value.slots)
        found["delay_distribution"] = vars(overall) | {
            "mean": none_if_nan(overall.mean),
            "counts": overall.counts.tolist(),
        }
    return found


def summarise_packets(runs: Sequence[Mapping[str, Any]], grows: bool) -> dict[str, Any]:
    """Combine the rows of all seeds, and return the fields of `Summary` that concern drops and percentiles.

    If the queues grow, any percentile grows with the length of the run, so it is marked as cut off.
    """
    found = dict[str, Any]()
    if runs[0].get("dropped_share") is not None:
        found |= {name: float(np.mean([run[name] for run in runs])) for name in _SHARE_COLUMNS}
        found["dropped_interval"] = interval_of_amounts([run["dropped_share"] for run in runs], at_most=1.0)
    if runs[0].get("delay_distribution"):
        found["delay_distribution"] = overall = pooled(
            [_stored_distribution(run["delay_distribution"]) for run in runs]
        )
        for percent in (95, 99):
            value = overall.percentile(percent)
            found[f"delay_{percent}"] = value._replace(is_cut_off=value.is_cut_off or grows)
    return found


def _stored_distribution(stored: Mapping[str, Any]) -> DelayDistribution:
    mean = math.nan if stored["mean"] is None else stored["mean"]
    return DelayDistribution(**{**stored, "mean": mean, "counts": np.array(stored["counts"], float)})
