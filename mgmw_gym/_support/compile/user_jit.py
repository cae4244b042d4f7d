"""Keeping a user's numba function up to date with the values that it reads.

numba takes a function's globals as constants when it compiles it, and never looks at them again. In a sweep over a
global, every run would use the first value. So we run a copy of the function, compiled anew for each set of values.
That is possible only for a function that we are given, and the `njit` functions that it calls by name. For any other
compiled code that a scheduler reaches, there is a warning when one of its values has changed.
"""

import contextlib
import copy
import dis
import functools
import hashlib
import inspect
import pickle
import site
import sys
import sysconfig
from collections.abc import Hashable, Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numba.extending

from mgmw_gym._support.checks import warn

_MAX_CONTAINER_SIZE = 64  # larger lists, tuples and dicts are not searched for functions
_RECOMPILED: dict[Hashable, Any] = {}  # by a function's code and values; this also keeps the machine code alive
# By (id of a compiled object, name of a value that it reads): the object, and a digest of the value when first seen
_FIRST_VALUES: dict[tuple[int, str], tuple[Any, bytes]] = {}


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
        if is_users_module(value) and value not in modules:
            parts = {name: snapshot(it, (*modules, value)) for name, it in attributes_read(function, value).items()}
            module = ModuleType(f"copy of {value.__name__}")  # under its own name it would be pickled by name
            vars(module).update({name: part for name, (part, _) in parts.items()})
            return module, tuple((name, key) for name, (_, key) in parts.items())
        if isinstance(value, ModuleType) or callable(value):
            return value, id(value)
        try:
            return copy.deepcopy(value), hashlib.sha256(pickle.dumps(value)).digest()
        except (TypeError, AttributeError, pickle.PicklingError):
            return value, id(value)

    named = {name: snapshot(value) for name, value in globals_read(function).items()}
    enclosed = [snapshot(value) for value in closure_values(function)]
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


def warn_of_frozen_values(scheduler: Any) -> None:
    """Warn if compiled code that this scheduler reaches reads a value which has changed since it was first seen."""
    waiting: list[tuple[Any, Any]] = [(scheduler, None)]  # each with the compiled object that it is part of, if any
    seen = set()
    for thing, compiled in waiting:
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if functions := _python_functions(thing):
            waiting += [(function, thing) for function in functions]
        elif not isinstance(thing, FunctionType):
            waiting += [(part, compiled) for part in _callables_held_by(thing)]
        elif not str(thing.__module__).startswith("mgmw_gym.") and is_users_function(thing):
            for name, value in _named_values(thing):
                if not (callable(value) or isinstance(value, ModuleType)) and compiled is not None:
                    _warn_if_changed(compiled, thing, name, value)
                # A plain function that compiled code calls is compiled too, and never updated.
                is_helper = compiled is not None and isinstance(value, FunctionType)
                waiting.append((value, value if is_helper else compiled))


def _python_functions(thing: Any) -> list[Any]:
    """Return the Python functions from which numba compiled this object; none if it is not numba's."""
    if not type(thing).__module__.startswith("numba."):
        return []
    if inspect.isclass(thing):  # a jitclass
        return list(getattr(getattr(thing, "class_type", None), "methods", {}).values())
    return [function] if (function := getattr(thing, "py_func", getattr(thing, "__wrapped__", None))) else []


def _callables_held_by(thing: Any) -> list[Any]:
    """The functions, and the containers of functions, that an object may call."""
    if isinstance(thing, functools.partial):
        parts = [thing.func, *thing.args, *thing.keywords.values()]
    elif inspect.ismethod(thing):
        parts = [thing.__func__, thing.__self__]
    elif isinstance(thing, tuple | list | dict):
        parts = list(thing.values() if isinstance(thing, dict) else thing) if len(thing) <= _MAX_CONTAINER_SIZE else []
    elif callable(thing) and not inspect.isclass(thing) and hasattr(thing, "__dict__"):
        # For our own schedulers, look at the pickled state, which is what a copy of them would run.
        is_ours = type(thing).__module__.startswith("mgmw_gym.")
        parts = [*(thing.__getstate__() if is_ours else vars(thing)).values(), *vars(type(thing)).values()]
    else:
        parts = []
    return [part for part in parts if callable(part) or isinstance(part, tuple | list | dict)]


def _named_values(function: FunctionType) -> Iterator[tuple[str, Any]]:
    named = [
        *globals_read(function).items(),
        *zip(function.__code__.co_freevars, closure_values(function), strict=True),
    ]
    yield from named
    for name, module in named:
        if is_users_module(module):
            yield from ((f"{name}.{key}", value) for key, value in attributes_read(function, module).items())


def _warn_if_changed(compiled: Any, function: FunctionType, name: str, value: Any) -> None:
    try:
        digest = hashlib.sha256(pickle.dumps(value)).digest()
    except (TypeError, AttributeError, pickle.PicklingError):
        return
    if _FIRST_VALUES.setdefault((id(compiled), name), (compiled, digest))[1] != digest:
        warn(
            f"{name} has changed, but numba compiled {function.__qualname__} with its earlier value, and keeps that. "
            "Pass the value as an argument, or define the function again after each change."
        )


# The values that a user's function reads from outside itself: its globals, and the variables of its closure.


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield this code object, and those of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


def names_in(code: CodeType) -> list[str]:
    """Return the sorted names of all globals, attributes and imports that the code mentions."""
    return sorted({name for part in code_within(code) for name in part.co_names})


def globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the globals that the function reads, by name. To look inside a module, use `attributes_read`."""
    instructions = (op for part in code_within(function.__code__) for op in dis.get_instructions(part))
    names = sorted({op.argval for op in instructions if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def attributes_read(function: FunctionType, module: ModuleType) -> dict[str, Any]:
    """Those attributes of a module that the function may read, by name."""
    return {name: vars(module)[name] for name in names_in(function.__code__) if name in vars(module)}


def closure_values(function: FunctionType) -> list[Any]:
    """Return the values of the function's closure, in order, with None for one that is not assigned yet."""
    values: list[Any] = [None] * len(function.__closure__ or ())
    for place, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):
            values[place] = cell.cell_contents
    return values


def is_users_function(function: FunctionType) -> bool:
    """Whether a function comes from a module of the user's, or from no imported module at all, as in a notebook."""
    module = sys.modules.get(function.__module__)
    return module is None or is_users_module(module)


def is_users_module(module: object) -> bool:
    """Whether this is a module that the user may edit: not Python's, not an installed library's, and not ours."""
    if not isinstance(module, ModuleType) or module.__name__.partition(".")[0] == "mgmw_gym":
        return False
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), None)
    return is_users_file(file) if file else getattr(module.__spec__, "origin", None) not in ("built-in", "frozen")


@functools.cache
def is_users_file(file: str) -> bool:
    """Whether it lies outside the folders of Python and of installed libraries."""
    libraries = [*(sysconfig.get_path(it) for it in ("stdlib", "platstdlib")), *site.getsitepackages()]
    folders = [Path(it).resolve() for it in (*libraries, site.getusersitepackages())]
    return not any(Path(file).resolve().is_relative_to(folder) for folder in folders)
