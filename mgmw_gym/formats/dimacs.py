"""DIMACS graphs: "p edge NODES EDGES", then a line "e U V" for each edge, "a U V VALUE" or "n NODE WEIGHT"."""

import re

from mgmw_gym.formats.graph import Graph
from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import InputError, show, warn

_PROBLEM = re.compile(r"p\s+[a-zA-Z]+\s+(\d{1,9})\s+(\d{1,9})")
_EDGE = re.compile(r"([ea])\s+(\d{1,9})\s+(\d{1,9})((?:\s+\S+)*)")
_NODE = re.compile(r"[nv]\s+(\d{1,9})\s+(\S+)")
_VALUES = {"max": ("capacity",), "min": ("lower", "capacity", "cost")}  # what follows an arc, by the problem


def is_dimacs(text: str) -> bool:
    """By its problem line, or else by lines that all begin with "e". A node named "a" may well have all the links."""
    lines = [line for line in map(str.strip, text[:100_000].split("\n")[:-1] or [text]) if not _is_remark(line)]
    return bool(lines) and (
        bool(_PROBLEM.fullmatch(lines[0])) or all(line[0] == "e" and _EDGE.fullmatch(line) for line in lines)
    )


def read_dimacs(text: str) -> Graph:
    """An edge that is listed in both directions, as many benchmark files have it, is one edge."""
    check_size(text.count("\n") // 4)
    graph, seen, promised, listed = Graph("a DIMACS graph", []), set(), None, 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if edge := _EDGE.fullmatch(line):
            ends, values, listed = (int(edge[2]), int(edge[3])), edge[4].split(), listed + 1
            if promised and not all(0 <= end <= len(graph.nodes) for end in ends):
                raise InputError(f"Line {number} names a node beyond the {len(graph.nodes)} that the p line declares.")
            if edge[1] == "a" or ends[::-1] not in seen:
                names = _VALUES.get(promised[0].split()[1] if promised else "", ("weight",))
                graph.arcs.append(Arc(*ends, dict(zip(names, values, strict=False)), number))
            seen.add(ends)
        elif node := _NODE.fullmatch(line):
            graph.nodes[int(node[1])] = {"weight": node[2]}
        elif (problem := _PROBLEM.fullmatch(line)) and not promised:
            check_size(int(problem[1]))
            graph.nodes, promised = {node: {} for node in range(1, int(problem[1]) + 1)}, problem
        elif not _is_remark(line):
            raise InputError(f"Line {number}, {show(line)}, is not a line of a DIMACS graph, such as 'e 1 2'.")
    if promised and any(0 in ends for ends in seen):  # it counts from 0
        graph.nodes = {node: graph.nodes.get(node, {}) for node in range(int(promised[1]))}
    if any(graph.nodes.values()):
        graph.nodes = {node: {"weight": 1, **attributes} for node, _, attributes, _ in graph.node_records()}
    if promised and int(promised[2]) not in (listed, len(graph.arcs), 2 * listed):
        warn(f"The p line declares {promised[2]} edges, and the file has {listed}. Is it complete?")
    return graph


def _is_remark(line: str) -> bool:
    return not line or bool(re.match(r"[c#%](\s|$)", line))
