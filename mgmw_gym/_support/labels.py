"""Values that come with labels, as in a pandas Series or DataFrame. They are matched by label, not by position.

The numbers 0, 1, 2, … that pandas gives unnamed rows and columns are not names, so such values keep their order.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import InputError, has_labels, show, unknown

_BY_POSITION = "To go by position instead, pass .to_numpy()."


class Labels(NamedTuple):
    """The labels along one axis of an array."""

    names: tuple[Hashable, ...]
    axis: int
    is_numbering: bool  # whether they are just 0, 1, 2, …, pandas' default

    def order(self, what: str, wanted: Sequence[Hashable], kind: str = "edge") -> list[int]:
        """Return the position of each `wanted` name among the labels, or raise if they do not match one to one.

        For messages, `what` names the labelled values and `kind` says what the names stand for.
        """
        if self.is_numbering:
            if set(wanted) == set(self.names) and tuple(wanted) != self.names:
                raise InputError(
                    f"The labels of {what} are 0, 1, 2, …, and the {kind}s have those names in another order: "
                    f"{show(list(wanted))}. To go by name, select them in that order with .loc. {_BY_POSITION}"
                )
            return list(range(len(self.names)))
        if len(set(wanted)) < len(wanted):
            raise InputError(f"Two {kind}s have one name, so the labels of {what} cannot be matched. {_BY_POSITION}")
        known, by_text = set(wanted), {str(name): name for name in wanted}  # a CSV file's header is text
        by_text |= {"->".join(map(str, name)): name for name in wanted if isinstance(name, tuple)}
        places: dict[Hashable, int] = {}
        for place, label in enumerate(self.names):
            if label not in known and str(label) not in by_text:
                raise InputError(f"{unknown(f'{kind} in the labels of {what}:', label, wanted)} {_BY_POSITION}")
            if places.setdefault(label if label in known else by_text[str(label)], place) != place:
                raise InputError(f"Two labels of {what} name the {kind} {show(label)}. Keep one.")
        for name in wanted:
            if name not in places:
                raise InputError(f"The labels of {what} leave out the {kind} {show(name)}. Give a value for each.")
        return [places[name] for name in wanted]


def split_labels(values: Any, columns: bool = False) -> tuple[Any, Labels | None]:
    """The values without their labels, and the labels of their rows or `columns`: None if they have none."""
    if isinstance(values, Mapping):
        listed = list(values.values())
        if len({tuple(each.index) for each in listed if has_labels(each) and hasattr(each, "index")}) > 1:
            raise InputError("The Series in this dict have different labels. Join them in a DataFrame first.")
        try:
            return np.transpose(listed) if columns else listed, Labels(tuple(values), int(columns), False)
        except ValueError:
            raise InputError(f"The columns must all have one length, unlike those of {show(values)}.") from None
    if not has_labels(values):
        return values, None
    values = values.to_pandas() if hasattr(values, "coords") else values  # xarray
    is_by_column = columns and hasattr(values, "columns")
    found = values.columns if is_by_column else getattr(values, "index", range(len(values)))
    names = tuple(found.tolist() if hasattr(found, "tolist") else found)
    return values.to_numpy(), Labels(names, int(is_by_column), names == tuple(range(len(names))))


def in_order(what: str, values: Any, names: Sequence[Hashable], kind: str = "edge") -> Any:
    """Labelled values as a list in the order of `names`. Any others are returned as they are."""
    if not has_labels(values):
        return values
    plain, labels = split_labels(values)
    assert labels is not None
    return plain[labels.order(what, names, kind)].tolist()


def by_columns(what: str, values: Any, *choices: Sequence[str]) -> Any:
    """A DataFrame's columns with one of these sets of names, in that order. Anything else is returned as it is."""
    if not (has_labels(values) and hasattr(values, "columns")) or list(values.columns) == list(range(values.shape[1])):
        return values
    found = {str(name).casefold(): name for name in values.columns}
    for names in choices:
        if found.keys() == set(names):
            return values[[found[name] for name in names]]
    raise InputError(
        f"The columns of {what} must be {' and '.join(choices[0])}, with the names in the index, not "
        f"{show(list(values.columns))}. {_BY_POSITION}"
    )


def as_mapping(what: str, values: Any) -> Any:
    """Labelled values as a dict from each row's label. Any others are returned as they are."""
    if not has_labels(values):
        return values
    plain, labels = split_labels(values)
    assert labels is not None
    for label, count in Counter(labels.names).items():
        if count > 1:
            raise InputError(f"The label {show(label)} stands {count} times in {what}. Give each row its own.")
    return dict(zip(labels.names, plain.tolist(), strict=True))
