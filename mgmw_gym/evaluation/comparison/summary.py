"""`Summary`, one row of a comparison, and how it is worked out from the runs of all seeds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgmw_gym._support.wording import shown_label, span
from mgmw_gym.evaluation.comparison.calibration import has_settled
from mgmw_gym.evaluation.comparison.metrics import Metric, summarised
from mgmw_gym.evaluation.statistics import interval_of_amounts
from mgmw_gym.model.packets.delays import DelayDistribution, Percentile, pooled
from mgmw_gym.simulation.stability import Stability

SHARE_COLUMNS = ("dropped_share", "overflowed_share", "expired_share")


@dataclass(frozen=True)
class Summary:
    """One row of a comparison: the figures of one scheduler at one load, over all seeds.

    Attributes:
        scenario: The scenario's name.
        scheduler: The scheduler's label.
        load: The load of the traffic, as a share of the stability region.
        slots: The length of each run.
        seeds: The number of runs, each with its own seed.
        stability: "stable", "unstable" or "undecided", as in `Verdict`.
        mean_backlog: The mean sum of the queues after the warm-up, in packets. None if unstable.
        backlog_interval: The 95% confidence interval of that mean over the seeds, never below 0. None if unstable,
            for one seed, or if nothing is random.
        mean_delay: The mean delay of a packet, in slots. None if unstable.
        growth: Packets per slot that the growing queues gained; None unless unstable.
        from_large_start: Whether only runs that began with long queues grew.
        throughput: Packets delivered per slot.
        decision_seconds: Time per slot, which bounds the time per decision: it includes arrivals and service.
        shield_share: For a `Shield`, the share of slots in which it acted.
        flow_delays: Each flow's mean delay from end to end, in slots; None without flows, or if unstable.
        flow_throughputs: The packets that each flow delivered per slot; None without flows.
        warm_up: The slots, on average, that were left out of each run's means while its queues filled.
        settled: Whether the runs were long enough. If not, the mean may be far off, and the interval too narrow.
        member: For `tuned-max-weight`, the name of the weight rule that tuning chose. For an agent whose training found
            nothing, what it really is.
        backlog_bound: `theory.backlog_bound` of the scenario at this load; None if it has none.
        fairness: Jain's index of the throughputs.
        dropped_share: Dropped packets ÷ those that were delivered or dropped; None without buffers and deadlines.
        dropped_interval: The 95% confidence interval of `dropped_share`.
        overflowed_share: The part of `dropped_share` that was dropped because a buffer was full.
        expired_share: The rest of `dropped_share`, which was dropped at a deadline.
        delay_95: The 95th percentile of `delay_distribution`. In an unstable row it is marked as cut off.
        delay_99: The 99th percentile, likewise.
        delay_distribution: The delays of the packets of all seeds. It and its percentiles need `delays=True`.
        picker: "exact", "local", "greedy" or "distributed"; None for a scheduler that uses none of them.
        mean_rounds: With the distributed picker, the mean number of rounds that a slot took.
        most_rounds: With the distributed picker, the greatest number of rounds that a slot took.
        least_load: Where the load is known only as a bracket, its lower end. `load` is then the upper end.
        backlog_from_full: With buffers or deadlines, the backlog at which runs from full queues stayed, if they did not
            come back to `mean_backlog`. The row has then not settled.
        misses_rare_events: Whether it has not settled because outages, losses or bursts of packets are too rare.
        baseline: The label of the scheduler that `ratio` refers to; None if the comparison has no baseline.
        ratio: The mean backlog ÷ the baseline's, from runs of the same length on the same arrivals. None if either
            is unstable, or if the baseline has no backlog.
        ratio_interval: The 95% confidence interval of that ratio, from the pairs of runs. None for one seed, or if
            nothing is random. It can be trusted only if `ratio_settled`.
        ratio_settled: Whether both this row's runs and the baseline's runs of the same length have settled.
        proven_stable: Whether "stable" follows from a theorem and the runs agree. None was made from long queues.
        needed_slots: If the budget of time was too small for this row, an estimate of the length that its
            runs need to settle, or to give a narrow `ratio_interval`. It may well be too low.
        needed_seconds: The budget, as `compare`'s `seconds`, that would allow for that.
        traffic: The kind of traffic, such as "default" or "balanced".
        knows_rates: Whether the scheduler was told the mean arrival rates.
        is_untrained: Whether it is an agent whose training found nothing. `member` then names what it is.
        recording: With recorded arrivals or channels, "whole", or "held out" if only their last third was played. It is
            "seen" for a scheduler that was tuned or trained on the part that was played.
        mean_power: The power that all edges together used after the warm-up, as in `Result`.
        power_interval: The 95% confidence interval of that mean.
        metrics: Each of your own `metrics`, by its name.
    """

    scenario: str
    scheduler: str
    load: float
    slots: int
    seeds: int
    stability: Stability
    mean_backlog: float | None
    backlog_interval: tuple[float, float] | None
    mean_delay: float | None
    growth: float | None
    from_large_start: bool
    throughput: float
    decision_seconds: float
    shield_share: float | None = None
    flow_delays: tuple[float | None, ...] | None = None
    flow_throughputs: tuple[float, ...] | None = None
    warm_up: int = 0
    settled: bool = True
    member: str | None = None
    backlog_bound: float | None = None
    fairness: float | None = None
    dropped_share: float | None = None
    dropped_interval: tuple[float, float] | None = None
    overflowed_share: float | None = None
    expired_share: float | None = None
    delay_95: Percentile | None = None
    delay_99: Percentile | None = None
    delay_distribution: DelayDistribution | None = field(default=None, repr=False, compare=False)
    picker: str | None = None
    mean_rounds: float | None = None
    most_rounds: int | None = None
    least_load: float | None = None
    backlog_from_full: float | None = None
    misses_rare_events: bool = False
    baseline: str | None = None
    ratio: float | None = None
    ratio_interval: tuple[float, float] | None = None
    ratio_settled: bool = False
    proven_stable: bool = False
    needed_slots: int | None = None
    needed_seconds: float | None = None
    traffic: str | None = None
    knows_rates: bool = False
    is_untrained: bool = False
    recording: str | None = None
    mean_power: float | None = None
    power_interval: tuple[float, float] | None = None
    metrics: Mapping[str, Metric] = field(default_factory=dict, repr=False, hash=False)

    @property
    def label(self) -> str:
        """The scheduler's name in tables and figures, which says so if it is an untrained agent."""
        return shown_label(self.scheduler, self.member if self.is_untrained else None)

    @property
    def place(self) -> str:
        """The scenario and the load, with both ends if it is a bracket: "d2d at load 0.72 to 0.9"."""
        return f"{self.scenario} at load {span(self.least_load, self.load)}"

    @property
    def has_rough_ratio(self) -> bool:
        """Whether it has a ratio to another scheduler that should not be quoted, as some runs have not settled."""
        return self.ratio is not None and not self.ratio_settled and self.scheduler != self.baseline

    def __str__(self) -> str:
        outcome = (
            f"grows by {self.growth:.2g} a slot"
            if self.mean_backlog is None
            else f"mean backlog {self.mean_backlog:.4g}{'' if self.settled else ' (not settled)'}"
        )
        shield = "" if self.shield_share is None else f", shield in {self.shield_share:.2%} of slots"
        label = self.scheduler if self.member in (None, self.scheduler) else f"{self.scheduler} ({self.member})"
        verdict = self.stability if self.dropped_share is None else f"{self.dropped_share:.2%} dropped"
        tail = "" if self.delay_99 is None else f", 99th percentile of delay {self.delay_99}"
        if self.ratio is not None and self.baseline != self.scheduler:
            outcome += f", {self.ratio:.3g}{'?' * self.has_rough_ratio} times that of {self.baseline}"
        own = "".join(f", {name} {it.mean:.4g}" for name, it in self.metrics.items())
        return f"{label} on {self.place}: {verdict}, {outcome}{tail}{shield}{own}"


