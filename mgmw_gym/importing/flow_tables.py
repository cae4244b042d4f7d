"""Reading flows from a table with the columns source, destination and rate."""

import math
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from mgmw_gym.flows.routing import Flow, RouteFinder
from mgmw_gym.formats import names
from mgmw_gym.formats.columns import numbers
from mgmw_gym.formats.delimited import Row, Table, read_table
from mgmw_gym.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.support.checks import Floats, InputError, show, warn
from mgmw_gym.support.files import errors_prefixed_with, read_text

_MAX_ROWS = 1_000_000
_HEADER = "source,destination,rate"
_RATE_NAMES = ("rate", "arrival_rate", "demand")
_ANY_GATEWAY = ("", "gateway")  # as a destination, unless a node has that name


def read_flows(
    path: Path, finder: RouteFinder, any_gateway: Hashable | None, encoding: str | None
) -> tuple[tuple[Flow, ...], Floats | None]:
    """Return the flows in a table, and their rates in packets per slot, or None if the table has none.

    A flow whose destination is left out, or is the word "gateway", has the destination `any_gateway`.
    """
    has_gateways, flows = any_gateway is not None, []
    table = read_table(read_text(path, encoding), lambda cells: _is_header(cells, has_gateways), _MAX_ROWS)
    source, destination, rate, unused = _columns(table)
    if destination is None and not has_gateways:
        raise InputError(f"No column is named destination, and there is no --gateway. Unused: {show(unused)}.")
    for row in table.rows:
        with errors_prefixed_with(f"Line {row.line}"):
            start, end = (_cell(row, column) for column in (source, destination))
            is_to_gateway = end.lower() in _ANY_GATEWAY and end not in finder.graph
            if not start or (is_to_gateway and not has_gateways):
                raise InputError("A flow needs a source and a destination. For any gateway, give --gateway too.")
            ends = [text if text in finder.graph else names.node_name(text) for text in (start, end)]
            try:
                flows.append(finder.routed(Flow(ends[0], any_gateway if is_to_gateway else ends[1])))
            except InputError as error:
                if table.header or flows or any(end in finder.graph for end in ends):
                    raise
                raise InputError(f"{error} If this line is a header, write it as {_HEADER}.") from None
    if has_gateways and all(flow.destination != any_gateway for flow in flows):
        advice = "Leave empty" if "gateway" in finder.graph else "Write gateway as"
        raise InputError(f"No flow here ends at the gateways. {advice} the destination of those that do.")
    rates = None if rate is None else _rates(table, rate)
    for column, name, outcome in (
        (destination, "destination", "end at the gateways"),
        (rate, "rate", "get the default traffic"),
    ):
        if column is None and unused:
            warn(f"No column is named {name}, so the flows {outcome}. Unused: {show(unused)}.")
    facts = [format_count(len(flows), "flow"), None if rates is None else f"{format_range(rates)} packets a slot"]
    log_reading(path, "a table of flows", facts, unused)
    return tuple(flows), rates


def _is_header(cells: Sequence[str], has_gateways: bool) -> bool:
    """Whether the cells name two of the three columns, or with gateways just the sources."""
    has_rate = any(names.has(cells, names.canonical_name(name)) for name in _RATE_NAMES)
    is_list = has_gateways and list(map(str.lower, cells)) == ["source"]
    return names.has(cells, "source") + names.has(cells, "target") + has_rate >= 2 or is_list


def _columns(table: Table) -> tuple[int, int | None, int | None, list[str]]:
    """Return the columns of the source, the destination and the rate, and the names of the others."""
    if table.header is None:
        widest = max(table.rows, key=lambda row: len(row.cells))
        if len(widest.cells) > 3:
            raise InputError(
                f"Line {widest.line} has over three cells. Add the header {_HEADER}, or if this is a matrix, write a "
                "row for each flow instead."
            )
        return 0, 1, 2 if len(widest.cells) == 3 else None, []
    header = table.header.cells
    source, destination = (names.find(wanted, header) for wanted in ("source", "target"))
    if source is None:
        raise InputError(f"No column is named source. The header has {show(header)}.")
    rates = list(dict.fromkeys(filter(None, (names.find(wanted, header) for wanted in _RATE_NAMES))))
    if len(rates) > 1:
        raise InputError(f"Both {rates[0]!r} and {rates[1]!r} mean the rate. Rename one.")
    return (
        header.index(source),
        header.index(destination) if destination else None,
        header.index(rates[0]) if rates else None,
        [name for name in header if name and name not in (source, destination, *rates)],
    )


def _cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def _rates(table: Table, column: int) -> Floats:
    grid = numbers(table.rows, [column], table.delimiter)
    for line, rate in zip(grid.lines, grid.values[:, 0], strict=True):
        if math.isnan(rate):
            raise InputError(f"Line {line} has no rate. Give one for every flow, or for none.")
    grid.check_amounts()
    return np.ascontiguousarray(grid.values[:, 0])
