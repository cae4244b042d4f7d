"""A table's cells as arrays of numbers."""

import io
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.formats import numerals
from mgmw_gym.formats.delimited import Row, Table
from mgmw_gym.support.checks import LARGEST, Floats, number

_BLOCK_CHARACTERS = 2**18  # a large table is parsed in blocks of about this size


class Grid(NamedTuple):
    """A table's numbers, with the line numbers that messages need."""

    values: Floats  # (rows, columns); NaN where a cell is empty, or a row is short
    lines: NDArray[np.int64]  # (rows,); the line of each row in the file

    def check_amounts(self) -> None:
        """Raise an error that names the line of the first number that is negative or too large."""
        if np.fmin.reduce(self.values, None) < 0 or np.fmax.reduce(self.values, None) > LARGEST:
            row, column = np.argwhere((self.values < 0) | (self.values > LARGEST))[0]
            number(f"Line {self.lines[row]}: each number", self.values[row, column])


def numbers(rows: Sequence[Row], columns: Sequence[int], delimiter: str, mark: str | None = None) -> Grid:
    """Return the numbers in the given columns of the rows. `mark` is the decimal mark, or None to infer it."""
    cells = [row.cells[column] if column < len(row.cells) else "" for row in rows for column in columns]
    lines = np.array([row.line for row in rows], np.int64)
    first_lines = dict.fromkeys(cells, 0)
    first_lines.update(zip(cells[::-1], lines.repeat(len(columns))[::-1].tolist(), strict=True))
    values = numerals.parse(first_lines, delimiter, mark)
    return Grid(np.fromiter(map(values.__getitem__, cells), float).reshape(len(rows), len(columns)), lines)


def all_numbers(table: Table) -> Grid:
    """Return all the cells of a table as numbers.

    NumPy's fast parser reads the table block by block. A block that it refuses is parsed cell by cell, which accepts
    more ways to write a number and can say what is wrong.
    """
    mark = numerals.evident_mark(table.body, table.delimiter)
    blocks = _blocks(table) if mark else [table]
    grids = [_parse_with_numpy(block, mark) or _parse_by_cell(block, mark) for block in blocks]
    width = max(len(table.header.cells) if table.header else 0, *(grid.values.shape[1] for grid in grids))
    padded = [
        np.pad(it, ((0, 0), (0, width - it.shape[1])), constant_values=np.nan) if it.shape[1] < width else it
        for it, _ in grids
    ]
    return Grid(np.concatenate(padded), np.concatenate([grid.lines for grid in grids]))


def _blocks(table: Table) -> Iterator[Table]:
    start, above = 0, table.lines_above
    while start < len(table.body):
        end = table.body.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(table.body)
        yield Table(table.header, text := table.body[start:end], above, table.delimiter)
        start, above = end, above + text.count("\n")


def _parse_with_numpy(table: Table, mark: str | None) -> Grid | None:
    if mark is None:
        return None
    text, delimiter = table.body.replace(",", ".") if mark == "," else table.body, table.delimiter
    if text.partition("\n")[0].endswith(delimiter):
        text = text.replace(f"{delimiter}\n", "\n")
    try:
        with warnings.catch_warnings(action="error"):
            values = np.loadtxt(
                io.StringIO(text), delimiter=delimiter.strip(" ") or None, comments=None, quotechar='"', ndmin=2
            )
    except (ValueError, UserWarning):
        return None
    lines = np.arange(len(values))
    if len(values) != text.count("\n") + (not text.endswith("\n")):
        lines = np.flatnonzero([bool(line.strip()) for line in text.split("\n")])
    is_even = len(lines) == len(values) and (not table.header or values.shape[1] <= len(table.header.cells))
    return Grid(values, table.lines_above + 1 + lines) if is_even else None


def _parse_by_cell(table: Table, mark: str | None) -> Grid:
    return numbers(table.rows, range(max((len(row.cells) for row in table.rows), default=0)), table.delimiter, mark)
