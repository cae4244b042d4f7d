"""Edge lists and arrival traces in CSV, TSV or whitespace-separated files."""

import difflib
import re
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from mgmw_gym.catalog.delimited import Row, Table, heading, numbers, read_table
from mgmw_gym.catalog.graph_files import node_name
from mgmw_gym.network.graphs import MAX_EDGES, Arc, check_size
from mgmw_gym.support.checks import InputError, show, unknown, warn
from mgmw_gym.support.files import read_text
from mgmw_gym.traffic import Trace

SUFFIXES = (".csv", ".tsv", ".txt", ".edges", ".edgelist")
MAX_TRACE_SLOTS = 5_000_000

_ALIASES = {
    "source": ("source", "src", "from", "sender", "tx", "u", "node1", "sourcenode", "fromnode", "fromnodeid"),
    "target": (
        "target",
        "dst",
        "dest",
        "destination",
        "to",
        "receiver",
        "rx",
        "v",
        "node2",
        "targetnode",
        "tonode",
        "tonodeid",
    ),
    "capacity": ("capacity", "cap"),
    "arrival_rate": ("arrivalrate", "arrivals", "arrival", "lambda", "λ", "rate"),
}
_COLUMNS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_CLOCKS = ("slot", "time", "t", "step", "")


def column_name(text: str) -> str:
    """What a header, or a setting that names one, refers to."""
    return _COLUMNS.get(heading(text), heading(text))


def read_edge_list(path: Path, encoding: str | None, capacity: str) -> list[Arc]:
    """Attributes go by `column_name`. Without a header, the columns are source, target, capacity and arrival rate."""
    text = _from_networkx(read_text(path, encoding))
    table = read_table(text, lambda cells: {"source", "target"} <= set(map(column_name, cells)), MAX_EDGES)
    names = _header_names(path, table.header) if table.header else _implied_names(path, table)
    numeric = [names.index(name) for name in dict.fromkeys((capacity, "arrival_rate")) if name in names]
    arcs = []
    for row, values in zip(table.rows, numbers(table, numeric), strict=True):
        cells = {name: cell for name, cell in zip(names, row.cells, strict=True) if cell}
        for end in ("source", "target"):
            if end not in cells:
                raise InputError(
                    f"Line {row.line} has no {end}: {show(row.cells)}. Complete it, or start it with '# '."
                )
        attributes = cells | {
            names[column]: value for column, value in zip(numeric, values, strict=True) if value is not None
        }
        arcs.append(Arc(node_name(cells["source"]), node_name(cells["target"]), attributes, row.line))
    nodes = {node for arc in arcs for node in arc[:2]}
    for arc in arcs:
        if str(arc.sender).startswith("#") and node_name(str(arc.sender)[1:]) in nodes:
            raise InputError(
                f"Line {arc.line} could be a comment or a link from {arc.sender!r}. A comment starts with '# '."
            )
    return arcs


def _from_networkx(text: str) -> str:
    """`networkx.write_edgelist` ends each line with a dict of attributes. Give their numbers and words columns."""
    if not re.match(r"[^\n{]*[\s,;]\{('.*)?\}$", text.partition("\n")[0]):
        return text
    check_size(text.count("\n"))
    rows = [line.partition("{") for line in text.split("\n")]
    attributes = [dict(re.findall(r"'(\w+)': (?:np\.\w+\()?'?([^,')}]*)", rest)) for _, _, rest in rows]
    keys = list(dict.fromkeys(key for row in attributes for key in row))[:100]
    cells = (
        [*re.split(r"[\s,;]+", ends.strip(" \t,;")), *(row.get(key, "") for key in keys)]
        for (ends, _, _), row in zip(rows, attributes, strict=True)
    )
    return "\n".join(map("\t".join, [["source", "target", *keys], *cells]))


