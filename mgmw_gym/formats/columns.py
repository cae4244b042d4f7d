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

_BLOCK = 2**18  # characters


class Grid(NamedTuple):
    values: Floats  # NaN where a cell is empty, or a row is short
    lines: NDArray[np.int64]

    def check_amounts(self) -> None:
        """None is negative or endless."""
        if np.fmin.reduce(self.values, None) < 0 or np.fmax.reduce(self.values, None) > LARGEST:
            row, column = np.argwhere((self.values < 0) | (self.values > LARGEST))[0]
            number(f"Line {self.lines[row]}: each number", self.values[row, column])


def numbers(rows: Sequence[Row], columns: Sequence[int], delimiter: str, mark: str | None = None) -> Grid:
    cells = [row.cells[column] if column < len(row.cells) else "" for row in rows for column in columns]
    lines = np.array([row.line for row in rows], np.int64)
    first_lines = dict.fromkeys(cells, 0) | dict(
        zip(cells[::-1], lines.repeat(len(columns))[::-1].tolist(), strict=True)
    )
    values = numerals.parse(first_lines, delimiter, mark)
    return Grid(np.fromiter(map(values.__getitem__, cells), float).reshape(len(rows), len(columns)), lines)


def all_numbers(table: Table) -> Grid:
    """NumPy's parser reads it block by block. Ours takes the blocks that it refuses, and names what is wrong there."""
    mark = numerals.evident_mark(table.body, table.delimiter)
    grids = [_quickly(block, mark) or _slowly(block, mark) for block in (_blocks(table) if mark else [table])]
    width = max(len(table.header.cells) if table.header else 0, *(grid.values.shape[1] for grid in grids))
    padded = [
        np.pad(it, ((0, 0), (0, width - it.shape[1])), constant_values=np.nan) if it.shape[1] < width else it
        for it, _ in grids
    ]
    return Grid(np.concatenate(padded), np.concatenate([grid.lines for grid in grids]))


def _blocks(table: Table) -> Iterator[Table]:
    start, above = 0, table.lines_above
    while start < len(table.body):
        end = table.body.find("\n", start + _BLOCK) + 1 or len(table.body)
        yield Table(table.header, text := table.body[start:end], above, table.delimiter)
        start, above = end, above + text.count("\n")


def _quickly(table: Table, mark: str | None) -> Grid | None:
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


def _slowly(table: Table, mark: str | None) -> Grid:
    return numbers(table.rows, range(max((len(row.cells) for row in table.rows), default=0)), table.delimiter, mark)
