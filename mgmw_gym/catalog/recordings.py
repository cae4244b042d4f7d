"""Recorded arrivals or capacities, in a table with a row for each slot."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from mgmw_gym.catalog.delimited import Row, heading, numbers, read_table
from mgmw_gym.support.checks import Floats, InputError, show, unknown, warn

MAX_TRACE_SLOTS = 5_000_000

_CLOCKS = ("slot", "time", "t", "step", "")


def read_recording(path: Path, text: str, names: Sequence[Hashable], nothing: str) -> Floats:
    """Columns go by the edges' names if there is a header, and by their order if not. 0 means `nothing`."""
    places = {_label(str(name)): index for index, name in enumerate(names)}
    if len(places) < len(names):
        places = {str(name): index for index, name in enumerate(names)}

    def place(cell: str) -> int | None:
        return places.get(cell, places.get(_label(cell)))

    def is_header(cells: Sequence[str]) -> bool:
        named = [cell for cell in cells if heading(cell) not in _CLOCKS or place(cell) is not None]
        if all(cell.replace(".", "").isdigit() for cell in cells):
            return len(cells) == len(names) and {place(cell) for cell in cells} == set(range(len(names)))
        return 2 * sum(place(cell) is not None for cell in named) > len(named) and len(cells) >= min(2, len(names))

    table = read_table(text, is_header, MAX_TRACE_SLOTS)
    order = (
        _trace_columns(path, table.header, [place(cell) for cell in table.header.cells], names)
        if table.header
        else None
    )
    for row in table.rows:
        if len(row.cells) != len(order or names) or not all(row.cells):
            raise InputError(
                f"Line {row.line} needs a number for each of the {len(names)} edges. Write 0 for {nothing}."
            )
    values = np.array(numbers(table, range(len(order or names))))
    if order is None:
        return values
    for gap in np.flatnonzero(np.diff(values[:, order.index(None)]) != 1) if None in order else ():
        raise InputError(f"Line {table.rows[gap + 1].line} is not the next slot. Give every slot a row, in order.")
    return values[:, [order.index(index) for index in range(len(names))]]


def _trace_columns(path: Path, header: Row, order: list[int | None], names: Sequence[Hashable]) -> list[int | None]:
    for cell, index in zip(header.cells, order, strict=True):
        if index is None and heading(cell) not in _CLOCKS:
            raise unknown(f"edge at line {header.line}:", cell, names)
    for index, name in enumerate(names):
        if order.count(index) != 1:
            raise InputError(
                f"Line {header.line} needs one column for edge {show(name)}, and has {order.count(index)}."
            )
    if len(order) > len(names) + 1:
        raise InputError(f"Line {header.line} has more than one column for the slot. Keep one.")
    if all(cell.isdigit() for cell in header.cells):
        warn(f"{path}: line {header.line} is read as the edges' names. Add a first column, slot, to leave no doubt.")
    return order


def _label(text: str) -> str:
    """("a", "b"), a->b and A → B are one edge."""
    return re.sub(r"\s*(->|→|,)\s*", ",", re.sub(r"[()'\"]", "", text).strip().casefold())