def summarise(runs: Sequence[Mapping[str, Any]], **known: Any) -> Summary:
    """Combine each seed's row from `Subject.measure` and the `known` fields into a `Summary`, which has no ratio."""
    growing = [run for run in runs if run["stability"] == "unstable"]
    growing = [run for run in growing if not run["from_large_start"]] or growing
    without_growth: Stability = "stable" if all(run["stability"] == "stable" for run in runs) else "undecided"
    packets = _summarise_packets(runs, bool(growing))
    can_settle = not growing and (runs[0]["load"] < 1 or "dropped_share" in packets)
    has_rounds = all(run.get("mean_rounds") is not None for run in runs)
    has_flows = bool(runs[0]["flow_throughputs"])

    def mean(key: str, among: Sequence[Mapping[str, Any]] = runs) -> float:
        return float(np.mean([run[key] for run in among]))

    def delay(key: str, throughput_key: str) -> Any:
        """The mean over the packets of all seeds, or NaN if there are none."""
        delays, packets = (np.array([run[it] for run in runs], float) for it in (key, throughput_key))
        total = packets.sum(axis=0)
        return np.where(packets > 0, delays * packets, 0).sum(axis=0) / np.where(total > 0, total, np.nan)

    def by_flow(means: Any) -> Any:
        return tuple(map(none_if_nan, means.tolist()))

    return Summary(
        **{name: runs[0][name] for name in ("scenario", "scheduler", "load", "slots")},
        seeds=len(runs),
        stability="unstable" if growing else without_growth,
        mean_backlog=None if growing else mean("mean_backlog"),
        backlog_interval=None if growing else interval_of_amounts([run["mean_backlog"] for run in runs]),
        mean_delay=None if growing else none_if_nan(float(delay("mean_delay", "throughput"))),
        growth=mean("growth", growing) if growing else None,
        from_large_start=bool(growing and growing[0]["from_large_start"]),
        throughput=mean("throughput"),
        decision_seconds=float(np.median([run["seconds"] for run in runs])) / runs[0]["slots"],
        shield_share=None if runs[0]["shield_share"] is None else mean("shield_share"),
        flow_delays=by_flow(delay("flow_delays", "flow_throughputs")) if has_flows and not growing else None,
        flow_throughputs=by_flow(np.mean([run["flow_throughputs"] for run in runs], axis=0)) if has_flows else None,
        warm_up=round(mean("warm_up")),
        settled=can_settle and has_settled([run["correlation"] for run in runs]),
        fairness=None if any(run.get("fairness") is None for run in runs) else mean("fairness"),
        mean_rounds=mean("mean_rounds") if has_rounds else None,
        most_rounds=max(run["most_rounds"] for run in runs) if has_rounds else None,
        backlog_from_full=max(filter(None, (run["backlog_from_full"] for run in runs)), default=None),
        misses_rare_events=any(run["misses_rare_events"] for run in runs),
        mean_power=mean("mean_power"),
        power_interval=interval_of_amounts([run["mean_power"] for run in runs]),
        metrics=summarised([run["metrics"] or {} for run in runs]),
        **packets,
        **known,
    )


