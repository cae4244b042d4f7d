"""Find the matrix in a table, with its title and labels, or find that the table is better read as a list."""

import re
from collections.abc import Sequence

import numpy as np

from mgmw_gym._support.checks import InputError, show
from mgmw_gym.io.formats import kinds
from mgmw_gym.io.formats.delimited import Row, numbers
from mgmw_gym.io.formats.graph import Hints
from mgmw_gym.io.formats.matrices import Matrix, side_of
from mgmw_gym.io.formats.names import node_name
from mgmw_gym.io.formats.numerals import rough_number

TOTALS = {"total", "sum", "mean", "average", "all", "grand total"}  # the names of rows that are no nodes
_MAX_TITLE_LINES = 20


def find_matrix(rows: Sequence[Row], delimiter: str, hints: Hints) -> Matrix | None:
    """Return the matrix in a table, which may have a title, its size, and names for its rows and columns, or None."""
    words = sorted(filter(_is_text, rows[0].cells[:-1]))
    if len(words) == len(rows) - 1 > 2 and words == sorted(row.cells[-1] for row in rows[1:]):
        rows = [Row(line, [cells[-1], *cells[:-1]]) for line, cells in rows]  # the rows' names stand last
    start, limit = 0, min(len(rows) - 2, _MAX_TITLE_LINES)
    while start < limit and kinds.is_title(rows[start], rows[start + 1 :], delimiter):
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
    """Return the matrix that begins at the first row, or None if there is none, or the rows read better as a list."""
    top, is_asked = rows[0].cells, hints.kind in ("matrix", "gains")
    has_header = len(rows) > 1 and (_is_header(rows, hints.kind) if hints.header is None else hints.header)
    has_names = _has_row_names(rows, has_header, is_asked)
    has_corner = has_header and has_names and all(len(row.cells) <= len(top) for row in rows)  # R leaves it out
    body = [Row(line, cells[has_names:]) for line, cells in rows[has_header:]]
    names = [node_name(row.cells[0]) for row in rows[has_header:]] if has_names else None
    columns = [node_name(cell) for cell in top[has_corner:]] if has_header else None
    size = len(columns or body)
    matrix = _without_default_labels(Matrix(None, names, columns, top[0] if has_corner else ""), hints.kind)

    # The cells must fill the matrix or its lower triangle, unless a delimiter shows where the gaps are.
    widths = [len(row.cells) for row in body]
    is_triangle = hints.kind is not None and size > 1 and widths == list(range(1, size + 1))
    has_gaps = delimiter != " " and (has_corner or (max(widths) >= size - 1 and any("" in it.cells for it in body)))
    if not 0 < max(widths) <= size or not (set(widths) == {size} or is_triangle or has_gaps):
        return None

    # A list may have that shape too.
    is_measured = has_header and kinds.has_measure(top[2:]) and not kinds.has_measure(top[:2])
    if is_measured or all(_is_text(row.cells[0]) for row in body if row.cells):  # the header or the targets of a list
        return None
    if matrix.has_two_sets_of_names:
        is_matrix = _is_pivot_table(matrix, rows, hints.kind) and (has_corner or side_of(matrix.columns or ()))
    elif size == len(body) <= kinds.WIDEST_LIST and not is_triangle:
        is_matrix = _is_small_matrix(matrix, body, has_header, hints.kind)
    else:
        is_matrix = size == len(body)
    if not is_matrix:
        return None

    sides = [labels for labels in (matrix.rows, matrix.columns) if labels]
    for last in TOTALS & {str(labels[-1]).lower() for labels in sides}:
        raise InputError(f"The last row or column, {last!r}, seems to be no node. Remove it, or rename it.")
    if any(len(set(labels)) < len(labels) for labels in sides):
        if not (has_header or is_asked):
            return None
        raise InputError("Each row of a matrix needs a name of its own, and so does each column.")
    # Above rows without names, a few words may be a title. Names are alike, as n1, n2 and n3 are.
    stems = {re.sub(r"\d+|^.$", "", cell) for cell in top}
    if hints.header is None and columns and not has_names and len(stems) > 1 and (delimiter == " " or "" in stems):
        raise kinds.doubt(rows[0], "a title, or the names of the columns")
    return matrix._replace(values=numbers(body, range(size), delimiter).values)


def _has_row_names(rows: Sequence[Row], has_header: bool, is_asked: bool) -> bool:
    """Return whether the first column would name the rows: it holds words, or the header leaves room for it."""
    top, body = rows[0].cells, rows[has_header:]
    if all(_is_text(row.cells[0]) for row in body) and (has_header or is_asked or len(body) > 2):
        return True
    return has_header and (not top[0] or len(top) != len(body) or any(len(row.cells) > len(top) for row in body))


def _without_default_labels(matrix: Matrix, kind: str | None) -> Matrix:
    """Drop the labels that R gives to unnamed columns, or pandas to unnamed rows."""
    names, columns = matrix.rows or [], matrix.columns or []
    counting = list(range(len(names)))
    if names and any(columns == [f"{letter}{place + 1}" for place in counting] for letter in "VX"):
        return matrix._replace(columns=None)
    is_square = len(columns or names) == len(names)
    if names == counting and is_square and kind != "gains" and set(columns) != set(counting):
        return matrix._replace(rows=None)
    return matrix


def _is_pivot_table(matrix: Matrix, rows: Sequence[Row], kind: str | None) -> bool:
    """Return whether a table whose rows and columns have different names is meant as a matrix all the same."""
    top, names, columns = rows[0].cells, set(matrix.rows or ()), matrix.columns or ()
    is_wide = not top[0] and len(columns) > kinds.WIDEST_LIST and not names.isdisjoint(columns)
    if kind in ("matrix", "gains") or is_wide:
        heads_list = is_numbering(top) or (re.fullmatch(r"\w+", top[0]) and all(map(_is_text, top)))
        return not (kind == "gains" and heads_list and not _is_text(rows[1].cells[0]))
    odd = sorted(names ^ set(columns), key=str)
    is_near = len(odd) <= 2 < len(columns) or {str(it).casefold() for it in names} == {*map(str.casefold, top[1:])}
    if is_near and _is_text(top[-1]):
        raise InputError(f"One side lacks {show(odd)}. If it is a matrix, match its rows to its columns.")
    return False


def _is_small_matrix(matrix: Matrix, body: Sequence[Row], has_header: bool, kind: str | None) -> bool:
    """Return whether a square that is no wider than a list of links is a matrix, by its labels or else its values."""
    values = kinds.rough_values(body, len(body))
    if has_header and (kind in ("matrix", "gains") or not np.nan_to_num(values).diagonal().any()):
        return True
    is_plain_corner = not matrix.corner or _is_text(matrix.corner)
    is_named = matrix.rows and matrix.columns and not matrix.rows == matrix.columns == list(range(len(body)))
    return is_plain_corner and bool(is_named or kinds.is_matrix(values, kind))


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
            raise kinds.doubt(rows[0], "the first entries, or the nodes' names")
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
