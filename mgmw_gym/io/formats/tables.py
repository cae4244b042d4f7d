"""Turn a table of any kind into a `Graph`. `table_graph` is the entry, and every list ends in `named_graph`."""

import re
from collections.abc import Hashable, Sequence

from mgmw_gym._support.checks import InputError, show, warn
from mgmw_gym.io.formats import kinds
from mgmw_gym.io.formats.clock import MAX_SLOTS
from mgmw_gym.io.formats.delimited import Row, Table, all_numbers, check_length, read_table
from mgmw_gym.io.formats.graph import Graph, Hints
from mgmw_gym.io.formats.line_based import read_adjacency_list
from mgmw_gym.io.formats.matrices import Matrix, matrix_graph
from mgmw_gym.io.formats.matrix_tables import TOTALS, find_matrix, heads_matrix, is_numbering
from mgmw_gym.io.formats.names import SIDES, canonical_name, find, has, node_name, plain_name
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.units import unit_of
from mgmw_gym.model.graphs import MAX_EDGES, Arc, check_size

# The columns of a table without a header, for each kind
_DEFAULT_COLUMNS = {
    "edges": ("source", "target", "capacity", "arrival_rate"),
    "conflicts": ("source", "target", "weight"),
    "gains": ("source", "target", "gain"),
    "packets": ("time", "source", "target", "size"),
}
_MAX_KEYWORD_VALUES = 8  # after the two nodes, in a line that begins with a keyword
_ARROWS = ("--", "-", "->", "-->", "<->", "→", "pp")  # between two nodes; the last is Cytoscape's
_NO_ADDRESS = ("", "n/a", "broadcast", "ff:ff:ff:ff:ff:ff")  # a broadcast goes to no one node
# The first line of a KONECT file. Its further columns are a weight and a time, and the two sides of a bipartite graph
# use the same ids.
_KONECT = re.compile(r"% *(a?sym|bip) ")


def table_graph(text: str, hints: Hints) -> Graph:
    """Return the graph in a text table, with or without a header."""
    known = ("edges", "packets") if hints.kind == "gains" else ("edges", "packets", "positions", "conflicts")
    table = read_table(text, lambda cells: hints.header is not False and kinds.of_header(cells) in known, MAX_SLOTS)
    if (hints.kind or (table.header and kinds.of_header(table.header.cells))) != "packets":
        check_length(text, MAX_EDGES)
    graph = _graph_in(table, text, hints)
    graph.title = f"{table.title} {graph.title}"
    return graph


def _graph_in(table: Table, text: str, hints: Hints) -> Graph:
    # Known column names settle it, unless they are really the nodes of a matrix, or of the first link.
    if table.header and not heads_matrix(table.header.cells, table.rows):
        if hints.header or not kinds.header_is_a_link(table.header, table.rows):
            names = hints.columns and _checked_columns(hints.columns, [table.header])
            return named_graph(names or table.header.cells, table.rows, table.delimiter, hints.kind)
        table = read_table(text, lambda cells: False, MAX_EDGES)
    if hints.kind == "gains" and not hints.header:  # the quick way for a large matrix without labels
        top = kinds.rough_values(table.head(1))[0]
        if len(top) > 100 and all(abs(top) < float("inf")) and any((top % 1 > 0) | (top < 0)):
            return matrix_graph(Matrix(all_numbers(table).values), "gains", {})
    rows = [table.header, *table.rows] if table.header else table.rows
    if all(len(row.cells) > 2 and row.cells[1] == rows[0].cells[1] in _ARROWS for row in rows):
        rows = [Row(line, [cells[0], *cells[2:]]) for line, cells in rows]
    has_keyword = len({row.cells[0] for row in rows}) == 1 and plain_name(rows[0].cells[0]) in kinds.LINK_WORDS
    if all(row.cells[0].endswith(":") for row in rows) and not has_keyword:  # as in "a: b, c"
        return read_adjacency_list(re.sub(r":(?=\s)|,", " ", text + "\n"))
    if konect := _KONECT.match(text):
        if konect[1] == "bip":
            rows = [Row(line, [f"u{cells[0]}", *(f"v{it}" for it in cells[1:2]), *cells[2:]]) for line, cells in rows]
        names = _checked_columns(("source", "target", "weight", "time"), rows, at_least=2)
        return named_graph(names, rows, table.delimiter, hints.kind)
    return rows_graph(rows, table.delimiter, hints)


