"""`compare`, which runs several schedulers on the same traffic."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mgmw_gym import theory
from mgmw_gym.catalog.loading import Source, load_scenario
from mgmw_gym.evaluation.comparisons.baseline import with_baseline, with_ratio
from mgmw_gym.evaluation.comparisons.cases import Case
from mgmw_gym.evaluation.comparisons.measurement import RATIO_COLUMNS, Subject
from mgmw_gym.evaluation.comparisons.precision import WIDTH
from mgmw_gym.evaluation.comparisons.run_lengths import SECONDS, Planner, Round, most_steps
from mgmw_gym.evaluation.comparisons.summary import Summary, summarise
from mgmw_gym.evaluation.lineup import Schedulers, load_scenarios, resolve, tuned, unscaled
from mgmw_gym.evaluation.running.fingerprints import fingerprint
from mgmw_gym.evaluation.running.result_files import ResultFile, needing_columns
from mgmw_gym.evaluation.running.sweeps import Progress, Sweeps, identity_of
from mgmw_gym.evaluation.tuning import ClosedFormRule
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.registry import baselines
from mgmw_gym.schedulers.weighted import picker_of
from mgmw_gym.simulation.proven import is_proven_stable
from mgmw_gym.simulation.stability import STARTS
from mgmw_gym.support.checks import InputError, number, warn, whole
from mgmw_gym.support.files import PathLike
from mgmw_gym.theory.region import load_bounds, overload, warn_if_overloaded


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
) -> list[Summary]:
    """Run each scheduler at each load with seeds 0, 1, …, and sum up its backlog, delay, stability and ratio.

    The verdict on stability also uses runs that start from long queues.

    Args:
        scenario: A scenario, or anything else that `load_scenario` takes, or a list of these.
        schedulers: Names for `make_scheduler`; a mapping from labels to schedulers or such names; or a function whose
            parameter is named `scenario`, and which returns either. By default the usual baselines, with "local-search"
            in place of "max-weight" where that is too slow.
        loads: The loads to scale the traffic to, as shares of the stability region. By default, the scenario's own.
        slots: The length of each run. By default each row's runs are long enough to settle, and to make the interval
            of its ratio narrower than 6% of it, as far as `seconds` allows. A theorem then replaces the runs from long
            queues where one applies.
        seeds: The number of runs for each scheduler and load.
        delays: Whether to find the percentiles of delay too. That takes one more run for each seed.
        executor: Where the runs are made, as in `sweep`. By default in this process, one by one.
        out: A .csv or .jsonl file that gets a row for each run. Runs that it already holds are not made again.
        progress: Called with the number of runs done and their total.
        baseline: The label of the scheduler to which each row's `ratio` refers, or a name for `make_scheduler`, which
            then gets a last row. By default max-weight, or else local search, if it is among the schedulers.
        seconds: The budget for the runs at one load, as an estimate of one core's time; 120 by default. It cannot be
            given together with `slots`.
        seed: The first seed. To repeat a comparison on other arrivals, raise it by `seeds`.

    Returns:
        One `Summary` for each scenario, load and scheduler, nested in that order.
    """
    settings = _Settings(
        slots=slots, seeds=seeds, first_seed=seed, seconds=seconds, delays=bool(delays), is_stored=out is not None
    )
    tables = []
    for base in load_scenarios(scenario, load_scenario if loads is None else unscaled):
        named, label = with_baseline(resolve(schedulers, base), baseline, base)
        for load, scaled in [_own_load(base)] if loads is None else [(it, theory.at_load(base, it)) for it in loads]:
            ready = tuned(named, scaled, settings.tuning_slots, on_all_cores=executor is not None)
            tables.append(_Table(scaled, float(load), ready, label, settings))
    to_come = settings.seeds * sum(map(len, tables))  # the measured runs
    with needing_columns(out), Sweeps(executor, out, progress) as sweeps:
        while rounds := _dearest_first([each for table in tables for each in table.next_previews()]):
            found = sweeps.run([case.preview_tasks(length, starts) for case, length, starts in rounds], to_come)
            for each, rows in zip(rounds, found, strict=True):
                each.case.add_previews(rows)
        rounds = _dearest_first([each for table in tables for each in table.measured_runs()])
        tasks = [case.measuring_tasks(length, starts) for case, length, starts in rounds]
        for each, rows in zip(rounds, sweeps.run(tasks), strict=True):
            each.case.runs[each.slots] = rows
        summaries = {case: summary for table in tables for case, summary in table.summaries().items()}
    if out is not None:
        ResultFile(out).update(
            {
                identity_of(task.key): {name: getattr(summaries[each.case], name) for name in RATIO_COLUMNS}
                for each, group in zip(rounds, tasks, strict=True)
                for task in group
                if each.slots == each.case.slots
            }
        )
    return list(summaries.values())


@dataclasses.dataclass
class _Settings:
    """The arguments of `compare` that hold for every scenario and load, checked."""

    slots: int | None
    seeds: int
    first_seed: int
    seconds: float | None
    delays: bool
    is_stored: bool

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


class _Table:
    """The rows of one scenario at one load. What follows from the load is worked out here, and not in each worker."""

    def __init__(
        self,
        scenario: Scenario,
        load: float,
        schedulers: Mapping[str, AnyScheduler],
        baseline: str | None,
        settings: _Settings,
    ) -> None:
        self._slots, bounds, is_planned = settings.slots, load_bounds(scenario), settings.slots is None
        if self._slots is not None and self._slots < scenario.compiled.period:
            warn(
                f"{self._slots:,} slots play only the start of a trace of {scenario.compiled.period:,}, but its load "
                "is that of the whole."
            )
        self._facts: dict[str, Any] = {"backlog_bound": _backlog_bound(scenario), "baseline": baseline}
        self._facts["least_load"] = bounds.lower if bounds.is_bracket else None
        steps = most_steps(scenario, settings.seeds) if is_planned else math.inf
        subject = functools.partial(
            Subject, delays=settings.delays, most_steps=steps, overloaded=overload(scenario), stops_early=is_planned
        )
        self._cases = [
            Case(
                name,
                load,
                subject(scenario, each, is_proven_stable=is_planned and is_proven_stable(each, scenario, bounds)),
                settings.seeds,
                settings.first_seed,
                inputs=fingerprint(scenario, each) if settings.is_stored else None,  # before any run can change it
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
            row = dataclasses.replace(
                summarise(runs),
                member=scheduler.name if isinstance(scheduler, ClosedFormRule) else None,
                picker=picker_of(scheduler),
                proven_stable=case.subject.is_proven_stable,
                **self._facts,
            )
            if case.slots in base_runs:
                row = with_ratio(row, runs, base_runs[case.slots])
            if case in needs and _is_wanting(row):
                row = dataclasses.replace(row, needed_slots=needs[case].slots, needed_seconds=needs[case].seconds)
            found[case] = row
        return found


def _is_wanting(row: Summary) -> bool:
    """Whether longer runs would make this row fit to quote."""
    low, high = row.ratio_interval or (0, 0)
    is_rough = not row.settled or (row.ratio is not None and (not row.ratio_settled or high - low > WIDTH * row.ratio))
    return row.stability == "undecided" or (row.stability == "stable" and is_rough)


def _dearest_first(rounds: Sequence[Round]) -> list[Round]:
    """Sort the rounds so that the workers end at nearly the same time."""
    return sorted(rounds, key=lambda it: -it.case.seconds_per_slot * it.slots * (1 + it.starts))


def _backlog_bound(scenario: Scenario) -> float | None:
    try:
        return float(theory.backlog_bound(scenario))
    except theory.NoBoundError:
        return None


def _own_load(scenario: Scenario) -> tuple[float, Scenario]:
    load = float(f"{theory.load(scenario):.9g}")
    warn_if_overloaded(scenario, load)
    return load, scenario
