"""The graph formats that are nested: GML, GraphML, and JSON as node-link, NetJSON or a plain list of links.

networkx's readers would lose the file's order and directions, and refuse the repeated labels and parallel links of real
exports.
"""

import html
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from mgmw_gym._support.checks import InputError, show
from mgmw_gym._support.files import MAX_DEPTH
from mgmw_gym.io.formats.graph import Graph, Hints, arc_of, by_name, choose, is_name
from mgmw_gym.io.formats.kinds import of_header
from mgmw_gym.io.formats.names import find, node_name
from mgmw_gym.model.graphs import check_size

_GML_TOKEN = re.compile(r'(?P<skip>\s+|#.*)|"(?P<text>[^"]*)"|(?P<word>[\[\]]|[^\s\[\]"]+)|(?P<stray>")')


def read_gml(text: str, hints: Hints) -> Graph:
    """Return the graph in a GML text. `hints.graph` chooses one if there are several."""
    check_size(sum(1 for _ in re.finditer(r"\bedge\s*\[", text)))
    graphs, graph = [], Graph("GML", [], label="label")  # networkx keeps the names of the nodes as labels
    for line, parent, name, attributes in _gml_lists(text):
        if (parent, name) == ("graph", "edge"):
            graph.arcs.append(arc_of(f"The edge that ends at line {line}", attributes))
        elif (parent, name) == ("graph", "node") and "id" in attributes:
            graph.nodes[node_name(attributes.pop("id"))] = attributes
        elif (parent, name) == ("", "graph"):
            graphs.append((attributes.get("name", attributes.get("label")), graph))
            graph = Graph("GML", [], label="label")
    return choose(by_name(graphs), hints.graph)


def _gml_lists(text: str) -> Iterator[tuple[int, str, str, dict[str, Any]]]:
    """Each bracketed list as it ends: the line, the key of the list around it, its own key, and its values."""
    stack: list[tuple[str, dict[str, Any]]] = [("", {})]
    key, line = None, 1
    for line, kind, token in _gml_tokens(text):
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


def _gml_tokens(text: str) -> Iterator[tuple[int, str, str]]:
    line = 1
    for match in _GML_TOKEN.finditer(text):
        kind = str(match.lastgroup)
        if kind != "skip":
            yield line, kind, match[kind]
        line += match[0].count("\n")


def read_graphml(text: str, hints: Hints) -> Graph:
    """Return the graph in a GraphML file. `hints.graph` chooses one if there are several."""
    check_size(text.count("<edge "))
    reader = _GraphmlReader()
    try:
        # The parser refuses a declaration after blank lines. So drop it, and keep those lines for the line numbers.
        reader.parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"Not valid XML: {error}.") from None
    return choose(by_name(reader.graphs), hints.graph)


