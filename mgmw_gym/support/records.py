"""Things that are stored as tables of settings, and the check of such a table's keys."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mgmw_gym.support.checks import InputError, show, unknown

_WORDS: dict[type, str] = {dict: "a table", list: "a list", str: "text", int: "a whole number"}


class Described:
    """A frozen value that is its constructor's checked arguments. They are what it compares, prints and saves as."""

    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def _with(self, **changes: Any) -> Self:
        return type(self)(**self.settings | changes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Described)
            and type(self) is type(other)
            and all(np.array_equal(value, other.settings[name]) for name, value in self.settings.items())
        )

    def __hash__(self) -> int:
        return hash((type(self), *(np.shape(value) for value in self.settings.values())))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in self.settings.items())})"


def fields(place: str, table: Any, required: Mapping[str, type], optional: Mapping[str, type] | None = None) -> None:
    """Refuse a misspelt, missing or mistyped key. The values are for the constructors that take them to check."""
    known = {**(optional or {}), **required}
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table with the keys {', '.join(required)}, not {show(table)}.")
    for key, value in table.items():
        if key not in known:
            raise unknown(f"key in {place}:", key, known)
        if not isinstance(value, known[key]):
            raise InputError(f"{key!r} in {place} must be {_WORDS[known[key]]}, not {show(value)}.")
    for key in required:
        if key not in table:
            raise InputError(f"The key {key!r} is missing from {place}.")
