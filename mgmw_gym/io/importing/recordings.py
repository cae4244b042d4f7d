"""What recordings of arrivals and of channels share: a table or an array with a row for each slot."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, array, show, unknown, warn
from mgmw_gym.io.formats import clock, units
from mgmw_gym.io.formats.delimited import Grid, Row, Table, all_numbers, numbers, read_table
from mgmw_gym.io.formats.matrices import dense
from mgmw_gym.io.formats.matrix_tables import is_numbering
from mgmw_gym.io.formats.names import canonical_name, edge_label, has
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.reading import arrays_or_text

_TIME_COLUMNS = ("slot", "time", "")  # names of a column that orders the rows; pandas leaves its index unnamed
_STEP_TOLERANCE = 0.01  # the time between two rows may differ from the usual step by less than this share
_TIME_SAMPLE_ROWS = 100  # enough to tell whether an unnamed first column holds times
_NAMES_SHOWN = 5  # in a warning


class Columns:
    """Matches the headers of a recording's columns to the names of the edges, or of the flows."""

    def __init__(self, names: Sequence[Hashable]) -> None:
        self.names = names
        self._places = {edge_label(name): index for index, name in enumerate(names)}
        if len(self._places) < len(names):
            self._places = {str(name): index for index, name in enumerate(names)}

    def place(self, cell: str) -> int | None:
        """Return the index of the edge that a header cell names, or None."""
        return self._places.get(cell, self._places.get(edge_label(cell)))

    def is_header(self, cells: Sequence[str]) -> bool:
        """Return whether a row is a recording's header.

        A row of only numbers is never accepted here. `_is_first_row_a_header` decides that case, for the first row.
        """
        if all(cell and rough_number(cell) is not None for cell in cells):
            return False
        if has(cells, "source", "target"):
            return True
        is_numbered = len(cells) == len(self.names) + 1 and all(map(str.isdecimal, cells[1:]))
        if is_numbered and canonical_name(cells[0]) in _TIME_COLUMNS:
            return bool(cells[0]) or is_numbering(cells) or None not in map(self.place, cells[1:])
        if (has(cells, "time") or has(cells, "slot")) and (has(cells, "size") or has(cells, "edge")):
            return True
        named = [cell for cell in cells if canonical_name(cell) not in _TIME_COLUMNS or self.place(cell) is not None]
        is_mostly_edges = 2 * sum(self.place(cell) is not None for cell in named) > len(named)
        is_data = any(clock.is_dated(cell) for cell in cells[:1])
        return is_mostly_edges and len(cells) >= min(2, len(self.names)) and not is_data


def open_recording(path: Path, columns: Columns, options: Mapping[str, Any]) -> tuple[Table | Floats, list[str]]:
    """Return a text file as a `Table`, or else the one array of shape (slots, edges); and the unused arrays' names."""
    if not isinstance(text := arrays_or_text(path, options.get("encoding")), str):
        arrays, width = text, len(columns.names)
        fitting = {name: it for name, it in arrays.items() if it.ndim == 2 and it.shape[1] == width}
        if len(fitting) != 1:
            raise InputError(f"It needs one array of shape (slots, {width}), and has {len(fitting)}.")
        (found,) = fitting.values()
        if found.shape[0] * width > clock.MAX_NUMBERS or found.dtype.kind not in "biuf":
            raise InputError(f"The array must hold real numbers, and at most {clock.MAX_NUMBERS:,}.")
        return array("The recording", dense(found), ndim=2), [name for name in arrays if name not in fitting]
    header = options.get("trace_header")
    table = read_table(text, lambda cells: header is not False and columns.is_header(cells), clock.MAX_SLOTS)
    is_open = not table.header and header is not False and len(rows := table.head(2)) == 2
    return table.under_first_row() if is_open and (header or _is_first_row_a_header(rows, columns)) else table, []


def _is_first_row_a_header(rows: Sequence[Row], columns: Columns) -> bool:
    first, count = rows[0], len(columns.names)
    if all(rough_number(cell) is None for cell in first.cells if cell):
        return len(first.cells) in (count, count + 1) and any(rough_number(cell) is not None for cell in rows[1].cells)
    names_edges = sorted(map(str, map(columns.place, first.cells))) == sorted(map(str, range(count)))
    is_numbering = count > 2 and first.cells == [*map(str, range(count))]  # as pandas heads its columns
    if all(map(str.isdecimal, first.cells)) and (names_edges or is_numbering):
        raise InputError(f"Line {first.line} may name the edges, or be a slot. Give --trace-header yes or no.")
    return False


