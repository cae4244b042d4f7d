"""Read GraphML."""

import re
from collections import defaultdict
from typing import Any
from xml.parsers import expat

from mgmw_gym.formats.graph import Graph, Hints, arc_of, by_name, choose
from mgmw_gym.formats.names import node_name
from mgmw_gym.network.graphs import check_size
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.files import MAX_DEPTH


def read_graphml(text: str, hints: Hints) -> Graph:
    """Return the graph in a GraphML file. `hints.graph` chooses one if there are several."""
    check_size(text.count("<edge "))
    reader = _Reader()
    try:
        # The parser refuses a declaration after blank lines. So drop it, and keep those lines for the line numbers.
        reader.parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"Not valid XML: {error}.") from None
    return choose(by_name(reader.graphs), hints.graph)


class _Reader:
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
