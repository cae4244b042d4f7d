"""Runs the entered schedulers on the suite's tasks."""

import collections
import math
import sysconfig
import traceback
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.files import PathLike
from mgmw_gym.benchmark.entries import schedulers_for
from mgmw_gym.benchmark.results import CANNOT_RUN, NOT_ENTERED, EfficiencyResult, TaskResult
from mgmw_gym.benchmark.suite import EFFICIENCY_SLOTS, EFFICIENCY_TRACK, SEEDS, SuiteTask
from mgmw_gym.evaluation import Summary, measure_efficiency
from mgmw_gym.evaluation.comparison.cases import COLUMNS, Case, Subject
from mgmw_gym.evaluation.comparison.summary import summarise
from mgmw_gym.evaluation.lineup import knows_rates, stands_for
from mgmw_gym.evaluation.running.fingerprints import Fingerprints
from mgmw_gym.evaluation.running.sweeps import Progress, Sweeps
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation import simulate
from mgmw_gym.simulation.proven import is_throughput_optimal
from mgmw_gym.simulation.stability import STARTS

_TRIAL_SLOTS = 100  # in which a scheduler must show that it can run a task
_EFFICIENCY_WORK = SEEDS  # for the progress, a measured efficiency ratio counts as this many runs


class Entrant:
    """One entry on one task: its `schedulers`, one for each training seed, or the `reason` why it cannot run."""

    def __init__(self, label: str, task: SuiteTask, entry: Any) -> None:
        self.label, self.task, self.schedulers, self.reason = label, task, dict[str, AnyScheduler](), None
        try:
            found = schedulers_for(task, entry)
            for each in found:
                simulate(task.scenario, SchedulerFactory(each, task.scenario.network).fresh(), _TRIAL_SLOTS)
        except Exception as error:  # a user's code can fail in any way on a network that it was not made for
            self.reason = str(error) if isinstance(error, InputError) else _described(error)
        else:
            self.schedulers = {f"{label} #{seed}" if seed > 1 else label: it for seed, it in enumerate(found, 1)}

    @property
    def zero_action(self) -> Scheduler | None:
        """What its model's action mode gives without any learning, if that is a scheduler."""
        found = getattr(self.schedulers.get(self.label), "zero_action", None)
        return found if isinstance(found, Scheduler) else None

    @property
    def has_efficiency(self) -> bool:
        return self.task.track == EFFICIENCY_TRACK and bool(self.schedulers)


def _described(error: Exception) -> str:
    """Return the error as text, with the last place outside this package and the libraries that it passed through."""
    ours = str(Path(__file__).parents[1]), sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")
    frames = [it for it in traceback.extract_tb(error.__traceback__) if not it.filename.startswith(ours)]
    place = "".join(f" ({Path(it.filename).name}, line {it.lineno})" for it in frames[-1:])
    return f"{type(error).__name__}: {error}{place}"


def entrants_of(entries: Iterable[tuple[str, Any]], tasks: Sequence[SuiteTask]) -> list[Entrant]:
    """Build each entry for each task, and after it any zero action. An entry that can run no task is an error."""
    found = []
    for label, entry in entries:
        found += (own := [Entrant(label, task, entry) for task in tasks])
        if not any(it.schedulers for it in own):
            reasons = collections.Counter(it.reason for it in own if it.reason).most_common(1)
            cause = reasons[0][0] if reasons else "It gives None, or no agent, for each. Return a scheduler."
            raise InputError(f"{label} can run none of these tasks. {cause}")
        if any(it.zero_action for it in own):
            found += [Entrant(f"{label} (zero action)", it.task, it.zero_action) for it in own]
    names = collections.Counter((name, it.task.name) for it in found for name in {it.label, *it.schedulers})
    for name, _ in (key for key, count in names.items() if count > 1):
        raise InputError(f"Two rows, or a row and a training seed, would both be named {name!r}. Change one label.")
    return found