def by_slot(table: Table, columns: Columns, zero_means: str) -> tuple[Floats, Floats | None, np.ndarray]:
    """Return the amounts, of shape (slots, edges), each row's time or None if there are no times, and each row's line.

    `zero_means` says what a 0 stands for, in the message about a missing number.
    """
    count, first = len(columns.names), table.head(1)[0]
    if table.header:
        order = _edges_of_columns(table.header, columns)
    else:
        order = [None, *range(count)] if _begins_with_times(table, count) else list(range(count))
    at = order.index(None) if None in order else None
    if at is not None and clock.is_dated(first.cells[at]):
        rest = [place for place in range(max(len(row.cells) for row in table.rows)) if place != at]
        values, lines = numbers(table.rows, rest, table.delimiter)
        grid = Grid(np.insert(values, at, clock.times_of(table.rows, at, table.delimiter), axis=1), lines)
    else:
        grid = all_numbers(table)
    values, width = grid.values, len(order)
    if values.shape[1] != width or np.isnan(values.min()):
        is_wrong = (np.isnan(values) != (np.arange(values.shape[1]) >= width)).any(axis=1) | (values.shape[1] < width)
        for row in np.flatnonzero(is_wrong)[:1]:
            raise InputError(
                f"Line {grid.lines[row]} needs a number for each of the {count} edges. Write 0 for {zero_means}."
            )
    if len(values) > clock.MAX_SLOTS:
        raise InputError(f"The file has {len(values):,} rows; the limit is {clock.MAX_SLOTS:,}. Use a part of it.")
    places = [order.index(index) for index in range(count)]
    amounts = Grid(values if places == list(range(values.shape[1])) else values[:, places], grid.lines)
    amounts.check_amounts()
    return amounts.values, None if at is None else values[:, at], grid.lines


def counts_slots(table: Table) -> bool:
    """Return whether the table has a column with the slots' numbers, as opposed to times."""
    return table.header is not None and (has(table.header.cells, "slot") or has(table.header.cells, ""))


def check_steps(table: Table, times: Floats, lines: np.ndarray, advice: str = "") -> None:
    """Check that each row is the next slot: its number is one higher, or its time is the usual step later."""
    steps = np.diff(times)
    step = 1 if counts_slots(table) or not len(steps) else np.median(steps)
    for gap in np.flatnonzero(~(abs(steps - step) < _STEP_TOLERANCE * step))[:1]:
        raise InputError(f"Line {lines[gap + 1]} is not the next slot. Give every slot a row, in order{advice}.")
    if step != 1 and (steps % 1 == 0).all():  # they could be slots, of which the empty ones are left out
        warn(f"Each row is read as one slot, which lasts {step:g}{'. To choose, set --slot-time' if advice else ''}.")


def _begins_with_times(table: Table, count: int) -> bool:
    rows = table.head(_TIME_SAMPLE_ROWS)
    if len(rows[0].cells) != count + 1 or len(rows) < 2:
        return False
    times = [rough_number(row.cells[0]) or 0 for row in rows]
    return clock.is_dated(rows[0].cells[0]) or bool((np.diff(times) > 0).all())


def _edges_of_columns(header: Row, columns: Columns) -> list[int | None]:
    """Return the index of each column's edge, with None for the column of times or slot numbers."""
    names, order = columns.names, [columns.place(cell) for cell in header.cells]
    is_time = [canonical_name(cell) in _TIME_COLUMNS for cell in header.cells]
    amounts = [at for at in range(len(order)) if order[at] is not None or not is_time[at]]
    unmatched = [at for at in amounts if order[at] is None]
    for unit in filter(None, (units.rate_unit_in(header.cells[at]) for at in unmatched)):
        raise InputError(f"Line {header.line} has the unit {unit}. Convert it to packets a slot, and leave it out.")
    is_numbering = [header.cells[at] for at in amounts] == list(map(str, range(len(names))))
    if unmatched and (len(unmatched) == len(amounts) == len(names) or is_numbering):
        listed = ", ".join("->".join(map(str, it)) if type(it) is tuple else str(it) for it in names[:_NAMES_SHOWN])
        more = ", …" if len(names) > _NAMES_SHOWN else ""
        warn(
            f"Line {header.line} does not name the edges, so the columns are read in their order: "
            f"{listed}{more}. Use those names to leave no doubt."
        )
        order, unmatched = [amounts.index(at) if at in amounts else None for at in range(len(order))], []
    for at in unmatched:
        raise unknown(f"edge at line {header.line}:", header.cells[at], names)
    for index, name in enumerate(names):
        if (count := order.count(index)) != 1:
            raise InputError(f"Line {header.line} needs one column for edge {show(name)}, and has {count}.")
    if len(order) > len(names) + 1:
        raise InputError(f"Line {header.line} has more than one column for the slot. Keep one.")
    return order
