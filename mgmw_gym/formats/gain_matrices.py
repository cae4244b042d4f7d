"""Read a matrix of gains. Unlike other matrices, it may hold negative numbers, and an empty cell is not 0."""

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
    """Return a table's matrix. Its first row may name the columns, and its first column the rows."""
    top, *below = table.head(3)
    is_numbering = len(top.cells) > 1 and top.cells == [str(it) for it in range(len(top.cells))]  # as pandas writes
    if has_header is None:
        has_header = bool(below) and (
            is_numbering or not top.cells[0] or all(map(_is_text, top.cells[1:] or top.cells))
        )
    body = table.under_first_row() if has_header and len(top.cells) >= len(below[0].cells if below else ()) else table
    if not has_header and not _is_text(top.cells[0]):
        return GainMatrix(all_numbers(table).values)
    rows = body.rows if body is not table else table.rows[has_header:]
    width = max((len(row.cells) for row in rows), default=0)
    has_row_names = width == len(rows) + 1 or all(_is_text(row.cells[0]) for row in rows)
    values = numbers(rows, range(has_row_names, width), table.delimiter).values
    columns = [node_name(cell) for cell in top.cells[-values.shape[1] :]] if has_header else None
    if not has_row_names or values.shape[0] != values.shape[1]:
        return GainMatrix(values, columns if values.shape[0] == values.shape[1] else None)
    return _aligned(values, rows, columns)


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