def measure(
    entrants: Sequence[Entrant],
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
    resume: bool = False,
) -> tuple[list[TaskResult], list[EfficiencyResult]]:
    """Return each entrant's result, still without a score, and the efficiency ratios."""
    runs = SEEDS * sum(len(it.schedulers) for it in entrants)
    total = runs + _EFFICIENCY_WORK * sum(len(it.schedulers) for it in entrants if it.has_efficiency)
    report = progress or (lambda done, total: None)
    with Sweeps(executor, out, lambda done, _: report(done, total), COLUMNS) as sweeps:
        named = [(it.task, label, each) for it in entrants for label, each in it.schedulers.items()]
        fingerprints = Fingerprints(sweeps.file, resume, ((task.name, label, each) for task, label, each in named))
        cases = {(task, label): _case(task, label, each, fingerprints) for task, label, each in named}
        groups = [case.measuring_tasks(case.slots, math.ceil(STARTS / SEEDS)) for case in cases.values()]
        rows = dict(zip(cases, sweeps.run(groups, batches=[case.batch for case in cases.values()]), strict=True))
    results = [_result(it, [rows[it.task, label] for label in it.schedulers]) for it in entrants]
    efficiency = _efficiency(
        [it for it in entrants if it.has_efficiency],
        executor=executor,
        out=out,
        progress=lambda done, count: report(runs + (total - runs) * done // count, total),
        resume=out is not None,  # any outdated rows were marked above
    )
    return results, efficiency


def _case(task: SuiteTask, label: str, scheduler: AnyScheduler, fingerprints: Fingerprints) -> Case:
    is_proven = is_throughput_optimal(scheduler, task.scenario)  # every task's load is known to be below 1
    subject = Subject(task.scenario, scheduler, is_proven_stable=is_proven, overloaded="not seen", stops_early=True)
    return Case(label, task.load, subject, SEEDS, 0, fingerprints.of(label, task.scenario, scheduler), slots=task.slots)


def _result(entrant: Entrant, rows: list[list[dict[str, Any]]]) -> TaskResult:
    """`rows` has the runs of each training seed."""
    place, schedulers = (entrant.label, entrant.task.name, entrant.task.track), entrant.schedulers.values()
    if not rows:
        return TaskResult(*place, CANNOT_RUN if entrant.reason else NOT_ENTERED, reason=entrant.reason)
    summaries: list[Summary] = list(map(summarise, rows))
    cost = "dropped_share" if entrant.task.scenario.compiled.can_drop else "mean_backlog"

    def mean(name: str) -> float | None:
        values = [getattr(it, name) for it in summaries]
        return None if None in values else float(np.mean(values))

    return TaskResult(
        *place,
        stability=max((it.stability for it in summaries), key=("stable", "undecided", "unstable").index),
        mean_backlog=mean("mean_backlog"),
        dropped_share=mean("dropped_share"),
        settled=all(it.stability == "unstable" or (it.stability == "stable" and it.settled) for it in summaries),
        costs=tuple(
            None if it.stability == "unstable" else tuple(run[cost] for run in runs)
            for it, runs in zip(summaries, rows, strict=True)
        ),
        knows_rates=any(map(knows_rates, schedulers)),
        stands_for=next(filter(None, map(stands_for, schedulers)), None),
    )


def _efficiency(entrants: Sequence[Entrant], **settings: Any) -> list[EfficiencyResult]:
    if not entrants:
        return []
    lineups = collections.defaultdict[str, dict[str, AnyScheduler]](dict)
    for it in entrants:
        lineups[it.task.name] |= it.schedulers
    studies = measure_efficiency(
        list(lineups), lambda scenario: lineups[scenario.name], slots=EFFICIENCY_SLOTS, **settings
    )
    measured, found = {study.scenario: study.measured for study in studies}, []
    for it in entrants:
        own = [measured[it.task.name][label] for label in it.schedulers]
        found.append(EfficiencyResult(it.label, it.task.name, min(x.low for x in own), min(x.high for x in own)))
    return found
