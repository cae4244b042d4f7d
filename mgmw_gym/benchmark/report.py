"""The benchmark's tables and notes. The terminal, Markdown and LaTeX all show the same ones."""

import collections
import math
from collections.abc import Iterator
from pathlib import Path

from mgmw_gym._support.checks import InputError, one_of
from mgmw_gym._support.files import PathLike, check_renewable, replacing
from mgmw_gym.benchmark.results import ALL, NOT_ENTERED, Benchmark, Score, TaskResult
from mgmw_gym.benchmark.suite import SEEDS
from mgmw_gym.evaluation.reporting.report import Grid
from mgmw_gym.evaluation.reporting.tables import MARKUPS, marked_up

_OPENING = "Scores on the suite {}, where more is better."
_CLOSING = "A score is the tuned rule's mean backlog, or share dropped, ÷ the scheduler's. It is 0 if unstable."


def write_benchmark(found: Benchmark, path: PathLike) -> None:
    r"""Write the benchmark's tables and notes as Markdown (.md), or as LaTeX (.tex) for `\input`.

    The LaTeX needs the package booktabs, and graphicx to shrink the tables that are wider than the line.

    Args:
        found: What `run_benchmark` returned.
        path: A new file, or one that holds such tables and nothing else.
    """
    with replacing(path := check_benchmark_table(path)) as file:
        file.write(marked_up(report_of(found), path.suffix.lower()).encode(errors="backslashreplace"))


def check_benchmark_table(path: PathLike) -> Path:
    """Return the path, or raise an `InputError` unless it is that of a new table or of one of the benchmark's."""
    if Path(path).suffix.lower() == ".json":
        raise InputError("A table is .md or .tex. For JSON, give --json, and send the output to a file.")
    suffix = one_of("table type", Path(path).suffix.lower(), MARKUPS)
    first, last = marked_up([_OPENING.format("@")], suffix).partition("@")[0], marked_up([_CLOSING], suffix)
    return check_renewable(path, "table", lambda data: data.startswith(first.encode()) and data.endswith(last.encode()))


def report_of(found: Benchmark) -> list[Grid | str]:
    """Return the report as lines and tables: each track's tasks, the efficiency ratios, and the tracks' means."""
    groups = list(dict.fromkeys(it.track for it in found.scores))
    tables = [_tasks_table(found, track) for track in groups if track != ALL]
    tables += [_efficiency_table(found)] if found.proven else []
    tables += [means_table(found)] if len(groups) > 1 else []
    spaced = [part for table in tables for part in ("", table)]
    return [_OPENING.format(found.suite), *spaced, "", *_notes(found), _CLOSING]


def result_cell(result: TaskResult, decimals: int = 3) -> str:
    """Return a task's score as text, or the word that stands for it."""
    if not any(result.costs):
        return "-" if result.stability == NOT_ENTERED else result.stability
    return f"{result.score:.{decimals}f}{'*' * (result.stability == 'unstable')}{'?' * (not result.settled)}"


def score_cell(score: Score, tasks: int, decimals: int = 3, with_interval: bool = False) -> str:
    """Return a mean over this many tasks as text, or else how many of them it has."""
    if score.score is None or score.interval is None:
        return f"{has} of {tasks}" if (has := tasks - len(score.missing)) else "-"
    interval = " ({:.3f} to {:.3f})".format(*score.interval) if with_interval else ""
    return f"{score.score:.{decimals}f}{interval}{'?' * (not score.settled)}"


def task_counts(found: Benchmark) -> dict[str, int]:
    """Return the number of tasks in each track, and in all."""
    counts = collections.Counter({it.task: it.track for it in found.results}.values())
    return {**counts, ALL: counts.total()}


def _grid(title: str, headers: list[str], rows: list[list[str]]) -> Grid:
    return Grid(["scheduler", *headers], list(rows), range(1, len(headers) + 1), f"{title}.", title)


