"""Formats that are read line by line and are no tables: DIMACS, METIS, and networkx's edge and adjacency lists."""

import re
from collections.abc import Iterator

from mgmw_gym._support.checks import InputError, show, warn
from mgmw_gym.io.formats.delimited import is_comment, split
from mgmw_gym.io.formats.graph import Graph, Hints
from mgmw_gym.io.formats.names import node_name
from mgmw_gym.model.graphs import Arc, TooLargeError, check_size

_SAMPLE_CHARACTERS = 100_000  # from the start of a text, to recognise its format

# DIMACS
_PROBLEM_LINE = re.compile(r"p\s+[a-zA-Z]+\s+(\d{1,99})\s+(\d{1,99})")
_EDGE_LINE = re.compile(r"([ea])\s+(\d{1,9})\s+(\d{1,9})((?:\s+\S+)*)")
_NODE_LINE = re.compile(r"[nv]\s+(\d{1,9})\s+(\S+)")
_COMMENT_LINE = re.compile(r"[c#%](\s|$)")
_MAX_LINES_PER_EDGE = 4  # generous, for the check of the size before parsing
_ARC_VALUES = {"max": ("capacity",), "min": ("lower", "capacity", "cost")}  # an arc's values, by type of problem

# METIS
METIS_SUFFIXES = (".graph", ".metis", ".mgraph", ".chaco")
_FIRST_LINE = re.compile(r"(\d{1,99})\s+(\d{1,99})(?:\s+([01]{1,3})(?:\s+([1-9]\d?))?)?")
_WEIGHT = "weight"

# networkx
_LINE_WITH_DICT = re.compile(r"(.*?)([ \t,;]) *\{((?:['\"].*)?)\}\s*")
_DICT_ITEM = re.compile(r"'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|\"([^\"]*)\"|(\{.*?\}|\[.*?\]|\(.*?\)|[^,)]*))")


def line_based_graph(text: str, suffix: str, hints: Hints) -> Graph | None:
    """Return the graph in a text, or None if neither its suffix nor its first lines show one of these formats."""
    if suffix == ".adjlist":
        return read_adjacency_list(text)
    sample = map(str.strip, text[:_SAMPLE_CHARACTERS].split("\n")[:-1] or [text])
    top = [line for line in sample if line and not is_comment(line) and line[0] != "%"]
    if _is_dimacs(top):
        return _read_dimacs(text)
    if graph := _metis_graph(text, top, suffix in METIS_SUFFIXES, hints):
        return graph
    return _read_with_dicts(text) if top and _LINE_WITH_DICT.fullmatch(top[0]) else None


def _is_dimacs(top: list[str]) -> bool:
    """Recognise DIMACS by its problem line, or else by lines that all begin with "e". An "a" may be a node."""
    lines = [line for line in top if not _COMMENT_LINE.match(line)] or [" "]
    has_problem_line = bool(_PROBLEM_LINE.fullmatch(lines[0]))
    return has_problem_line or all(line[0] == "e" and _EDGE_LINE.fullmatch(line) for line in lines)


