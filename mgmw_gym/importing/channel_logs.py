"""Recorded channels: a row for each slot, or a log of time, source, target and quality, as testbeds publish them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from mgmw_gym.formats import clock, units
from mgmw_gym.formats.columns import Grid, numbers
from mgmw_gym.formats.delimited import Row, Table
from mgmw_gym.formats.names import canonical_name, has, node_name
from mgmw_gym.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.importing.recordings import Columns, by_slot, check_steps, open_recording
from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats, InputError, show, warn

_COLUMNS = {
    "time": ("time", "slot"),
    "source": ("source",),
    "target": ("target",),
    "quality": ("quality", "linkquality", "pdr", "prr", "lq", "tq", "capacity"),
}


def read_channels(
    path: Path, network: Network, encoding: str | None, header: bool | None, slot_time: float | None, unit: str | None
) -> tuple[Floats, bool]:
    """Return recorded capacities of shape (slots, edges), and whether the file is a log with a row per measurement."""
    table, unused = open_recording(path, columns := Columns(network.edges), encoding, header)
    is_log = False
    if not isinstance(table, Table):
        rows = table
    elif table.header and (is_log := has(table.header.cells, "source", "target")):
        rows, unused = _link_log(table, table.header, network, slot_time, unit)
    else:
        rows, times, lines = by_slot(table, columns, "a link that is off")
        if times is not None:
            check_steps(table, times, lines)
    facts = format_count(len(rows), "slot"), f"capacities {format_range(rows)}"
    log_reading(path, "a log of channels" if is_log else "channels", facts, unused)
    return rows, is_log


def _link_log(
    table: Table, header: Row, network: Network, slot_time: float | None, unit: str | None
) -> tuple[Floats, list[str]]:
    """Return the capacities in a log, of shape (slots, edges), and its unused columns."""
    time, source, target, quality = columns = [_column(header, *entry) for entry in _COLUMNS.items()]
    for row in table.rows:
        for what, column in zip(_COLUMNS, columns, strict=True):
            if not row.cells[column]:
                raise InputError(f"Line {row.line} has no {what}. Complete it, or start it with '# '.")
    is_dated = clock.is_dated(table.rows[0].cells[time])
    values, lines = numbers(table.rows, [quality] if is_dated else [quality, time], table.delimiter)
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise InputError(f"Line {lines[row]} needs finite numbers. Complete it, or start it with '# '.")
    (grid := Grid(values[:, :1], lines)).check_amounts()
    if slot_time is None and not is_dated and canonical_name(header.cells[time]) == "slot":
        slot_time = 1
    times = clock.times_of(table.rows, time, table.delimiter) if is_dated else values[:, 1]
    slots = clock.sample_slots(times, slot_time, len(network.edges))
    is_share = canonical_name(header.cells[quality]) != "capacity"
    levels = _shares(grid, header.cells[quality]) if is_share else values[:, 0]
    links = _rows_by_edge(network, [(row.cells[source], row.cells[target]) for row in table.rows])
    scale = network.capacities if is_share else units.factor(units.unit_of(header.cells[quality]), unit, "The capacity")
    unused = [name for place, name in enumerate(header.cells) if name and place not in columns]
    return clock.hold_values(slots, levels, links) * scale, unused


def _column(header: Row, what: str, names: Sequence[str]) -> int:
    found = [place for place, cell in enumerate(header.cells) if canonical_name(cell) in names]
    if len(found) != 1:
        lacks_quality = what == "quality" and not found
        advice = "A signal strength must first be turned into a quality from 0 to 1. " if lacks_quality else ""
        raise InputError(
            f"Line {header.line} needs one column for the {what}, and has {len(found)}. {advice}"
            f"These names count: {', '.join(names)}."
        )
    return found[0]


def _shares(grid: Grid, title: str) -> Floats:
    shares = grid.values[:, 0] / (100 if "%" in title else 1)
    for place in np.flatnonzero(shares > 1)[:1]:
        raise InputError(
            f"Line {grid.lines[place]}: a quality is a share of the edge's capacity, up to 1, unlike "
            f"{shares[place]:g}. Put % in the column's name for percent, or name it capacity for packets per slot."
        )
    return shares


def _rows_by_edge(network: Network, ends: Sequence[tuple[str, str]]) -> list[list[int]]:
    """Return, for each edge of the network, the indices of the log's rows that measure it."""
    if network.endpoints is None:
        raise InputError("This network's edges have no sender and receiver. Give a table with a column for each edge.")
    names = {pair: node_name(pair) for pair in set(ends)}
    listed: dict[Hashable, list[int]] = defaultdict(list)
    for place, pair in enumerate(ends):
        listed[names[pair]].append(place)
    wanted = [tuple(node_name(str(node)) for node in network.endpoints[edge]) for edge in network.edges]
    if missing := [pair for pair in wanted if pair not in listed]:
        hint = " It has the opposite direction only." if missing[0][::-1] in listed else ""
        raise InputError(
            f"{len(missing)} of the {len(wanted)} edges have no row, such as {' → '.join(map(show, missing[0]))}.{hint}"
        )
    if others := len(listed.keys() - set(wanted)):
        warn(f"{others} of its links are not in the network, and are skipped.")
    return [listed[pair] for pair in wanted]