def rows_graph(rows: Sequence[Row], delimiter: str, hints: Hints) -> Graph:
    """Return the graph in rows that have no header that we know: a matrix, or else a list."""
    if hints.header is not False and (skipped := kinds.count_size_rows(rows)):
        rows, hints = rows[skipped:], hints._replace(header=None)
    may_be_matrix = hints.kind in (None, "matrix", "conflicts", "gains") and not hints.columns
    if may_be_matrix and (matrix := find_matrix(rows, delimiter, hints)):
        return matrix_graph(matrix, hints.kind, {})
    top, width = rows[0].cells, max(len(row.cells) for row in rows)
    if hints.kind == "matrix" or (hints.kind == "gains" and width < 3):
        raise InputError(f"A matrix must be square, and this table has {len(rows)} rows of up to {width} cells.")
    if not top[0] and len(rows) > 1 and hints.header is not False:  # pandas leaves its index column unnamed
        if not (is_numbering(top) or hints.header):
            raise InputError(
                f"Line {rows[0].line} looks like a header, but it names neither the rows nor a source and a target. If "
                "it is a matrix from rows to columns, give --kind matrix. If it is a list, give --header yes."
            )
        for row in [row for row in rows[1:] if len(row.cells) == 1][:1]:
            raise InputError(f"Line {row.line} has only its index. Complete it, or start it with '# '.")
        role, top, rows = "header", top[1:], [Row(line, cells[1:]) for line, cells in rows[1:]]
    elif (role := kinds.first_row_role(rows, delimiter, hints.header)) != "data":
        rows = rows[1:]
    if hints.columns:
        return named_graph(_checked_columns(hints.columns, rows), rows, delimiter, hints.kind)
    if role == "header" and rough_number(top[-1]) is None and hints.kind not in ("positions", "packets"):
        # The two ends come first, or after a column of ids. The other columns keep their names.
        start = 1 if len(top) > 2 and canonical_name(top[0]) in ("edge", "id") else 0
        rows = [Row(line, cells + [""] * (len(top) - len(cells))) for line, cells in rows]
        names = _checked_columns([*top[:start], "source", "target", *top[start + 2 :]], rows)
        return named_graph(names, rows, delimiter, hints.kind)
    graph = _list_without_header(rows, delimiter, hints.kind)
    if role == "counts" and len(top) > 1 and graph.arcs:
        check_size(count := int(top[0]))
        ids = {node for arc in graph.arcs for node in arc[:2]}
        numbered = range(count) if 0 in ids else range(1, count + 1)
        graph.nodes = {node: {} for node in numbered} if all(node in numbered for node in ids) else {}
    return graph


def _list_without_header(rows: Sequence[Row], delimiter: str, kind: str | None) -> Graph:
    """Read rows that are all data. After a keyword and two nodes, the values are named after that keyword."""
    keyword = None if kind in ("positions", "packets") else kinds.keyword_of(rows)
    if kind == "gains" and not (keyword or kinds.fits_gains(kinds.rough_values(rows))):
        raise InputError("It is no square matrix. Is a cell missing? For a list, give --columns source,target,gain.")
    if keyword:
        rows = [Row(line, cells[1:]) for line, cells in rows]
        value = "weight" if plain_name(keyword) in kinds.LINK_WORDS else keyword
        names: Sequence[str] = ["source", "target", value, *(f"{value} {it + 2}" for it in range(_MAX_KEYWORD_VALUES))]
    else:
        names = kinds.position_columns(rows) if kind == "positions" else _DEFAULT_COLUMNS[kind or "edges"]
    names = _checked_columns(names, rows, at_least=3 if kind in ("packets", "gains") else 2)
    if kind is None and not keyword:
        kinds.check_plain_list(rows)
    if len(names) > 2 and kind != "packets" and all(rough_number(row.cells[2]) is None for row in rows):
        raise InputError("Its third column holds no numbers. Name the columns, as in --columns id,source,target.")
    graph = named_graph(names, rows, delimiter, kind)
    graph.form += f" whose lines begin with {keyword!r}" if keyword else " without a header"
    return graph


