"""The values that a user's function reads from outside itself: its globals, and the variables of its closure."""

import contextlib
import dis
import functools
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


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
