"""Recordings: of arrivals, for `read_trace`, and of capacities, for `read_channels`.

Either may be a table or an array with a row for each slot. Arrivals may also be a log with a row for each packet, and
capacities a log of time, source, target and quality, as testbeds publish them.
"""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym import fading
from mgmw_gym._support.checks import Floats, InputError, array, number, one_of, show, unknown, warn
from mgmw_gym.io.formats import clock, kinds, units
from mgmw_gym.io.formats.delimited import Grid, Row, Table, all_numbers, numbers, read_table
from mgmw_gym.io.formats.matrices import dense
from mgmw_gym.io.formats.matrix_tables import is_numbering
from mgmw_gym.io.formats.names import canonical_name, edge_label, find, has, node_name
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.reading import arrays_or_text
from mgmw_gym.io.formats.tables import rows_with_addresses
from mgmw_gym.io.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.io.importing.tidying import by_ends
from mgmw_gym.model import Feature, Network, Scenario

TRACE_KINDS = ("slots", "packets")

_TIME_COLUMNS = ("slot", "time", "")  # names of a column that orders the rows; pandas leaves its index unnamed
_STEP_TOLERANCE = 0.01  # the time between two rows may differ from the usual step by less than this share
_TIME_SAMPLE_ROWS = 100  # enough to tell whether an unnamed first column holds times
_NAMES_SHOWN = 5  # in a warning
_EVEN_STEP_TOLERANCE = 0.01  # times are evenly spaced if their steps differ by at most this share of the smallest
_MIN_PACKET_BYTES = 20  # a last column with no smaller number may hold packet sizes
_PACKET_COLUMNS = ("time", "source", "target", "size")  # without a header; of two columns, the second is the size
_CHANNEL_COLUMNS = {
    "time": ("time", "slot"),
    "source": ("source",),
    "target": ("target",),
    "quality": ("quality", "linkquality", "pdr", "prr", "lq", "tq", "capacity"),
}


class Columns:
    """Matches the headers of a recording's columns to the names of the edges, or of the flows."""

    def __init__(self, names: Sequence[Hashable]) -> None:
        self.names = names
        self._places = {edge_label(name): index for index, name in enumerate(names)}
        if len(self._places) < len(names):
            self._places = {str(name): index for index, name in enumerate(names)}

    def place(self, cell: str) -> int | None:
        """Return the index of the edge that a header cell names, or None."""
        return self._places.get(cell, self._places.get(edge_label(cell)))

    def is_header(self, cells: Sequence[str]) -> bool:
        """Return whether a row is a recording's header.

        A row of only numbers is never accepted here. `_is_first_row_a_header` decides that case, for the first row.
        """
        if all(cell and rough_number(cell) is not None for cell in cells):
            return False
        if has(cells, "source", "target"):
            return True
        is_numbered = len(cells) == len(self.names) + 1 and all(map(str.isdecimal, cells[1:]))
        if is_numbered and canonical_name(cells[0]) in _TIME_COLUMNS:
            return bool(cells[0]) or is_numbering(cells) or None not in map(self.place, cells[1:])
        if (has(cells, "time") or has(cells, "slot")) and (has(cells, "size") or has(cells, "edge")):
            return True
        named = [cell for cell in cells if canonical_name(cell) not in _TIME_COLUMNS or self.place(cell) is not None]
        is_mostly_edges = 2 * sum(self.place(cell) is not None for cell in named) > len(named)
        is_data = any(clock.is_dated(cell) for cell in cells[:1])
        return is_mostly_edges and len(cells) >= min(2, len(self.names)) and not is_data


def _open_recording(path: Path, columns: Columns, options: Mapping[str, Any]) -> tuple[Table | Floats, list[str]]:
    """Return a text file as a `Table`, or else the one array of shape (slots, edges); and the unused arrays' names."""
    if not isinstance(text := arrays_or_text(path, options.get("encoding")), str):
        arrays, width = text, len(columns.names)
        fitting = {name: it for name, it in arrays.items() if it.ndim == 2 and it.shape[1] == width}
        if len(fitting) != 1:
            raise InputError(f"It needs one array of shape (slots, {width}), and has {len(fitting)}.")
        (found,) = fitting.values()
        if found.shape[0] * width > clock.MAX_NUMBERS or found.dtype.kind not in "biuf":
            raise InputError(f"The array must hold real numbers, and at most {clock.MAX_NUMBERS:,}.")
        return array("The recording", dense(found), ndim=2), [name for name in arrays if name not in fitting]
    header = options.get("trace_header")
    table = read_table(text, lambda cells: header is not False and columns.is_header(cells), clock.MAX_SLOTS)
    is_open = not table.header and header is not False and len(rows := table.head(2)) == 2
    return table.under_first_row() if is_open and (header or _is_first_row_a_header(rows, columns)) else table, []


