"""Cut a text table into rows and cells, and turn its cells into arrays of numbers.

The delimiter and the header are found here, and titles and comments are skipped.
"""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import LARGEST, Floats, InputError, number
from mgmw_gym.io.formats import numerals
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.model.graphs import collector_paused

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in the order in which they are tried
_TITLE_LINES = 50  # the header is sought among this many lines that are not comments
_MAX_TOP_LINES = 20 * _TITLE_LINES  # the same limit with comments counted
_MAX_TITLE_LENGTH = 10_000  # characters; the search for a header stops at a longer line
_MAX_LINES_PER_ROW = 3  # a file with more lines than this times the limit on rows is refused, whatever they hold
_SAMPLE_ROWS = 1000  # enough to tell what a table holds
_BLOCK_CHARACTERS = 2**18  # a large table is parsed in blocks of about this size
_END_MARKER = "\uffff"  # added as a last line; it ends up inside a cell if a quotation mark is never closed

_COMMENT = re.compile(r"\s*([#%]+(\s|$)|sep=.\s*$)")
_COMMENTED_HEADER_MARK = re.compile(r"^[#%] (?:(?:columns|fields|format) ?: *)?", re.IGNORECASE)
_SKIPPED_LINE = re.compile(r"\n(?=[ \t,;]*[\n#%])")
_TUPLE = re.compile(r"(?<![^\s,;|])\((?:-?[\d.]+|'[^'\"]*')(?:, ?(?:-?[\d.]+|'[^'\"]*'))+\)(?![^\s,;|])")


class Row(NamedTuple):
    """The cells of one row, and the number of its line in the file, from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A header, if any, and the text below it. The text is cut into cells on demand, as `all_numbers` is faster."""

    header: Row | None
    body: str
    lines_above: int
    delimiter: str
    title: str = ""  # the titles and comments above the first row

    @functools.cached_property
    @collector_paused()
    def rows(self) -> list[Row]:
        """All rows below the header. If there is a header, short rows are padded to its length."""
        return list(self.scan())

    def scan(self) -> Iterator[Row]:
        """Yield the rows one at a time, without keeping them."""
        header = self.header.cells if self.header else []
        for row in _rows(self.body, self.delimiter, self.lines_above):
            if row.cells == header and not header[0][:1].isdigit():
                continue  # the header again, where two files were joined
            if len(row.cells) > len(header) > 0:
                advice = "a cell that holds the delimiter" if self.delimiter != " " else "names that hold spaces"
                raise InputError(f"Line {row.line} has {len(row.cells)} cells, more than the header. Quote {advice}.")
            row.cells.extend([""] * (len(header) - len(row.cells)))
            yield row

    def head(self, count: int = _SAMPLE_ROWS) -> list[Row]:
        """Return the first `count` rows."""
        return list(itertools.islice(self.scan(), count))

    def under_first_row(self) -> "Table":
        """Return the same table with its first row as the header."""
        return _table_below(self.body, self.head(1)[0], self.delimiter, self.lines_above)


def read_table(text: str, is_header: Callable[[Sequence[str]], bool], max_rows: int) -> Table:
    """Return the table in a text. Its header is the first row that `is_header` accepts, if there is one.

    Whatever stands above the header is a title. Titles, empty rows and comments are skipped.
    """
    check_length(text, max_rows)
    top = _top_lines(text)
    table = _with_header(text, top, is_header) or _without_header(text, top)
    if not (first := table.head(1)):
        raise InputError("The file has 0 rows of data; it needs at least 1.")
    return replace(table, title="".join(top[: (table.header or first[0]).line - 1]))


def check_length(text: str, max_rows: int) -> None:
    """Refuse a text that clearly has more than `max_rows` rows, before any row is parsed."""
    lines = text.count("\n") - _TITLE_LINES
    if lines > _MAX_LINES_PER_ROW * max_rows or max_rows < lines > max_rows + len(_SKIPPED_LINE.findall(text)):
        raise InputError(f"The file has too many lines; the limit is {max_rows:,} rows. Use a part of it.")


def is_comment(line: str) -> bool:
    """Return whether a line is a comment: # or % followed by a space or nothing, or Excel's "sep=" line."""
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    return next((row.cells for row in _rows(line, delimiter, 0, strict=False)), [])


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _top_lines(text: str) -> list[str]:
    """Return the first lines, in which a header is sought."""
    top, count = [], 0
    for line in itertools.islice(_lines(text), _MAX_TOP_LINES):
        top.append(line)
        count += not is_comment(line)
        if count == _TITLE_LINES:
            break
    return top


def _table_below(text: str, header: Row, delimiter: str, above: int = 0) -> Table:
    skipped = sum(map(len, itertools.islice(_lines(text), header.line - above)))
    return Table(header, text[skipped:], header.line, delimiter)


