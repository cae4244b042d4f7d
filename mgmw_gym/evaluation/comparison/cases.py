"""One scheduler at one load: the tasks that measure it, and what they have found so far."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.evaluation.comparison.calibration import Calibration, calibrate, calibration_run, has_settled
from mgmw_gym.evaluation.comparison.summary import PACKET_COLUMNS, measure_packets, none_if_nan
from mgmw_gym.evaluation.running.fingerprints import digest
from mgmw_gym.evaluation.running.sweeps import Task
from mgmw_gym.model import Scenario
from mgmw_gym.pickers.exact.packing import STEP_COST
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.costs import crowding_factor, slot_cost
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import Result, simulate
from mgmw_gym.simulation.result import fairness, source_delays
from mgmw_gym.simulation.run import Trajectory
from mgmw_gym.simulation.stability import Stability, StabilityTest, Verdict
from mgmw_gym.theory.stability_region.load import Overload
from mgmw_gym.traffic import Trace

_WHOLE_SEARCH = 1.5  # the exact picker's whole search takes about this many times as long as the steps that it counts


@dataclass(eq=False)
class Case:
    """One row of a comparison while it is being measured.

    Attributes:
        name: The scheduler's label.
        load: The load, as it was asked for.
        subject: What is measured.
        seeds: The number of runs of each length.
        first_seed: The seed of the first of those.
        inputs: The fingerprint of the scenario and the scheduler, if rows are stored.
        about: The fields of `Summary` that are known before any run. Each stored row has them too.
        previews: For each round of calibration runs, from the shortest to the longest, what each seed found.
        runs: The rows of the measured runs, by their length. A baseline has further lengths, for its pairs with
            other rows.
        slots: The length of the runs that give this row's own figures.
    """

    name: str
    load: float
    subject: Subject
    seeds: int
    first_seed: int
    inputs: str | None
    about: dict[str, Any] = field(default_factory=dict)
    previews: list[list[Preview]] = field(default_factory=list)
    runs: dict[int, list[dict[str, Any]]] = field(default_factory=dict)
    slots: int = 0

    def preview_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a calibration run, and `starts` runs from long queues."""
        run = functools.partial(self.subject.preview, slots, starts=starts)
        return [
            Task(self._key(slots, starts, seed, "-calibration"), functools.partial(run, seed))
            for seed in range(self.first_seed, self.first_seed + self.seeds)
        ]

    def add_previews(self, rows: list[dict[str, Any]]) -> None:
        """Record a round of `preview_tasks`. An earlier verdict stands if this round has reached none."""
        found = list(map(Preview.of, rows))
        for seed, earlier in enumerate(self.previews[-1] if self.previews else ()):
            if found[seed].verdict.stability == "undecided":
                found[seed] = found[seed]._replace(verdict=earlier.verdict)
        self.previews.append(found)

    def measuring_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a measured run.

        It uses the longest calibration run that is no longer than itself. If there is none, it makes its own.
        """
        usable, tasks = [each for each in self.previews if each[0].calibration.slots <= slots], []
        for index, seed in enumerate(range(self.first_seed, self.first_seed + self.seeds)):
            preview = usable[-1][index] if usable else None
            tag = f"-after-{digest(repr(preview).encode())}" if self.previews else ""  # the row depends on it
            run = functools.partial(self.subject.measure, slots, seed, starts, preview)
            tasks.append(Task(self._key(slots, starts, seed, tag), run))
        return tasks

    @property
    def calibrated_slots(self) -> int:
        """The length of the latest calibration runs."""
        return self.previews[-1][0].calibration.slots

    @property
    def stability(self) -> Stability:
        """The verdict so far, over all seeds."""
        verdicts = {preview.verdict.stability for preview in self.previews[-1]}
        return "unstable" if "unstable" in verdicts else "undecided" if "undecided" in verdicts else "stable"

    @property
    def grows(self) -> bool:
        """Whether its queues are known to grow, so that longer runs would be of no use."""
        return self.stability == "unstable" or (self.load >= 1 and not self.subject.scenario.compiled.can_drop)

    @property
    def correlations(self) -> list[float]:
        """The `correlation` of each of the latest calibration runs."""
        return [preview.calibration.correlation for preview in self.previews[-1]]

    @property
    def settled(self) -> bool:
        """Whether the latest calibration runs were long enough."""
        return has_settled(self.correlations)

    @property
    def seconds_per_slot(self) -> float:
        """The estimated time for one slot of all seeds. It counts the search steps that calibration runs have taken."""
        steps = max((preview.calibration.steps for each in self.previews[-1:] for preview in each), default=0)
        return self.seeds * max(self._slot_cost, _WHOLE_SEARCH * STEP_COST * steps) / 1e9

    @functools.cached_property
    def _slot_cost(self) -> float:
        scheduler, scenario = self.subject.scheduler, self.subject.scenario
        return slot_cost(scheduler, scenario) * crowding_factor(scheduler, scenario)

    def _key(self, slots: int, starts: int, seed: int, tag: str) -> dict[str, Any]:
        subject = self.subject
        limit = f"-{subject.most_steps:g}" if subject.most_steps < math.inf else ""
        key = {"scenario": subject.scenario.name, "scheduler": self.name, "load": self.load, "slots": slots}
        key |= {"starts": starts, "inputs": self.inputs and self.inputs + limit + tag}
        return key | self.about | ({"delays": True} if subject.delays else {}) | {"seed": seed, "method": METHOD}


# Measuring one scheduler with one seed. The figures become one row of a result file.

METHOD = 4  # the version of the method, in each row: raise it when a column gets another meaning

# These hold the figures of the table, and are filled in once all runs of a comparison have ended.
TABLE_COLUMNS = ("baseline", "ratio", "ratio_interval", "settled", "ratio_settled")
# The columns of a row, besides its key. A CSV file needs the same ones in every row.
COLUMNS = (
    *("mean_backlog", "mean_delay", "throughput", "seconds", "stability", "growth", "from_large_start", "shield_share"),
    *("flow_delays", "flow_throughputs", "warm_up", "correlation", "fairness", *PACKET_COLUMNS, "picker"),
    *("mean_rounds", "most_rounds", "backlog_from_full", "misses_rare_events", "calibration", *TABLE_COLUMNS),
    *("in_table", "outdated"),
)


class Preview(NamedTuple):
    """What was found for one seed before its measured run was made."""

    calibration: Calibration
    verdict: Verdict

    @classmethod
    def of(cls, row: dict[str, Any]) -> Preview:
        """Read a row from `Subject.preview`."""
        return cls(Calibration(**row["calibration"]["run"]), Verdict(**row["calibration"]["verdict"]))


@dataclass(frozen=True)
class Subject:
    """A scheduler on a scenario, with all that a worker needs to measure it.

    Attributes:
        scenario: The network and its traffic.
        scheduler: Each run uses a fresh copy of it.
        delays: Whether to find the percentiles of delay too.
        most_steps: A limit on the exact picker's search steps in one seed's verdict on stability.
        overloaded: The result of `overload(scenario)`, if that is already known.
        is_proven_stable: Whether a theorem says that it is stable, so that no runs from long queues are needed.
        stops_early: Whether runs from long queues end once they have recovered.
    """

    scenario: Scenario
    scheduler: AnyScheduler
    delays: bool = False
    most_steps: float = math.inf
    overloaded: Overload | None = None
    is_proven_stable: bool = False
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
        result = simulate(scenario, factory.fresh(), slots, seed)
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
            row |= measure_packets(scenario, factory.fresh(), seed, row["warm_up"], slots, self.delays)
        return dict.fromkeys(COLUMNS) | row

    def _verdict(
        self, factory: SchedulerFactory, seed: int, trajectory: Trajectory, starts: int, is_vouched_for: bool
    ) -> Verdict:
        test = StabilityTest(self.scenario, factory, seed, self.most_steps, self.overloaded, self.stops_early)
        return test.verdict(trajectory, starts, is_vouched_for=is_vouched_for)


def _figures(scenario: Scenario, result: Result, calibration: Calibration) -> dict[str, Any]:
    """Return the columns that follow from a run and its warm-up."""
    trajectory, slots = result.trajectory, result.slots
    # Each stretch's weight in the means: 0 during the warm-up
    shares = trajectory.lengths * (np.arange(len(trajectory.ends)) >= calibration.cut)
    shares /= shares.sum()
    backlog, served = float(shares @ trajectory.backlogs), shares @ trajectory.served
    # For a recorded trace, the arrival rate is that of the part that was played.
    rates = result.arrived / slots if isinstance(scenario.traffic, Trace) else scenario.traffic.rates
    routing = scenario.compiled.routing
    means = source_delays(routing, trajectory.source_backlogs(routing, shares), served)
    return {
        "mean_backlog": backlog,
        "mean_delay": backlog / float(served.sum()) if served.any() else None,
        "throughput": float(served.sum()),
        "seconds": result.seconds,
        "shield_share": result.shield_share,
        "flow_delays": list(map(none_if_nan, means.tolist())) if scenario.flows else None,
        "flow_throughputs": served.tolist() if scenario.flows else None,
        "warm_up": int(trajectory.lengths[: calibration.cut].sum()),
        "correlation": calibration.correlation,
        "fairness": none_if_nan(fairness(served, rates)),
        "picker": result.picker,
        "mean_rounds": result.mean_rounds,
        "most_rounds": result.most_rounds,
        "backlog_from_full": calibration.backlog_from_full,
        "misses_rare_events": calibration.misses_rare_events,
    }
