"""Recorded channels as testbeds publish them: a long table of time, source, target and quality."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.catalog.delimited import Row, Table, numbers, read_table
from mgmw_gym.catalog.edge_lists import column_name, names_links
from mgmw_gym.catalog.graph_files import node_name
from mgmw_gym.catalog.recordings import MAX_TRACE_SLOTS
from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats, InputError, number, show, warn

_SLOTS = ("slot", "step", "asn")
_COLUMNS = {
    "time": ("time", "t", "timestamp", "datetime", "date", *_SLOTS),
    "source": ("source",),
    "target": ("target",),
    "quality": ("quality", "linkquality", "pdr", "prr", "lq", "tq", "capacity"),
}
_DATELIKE = re.compile(r"\d[:/]\d|\d-\d+-\d|\d\.\d+\.\d{4}")
_TICKS = 1e6  # to a unit of time
_MOST_NUMBERS = 50_000_000


def read_link_log(path: Path, text: str, network: Network, slot_time: float | None) -> Floats:
    """Capacities, a row for each slot. A link keeps its value until its next row. Rows in one slot are averaged."""
    table = read_table(text, names_links, MAX_TRACE_SLOTS)
    assert table.header
    time, source, target, quality = columns = [_column(table.header, *entry) for entry in _COLUMNS.items()]
    for row in table.rows:
        for what, column in zip(_COLUMNS, columns, strict=True):
            if not row.cells[column]:
                raise InputError(f"Line {row.line} has no {what}. Complete it, or start it with '# '.")
    is_dated = bool(_DATELIKE.search(table.rows[0].cells[time]))
    values = np.array(numbers(table, [quality] if is_dated else [quality, time]), float)
    if slot_time is None and not is_dated and column_name(table.header.cells[time]) in _SLOTS:
        slot_time = 1
    slots = _slots(path, _seconds(table, time) if is_dated else values[:, 1], slot_time)
    if (count := int(slots.max()) + 1) > min(MAX_TRACE_SLOTS, _MOST_NUMBERS // len(network.edges)):
        raise InputError(f"The recording would be {count:,} slots long, which is too many. Give a longer --slot-time.")
    is_share = column_name(table.header.cells[quality]) != "capacity"
    levels = _shares(table, table.header.cells[quality], values[:, 0]) if is_share else values[:, 0]
    links = _rows_by_edge(path, network, [(row.cells[source], row.cells[target]) for row in table.rows])
    if any(len(np.unique(slots[rows])) < len(rows) for rows in links):
        warn(f"{path}: where a link has several rows in one slot, their mean is used.")
    if late := sum(slots[rows].min() > 0 for rows in links):
        warn(
            f"{path}: {late} of the edges are not recorded from the first slot. Until then they have their first value."
        )
    held = np.column_stack([_held(slots[rows], levels[rows], count) for rows in links])
    return held * network.capacities if is_share else held


def _column(header: Row, what: str, names: Sequence[str]) -> int:
    found = [place for place, cell in enumerate(header.cells) if column_name(cell) in names]
    if len(found) != 1:
        advice = "A signal strength must first be turned into a quality from 0 to 1. " * (
            what == "quality" and not found
        )
        raise InputError(
            f"Line {header.line} needs one column for the {what}, and has {len(found)}. {advice}"
            f"These names count: {', '.join(names)}."
        )
    return found[0]


def _date(cell: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC) if cell[4:5] == "-" else None  # 20240101 is a number


def _seconds(table: Table, column: int) -> Floats:
    moments = []
    for row in table.rows:
        if (moment := _date(row.cells[column])) is None:
            raise InputError(f"Line {row.line}: {show(row.cells[column])} is not a time such as 2024-05-17 09:30:00.")
        moments.append(moment)
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


def _slots(path: Path, times: Floats, slot_time: float | None) -> NDArray[np.int64]:
    ticks = ((times - times.min()) * _TICKS).round()
    if slot_time is not None:
        step = number("slot_time", slot_time, positive=True) * _TICKS
    else:
        step = np.diff(np.unique(ticks)).min() if ticks.any() else _TICKS
        if (ticks % step).any():
            raise InputError("The times are not evenly spaced. Say how long a slot is, in their unit: --slot-time.")
        if step != _TICKS:
            warn(
                f"{path}: a slot is taken to last {step / _TICKS:g}, the least gap in time. To choose, set --slot-time."
            )
    return np.minimum(ticks / step * (1 + 1e-12), 2**62).astype(np.int64)


def _shares(table: Table, title: str, values: Floats) -> Floats:
    shares = values / 100 if "%" in title else values
    for place in np.flatnonzero(shares > 1)[:1]:
        raise InputError(
            f"Line {table.rows[place].line}: a quality is a share of the edge's capacity, up to 1, unlike "
            f"{shares[place]:g}. Put % in the column's name for percent, or name it capacity for packets per slot."
        )
    return shares


def _rows_by_edge(path: Path, network: Network, ends: Sequence[tuple[str, str]]) -> list[list[int]]:
    if network.endpoints is None:
        raise InputError("This network's edges have no sender and receiver. Give a table with a column for each edge.")
    listed: dict[tuple[Hashable, ...], list[int]] = defaultdict(list)
    for place, pair in enumerate(ends):
        listed[tuple(map(node_name, pair))].append(place)
    wanted = [tuple(node_name(str(node)) for node in network.endpoints[edge]) for edge in network.edges]
    if missing := [pair for pair in wanted if pair not in listed]:
        hint = " It has the opposite direction only." * (missing[0][::-1] in listed)
        raise InputError(
            f"{len(missing)} of the {len(wanted)} edges have no row, such as {' → '.join(map(show, missing[0]))}.{hint}"
        )
    if others := len(listed.keys() - set(wanted)):
        warn(f"{path}: {others} of its links are not in the network, and are skipped.")
    return [listed[pair] for pair in wanted]


def _held(slots: NDArray[np.int64], values: Floats, count: int) -> Floats:
    recorded, places = np.unique(slots, return_inverse=True)
    means = np.bincount(places, values) / np.bincount(places)
    return means[np.maximum(np.searchsorted(recorded, np.arange(count), side="right") - 1, 0)]
