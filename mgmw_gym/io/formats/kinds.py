"""What a table holds, and whether its top rows are a title, sizes, column names or data.

Its header says what it holds, or the user does. Else it is a plain list of links or a plain square matrix. Nothing here
guesses at another reading. The checks only find that there is one, and then raise an error that asks.
"""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np

from mgmw_gym._support.checks import LARGEST, Floats, InputError, show
from mgmw_gym.io.formats.clock import is_dated
from mgmw_gym.io.formats.delimited import Row
from mgmw_gym.io.formats.names import has, node_name, plain_name
from mgmw_gym.io.formats.numerals import rough_number

WIDEST_LIST = 4  # columns of a list without a header: source, target, capacity and arrival rate
AXES = (("x", "y"), ("longitude", "latitude"))
COORDINATES = ("x", "y", "z", "latitude", "longitude")
LINK_WORDS = ("edge", "link", "arc", "conflict", "connect", "connection", "neighbor", "neighbour")

_MEASURES = "gain pdr lqi cost prr rssi rss snr etx loss pathloss rate capacity weight demand value"
_RARE_IDS_PER_ROW = 1.4  # with more distinct ids per row than this, few links would share a node
_ARRAY_NAMES = {
    "conflicts": r".*conflict.*",
    "edges": r"edges|edge(index|list)",
    "positions": r"(node)?(pos|positions?|coords?|coordinates|locations?|xy)",
}
_SIZE_WORDS = ("n", "m", "nodes", "vertices", "edges", "links")
_MAX_SIZE_ROWS = 3  # rows such as "nodes 4" above a table
_MAX_COUNT_CELLS = 3  # "rows columns entries", as above a sparse matrix
_MAX_COUNT_DIGITS = 9  # a longer number is an id or a time, and not a count
_WIDTH_SAMPLE_ROWS = 20  # the width of a table is taken from this many of its last rows


def of_header(cells: Collection[str]) -> str | None:
    """Return the kind of table that has these column names, or None if they are no header that we know."""
    if any(has(cells, f"{word}3") for word in ("node", "link", "edge")):  # node1, node2, node3 head a matrix
        return None
    if has(cells, "source", "target"):
        has_time = has(cells, "time") or has(cells, "slot")
        has_amount = has(cells, "size") or has(cells, "packets")
        return "packets" if has_time and has_amount and not has(cells, "capacity") else "edges"
    if has_pairs(cells) or any(has(cells, *axes) for axes in AXES):
        return "positions"
    return "conflicts" if has(cells, "first_link", "second_link") else None


def has_pairs(cells: Collection[str]) -> bool:
    """Return whether the columns give the position of both a sender and a receiver."""
    return any(has(cells, *(f"{end}_{axis}" for end in ("source", "target") for axis in axes)) for axes in AXES)


def has_measure(cells: Collection[str]) -> bool:
    """Return whether a cell names something that is measured on a link, as "RSSI (dBm)" does."""
    return any(word in _MEASURES.split() for cell in cells for word in re.split("[^a-z]", cell.lower()))


def of_array(name: str) -> str | None:
    """Return the kind of table that an array's name states, or None if it states none."""
    return next((kind for kind, pattern in _ARRAY_NAMES.items() if re.fullmatch(pattern, plain_name(name))), None)


def header_is_a_link(header: Row, rows: Sequence[Row]) -> bool:
    """Return whether a header is really a link, as from u to v: one of these recurs below, and the rest are numbers."""
    ends, rest = set(header.cells[:2]), header.cells[2:]
    return None not in map(rough_number, rest) and any(ends.intersection(row.cells[:2]) for row in rows)


def rough_values(rows: Sequence[Row], width: int = 0) -> Floats:
    """Return the cells as numbers, in at least `width` columns: NaN for a missing value, and infinity for text."""
    known = {cell: rough_number(cell) for cell in {cell for row in rows for cell in row.cells}}
    values = np.full((len(rows), max(width, *(len(row.cells) for row in rows))), np.nan)
    for target, row in zip(values, rows, strict=True):
        target[: len(row.cells)] = [np.inf if known[cell] is None else known[cell] for cell in row.cells]
    return values


def is_matrix(values: Floats, kind: str | None) -> bool:
    """Return whether a square of `rough_values` is a matrix and not a list of links. `kind` is the user's setting."""
    if kind == "matrix" or (size := len(values)) > WIDEST_LIST:
        return True
    if np.isinf(values).sum() > (size > 2):  # text, and not just one bad cell
        return kind == "gains"
    values = np.where(np.isinf(values), 1, np.where(values < LARGEST, values, 0))  # empty, or Inf, is 0
    if kind == "gains" and size > 2 and fits_gains(values[:, :3]):
        raise InputError("This may be a matrix or a list. Name its rows, or give --columns source,target,gain.")
    if kind == "gains":
        return True
    ends, is_binary = values[:, :2], np.isin(values, (0, 1)).all()
    has_bad_ends = (ends % 1).any() or (ends < 0).any() or (ends[:, 0] == ends[:, -1]).any()
    fits_list = bool(not has_bad_ends and values[:, 2:3].all())
    is_symmetric = np.array_equal(values, values.T) and (size > 2 or not fits_list)
    if size == 2 and kind == "conflicts":
        return bool(is_binary)
    fits_matrix = size > 1 and bool(not values.diagonal().any() or is_symmetric or (is_binary and size > 2))
    if fits_list and fits_matrix and kind is None:
        raise InputError("The table is square, and may be a list of links or a matrix. Give --kind edges or matrix.")
    return fits_matrix and not fits_list


