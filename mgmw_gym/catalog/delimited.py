"""Tables in text files, as people and spreadsheets save them."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mgmw_gym.support.checks import InputError, number, show

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 50

_POINT = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][+-]?\d+)?")
_COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    header: Row | None
    rows: list[Row]
    delimiter: str


def heading(cell: str) -> str:
    """A column's name without case, spacing, punctuation or unit: "Arrival Rate (pkt/s)" is "arrivalrate"."""
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*\)|\[.*\]", "", cell[:200]).casefold())


def read_table(text: str, is_header: Callable[[Sequence[str]], bool], most_rows: int) -> Table:
    """Whatever stands above the header is a title. Empty rows are skipped, and so are lines that begin with "# "."""
    if text.count("\n") > 2 * most_rows + _TITLE_LINES:
        raise InputError(f"The file has too many lines; the limit is {most_rows:,} rows.")
    header, delimiter = _find_header(text, is_header)
    rows, width = [], len(header.cells) if header else 0
    for row in _rows(text, delimiter, header.line if header else 0):
        if header and row.cells == header.cells and not row.cells[0][:1].isdigit():
            continue  # two files, joined
        if header and len(row.cells) > width:
            advice = "Quote a cell that holds the delimiter." if delimiter != " " else "Quote names that hold spaces."
            raise InputError(f"Line {row.line} has {len(row.cells)} cells, and the header {width}. {advice}")
        rows.append(Row(row.line, row.cells + [""] * (width - len(row.cells))))
    if not 0 < len(rows) <= most_rows:
        raise InputError(f"The file has {len(rows):,} rows of data; it needs 1 to {most_rows:,}.")
    return Table(header, rows, delimiter)


def has_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> bool:
    return _find_header(text, is_header)[0] is not None


def _find_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> tuple[Row | None, str]:
    lines = list(itertools.islice(io.StringIO(text), _TITLE_LINES))
    for (index, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
        for row in _rows(line.removeprefix("# "), delimiter, 0, strict=False):
            if is_header(row.cells):
                return Row(index, row.cells), delimiter
    data = [re.sub(r'"[^"]*"', "", line.strip()) for line in lines if line.strip() and not _is_comment(line)]
    delimiter = next((it for it in _DELIMITERS if 2 * sum(it in line for line in data) > len(data)), " ")
    # In a file parted by spaces, tabs may be padding, and commas decimal ones.
    words = [line.split() for line in data]
    is_padded = len({len(row) for row in words}) == 1 and all(word[0].isdigit() for row in words for word in row[2:])
    has_decimal_commas = delimiter == "," and all(len(row) > 2 and "," not in row[0] + row[1] for row in words)
    return None, " " if is_padded and (delimiter == "\t" or has_decimal_commas) else delimiter


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(#+(\s|$)|sep=.\s*$)", line))


def _rows(text: str, delimiter: str, after: int, strict: bool = True) -> Iterator[Row]:
    lines = (" " if _is_comment(line) else line for line in itertools.islice(io.StringIO(text), after, None))
    if delimiter == " ":
        lines = (re.sub(r"\s#\s.*", "", line.replace("\t", " ").strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if strict and any("\n" in cell and delimiter in cell for cell in cells):
                raise csv.Error("a quotation mark is opened and not closed on its line")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(after + reader.line_num, cells)
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {after + reader.line_num} cannot be read: {error}.") from None


def numbers(table: Table, columns: Sequence[int]) -> list[list[float | None]]:
    """These columns, row by row; None for an empty cell. The file's other numbers tell a decimal comma from a point."""
    cells = [[re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", row.cells[column]) for column in columns] for row in table.rows]
    readings: dict[str, tuple[int, bool, bool]] = {}  # for each cell with a mark: its line, and how it can be read
    for row, values in zip(table.rows, cells, strict=True):
        for cell in values:
            if ("." in cell or "," in cell) and cell not in readings:
                readings[cell] = row.line, bool(_POINT.fullmatch(cell)), bool(_COMMA.fullmatch(cell))
    has_commas = _uses_decimal_commas(readings, table.delimiter)

    def parse(cell: str, line: int) -> float | None:
        try:
            if cell in readings and not readings[cell][2 if has_commas else 1]:
                raise ValueError
            value = (
                float(cell.replace(".", "").replace(",", ".") if has_commas else cell.replace(",", ""))
                if cell
                else None
            )
        except ValueError:
            raise InputError(f"Line {line}: {show(cell)} is not a number. Write digits only, with no unit.") from None
        return value and number(f"Line {line}: each number", value)

    return [[parse(cell, row.line) for cell in values] for row, values in zip(table.rows, cells, strict=True)]


def _uses_decimal_commas(readings: dict[str, tuple[int, bool, bool]], delimiter: str) -> bool:
    def first(point: bool, comma: bool, mark: str = "") -> str | None:
        found = (cell for cell, (_, *ways) in readings.items() if ways == [point, comma] and mark in cell)
        return next((f"{cell} at line {readings[cell][0]}" for cell in found), None)

    with_point, with_comma = first(True, False), first(False, True)
    if with_point and with_comma:
        raise InputError(f"The file mixes decimal points ({with_point}) and commas ({with_comma}). Use one kind.")
    if with_point or with_comma:
        return bool(with_comma)
    # Only the likes of 1,250 and 1.250 are left. The mark that is usual with this delimiter is a decimal one.
    if doubtful := first(True, True, "." if delimiter == ";" else ","):
        raise InputError(f"{doubtful} could be a fraction or thousands. Drop the mark, or add a decimal digit.")
    return delimiter == ";"
