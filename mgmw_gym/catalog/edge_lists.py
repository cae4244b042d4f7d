"""Edge lists in CSV, TSV or whitespace-separated files."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path

from mgmw_gym.catalog.delimited import Row, Table, heading, numbers, read_table
from mgmw_gym.catalog.graph_files import node_name
from mgmw_gym.network.graphs import MAX_EDGES, Arc, check_size
from mgmw_gym.support.checks import InputError, show, warn
from mgmw_gym.support.files import read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".edges", ".edgelist")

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


def column_name(text: str) -> str:
    """What a header, or a setting that names one, refers to."""
    return _COLUMNS.get(heading(text), heading(text))


def names_links(cells: Sequence[str]) -> bool:
    """Whether this is the header of a table with a link in each row."""
    return {"source", "target"} <= set(map(column_name, cells))


def read_edge_list(path: Path, encoding: str | None, numeric_names: Sequence[str]) -> list[Arc]:
    """Attributes go by `column_name`. Without a header, the columns are source, target, capacity and arrival rate."""
    text = _from_networkx(read_text(path, encoding))
    table = read_table(text, names_links, MAX_EDGES)
    names = _header_names(path, table.header) if table.header else _implied_names(path, table)
    numeric = [names.index(name) for name in dict.fromkeys((*numeric_names, "arrival_rate")) if name in names]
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
