"""`compare`, which runs several schedulers on the same traffic, and makes a `Table` for each scenario and load."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mgmw_gym import theory
from mgmw_gym._support.checks import InputError, ModelWarning, flag, number, show, unknown, warn, whole
from mgmw_gym._support.files import PathLike
from mgmw_gym.evaluation.comparison.cases import COLUMNS, TABLE_COLUMNS, Case, Subject
from mgmw_gym.evaluation.comparison.metrics import Metrics, checked_metrics
from mgmw_gym.evaluation.comparison.run_lengths import SECONDS, WIDTH, Planner, Round, most_steps
from mgmw_gym.evaluation.comparison.summary import Summary, summarise
from mgmw_gym.evaluation.holding_out import recordings, share_a_recording, thirds_of
from mgmw_gym.evaluation.lineup import (
    Schedulers,
    knows_rates,
    load_scenarios,
    origin_of,
    resolve,
    stands_for,
    tuned,
    unscaled,
)
from mgmw_gym.evaluation.running.fingerprints import Fingerprints
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.evaluation.running.sweeps import Progress, Sweeps, identity_of
from mgmw_gym.evaluation.statistics import paired_ratio
from mgmw_gym.evaluation.tuning import ClosedFormRule
from mgmw_gym.io.loading import Source, load_scenario
from mgmw_gym.model import Scenario
from mgmw_gym.model.default_traffic import traffic_name
from mgmw_gym.schedulers import LocalSearch, MaxWeight
from mgmw_gym.schedulers.base import AnyScheduler, fitted_to, picker_of
from mgmw_gym.schedulers.registry import baselines, scheduler_names
from mgmw_gym.simulation.proven import is_proven_stable
from mgmw_gym.simulation.stability import STARTS
from mgmw_gym.theory.stability_region.load import overload, time_sharing, warn_if_overloaded

_USUAL_BASELINES = {"max-weight": MaxWeight, "local-search": LocalSearch}  # by preference


def compare(
    scenario: Source | Sequence[Source],
    schedulers: Schedulers = baselines,
    *,
    loads: Sequence[float] | None = None,
    slots: int | None = None,
    seeds: int = 5,
    delays: bool = False,
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
    baseline: str | None = None,
    seconds: float | None = None,
    seed: int = 0,
    resume: bool = False,
    hold_out: bool = True,
    metrics: Metrics | None = None,
) -> list[Summary]:
    """Run each scheduler at each load with seeds 0, 1, …, and sum up its backlog, delay, stability and ratio.

    The verdict on stability also uses runs that start from long queues. If a model was trained in an action mode whose
    zeros are a scheduler, that scheduler gets a row too, after the others, with "(zero action)" added to the label.

    Args:
        scenario: A scenario, or anything else that `load_scenario` takes, or a list of these.
        schedulers: Names for `make_scheduler`; a mapping from labels to schedulers or such names; or a function whose
            parameter is named `scenario`, and which returns either. By default those of the command, with
            "local-search" in place of "max-weight" where that is too slow.
        loads: The loads to scale the traffic to, as shares of the stability region. By default, the scenario's own.
        slots: The length of each run. By default each row's runs are long enough to settle, and to make the interval
            of its ratio narrower than 6% of it, as far as `seconds` allows. A theorem then replaces the runs from long
            queues where one applies.
        seeds: The number of runs for each scheduler and load.
        delays: Whether to find the percentiles of delay too. That takes one more run for each seed.
        executor: Where the runs are made, as in `sweep`. By default in this process, one by one.
        out: A .csv or .jsonl file that gets a row for each run. The runs of built-in schedulers and saved agents that
            it already holds are not made again.
        progress: Called with the number of runs done and their total.
        baseline: The label of the scheduler to which each row's `ratio` refers, or a name for `make_scheduler`, which
            then gets a last row. By default max-weight, or else local search, if it is among the schedulers.
        seconds: The budget for the runs at one load, as an estimate of one core's time; 120 by default. It cannot be
            given together with `slots`.
        seed: The first seed. To repeat a comparison on other arrivals, raise it by `seeds`.
        resume: Reuse the rows in `out` of your own schedulers too. With this you say that they have not changed.
        hold_out: If a scheduler is tuned or trained on the scenario's recorded arrivals or channels, play only their
            last third, which it has not seen.
        metrics: Your own measures by name. Each is a function from a run's `Result` to a number, and gets a column with
            its mean and interval, in unstable rows too. That result covers the whole run, with its warm-up. Stored
            rows are then reused only with `resume`.

    Returns:
        One `Summary` for each scenario, load and scheduler, nested in that order.
    """
    settings = Settings(slots, seeds, seed, seconds, flag("delays", delays), checked_metrics(metrics))
    with Sweeps(executor, out, progress, COLUMNS) as sweeps:
        bases = load_scenarios(scenario, load_scenario if loads is None else unscaled)
        lineups = [(base, *_with_baseline(resolve(schedulers, base), baseline, base)) for base in bases]
        cases = ((base.name, *case) for base, named, _ in lineups for case in named.items())
        fingerprints = Fingerprints(sweeps.file, resume, cases, all_are_own=bool(settings.metrics))
        hold_out, tables = flag("hold_out", hold_out), []
        for base, named, label in lineups:
            for load in [None] if loads is None else loads:
                scaled = base if load is None else theory.at_load(base, load)
                ready = tuned(named, scaled, settings.tuning_slots, executor is not None, hold_out)
                tables.append(Table(scaled, load, ready, label, settings, fingerprints, hold_out))
        to_come = settings.seeds * sum(len(table.cases) for table in tables)  # the measured runs
        while rounds := _dearest_first(table.next_previews() for table in tables):
            previews = [case.preview_tasks(length, starts) for case, length, starts in rounds]
            found = sweeps.run(previews, to_come, [each.case.batch for each in rounds])
            for each, rows in zip(rounds, found, strict=True):
                each.case.add_previews(each.slots, rows)
        rounds = _dearest_first(table.measured_runs() for table in tables)
        tasks = {(case, length): case.measuring_tasks(length, starts) for case, length, starts in rounds}
        found = sweeps.run(list(tasks.values()), batches=[case.batch for case, _ in tasks])
        for (case, length), rows in zip(tasks, found, strict=True):
            case.runs[length] = rows
        summaries = {case: summary for table in tables for case, summary in table.summaries().items()}
        if sweeps.file:
            by_id = {identity_of(task.key): summaries[case] for case in summaries for task in tasks[case, case.slots]}
            _mark_table(sweeps.file, by_id)
    return list(summaries.values())


def _mark_table(file: ResultFile, summaries: Mapping[str, Summary]) -> None:
    """Give the rows with these ids the figures of their table, and take those from the rows that it supersedes."""
    names = ("scenario", "traffic", "load", "scheduler")
    renewed = {tuple(getattr(summary, name) for name in names) for summary in summaries.values()}

    def change(row: Mapping[str, Any]) -> dict[str, Any]:
        if summary := summaries.get(row["id"]):
            return {name: getattr(summary, name) for name in TABLE_COLUMNS} | {"in_table": True}
        if row.get("in_table") and tuple(map(row.get, names)) in renewed:
            return dict.fromkeys(("baseline", "ratio", "ratio_interval", "ratio_settled")) | {"in_table": False}
        return {}

    file.update(change)


def _dearest_first(by_table: Iterable[list[Round]]) -> list[Round]:
    """Sort the rounds of all tables so that the workers end at nearly the same time."""
    return sorted((each for rounds in by_table for each in rounds), key=lambda each: -each.seconds)


@dataclasses.dataclass
class Settings:
    """The arguments of `compare` that hold for every scenario and load, checked."""

    slots: int | None
    seeds: int
    first_seed: int
    seconds: float | None
    delays: bool
    metrics: Metrics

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
            played = f"{self._slots:,} slots play only the start of a trace of {scenario.compiled.period:,}"
            warn(f"{played}, but its load is that of the whole.")
        self._facts: dict[str, Any] = {"backlog_bound": _backlog_bound(scenario), "baseline": baseline}
        schedulers = {name: fitted_to(scenario, each) for name, each in schedulers.items()}
        about = {"least_load": bounds.least_load(load), "traffic": traffic_name(scenario)}
        steps = most_steps(scenario, settings.seeds) if is_planned else math.inf
        subject = functools.partial(
            Subject,
            delays=settings.delays,
            metrics=settings.metrics,
            most_steps=steps,
            overloaded=overload(scenario),
            stops_early=is_planned,
        )
        self.cases = [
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
        self._baseline = next((case for case in self.cases if case.name == baseline), None)
        self._planner = Planner(self.cases, self._baseline, settings.seconds or SECONDS)

    def next_previews(self) -> list[Round]:
        """Return the next calibration runs. Runs of a given length need none, as each makes its own."""
        return self._planner.next_previews() if self._slots is None else []

    def measured_runs(self) -> list[Round]:
        """Return the measured runs, once `next_previews` has no more."""
        if self._slots is None:
            return self._planner.measured_runs()
        return [Round(case, self._slots, math.ceil(STARTS / case.seeds)) for case in self.cases]

    def summaries(self) -> dict[Case, Summary]:
        """Return the summary of each row."""
        found, needs, base = {}, self._planner.needs(), self._baseline
        base_runs = base.runs if base and summarise(base.runs[base.slots]).stability != "unstable" else {}
        for case in self.cases:
            runs = case.runs[case.slots]
            row = summarise(runs, picker=picker_of(case.subject.scheduler), **case.about, **self._facts)
            if case.subject.is_proven_stable and row.stability == "stable":
                row = dataclasses.replace(row, proven_stable=True)
            if case.slots in base_runs:
                row = _with_ratio(row, runs, base_runs[case.slots])
            if case in needs and _is_wanting(row):
                slots, seconds = needs[case]
                row = dataclasses.replace(row, needed_slots=slots, needed_seconds=seconds)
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
        "knows_rates": knows_rates(scheduler),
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


def _with_baseline(
    named: Mapping[str, AnyScheduler | str], baseline: str | None, scenario: Scenario
) -> tuple[Mapping[str, AnyScheduler | str], str | None]:
    """Return the schedulers and the label of the baseline. One that is named but not among them is added at the end."""
    if baseline is None:
        return named, _default_label(named)
    if not isinstance(baseline, str):
        raise InputError(f"baseline is the label or the name of a scheduler, not {show(baseline)}.")
    if baseline in named:
        return named, baseline
    if ":" not in baseline and baseline not in scheduler_names():
        raise unknown("baseline", baseline, dict.fromkeys([*named, *scheduler_names()]))
    return {**named, **resolve([baseline], scenario)}, baseline


def _default_label(named: Mapping[str, AnyScheduler | str]) -> str | None:
    """Return the label of max-weight, or else of local search, whatever that label is. None if neither is there."""
    for name, kind in _USUAL_BASELINES.items():
        labels = [label for label, each in named.items() if type(each) is kind and not vars(each)["backlog_aware"]]
        if labels:
            return name if name in labels else labels[0]
    return None


def _with_ratio(row: Summary, runs: Sequence[Mapping[str, Any]], base_runs: Sequence[Mapping[str, Any]]) -> Summary:
    """Return the summary of `runs` with its ratio to the baseline's runs of the same seeds, if there is one."""
    base = summarise(base_runs)
    if row.mean_backlog is None or not base.mean_backlog:
        return row
    ratio, interval = paired_ratio(*([run["mean_backlog"] for run in each] for each in (runs, base_runs)))
    return dataclasses.replace(row, ratio=ratio, ratio_interval=interval, ratio_settled=row.settled and base.settled)
