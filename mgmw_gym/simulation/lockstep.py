"""Runs that go side by side, so that one call of a neural network decides a slot for all of them.

Code that makes runs is written as if it were alone. `side_by_side` gives each piece of such code a thread, of which
only one runs at a time, and in a fixed order. A thread rests while its run advances. Once all rest, the caller's own
thread steps all their runs together, until one of them has had its slots.
"""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym.schedulers.batched import Policy

Result = TypeVar("Result")


@dataclass(eq=False)
class Seat:
    """One run among those that step together."""

    policy: Policy
    before: Call  # the slot up to the observation
    after: Call  # and from the action on
    random_state: contextlib.AbstractContextManager[None]  # for a policy that draws random numbers
    slots_left: int = 0
    seconds: float = 0.0  # its share of the time so far
    error: Exception | None = None

    def advance(self, slots: int) -> None:
        """Run this many slots, together with any other runs that are under way."""
        lockstep, self.slots_left = _current(), slots
        lockstep.seats.append(self)
        try:
            lockstep.wait(lambda: not self.slots_left or self.error is not None)
        finally:
            lockstep.seats.remove(self)
        if self.error:
            raise self.error


def side_by_side(functions: Sequence[Callable[[], Result]], is_batched: bool = True) -> Generator[Result, None, None]:
    """Yield the functions' results in order, or raise their errors. Close it to drop those that are not needed.

    All their runs must have one `batch_key`. Unless `is_batched`, each is simply called when its turn comes.
    """
    if not is_batched:
        yield from (function() for function in functions)
        return
    lockstep = _current()
    lockstep.threads += (threads := [_Thread(lockstep, function) for function in functions])
    try:
        for thread in threads:
            lockstep.wait(thread.outcome.done)
            yield thread.outcome.result()
    finally:
        for thread in threads:
            thread.is_dropped = True
        if not isinstance(threading.current_thread(), _Thread):
            lockstep.close()


class _Dropped(BaseException):
    """Ends a thread whose result is no longer needed."""


class _Lockstep:
    """The threads and the seats that one outermost caller steps."""

    def __init__(self) -> None:
        self.threads, self.seats, self.is_closed = list[_Thread](), list[Seat](), False
        self.own_turn = threading.Semaphore(0)

    def wait(self, is_over: Callable[[], bool]) -> None:
        """Let the others work until the wait is over."""
        if isinstance(thread := threading.current_thread(), _Thread):
            return thread.rest_until(is_over)
        while not is_over():
            if ready := [it for it in self.threads if it.is_dropped or it.may_go_on()]:
                for each in ready:
                    each.resume()
                    self.own_turn.acquire()
                self.threads = [it for it in self.threads if not it.outcome.done()]
            else:
                self._step_seats()

    def close(self) -> None:
        """End all threads. It does not wait for them, since after Ctrl-C one may be in the middle of its turn."""
        self.is_closed = True
        for thread in self.threads:
            thread.turn.release()

    def _step_seats(self) -> None:
        seats, began, slots = self.seats, time.perf_counter(), 0
        before, after = in_sequence(it.before for it in seats).quick, in_sequence(it.after for it in seats).quick
        most, is_fine = min(it.slots_left for it in seats), True
        with seats[0].random_state:
            while is_fine and slots < most:
                before()
                is_fine = _act(seats)
                after()
                slots += 1
        for seat in seats:
            seat.slots_left -= slots
            seat.seconds += (time.perf_counter() - began) / len(seats)


def _act(seats: list[Seat]) -> bool:
    """Write each run's action, and return True. An error goes to the runs that cause it alone, or else to the first."""
    try:
        actions = seats[0].policy.predict([it.policy.observe() for it in seats])
    except Exception as error:
        if len(seats) == 1 or sum(_act([seat]) for seat in seats) == len(seats):
            seats[0].error = error
        return False
    for seat, action in zip(seats, actions, strict=True):
        seat.policy.action[0] = action
    return True


class _Thread(threading.Thread):
    def __init__(self, lockstep: _Lockstep, function: Callable[[], Any]) -> None:
        super().__init__(daemon=True)
        self.lockstep, self._function, self._context = lockstep, function, contextvars.copy_context()
        self.turn, self.outcome, self.is_dropped = threading.Semaphore(0), Future[Any](), False
        self.may_go_on: Callable[[], bool] = lambda: True

    def resume(self) -> None:
        self.turn.release() if self.ident else self.start()

    def run(self) -> None:
        try:
            self.outcome.set_result(self._context.run(self._function))
        except BaseException as error:
            self.outcome.set_exception(error)
        self.lockstep.own_turn.release()

    def rest_until(self, is_over: Callable[[], bool]) -> None:
        self.may_go_on = is_over
        self.lockstep.own_turn.release()
        self.turn.acquire()
        if self.is_dropped or self.lockstep.is_closed:
            raise _Dropped


def _current() -> _Lockstep:
    return thread.lockstep if isinstance(thread := threading.current_thread(), _Thread) else _Lockstep()
