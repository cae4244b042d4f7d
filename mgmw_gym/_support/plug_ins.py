"""Tables whose entries are classes in the files of one folder, so that a new entry is one new file."""

import importlib
import inspect
import pkgutil
import sys
from typing import TypeVar

Entry = TypeVar("Entry")


def table_of(base: type[Entry], package: str) -> dict[str, type[Entry]]:
    """Import every module of a package, and return its subclasses of `base` that state a `name`, by that name."""
    paths = sys.modules[package].__path__
    modules = [importlib.import_module(f"{package}.{found.name}") for found in pkgutil.iter_modules(paths)]
    classes = (it for module in modules for _, it in inspect.getmembers(module, inspect.isclass))
    return {vars(it)["name"]: it for it in classes if issubclass(it, base) and "name" in vars(it)}
