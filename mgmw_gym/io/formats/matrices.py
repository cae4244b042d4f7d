"""A matrix with its labels, how it is found in a table, and the graph that it stands for."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import LARGEST, InputError, show, warn
from mgmw_gym.io.formats import kinds
from mgmw_gym.io.formats.delimited import Row, numbers
from mgmw_gym.io.formats.graph import Graph, Hints
from mgmw_gym.io.formats.kinds import doubt, is_title
from mgmw_gym.io.formats.names import SIDES, canonical_name, node_name, plain_name
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.model.graphs import Arc, check_size

ENTRY = "its entries"  # the name of the link attribute that holds a matrix's entries
_SYMMETRY_TOLERANCE = 1e-12  # relative to each entry
_MAX_TITLE_LINES = 20
TOTALS = {"total", "sum", "mean", "average", "all", "grand total"}  # the names of rows that are no nodes


class Matrix(NamedTuple):
    """A file's numbers, with NaN for an empty cell, and whatever labels they have."""

    values: Any  # dense or sparse
    rows: Sequence[Hashable] | None = None
    columns: Sequence[Hashable] | None = None
    corner: str = ""
    title: str = ""  # the lines above a table, or the name of an array

    @property
    def has_two_sets_of_names(self) -> bool:
        """Whether the rows and the columns both have names, and different ones."""
        return self.rows is not None and self.columns is not None and set(self.rows) != set(self.columns)

    def rows_send(self) -> bool | None:
        """Return whether the rows are the senders, if a corner such as "tx\\rx" or names such as "tx1" say so."""
        rows, columns = (_side(it or [""]) for it in (self.rows, self.columns))
        by_names = None if rows == columns else rows == "source" or columns == "target"
        words = [it for it in re.findall("[a-z]+", self.corner.lower()) if _side([it])]
        side = _side(words[:1] if len(words) > 1 else [plain_name(self.corner)])  # "Tx power" names no side
        return by_names if side is None else side == "source"

    def aligned(self) -> tuple[Any, Sequence[Hashable]]:
        """Return a square with the same names in one order on both sides, and those names. Added cells are empty."""
        if self.rows is None or self.columns is None:
            return self.values, self.rows or self.columns or range(self.values.shape[0])
        places = {name: place for place, name in enumerate(dict.fromkeys([*self.rows, *self.columns]))}
        check_size(len(places) ** 2 // 100)
        values = np.full((len(places), len(places)), np.nan)
        values[np.ix_([places[it] for it in self.rows], [places[it] for it in self.columns])] = self.values
        return values, list(places)


def _side(labels: Sequence[Hashable]) -> str | None:
    """Return "source" or "target" if all labels begin with a word for that."""
    words = {re.sub("(s|id|node|mac)?([^a-z].*)?$", "", str(label).lower(), count=1) for label in labels}
    return next((side for side, known in SIDES.items() if words <= set(known.split())), None)


def find_matrix(rows: Sequence[Row], delimiter: str, hints: Hints) -> Matrix | None:
    """Return the matrix in a table, which may have a title, its size, and names for its rows and columns, or None."""
    words = sorted(filter(_is_text, rows[0].cells[:-1]))
    if len(words) == len(rows) - 1 > 2 and words == sorted(row.cells[-1] for row in rows[1:]):
        rows = [Row(line, [cells[-1], *cells[:-1]]) for line, cells in rows]  # the rows' names stand last
    start, limit = 0, min(len(rows) - 2, _MAX_TITLE_LINES)
    while start < limit and is_title(rows[start], rows[start + 1 :], delimiter):
        start += 1
    top, size = rows[start].cells, len(rows) - start - 1
    if hints.header is False and len(top) == size and _is_text(top[0]):
        start += 1  # a title as wide as the matrix
    elif hints.header is not False and size > 1 and top in ([str(size)], [str(size)] * 2 * (size > 2)):
        start, hints = start + 1, hints._replace(header=False)
    for skipped in range(start, -1, -1):
        if matrix := _labelled(rows[skipped:], delimiter, hints):
            return matrix._replace(title=" ".join(cell for row in rows[:skipped] for cell in row.cells))
    return None


def _labelled(rows: Sequence[Row], delimiter: str, hints: Hints) -> Matrix | None:
    """Split the labels off the rows. Return None if the rest is no matrix, or is better read as a list."""
    has_header = len(rows) > 1 and (_is_header(rows, hints.kind) if hints.header is None else hints.header)
    top, body, is_asked = rows[0].cells, rows[has_header:], hints.kind in ("matrix", "gains")
    width = max(len(row.cells) for row in body)
    has_names = all(_is_text(row.cells[0]) for row in body) and (has_header or is_asked or len(body) > 2)
    has_names |= has_header and (not top[0] or width > len(top) or len(top) != len(body))
    has_corner = has_header and has_names and width <= len(top)  # R leaves it out
    names = [node_name(row.cells[0]) for row in body] if has_names else None
    columns = [node_name(cell) for cell in top[has_corner:]] if has_header else None
    body = [Row(line, cells[has_names:]) for line, cells in body]
    size, widths, counting = len(columns or body), [len(row.cells) for row in body], list(range(len(body)))
    if names and any(columns == [f"{letter}{place + 1}" for place in counting] for letter in "VX"):
        columns = None  # R's names for unnamed columns
    elif names == counting and size == len(body) and hints.kind != "gains" and set(columns or ()) != set(counting):
        names = None  # pandas' numbers for unnamed rows
    matrix = Matrix(None, names, columns, top[0] if has_corner else "")
    is_triangle = hints.kind is not None and size > 1 and widths == list(range(1, size + 1))
    has_gaps = delimiter != " " and (has_corner or (max(widths) >= size - 1 and any("" in it.cells for it in body)))
    if not 0 < max(widths) <= size or not (set(widths) == {size} or is_triangle or has_gaps):
        return None
    is_measured = has_header and kinds.has_measure(top[2:]) and not kinds.has_measure(top[:2])
    if is_measured or all(_is_text(row.cells[0]) for row in body if row.cells):  # the header or the targets of a list
        return None
    if matrix.has_two_sets_of_names:  # as in a pivot table
        is_list = is_numbering(top) or (re.fullmatch(r"\w+", top[0]) and all(map(_is_text, top)))
        is_list = hints.kind == "gains" and is_list and not _is_text(rows[1].cells[0])
        is_wide = not top[0] and size > kinds.WIDEST_LIST and not set(names or ()).isdisjoint(columns or ())
        odd = sorted(set(names or ()) ^ set(columns or ()), key=str)
        is_near = len(odd) <= 2 < size or {str(it).casefold() for it in names or ()} == {*map(str.casefold, top[1:])}
        if is_near and _is_text(top[-1]) and not (is_asked or is_wide):
            raise InputError(f"One side lacks {show(odd)}. If it is a matrix, match its rows to its columns.")
        if is_list or not (has_corner or _side(columns or ())) or not (is_asked or is_wide):
            return None
    elif size != len(body):
        return None
    elif size <= kinds.WIDEST_LIST and not is_triangle:
        values = kinds.rough_values(body, size)
        is_plain_corner = not matrix.corner or _is_text(matrix.corner)
        is_named = names and columns and not names == columns == counting
        is_headed = has_header and (is_asked or not np.nan_to_num(values).diagonal().any())
        if not (is_headed or (is_plain_corner and (is_named or kinds.is_matrix(values, hints.kind)))):
            return None
    for last in TOTALS & {str(it[-1]).lower() for it in (names, columns) if it}:
        raise InputError(f"The last row or column, {last!r}, seems to be no node. Remove it, or rename it.")
    if any(len(set(it)) < len(it) for it in (names or (), columns or ())):
        if not (has_header or is_asked):
            return None
        raise InputError("Each row of a matrix needs a name of its own, and so does each column.")
    # Above rows without names, a few words may be a title. Names are alike, as n1, n2 and n3 are.
    stems = {re.sub(r"\d+|^.$", "", cell) for cell in top}
    if hints.header is None and columns and not has_names and len(stems) > 1 and (delimiter == " " or "" in stems):
        raise doubt(rows[0], "a title, or the names of the columns")
    return matrix._replace(values=numbers(body, range(size), delimiter).values)


def _is_header(rows: Sequence[Row], kind: str | None) -> bool:
    """Return whether the first row would name the columns, if the table is a matrix."""
    top, size = rows[0].cells, len(rows) - 1
    if all(map(_is_text, top[1:] or top)):
        return True
    names, firsts = [node_name(cell) for cell in top], [node_name(row.cells[0]) for row in rows[1:]]
    countings = [list(range(first, first + size)) for first in (0, 1)]
    has_corner = not top[0] or _is_text(top[0])
    has_empty_diagonal = not any("".join(row.cells[place : place + 1]) for place, row in enumerate(rows))
    if len(set(names[1:])) < len(top) - 1 or not all(_is_text(it) or it.isdecimal() for it in top[has_corner:]):
        return False
    if names[1:] == firsts and size > 1:  # the first row and column of any symmetric matrix are alike too
        is_like_entries = has_empty_diagonal and "".join(cell for row in rows for cell in row.cells).isdecimal()
        if (not has_corner and size > 2) if firsts in countings else is_like_entries:
            raise doubt(rows[0], "the first entries, or the nodes' names")
        return has_corner
    # One row more than a square has. But three rows of two are far more often links.
    if len(set(names)) == len(top) == size and top[0]:
        is_long = size > 2 or kind == "matrix" or has_corner or len(rows[1].cells) > 2
        return (is_long and kind != "gains") or (names in countings and (kind == "gains" or "." in rows[1].cells[0]))
    is_matched = set(names[1:]) == set(firsts) or names[1:] in countings
    names_side = Matrix(None, corner=top[0]).rows_send() is not None
    return has_corner and (is_matched or names_side or not (top[0] or has_empty_diagonal))


def _is_text(cell: str) -> bool:
    return rough_number(cell) is None


def is_numbering(top: Sequence[str]) -> bool:
    """Return whether the row is an empty cell and then 0, 1, 2, …, as pandas heads a table with unnamed columns."""
    return list(top) == ["", *map(str, range(len(top) - 1))]


def heads_matrix(top: Sequence[str], rows: Sequence[Row]) -> bool:
    """Return whether most names in the top row also begin rows. Then they are nodes, even if they are u and v."""
    firsts = {row.cells[0].casefold() for row in rows}
    shared = sum(cell.casefold() in firsts for cell in top if _is_text(cell))
    return shared > 1 and 2 * shared >= len(top) - 1 and (not top[0] or shared == len(firsts) == len(rows))


def matrix_graph(matrix: Matrix, kind: str | None, beside: Mapping[str, Any]) -> Graph:
    """Return a graph with an edge for each entry that is not 0 or empty, or for each such pair if it is symmetric.

    The arrays in `beside` become attributes: of the links if they have the matrix's shape or a number for each link,
    and of the nodes if they have a number for each node. Gains are not turned into links here.
    """
    from scipy import sparse

    title = f"{matrix.title} {matrix.corner}"
    if kind == "gains":
        return Graph("a matrix", [], kind=kind, matrix=matrix, title=title, unused=list(beside))
    values, names = matrix.aligned()
    check_size(size := len(names))
    values = values if sparse.issparse(values) else np.where(np.isnan(values), 0, values)
    check_size(int((values != 0).sum()) // 2)
    entries = sparse.csr_array(values, dtype=float)
    entries = entries.T.tocsr() if matrix.rows_send() is False else entries
    entries.sum_duplicates()
    # Some people write Inf on the diagonal to say that there is no link.
    entries.data[(entries.data >= LARGEST) & (entries.tocoo().row == entries.indices)] = 0
    entries.eliminate_zeros()
    is_symmetric = (abs(entries - entries.T) > _SYMMETRY_TOLERANCE * abs(entries)).nnz == 0
    rates = next((dense(it) for key, it in beside.items() if canonical_name(key) == "capacity"), np.zeros(0))
    is_symmetric &= rates.shape != entries.shape or not (rates * rates.T * (rates != rates.T)).any()
    _check_entries(entries.tocoo(), names, kind, is_symmetric)
    listed = (sparse.triu(entries, format="csr") if is_symmetric else entries).tocoo()
    graph = Graph(f"a {'symmetric ' if is_symmetric else ''}{size} × {size} matrix", [], {name: {} for name in names})
    columns, graph.title = {ENTRY: listed.data}, title
    for key, other in beside.items():
        length = max(other.shape, default=0) if other.dtype.kind in "biuf" else 0
        is_vector = length and other.shape in ((length,), (length, 1), (1, length))
        if length and other.shape == entries.shape and listed.nnz:
            columns[key] = np.ravel(sparse.csr_array(other, dtype=float)[listed.row, listed.col])
        elif is_vector and length == listed.nnz and kind != "conflicts":
            columns[key] = dense(other).ravel()
        elif is_vector and length == size:
            for name, value in zip(names, dense(other).ravel().tolist(), strict=True):
                graph.nodes[name] = {**graph.nodes[name], key: value}
        else:
            graph.unused = [*graph.unused, key]
    records = zip(*(column.tolist() for column in columns.values()), strict=True)
    for row, column, record in zip(listed.row.tolist(), listed.col.tolist(), records, strict=True):
        graph.arcs.append(Arc(names[row], names[column], dict(zip(columns, record, strict=True))))
    graph.kind = "conflicts" if kind == "conflicts" else "edges"
    return graph


def dense(array: Any) -> Any:
    """Return a sparse matrix as a NumPy array, and anything else unchanged."""
    return array.toarray() if hasattr(array, "toarray") else array


def _check_entries(entries: Any, names: Sequence[Hashable], kind: str | None, is_symmetric: bool) -> None:
    for place in np.flatnonzero(~((entries.data > 0) & (entries.data <= LARGEST)))[:1]:
        raise InputError(
            f"The entry from {show(names[entries.row[place]])} to {show(names[entries.col[place]])} is "
            f"{entries.data[place]:g}. An entry is a capacity, or 0 for no link. For gains or RSSI, give --kind gains."
        )
    if kind is None and entries.diagonal().all():
        raise InputError(
            "The matrix has no 0 on its diagonal, as if its rows were links. If they are, give --kind conflicts or "
            "--kind gains. If they are nodes, give --kind matrix."
        )
    if kind == "conflicts" and len(np.unique(entries.data[entries.row != entries.col])) > 1:
        warn("The matrix has entries of different sizes. Each that is not 0 is read as a conflict, however small.")
    elif kind == "conflicts" and not is_symmetric and {-1, 1} <= set(np.sign(entries.row - entries.col)):
        warn("The matrix is not symmetric. An entry in either direction is read as a conflict.")