def _tasks_table(found: Benchmark, track: str) -> Grid:
    tasks, rows = list(dict.fromkeys(it.task for it in found.results if it.track == track)), []
    for score in (it for it in found.scores if it.track == track):
        own = [it for it in found.results if (it.scheduler, it.track) == (score.scheduler, track)]
        if any(it.stability != NOT_ENTERED for it in own):
            rows.append([score.scheduler, *map(result_cell, own), score_cell(score, len(tasks), with_interval=True)])
    return _grid(f"The track {track}", [*tasks, "mean (95%)"], rows)


def means_table(found: Benchmark) -> Grid:
    """Return the table of schedulers by tracks."""
    counts, rows = task_counts(found), collections.defaultdict[str, list[str]](list)
    for it in found.scores:
        rows[it.scheduler].append(score_cell(it, counts[it.track], with_interval=it.track == ALL))
    headers = [f"{ALL} (95%)" if it == ALL else it for it in dict.fromkeys(it.track for it in found.scores)]
    return _grid("The mean score of each track", headers, [[label, *cells] for label, cells in rows.items()])


def _efficiency_table(found: Benchmark) -> Grid:
    """The proven bounds are rounded outwards, so that they stay true."""
    outwards = [(math.floor(100 * low + 1e-6), math.ceil(100 * high - 1e-6)) for low, high in found.proven.values()]
    cells = {(it.scheduler, it.task): f"{it.low:.2f}–{it.high:.2f}" for it in found.efficiency}
    rows = [["MGMW, proven", *(f"{low / 100:.2f}–{high / 100:.2f}" for low, high in outwards), "-"]]
    mgmw = {it.task: it for it in found.efficiency if it.scheduler == "mgmw"}
    for label in dict.fromkeys(["mgmw", *(it.scheduler for it in found.efficiency)]):
        own = [(it, mgmw[it.task]) for it in found.efficiency if it.scheduler == label]
        above, below = (
            sum(it.low >= theirs.high for it, theirs in own),
            sum(it.high <= theirs.low for it, theirs in own),
        )
        verdict = "-" if label == "mgmw" else f"{above}, {below}"
        rows.append([label, *(cells.get((label, task), "-") for task in found.proven), verdict])
    return _grid("Measured efficiency ratios", [*found.proven, "above, below mgmw"], rows)


def _notes(found: Benchmark) -> Iterator[str]:
    failures, untrained = collections.defaultdict[tuple[str, str], list[str]](list), dict[str, list[str]]()
    for it in found.results:
        if it.reason:
            failures[it.scheduler, it.reason].append(it.task)
        elif it.stands_for:
            untrained.setdefault(it.scheduler, []).append(f"{it.task} (= {it.stands_for.partition(':')[0]})")
    for (label, reason), tasks in failures.items():
        yield f"{label} cannot run {', '.join(tasks)}: {reason}"
    for label, tasks in untrained.items():
        yield f"For some seed, {label} found nothing better than an untrained scheduler on {', '.join(tasks)}."
    seeds = {it.scheduler: len(it.costs) for it in sorted(found.results, key=lambda it: -len(it.costs)) if it.costs}
    several = ", ".join(f"{label} ({count})" for label, count in seeds.items() if count > 1)
    also = f", and the training seeds of {several}" if several else ""
    yield f"The 95% intervals cover {SEEDS} runs on each task{also}."
    if told := dict.fromkeys(it.scheduler for it in found.results if it.knows_rates):
        yield f"Told the mean arrival rates: {', '.join(told)}."
    if any(it.stability == "unstable" and any(it.costs) for it in found.results):
        yield "A * marks a mean over training seeds of which some are unstable."
    if not all(it.settled for it in found.results):
        yield "A ? marks runs that have not settled or gave no verdict on stability. That score may be far off."
    if any(it.missing for it in found.scores):
        yield "A - marks what was not entered. A mean needs every task, and otherwise its cell counts those that ran."
