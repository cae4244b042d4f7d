"""`run_benchmark`, which measures a user's schedulers and scores them beside the references."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from mgmw_gym._support.checks import InputError, one_of, show
from mgmw_gym._support.files import PathLike
from mgmw_gym.benchmark import suite
from mgmw_gym.benchmark.entries import saved_agents
from mgmw_gym.benchmark.measuring import entrants_of, measure
from mgmw_gym.benchmark.references import read_references
from mgmw_gym.benchmark.results import ALL, NOT_ENTERED, Benchmark, TaskResult
from mgmw_gym.benchmark.scores import mean_score, scored
from mgmw_gym.evaluation.running.sweeps import Progress
from mgmw_gym.schedulers.registry import TUNED


def run_benchmark(
    schedulers: Mapping[str, Any] | None = None,
    tracks: str | Sequence[str] | None = None,
    *,
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
    resume: bool = False,
) -> Benchmark:
    """Run your schedulers on the suite, and score them beside the references, whose results are stored.

    Args:
        schedulers: An entry for each label. It is a name for `make_scheduler`, a scheduler, or a function of `scenario`
            or `network` that builds one. A list has one for each training seed, and a dict one for each task. A
            function may return those too, or None for a task that it leaves out. A `Path` is a folder as for `--agent`.
        tracks: One or more of the keys of `tracks()`. By default all.
        executor: Where the runs are made, as in `sweep`. By default in this process, one by one.
        out: A .jsonl file that gets a row for each run, as in `compare`.
        progress: Called with the amount of work done and its total.
        resume: Reuse the rows in `out` of your own schedulers. With this you say that they have not changed.

    Returns:
        The results and the scores. A label that a reference has too gets " (yours)" added.
    """
    if not isinstance(schedulers := {} if schedulers is None else schedulers, Mapping):
        raise InputError(f'Give each scheduler a label, as in {{"mine": scheduler}}, not {show(schedulers)}.')
    if out is not None:
        one_of("type of the benchmark's result file", Path(out).suffix.lower(), [".jsonl"])
    known, stored = suite.tracks(), read_references()
    asked = {_track(it, known) for it in ([tracks] if isinstance(tracks, str) else tracks or known)}
    tasks = [task for task in suite.suite_tasks() if task.track in asked]
    names, taken = [task.name for task in tasks], {it.scheduler for it in stored.results}
    entries = [(f"{label}{' (yours)' * (label in taken)}", _entry(it, known)) for label, it in schedulers.items()]
    results, efficiency = measure(entrants_of(entries, tasks), executor, out, progress, resume)

    found = {(it.scheduler, it.task): it for it in (*results, *stored.results) if it.task in names}
    tuned = {name: found[TUNED, name].costs[0] or () for name in names}
    rows = {
        label: [
            scored(found.get((label, it.name)) or TaskResult(label, it.name, it.track, NOT_ENTERED), tuned)
            for it in tasks
        ]
        for label in dict.fromkeys(label for label, _ in found)
    }
    groups = [track for track in known if track in asked] + [ALL] * (asked == set(known))
    return Benchmark(
        suite.SUITE,
        entered=tuple(dict.fromkeys(it.scheduler for it in results)),
        results=tuple(it for row in rows.values() for it in row),
        scores=tuple(
            mean_score(group, [it for it in row if group in (it.track, ALL)], tuned)
            for row in rows.values()
            for group in groups
        ),
        efficiency=tuple(it for it in (*efficiency, *stored.efficiency) if it.task in names),
        proven={name: bounds for name, bounds in stored.proven.items() if name in names},
    )


def _track(name: str, known: Mapping[str, Sequence[str]]) -> str:
    for track in (track for track, tasks in known.items() if name in tasks):
        raise InputError(f"{name} is a task, and the benchmark runs whole tracks. Give its track, {track}.")
    return one_of("track", name, known)


def _entry(given: Any, known: Mapping[str, Sequence[str]]) -> Any:
    for name in given if isinstance(given, Mapping) else ():
        one_of("task", name, [task for tasks in known.values() for task in tasks])
    return saved_agents(given) if isinstance(given, Path) else given
