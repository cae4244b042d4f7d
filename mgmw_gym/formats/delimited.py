"""Cut a text table into rows and cells: find its delimiter and header, and skip titles and comments."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mgmw_gym.formats.numerals import rough_number
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.collector import collector_paused

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in the order in which they are tried
_TITLE_LINES = 50  # the header is sought among this many lines that are not comments
_MAX_TOP_LINES = 20 * _TITLE_LINES  # the same limit with comments counted
_MAX_TITLE_LENGTH = 10_000  # characters; the search for a header stops at a longer line
_MAX_LINES_PER_ROW = 3  # a file with more lines than this times the limit on rows is refused, whatever they hold
_SAMPLE_ROWS = 1000  # enough to tell what a table holds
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
    """A header, if any, and the text below it. The text is cut into cells on demand, as `columns` has a faster way."""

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
        if not is_comment(line):
            count += 1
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
            spans = reader.line_num > last + 1
            if spans and (
                cells[-1].endswith(_END_MARKER) or any(_contains_whole_rows(it, delimiter, len(cells)) for it in cells)
            ):
                raise csv.Error("a quotation mark is opened there and not closed")
            cells, last = [cell.strip() for cell in cells], reader.line_num
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(above + last, cells)
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {above + last + 1} cannot be read: {error}.") from None


def _contains_whole_rows(cell: str, delimiter: str, width: int) -> bool:
    """Return whether a cell seems to hold whole rows, as happens between two stray quotation marks."""
    below = [line.count(delimiter) + 1 for line in cell.split("\n")[1:]]
    return delimiter != " " and bool(below) and min(below) >= width > 1
