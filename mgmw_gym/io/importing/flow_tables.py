"""Reading flows: a list of source, destination and rate, which may change over time, or a matrix of demands."""

import functools
import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym import traffic
from mgmw_gym._support.checks import Floats, InputError, array, number, one_of, show, warn
from mgmw_gym._support.files import errors_prefixed_with, suffix_of
from mgmw_gym.io.formats import clock, kinds, names, units
from mgmw_gym.io.formats.arrays import arrays_in_json
from mgmw_gym.io.formats.delimited import Row, numbers, read_table
from mgmw_gym.io.formats.graph import Hints
from mgmw_gym.io.formats.matrices import Matrix, dense
from mgmw_gym.io.formats.matrix_tables import find_matrix, heads_matrix
from mgmw_gym.io.formats.nested import parse_json
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.reading import arrays_or_text
from mgmw_gym.io.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.model.flows.routes import Flow, RouteFinder

FLOWS_KINDS = ("list", "matrix", "snapshots", "changes")

_MAX_ROWS = 1_000_000
_HEADER = ("source", "destination", "rate")
_RATE_NAMES = ("rate", "arrival_rate", "demand")
_ANY_GATEWAY = ("", "gateway")  # as a destination, unless a node has that name


class _List(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Row]
    delimiter: str
    title: str
    form: str = "a table of flows"
    arrays: Sequence[str] = ()  # that are unused


def read_flows(
    path: Path, finder: RouteFinder, any_gateway: Hashable | None, unit: str | None, options: Mapping[str, Any]
) -> tuple[tuple[Flow, ...], traffic.Traffic | None]:
    """Return the flows in a file, and their traffic, or None if the file has no rates.

    A flow whose destination is left out, or is the word "gateway", has the destination `any_gateway`. `unit` is the
    rate that one packet a slot stands for, and `options` are those of `load_scenario`.
    """
    kind = options.get("flows_kind") and one_of("flows_kind", options["flows_kind"], FLOWS_KINDS)
    header, rows, delimiter, title, form, arrays = _as_list(path, finder.graph, kind, options.get("encoding"))
    (source, destination, rate, time), unused = _columns(header, rows[0], any_gateway is not None)
    if rate is None and unused and "traffic" not in options:
        raise InputError(f"No column is named rate. Rename one of {show(unused)}, or give --traffic default.")
    rates = np.ones(len(rows)) if rate is None else _rates(rows, rate, delimiter)
    routed, flows, kept = functools.cache(finder.routed), [], []
    for index, (line, cells) in enumerate(rows):
        with errors_prefixed_with(f"Line {line}" if line else "The matrix"):
            start, end = ("" if at is None else cells[at] for at in (source, destination))
            is_to_gateway = end.lower() in _ANY_GATEWAY and end not in finder.graph
            if not start or (is_to_gateway and any_gateway is None):
                raise InputError("A flow needs a source and a destination. For any gateway, give --gateway too.")
            ends = [text if text in finder.graph else names.node_name(text) for text in (start, end)]
            try:
                flows.append(routed(Flow(ends[0], any_gateway if is_to_gateway else ends[1])))
                kept.append(index)
            except InputError:  # a table of all pairs has the impossible ones too, at the rate 0
                if rates[index] or not all(end in finder.graph for end in ends):
                    raise
    if any_gateway is not None and all(flow.destination != any_gateway for flow in flows):
        advice = "Leave empty" if "gateway" in finder.graph else "Write gateway as"
        raise InputError(f"No flow here ends at the gateways. {advice} the destination of those that do.")
    if time is None and len(header) > 3 and kind is None and len(set(flows)) < len(flows):
        raise InputError(f"Flows repeat. If one of {show(header)} is a time, name it time, or give --flows-kind list.")
    arrivals, facts = None, []
    if rate is not None:
        beside = {row.cells[at] for at, name in enumerate(header) if name.lower() in ("unit", "units") for row in rows}
        stated = (
            " and ".join(sorted(beside)) or units.unit_of(header[rate]) or units.rate_unit_in(f"{header[rate]} {title}")
        )
        rates = array("The rates", rates[kept] * units.factor(stated, unit, "The rate"))
        arrivals, facts = traffic.Poisson(rates), [f"converted from {stated}"] if stated not in (None, unit) else []
        if time is not None and kind != "list":
            times = clock.times_of(clock.with_dates(rows, header, time), time, delimiter)[kept]
            flows, arrivals, how = _over_time(flows, rates, times, kind, options.get("slot_time"))
            facts.append(how)
        facts.insert(0, f"{format_range(arrivals.rates)} packets a slot")
    log_reading(path, form, [format_count(len(flows), "flow"), *facts], [*unused, *arrays])
    return tuple(flows), arrivals


