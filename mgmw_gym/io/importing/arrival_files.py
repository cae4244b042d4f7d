"""Recorded arrivals: a row for each slot, or a log with a row for each packet."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, one_of, show, warn
from mgmw_gym.io.formats import clock, kinds
from mgmw_gym.io.formats.delimited import Row, Table, numbers
from mgmw_gym.io.formats.names import canonical_name, edge_label, find, has, node_name
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.tables import rows_with_addresses
from mgmw_gym.io.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.io.importing.recordings import Columns, by_slot, check_steps, counts_slots, open_recording
from mgmw_gym.model import Scenario

TRACE_KINDS = ("slots", "packets")

_EVEN_STEP_TOLERANCE = 0.01  # times are evenly spaced if their steps differ by at most this share of the smallest
_MIN_PACKET_BYTES = 20  # a last column with no smaller number may hold packet sizes
_PACKET_COLUMNS = ("time", "source", "target", "size")  # without a header; of two columns, the second is the size


def read_trace(path: Path, scenario: Scenario, options: Mapping[str, Any]) -> tuple[Floats, bool]:
    """Return recorded arrivals, of shape (slots, edges or flows), and whether the file has times.

    `options` are those of `load_scenario`.
    """
    slot_time, packet_size = options.get("slot_time"), options.get("packet_size")
    names = [(flow.source, flow.destination) for flow in scenario.flows or ()] or scenario.network.single_band.edges
    table, unused = open_recording(path, columns := Columns(names), options)
    kind = options.get("trace_kind") and one_of("trace_kind", options["trace_kind"], TRACE_KINDS)
    is_timed = False
    if not isinstance(table, Table):
        rows = table
    elif (kind or _kind_of_trace(table.header, table.head(), names, slot_time is not None)) == "packets":
        endpoints = scenario.network.single_band.endpoints
        ends = [*endpoints.values()] if endpoints and not scenario.flows else names
        is_timed = not (table.header and has(table.header.cells, "slot"))
        return _packet_log(path, table, columns, ends, slot_time, packet_size), is_timed
    else:
        rows, times, lines = by_slot(table, columns, "no arrivals")
        is_timed = times is not None and not counts_slots(table)
        if times is not None and is_timed and slot_time is not None:
            slots = clock.event_slots(times, slot_time, len(names))
            rows = np.column_stack([np.bincount(slots, column) for column in rows.T])
        elif times is not None:
            check_steps(table, times, lines, ", or say how long a slot is: --slot-time" if is_timed else "")
    rows = rows if packet_size is None else rows / number("packet_size", packet_size, positive=True)
    log_reading(path, "a trace", _facts(rows), unused)
    return rows, is_timed


def _kind_of_trace(header: Row | None, rows: Sequence[Row], sources: Sequence[Hashable], is_timed: bool) -> str:
    """Return "slots" if the table has a row for each slot, and "packets" if it has a row for each packet.

    `sources` are the edges or flows that packets arrive at, and `is_timed` says that the user gave `slot_time`.
    """
    if header:
        words = set(map(canonical_name, header.cells))
        is_log = {"source", "target"} <= words or (words & {"time", "slot"} and words & {"size", "packets", "edge"})
        names_all_sources = {edge_label(it) for it in sources} <= set(map(edge_label, header.cells))
        return "packets" if is_log and not names_all_sources else "slots"
    values = kinds.rough_values(rows)
    width, steps = values.shape[1], np.diff(values[:, 0]) if np.isfinite(values[:, 0]).all() else np.zeros(0)
    if width > len(_PACKET_COLUMNS) or not ((steps.any() and steps.min() >= 0) or clock.is_dated(rows[0].cells[0])):
        return "slots"  # a log begins with a column of times
    if np.isinf(values[:, 1:3]).any() or width not in (len(sources), len(sources) + 1):
        return "packets"  # it has names of nodes, or not a column for each source
    is_even = not steps.size or np.ptp(steps) <= _EVEN_STEP_TOLERANCE * steps.min()
    is_chance = np.count_nonzero(steps) == 1 and values[:, -1].min() < _MIN_PACKET_BYTES  # arrivals that rise once
    if not is_timed and (is_even if width > len(sources) else is_chance):
        return "slots"
    raise InputError("Its first column only rises, as times in a log do. Give --trace-kind packets or slots.")


def _facts(rows: Floats) -> list[str]:
    rates = f"arrival rates {format_range(rows.mean(axis=0))}"
    return [format_count(len(rows), "slot"), format_count(rows.sum(), "packet"), rates]


def _packet_log(
    path: Path, table: Table, columns: Columns, ends: Sequence[Hashable], slot_time: float | None, packet_size: Any
) -> Floats:
    """Return the packets that a log has in each slot, of shape (slots, edges or flows)."""
    first = table.head(1)[0]
    unnamed = ("time", "size") if len(first.cells) == 2 else _PACKET_COLUMNS[: len(first.cells)]
    names = table.header.cells if table.header else unnamed
    words = ("slot", "time", "source", "target", "edge", "size", "packets")
    at = {word: names.index(name) for word in words if (name := find(word, names)) is not None}
    if (time := at.get("slot", at.get("time"))) is None:
        raise InputError("A packet log needs the columns time, source, target and, if you like, size.")
    if not ({"source", "target"} <= at.keys() or "edge" in at or len(ends) == 1):
        raise InputError(
            f"This is a packet log of {' and '.join(names[:4])}, which does not say where each packet goes. Add the "
            "columns source and target, and give --slot-time. If it has a row for each slot, give --trace-kind slots."
        )
    if slot_time is None and "slot" not in at:
        raise InputError("This is a packet log. Say how long a slot is, in its unit of time: --slot-time.")
    logged = rows_with_addresses(table.rows, names)
    for row in logged:
        if len(row.cells) != len(names) or not all(row.cells[place] for place in at.values()):
            raise InputError(f"Line {row.line} needs a {', a '.join(at)}. Complete it, or start it with '# '.")
    targets = _edges_of_packets(logged, at, columns, ends)
    slot_time = 1 if slot_time is None or "slot" in at else slot_time
    times = clock.times_of(clock.with_dates(logged, names, time), time, table.delimiter)
    slots = clock.event_slots(times, slot_time, len(ends))
    if packet_size is not None and "size" not in at:
        raise InputError("--packet-size needs a column for the size, and the log has none.")
    amount_column = at.get("packets") if packet_size is None else at["size"]
    amounts, rule = np.ones(len(slots)), "each row is one packet"
    if amount_column is not None:
        (grid := numbers(logged, [amount_column], table.delimiter)).check_amounts()
        unit = 1 if packet_size is None else number("packet_size", packet_size, positive=True)
        amounts = grid.values[:, 0] / unit
        rule = f"packets are {names[amount_column]!r}" + (f" ÷ {unit:g}" if unit != 1 else "")
    elif "size" in at and len({row.cells[at["size"]] for row in logged}) > 1:
        warn("The sizes differ, and each row counts as one packet. To count size ÷ N instead, give --packet-size N.")
    rows, is_matched = np.zeros((slots.max() + 1, len(ends))), targets >= 0
    np.add.at(rows, (slots[is_matched], targets[is_matched]), amounts[is_matched])
    used = {amount_column, *(place for word, place in at.items() if word not in ("size", "packets"))}
    used |= {place for place, it in enumerate(names) if canonical_name(it) in ("no", "id", "seq", "index")}
    used |= {place for place, cell in enumerate(first.cells) if rough_number(cell) is None}
    unused = [name for place, name in enumerate(names) if name and place not in used]
    if unused and not at.keys() & {"size", "packets"}:
        warn(f"Each row counts as one packet, and {unused[0]!r} is not used. If it counts them, name it packets.")
    log_reading(path, "a packet log", [*_facts(rows), rule], unused)
    return rows


def _edges_of_packets(
    logged: Sequence[Row], at: dict[str, int], columns: Columns, ends: Sequence[Hashable]
) -> np.ndarray:
    """Return the index of each row's edge or flow, or -1 if it has none. `at` has the column of each field."""
    if {"source", "target"} <= at.keys():
        keys = [(row.cells[at["source"]], row.cells[at["target"]]) for row in logged]
        places = {node_name(pair): index for index, pair in reversed(list(enumerate(ends)))}
        known = {key: places.get(node_name(key)) for key in dict.fromkeys(keys)}
        if len(places) < len(ends):
            warn("Of parallel links, the first gets the packets. To choose, name each packet's edge in a column, edge.")
    elif "edge" in at:
        keys = [(row.cells[at["edge"]], "") for row in logged]
        known = {key: columns.place(key[0]) for key in dict.fromkeys(keys)}
    else:
        return np.zeros(len(logged), np.int64)
    targets = np.array([-1 if known[key] is None else known[key] for key in keys])
    if lost := np.count_nonzero(targets < 0):
        row = int(targets.argmin())
        message = (
            f"{lost:,} of the {len(keys):,} packets belong to no edge or flow, such as "
            f"{' → '.join(map(show, filter(None, keys[row])))} at line {logged[row].line}."
        )
        advice = "--both-ways adds reverse links, and packets that cross several links need flows."
        advice = advice if "source" in at else f"The first is named {edge_label(columns.names[0])}."
        if lost == len(keys):
            raise InputError(f"{message} {advice}")
        warn(f"{message} They are skipped. {advice}")
    return targets
