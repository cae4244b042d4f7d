"""The executors that the command offers: processes on this machine, or a Dask cluster."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

from mgmw_gym._support.checks import InputError, require, warn, whole
from mgmw_gym._support.threads import cores

_MAX_WINDOWS_JOBS = 61  # the limit of Python's process pool there
_SECONDS_TO_CANCEL = 0.1  # for the pool's thread to drop the tasks that have not begun
_SECONDS_ALONE = 2.0  # the command works alone for this long, before it starts other processes

MAIN_GUARD = (
    "Each worker process begins by running your script again, so put the script's work under "
    '`if __name__ == "__main__":`, and run it from a file.'
)


class WorkerLostError(OSError):
    """The executor failed, and not a task."""


@contextlib.contextmanager
def open_executor(jobs: int | None = None, dask: str | None = None) -> Iterator[Executor | None]:
    """Open an executor for `compare`, `measure_efficiency` or `sweep`, in a `with` statement.

    Args:
        jobs: The number of processes on this machine; on Windows, 61 at most. A script that gives it must keep its
            work under `if __name__ == "__main__":`.
        dask: The address of a Dask scheduler, which is then used instead.

    Yields:
        The executor, or None if there is one job and no cluster.
    """
    if dask is not None:
        with _cluster(dask) as executor:
            yield executor
    elif jobs is not None and whole("jobs", jobs) > 1:
        with _processes(int(jobs)) as executor:
            yield executor
    else:
        yield None


class AllCores(Executor):
    """The command's default executor: a process for each core, but only once the work has proved to be long.

    Starting the processes takes seconds. Until `has_started`, callers run their tasks themselves. So do they with a
    task that cannot be sent to a worker. Warnings from the workers are issued again in this process.
    """

    def __init__(self, pool: Executor) -> None:
        self._pool, self._opened = pool, time.monotonic()

    @property
    def has_started(self) -> bool:
        """Whether tasks should be submitted. The first ones then start the processes."""
        return time.monotonic() > self._opened + _SECONDS_ALONE

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **settings: Any) -> Future[Any]:
        """Run a function on a worker."""
        inner, outer = self._pool.submit(_run_quietly, function, *arguments, **settings), Future[Any]()

        def finish(inner: Future[Any]) -> None:
            if inner.cancelled() or not outer.set_running_or_notify_cancel():
                return
            try:
                result, caught = inner.result()
                for message, category in caught:
                    warnings.warn(message, category, stacklevel=1)
                outer.set_result(result)
            except BaseException as error:
                outer.set_exception(error)

        outer.add_done_callback(lambda _: inner.cancel())
        inner.add_done_callback(finish)
        return outer


@contextlib.contextmanager
def open_all_cores() -> Iterator[Executor | None]:
    """Open `AllCores` in a `with` statement. It yields None if there is only one core."""
    if (jobs := min(cores(), _MAX_WINDOWS_JOBS)) == 1:
        yield None
        return
    with _processes(jobs) as pool:
        yield AllCores(pool)


def _run_quietly(function: Callable[..., Any], /, *arguments: Any, **settings: Any) -> tuple[Any, list[Any]]:
    """Return a function's result and its warnings. What it prints goes to standard error, as in the command."""
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(sys.stderr):
        result = function(*arguments, **settings)
    return result, [(str(each.message), each.category) for each in caught]


def workers_of(executor: Executor | None) -> int:
    """Return how many jobs an executor can run at once. Where it does not say, the cores of this machine stand in."""
    if client := getattr(executor, "_client", None):  # Dask's, whose workers can come and go
        return sum(client.nthreads().values())
    return getattr(executor, "_max_workers", None) or cores()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The Dask cluster at {address} has no workers. Nothing runs until one joins.")
        yield client.get_executor(pure=False)


class _Pool(ProcessPoolExecutor):
    """A pool whose workers ignore Ctrl-C from their start, and not only once they have imported everything."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **settings: Any) -> Future[Any]:
        if sys.platform == "win32":
            return super().submit(function, *arguments, **settings)
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # a worker that starts here inherits this
        try:
            return super().submit(function, *arguments, **settings)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    if sys.platform == "win32" and jobs > _MAX_WINDOWS_JOBS:
        warn(f"On Windows, Python runs at most {_MAX_WINDOWS_JOBS} processes, so that many are used. For more: --dask.")
        jobs = _MAX_WINDOWS_JOBS
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    has_started = context.RawValue(ctypes.c_bool, False)
    with _Pool(jobs, context, _start_worker, (has_started,)) as pool:
        try:
            yield pool
        except BaseException as error:
            # Python 3.11 prints a traceback if a worker ends while the pool still holds cancelled futures.
            pool.shutdown(wait=False, cancel_futures=True)
            time.sleep(_SECONDS_TO_CANCEL)
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # or Ctrl-C would wait for the running tasks
            if isinstance(error, WorkerLostError | BrokenExecutor) and not has_started.value:
                raise WorkerLostError(f"No worker process could start. {MAIN_GUARD}") from None
            raise


def _start_worker(has_started: ctypes.c_bool) -> None:
    """Set up a worker process: it leaves Ctrl-C to its parent, and exits when the parent ends or is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    has_started.value = True
    # torch's threads spin while they wait. With one for each core in every worker, a model runs many times slower.
    threads = os.environ.setdefault("OMP_NUM_THREADS", "1")
    if threads == "1" and (torch := sys.modules.get("torch")):  # the user's script has imported it already
        torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