def _as_list(path: Path, nodes: Any, kind: str | None, encoding: str | None) -> _List:
    """Return a file's flows as the header and rows of a list, also if it is a matrix or a stack of them over time."""
    text, size = arrays_or_text(path, encoding), len(nodes)
    if not isinstance(text, str) or suffix_of(path) == ".json":
        arrays = arrays_in_json(parse_json(text)) or {} if isinstance(text, str) else text
        found = [it for it in arrays if arrays[it].shape[-2:] == (size, size) and arrays[it].dtype.kind in "biuf"]
        if len(found) != 1 or arrays[found[0]].shape == (size,) * 3:
            raise InputError(f"Give a CSV file, or one array of shape {size, size}, or times of those but no cube.")
        stack = [Matrix(it, title=found[0]) for it in dense(arrays.pop(found[0])).reshape(-1, size, size)]
        return _of_matrices(stack, nodes)._replace(arrays=list(arrays))
    table = read_table(text, lambda cells: kind != "matrix" and _is_header(cells), _MAX_ROWS)
    if table.header and not heads_matrix(table.header.cells, table.rows):
        return _List(table.header.cells, table.rows, table.delimiter, table.title)
    rows = [table.header, *table.rows] if table.header else table.rows
    top, width = [names.node_name(cell) for cell in rows[0].cells], max(2, *(len(row.cells) for row in rows))
    # Without a header, up to three columns are a list if they begin with a flow, and a matrix if they end with one.
    is_flow = width <= 3 and top[0] in nodes and None not in map(rough_number, rows[0].cells[2:])
    is_flow &= all(it != top[0] and (it in nodes or str(it).lower() in _ANY_GATEWAY) for it in top[1:2])
    is_square = abs(width - size) <= 1 and len(rows) - size in (0, 1)
    is_square = is_square and not np.nan_to_num(kinds.rough_values(rows[-size:], size)).diagonal().any()
    if kind is None and is_flow and is_square and width == size:
        raise InputError("It may be a list of flows or a matrix of demands. Give --flows-kind list or matrix.")
    is_headed = top[0] not in nodes and len(top) > 2 and all(it in nodes for it in top[1:])
    is_named = all(isinstance(it, str) and it in nodes for it in top)
    if kind == "matrix" or (kind is None and not is_flow and (width > 3 or is_square or is_headed)):
        if matrix := find_matrix(rows, table.delimiter, Hints("matrix", is_named or None)):
            return _of_matrices([matrix._replace(title=table.title + matrix.title)], nodes)
    elif width <= 3 and not all(isinstance(it, str) and it not in nodes for it in top):
        padded = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
        return _List(_HEADER[:width], padded, table.delimiter, table.title)
    raise InputError(f"Line {rows[0].line}, {show(top)}, is neither a flow, a square matrix nor the header {_HEADER}.")


def _of_matrices(stack: Sequence[Matrix], nodes: Any) -> _List:
    """Return a row for each pair with a demand. Without labels, the nodes are in the order of their numbers."""
    squares, orders = zip(*(it.aligned() for it in stack), strict=True)
    values, order, first = np.array(squares, float), orders[0], stack[0]
    if not (first.rows or first.columns):
        order = next((it for it in (order, range(1, len(order) + 1)) if set(it) == set(nodes)), ())
        if not order:
            raise InputError(f"The matrix needs a first row and column that name the network's {len(nodes)} nodes.")
    values = array("A demand", np.where(np.isnan(values), 0, values), ndim=3)
    values = values.transpose((0, 2, 1) if first.rows_send() is False else (0, 1, 2))
    if not len(pairs := np.argwhere(values.any(axis=0) & ~np.eye(len(order), dtype=bool))):
        raise InputError("The matrix has no demand between two nodes.")
    if values.diagonal(0, 1, 2).any():
        warn("The demands from a node to itself are left out.")
    if len(pairs) * len(stack) > _MAX_ROWS:
        raise InputError(f"It has over {_MAX_ROWS:,} demands, which is the limit. Use a part of it.")
    rows = [[str(order[a]), str(order[b]), str(it[a, b]), str(at)] for at, it in enumerate(values) for a, b in pairs]
    header, title = [*_HEADER, "time"][: 3 + (len(stack) > 1)], f"{first.title} {first.corner}"
    return _List(header, [Row(0, cells) for cells in rows], ",", title, "a matrix of demands")