def _read_dimacs(text: str) -> Graph:
    """Read "p edge NODES EDGES", and then lines "e U V" for an edge, "a U V VALUE" or "n NODE WEIGHT".

    An edge listed in both directions, as in many benchmarks, counts once.
    """
    check_size(text.count("\n") // _MAX_LINES_PER_EDGE)
    graph, seen, declared, listed = Graph("a DIMACS graph", []), set(), None, 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if edge := _EDGE_LINE.fullmatch(line):
            ends, values, listed = (int(edge[2]), int(edge[3])), edge[4].split(), listed + 1
            if declared and not all(0 <= end <= len(graph.nodes) for end in ends):
                raise InputError(f"Line {number} names a node beyond the {len(graph.nodes)} that the p line declares.")
            if edge[1] == "a" or ends[::-1] not in seen:
                names = _ARC_VALUES.get(declared[0].split()[1] if declared else "", ("weight",))
                graph.arcs.append(Arc(*ends, dict(zip(names, values, strict=False)), number))
            seen.add(ends)
        elif node := _NODE_LINE.fullmatch(line):
            graph.nodes[int(node[1])] = {"weight": node[2]}
        elif (problem := _PROBLEM_LINE.fullmatch(line)) and not declared:
            check_size(int(problem[1]), "vertices")
            graph.nodes, declared = {node: {} for node in range(1, int(problem[1]) + 1)}, problem
        elif line and not _COMMENT_LINE.match(line):
            raise InputError(f"Line {number}, {show(line)}, is not a line of a DIMACS graph, such as 'e 1 2'.")
    if declared and any(0 in ends for ends in seen):  # the file numbers its nodes from 0
        graph.nodes = {node: graph.nodes.get(node, {}) for node in range(int(declared[1]))}
    if any(graph.nodes.values()):
        graph.nodes = {node: {"weight": 1, **attributes} for node, _, attributes, _ in graph.node_records()}
    if declared and int(declared[2]) not in (listed, len(graph.arcs), 2 * listed):
        warn(f"The p line declares {declared[2]} edges, and the file has {listed}. Is it complete?")
    return graph


def _metis_graph(text: str, top: list[str], is_named: bool, hints: Hints) -> Graph | None:
    """Return the text's METIS graph, or None if it is none. Under another name, it must keep to every detail."""
    may_be_metis = top and _FIRST_LINE.fullmatch(top[0]) and hints.kind in (None, "edges", "conflicts")
    try:
        graph = _read_metis(text) if is_named or (may_be_metis and not hints.columns) else None
    except InputError as error:
        if not is_named:
            return None
        advice = "" if isinstance(error, TooLargeError) else " If the file is a table and no METIS graph, name it .txt."
        raise InputError(f"{error}{advice}") from None
    if graph and graph.arcs and not is_named and len({len(line.split()) for line in top[1:]}) <= 1:
        raise InputError("If it is METIS, name it .graph. If it is a list of pairs, give --columns source,target.")
    return graph if is_named or (graph and graph.arcs) else None


def _read_metis(text: str) -> Graph:
    """Read the graph, or raise `InputError` with the first thing in which the text departs from the format.

    METIS is the usual input of solvers for independent sets. The first line is "VERTICES EDGES [FORMAT [WEIGHTS]]".
    Then each vertex has a line with its neighbours, numbered from 1. The format's three digits say whether a line
    begins with the vertex's size, whether its weights follow, and whether each neighbour is followed by the edge's
    weight. An empty line is a vertex without neighbours.
    """
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if not line.startswith(("%", "# "))]
    start = next((place for place, (_, line) in enumerate(lines) if line), 0)
    if not lines or not (first := _FIRST_LINE.fullmatch(lines[start][1])):
        raise InputError("A METIS graph begins with its numbers of vertices and of edges, such as '6 7'.")
    count, declared, rows = int(first[1]), int(first[2]), lines[start + 1 :]
    check_size(count, "vertices")
    check_size(declared)
    has_size, has_weights, has_edge_weights = (digit == "1" for digit in (first[3] or "").zfill(3))
    weights = [_WEIGHT, *(f"{_WEIGHT}{place}" for place in range(2, int(first[4] or 1) + 1))]
    names = (["size"] if has_size else []) + (weights if has_weights else [])  # the cells before the neighbours
    while rows and not rows[-1][1]:  # editors add and remove empty last lines, so they prove nothing
        rows.pop()
    if len(rows) > count or (names and len(rows) < count):
        raise InputError(f"The first line declares {count} vertices, and {len(rows)} lines follow. Each needs one.")
    graph = Graph("a METIS graph", [], {vertex: {} for vertex in range(1, count + 1)}, capacity=_WEIGHT)
    arcs_by_ends: dict[tuple[int, int], Arc] = {}
    for vertex, (number, line) in enumerate(rows, 1):
        cells, step = line.split(), 1 + has_edge_weights
        if len(cells) < len(names) or (len(cells) - len(names)) % step:
            raise InputError(f"Line {number}, {show(line)}, lacks a weight that the format {first[3]} announces.")
        graph.nodes[vertex] = dict(zip(names, cells, strict=False))
        for place in range(len(names), len(cells), step):
            other = int(cells[place]) if re.fullmatch(r"[0-9]{1,9}", cells[place]) else 0
            if not 1 <= other <= count or other == vertex or (vertex, other) in arcs_by_ends:
                raise InputError(
                    f"Line {number} is that of vertex {vertex}, and lists {show(cells[place])}. Its neighbours are "
                    f"other vertices, numbered from 1 to {count}, and each is listed once."
                )
            attributes = {_WEIGHT: cells[place + 1]} if has_edge_weights else {}
            arcs_by_ends[vertex, other] = Arc(vertex, other, attributes, number)
    for (vertex, other), arc in arcs_by_ends.items():
        if (back := arcs_by_ends.get((other, vertex))) is None or back.attributes != arc.attributes:
            fault = "does not list it back" if back is None else "gives that edge another weight"
            raise InputError(f"Line {arc.line}: vertex {vertex} lists {other}, which {fault}. Is the file complete?")
    graph.arcs = [arc for (vertex, other), arc in arcs_by_ends.items() if vertex < other]
    if declared not in (len(graph.arcs), len(arcs_by_ends)):
        raise InputError(f"The first line declares {declared} edges, and the file has {len(graph.arcs)}.")
    return graph


def _read_with_dicts(text: str) -> Graph:
    """Return the graph in an edge list with lines such as `a b {'capacity': 4}`. Nothing in it is evaluated."""
    check_size(text.count("\n"))
    arcs = []
    for number, line in _data_lines(text):
        parts = _LINE_WITH_DICT.fullmatch(line)
        ends = split(parts[1], parts[2]) if parts else line.split()
        if len(ends) != 2:
            raise InputError(
                f"Line {number} needs two nodes before its attributes, and has {len(ends)}. If names hold spaces, "
                "write the file with another delimiter, such as a tab."
            )
        items = _DICT_ITEM.findall(parts[3]) if parts else []
        attributes = {key: "".join(values) for key, *values in items if "".join(values) != "None"}
        arcs.append(Arc(node_name(ends[0]), node_name(ends[1]), attributes, number))
    return Graph("an edge list", arcs)


def read_adjacency_list(text: str) -> Graph:
    """Return the graph in a text where each line has a node, and then the nodes that it sends to."""
    graph = Graph("an adjacency list", [])
    for number, line in _data_lines(text):
        if not line.startswith("#") and (nodes := [node_name(cell) for cell in split(line, " ")]):
            graph.nodes[nodes[0]] = {}
            graph.arcs += [Arc(nodes[0], node, {}, number) for node in nodes[1:]]
            check_size(len(graph.arcs))
    return graph


def _data_lines(text: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip() and not is_comment(line))
