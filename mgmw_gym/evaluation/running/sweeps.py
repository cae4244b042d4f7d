"""Running many independent tasks on any executor, and saving each result so that an interrupted sweep can resume.

Where the results of some jobs decide which come next, the work is a *procedure*: a generator. It yields a list of jobs
that may run at the same time, is sent their results in the same order, and at last returns its own result. It runs in
this process, so it can report on its progress. What it does depends only on those results, and so not on the executor.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import logging
import math
import pickle
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from typing import Any, NamedTuple, TypeAlias, TypeVar

import cloudpickle

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.files import PathLike
from mgmw_gym.evaluation.running.executors import MAIN_GUARD, AllCores, WorkerLostError, workers_of
from mgmw_gym.evaluation.running.fingerprints import digest
from mgmw_gym.evaluation.running.result_files import ResultFile
from mgmw_gym.io.importing.reading_log import LOG
from mgmw_gym.simulation.lockstep import side_by_side

Progress: TypeAlias = Callable[[int, int], None]
Key: TypeAlias = Mapping[str, Any]
Name = TypeVar("Name")
Result = TypeVar("Result")

_SECONDS_TO_WAIT = 0.2  # at a time, as on Windows Ctrl-C cannot end a wait
_SECONDS_TO_RECOUNT = 5.0  # the workers, as a cluster can grow
_MOST_TOGETHER = 64  # jobs that go side by side
_LEAST_AT_ONCE = 8  # procedures; with many more, an interrupted sweep would have finished none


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

    def run(
        self, groups: Sequence[Sequence[Task]], to_come: int = 0, batches: Sequence[Hashable] = ()
    ) -> list[list[dict[str, Any]]]:
        """Run the tasks as `sweep` does, and return their rows in the same groups. `to_come` more will follow.

        `batches` may have a `Job.batch` for each group.
        """
        batched = itertools.zip_longest(groups, batches)
        procedures = [(task.key, _as_procedure(task, batch)) for group, batch in batched for task in group]
        rows = iter(self.run_procedures(procedures, to_come, len(procedures)))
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


def _as_procedure(task: Task, batch: Hashable) -> Procedure[Mapping[str, Any]]:
    (result,) = yield [Job(task.run, f"The task {dict(task.key)}", needs_copy=True, batch=batch)]
    return result


def _plain(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if key not in ("id", "format")}


class Job(NamedTuple):
    """A function without arguments, to run here or on a worker."""

    run: Callable[[], Any]
    title: str = "A measurement"  # for messages
    needs_copy: bool = False  # whether it may change what it holds, so that it must run on a copy here too
    is_long: bool = False  # whether it is sure to take longer than starting a worker does
    batch: Hashable = None  # the `batch_key` of its runs. Jobs that are due together and share one go side by side.


Procedure: TypeAlias = Generator[list[Job], list[Any], Result]


def run_here(procedure: Procedure[Result]) -> Result:
    """Run one procedure in this process, and return its result."""
    ((_, result),) = interleave({None: procedure}, None)
    return result


def interleave(
    procedures: Mapping[Name, Procedure[Result]], executor: Executor | None, at_once: int = 0
) -> Generator[tuple[Name, Result], None, None]:
    """Run the procedures, and yield each one's name and result as it finishes.

    With an executor, `at_once` of them are under way together; by default, enough to keep all its workers busy.
    """
    waiting, under_way = list(procedures)[::-1], dict[Name, list[Future[Any]]]()
    most, has_result, counted_at = at_once, False, -math.inf
    news = queue.SimpleQueue[Name]()  # gets a procedure's name whenever one of its jobs ends
    held = defaultdict[Hashable, list[tuple[Job, Future[Any]]]](list)  # by batch, until no more can join them
    try:
        while waiting or under_way:
            results: Any = None
            if not at_once and waiting and time.monotonic() > counted_at + _SECONDS_TO_RECOUNT:
                most, counted_at = max(_LEAST_AT_ONCE, 2 * workers_of(executor)), time.monotonic()
            if waiting and len(under_way) < most and news.empty():
                name = waiting.pop()
            elif held and news.empty():
                _start_together(held.pop(next(iter(held))), executor)
                continue
            elif (name := _next_news(news)) in under_way and all(future.done() for future in under_way[name]):
                results = [future.result() for future in under_way.pop(name)]
                has_result |= bool(results)
            else:
                continue
            try:
                jobs = procedures[name].send(results)
            except StopIteration as end:
                yield name, end.value
                continue
            under_way[name] = futures = []
            for job in jobs:
                futures.append(Future() if job.batch else _start(job, executor))
                if job.batch:
                    held[job.batch].append((job, futures[-1]))
                futures[-1].add_done_callback(functools.partial(_announce, news, name))
            news.put(name)  # in case there are no jobs
    except Exception as error:
        is_from_dask = type(error).__module__.partition(".")[0] == "distributed"
        if executor is None or not (is_from_dask or isinstance(error, BrokenExecutor | CancelledError)):
            raise  # the job failed, and not the executor
        may_lack_guard = isinstance(executor, ProcessPoolExecutor) and not has_result
        raise WorkerLostError(
            f"A worker or its cluster died ({type(error).__name__}), perhaps for lack of memory. With a result file, "
            "the same command goes on from here." + (f" Or it never started. {MAIN_GUARD}" if may_lack_guard else "")
        ) from None
    finally:
        for future in (future for futures in under_way.values() for future in futures):
            future.cancel()


def _announce(news: queue.SimpleQueue[Name], name: Name, _: Future[Any]) -> None:
    news.put(name)


def _next_news(news: queue.SimpleQueue[Name]) -> Name:
    while True:
        with contextlib.suppress(queue.Empty):
            return news.get(timeout=_SECONDS_TO_WAIT)


def _start(job: Job, executor: Executor | None) -> Future[Any]:
    """Submit the job to the executor. If there is none, or it allows that, run the job here instead."""
    may_run_here, run = executor is None or isinstance(executor, AllCores), job.run
    is_sent = executor is not None and (not isinstance(executor, AllCores) or executor.has_started or job.is_long)
    if is_sent or job.needs_copy:
        try:
            payload = cloudpickle.dumps(run)  # unlike pickle, it takes lambdas and functions defined in a notebook
        except (TypeError, pickle.PicklingError) as error:
            if not may_run_here:
                raise InputError(f"{job.title} cannot be sent to a worker ({error}). Run it without one.") from None
        else:
            if executor is not None and is_sent:
                return executor.submit(_unpickle_and_run, payload)
            run = pickle.loads(payload)
    finished = Future[Any]()
    finished.set_result(run())
    return finished


def _start_together(held: list[tuple[Job, Future[Any]]], executor: Executor | None) -> None:
    """Start these jobs side by side as one, or as a few if they are many. Each future gets its own job's outcome."""

    def hand_out(futures: Sequence[Future[Any]], joint: Future[Any]) -> None:
        error = CancelledError() if joint.cancelled() else joint.exception()
        for place, future in enumerate(futures):
            if future.set_running_or_notify_cancel():
                future.set_exception(error) if error else future.set_result(joint.result()[place])

    for first in range(0, len(held), _MOST_TOGETHER):
        jobs, futures = zip(*held[first : first + _MOST_TOGETHER], strict=True)
        joint = _start(jobs[0]._replace(run=functools.partial(_all_results, [job.run for job in jobs])), executor)
        joint.add_done_callback(functools.partial(hand_out, futures))
        futures[0].add_done_callback(functools.partial(lambda it, _: it.cancel(), joint))  # if that was cancelled


def _all_results(functions: Sequence[Callable[[], Any]]) -> list[Any]:
    return list(side_by_side(functions))


def _unpickle_and_run(payload: bytes) -> Any:
    try:
        run = pickle.loads(payload)
    except ImportError as error:
        raise InputError(f"A worker cannot load its task: {error}. Put that module on every worker's path.") from None
    try:
        return run()
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # a user's own class of errors may not survive that, which would break the whole pool
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise
