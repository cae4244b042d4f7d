"""Decorators for compiled functions, which we call kernels, and `compiling`, which surrounds every compilation.

Kernels trust their input and never allocate: they work in arrays that their caller owns. That lets them run without
reference counting, which would otherwise cost more than a whole slot of a small network, and without the GIL.

Code that runs in every slot is joined together by `calls.Call`, and needs no decorator. `kernel` is for the few
functions that Python calls directly, with new arguments each time.
"""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numba
import numba.core.event
import numba.extending
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.cpython.unsafe import numbers

from mgmw_gym._support.compile import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_PLAIN_TYPES = (numba.types.Array, numba.types.Number, numba.types.Boolean, numba.types.NoneType)


trailing_zeros = numbers.trailing_zeros  # for kernels: the position of the lowest set bit


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return function if numba.config.DISABLE_JIT else Kernel(function)


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function)


def outline(function: Function) -> Function:
    """Like `inline`, for a long function whose work dwarfs the cost of a call."""
    return numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)


@inline
def signed(index: Any) -> int:
    """An unsigned index, for arithmetic. In a kernel `int` would keep it unsigned, and mixing the two gives floats."""
    return np.int64(index)  # type: ignore[return-value]


@inline
def zero_if_negligible(amount: float) -> float:
    """The amount, or 0 if it is tiny or negative. For amounts that decay, as arithmetic on denormal numbers is slow."""
    return amount if amount > 1e-200 else 0.0


def method(name: str) -> Callable[..., Any]:
    """For kernels: a function that runs the method `name` of its first argument, which is a named tuple.

    numba itself knows only a named tuple's fields. The method is chosen when compiling.
    """

    def call(*arguments: Any) -> Any:
        return getattr(arguments[0], name)(*arguments[1:])

    @numba.extending.overload(call, jit_options={"forceinline": True, **OPTIONS}, strict=False)
    def choose(*arguments: Any) -> Any:
        return getattr(arguments[0].instance_class, name)

    return call


class Kernel(CPUDispatcher):
    """A numba function whose machine code is kept in `kernel_cache`."""

    def __init__(self, py_func: Callable[..., Any], *ignored: Any, **also_ignored: Any) -> None:
        super().__init__(py_func, {}, {"nopython": True, **OPTIONS})
        self._cache = _KernelFiles(py_func)

    def compile(self, argument_types: Sequence[Any]) -> Callable[..., Any]:
        """Load or compile the version for these numba types, and return it."""
        with compiling():
            return super().compile(tuple(argument_types))


class _KernelFiles:
    """`kernel_cache`, with the methods that numba expects of a cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, argument_types: Sequence[Any], context: Any) -> Any:
        context.refresh()
        key = cache_key(self._function, argument_types)
        stored = key and kernel_cache.load(f"kernel {key}")
        return CompileResult._rebuild(context, *stored) if stored else None

    def save_overload(self, argument_types: Sequence[Any], compiled: Any) -> None:
        if (key := cache_key(self._function, argument_types)) and not compiled.library.has_dynamic_globals:
            kernel_cache.save(f"kernel {key}", compiled._reduce())

    def flush(self) -> None:
        pass


def cache_key(function: Callable[..., Any], argument_types: Sequence[Any]) -> str | None:
    """A name for one compiled version of a function.

    It is None if the function or an argument's class is not ours. We would not see that change, so it is not cached.
    """
    names = [_qualified_name(function), *map(_type_name, argument_types)]
    return None if None in names else " ".join(map(str, names))


def _type_name(kind: Any) -> str | None:
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind) if isinstance(kind, _PLAIN_TYPES) else None
    owner = _qualified_name(kind.instance_class) if hasattr(kind, "instance_class") else "tuple"
    parts = list(map(_type_name, kind))
    return None if owner is None or None in parts else f"{owner}({', '.join(map(str, parts))})"


def _qualified_name(thing: Any) -> str | None:
    is_ours = str(thing.__module__).startswith("mgmw_gym.") and "<" not in thing.__qualname__
    return f"{thing.__module__}.{thing.__qualname__}" if is_ours else None


# What happens around every compilation: Ctrl-C keeps working, and a user who waits is told why.
#
# Python raises `KeyboardInterrupt` in whatever code runs next. During a compilation that is often a callback from LLVM
# or a finaliser, where exceptions are printed and dropped. So the signal is noted, and acted on before the compiler's
# next pass.

SECONDS_BEFORE_NOTICE = 2.0  # of compiling, in all


class _Watcher(numba.core.event.Listener):
    """Runs at the start of each pass of the compiler, which is a safe place to raise or to print."""

    def __init__(self) -> None:
        self.is_active = False
        self.usual_handler: Callable[..., Any] | None = None  # of Ctrl-C, while ours stands in for it
        self.is_interrupted = False
        self.seconds, self.since, self.has_given_notice = 0.0, 0.0, False

    def note_interrupt(self, number: int, frame: Any) -> None:
        self.is_interrupted = True

    def deliver_interrupt(self, handler: Callable[..., Any] | None) -> None:
        if self.is_interrupted and handler is not None and _is_main_thread():
            self.is_interrupted = False
            handler(signal.SIGINT, None)

    def on_start(self, event: Any) -> None:
        self.deliver_interrupt(self.usual_handler)
        if not self.has_given_notice and self.seconds + time.monotonic() - self.since > SECONDS_BEFORE_NOTICE:
            self.has_given_notice = True
            if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):  # a terminal or a notebook
                print("mgmw-gym: compiling, which happens once for each kind of run", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


_WATCHER = _Watcher()  # used only under numba's compiler lock


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Hold numba's compiler lock. Ctrl-C takes effect at the compiler's next pass, or else when the block ends."""
    with global_compiler_lock:
        if _WATCHER.is_active:
            yield
            return
        handler = signal.getsignal(signal.SIGINT)
        usual = handler if callable(handler) and _is_main_thread() else None
        _WATCHER.is_active, _WATCHER.usual_handler, _WATCHER.since = True, usual, time.monotonic()
        try:
            if usual is not None:
                signal.signal(signal.SIGINT, _WATCHER.note_interrupt)
            with numba.core.event.install_listener("numba:run_pass", _WATCHER):
                yield
        finally:
            _WATCHER.is_active = False
            _WATCHER.seconds += time.monotonic() - _WATCHER.since
            if usual is not None:
                signal.signal(signal.SIGINT, usual)
            _WATCHER.deliver_interrupt(usual)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
