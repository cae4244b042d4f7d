"""Times in logs, and the slots that they fall in."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, number, show, warn
from mgmw_gym.io.formats.delimited import Row, numbers
from mgmw_gym.io.formats.names import plain_name

MAX_SLOTS = 5_000_000  # in a recording
MAX_NUMBERS = 50_000_000  # slots × edges

_DATELIKE = re.compile(r"^\d+:\d\d(:\d\d([.,]\d+)?)?$|^\d{1,4}([-/])\d\d?\3\d+(?![\d-])|^\d\d?\.\d\d?\.\d{4}\b(?!\.)")
_TIME_OF_DAY = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_TICKS_PER_UNIT = 1e6  # per unit of time; times are rounded to whole ticks, so that gaps compare exactly
_ROUNDING_SLACK = 1e-12  # keeps a time at the very start of a slot from being rounded into the slot before
_MAX_STEP_BACK = 12 * 3600  # seconds; a time of day that falls further has probably passed midnight


def is_dated(cell: str) -> bool:
    """Return whether a cell looks like a date or a time of day, and not like a plain number."""
    return bool(_DATELIKE.search(cell))


def with_dates(rows: Sequence[Row], names: Sequence[str], column: int) -> Sequence[Row]:
    """Return the rows with the date joined to the time of day in `column`, if the date has a column of its own."""
    days = [place for place, name in enumerate(names) if plain_name(name) in ("date", "day") and place != column]
    if not days or not _TIME_OF_DAY.fullmatch(rows[0].cells[column]):
        return rows
    return [
        Row(line, [*cells[:column], f"{cells[days[0]]} {cells[column].zfill(5)}", *cells[column + 1 :]])
        for line, cells in rows
    ]


def times_of(rows: Sequence[Row], column: int, delimiter: str) -> Floats:
    """Return the times in a column: numbers as they are, and dates or times of day in seconds after the first."""
    if not is_dated(rows[0].cells[column]):
        times = numbers(rows, [column], delimiter).values[:, 0]
        for place in np.flatnonzero(~np.isfinite(times))[:1]:
            raise InputError(f"Line {rows[place].line} has no time. Complete it, or start it with '# '.")
        return times
    read = _time_of_day if _TIME_OF_DAY.fullmatch(rows[0].cells[column]) else _date
    moments = []
    for row in rows:
        if (moment := read(row.cells[column])) is None:
            raise InputError(f"Line {row.line}: {show(row.cells[column])} is not a time such as 2024-05-17 09:30:00.")
        moments.append(moment)
    seconds = np.array([(moment - moments[0]).total_seconds() for moment in moments])
    for place in np.flatnonzero(np.diff(seconds) < -_MAX_STEP_BACK)[:1] if read is _time_of_day else ():
        raise InputError(f"Line {rows[place + 1].line} may be on the next day. Write the dates too.")
    return seconds


def _date(cell: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC) if cell[4:5] == "-" else None  # 20240101 is a number


def _time_of_day(cell: str) -> datetime | None:
    if not (parts := _TIME_OF_DAY.fullmatch(cell)):
        return None
    seconds = 3600 * int(parts[1]) + 60 * int(parts[2]) + float((parts[3] or "0").replace(",", "."))
    return datetime.fromtimestamp(seconds, UTC)


def sample_slots(times: Floats, slot_time: float | None, columns: int) -> NDArray[np.int64]:
    """Return the slot of each measurement. The earliest begins slot 0, and by default a slot lasts the least gap.

    `columns` is the number of edges, which limits how many slots a recording may have.
    """
    ticks = ((times - times.min()) * _TICKS_PER_UNIT).round()
    if slot_time is not None:
        step = number("slot_time", slot_time, positive=True) * _TICKS_PER_UNIT
    else:
        step = np.diff(np.unique(ticks)).min() if ticks.any() else _TICKS_PER_UNIT
        if (ticks % step).any():
            raise InputError("The times are not evenly spaced. Say how long a slot is, in their unit: --slot-time.")
        if step != _TICKS_PER_UNIT:
            gap = step / _TICKS_PER_UNIT
            warn(f"A slot is taken to last {gap:g}, the least gap in time. To choose, set --slot-time.")
    return checked_slots(ticks / step * (1 + _ROUNDING_SLACK), columns)


def event_slots(times: Floats, slot_time: float, columns: int) -> NDArray[np.int64]:
    """Return each event's slot. Slots begin at multiples of `slot_time`, and the first with an event is slot 0."""
    exact = times / number("slot_time", slot_time, positive=True)
    slots = np.floor(exact + 2 * np.spacing(abs(exact)))  # 0.3 / 0.1 is just below 3
    return checked_slots(slots - slots.min(), columns)


def checked_slots(slots: NDArray[Any], columns: int) -> NDArray[np.int64]:
    """Return the slots as whole numbers, unless a recording with this many `columns` would be too long."""
    if not (count := np.floor(slots.max()) + 1) <= min(MAX_SLOTS, MAX_NUMBERS // columns):
        raise InputError(f"It would be {count:,.0f} slots long, which is too many. Give a longer --slot-time.")
    return slots.astype(np.int64)


def hold_values(slots: NDArray[np.int64], values: Floats, links: Sequence[Sequence[int]]) -> Floats:
    """Return measurements as an array of shape (slots, links). `links` has each link's indices into the other arrays.

    A link keeps its value until its next measurement. Measurements in one slot are averaged.
    """
    every, columns, shared, late = np.arange(slots.max() + 1), [], False, 0
    for rows in map(list, links):
        recorded, places = np.unique(slots[rows], return_inverse=True)
        means = np.bincount(places, values[rows]) / np.bincount(places)
        columns.append(means[np.maximum(np.searchsorted(recorded, every, side="right") - 1, 0)])
        shared, late = shared or len(recorded) < len(rows), late + (recorded[0] > 0)
    if shared:
        warn("Where a link has several rows in one slot, their mean is used.")
    if late:
        warn(f"{late} of the edges are not recorded from the first slot. Until then they have their first value.")
    return np.column_stack(columns)