def _is_first_row_a_header(rows: Sequence[Row], columns: Columns) -> bool:
    first, count = rows[0], len(columns.names)
    if all(rough_number(cell) is None for cell in first.cells if cell):
        return len(first.cells) in (count, count + 1) and any(rough_number(cell) is not None for cell in rows[1].cells)
    names_edges = sorted(map(str, map(columns.place, first.cells))) == sorted(map(str, range(count)))
    is_numbering = count > 2 and first.cells == [*map(str, range(count))]  # as pandas heads its columns
    if all(map(str.isdecimal, first.cells)) and (names_edges or is_numbering):
        raise InputError(f"Line {first.line} may name the edges, or be a slot. Give --trace-header yes or no.")
    return False


def _by_slot(table: Table, columns: Columns, zero_means: str) -> tuple[Floats, Floats | None, np.ndarray]:
    """Return the amounts, of shape (slots, edges), each row's time or None if there are no times, and each row's line.

    `zero_means` says what a 0 stands for, in the message about a missing number.
    """
    count, first = len(columns.names), table.head(1)[0]
    if table.header:
        order = _edges_of_columns(table.header, columns)
    else:
        order = [None, *range(count)] if _begins_with_times(table, count) else list(range(count))
    at = order.index(None) if None in order else None
    if at is not None and clock.is_dated(first.cells[at]):
        rest = [place for place in range(max(len(row.cells) for row in table.rows)) if place != at]
        values, lines = numbers(table.rows, rest, table.delimiter)
        grid = Grid(np.insert(values, at, clock.times_of(table.rows, at, table.delimiter), axis=1), lines)
    else:
        grid = all_numbers(table)
    values, width = grid.values, len(order)
    if values.shape[1] != width or np.isnan(values.min()):
        is_wrong = (np.isnan(values) != (np.arange(values.shape[1]) >= width)).any(axis=1) | (values.shape[1] < width)
        for row in np.flatnonzero(is_wrong)[:1]:
            raise InputError(
                f"Line {grid.lines[row]} needs a number for each of the {count} edges. Write 0 for {zero_means}."
            )
    if len(values) > clock.MAX_SLOTS:
        raise InputError(f"The file has {len(values):,} rows; the limit is {clock.MAX_SLOTS:,}. Use a part of it.")
    places = [order.index(index) for index in range(count)]
    amounts = Grid(values if places == list(range(values.shape[1])) else values[:, places], grid.lines)
    amounts.check_amounts()
    return amounts.values, None if at is None else values[:, at], grid.lines


def _counts_slots(table: Table) -> bool:
    """Return whether the table has a column with the slots' numbers, as opposed to times."""
    return table.header is not None and (has(table.header.cells, "slot") or has(table.header.cells, ""))


def _check_steps(table: Table, times: Floats, lines: np.ndarray, advice: str = "") -> None:
    """Check that each row is the next slot: its number is one higher, or its time is the usual step later."""
    steps = np.diff(times)
    step = 1 if _counts_slots(table) or not len(steps) else np.median(steps)
    for gap in np.flatnonzero(~(abs(steps - step) < _STEP_TOLERANCE * step))[:1]:
        raise InputError(f"Line {lines[gap + 1]} is not the next slot. Give every slot a row, in order{advice}.")
    if step != 1 and (steps % 1 == 0).all():  # they could be slots, of which the empty ones are left out
        warn(f"Each row is read as one slot, which lasts {step:g}{'. To choose, set --slot-time' if advice else ''}.")


def _begins_with_times(table: Table, count: int) -> bool:
    rows = table.head(_TIME_SAMPLE_ROWS)
    if len(rows[0].cells) != count + 1 or len(rows) < 2:
        return False
    times = [rough_number(row.cells[0]) or 0 for row in rows]
    return clock.is_dated(rows[0].cells[0]) or bool((np.diff(times) > 0).all())


