"""Read numbers as people write them. A file's other numbers show whether its decimal mark is a comma or a point."""

import math
import re
from collections.abc import Mapping

from mgmw_gym._support.checks import LARGEST, InputError, show
from mgmw_gym.model.sinr.gains import COMPLEX_ADVICE

_NUMBER_PATTERNS = {
    ".": re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?"),
}
_THOUSANDS_GAPS = re.compile(r"(?<=\d)[\s'’](?=\d{3}\b)")
_COMPLEX = re.compile(r"\(?([+-]?[\d.]+(e[+-]?\d+)? ?[+-] ?|[+-])[\d.]+(e[+-]?\d+)?[ij]\)?")
_NO_NUMBER = "not a number. Write digits only, with no unit."
_ABSENT = ("", "nan", "na", "n/a", "#n/a", "none", "null", "-")
_BOOLEANS = {"true": "1", "false": "0"}


def rough_number(cell: str) -> float | None:
    """Return a cell's number, NaN if the value is missing, or None if the cell is text.

    The decimal mark is guessed from this cell alone. That is good enough to tell what a table holds, but only `parse`
    gives values to compute with.
    """
    if cell.lower() in _ABSENT:
        return math.nan
    try:
        value = float(_with_decimal_point(_normalized(cell), "," if cell.rfind(",") > cell.rfind(".") else "."))
    except ValueError:
        return 1 if _COMPLEX.fullmatch(cell) else None
    return max(-LARGEST, min(value, LARGEST))


def parse(lines: Mapping[str, int], delimiter: str, mark: str | None = None) -> dict[str, float]:
    """Return the value of each cell, with NaN for a missing one. `lines` maps each cell to its first line.

    `mark` is the decimal mark. If it is None, it is inferred from all the cells together.
    """
    cells = {cell: _normalized(cell) for cell in lines}
    mark = mark or _decimal_mark({cells[cell]: line for cell, line in lines.items()}, delimiter)
    values = {}
    for cell, digits in cells.items():
        try:
            if ("." in digits or "," in digits) and not _NUMBER_PATTERNS[mark].fullmatch(digits):
                raise ValueError
            values[cell] = math.nan if cell.lower() in _ABSENT else float(_with_decimal_point(digits, mark))
        except ValueError:
            fault = f"complex, and {COMPLEX_ADVICE}" if _COMPLEX.fullmatch(cell) else _NO_NUMBER
            raise InputError(f"Line {lines[cell]}: {show(cell)} is {fault}") from None
    return values


def evident_mark(text: str, delimiter: str) -> str | None:
    """Return the decimal mark of a table of numbers if a quick search of its text shows it, and otherwise None."""
    marks = [mark for mark in ".," if mark != delimiter and mark in text]
    if len(marks) != 1:
        return None if marks else "."
    mark = re.escape(marks[0])
    # A mark cannot separate thousands unless exactly three digits follow it, nor after a lone 0 or four digits.
    must_be_decimal = re.search(rf"{mark}(?!\d\d\d(?!\d))|{mark}(?<=\D0{mark})|{mark}(?<=\d{{4}}{mark})", text)
    return marks[0] if marks[0] == _usual_mark(delimiter) or must_be_decimal else None


def _normalized(cell: str) -> str:
    return _BOOLEANS.get(cell.lower()) or _THOUSANDS_GAPS.sub("", cell.replace("−", "-"))


def _with_decimal_point(digits: str, mark: str) -> str:
    return digits.replace(".", "").replace(",", ".") if mark == "," else digits.replace(",", "")


def _usual_mark(delimiter: str) -> str:
    return "," if delimiter == ";" else "."


def _decimal_mark(lines: Mapping[str, int], delimiter: str) -> str:
    usual = _usual_mark(delimiter)
    if usual == "." and not any("," in cell for cell in lines):
        return usual
    examples: dict[str, str] = {}  # a cell for each set of decimal marks with which it is a valid number
    for cell, line in lines.items():
        if "." in cell or "," in cell:
            fits = "".join(mark for mark, form in _NUMBER_PATTERNS.items() if form.fullmatch(cell))
            if len(fits) == 1 or usual not in cell:
                examples.setdefault(fits, f"{cell} at line {line}")
    if "." in examples and "," in examples:
        raise InputError(f"The file mixes decimal points ({examples['.']}) and commas ({examples[',']}). Use one kind.")
    if "." in examples or "," in examples:
        return "." if "." in examples else ","
    if ".," in examples:  # the only evidence is a number such as 1,250 or 1.250, which fits both
        raise InputError(f"{examples['.,']} could be a fraction or thousands. Drop the mark, or add a decimal digit.")
    return usual