def none_if_nan(value: float) -> float | None:
    """Return the value, or None in place of NaN, which JSON cannot hold."""
    return None if math.isnan(value) else value


def _summarise_packets(runs: Sequence[Mapping[str, Any]], grows: bool) -> dict[str, Any]:
    """Combine the rows of all seeds, and return the fields of `Summary` that concern drops and percentiles.

    If the queues grow, any percentile grows with the length of the run, so it is marked as cut off.
    """
    found = dict[str, Any]()
    if runs[0].get("dropped_share") is not None:
        found |= {name: float(np.mean([run[name] for run in runs])) for name in SHARE_COLUMNS}
        found["dropped_interval"] = interval_of_amounts([run["dropped_share"] for run in runs], at_most=1.0)
    if runs[0].get("delay_distribution"):
        overall = pooled([_stored_distribution(run["delay_distribution"]) for run in runs])
        found["delay_distribution"] = overall
        for percent in (95, 99):
            value = overall.percentile(percent)
            found[f"delay_{percent}"] = value._replace(is_cut_off=value.is_cut_off or grows)
    return found


def _stored_distribution(stored: Mapping[str, Any]) -> DelayDistribution:
    mean = math.nan if stored["mean"] is None else stored["mean"]
    return DelayDistribution(**{**stored, "mean": mean, "counts": np.array(stored["counts"], float)})
