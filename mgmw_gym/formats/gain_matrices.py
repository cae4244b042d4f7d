"""Read a matrix of gains. Unlike other matrices, it may hold negative numbers, and an empty cell is not 0."""

import itertools
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.formats.columns import all_numbers, numbers
from mgmw_gym.formats.delimited import Row, Table, read_table
from mgmw_gym.formats.graph import Hints, choose
from mgmw_gym.formats.names import node_name
from mgmw_gym.formats.node_link import parse_json
from mgmw_gym.formats.numerals import rough_number
from mgmw_gym.formats.reading import arrays_in, refuse_unsupported
from mgmw_gym.network.sinr.gains import MAX_EDGES, check_size
from mgmw_gym.support.checks import InputError, show
from mgmw_gym.support.files import decode, read_bytes, suffix_of


class GainMatrix(NamedTuple):
    """A file's numbers, which are not yet checked, and the names of its rows if it has any."""

    values: Any
    names: Sequence[Hashable] | None = None


def read_gains(path: Path, hints: Hints) -> GainMatrix:
    """Read a table in text, a JSON list of rows, or an array of NumPy's or MATLAB's."""
    data, suffix = read_bytes(path), suffix_of(path)
    if (arrays := arrays_in(data, suffix)) is not None:
        return GainMatrix(_chosen_array(arrays, hints.graph))
    refuse_unsupported(suffix, data)
    if hints.graph is not None:
        raise InputError("--graph chooses among the arrays of a file, and this format holds one. Leave it out.")
    text = decode(data, hints.encoding)
    if suffix == ".json":
        return GainMatrix(parse_json(text))
    return _table_matrix(read_table(text, lambda cells: False, MAX_EDGES + 1), hints.header)


def _chosen_array(arrays: dict[str, Any], wanted: str | int | None) -> Any:
    """Return the one matrix of numbers, or the `wanted` one. A stack of matrices counts as several."""
    numeric = {name: it for name, it in arrays.items() if it.dtype.kind in "biufc"}
    found = {name: it for name, it in numeric.items() if it.ndim == 2 and min(it.shape) > 1}
    for name, stack in numeric.items():
        if stack.ndim == 3:
            stack = stack if stack.shape[1] == stack.shape[2] else np.moveaxis(stack, 2, 0)  # as MATLAB stacks them
            found |= {f"{name}[{place}]" if len(arrays) > 1 else str(place): it for place, it in enumerate(stack)}
    square = {name: it for name, it in found.items() if it.shape[0] == it.shape[1]}
    matrix = choose((square if wanted is None else None) or found or numeric, wanted, "matrices")
    check_size(max(matrix.shape, default=0))
    return matrix


def _table_matrix(table: Table, has_header: bool | None) -> GainMatrix:
    """Return a table's matrix. It may have titles, and names for its columns and its rows."""
    top = table.head(1)[0].cells
    if not (has_header or any(map(_is_text, top)) or all(cell.isdecimal() or not cell for cell in top)):
        return GainMatrix(all_numbers(table).values)  # a plain matrix, which this reads quickly
    width = max(len(row.cells) for row in table.rows)
    rows = list(itertools.dropwhile(lambda row: len(row.cells) == 1 < width - 1 and _is_text(row.cells[0]), table.rows))
    if has_header is None:
        has_header = len(rows) > 1 and _is_header(rows[0].cells, rows[1:])
    top, rows = rows[0].cells, rows[has_header:]
    width = max((len(row.cells) for row in rows), default=0)
    has_row_names = (has_header and width == len(rows) + 1) or all(_is_text(row.cells[0]) for row in rows)
    values = numbers(rows, range(has_row_names, width), table.delimiter).values
    if values.shape[0] != values.shape[1] or not rows:
        return GainMatrix(values)
    columns = [node_name(cell) for cell in top[-len(rows) :]] if has_header else None
    return _aligned(values, rows, columns) if has_row_names else GainMatrix(values, columns)


def _is_header(top: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether a first row names the columns: in words, or by counting them from 0 or 1 above as many rows."""
    if all(map(_is_text, top[1:] or top)):
        return True
    counts = ([str(first + it) for it in range(len(below))] for first in (0, 1))
    has_corner = not top[0] or _is_text(top[0])
    return len(below) > 1 and list(top[has_corner:]) in counts


def _aligned(values: Any, rows: Sequence[Row], columns: Sequence[Hashable] | None) -> GainMatrix:
    """Return the matrix with its columns in the order of its rows, if both have the same names."""
    names = [node_name(row.cells[0]) for row in rows]
    if len(set(names)) < len(names):
        raise InputError(f"Each row needs a name of its own, unlike those of {show(names)}.")
    if columns is not None and set(columns) == set(names):
        values = values[:, [columns.index(name) for name in names]]
    elif columns is not None and set(columns) & set(names) and not all(type(it) is int for it in (*columns, *names)):
        raise InputError(f"The columns, {show(columns)}, and the rows, {show(names)}, name different edges.")
    return GainMatrix(values, names)


def _is_text(cell: str) -> bool:
    return rough_number(cell) is None
