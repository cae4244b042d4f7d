"""Read GML. networkx renumbers the nodes when it writes GML, and keeps their names as labels."""

import html
import re
from collections.abc import Iterator
from typing import Any

from mgmw_gym.formats.graph import Graph, Hints, arc_of, by_name, choose
from mgmw_gym.formats.names import node_name
from mgmw_gym.network.graphs import check_size
from mgmw_gym.support.checks import InputError, show
from mgmw_gym.support.files import MAX_DEPTH

_TOKEN = re.compile(r'(?P<skip>\s+|#.*)|"(?P<text>[^"]*)"|(?P<word>[\[\]]|[^\s\[\]"]+)|(?P<stray>")')


def read_gml(text: str, hints: Hints) -> Graph:
    """Return the graph in a GML text. `hints.graph` chooses one if there are several."""
    check_size(sum(1 for _ in re.finditer(r"\bedge\s*\[", text)))
    graphs, graph = [], Graph("GML", [], label="label")
    for line, parent, name, attributes in _lists(text):
        if (parent, name) == ("graph", "edge"):
            graph.arcs.append(arc_of(f"The edge that ends at line {line}", attributes))
        elif (parent, name) == ("graph", "node") and "id" in attributes:
            graph.nodes[node_name(attributes.pop("id"))] = attributes
        elif (parent, name) == ("", "graph"):
            graphs.append((attributes.get("name", attributes.get("label")), graph))
            graph = Graph("GML", [], label="label")
    return choose(by_name(graphs), hints.graph)


def _lists(text: str) -> Iterator[tuple[int, str, str, dict[str, Any]]]:
    """Each bracketed list as it ends: the line, the key of the list around it, its own key, and its values."""
    stack: list[tuple[str, dict[str, Any]]] = [("", {})]
    key, line = None, 1
    for line, kind, token in _tokens(text):
        if key is None and (kind, token) == ("word", "]") and len(stack) > 1:
            name, attributes = stack.pop()
            yield line, stack[-1][0], name, attributes
        elif key is None and kind == "word" and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or kind == "stray" or (kind, token) == ("word", "]"):
            raise InputError(f"Not valid GML at line {line}: {show(token)} is no {'value' if key else 'key'}.")
        else:
            if (kind, token) == ("word", "["):
                if len(stack) == MAX_DEPTH:
                    raise RecursionError
                stack.append((key.lower(), {}))
            elif key == "pos":  # GML writes a list by repeating its key
                stack[-1][1].setdefault(key, []).append(token)
            else:
                stack[-1][1][key] = html.unescape(token)
            key = None
    if len(stack) > 1 or key:
        raise InputError(f"Not valid GML: the file ends at line {line}, inside {key or stack[-1][0]!r}.")


def _tokens(text: str) -> Iterator[tuple[int, str, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        if kind != "skip":
            yield line, kind, match[kind]
        line += match[0].count("\n")
