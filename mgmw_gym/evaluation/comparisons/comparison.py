"""`compare`, which runs several schedulers on the same traffic."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mgmw_gym import theory
from mgmw_gym.catalog.loading import Source, load_scenario
from mgmw_gym.evaluation.comparisons.baseline import with_baseline
from mgmw_gym.evaluation.comparisons.measurement import COLUMNS, TABLE_COLUMNS
from mgmw_gym.evaluation.comparisons.run_lengths import Round
from mgmw_gym.evaluation.comparisons.summary import Summary
from mgmw_gym.evaluation.comparisons.table import Settings, Table
from mgmw_gym.evaluation.lineup import Schedulers, load_scenarios, resolve, tuned, unscaled
from mgmw_gym.evaluation.running.fingerprints import Fingerprints
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.evaluation.running.sweeps import Progress, Sweeps, identity_of
from mgmw_gym.schedulers.registry import baselines
from mgmw_gym.support.checks import flag
from mgmw_gym.support.files import PathLike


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

    Returns:
        One `Summary` for each scenario, load and scheduler, nested in that order.
    """
    settings = Settings(slots, seeds, seed, seconds, flag("delays", delays))
    with Sweeps(executor, out, progress, COLUMNS) as sweeps:
        bases = load_scenarios(scenario, load_scenario if loads is None else unscaled)
        lineups = [(base, *with_baseline(resolve(schedulers, base), baseline, base)) for base in bases]
        cases = ((base.name, *case) for base, named, _ in lineups for case in named.items())
        hold_out, fingerprints, tables = flag("hold_out", hold_out), Fingerprints(sweeps.file, resume, cases), []
        for base, named, label in lineups:
            for load in [None] if loads is None else loads:
                scaled = base if load is None else theory.at_load(base, load)
                ready = tuned(named, scaled, settings.tuning_slots, executor is not None, hold_out)
                tables.append(Table(scaled, load, ready, label, settings, fingerprints, hold_out))
        to_come = settings.seeds * sum(map(len, tables))  # the measured runs
        while rounds := _dearest_first([each for table in tables for each in table.next_previews()]):
            found = sweeps.run([case.preview_tasks(length, starts) for case, length, starts in rounds], to_come)
            for each, rows in zip(rounds, found, strict=True):
                each.case.add_previews(rows)
        rounds = _dearest_first([each for table in tables for each in table.measured_runs()])
        tasks = [case.measuring_tasks(length, starts) for case, length, starts in rounds]
        for each, rows in zip(rounds, sweeps.run(tasks), strict=True):
            each.case.runs[each.slots] = rows
        summaries = {case: summary for table in tables for case, summary in table.summaries().items()}
        if sweeps.file:
            own = [
                (each.case, group) for each, group in zip(rounds, tasks, strict=True) if each.slots == each.case.slots
            ]
            _mark_table(sweeps.file, {identity_of(task.key): summaries[case] for case, group in own for task in group})
    return list(summaries.values())


def _mark_table(file: ResultFile, summaries: Mapping[str, Summary]) -> None:
    """Give the rows with these ids the figures of their table, and take those from the rows that it supersedes."""
    names = ("scenario", "traffic", "load", "scheduler")
    renewed = {tuple(getattr(summary, name) for name in names) for summary in summaries.values()}

    def change(row: Mapping[str, Any]) -> dict[str, Any]:
        if summary := summaries.get(row["id"]):
            return {name: getattr(summary, name) for name in TABLE_COLUMNS} | {"in_table": True}
        is_superseded = row.get("in_table") and tuple(map(row.get, names)) in renewed
        return (
            dict.fromkeys(("baseline", "ratio", "ratio_interval", "ratio_settled")) | {"in_table": False}
            if is_superseded
            else {}
        )

    file.update(change)


def _dearest_first(rounds: Sequence[Round]) -> list[Round]:
    """Sort the rounds so that the workers end at nearly the same time."""
    return sorted(rounds, key=lambda it: -it.case.seconds_per_slot * it.slots * (1 + it.starts))
