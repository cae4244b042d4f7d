"""From what a user enters to the schedulers for one task: one for each training seed."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.compile.user_jit import with_current_values
from mgmw_gym.benchmark.suite import SuiteTask, suite_tasks
from mgmw_gym.learning import runs
from mgmw_gym.schedulers.base import AnyScheduler, fitted_to
from mgmw_gym.schedulers.registry import TUNED, built_for, make_scheduler


def schedulers_for(task: SuiteTask, entry: Any) -> list[AnyScheduler]:
    """Build an entry, in any form that `run_benchmark` takes. The list is empty if it has nothing for this task."""
    if entry is None:
        return []
    if isinstance(entry, Mapping):
        return schedulers_for(task, entry.get(task.name))
    if isinstance(entry, list | tuple):
        return [scheduler for each in entry for scheduler in schedulers_for(task, each)]
    if isinstance(entry, str):
        return schedulers_for(task, make_scheduler(task.rule if entry == TUNED else entry, task.scenario))
    if (built := built_for(task.scenario, entry)) is not entry:
        return schedulers_for(task, built)
    return [fitted_to(task.scenario, with_current_values(entry))]


def saved_agents(folder: Path) -> Any:
    """Return the entry for a run folder, or for all the run folders inside a folder.

    If each of those was trained on a task, it is entered for that one. Otherwise each is a training seed for all tasks.
    """
    if (folder / runs.MANIFEST).exists() or not (found := sorted(it.parent for it in folder.rglob(runs.MANIFEST))):
        runs.load_run(folder)  # which says what is wrong with it
        return _loader(folder)
    names = {it: runs.load_run(it).scenario.name for it in found}
    by_task = {task.name: [_loader(it) for it in found if names[it] == task.name] for task in suite_tasks()}
    if not any(by_task.values()):
        return list(map(_loader, found))
    if stray := next((it for it in found if names[it] not in by_task), None):
        raise InputError(
            f"The other agents in {folder} were trained on tasks of the suite, but {stray} on {names[stray]}. Move it."
        )
    return by_task


def _loader(folder: Path) -> Callable[..., AnyScheduler]:
    return lambda scenario: runs.load_agent(folder, scenario)
