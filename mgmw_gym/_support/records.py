"""Objects that are defined by their settings, and the check of the keys in a file's table of settings."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from mgmw_gym._support.checks import InputError, show, unknown
from mgmw_gym._support.labels import Labels, split_labels

_TYPE_NAMES: dict[type, str] = {dict: "a table", list: "a list", str: "text", int: "a whole number"}


class DefinedBySettings:
    """An immutable object that is defined by its constructor's checked arguments.

    It is compared, printed and saved by those arguments, which it keeps in `settings`.

    Attributes:
        labels: For each setting that came with labels, those labels. A scenario matches them to its edges.
    """

    labels: Mapping[str, Labels] = {}

    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def in_order(self, names: Sequence[Hashable], kind: str = "edge") -> Self:
        """Put the settings that came with labels in a given order. A `Scenario` does this for its traffic and fading.

        Args:
            names: The names of the edges or flows, in the order wanted.
            kind: What the names stand for, for error messages.

        Returns:
            An object of the same class, without labels.
        """
        changes = {
            setting: np.take(self.settings[setting], labels.order(setting, names, kind), labels.axis)
            for setting, labels in self.labels.items()
        }
        return type(self)(**self.settings | changes) if changes else self

    def _keep_labels(self, setting: str, values: Any, columns: bool = False) -> Any:
        """Note the labels of a setting's rows or columns, if it has any, and return it without them."""
        plain, labels = split_labels(values, columns)
        if labels is not None:
            self.labels = {**self.labels, setting: labels}
        return plain

    def _with(self, **changes: Any) -> Self:
        """Return a copy with these settings changed, and the same labels."""
        changed = type(self)(**self.settings | changes)
        changed.labels = self.labels
        return changed

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DefinedBySettings)
            and type(self) is type(other)
            and _named(self.labels) == _named(other.labels)
            and all(np.array_equal(value, other.settings[name]) for name, value in self.settings.items())
        )

    def __hash__(self) -> int:
        return hash((type(self), *(np.shape(value) for value in self.settings.values())))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in self.settings.items())})"


def _named(labels: Mapping[str, Labels]) -> dict[str, Labels]:
    return {setting: each for setting, each in labels.items() if not each.is_numbering}


def fields(place: str, table: Any, required: Mapping[str, type], optional: Mapping[str, type] | None = None) -> None:
    """Check a table's keys and their values' types, and raise `InputError` for a misspelt, missing or mistyped one.

    `place` names the table in messages. The values themselves are checked by the constructors that take them.
    """
    known = {**(optional or {}), **required}
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table with the keys {', '.join(required)}, not {show(table)}.")
    for key, value in table.items():
        if key not in known:
            raise unknown(f"key in {place}:", key, known)
        if not isinstance(value, known[key]):
            raise InputError(f"{key!r} in {place} must be {_TYPE_NAMES[known[key]]}, not {show(value)}.")
    for key in required:
        if key not in table:
            raise InputError(f"The key {key!r} is missing from {place}.")
