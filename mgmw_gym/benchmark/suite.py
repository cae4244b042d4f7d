"""The suite's tasks. A change to one of them, or to the seeds or the lengths here, needs a new version of the suite."""

import functools
import tomllib
from pathlib import Path
from typing import NamedTuple

from mgmw_gym.io import load_scenario
from mgmw_gym.model import Scenario

SUITE = "core-v1"
SEEDS = 8  # runs on each task, with the seeds 0, 1, …
EFFICIENCY_TRACK, EFFICIENCY_SLOTS = "paper", 20_000  # where efficiency ratios are measured, and with what runs


class SuiteTask(NamedTuple):
    """A scenario that loads by this name, and how it is measured."""

    name: str
    track: str
    load: float
    slots: int  # in each run
    rule: str  # the tuned closed-form rule, which has the score 1
    optimum: float | None = None  # the least mean backlog of any scheduler, where that is known

    @property
    def scenario(self) -> Scenario:
        return _scenario(self.name)


_scenario = functools.cache(load_scenario)


@functools.cache
def suite_tasks() -> tuple[SuiteTask, ...]:
    """Return the tasks, track by track."""
    document = tomllib.loads(Path(__file__).with_name(f"{SUITE}.toml").read_text(encoding="utf-8"))
    return tuple(SuiteTask(name, track, **it) for track, tasks in document.items() for name, it in tasks.items())


def tracks() -> dict[str, tuple[str, ...]]:
    """List the suite's tasks.

    Returns:
        For each track, the names of its tasks. `load_scenario` takes those, and gives each task at its own load.

    Examples:
        >>> tracks()["paper"][:2]
        ('five-edge', 'star')
    """
    tasks = suite_tasks()
    return {it.track: tuple(task.name for task in tasks if task.track == it.track) for it in tasks}
