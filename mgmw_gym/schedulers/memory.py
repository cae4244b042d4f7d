"""Resetting and copying schedulers that keep state between slots, so that no run is affected by an earlier one."""

import inspect
import io
import pickle
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle

from mgmw_gym._support.checks import show, warn
from mgmw_gym.model import Network, Scenario
from mgmw_gym.pickers.choice import PickerChoice
from mgmw_gym.schedulers.base import AnyScheduler, compiles

# A copy shares objects of these types with the original: descriptions, which never change; files and locks, which
# cannot be copied; and classes, whose attributes cloudpickle would overwrite when it loads them.
_SHARED = (Network, Scenario, PickerChoice, io.IOBase, type(threading.Lock()), type(threading.RLock()), type)


def restart(scheduler: AnyScheduler, seed: int | None = None) -> bool:
    """Call the scheduler's `reset()`, or `reset(seed=...)` if it has that parameter. Returns whether there was one."""
    reset: Any = getattr(scheduler, "reset", None)
    try:
        signature = inspect.signature(reset)
        arguments = {"seed": seed} if "seed" in signature.parameters else {}
        signature.bind(**arguments)
    except (TypeError, ValueError):  # it has no reset, or one that needs other arguments
        return False
    reset(**arguments)
    return True


class Snapshot:
    """The saved state of an object, including the variables of its closures. `load` makes a copy in that state.

    Variables of an imported module, and attributes of a class, are not saved: all copies share them.
    """

    def __init__(self, thing: Any, instead: Callable[[Any], Any] | None = None) -> None:
        """Save `thing`. `instead` is called on each part of it, and returns that part or a replacement to save."""
        self._shared: list[Any] = []
        pickler = _Pickler(file := io.BytesIO())
        pickler.shared, pickler.instead = self._shared, instead or _identity
        pickler.dump(thing)
        self._data = file.getvalue()

    def load(self) -> Any:
        """Return a new copy of the object as it was saved."""
        unpickler = _Unpickler(io.BytesIO(self._data))
        unpickler.shared = self._shared
        return unpickler.load()


def _identity(thing: Any) -> Any:
    return thing


class _Pickler(cloudpickle.Pickler):
    """Applies the replacements, and writes an index into `shared` in place of each object that is not copied."""

    shared: list[Any]
    instead: Callable[[Any], Any]

    def reducer_override(self, thing: Any) -> Any:
        other = self.instead(thing)
        return super().reducer_override(thing) if other is thing else (_identity, (other,))

    def persistent_id(self, thing: Any) -> int | None:
        if not isinstance(thing, _SHARED):
            return None
        self.shared.append(thing)
        return len(self.shared) - 1


class _Unpickler(pickle.Unpickler):
    shared: list[Any]

    def persistent_load(self, place: int) -> Any:
        return self.shared[place]


class SchedulerFactory:
    """Makes fresh schedulers: copies of one in the state that it had when this object was built."""

    def __init__(self, scheduler: AnyScheduler, network: Network, is_called: bool = False) -> None:
        """`is_called` says that even a compiled scheduler will be called from Python, not run from a new plan."""
        self.original, self._failure = scheduler, ""
        self._snapshot: Snapshot | None = None
        if not compiles(scheduler, network) or (is_called and scheduler.has_memory):
            try:
                self._snapshot = Snapshot(scheduler)
            except Exception as error:  # whatever its own pickling raises
                self._failure = str(error) or type(error).__name__

    def fresh(self, is_alone: bool = True) -> AnyScheduler:
        """Return a new copy of the scheduler, or the original if it needs no copy or cannot be copied.

        If it cannot be copied there is a warning, unless it has a `reset` method and `is_alone` says that no other run
        uses it at the same time.
        """
        if self._snapshot is not None:
            try:
                return self._snapshot.load()
            except Exception as error:
                self._snapshot, self._failure = None, str(error) or type(error).__name__
        if self._failure and not (is_alone and hasattr(self.original, "reset")):
            warn(
                f"The scheduler {show(self.original)} cannot be copied ({self._failure}), so all runs share it. If it "
                "remembers anything between slots, give it a reset() that forgets it, and run one at a time."
            )
        return self.original
