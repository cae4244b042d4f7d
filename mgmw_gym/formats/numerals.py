"""Numbers as people write them. The file's other numbers tell a decimal comma from a point."""

import math
import re
from collections.abc import Mapping

from mgmw_gym.support.checks import LARGEST, InputError, show

_FORMS = {
    ".": re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?"),
}
_GAPS = re.compile(r"(?<=\d)[\s'’](?=\d{3}\b)")
_ABSENT = ("", "nan", "na", "n/a", "none", "null", "-")
_WORDS = {"true": "1", "false": "0"}


def rough(cell: str) -> float | None:
    """A cell's number, good enough to tell what a table is; NaN if it is left out, and None if it is text."""
    if cell.lower() in _ABSENT:
        return math.nan
    try:
        value = float(_plain(_digits(cell), "," if cell.rfind(",") > cell.rfind(".") else "."))
    except ValueError:
        return None
    return max(-LARGEST, min(value, LARGEST))


def parse(lines: Mapping[str, int], delimiter: str, mark: str | None = None) -> dict[str, float]:
    """The value of each cell, given with its first line. NaN stands for a number that is left out."""
    cells = {cell: _digits(cell) for cell in lines}
    mark = mark or _decimal_mark({cells[cell]: line for cell, line in lines.items()}, delimiter)
    values = {}
    for cell, digits in cells.items():
        try:
            if ("." in digits or "," in digits) and not _FORMS[mark].fullmatch(digits):
                raise ValueError
            values[cell] = math.nan if cell.lower() in _ABSENT else float(_plain(digits, mark))
        except ValueError:
            raise InputError(
                f"Line {lines[cell]}: {show(cell)} is not a number. Write digits only, with no unit."
            ) from None
    return values


def evident_mark(text: str, delimiter: str) -> str | None:
    """The decimal mark of a table of numbers, where a glance shows it."""
    marks = [mark for mark in ".," if mark != delimiter and mark in text]
    if len(marks) != 1:
        return None if marks else "."
    mark = re.escape(marks[0])
    is_no_thousands = re.search(rf"{mark}(?!\d\d\d(?!\d))|{mark}(?<=\D0{mark})|{mark}(?<=\d{{4}}{mark})", text)
    return marks[0] if marks[0] == _usual_mark(delimiter) or is_no_thousands else None


def _digits(cell: str) -> str:
    return _WORDS.get(cell.lower()) or _GAPS.sub("", cell.replace("−", "-"))


def _plain(digits: str, mark: str) -> str:
    return digits.replace(".", "").replace(",", ".") if mark == "," else digits.replace(",", "")


def _usual_mark(delimiter: str) -> str:
    return "," if delimiter == ";" else "."


def _decimal_mark(lines: Mapping[str, int], delimiter: str) -> str:
    usual = _usual_mark(delimiter)
    if usual == "." and not any("," in cell for cell in lines):
        return usual
    examples: dict[str, str] = {}  # by the marks that fit them
    for cell, line in lines.items():
        if "." in cell or "," in cell:
            fits = "".join(mark for mark, form in _FORMS.items() if form.fullmatch(cell))
            if len(fits) == 1 or usual not in cell:
                examples.setdefault(fits, f"{cell} at line {line}")
    if "." in examples and "," in examples:
        raise InputError(f"The file mixes decimal points ({examples['.']}) and commas ({examples[',']}). Use one kind.")
    if "." in examples or "," in examples:
        return "." if "." in examples else ","
    if ".," in examples:  # only the likes of 1,250 and 1.250 are left
        raise InputError(f"{examples['.,']} could be a fraction or thousands. Drop the mark, or add a decimal digit.")
    return usual