def _header_names(path: Path, header: Row) -> list[str]:
    names = list(map(column_name, header.cells))
    for cell, name in zip(header.cells, names, strict=True):
        if name and names.count(name) > 1:
            raise InputError(f"Line {header.line}: two columns mean {name!r}, one of them {cell!r}. Rename one.")
        for near in difflib.get_close_matches(name, {"capacity", "arrival_rate"} - set(names), n=1, cutoff=0.7):
            warn(f"{path}: the column {cell!r} is not read as {near!r}. Rename it if it should be.")
    return names


def _implied_names(path: Path, table: Table) -> list[str]:
    first, names = table.rows[0], list(_ALIASES)
    advice = "If the file has a header, name its columns source, target, capacity and arrival_rate."
    for row in table.rows:
        if not 2 <= len(row.cells) == len(first.cells) <= len(names):
            raise InputError(f"Line {row.line} has {len(row.cells)} cells; each line needs the same 2 to 4. {advice}")
    others = {cell for row in table.rows[1:] for cell in row.cells[:2]}
    if others and others.isdisjoint(first.cells[:2]) and not any(cell.isdigit() for cell in first.cells):
        if all(cell.isdigit() for cell in others) or any(cell[:1].isalpha() for cell in first.cells[2:]):
            raise InputError(f"Line {first.line}, {show(first.cells)}, looks like a header. {advice}")
        warn(f"{path}: line {first.line}, {show(first.cells)}, is read as a link. {advice}")
    return names[: len(first.cells)]


def read_trace(path: Path, encoding: str | None, names: Sequence[Hashable]) -> Trace:
    """A row per slot. Columns go by the edges' names if there is a header, and by their order if not."""
    places = {_label(str(name)): index for index, name in enumerate(names)}
    if len(places) < len(names):
        places = {str(name): index for index, name in enumerate(names)}

    def place(cell: str) -> int | None:
        return places.get(cell, places.get(_label(cell)))

    def is_header(cells: Sequence[str]) -> bool:
        named = [cell for cell in cells if heading(cell) not in _CLOCKS or place(cell) is not None]
        if all(cell.replace(".", "").isdigit() for cell in cells):
            return len(cells) == len(names) and {place(cell) for cell in cells} == set(range(len(names)))
        return 2 * sum(place(cell) is not None for cell in named) > len(named) and len(cells) >= min(2, len(names))

    table = read_table(read_text(path, encoding), is_header, MAX_TRACE_SLOTS)
    order = (
        _trace_columns(path, table.header, [place(cell) for cell in table.header.cells], names)
        if table.header
        else None
    )
    for row in table.rows:
        if len(row.cells) != len(order or names) or not all(row.cells):
            raise InputError(
                f"Line {row.line} needs a number for each of the {len(names)} edges. Write 0 for no arrivals."
            )
    values = np.array(numbers(table, range(len(order or names))))
    if order is None:
        return Trace(values)
    for gap in np.flatnonzero(np.diff(values[:, order.index(None)]) != 1) if None in order else ():
        raise InputError(f"Line {table.rows[gap + 1].line} is not the next slot. Give every slot a row, in order.")
    return Trace(values[:, [order.index(index) for index in range(len(names))]])


def _trace_columns(path: Path, header: Row, order: list[int | None], names: Sequence[Hashable]) -> list[int | None]:
    for cell, index in zip(header.cells, order, strict=True):
        if index is None and heading(cell) not in _CLOCKS:
            raise unknown(f"edge at line {header.line}:", cell, names)
    for index, name in enumerate(names):
        if order.count(index) != 1:
            raise InputError(
                f"Line {header.line} needs one column for edge {show(name)}, and has {order.count(index)}."
            )
    if len(order) > len(names) + 1:
        raise InputError(f"Line {header.line} has more than one column for the slot. Keep one.")
    if all(cell.isdigit() for cell in header.cells):
        warn(f"{path}: line {header.line} is read as the edges' names. Add a first column, slot, to leave no doubt.")
    return order


def _label(text: str) -> str:
    """("a", "b"), a->b and A → B are one edge."""
    return re.sub(r"\s*(->|→|,)\s*", ",", re.sub(r"[()'\"]", "", text).strip().casefold())
