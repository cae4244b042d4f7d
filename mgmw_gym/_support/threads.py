"""Threads for compiled code. numba's own pool is not safe after `fork`, so these are ordinary Python threads."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

_QUOTA_FILE = Path("/sys/fs/cgroup/cpu.max")  # in a Linux container: its processor time in each period, and the period


def cores() -> int:
    """Return how many processors this process may use."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA_FILE.read_text(encoding="ascii").split())
        count = min(count, math.ceil(quota / period))
    return count


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="mgmw")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pool, but none of its threads


def start(job: Callable[[], object]) -> Future[object]:
    """Run a job on one of our threads, and return its future.

    Once the main thread has ended, Python lets no pool take work. A thread that outlives it then runs the job itself.
    """
    try:
        return _pool().submit(job)
    except RuntimeError as error:
        if "shutdown" not in str(error):
            raise
    finished = Future[object]()
    finished.set_result(job())
    return finished


def run_together(jobs: Sequence[Callable[[], object]]) -> None:
    """Run the first job here and the others on our threads, and wait for all."""
    futures = [start(job) for job in jobs[1:]]
    try:
        jobs[0]()
    finally:
        wait(futures)
    for future in futures:
        future.result()
