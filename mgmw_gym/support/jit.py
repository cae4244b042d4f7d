"""How kernels are compiled, cached and called.

Kernels trust their input and never allocate: they work in arrays that their caller owns. That lets them run without
reference counting, which would otherwise cost more than a whole slot of a small network, and without the GIL.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.core.event
import numba.extending
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_KERNEL_WORDS = (b"jit import", b"import numba", b"NamedTuple")  # a file without any holds no compiled code
_LONG = 2.0  # seconds of compiling


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named after the source of all kernels, or None where nothing is writable.

    numba checks only a kernel's own file for changes, and would keep stale code that was inlined from another.
    """
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if any(word in text for word in _KERNEL_WORDS)))
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for base in filter(None, (numba.config.CACHE_DIR, package / "__pycache__", Path(user, "mgmw-gym"))):
        folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
        with contextlib.suppress(OSError):
            if folder.is_absolute() or base == numba.config.CACHE_DIR:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
    return None


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    folder, setting = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or setting
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = setting


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def outline(function: Function) -> Function:
    """Like `inline`, for a long function whose work dwarfs the cost of a call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


@inline
def signed(index: Any) -> int:
    """An unsigned index, for arithmetic. In a kernel `int` would keep it unsigned, and mixing the two gives floats."""
    return np.int64(index)  # type: ignore[return-value]


def method(name: str, optional: bool = False) -> Callable[..., Any]:
    """A kernel that runs the method `name` of its first argument, a named tuple. The choice is made when compiling.

    This is how one slot loop serves every scheduler: numba itself knows only a named tuple's fields. With `optional`,
    it does nothing for a tuple that lacks the method.
    """

    def find(owner: Any) -> Any:
        return getattr(owner, name, _nothing) if optional else getattr(owner, name)

    def call(*args: Any) -> Any:
        return find(args[0])(*args[1:])

    @numba.extending.overload(call, jit_options={"forceinline": True, **_OPTIONS}, strict=False)
    def choose(*args: Any) -> Any:
        return find(args[0].instance_class)

    return call


def each(name: str) -> Callable[..., None]:
    """A kernel that runs the method `name`, in order, of those named tuples in its first argument that have it."""

    def call(*args: Any) -> None:
        for part in args[0]:
            getattr(part, name, _nothing)(*args[1:])

    def then(before: Any, place: int, step: Any) -> Any:
        def first(*args: Any) -> None:
            step(args[0][place], *args[1:])

        def later(*args: Any) -> None:
            before(*args)
            step(args[0][place], *args[1:])

        return first if before is None else later

    @numba.extending.overload(call, jit_options={"forceinline": True, **_OPTIONS}, strict=False)
    def choose(*args: Any) -> Any:
        run = None
        for place, part in enumerate(args[0]):
            if hasattr(part.instance_class, name):
                run = then(run and inline(run), place, _inlined(getattr(part.instance_class, name)))
        return run or _nothing

    return call


@functools.cache
def _inlined(function: Any) -> Any:
    return inline(function)


def _nothing(*args: Any) -> None:
    pass


def bind(function: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """A kernel with its arguments fixed, for calling once a slot.

    It skips numba's check of the argument types, which takes many times longer than a slot.
    """
    if numba.config.DISABLE_JIT:
        return functools.partial(function, *args)
    return functools.partial(compiled_for(function, *args).entry_point, *args)


def compiled_for(function: Callable[..., Any], *args: Any) -> Any:
    """numba's record of a kernel's machine code, for arguments of these types."""
    signature = tuple(map(numba.typeof, args))
    # The cache's index names every argument's class, and fails to load wherever one of them cannot be imported.
    compiled: Any = function if all(map(_is_ours, signature)) else _uncached(function)
    compiled.compile(signature)
    if signature not in compiled.overloads:  # two processes filled the cache at once, and it gave another's code
        compiled.recompile()
        compiled.compile(signature)
    return compiled.overloads[signature]


def _is_ours(kind: Any) -> bool:
    if isinstance(kind, numba.types.BaseTuple):
        is_named = isinstance(kind, numba.types.BaseNamedTuple)
        return (not is_named or kind.instance_class.__module__.startswith("mgmw_gym.")) and all(map(_is_ours, kind))
    return isinstance(kind, numba.types.Array | numba.types.Number | numba.types.Boolean | numba.types.NoneType)


@functools.cache
def _uncached(function: Any) -> Any:
    return numba.njit(**_OPTIONS)(function.py_func)


class _Notice(numba.core.event.Listener):
    """Says once, on a terminal, why nothing seems to happen."""

    def __init__(self) -> None:
        self._seconds, self._since, self._is_said = 0.0, list[float](), False

    def on_start(self, event: Any) -> None:
        if _is_our_function(event):
            self._since.append(time.monotonic())

    def on_end(self, event: Any) -> None:
        if _is_our_function(event) and self._since:
            seconds = self._seconds + time.monotonic() - self._since[0]
            self._since.pop()
            self._seconds = self._seconds if self._since else seconds
            if seconds > _LONG and not self._is_said and sys.stderr and sys.stderr.isatty():
                self._is_said = True
                print("mgmw-gym: compiling, which happens once for each kind of run", file=sys.stderr, flush=True)


def _is_our_function(event: Any) -> bool:
    return str(event.data["dispatcher"].py_func.__module__).startswith("mgmw_gym.")


numba.core.event.register("numba:compile", _Notice())


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