def _is_header(cells: Sequence[str]) -> bool:
    """Whether the cells name two of the three columns, or just the sources of flows to the gateways."""
    has_rate = any(names.has(cells, names.canonical_name(name)) for name in _RATE_NAMES)
    is_two = names.has(cells, "source") + names.has(cells, "target") + has_rate >= 2
    return (is_two and not names.has(cells, "node3")) or list(map(str.lower, cells)) == ["source"]


def _columns(header: Sequence[str], first: Row, has_gateways: bool) -> tuple[list[int | None], list[str]]:
    """Return the columns of the source, the destination, the rate and the time, and the others that hold numbers."""
    source, destination, slot, time = (names.find(wanted, header) for wanted in ("source", "target", "slot", "time"))
    rates = list(dict.fromkeys(filter(None, (names.find(wanted, header) for wanted in _RATE_NAMES))))
    rates = rates or [it for it in header if it and units.rate_unit_in(it) == it]  # a column headed "kbps"
    found = [source, destination, rates[0] if rates else None, slot or time]
    others = [it for it in header if it not in found and names.canonical_name(it) not in ("", "id", "edge", "index")]
    if len(rates) > 1:
        raise InputError(f"Both {rates[0]!r} and {rates[1]!r} mean the rate. Rename one.")
    if source is None or (destination is None and (others or not has_gateways)):
        advice = " For flows to a --gateway, it may be empty." if source else ""
        raise InputError(f"No column is named {'destination' if source else 'source'}, among {show(header)}.{advice}")
    unused = [it for it in others if re.match(r"[+-]?[.,]?\d", first.cells[header.index(it)])]
    return [header.index(it) if it else None for it in found], unused


def _rates(rows: Sequence[Row], column: int, delimiter: str) -> Floats:
    (grid := numbers(rows, [column], delimiter)).check_amounts()
    for line in grid.lines[np.isnan(grid.values[:, 0])][:1]:
        raise InputError(f"Line {line} has no rate. Give one for every flow, or for none.")
    return grid.values[:, 0]


def _over_time(
    rows: Sequence[Flow], rates: Floats, times: Floats, kind: str | None, slot_time: float | None
) -> tuple[list[Flow], Any, str]:
    """Return the distinct flows, their traffic, and a fact for the log. A rate lasts until the file's next time."""
    flows = {flow: place for place, flow in enumerate(dict.fromkeys(rows))}
    moments, steps = np.unique(times, return_inverse=True)
    if len(moments) == 1:
        return list(rows), traffic.Poisson(rates), "all at one time"
    clock.checked_slots(steps, len(flows))
    places = steps * len(flows) + [flows[flow] for flow in rows]
    table, counts = (np.bincount(places, it, len(moments) * len(flows)).reshape(-1, len(flows)) for it in (rates, None))
    if kind is None and not counts.all():
        raise InputError(
            "Not every flow has a row at every time. Give --flows-kind snapshots if it then has the rate 0, changes if "
            "it keeps its last rate, or list to leave the times out."
        )
    if kind == "changes":
        table = np.take_along_axis(table, np.maximum.accumulate((counts > 0) * np.arange(len(table))[:, None]), 0)
    limits = np.append(moments, moments[-1] + np.median(np.diff(moments))) - moments[0]
    if slot_time is None:
        how = f"the means of {len(moments):,} times, which --slot-time would play in turn"
        return list(flows), traffic.Poisson(np.average(table, 0, np.diff(limits))), how
    limits /= number("slot_time", slot_time, positive=True)
    count = clock.checked_slots(np.array([max(0, round(limits[-1]) - 1)]), len(flows))[0] + 1
    arrived = np.cumsum(np.vstack([0 * table[0], table * np.diff(limits)[:, None]]), axis=0)
    played = np.diff([np.interp(np.arange(count + 1), limits, column) for column in arrived.T]).T
    return list(flows), traffic.Trace(played.clip(0)), f"played over {format_count(count, 'slot')}"
