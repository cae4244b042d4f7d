"""Tables in text files, as people and spreadsheets save them."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mgmw_gym.formats.numerals import rough
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.collector import collector_paused

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 50
_END = "\uffff"  # a last line, which a quotation mark that stays open swallows

_COMMENT = re.compile(r"\s*([#%]+(\s|$)|sep=.\s*$)")
_REMARK_MARK = re.compile(r"^[#%] (?:(?:columns|fields|format) ?: *)?", re.IGNORECASE)
_SKIPPED = re.compile(r"\n(?=[ \t,;]*[\n#%])")
_TUPLE = re.compile(r"(?<![^\s,;|])\((?:-?[\d.]+|'[^'\"]*')(?:, ?(?:-?[\d.]+|'[^'\"]*'))+\)(?![^\s,;|])")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Its text is cut into cells only on demand, as a table of numbers has a quicker way."""

    header: Row | None
    body: str
    lines_above: int
    delimiter: str

    @functools.cached_property
    @collector_paused()
    def rows(self) -> list[Row]:
        """Under a header, each is as long as the header."""
        return list(self.scan())

    def scan(self) -> Iterator[Row]:
        header = self.header.cells if self.header else []
        for row in _rows(self.body, self.delimiter, self.lines_above):
            if row.cells == header and not header[0][:1].isdigit():
                continue  # two files, joined
            if len(row.cells) > len(header) > 0:
                advice = "a cell that holds the delimiter" if self.delimiter != " " else "names that hold spaces"
                raise InputError(
                    f"Line {row.line} has {len(row.cells)} cells, and the header {len(header)}. Quote {advice}."
                )
            row.cells.extend([""] * (len(header) - len(row.cells)))
            yield row

    def head(self, count: int = 1000) -> list[Row]:
        return list(itertools.islice(self.scan(), count))

    def under_first_row(self) -> "Table":
        """The same, with its first row as the header."""
        return _below(self.body, self.head(1)[0], self.delimiter, self.lines_above)


def read_table(text: str, is_header: Callable[[Sequence[str]], bool], most_rows: int) -> Table:
    """Whatever stands above the header is a title. Empty rows are skipped, and so are comments."""
    check_length(text, most_rows)
    top = _top(text)
    table = _with_header(text, top, is_header) or _without_header(text, top)
    if not table.head(1):
        raise InputError("The file has 0 rows of data; it needs at least 1.")
    return table


def check_length(text: str, most_rows: int) -> None:
    """Roughly, and before any row is parsed."""
    lines = text.count("\n") - _TITLE_LINES
    if lines > most_rows and (lines > 3 * most_rows or lines - len(_SKIPPED.findall(text)) > most_rows):
        raise InputError(f"The file has too many lines; the limit is {most_rows:,} rows. Use a part of it.")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str) -> list[str]:
    return next((row.cells for row in _rows(line, delimiter, 0, strict=False)), [])


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _top(text: str) -> list[str]:
    """The first lines, up to a number of them that are not comments."""
    top, count = [], 0
    for line in itertools.islice(_lines(text), 20 * _TITLE_LINES):
        top.append(line)
        if (count := count + (not is_comment(line))) == _TITLE_LINES:
            break
    return top


def _below(text: str, header: Row, delimiter: str, above: int = 0) -> Table:
    skipped = sum(map(len, itertools.islice(_lines(text), header.line - above)))
    return Table(header, text[skipped:], header.line, delimiter)