def fits_gains(values: Floats) -> bool:
    """Return whether each row of `rough_values` has two ids, and then a gain: negative, a fraction, or a loss."""
    ends, gains = np.nan_to_num(values[:, :2], posinf=0), np.nan_to_num(values[:, 2:], posinf=0)
    is_gain = (gains % 1 > 0) | (gains < 0) | (gains > max(20, ends.max()))
    return bool(not ((ends % 1 > 0) | (ends < 0)).any() and gains.size and is_gain.all())


def check_plain_list(rows: Sequence[Row]) -> None:
    """Raise an error that asks for the kind, if rows without a header may as well be positions or a packet log."""
    values, count = rough_values(rows), len(rows)
    senders, receivers = ([node_name(row.cells[column]) for row in rows] for column in (0, 1))
    nodes, numbers = {*senders, *receivers}, np.where(np.isfinite(values), values, 0)
    has_loops = any(a == b for a, b in zip(senders, receivers, strict=True))
    is_numbered = all(type(it) is int for it in nodes) and len(nodes) == np.ptp(numbers[:, :2]) + 1 and not has_loops
    # Text in the second column, or in the first of only two, cannot be a coordinate.
    is_numeric = count > 1 and np.isfinite(values[:, int(values.shape[1] > 2) :]).all()
    is_once_each = is_numeric and values.shape[1] > 2 and len(set(senders)) == count
    if is_dated(rows[0].cells[0]) or (numbers[:, :2] % 1).any():
        why = "Its first two columns hold times or fractions, which are seldom the ids of nodes."
    elif (numbers < 0).any():
        why = "It has negative numbers: coordinates, or signal strengths."
    elif is_once_each and (has_loops or not values[:, 2].all() or (len(nodes) > count + 1 and not is_numbered)):
        why = "Each first cell stands once, as in a list of nodes or times."
    elif is_numeric and count > 3 and len(nodes) > _RARE_IDS_PER_ROW * count and not is_numbered:
        why = "Its ids seldom recur, so few links would meet."
    else:
        return
    raise InputError(f"This may not be a list of links. {why} Give --kind edges, positions, packets or gains.")


def keyword_of(rows: Sequence[Row]) -> str | None:
    """Return the known keyword that begins every row, as in "gain 1 2 -71.5", or None if the rows begin with nodes."""
    word, count = Counter(row.cells[0] for row in rows).most_common(1)[0]
    after = [row.cells[1:3] for row in rows if row.cells[0] == word]
    if rough_number(word) is not None or any(len(ends) < 2 or word in ends for ends in after):
        return None
    if any((rough_number(ends[1]) or 0) % 1 > 0 for ends in after):  # a fraction is a capacity, and no node
        return None
    is_known = plain_name(word) in (*LINK_WORDS, *_MEASURES.split())
    if is_known and 1 < count < len(rows):
        other = next(row for row in rows if row.cells[0] != word)
        raise InputError(
            f"Most lines begin with the keyword {word!r}, and line {other.line} with {other.cells[0]!r}. Keep only "
            "the lines that are links. If these words are nodes, give --columns source,target,capacity."
        )
    if not is_known and count == len(rows) > 1 and len({type(node_name(it)) for ends in after for it in ends}) == 1:
        capacity, arrival_rate = (",capacity", ",arrival_rate") if len(rows[0].cells) > 3 else ("", "")
        raise InputError(
            f"Every line begins with {word!r}. If that is a keyword, give --columns type,source,target{capacity}. If "
            f"it is a node that sends to all the others, give --columns source,target,capacity{arrival_rate}."
        )
    return word if is_known and count == len(rows) else None


def position_columns(rows: Sequence[Row]) -> Sequence[str]:
    """Return the columns of positions without a header: an id if there plainly is one, then x, y and any z."""
    values = rough_values(rows)
    first, width = values[:, 0], values.shape[1]
    is_whole: Any = ~(np.where(np.isfinite(values), values, 0) % 1).any(axis=0)
    has_ids = width > 2 and is_whole[0]
    axes = values[:, int(has_ids) :]
    counts_rows = np.isinf(first).any() or (np.diff(np.sort(first)) == 1).all()
    is_id_in_doubt = has_ids and not counts_rows and is_whole[1]
    if axes.shape[1] > 3 or is_id_in_doubt or (axes.shape[1] == 3 and not np.ptp(axes[:, :2], axis=0).all()):
        examples = "id,x,y or x,y,z or time,x,y" if width == 3 else "id,x,y,z or id,time,x,y or tx_x,tx_y,rx_x,rx_y"
        raise InputError(f"What are its {width} columns? With a row for each node or pair, give --columns {examples}.")
    return ("id", "x", "y", "z") if has_ids else ("x", "y", "z")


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