def _edges_of_columns(header: Row, columns: Columns) -> list[int | None]:
    """Return the index of each column's edge, with None for the column of times or slot numbers."""
    names, order = columns.names, [columns.place(cell) for cell in header.cells]
    is_time = [canonical_name(cell) in _TIME_COLUMNS for cell in header.cells]
    amounts = [at for at in range(len(order)) if order[at] is not None or not is_time[at]]
    unmatched = [at for at in amounts if order[at] is None]
    for unit in filter(None, (units.rate_unit_in(header.cells[at]) for at in unmatched)):
        raise InputError(f"Line {header.line} has the unit {unit}. Convert it to packets a slot, and leave it out.")
    is_numbering = [header.cells[at] for at in amounts] == list(map(str, range(len(names))))
    if unmatched and (len(unmatched) == len(amounts) == len(names) or is_numbering):
        listed = ", ".join("->".join(map(str, it)) if type(it) is tuple else str(it) for it in names[:_NAMES_SHOWN])
        more = ", …" if len(names) > _NAMES_SHOWN else ""
        warn(
            f"Line {header.line} does not name the edges, so the columns are read in their order: "
            f"{listed}{more}. Use those names to leave no doubt."
        )
        order, unmatched = [amounts.index(at) if at in amounts else None for at in range(len(order))], []
    for at in unmatched:
        raise unknown(f"edge at line {header.line}:", header.cells[at], names)
    for index, name in enumerate(names):
        if (count := order.count(index)) != 1:
            raise InputError(f"Line {header.line} needs one column for edge {show(name)}, and has {count}.")
    if len(order) > len(names) + 1:
        raise InputError(f"Line {header.line} has more than one column for the slot. Keep one.")
    return order


def read_trace(path: Path, scenario: Scenario, options: Mapping[str, Any]) -> tuple[Floats, bool]:
    """Return recorded arrivals, of shape (slots, edges or flows), and whether the file has times.

    `options` are those of `load_scenario`.
    """
    slot_time, packet_size = options.get("slot_time"), options.get("packet_size")
    names = [(flow.source, flow.destination) for flow in scenario.flows or ()] or scenario.network.single_band.edges
    table, unused = _open_recording(path, columns := Columns(names), options)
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
        rows, times, lines = _by_slot(table, columns, "no arrivals")
        is_timed = times is not None and not _counts_slots(table)
        if times is not None and is_timed and slot_time is not None:
            slots = clock.event_slots(times, slot_time, len(names))
            rows = np.column_stack([np.bincount(slots, column) for column in rows.T])
        elif times is not None:
            _check_steps(table, times, lines, ", or say how long a slot is: --slot-time" if is_timed else "")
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


def read_channels(path: Path, network: Network, options: Mapping[str, Any], unit: str | None) -> tuple[Floats, bool]:
    """Return recorded capacities of shape (slots, edges), and whether the file is a log with a row per measurement.

    For an SINR network it returns gains, of shape (slots, edges, edges).
    """
    if Feature.GAINS in network.features:
        return _gain_stack(path, len(network.edges)), False
    table, unused = _open_recording(path, columns := Columns(network.edges), options)
    is_log = False
    if not isinstance(table, Table):
        rows = table
    elif table.header and (is_log := has(table.header.cells, "source", "target")):
        rows, unused = _link_log(table, table.header, network, options.get("slot_time"), unit)
    else:
        rows, times, lines = _by_slot(table, columns, "a link that is off")
        if times is not None:
            _check_steps(table, times, lines)
    facts = format_count(len(rows), "slot"), f"capacities {format_range(rows)}"
    log_reading(path, "a log of channels" if is_log else "channels", facts, unused)
    return rows, is_log


def _gain_stack(path: Path, edges: int) -> Floats:
    arrays = arrays_or_text(path, None)
    shapes = {} if isinstance(arrays, str) else {name: it.shape for name, it in arrays.items()}
    # MATLAB's users put the slots last. Where both orders fit, the documented one holds.
    fitting = [name for name, it in shapes.items() if len(it) == 3 and (edges, edges) in (it[1:], it[:2])]
    if isinstance(arrays, str) or len(fitting) != 1:
        raise InputError(
            f"Under SINR, a recording is a .npy, .npz or .mat file with one array of gains, of shape (slots, {edges}, "
            f"{edges}). This has {show(shapes) if shapes else 'none'}."
        )
    stack, has_slots_first = arrays[fitting[0]], shapes[fitting[0]][1:] == (edges, edges)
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
