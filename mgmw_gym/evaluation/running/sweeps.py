"""Running many independent tasks on any executor, and saving each result so that an interrupted sweep can resume."""

import contextlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeAlias

from mgmw_gym.evaluation.running.fingerprints import digest
from mgmw_gym.evaluation.running.procedures import Job, Procedure, interleave
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.importing.reading_log import LOG
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.files import PathLike

Progress: TypeAlias = Callable[[int, int], None]
Key: TypeAlias = Mapping[str, Any]


class Task(NamedTuple):
    """One piece of work for `sweep`.

    Attributes:
        key: Values that name the task, and that JSON can hold. They must cover everything that decides its result,
            because a stored row with the same key is reused.
        run: A function without arguments that does the work, and returns a dict of values that JSON can hold.
    """

    key: Mapping[str, Any]
    run: Callable[[], Mapping[str, Any]]


def sweep(
    tasks: Sequence[Task],
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Run independent tasks, and collect their results as rows.

    Each task runs on its own copy of everything that it holds. So the rows do not depend on the executor, unless tasks
    keep state in a module's variables: each process has one set of those.

    Args:
        tasks: The tasks to run.
        executor: Any `concurrent.futures` executor. By default the tasks run in this process, one by one.
        out: A .csv or .jsonl file. Rows are added as they finish, and tasks that it already holds are not run again.
            The logger "mgmw_gym" says how many those are.
        progress: Called with the number of tasks done and their total, each time that one finishes.

    Returns:
        One dict for each task, in the tasks' order, with the entries of its key and of its result.

    Examples:
        >>> sweep([Task({"x": 3}, lambda: {"square": 9})])
        [{'x': 3, 'square': 9}]
    """
    with Sweeps(executor, out, progress) as sweeps:
        return sweeps.run([tasks])[0]


def identity_of(key: Key) -> str:
    """Return the id of the row with this key in a result file."""
    return "t" + digest(json.dumps(key, sort_keys=True).encode())


class Sweeps(contextlib.AbstractContextManager["Sweeps"]):
    """Several sweeps in a row that share an executor, a result file and a count of progress, for a `with` statement.

    A stored row must have all the `columns` to be reused. Someone may have edited the file.
    """

    def __init__(
        self, executor: Executor | None, out: PathLike | None, progress: Progress | None, columns: Sequence[str] = ()
    ) -> None:
        self._executor, self._out, self._progress, self._columns = executor, out, progress, columns
        self.file, self._total, self._reused = None if out is None else ResultFile(out), 0, 0

    def run(self, groups: Sequence[Sequence[Task]], to_come: int = 0) -> list[list[dict[str, Any]]]:
        """Run the tasks as `sweep` does, and return their rows in the same groups. `to_come` more will follow."""
        tasks = [task for group in groups for task in group]
        rows = iter(self.run_procedures([(task.key, _as_procedure(task)) for task in tasks], to_come, len(tasks)))
        return [[next(rows) for _ in group] for group in groups]

    def run_procedures(
        self, procedures: Sequence[tuple[Key, Procedure[Mapping[str, Any]]]], to_come: int = 0, at_once: int = 0
    ) -> list[dict[str, Any]]:
        """Return a row for each key, from the file or else from its procedure. `at_once` is as in `interleave`."""
        keys = {identity_of(key): key for key, _ in procedures}
        rows = {name: self.file.rows[name] for name in keys if self.file and name in self.file.rows}
        if lost := next((name for row in rows.values() for name in self._columns if name not in row), None):
            raise InputError(f"{self._out} has lost its column {lost!r}. Put it back, or name another file.")
        waiting = {name: each for key, each in procedures if (name := identity_of(key)) not in rows}
        before = self._total
        self._total, self._reused = before + len(keys), self._reused + len(rows)
        with contextlib.closing(interleave(waiting, self._executor, at_once)) as results:
            for name, result in results:
                rows[name] = json.loads(json.dumps({**keys[name], **result}))
                if self.file:
                    self.file.add(name, rows[name])
                if self._progress:
                    self._progress(before + len(rows), self._total + to_come)
        return [_plain(rows[identity_of(key)]) | dict(key) for key, _ in procedures]

    def __exit__(self, *error: object) -> None:
        if self.file and self._total:  # Python prints a warning even where logging was never set up
            level = logging.WARNING if self._reused else logging.INFO
            LOG.log(level, "Reused %d of %d rows from %s.", self._reused, self._total, self._out)


def _as_procedure(task: Task) -> Procedure[Mapping[str, Any]]:
    (result,) = yield [Job(task.run, f"The task {dict(task.key)}", needs_copy=True)]
    return result


def _plain(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if key not in ("id", "format")}
