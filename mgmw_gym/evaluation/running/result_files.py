"""Result files in CSV or JSON lines, written a row at a time. A half-written last row is removed on reading."""

import contextlib
import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from mgmw_gym._support.checks import InputError, one_of
from mgmw_gym._support.files import PathLike, check_format, check_target, errors_prefixed_with, locked, replacing

FORMAT = 1

_REQUIRED_COLUMNS = ("id", "format")
_ROW_NUMBERS = re.compile(r"|Unnamed: [\d.]+")  # the header of the column that pandas adds
# Booleans and missing values, as pandas and spreadsheets may write them
_SPECIAL_VALUES = {"true": True, "false": False, **dict.fromkeys(("nan", "na", "n/a", "#n/a", "<na>", "none", "null"))}
# Text that a spreadsheet would run as a formula, or that it, pandas or `_from_cell` would take for something else
_AMBIGUOUS_TEXT = re.compile(
    r"""[-=+@\t'"[{.\d\s]|(|true|false|null|none|nan|n/?a|inf|infinity|#n/?a.*|<na>)\s*$""", re.I
)


class ResultFile:
    """A .csv or .jsonl file of results, to which several processes may write. `rows` has them by id, as last read."""

    def __init__(self, path: PathLike) -> None:
        self.path = check_target(path)
        self._is_csv = one_of("result file type", self.path.suffix.lower(), (".csv", ".jsonl")) == ".csv"
        self._columns: list[str] = []
        self._version: object = None  # of the file, when this object last read or wrote it
        self.rows: dict[str, dict[str, Any]] = {}
        if self.path.exists():
            with self._writing():
                pass

    def add(self, identity: str, row: Mapping[str, Any]) -> None:
        """Append a row with the id `identity` unless the file has one, and make sure that it has reached the disk."""
        row = {**row, "id": identity, "format": FORMAT}
        line = json.dumps(row, allow_nan=False) + "\n"
        with self._writing():
            if identity in self.rows:
                return
            if self._is_csv:
                self._add_columns(list(row))
                line = format_csv([[to_cell(row.get(name)) for name in self._columns]])
            # The first line is written whole or not at all, as only a whole one shows that the file is ours.
            with self.path.open("ab") if self.rows or self._is_csv else replacing(self.path) as file:
                file.write(line.encode(errors="backslashreplace"))
                file.flush()
                os.fsync(file.fileno())
            self.rows[identity] = row

    def update(self, change: Callable[[Mapping[str, Any]], Mapping[str, Any]]) -> None:
        """Give each row the values that `change` returns for it. All else stays, and so does a file that has them."""
        with self._writing():
            changes = json.loads(json.dumps({name: change(row) for name, row in self.rows.items()}))
            if all(self.rows[name].get(key) == new[key] for name, new in changes.items() for key in new):
                return
            text = self.path.read_bytes().decode("utf-8-sig")
            if self._is_csv:
                header, *cells = _parse_csv(text)
                added = [key for key in {key: 0 for new in changes.values() for key in new} if key not in header]
                header, cells = header + added, [row + [""] * len(added) for row in cells]
                for row in cells:
                    for key, value in changes.get(row[header.index("id")], {}).items():
                        row[header.index(key)] = to_cell(value)
                text = format_csv([header, *cells])
            else:
                rows = ((line, json.loads(line)) for line in text.split("\n") if line.strip())
                lines = (json.dumps(row | changes[row["id"]]) if changes[row["id"]] else line for line, row in rows)
                text = "".join(f"{line}\n" for line in lines)
            with replacing(self.path) as file:
                file.write(text.encode(errors="backslashreplace"))
            self._read()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Hold the file's lock, and first read what others have written."""
        with locked(self.path):
            if self._version != self._current_version():
                with errors_prefixed_with(self.path):
                    self._read()
            yield
            self._version = self._current_version()

    def _current_version(self) -> object:
        status = self.path.exists() and self.path.stat()
        return status and (status.st_ino, status.st_size, status.st_mtime_ns)

    def _add_columns(self, columns: list[str]) -> None:
        """Give the file these columns. Rows from a release that wrote fewer get empty cells, and keep the others."""
        if set(columns) <= set(self._columns):  # any others are the user's own
            return
        if any(name not in columns and not _ROW_NUMBERS.fullmatch(name) for name in self._columns):
            raise InputError(f"{self.path} holds results with other columns. Name another file.")
        old = _parse_csv(self.path.read_bytes().decode("utf-8-sig"))[1:] if self._columns else []
        wider = [name for name in self._columns if name not in columns] + columns
        rows = ([dict(zip(self._columns, row, strict=True)).get(name, "") for name in wider] for row in old)
        with replacing(self.path) as file:
            file.write(format_csv([wider, *rows]).encode(errors="backslashreplace"))
        self._columns = wider

    def _read(self) -> None:
        data = self.path.read_bytes() if self.path.exists() else b""
        whole = data[: data.rfind(b"\n") + 1]
        try:
            try:  # other programs may leave out the last newline
                rows, whole = self._parse(data), data
            except (ValueError, KeyError, TypeError):
                if not self._is_cut_off(rows := self._parse(whole), data[len(whole) :]):
                    raise
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, csv.Error):
            raise InputError(
                "This is not a result file as a sweep writes it, so it is left alone. That is UTF-8, and if CSV has "
                "commas, one header with id and format, and only whole rows. Save it so, or name another."
            ) from None
        self.rows = {row["id"]: row for row in rows}
        if whole != data:
            os.truncate(self.path, len(whole))
        elif data and not data.endswith(b"\n"):
            with self.path.open("ab") as file:
                file.write(b"\n")

    def _is_cut_off(self, rows: list[dict[str, Any]], last_line: bytes) -> bool:
        """Whether the line after these rows is one of ours, whose writer was killed in the middle of it."""
        if self._is_csv:
            return bool(self._columns)
        return bool(rows) and b'{"'.startswith(last_line[:2]) and not last_line.rstrip().endswith(b"}")

    def _parse(self, data: bytes) -> list[dict[str, Any]]:
        text, self._columns = data.decode("utf-8-sig"), []
        if self._is_csv:
            columns, *cells = _parse_csv(text) or [[]]
            if columns and not set(_REQUIRED_COLUMNS) <= set(columns):
                raise ValueError
            rows = [dict(zip(columns, map(_from_cell, row), strict=True)) for row in cells]
            rows = [{name: it for name, it in row.items() if not _ROW_NUMBERS.fullmatch(name)} for row in rows]
            self._columns = columns
        else:
            rows = [json.loads(line) for line in text.split("\n") if line.strip()]
        for row in rows:
            if not isinstance(row["id"], str):
                raise ValueError
            check_format(int(row["format"]), FORMAT, "result file")
        return rows


def _parse_csv(text: str) -> list[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    return [row for row in csv.reader(io.StringIO(text)) if row]


def format_csv(rows: Iterable[Iterable[str]]) -> str:
    """Return rows of cells as the text of a CSV file."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def to_cell(value: Any) -> str:
    """Format a value for CSV, on one line. Text gets a leading apostrophe if it could be taken for something else."""
    if isinstance(value, str) and value.replace("\t", "").isprintable():
        return "'" + value if _AMBIGUOUS_TEXT.match(value) else value
    return "" if value is None else json.dumps(value)


def _from_cell(cell: str) -> Any:
    if cell.lower() in _SPECIAL_VALUES:
        return _SPECIAL_VALUES[cell.lower()]
    try:
        return json.loads(cell) if cell else None
    except ValueError:
        return cell.removeprefix("'")
