"""The rows of a comparison at one scenario and load, from their plan to their summaries."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

from mgmw_gym import theory
from mgmw_gym.evaluation.comparisons.baseline import with_ratio
from mgmw_gym.evaluation.comparisons.cases import Case
from mgmw_gym.evaluation.comparisons.measurement import Subject
from mgmw_gym.evaluation.comparisons.precision import WIDTH
from mgmw_gym.evaluation.comparisons.run_lengths import SECONDS, Planner, Round, most_steps
from mgmw_gym.evaluation.comparisons.summary import Summary, summarise
from mgmw_gym.evaluation.holding_out import recordings, share_a_recording, thirds_of
from mgmw_gym.evaluation.lineup import origin_of, stands_for
from mgmw_gym.evaluation.running.fingerprints import Fingerprints
from mgmw_gym.evaluation.tuning import ClosedFormRule
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.default_traffic import traffic_name
from mgmw_gym.schedulers.base import AnyScheduler, fitted_to
from mgmw_gym.schedulers.weighted import picker_of
from mgmw_gym.simulation.proven import is_proven_stable
from mgmw_gym.simulation.stability import STARTS
from mgmw_gym.support.checks import InputError, ModelWarning, number, warn, whole
from mgmw_gym.theory.region import overload, time_sharing, warn_if_overloaded


@dataclasses.dataclass
class Settings:
    """The arguments of `compare` that hold for every scenario and load, checked."""

    slots: int | None
    seeds: int
    first_seed: int
    seconds: float | None
    delays: bool

    def __post_init__(self) -> None:
        if self.slots is not None and self.seconds is not None:
            raise InputError("seconds is a budget from which slots is chosen. Give one of the two.")
        self.seeds, self.slots = whole("seeds", self.seeds), None if self.slots is None else whole("slots", self.slots)
        self.first_seed = whole("seed", self.first_seed, at_least=0)
        self.seconds = None if self.seconds is None else number("seconds", self.seconds, positive=True)

    @property
    def tuning_slots(self) -> float:
        """Tuning takes no more slots than the row's own runs will."""
        return math.inf if self.slots is None else self.slots * (2 * self.seeds + STARTS)


class Table:
    """The rows of one scenario at one load. What follows from the load is worked out here, and not in each worker."""

    def __init__(
        self,
        scenario: Scenario,
        load: float | None,
        schedulers: Mapping[str, AnyScheduler],
        baseline: str | None,
        settings: Settings,
        fingerprints: Fingerprints,
        hold_out: bool,
    ) -> None:
        scenario, recording = _played(scenario, load, schedulers, hold_out)
        self._slots, bounds, is_planned = settings.slots, time_sharing(scenario), settings.slots is None
        if load is None:
            warn_if_overloaded(scenario, load := float(f"{bounds.load:.9g}"))
        if self._slots is not None and self._slots < scenario.compiled.period:
            warn(
                f"{self._slots:,} slots play only the start of a trace of {scenario.compiled.period:,}, but its load "
                "is that of the whole."
            )
        self._facts: dict[str, Any] = {"backlog_bound": _backlog_bound(scenario), "baseline": baseline}
        schedulers = {name: fitted_to(scenario, each) for name, each in schedulers.items()}
        about = {"least_load": bounds.least_load(load), "traffic": traffic_name(scenario)}
        steps = most_steps(scenario, settings.seeds) if is_planned else math.inf
        subject = functools.partial(
            Subject, delays=settings.delays, most_steps=steps, overloaded=overload(scenario), stops_early=is_planned
        )
        self._cases = [
            Case(
                name,
                float(load),
                subject(scenario, each, is_proven_stable=is_planned and is_proven_stable(each, scenario, bounds)),
                settings.seeds,
                settings.first_seed,
                inputs=fingerprints.of(name, scenario, each),  # before any run can change it
                about=about | _about(each) | {"recording": recording[name]},
                slots=self._slots or 0,
            )
            for name, each in schedulers.items()
        ]
        self._baseline = next((case for case in self._cases if case.name == baseline), None)
        self._planner = Planner(self._cases, self._baseline, settings.seconds or SECONDS)

    def __len__(self) -> int:
        return len(self._cases)

    def next_previews(self) -> list[Round]:
        """Return the next calibration runs. Runs of a given length need none, as each makes its own."""
        return self._planner.next_previews() if self._slots is None else []

    def measured_runs(self) -> list[Round]:
        """Return the measured runs, once `next_previews` has no more."""
        if self._slots is None:
            return self._planner.measured_runs()
        return [Round(case, self._slots, math.ceil(STARTS / case.seeds)) for case in self._cases]

    def summaries(self) -> dict[Case, Summary]:
        """Return the summary of each row."""
        found, needs, base = {}, self._planner.needs(), self._baseline
        base_runs = base.runs if base and summarise(base.runs[base.slots]).stability != "unstable" else {}
        for case in self._cases:
            runs, scheduler = case.runs[case.slots], case.subject.scheduler
            row = summarise(runs)
            row = dataclasses.replace(
                row,
                picker=picker_of(scheduler),
                proven_stable=case.subject.is_proven_stable and row.stability == "stable",
                **case.about,
                **self._facts,
            )
            if case.slots in base_runs:
                row = with_ratio(row, runs, base_runs[case.slots])
            if case in needs and _is_wanting(row):
                row = dataclasses.replace(row, needed_slots=needs[case].slots, needed_seconds=needs[case].seconds)
            found[case] = row
        return found


def _played(
    scenario: Scenario, load: float | None, schedulers: Mapping[str, AnyScheduler], hold_out: bool
) -> tuple[Scenario, dict[str, str | None]]:
    """Return the scenario to measure on, and each scheduler's `Summary.recording`."""
    origins = {name: origin_of(each) for name, each in schedulers.items()}
    fitted = {name: it.holds_out for name, it in origins.items() if it and share_a_recording(it.scenario, scenario)}
    if (test := thirds_of(scenario, hold_out and any(fitted.values())).test) is scenario:
        whole = "whole" if recordings(scenario) else None
        return scenario, {name: "seen" if name in fitted else whole for name in schedulers}
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the whole has had any warning on its load
        test = test if load is None else theory.at_load(test, load)
    return test, {name: "held out" if fitted.get(name, True) else "seen" for name in schedulers}


def _about(scheduler: AnyScheduler) -> dict[str, Any]:
    """Return the fields of `Summary` that say what a scheduler is, and what it knows."""
    return {
        "member": scheduler.name if isinstance(scheduler, ClosedFormRule) else stands_for(scheduler),
        "is_untrained": stands_for(scheduler) is not None,
        "knows_rates": getattr(scheduler, "knows_rates", False) is True,
    }


def _is_wanting(row: Summary) -> bool:
    """Whether longer runs would make this row fit to quote."""
    low, high = row.ratio_interval or (0, 0)
    is_rough = not row.settled or (row.ratio is not None and (not row.ratio_settled or high - low > WIDTH * row.ratio))
    return row.stability == "undecided" or (row.stability == "stable" and is_rough)


def _backlog_bound(scenario: Scenario) -> float | None:
    try:
        return float(theory.backlog_bound(scenario))
    except theory.NoBoundError:
        return None
