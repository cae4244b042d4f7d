"""One scheduler at one load: its `Case` makes the tasks and keeps what they found, and its `Subject` runs them.

Each task has one seed, and its figures become one row of a result file.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.evaluation.comparison.calibration import Calibration, calibrate, calibration_run, has_settled
from mgmw_gym.evaluation.comparison.metrics import Metrics, measured
from mgmw_gym.evaluation.comparison.summary import SHARE_COLUMNS, none_if_nan
from mgmw_gym.evaluation.running.fingerprints import digest
from mgmw_gym.evaluation.running.sweeps import Task
from mgmw_gym.model import Scenario
from mgmw_gym.model.packets.delays import distributions, new_delay_histogram, own_distributions, pooled
from mgmw_gym.pickers.exact.packing import STEP_COST
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.batched import batch_key
from mgmw_gym.schedulers.costs import MODEL_CALL, crowding_factor, slot_cost
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import Result, simulate
from mgmw_gym.simulation.run import Run, Trajectory
from mgmw_gym.simulation.simulating import fairness, source_delays
from mgmw_gym.simulation.stability import Stability, StabilityTest, Verdict
from mgmw_gym.theory.stability_region.load import Overload

METHOD = 4  # the version of the method, in each row: raise it when a column gets another meaning

# These hold the figures of the table, and are filled in once all runs of a comparison have ended.
TABLE_COLUMNS = ("baseline", "ratio", "ratio_interval", "settled", "ratio_settled")
# The columns of a row, besides its key. A CSV file needs the same ones in every row.
COLUMNS = (
    *("mean_backlog", "mean_delay", "throughput", "seconds", "stability", "growth", "from_large_start", "shield_share"),
    *("flow_delays", "flow_throughputs", "warm_up", "correlation", "fairness", *SHARE_COLUMNS, "delay_95", "delay_99"),
    *("delay_distribution", "picker", "mean_rounds", "most_rounds", "backlog_from_full", "misses_rare_events"),
    *("mean_power", "metrics", "calibration", *TABLE_COLUMNS, "in_table", "outdated"),
)

_WHOLE_SEARCH = 1.5  # the exact picker's whole search takes about this many times as long as the steps that it counts


@dataclass(eq=False)
class Case:
    """One row of a comparison while it is being measured."""

    name: str  # the scheduler's label
    load: float  # as it was asked for
    subject: Subject
    seeds: int  # the number of runs of each length
    first_seed: int
    inputs: str | None  # the fingerprint of the scenario and the scheduler, if rows are stored
    about: dict[str, Any] = field(default_factory=dict)  # fields of `Summary` known before any run; stored in each row
    # What each seed found in the calibration runs and in the measured runs, by their length
    previews: dict[int, list[Preview]] = field(default_factory=dict)
    runs: dict[int, list[dict[str, Any]]] = field(default_factory=dict)
    slots: int = 0  # the length that gives this row's own figures; a baseline has others too, to pair with other rows

    def preview_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a calibration run, and `starts` runs from long queues."""
        run = functools.partial(self.subject.preview, slots, starts=starts)
        seeds = range(self.first_seed, self.first_seed + self.seeds)
        return [Task(self._key(slots, starts, seed, "-calibration"), functools.partial(run, seed)) for seed in seeds]

    def add_previews(self, slots: int, rows: list[dict[str, Any]]) -> None:
        """Record a round of `preview_tasks`, the longest so far. An earlier verdict stands if it has reached none."""
        stored = (row["calibration"] for row in rows)
        found = [Preview(Calibration(**it["run"]), Verdict(**it["verdict"])) for it in stored]
        for seed, earlier in enumerate(self.latest):
            if found[seed].verdict.stability == "undecided":
                found[seed] = found[seed]._replace(verdict=earlier.verdict)
        self.previews[slots] = found

    def measuring_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a measured run.

        It uses the longest calibration run that is no longer than itself. If there is none, it makes its own.
        """
        usable, tasks = [each for length, each in self.previews.items() if length <= slots], []
        for index, seed in enumerate(range(self.first_seed, self.first_seed + self.seeds)):
            preview = usable[-1][index] if usable else None
            tag = f"-after-{digest(repr(preview).encode())}" if self.previews else ""  # the row depends on it
            run = functools.partial(self.subject.measure, slots, seed, starts, preview)
            tasks.append(Task(self._key(slots, starts, seed, tag), run))
        return tasks

    @property
    def calibrated_slots(self) -> int:
        """The length of the latest calibration runs."""
        return max(self.previews)

    @property
    def latest(self) -> list[Preview]:
        """What each seed found in the latest calibration runs, if there were any."""
        return self.previews[self.calibrated_slots] if self.previews else []

    @property
    def stability(self) -> Stability:
        """The verdict so far, over all seeds."""
        verdicts = {preview.verdict.stability for preview in self.latest}
        return "unstable" if "unstable" in verdicts else "undecided" if "undecided" in verdicts else "stable"

    @property
    def grows(self) -> bool:
        """Whether its queues are known to grow, so that longer runs would be of no use."""
        return self.stability == "unstable" or (self.load >= 1 and not self.subject.scenario.compiled.can_drop)

    @property
    def correlations(self) -> list[float]:
        """The `correlation` of each of the latest calibration runs."""
        return [preview.calibration.correlation for preview in self.latest]

    @property
    def settled(self) -> bool:
        """Whether the latest calibration runs were long enough."""
        return has_settled(self.correlations)

    @property
    def seconds_per_slot(self) -> float:
        """The estimated time for one slot of all seeds. It counts the search steps that calibration runs have taken."""
        steps = max((preview.calibration.steps for preview in self.latest), default=0)
        shared = MODEL_CALL if self.batch else 0  # which the seeds pay only once
        return (shared + self.seeds * max(self._slot_cost - shared, _WHOLE_SEARCH * STEP_COST * steps)) / 1e9

    @property
    def batch(self) -> Hashable:
        """The `batch_key` of its runs."""
        return batch_key(self.subject.scheduler, self.subject.scenario)

    @functools.cached_property
    def _slot_cost(self) -> float:
        scheduler, scenario = self.subject.scheduler, self.subject.scenario
        return slot_cost(scheduler, scenario) * crowding_factor(scheduler, scenario)

    def _key(self, slots: int, starts: int, seed: int, tag: str) -> dict[str, Any]:
        subject = self.subject
        limit = f"-{subject.most_steps:g}" if subject.most_steps < math.inf else ""
        limit += f"-{digest(repr(list(subject.metrics)).encode())}" if subject.metrics else ""
        key = {"scenario": subject.scenario.name, "scheduler": self.name, "load": self.load, "slots": slots}
        key |= {"starts": starts, "inputs": self.inputs and self.inputs + limit + tag}
        return key | self.about | ({"delays": True} if subject.delays else {}) | {"seed": seed, "method": METHOD}


class Preview(NamedTuple):
    """What was found for one seed before its measured run was made."""

    calibration: Calibration
    verdict: Verdict


@dataclass(frozen=True)
class Subject:
    """A scheduler on a scenario, with all that a worker needs to measure it."""

    scenario: Scenario
    scheduler: AnyScheduler  # each run uses a fresh copy of it
    delays: bool = False  # whether to find the percentiles of delay too
    metrics: Metrics = field(default_factory=dict)
    is_proven_stable: bool = False  # if a theorem says so, no runs from long queues are needed
    # The settings of each seed's `StabilityTest`
    most_steps: float = math.inf
    overloaded: Overload | None = None
    stops_early: bool = False

    def preview(self, slots: int, seed: int, starts: int) -> dict[str, Any]:
        """Make a calibration run, and judge stability from it and from `starts` runs from long queues."""
        factory = SchedulerFactory(self.scheduler, self.scenario.network)
        trajectory = (run := calibration_run(self.scenario, factory, seed)).follow(slots)
        verdict = self._verdict(factory, seed, trajectory, starts, self.is_proven_stable)
        is_unstable = verdict.stability == "unstable"
        calibration = Calibration(slots) if is_unstable else calibrate(run, trajectory, factory, seed)
        return dict.fromkeys(COLUMNS) | {"calibration": {"run": vars(calibration), "verdict": vars(verdict)}}

    def measure(self, slots: int, seed: int, starts: int = 0, preview: Preview | None = None) -> dict[str, Any]:
        """Simulate one run, and return its figures by column name. The means leave out the warm-up.

        With a `preview`, its warm-up is used, and so is its verdict unless the run itself is worse. Without one,
        this also makes a calibration run of the same length, and `starts` runs from long queues.
        """
        scenario, factory = self.scenario, SchedulerFactory(self.scheduler, self.scenario.network)
        result = simulate(scenario, factory.fresh(), slots, seed, delays=self.delays and bool(self.metrics))
        own = measured(self.metrics, result) or None
        verdict = preview and preview.verdict
        if not verdict or verdict.stability != "unstable":
            is_vouched_for = verdict.stability == "stable" if verdict else self.is_proven_stable
            verdict = self._verdict(factory, seed, result.trajectory, starts, is_vouched_for)
        if verdict.stability == "unstable":
            calibration = Calibration(slots)
        elif preview:
            calibration = preview.calibration
        else:
            run = calibration_run(scenario, factory, seed)
            calibration = calibrate(run, run.follow(slots), factory, seed)
        row = _figures(scenario, result, calibration.applied_to(scenario, result.trajectory)) | vars(verdict)
        if self.delays or scenario.compiled.can_drop:
            row |= _measure_packets(scenario, factory.fresh(), seed, row["warm_up"], slots, self.delays)
        return dict.fromkeys(COLUMNS) | row | {"metrics": own}

    def _verdict(
        self, factory: SchedulerFactory, seed: int, trajectory: Trajectory, starts: int, is_vouched_for: bool
    ) -> Verdict:
        test = StabilityTest(self.scenario, factory, seed, self.most_steps, self.overloaded, self.stops_early)
        return test.verdict(trajectory, starts, is_vouched_for=is_vouched_for)


def _figures(scenario: Scenario, result: Result, calibration: Calibration) -> dict[str, Any]:
    """Return the columns that follow from a run and its warm-up."""
    trajectory = result.trajectory
    # Each stretch's weight in the means: 0 during the warm-up
    shares = trajectory.lengths * (np.arange(len(trajectory.ends)) >= calibration.cut)
    shares /= shares.sum()
    backlog, served = float(shares @ trajectory.backlogs), shares @ trajectory.served
    routing = scenario.compiled.routing
    means = source_delays(routing, trajectory.source_backlogs(routing, shares), served)
    return {
        "mean_backlog": backlog,
        "mean_delay": backlog / float(served.sum()) if served.any() else None,
        "throughput": float(served.sum()),
        "mean_power": float(shares @ trajectory.powers),
        "seconds": result.seconds,
        "shield_share": result.shield_share,
        "flow_delays": list(map(none_if_nan, means.tolist())) if scenario.flows else None,
        "flow_throughputs": served.tolist() if scenario.flows else None,
        "warm_up": int(trajectory.lengths[: calibration.cut].sum()),
        "correlation": calibration.correlation,
        "fairness": none_if_nan(fairness(scenario, served, result.arrived)),
        "picker": result.picker,
        "mean_rounds": result.mean_rounds,
        "most_rounds": result.most_rounds,
        "backlog_from_full": calibration.backlog_from_full,
        "misses_rare_events": calibration.misses_rare_events,
    }


def _measure_packets(
    scenario: Scenario, scheduler: AnyScheduler, seed: int, warm_up: int, slots: int, delays: bool
) -> dict[str, Any]:
    """Repeat a seed's run, count its packets after the first `warm_up` slots, and return the columns that follow.

    If packets can be dropped, these include mean delays, which replace those from Little's law.
    """
    routing, found, causes = scenario.compiled.routing, dict[str, Any](), ("overflowed", "expired")
    histogram = new_delay_histogram(len(routing.batches), slots)
    run = Run(scenario, scheduler, seed, histogram=histogram)
    if warm_up:
        run.follow(warm_up)
    histogram.counts[:] = histogram.waited[:] = 0
    served, before = run.totals.served.sum(), np.array([run.dropped(cause).sum() for cause in causes])
    run.follow(slots - warm_up)
    overall = pooled(by_source := distributions(histogram, routing.by_source(run.queues), scenario.compiled.deadlines))
    mean = none_if_nan(overall.mean)
    if scenario.compiled.can_drop:
        dropped = np.array([run.dropped(cause).sum() for cause in causes]) - before
        shares = (dropped / (dropped.sum() + run.totals.served.sum() - served or 1)).tolist()
        found |= dict(zip(SHARE_COLUMNS, [sum(shares), *shares], strict=True)) | {"mean_delay": mean}
        own = own_distributions(by_source, routing.sharing_flows > 1)
        found |= {"flow_delays": [none_if_nan(part.mean) for part in own]} if scenario.flows else {}
    if delays:
        for percent in (95, 99):
            value = overall.percentile(percent)
            found[f"delay_{percent}"] = None if value.is_cut_off else none_if_nan(value.slots)
        found["delay_distribution"] = vars(overall) | {"mean": mean, "counts": overall.counts.tolist()}
    return found
