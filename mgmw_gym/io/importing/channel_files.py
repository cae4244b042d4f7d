"""Recorded channels: a row for each slot, a stack of gains, or a testbed's log of time, source, target and quality."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym import fading
from mgmw_gym._support.checks import Floats, InputError, show, warn
from mgmw_gym.io.formats import clock, units
from mgmw_gym.io.formats.delimited import Grid, Row, Table, numbers
from mgmw_gym.io.formats.names import canonical_name, has, node_name
from mgmw_gym.io.formats.reading import arrays_or_text
from mgmw_gym.io.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.io.importing.recordings import Columns, by_slot, check_steps, open_recording
from mgmw_gym.io.importing.tidying import by_ends
from mgmw_gym.model import Feature, Network

_CHANNEL_COLUMNS = {
    "time": ("time", "slot"),
    "source": ("source",),
    "target": ("target",),
    "quality": ("quality", "linkquality", "pdr", "prr", "lq", "tq", "capacity"),
}


def read_channels(path: Path, network: Network, options: Mapping[str, Any], unit: str | None) -> tuple[Floats, bool]:
    """Return recorded capacities of shape (slots, edges), and whether the file is a log with a row per measurement.

    For an SINR network it returns gains, of shape (slots, edges, edges).
    """
    if Feature.GAINS in network.features:
        return _gain_stack(path, len(network.edges)), False
    table, unused = open_recording(path, columns := Columns(network.edges), options)
    is_log = False
    if not isinstance(table, Table):
        rows = table
    elif table.header and (is_log := has(table.header.cells, "source", "target")):
        rows, unused = _link_log(table, table.header, network, options.get("slot_time"), unit)
    else:
        rows, times, lines = by_slot(table, columns, "a link that is off")
        if times is not None:
            check_steps(table, times, lines)
    facts = format_count(len(rows), "slot"), f"capacities {format_range(rows)}"
    log_reading(path, "a log of channels" if is_log else "channels", facts, unused)
    return rows, is_log


def _gain_stack(path: Path, edges: int) -> Floats:
    arrays = arrays_or_text(path, None)
    shapes = {} if isinstance(arrays, str) else {name: it.shape for name, it in arrays.items()}
    # MATLAB's users put the slots last. Where both orders fit, NumPy's files have them first, as documented.
    fitting = [name for name, it in shapes.items() if len(it) == 3 and (edges, edges) in (it[1:], it[:2])]
    if isinstance(arrays, str) or len(fitting) != 1:
        raise InputError(
            f"Under SINR, a recording is a .npy, .npz or .mat file with one array of gains, of shape (slots, {edges}, "
            f"{edges}). This has {show(shapes) if shapes else 'none'}."
        )
    stack, has_slots_first = arrays[fitting[0]], shapes[fitting[0]][1:] == (edges, edges)
    if path.suffix.lower() == ".mat" and len(stack) == stack.shape[2] == edges > 1:
        raise InputError(
            f"Its shape {stack.shape} does not show which axis has the slots. Record another number of slots, or in "
            "Python give fading.Trace(gains=...) with the slots first."
        )
    rows = fading.Trace(gains=stack if has_slots_first else np.moveaxis(stack, -1, 0)).rows
    facts = format_count(len(rows), "slot"), f"along the {'first' if has_slots_first else 'last'} axis"
    log_reading(path, "linear gains", facts, [name for name in shapes if name not in fitting])
    return rows


def _link_log(
    table: Table, header: Row, network: Network, slot_time: float | None, unit: str | None
) -> tuple[Floats, list[str]]:
    """Return the capacities in a log, of shape (slots, edges), and its unused columns."""
    time, source, target, quality = columns = [_column(header, *entry) for entry in _CHANNEL_COLUMNS.items()]
    for row in table.rows:
        for what, column in zip(_CHANNEL_COLUMNS, columns, strict=True):
            if not row.cells[column]:
                raise InputError(f"Line {row.line} has no {what}. Complete it, or start it with '# '.")
    dated = clock.with_dates(table.rows, header.cells, time)
    has_dates = clock.is_dated(dated[0].cells[time])
    values, lines = numbers(table.rows, [quality] if has_dates else [quality, time], table.delimiter)
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise InputError(f"Line {lines[row]} needs finite numbers. Complete it, or start it with '# '.")
    (grid := Grid(values[:, :1], lines)).check_amounts()
    if slot_time is None and not has_dates and canonical_name(header.cells[time]) == "slot":
        slot_time = 1
    times = clock.times_of(dated, time, table.delimiter) if has_dates else values[:, 1]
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
    names: dict[Hashable, Any] = {pair: node_name(pair) for pair in set(ends)}
    listed = by_ends(names[pair] for pair in ends)
    wanted = [tuple(node_name(str(node)) for node in network.endpoints[edge]) for edge in network.edges]
    if missing := [pair for pair in wanted if pair not in listed]:
        hint = " It has the opposite direction only." if missing[0][::-1] in listed else ""
        raise InputError(
            f"{len(missing)} of the {len(wanted)} edges have no row, such as {' → '.join(map(show, missing[0]))}.{hint}"
        )
    if others := len(listed.keys() - set(wanted)):
        warn(f"{others} of its links are not in the network, and are skipped.")
    return [listed[pair] for pair in wanted]