def _checked_columns(names: Sequence[str], rows: Sequence[Row], at_least: int | None = None) -> Sequence[str]:
    """Return as many of `names` as each row has cells. By default they must have a cell for each name."""
    width = len(rows[0].cells)
    for row in rows:
        if not (at_least or len(names)) <= len(row.cells) == width <= len(names):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells. A matrix must be square, and each line of a list needs "
                f"the same columns, from {', '.join(names)}. Remove any title or footer, or name the right --columns."
            )
    return names[:width]


def named_graph(names: Sequence[str], rows: Sequence[Row], delimiter: str, kind: str | None) -> Graph:
    """Return the graph in rows whose columns have these names: positions, links, conflicts or a packet log."""
    evident = kinds.of_header(names)
    kind = kind or evident
    if kind == "positions" and kinds.has_pairs(names):
        return _pairs(names, rows, delimiter)
    if evident == kind == "positions":
        return _positions(names, rows, delimiter)
    if evident == "positions" and len(names) <= kinds.WIDEST_LIST and kind in ("edges", "conflicts"):
        names = ["source", "target", *names[2:]]
    elif evident in (None, "positions") or kind in ("matrix", "positions"):
        advice = " Settings such as --power and --bandwidth imply that kind." if kind == "positions" else ""
        advice += " For gains or RSSI between nodes, give --kind gains." if evident == "edges" else ""
        raise InputError(f"Its columns, {show(list(names))}, do not fit --kind {kind or 'edges'}.{advice}")
    ends = ("source", "target") if has(names, "source", "target") else ("first_link", "second_link")
    rows = rows_with_addresses(rows, names) if kind == "packets" else rows
    graph = _edge_list(names, rows, delimiter, ends)
    graph.kind, graph.form = str(kind), "a packet log" if kind == "packets" else graph.form
    return graph


def _positions(names: Sequence[str], rows: Sequence[Row], delimiter: str) -> Graph:
    """Read a node from each row. Without a column of ids, a node's name is the number of its row, from 0."""
    known = [place for place, name in enumerate(names) if canonical_name(name) == "id"]
    known.sort(key=lambda place: plain_name(names[place]) != "id")
    first, distinct = canonical_name(names[0]), len({row.cells[0] for row in rows})
    if known:
        column = known[0]
    elif first in kinds.COORDINATES or (first == "time" and distinct == 1):  # one time is a single moment
        column = None
    elif first == "time" or (distinct < len(rows) and find("time", names)):
        raise InputError("The positions change with time, and a network's nodes stay in place. Keep one moment.")
    else:
        column = 0 if distinct == len(rows) else None
    graph = Graph("a table", [], kind="positions", delimiter=delimiter)
    for place, (line, cells) in enumerate(rows):
        node = place if column is None else node_name(cells[column])
        if node in graph.nodes or node == "":
            raise InputError(
                f"Line {line}: the node {show(node)} needs a name of its own, and one position. If the table has a "
                "time column, keep one moment, and name the columns in a header."
            )
        graph.nodes[node] = {name: cells[at] for at, name in enumerate(names) if at != column and cells[at]}
        graph.lines[node] = line
    if str(node).casefold() in TOTALS:
        raise InputError(f"The last row, {node!r}, seems to be no node. Remove it, or rename it.")
    return graph


