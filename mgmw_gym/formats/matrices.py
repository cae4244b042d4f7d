"""Turn a square matrix into a `Graph`, and find such a matrix in a table.

In a table, a matrix may stand alone, below the names of its columns, or with its rows named too.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.formats import kinds
from mgmw_gym.formats.columns import numbers
from mgmw_gym.formats.delimited import Row
from mgmw_gym.formats.graph import Graph, Hints
from mgmw_gym.formats.names import node_name
from mgmw_gym.formats.numerals import rough_number
from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import LARGEST, InputError, show, warn

ENTRY = "its entries"  # the name of the link attribute that holds a matrix's entries
_SYMMETRY_TOLERANCE = 1e-12  # relative to each entry


def matrix_graph(
    matrix: Any, kind: str | None, names: Sequence[Hashable] | None = None, beside: Mapping[str, Any] | None = None
) -> Graph:
    """Return a graph with an edge for each entry that is not 0 or empty, or for each such pair if it is symmetric.

    `names` are the nodes' names, by default their numbers. The arrays in `beside` become attributes: of the links if
    they have the matrix's shape, and of the nodes if they have its length.
    """
    from scipy import sparse

    size = matrix.shape[0]
    check_size(size)
    check_size((matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix) - np.isnan(matrix).sum()) // 2)
    entries = sparse.csr_array(
        matrix if sparse.issparse(matrix) else np.where(np.isnan(matrix), 0, matrix), dtype=float
    )
    entries.sum_duplicates()
    # Some people write Inf on the diagonal to say that there is no link.
    entries.data[(entries.data >= LARGEST) & (entries.tocoo().row == entries.indices)] = 0
    entries.eliminate_zeros()
    names = range(size) if names is None else names
    _check_entries(entries.tocoo(), names)
    kind = kinds.of_matrix(entries, kind)
    is_symmetric = (abs(entries - entries.T) > _SYMMETRY_TOLERANCE * abs(entries)).nnz == 0
    if kind == "conflicts":
        _warn_of_doubtful_conflicts(entries, is_symmetric)
    listed = (sparse.triu(entries, format="csr") if is_symmetric else entries).tocoo()
    values = {ENTRY: listed.data}
    nodes: dict[Hashable, Any] = {name: {} for name in names}
    for key, other in (beside or {}).items():
        if other.shape == entries.shape and listed.nnz:
            values[key] = np.ravel(sparse.csr_array(other, dtype=float)[listed.row, listed.col])
        elif other.shape in ((size,), (size, 1), (1, size)):
            for name, value in zip(names, dense(other).ravel().tolist(), strict=True):
                nodes[name][key] = value
    records = zip(*(column.tolist() for column in values.values()), strict=True)
    arcs = [
        Arc(names[row], names[column], dict(zip(values, record, strict=True)))
        for row, column, record in zip(listed.row.tolist(), listed.col.tolist(), records, strict=True)
    ]
    return Graph(f"a {'symmetric ' if is_symmetric else ''}{size} × {size} matrix", arcs, nodes, kind)


def dense(array: Any) -> Any:
    """Return a sparse matrix as a NumPy array, and anything else unchanged."""
    return array.toarray() if hasattr(array, "toarray") else array


def _check_entries(entries: Any, names: Sequence[Hashable]) -> None:
    for place in np.flatnonzero(~((entries.data > 0) & (entries.data <= LARGEST)))[:1]:
        raise InputError(
            f"The entry from {show(names[entries.row[place]])} to {show(names[entries.col[place]])} is "
            f"{entries.data[place]:g}. An entry is a capacity, or 0 for no link; convert dBm or distances first. "
            "For the gains between edges, give --kind gains."
        )


def _warn_of_doubtful_conflicts(entries: Any, is_symmetric: bool) -> None:
    from scipy import sparse

    above, below = sparse.triu(entries, 1), sparse.tril(entries, -1)
    if len(np.unique(np.concatenate([above.data, below.data]))) > 1:
        warn("The matrix has entries of different sizes. Each that is not 0 is read as a conflict, however small.")
    elif not is_symmetric and above.nnz and below.nnz:
        warn("The matrix is not symmetric. An entry in either direction is read as a conflict.")


class _Layout(NamedTuple):
    """One way to read a table as a matrix: the rows that hold its entries, and the names of its nodes."""

    body: Sequence[Row]
    names: list[Hashable] | None = None
    is_sure: bool = False  # it is a matrix, even if it is small enough to be a list


def find_matrix(rows: Sequence[Row], delimiter: str, hints: Hints) -> Graph | None:
    """Return the graph of the first layout in which the rows are a square matrix, or None if there is none."""
    for body, names, is_sure in _layouts(rows, hints) if hints.kind in (None, "matrix", "conflicts") else ():
        size, widths = len(body), {len(row.cells) for row in body}
        has_gaps = delimiter != " " and any("" in row.cells for row in body)  # a row's last cells may be empty too
        if widths != {size} and not (has_gaps and size - 1 <= max(widths) <= size):
            continue
        if size > 1 and not is_sure and all(rough_number(cell) is None for cell in body[0].cells[1:]):
            continue  # a header, over a table of another kind
        if is_sure or size > kinds.WIDEST_LIST or kinds.is_matrix(kinds.rough_values(body, size), hints.kind):
            return matrix_graph(numbers(body, range(size), delimiter).values, hints.kind, names)
    if hints.kind == "matrix":
        width = max(len(row.cells) for row in rows)
        raise InputError(f"A matrix must be square, and this table has {len(rows)} rows of up to {width} cells.")
    return None


def row_labels(top: Sequence[str], rows: Sequence[Row]) -> Sequence[str] | None:
    """Return the columns' names if the rows begin with the same names, in any order, and otherwise None.

    The top row may have a corner cell before the names, or leave it out as R does.
    """
    for labels in (top[1:], top):
        if len(labels) == len(rows) > 1 and {node_name(row.cells[0]) for row in rows} == set(map(node_name, labels)):
            is_matrix = all(rough_number(cell) is not None for cell in rows[0].cells[1:] + rows[-1].cells[1:])
            is_matrix |= not top[0] and not is_numbering(top)  # an empty corner is enough; a bad cell is reported later
            return labels if is_matrix and (labels is not top or len(rows[0].cells) > len(top)) else None
    return None


def names_rows(top: Sequence[str], rows: Sequence[Row]) -> bool:
    """Return whether the top row has an empty corner, and at least half of its names also begin rows.

    Then it heads a matrix, even if nodes named u and v make it look like the header of a list.
    """
    first_cells = {row.cells[0].casefold() for row in rows}
    shared = sum(cell.casefold() in first_cells for cell in top[1:] if rough_number(cell) is None)
    return not top[0] and shared > 1 and 2 * shared >= len(top) - 1


def is_numbering(top: Sequence[str]) -> bool:
    """Return whether the row is an empty cell and then 0, 1, 2, …, as pandas heads a table with unnamed columns."""
    return list(top) == ["", *map(str, range(len(top) - 1))]


def _layouts(rows: Sequence[Row], hints: Hints) -> Iterator[_Layout]:
    """Yield the ways in which the rows could be a matrix, in the order in which they are to be tried."""
    top, below = rows[0].cells, rows[1:]
    first_cells = [node_name(row.cells[0]) for row in rows]
    if below and hints.header is not False:
        yield from _layouts_with_header(top, below, hints)
    if hints.header or is_numbering(top):
        return
    yield _Layout(rows)
    if (
        all(isinstance(it, str) and rough_number(it) is None for it in first_cells)
        and len(set(first_cells)) == len(rows) > 2
    ):
        if rough_number(top[-1]) is not None:  # only its rows are named
            yield _Layout([Row(line, cells[1:]) for line, cells in rows], first_cells)
    elif hints.kind and [len(row.cells) for row in rows] == list(range(1, len(rows) + 1)):  # the lower triangle
        yield _Layout([Row(line, cells + ["0"] * (len(rows) - len(cells))) for line, cells in rows], is_sure=True)


def _layouts_with_header(top: Sequence[str], below: Sequence[Row], hints: Hints) -> Iterator[_Layout]:
    """Yield the layouts in which the top row holds names or sizes, and no entries."""
    names, first_cells = [node_name(cell) for cell in top], [node_name(row.cells[0]) for row in below]
    size, is_asked, has_corner = len(below), hints.kind == "matrix", not top[0] or rough_number(top[0]) is None
    labels = row_labels(top, below)
    if labels and (has_corner or labels is top or hints.header):
        yield _aligned_layout(labels, below)
    elif labels and size > 2 and names == list(range(size + 1)) and first_cells == names[1:]:
        warn("The first row and column are read as the nodes' names. Settle it with --header yes or --header no.")
        yield _aligned_layout(labels, below)
    elif has_corner and len(top) == size + 1 and not is_numbering(top):
        # R heads the columns V1, V2, …, and pandas may only number the rows.
        is_unheaded = all(re.fullmatch(rf"[VX]{place}", cell) for place, cell in enumerate(top[1:], 1))
        if is_unheaded or first_cells == list(range(size)):
            yield _Layout([Row(line, cells[1:]) for line, cells in below], first_cells if is_unheaded else names[1:])
    # A pivot table names its rows and columns differently. Unless the user asked for a matrix, it must be too wide
    # for a list, have an empty corner, and share a name between its rows and its columns.
    is_pivot_table = len(top) > kinds.WIDEST_LIST + 1 and not {*first_cells}.isdisjoint(names[1:]) and not top[0]
    names_only_columns = len(top) == size and bool(top[0])
    is_first_matrix_row = (
        bool(top[0]) and len(top) == size + 2 and rough_number(top[1]) == 0
    )  # a name, then the diagonal's 0
    if has_corner and (is_pivot_table or is_asked) and not names_only_columns and not is_first_matrix_row:
        yield _aligned_layout(top[1:], below)
    # The first row may name only the columns. But two columns and three rows are far more often three links.
    may_be_names = len(top) > 2 or is_asked or has_corner or (top == ["0", "1"] and "." in below[0].cells[0])
    if may_be_names and len(set(names)) == len(names) == size and all(top):
        has_zero_diagonal = len(top) == 2 and np.nan_to_num(kinds.rough_values(below, 2)).diagonal().tolist() == [0, 0]
        yield _Layout(below, names, is_sure=has_zero_diagonal)
    # The first row may give the matrix's size.
    if top == [str(size)] or (top == [str(size)] * 2 and size > 2):
        yield _Layout(below)


def _aligned_layout(labels: Sequence[str], rows: Sequence[Row]) -> _Layout:
    """Return the layout with its columns in the order of its rows. A row or column that is missing is left empty."""
    columns = {node_name(label): place for place, label in enumerate(labels, 1)}
    by_name = {node_name(row.cells[0]): row for row in rows}
    for row in rows:
        if len(row.cells) > len(columns) + 1 or by_name[node_name(row.cells[0])] is not row:
            raise InputError(f"Line {row.line} does not fit the matrix: each node needs one row and one column.")
    names = list(by_name | columns)
    places = [columns.get(name, len(labels) + 1) for name in names]
    found = (by_name.get(name, Row(0, [])) for name in names)
    body = [Row(line, [cells[at] if at < len(cells) else "" for at in places]) for line, cells in found]
    has_zero_diagonal = all(row.cells[at] == "" or rough_number(row.cells[at]) == 0 for at, row in enumerate(body))
    # The names 0, 1, 2, … prove nothing, because pandas numbers the rows and columns of a list in that way too.
    return _Layout(body, names, is_sure=has_zero_diagonal or names != list(range(len(names))))
