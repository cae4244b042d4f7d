"""What the top rows of a table without a known header are: a title, sizes, column names, or data."""

import itertools
from collections.abc import Collection, Hashable, Sequence

from mgmw_gym.formats.delimited import Row
from mgmw_gym.formats.names import node_name, plain_name
from mgmw_gym.formats.numerals import rough_number
from mgmw_gym.support.checks import InputError, show

_SIZE_WORDS = ("n", "m", "nodes", "vertices", "edges", "links")
_MAX_SIZE_ROWS = 3  # rows such as "nodes 4" above a table
_MAX_COUNT_CELLS = 3  # "rows columns entries", as above a sparse matrix
_MAX_COUNT_DIGITS = 9  # a longer number is an id or a time, and not a count
_WIDTH_SAMPLE_ROWS = 20  # the width of a table is taken from this many of its last rows


def is_title(row: Row, below: Sequence[Row], delimiter: str) -> bool:
    """Return whether a row is prose above a table: it begins with a word, and does not fit the rows below."""
    width = max(len(it.cells) for it in below[-_WIDTH_SAMPLE_ROWS:])
    begins_with_word = bool(row.cells[0]) and rough_number(row.cells[0]) is None
    has_words = delimiter == " " or any(" " in cell for cell in row.cells)
    # The header of a matrix may be one cell short, as it can leave out the corner.
    is_prose = len(row.cells) < max(2, width - 1) or (len(row.cells) != width and has_words)
    is_above_empty_corner = not below[0].cells[0]
    names_rows = len(row.cells) == len(below) and set(row.cells) == {it.cells[0] for it in below}
    return begins_with_word and not names_rows and (is_prose or is_above_empty_corner)


def count_size_rows(rows: Sequence[Row]) -> int:
    """Return how many of the first rows only give sizes, as "nodes 4" does.

    Of several rows that each hold one bare number, the last is left for `first_row_role` to judge.
    """
    count = 0
    for (_, cells), (_, following) in itertools.pairwise(rows[: _MAX_SIZE_ROWS + 1]):
        is_named = len(cells) == 2 and plain_name(cells[0]) in _SIZE_WORDS and cells[1].isdecimal()
        is_named = is_named and sum(cells[0] in row.cells for row in rows) == 1  # else the word is a node
        if not (is_named or (len(cells) == len(following) == 1 and cells[0].isdecimal())):
            break
        count += 1
    return count


def first_row_role(rows: Sequence[Row], delimiter: str, header: bool | None) -> str:
    """Return whether a list's first row is "data", "counts" of the nodes and rows below, or a "header".

    `header` is the user's setting. Without it, a row that may be either data or not raises an error that asks.
    """
    first, rest = rows[0], rows[1:]
    if header is False or not rest:
        return "data"
    pairs = [[node_name(cell) for cell in row.cells[:2]] for row in rest]
    ids, is_other_width = {node for pair in pairs for node in pair}, len(first.cells) != len(rest[0].cells)
    are_counts = _are_counts(first.cells, len(rest), ids, is_other_width)
    if header or (are_counts and is_other_width):
        return "counts" if are_counts else "header"
    is_isolated = ids.isdisjoint(map(node_name, first.cells[:2]))  # as a link, it would meet no other
    is_numbering = first.cells == list(map(str, range(len(rest[0].cells)))) and delimiter != " "  # as from pandas
    if are_counts:
        other = "the number of nodes and of links"
    elif is_numbering and (is_isolated or len(first.cells) > 2 or [0, 1] in pairs or "." in rest[-1].cells[0]):
        other = "the numbers of the columns"
    elif is_isolated and all(rough_number(cell) is None for cell in first.cells):
        other = "a header whose first names are not source and target"
    else:
        return "data"
    raise doubt(first, f"a link, or {other}")


def doubt(row: Row, readings: str) -> InputError:
    """Return the error for a first row that has these two `readings`."""
    return InputError(
        f"Line {row.line}, {show(' '.join(row.cells))}, may be {readings}. Give --header no for the first, or --header "
        "yes for the second."
    )


def _are_counts(cells: Sequence[str], rows: int, ids: Collection[Hashable], is_other_width: bool) -> bool:
    """Return whether the cells give the number of nodes or of links for the `rows` rows below, which use `ids`."""
    if len(cells) > _MAX_COUNT_CELLS or not all(cell.isdecimal() and len(cell) <= _MAX_COUNT_DIGITS for cell in cells):
        return False
    nodes, links = int(cells[0]), int(cells[-1])
    highest = max((it for it in ids if isinstance(it, int)), default=0)
    if len(cells) == 1:  # a single number may count either
        return is_other_width and (links == rows or nodes in (len(ids), highest, highest + 1))
    numbered = highest + 1 if 0 in ids else highest  # how many nodes there are, if their numbers have no gap
    return links == rows and nodes >= max(len(ids), numbered) and (is_other_width or rows > 1)