def _pairs(names: Sequence[str], rows: Sequence[Row], delimiter: str) -> Graph:
    """Read a link from each row, with the coordinates of both ends. Without names, ends in one place are one node."""
    graph = Graph("a table of pairs", [], kind="positions", delimiter=delimiter)
    meanings = [canonical_name(name).partition("_") for name in names]  # such as ("source", "_", "x")
    units = [f" ({unit})" if (unit := unit_of(name)) else "" for name in names]
    others = [at for at, (side, _, _) in enumerate(meanings) if side not in SIDES]
    unnamed, points = dict[str, str](), dict[Hashable, str]()
    sides = [("source", "tx", find("source", names)), ("target", "rx", find("target", names))]
    for index, (line, cells) in enumerate(rows):
        ends = []
        for side, prefix, name in sides:
            place = {axis + units[at]: cells[at] for at, (it, _, axis) in enumerate(meanings) if it == side and axis}
            point = str([rough_number(place[axis]) for axis in sorted(place)])
            node = node_name(cells[names.index(name)]) if name else unnamed.setdefault(point, f"{prefix}{index}")
            if place.keys() != next(iter(graph.nodes.values()), place).keys():
                raise InputError("The two ends need the same coordinates, in the same units.")
            if points.setdefault(node, point) != point:
                raise InputError(f"Line {line} gives the node {show(node)} a second position. Keep one.")
            graph.nodes[node], graph.lines[node] = place, line
            ends.append(node)
        graph.arcs.append(Arc(ends[0], ends[1], {names[at]: cells[at] for at in others}, line))
    return graph


def _edge_list(names: Sequence[str], rows: Sequence[Row], delimiter: str, ends: Sequence[str]) -> Graph:
    """Read a link from each row. `ends` are the canonical names of the two columns that name its nodes."""
    named = [name for name in names if plain_name(name)]
    for name in named:
        if named.count(name) > 1:
            raise InputError(f"Two columns are named {name!r}. Rename one.")
    places = [names.index(str(find(end, named))) for end in ends]
    others = [(place, name) for place, name in enumerate(names) if place not in places and name in named]
    arcs = []
    for line, cells in rows:
        for end, place in zip(("source", "target"), places, strict=True):
            if not cells[place]:
                raise InputError(f"Line {line} has no {end}: {show(cells)}. Complete it, or start it with '# '.")
        attributes = {name: cells[place] for place, name in others if cells[place]}
        arcs.append(Arc(node_name(cells[places[0]]), node_name(cells[places[1]]), attributes, line))
    known = {node for arc in arcs for node in arc[:2]}
    for arc in arcs:
        if str(arc.sender).startswith(("#", "%")) and node_name(str(arc.sender)[1:]) in known:
            raise InputError(f"Line {arc.line} could be a comment or from {arc.sender!r}. A comment starts with '# '.")
    return Graph("an edge list", arcs, delimiter=delimiter, columns=[name for _, name in others])


def rows_with_addresses(rows: Sequence[Row], names: Sequence[str]) -> Sequence[Row]:
    """Return a packet log's rows without those that lack only an address, such as captured acknowledgements."""
    if not has(names, "source", "target"):
        return rows
    ends = [names.index(str(find(end, names))) for end in ("source", "target")]
    needed = [place for place, name in enumerate(names) if canonical_name(name) in ("time", "slot", "size", "packets")]
    times = [place for place in needed if canonical_name(names[place]) in ("time", "slot")]

    def is_left_out(cells: Sequence[str]) -> bool:
        if len(cells) != len(names):
            return False
        missing = [cells[at].casefold() in _NO_ADDRESS for at in ends]
        return any(missing) and all(cells[at] for at in (times if all(missing) else needed))

    left_out = [row.line for row in rows if is_left_out(row.cells)]
    if len(left_out) == len(rows):
        raise InputError("No row of the packet log has both a source and a target. Export it with the addresses.")
    if left_out:
        count = f"{len(left_out):,} row{'s' * (len(left_out) > 1)}"
        warn(f"Left out {count} without both addresses, as broadcasts are. The first is line {left_out[0]}.")
    return [row for row in rows if not is_left_out(row.cells)]