def _with_header(text: str, top: list[str], is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    """Try each of the `top` lines with each delimiter, and return the table below the first header, or None."""
    for (index, line), delimiter in itertools.product(enumerate(top), _DELIMITERS):
        if index > 1 and len(line) > _MAX_TITLE_LENGTH:  # a row of a wide matrix
            break
        if is_comment(opening := _COMMENTED_HEADER_MARK.sub("", line)) or not opening.strip():
            continue
        is_commented = opening != line
        if delimiter == " ":  # a unit belongs to the name before it
            opening = re.sub(r" +(?=[(\[][^\d'-])", "", opening)
        rows = _rows(opening + "".join(top[index + 1 :]), delimiter, index, strict=False)
        if (row := next(rows, None)) is None or not is_header(row.cells):
            continue
        widths = [len(it.cells) for it in rows]
        is_one_short = delimiter == " " and not is_commented and set(widths) == {len(row.cells) + 1}
        if is_one_short and _begin_with_row_numbers(top[index + 1 :]):
            row.cells.insert(0, "")  # R and pandas print a column of row numbers with no name
        # A comment that only happens to hold the columns' names has more words than the rows have cells.
        if (widths or not index) and (not is_commented or len(row.cells) <= max(widths, default=0)):
            return _table_below(text, row, delimiter)
    return None


def _begin_with_row_numbers(lines: list[str]) -> bool:
    firsts = [line.split()[0].strip('"') for line in lines if line.strip()]
    return any(firsts == [str(start + place) for place in range(len(firsts))] for start in (0, 1))


def _without_header(text: str, top: list[str]) -> Table:
    comments = list(itertools.takewhile(lambda line: line.startswith("%"), top))
    data = [line for line in top[len(comments) :] if line.strip() and not is_comment(line)]
    has_empty_corner = [line[0] == "\t" for line in data[:2]] == [True, False]  # so tabs are no mere padding
    delimiter = "\t" if has_empty_corner else _guess_delimiter([line.strip().removesuffix(";") for line in data])
    return Table(None, text[sum(map(len, comments)) :], len(comments), delimiter)


def _guess_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that most lines contain, unless spaces explain the lines better."""
    lines = [_TUPLE.sub("_", re.sub(r'"[^"]*"', lambda it: re.sub(r"[\s,;|]", "_", it[0]), line)) for line in lines]
    delimiter = next((it for it in _DELIMITERS if 2 * sum(it in line for line in lines) > len(lines)), " ")
    words = [line.split() for line in lines]
    if len(set(map(len, words))) != 1 or any(rough_number(word) is None for row in words for word in row[2:]):
        return delimiter
    # Splitting at spaces also gives a regular table. So tabs may be only padding, and commas may be decimal commas or
    # parts of names.
    if delimiter == "\t":
        return " "
    if delimiter != "," or len(words[0]) < 2 or any(word.endswith(",") or word[0] == "," for word in words[0]):
        return delimiter
    cells = [line.split(",") for line in lines]
    fits = len(set(map(len, cells))) == 1 and all(rough_number(cell) is not None for row in cells for cell in row[2:])
    has_decimal_commas = all(len(row) > 2 and "," not in row[0] + row[1] for row in words)
    has_commas_in_names = not fits and (len(words[0]) > 2 or all("," in row[0] and "," in row[1] for row in words))
    return " " if has_decimal_commas or has_commas_in_names else delimiter


def _prepare_line(line: str, delimiter: str) -> str:
    """Make a line fit for `csv.reader`: blank a comment, quote tuples, and tidy a line that is split at spaces."""
    if ("#" in line or "%" in line or "=" in line) and is_comment(line):
        return " "
    if "(" in line and '"' not in line:  # networkx writes a grid's nodes as (0, 1), without quotes
        line = _TUPLE.sub(r'"\g<0>"', line)
    if delimiter != " ":
        return line
    line = line.replace("\t", " ").strip().removesuffix(";")
    return (re.sub(r"\s#\s.*", "", line) if "#" in line else line) + "\n"


def _rows(text: str, delimiter: str, above: int, strict: bool = True) -> Iterator[Row]:
    """Yield the rows of a text that has `above` lines before it. A row that spans lines has the number of its last.

    At a row that cannot be read, raise an error if `strict`, and otherwise stop.
    """
    lines = itertools.chain((_prepare_line(line, delimiter) for line in _lines(text)), [_END_MARKER])
    reader, last = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if cells == [_END_MARKER]:
                return
            if reader.line_num > last + 1 and _has_stray_quote(cells, delimiter):
                raise csv.Error("a quotation mark is opened there and not closed")
            cells, last = [cell.strip() for cell in cells], reader.line_num
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(above + last, cells)
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {above + last + 1} cannot be read: {error}.") from None


def _has_stray_quote(cells: list[str], delimiter: str) -> bool:
    """Return whether a row that spans lines runs to the end of the text, or has a cell that holds whole rows."""
    widths = [[line.count(delimiter) + 1 for line in cell.split("\n")[1:]] for cell in cells]
    holds_rows = delimiter != " " and any(below and min(below) >= len(cells) > 1 for below in widths)
    return holds_rows or cells[-1].endswith(_END_MARKER)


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
