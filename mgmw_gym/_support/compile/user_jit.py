"""Keeping a user's numba function up to date with the values that it reads.

numba takes a function's globals as constants when it compiles it, and never looks at them again. In a sweep over a
global, every run would use the first value. So we run a copy of the function, compiled anew for each set of values.
That holds for a function that we are given, and the `njit` functions that it calls by name.
"""

import contextlib
import copy
import functools
import hashlib
import pickle
import site
import sysconfig
from collections.abc import Hashable
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numba.extending

_RECOMPILED: dict[Hashable, Any] = {}  # by a function's code and values; this also keeps the machine code alive


def with_current_values(function: Any) -> Any:
    """For a `numba.njit` function, one that uses the present values of its globals. Anything else is returned as is."""
    return _recompiled(function, ()) if numba.extending.is_jitted(function) else function


def _recompiled(jitted: Any, callers: tuple[Any, ...]) -> Any:
    """Return a copy of `jitted` that is compiled for the present values. `callers` guards against recursion."""
    function = jitted.py_func
    if jitted in callers or jitted in _RECOMPILED.values() or str(function.__module__).startswith("mgmw_gym."):
        return jitted

    def snapshot(value: Any, modules: tuple[ModuleType, ...] = ()) -> tuple[Any, Hashable]:
        """Return a copy of the value that later changes cannot affect, and a key that identifies its contents."""
        if numba.extending.is_jitted(value):
            return (current := _recompiled(value, (*callers, jitted))), current
        if _is_users_module(value) and value not in modules:
            parts = {
                name: snapshot(it, (*modules, value)) for name, it in _mentioned(function.__code__, vars(value)).items()
            }
            module = ModuleType(f"copy of {value.__name__}")  # under its own name it would be pickled by name
            vars(module).update({name: part for name, (part, _) in parts.items()})
            return module, tuple((name, key) for name, (_, key) in parts.items())
        if isinstance(value, ModuleType) or callable(value):
            return value, id(value)
        try:
            return copy.deepcopy(value), hashlib.sha256(pickle.dumps(value)).digest()
        except (TypeError, AttributeError, pickle.PicklingError):
            return value, id(value)

    named = {name: snapshot(value) for name, value in _mentioned(function.__code__, function.__globals__).items()}
    enclosed = [snapshot(value) for value in _closure_values(function)]
    signatures = None if getattr(jitted, "_can_compile", True) else tuple(jitted.nopython_signatures)
    settings = repr((sorted(jitted.targetoptions.items()), jitted.locals, signatures))
    keys = tuple(key for _, key in (*named.values(), *enclosed, snapshot(function.__defaults__)))
    if (key := (function.__code__, settings, keys)) not in _RECOMPILED:
        namespace = {"__name__": function.__module__} | {name: value for name, (value, _) in named.items()}
        cells = tuple(CellType(value) for value, _ in enclosed)
        fresh = FunctionType(function.__code__, namespace, function.__name__, function.__defaults__, cells)
        _RECOMPILED[key] = numba.jit(signatures and list(signatures), locals=jitted.locals, **jitted.targetoptions)(
            fresh
        )
    return _RECOMPILED[key]


def _mentioned(code: CodeType, namespace: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of a namespace whose names stand in this code, or in the functions inside it."""
    found = {name: namespace[name] for name in code.co_names if name in namespace}
    for inner in code.co_consts:
        found |= _mentioned(inner, namespace) if isinstance(inner, CodeType) else {}
    return found


def _closure_values(function: FunctionType) -> list[Any]:
    """Return the values of the function's closure, in order, with None for one that is not assigned yet."""
    values: list[Any] = [None] * len(function.__closure__ or ())
    for place, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):
            values[place] = cell.cell_contents
    return values


def _is_users_module(module: object) -> bool:
    """Whether this is a module that the user may edit: not Python's, not an installed library's, and not ours."""
    if not isinstance(module, ModuleType) or module.__name__.partition(".")[0] == "mgmw_gym":
        return False
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), None)
    return _is_users_file(file) if file else getattr(module.__spec__, "origin", None) not in ("built-in", "frozen")


@functools.cache
def _is_users_file(file: str) -> bool:
    """Whether it lies outside the folders of Python and of installed libraries."""
    libraries = [*(sysconfig.get_path(it) for it in ("stdlib", "platstdlib")), *site.getsitepackages()]
    folders = [Path(it).resolve() for it in (*libraries, site.getusersitepackages())]
    return not any(Path(file).resolve().is_relative_to(folder) for folder in folders)
