"""Threads for compiled code. numba's own pool is not safe after `fork`, so these are plain ones."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait


@functools.cache
def own_threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="mgmw")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=own_threads.cache_clear)  # a child inherits the pool, but none of its threads


def run_together(jobs: Sequence[Callable[[], object]]) -> None:
    futures = [own_threads().submit(job) for job in jobs[1:]]
    try:
        jobs[0]()
    finally:
        wait(futures)
    for future in futures:
        future.result()