class _GraphmlReader:
    """Collects graphs from the events of an XML parser."""

    def __init__(self) -> None:
        self.graphs: list[tuple[str | None, Graph]] = []  # a graph within a node is part of the one around it
        self.names: dict[str, dict[str, str]] = defaultdict(dict)  # by "node" or "edge": each <key>'s name by its id
        self.defaults: dict[str, dict[str, str]] = defaultdict(dict)
        self.open: list[tuple[str, dict[str, str], dict[str, str]]] = []  # each tag, its attributes and its <data>
        self.text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self.text.append, self.refuse_entity

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open and tag != "graphml":
            raise InputError(f"Expected GraphML, but the document is <{tag}>. Export it as GraphML or as an edge list.")
        if tag == "hyperedge":
            raise InputError(f"Line {self.parser.CurrentLineNumber}: hyperedges are not supported. Use plain edges.")
        if len(self.open) == MAX_DEPTH:
            raise RecursionError
        for owner in _key_domains(attributes) if tag == "key" else ():
            self.names[owner][attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        if tag == "graph" and not any(outer == "graph" for outer, *_ in self.open):
            self.graphs.append((attributes.get("id"), Graph("GraphML", [])))
        self.open.append((tag, attributes, {}))
        if not any(outer.endswith("Label") for outer, *_ in self.open[-5:-1]):  # a label's text precedes its inner tags
            self.text.clear()

    def end(self, _: str) -> None:
        tag, attributes, data = self.open.pop()
        parent, about, parents_data = self.open[-1] if self.open else ("", {}, {})
        text = "".join(self.text).strip()
        if (parent, tag) == ("key", "default"):
            for owner in _key_domains(about):
                self.defaults[owner][self.names[owner][about.get("id", "")]] = text
        elif tag in ("NodeLabel", "EdgeLabel"):  # yEd keeps a label within the description of a shape
            labelled = next((data for outer, _, data in reversed(self.open) if outer in ("node", "edge")), {})
            if text:
                labelled.setdefault("label", text)
            self.text.clear()
        elif tag == "data":
            parents_data[self.names[parent].get(attributes.get("key", ""), attributes.get("key", ""))] = text
        elif (parent, tag) == ("graph", "node"):
            self.graphs[-1][1].nodes[node_name(attributes.get("id", ""))] = self.defaults[tag] | data
        elif (parent, tag) == ("graph", "edge"):
            place = f"The edge at line {self.parser.CurrentLineNumber}"
            self.graphs[-1][1].arcs.append(arc_of(place, self.defaults[tag] | data | attributes))

    def refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(f"Line {self.parser.CurrentLineNumber} declares the XML entity {name!r}. Write its text out.")


def _key_domains(key: dict[str, str]) -> list[str]:
    """Return whether a <key> applies to "node", "edge", both or neither."""
    return [owner for owner in ("node", "edge") if key.get("for", "all") in (owner, "all")]


def parse_json(text: str) -> Any:
    """Return the document in a JSON text, or raise an `InputError` that says what is wrong with it."""
    check_size(text.count('"source"'))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"Not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except ValueError as error:  # a number of thousands of digits
        raise InputError(f"Not usable JSON: {error}") from None


def read_node_link(document: Any) -> Graph:
    """Return the graph in a parsed JSON document. One that has only nodes is taken to hold positions."""
    if isinstance(document, list) and document:
        has_places = isinstance(document[0], dict) and of_header(document[0]) == "positions"
        document = {"nodes" if has_places else "links": document}
    lists = {key: value for key, value in document.items() if isinstance(value, list)} if type(document) is dict else {}
    keys = [key for word in ("links", "edges") if (key := find(word, lists))]
    listed = [node for node in lists.get(find("nodes", lists) or "", ()) if isinstance(node, dict)]
    nodes: dict[Any, Any] = {
        node_name(node["id"]): _flattened(node) for node in listed if "id" in node and is_name(node["id"])
    }
    if not keys and nodes and "adjacency" not in lists:
        return Graph("a list of nodes", [], nodes, "positions")
    if not keys or (len(keys) > 1 and all(lists[key] for key in keys)):
        raise InputError(
            'Expected node-link JSON or NetJSON: an object with one list, named "links" or "edges". '
            'networkx.node_link_data writes that, and pandas a list of links with to_json(orient="records").'
        )
    key = max(keys, key=lambda key: len(lists[key]))
    graph = Graph("node-link JSON", [], nodes)
    for index, link in enumerate(lists[key]):
        if not isinstance(link, dict):
            raise InputError(f"{key}[{index}] must be an object with a source and a target, not {show(link)}.")
        graph.arcs.append(arc_of(f"{key}[{index}]", _flattened(link)))
    return graph


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with nested attributes moved up. NetJSON, rustworkx and others keep them one level down."""
    nested = [key for key in ("properties", "data", "attributes", "location") if isinstance(record.get(key), dict)]
    inner = {name: value for key in nested for name, value in record[key].items()}
    return inner | {name: value for name, value in record.items() if name not in nested}
