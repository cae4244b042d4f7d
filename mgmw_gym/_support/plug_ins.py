"""Tables whose entries are classes in the files of one folder, so that a new entry is one new file."""

import importlib
import inspect
import pkgutil
import sys
from collections.abc import Mapping
from typing import Any, TypeVar

from mgmw_gym._support.checks import InputError

Entry = TypeVar("Entry")


def table_of(base: type[Entry], package: str) -> dict[str, type[Entry]]:
    """Import every module of a package, and return its subclasses of `base` that state a `name`, by that name."""
    paths = sys.modules[package].__path__
    modules = [importlib.import_module(f"{package}.{found.name}") for found in pkgutil.iter_modules(paths)]
    classes = (it for module in modules for _, it in inspect.getmembers(module, inspect.isclass))
    return {vars(it)["name"]: it for it in classes if issubclass(it, base) and "name" in vars(it)}


def settings_of(table: Mapping[str, type]) -> dict[str, list[str]]:
    """Return each setting with the entries that take it. A setting is a parameter of `__init__` that has a default."""
    found: dict[str, list[str]] = {}
    for name, entry in table.items():
        for parameter in inspect.signature(entry).parameters.values():
            if parameter.default is not parameter.empty:
                found.setdefault(parameter.name, []).append(name)
    return found


def given_to(what: str, name: str, takers: Mapping[str, list[str]], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those `settings` that are a table's, whose `settings_of` are `takers`. Raise unless `name` takes them."""
    given = {setting: value for setting, value in settings.items() if setting in takers and value is not None}
    for setting in (it for it in given if name not in takers[it]):
        named = " or ".join(f'{what}="{other}"' for other in takers[setting])
        raise InputError(f'The setting "{setting}" applies only to {named}. Leave it out.')
    return given
