"""DIMACS graphs: "p edge NODES EDGES", then a line "e U V" for each edge, "a U V VALUE" or "n NODE WEIGHT"."""

import re

from mgmw_gym.formats.graph import Graph
from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import InputError, show, warn

PROBLEM_LINE = re.compile(r"p\s+[a-zA-Z]+\s+(\d{1,99})\s+(\d{1,99})")
EDGE_LINE = re.compile(r"([ea])\s+(\d{1,9})\s+(\d{1,9})((?:\s+\S+)*)")
_NODE_LINE = re.compile(r"[nv]\s+(\d{1,9})\s+(\S+)")
COMMENT_LINE = re.compile(r"[c#%](\s|$)")
_MAX_LINES_PER_EDGE = 4  # generous, for the check of the size before parsing
_ARC_VALUES = {"max": ("capacity",), "min": ("lower", "capacity", "cost")}  # an arc's values, by type of problem


def read_dimacs(text: str) -> Graph:
    """Return the graph in a DIMACS file. An edge listed in both directions, as in many benchmarks, counts once."""
    check_size(text.count("\n") // _MAX_LINES_PER_EDGE)
    graph, seen, declared, listed = Graph("a DIMACS graph", []), set(), None, 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if edge := EDGE_LINE.fullmatch(line):
            ends, values, listed = (int(edge[2]), int(edge[3])), edge[4].split(), listed + 1
            if declared and not all(0 <= end <= len(graph.nodes) for end in ends):
                raise InputError(f"Line {number} names a node beyond the {len(graph.nodes)} that the p line declares.")
            if edge[1] == "a" or ends[::-1] not in seen:
                names = _ARC_VALUES.get(declared[0].split()[1] if declared else "", ("weight",))
                graph.arcs.append(Arc(*ends, dict(zip(names, values, strict=False)), number))
            seen.add(ends)
        elif node := _NODE_LINE.fullmatch(line):
            graph.nodes[int(node[1])] = {"weight": node[2]}
        elif (problem := PROBLEM_LINE.fullmatch(line)) and not declared:
            check_size(int(problem[1]), "vertices")
            graph.nodes, declared = {node: {} for node in range(1, int(problem[1]) + 1)}, problem
        elif line and not COMMENT_LINE.match(line):
            raise InputError(f"Line {number}, {show(line)}, is not a line of a DIMACS graph, such as 'e 1 2'.")
    if declared and any(0 in ends for ends in seen):  # the file numbers its nodes from 0
        graph.nodes = {node: graph.nodes.get(node, {}) for node in range(int(declared[1]))}
    if any(graph.nodes.values()):
        graph.nodes = {node: {"weight": 1, **attributes} for node, _, attributes, _ in graph.node_records()}
    if declared and int(declared[2]) not in (listed, len(graph.arcs), 2 * listed):
        warn(f"The p line declares {declared[2]} edges, and the file has {listed}. Is it complete?")
    return graph
