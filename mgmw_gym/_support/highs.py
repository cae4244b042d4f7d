"""Running HiGHS so that it can be interrupted, and still works after `fork`.

HiGHS keeps a set of worker threads for each thread that calls it. A forked child inherits the record of that set but
none of its threads, and then waits for them for ever. HiGHS also blocks its caller until it is done, and ignores
Ctrl-C. So every solve runs on a thread of ours, with no workers, while the caller waits where Python can interrupt it.
"""

import math
import threading
import time
from concurrent.futures import wait
from typing import Any

from mgmw_gym._support.threads import start

_POLL_SECONDS = 0.1  # the length of one wait for the solver
_NUMERICAL_FAILURES = ("kNotset", "kSolveError", "kUnknown")


def new_solver(**options: Any) -> Any:
    """Return a silent, single-threaded `highspy.Highs` with these options."""
    import highspy

    solver = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(option, value)
    return solver


def solve(solver: Any, deadline: float = math.inf) -> str:
    """Solve a linear program, and return HiGHS's name for the outcome, such as "kOptimal".

    `deadline` is in `time.monotonic` seconds. HiGHS starts from the basis of its last solve, and rounding errors can
    make it give up there. It then starts once more, without that basis.
    """
    has_basis = solver.getBasis().valid
    status = _run(solver, deadline)
    if has_basis and status in _NUMERICAL_FAILURES:
        solver.clearSolver()
        return _run(solver, deadline)
    return status


def _run(solver: Any, deadline: float) -> str:
    solver.setOptionValue("time_limit", solver.getRunTime() + max(deadline - time.monotonic(), 0.0))
    running = start(solver.run)
    while wait([running], timeout=_POLL_SECONDS).not_done:  # on Windows, Ctrl-C is seen only between waits
        pass
    running.result()
    return solver.getModelStatus().name


def search(solver: Any, deadline: float = math.inf) -> str:
    """Like `solve`, for an integer program. That may take very long, so it is stopped if the caller is interrupted."""
    abandoned = threading.Event()
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    try:
        return solve(solver, deadline)
    finally:
        abandoned.set()
