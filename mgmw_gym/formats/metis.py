"""METIS graphs, the usual input of solvers for independent sets.

The first line is "VERTICES EDGES [FORMAT [WEIGHTS]]". Then each vertex has a line with its neighbours, numbered from 1.
The format's three digits say whether a line begins with the vertex's size, whether its weights follow, and whether each
neighbour is followed by the edge's weight. An empty line is a vertex without neighbours.
"""

import re

from mgmw_gym.formats.graph import Graph
from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import InputError, show

SUFFIXES = (".graph", ".metis", ".mgraph", ".chaco")
COMMENT_MARKS = ("%", "# ")
FIRST_LINE = re.compile(r"(\d{1,99})\s+(\d{1,99})(?:\s+([01]{1,3})(?:\s+([1-9]\d?))?)?")
_WEIGHT = "weight"


def read_metis(text: str) -> Graph:
    """Read the graph, or raise `InputError` with the first thing in which the text departs from the format."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if not line.startswith(COMMENT_MARKS)]
    start = next((place for place, (_, line) in enumerate(lines) if line), 0)
    if not lines or not (first := FIRST_LINE.fullmatch(lines[start][1])):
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
            arcs_by_ends[vertex, other] = Arc(
                vertex, other, {_WEIGHT: cells[place + 1]} if has_edge_weights else {}, number
            )
    for (vertex, other), arc in arcs_by_ends.items():
        if (back := arcs_by_ends.get((other, vertex))) is None or back.attributes != arc.attributes:
            fault = "does not list it back" if back is None else "gives that edge another weight"
            raise InputError(f"Line {arc.line}: vertex {vertex} lists {other}, which {fault}. Is the file complete?")
    graph.arcs = [arc for (vertex, other), arc in arcs_by_ends.items() if vertex < other]
    if declared not in (len(graph.arcs), len(arcs_by_ends)):
        raise InputError(f"The first line declares {declared} edges, and the file has {len(graph.arcs)}.")
    return graph
