"""Running jobs on an executor, where the results of some decide which come next.

A *procedure* is a generator. It yields a list of jobs that may run at the same time, is sent their results in the same
order, and at last returns its own result. It runs in this process, so it can report on its progress. What it does
depends only on those results, and so not on the executor.
"""

import concurrent.futures
import contextlib
import functools
import math
import pickle
import queue
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any, NamedTuple, TypeAlias, TypeVar

import cloudpickle

from mgmw_gym.evaluation.running.executors import MAIN_GUARD, AllCores, WorkerLostError, workers_of
from mgmw_gym.support.checks import InputError

Name = TypeVar("Name")
Result = TypeVar("Result")

_SECONDS_TO_WAIT = 0.2  # at a time, as on Windows Ctrl-C cannot end a wait
_SECONDS_TO_RECOUNT = 5.0  # the workers, as a cluster can grow
_LEAST_AT_ONCE = 8  # procedures; with many more, an interrupted sweep would have finished none


class Job(NamedTuple):
    """A function without arguments, to run here or on a worker."""

    run: Callable[[], Any]
    title: str = "A measurement"  # for messages
    needs_copy: bool = False  # whether it may change what it holds, so that it must run on a copy here too
    is_long: bool = False  # whether it is sure to take longer than starting a worker does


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
    try:
        while waiting or under_way:
            results: Any = None
            if not at_once and waiting and time.monotonic() > counted_at + _SECONDS_TO_RECOUNT:
                most, counted_at = max(_LEAST_AT_ONCE, 2 * workers_of(executor)), time.monotonic()
            if waiting and len(under_way) < most and news.empty():
                name = waiting.pop()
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
                futures.append(_start(job, executor))
                futures[-1].add_done_callback(functools.partial(_announce, news, name))
            news.put(name)  # in case there are no jobs
    except Exception as error:
        if executor is None or not _is_executor_failure(error):
            raise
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


def _is_executor_failure(error: Exception) -> bool:
    """Whether the executor failed, and not the job."""
    is_from_dask = type(error).__module__.partition(".")[0] == "distributed"
    return is_from_dask or isinstance(error, concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError)


def _unpickle_and_run(payload: bytes) -> Any:
    try:
        run = pickle.loads(payload)
    except ImportError as error:
        raise InputError(f"A worker cannot load its task: {error}. Put that module on every worker's path.") from None
    try:
        return run()
    except Exception as error:
        if _survives_pickling(error):
            raise
        raise RuntimeError(f"{type(error).__name__}: {error}") from error  # or it would break the whole pool


def _survives_pickling(error: Exception) -> bool:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:  # whatever a user's own class of errors raises
        return False
    return True
