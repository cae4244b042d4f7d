"""Measuring one scheduler with one seed. The figures become one row of a result file."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.evaluation.comparisons.calibration_run import Calibration, calibrate, calibration_run
from mgmw_gym.evaluation.comparisons.packet_figures import PACKET_COLUMNS, measure_packets, none_if_nan
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import Result, simulate
from mgmw_gym.simulation.result import fairness, source_delays
from mgmw_gym.simulation.run import Trajectory
from mgmw_gym.simulation.stability import StabilityTest, Verdict
from mgmw_gym.theory.region import Overload
from mgmw_gym.traffic import Trace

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
    def of(cls, row: dict[str, Any]) -> "Preview":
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
