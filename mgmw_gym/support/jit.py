"""Decorators for compiled functions, which we call kernels.

Kernels trust their input and never allocate: they work in arrays that their caller owns. That lets them run without
reference counting, which would otherwise cost more than a whole slot of a small network, and without the GIL.

Code that runs in every slot is joined together by `calls.Call`, and needs no decorator. `kernel` is for the few
functions that Python calls directly, with new arguments each time.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher

from mgmw_gym.support import kernel_cache
from mgmw_gym.support.compiling import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_PLAIN_TYPES = (numba.types.Array, numba.types.Number, numba.types.Boolean, numba.types.NoneType)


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