def _with_header(text: str, top: list[str], is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    for (index, line), delimiter in itertools.product(enumerate(top), _DELIMITERS):
        if index > 1 and len(line) > 10_000:  # a wide matrix, and no title is so long
            break
        if is_comment(opening := _REMARK_MARK.sub("", line)) or not opening.strip():
            continue
        is_remark = opening != line
        if delimiter == " ":  # a unit belongs to the name before it
            opening = re.sub(r" +(?=[(\[][^\d'-])", "", opening)
        rows = _rows(opening + "".join(top[index + 1 :]), delimiter, index, strict=False)
        if (row := next(rows, None)) is None or not is_header(row.cells):
            continue
        widths = [len(it.cells) for it in rows]
        if delimiter == " " and set(widths) == {len(row.cells) + 1} and not is_remark and _counts(top[index + 1 :]):
            row.cells.insert(0, "")  # R and pandas print the rows' numbers under no name
        # A comment that only happens to hold the columns' names has more words than the rows have cells.
        if (widths or not index) and (not is_remark or len(row.cells) <= max(widths, default=0)):
            return _below(text, row, delimiter)
    return None


def _counts(lines: list[str]) -> bool:
    firsts = [line.split()[0].strip('"') for line in lines if line.strip()]
    return any(firsts == [str(start + place) for place in range(len(firsts))] for start in (0, 1))


def _without_header(text: str, top: list[str]) -> Table:
    remarks = list(itertools.takewhile(lambda line: line.startswith("%"), top))
    data = [line.strip().removesuffix(";") for line in top[len(remarks) :] if line.strip() and not is_comment(line)]
    return Table(None, text[sum(map(len, remarks)) :], len(remarks), _delimiter(data))


def _delimiter(lines: list[str]) -> str:
    lines = [_TUPLE.sub("_", re.sub(r'"[^"]*"', lambda it: re.sub(r"[\s,;|]", "_", it[0]), line)) for line in lines]
    delimiter = next((it for it in _DELIMITERS if 2 * sum(it in line for line in lines) > len(lines)), " ")
    words = [line.split() for line in lines]
    if len(set(map(len, words))) != 1 or any(rough(word) is None for row in words for word in row[2:]):
        return delimiter
    # Spaces part it evenly too. Then tabs may be padding, and commas may be decimal ones or stand in names.
    if delimiter == "\t":
        return " "
    if delimiter != "," or len(words[0]) < 2 or any(word.endswith(",") or word[0] == "," for word in words[0]):
        return delimiter
    cells = [line.split(",") for line in lines]
    fits = len(set(map(len, cells))) == 1 and all(rough(cell) is not None for row in cells for cell in row[2:])
    has_decimal_commas = all(len(row) > 2 and "," not in row[0] + row[1] for row in words)
    has_commas_in_names = not fits and (len(words[0]) > 2 or all("," in row[0] and "," in row[1] for row in words))
    return " " if has_decimal_commas or has_commas_in_names else delimiter


def _prepared(line: str, delimiter: str) -> str:
    if ("#" in line or "%" in line or "=" in line) and is_comment(line):
        return " "
    if "(" in line and '"' not in line:  # networkx writes a grid's nodes as (0, 1), without quotes
        line = _TUPLE.sub(r'"\g<0>"', line)
    if delimiter != " ":
        return line
    line = line.replace("\t", " ").strip().removesuffix(";")
    return (re.sub(r"\s#\s.*", "", line) if "#" in line else line) + "\n"


def _rows(text: str, delimiter: str, above: int, strict: bool = True) -> Iterator[Row]:
    """A row that spans lines has the number of its last."""
    source = _lines(text) if len(text) > 2**20 else io.StringIO(text)  # which would copy a long text
    lines = itertools.chain((_prepared(line, delimiter) for line in source), [_END])
    reader, last = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if cells == [_END]:
                return
            spans = reader.line_num > last + 1
            if spans and (cells[-1].endswith(_END) or any(_swallows_rows(it, delimiter, len(cells)) for it in cells)):
                raise csv.Error("a quotation mark is opened there and not closed")
            cells, last = [cell.strip() for cell in cells], reader.line_num
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(above + last, cells)
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {above + last + 1} cannot be read: {error}.") from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Two stray quotation marks make one cell of the rows between them."""
    below = [line.count(delimiter) + 1 for line in cell.split("\n")[1:]]
    return delimiter != " " and bool(below) and min(below) >= width > 1
