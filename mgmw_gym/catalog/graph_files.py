"""Links from node-link JSON, NetJSON, GraphML and GML, in the file's order and directions.

networkx's readers keep neither, and refuse the repeated labels and parallel links of real exports.
"""

import html
import json
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import InputError, show
from mgmw_gym.support.files import decode, read_bytes, read_text

MAX_DEPTH = 100


def node_name(value: Any) -> Hashable:
    """Exports mix 7, 7.0 and "7" for one node, and GraphML has only text."""
    if isinstance(value, list):
        return tuple(map(node_name, value))
    if isinstance(value, str):
        value = unicodedata.normalize("NFC", value.strip())
        return int(value) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _arc(place: str, attributes: Mapping[str, Any]) -> Arc:
    ends = [attributes.get(key) for key in ("source", "target")]
    for key, end in zip(("source", "target"), ends, strict=True):
        if (
            end is None
            or end == ""
            or any(isinstance(part, dict) for part in (end if isinstance(end, list) else [end]))
        ):
            raise InputError(
                f"{place} needs a node's name as its {key!r}, and has {'none' if end is None else show(end)}."
            )
    return Arc(node_name(ends[0]), node_name(ends[1]), attributes)


def read_json(path: Path, encoding: str | None) -> list[Arc]:
    text = read_text(path, encoding)
    check_size(text.count('"source"'))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"Not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except ValueError as error:  # a number of thousands of digits
        raise InputError(f"Not usable JSON: {error}") from None
    keys = [key for key in ("links", "edges") if isinstance(document, dict) and isinstance(document.get(key), list)]
    if not keys or (len(keys) > 1 and document["links"] and document["edges"]):
        raise InputError('Expected node-link JSON or NetJSON: an object with one list, named "links" or "edges".')
    key = max(keys, key=lambda key: len(document[key]))
    arcs = []
    for index, link in enumerate(document[key]):
        if not isinstance(link, dict):
            raise InputError(f"{key}[{index}] must be an object with a source and a target, not {show(link)}.")
        properties = link.get("properties")  # where NetJSON keeps its extra attributes
        arcs.append(_arc(f"{key}[{index}]", properties | link if isinstance(properties, dict) else link))
    return arcs


class _GraphML:
    def __init__(self) -> None:
        self.arcs: list[Arc] = []
        self.names: dict[str, str] = {}  # of the <key> elements, by id
        self.defaults: dict[str, str] = {}
        self.open: list[tuple[str, dict[str, str]]] = []
        self.data: dict[str, str] = {}
        self.text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self.text.append, self.refuse_entity

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open and tag != "graphml":
            raise InputError(f"Expected GraphML, but the document is <{tag}>.")
        if tag == "hyperedge":
            raise InputError(f"Line {self.parser.CurrentLineNumber}: hyperedges are not supported. Use plain edges.")
        if len(self.open) == MAX_DEPTH:
            raise RecursionError
        if tag == "key" and attributes.get("for", "all") in ("edge", "all"):
            self.names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        self.open.append((tag, attributes))
        self.text.clear()

    def end(self, _: str) -> None:
        tag, attributes = self.open.pop()
        parent, about = self.open[-1] if self.open else ("", {})
        text = "".join(self.text).strip()
        if (parent, tag) == ("key", "default") and about.get("id") in self.names:
            self.defaults[self.names[about["id"]]] = text
        elif (parent, tag) == ("edge", "data"):
            self.data[self.names.get(attributes.get("key", ""), attributes.get("key", ""))] = text
        elif (parent, tag) == ("graph", "edge"):
            place = f"The edge at line {self.parser.CurrentLineNumber}"
            self.arcs.append(_arc(place, self.defaults | self.data | attributes))
            self.data.clear()

    def refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(f"Line {self.parser.CurrentLineNumber} declares the XML entity {name!r}. Write its text out.")


def read_graphml(path: Path, encoding: str | None) -> list[Arc]:
    data = read_bytes(path)
    # Editors save in a new encoding and leave the declaration alone, so a claim of Unicode is not trusted.
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w.-]+)", data[:200], re.IGNORECASE)
    text = decode(path, data, encoding or (declared[1].decode() if declared else None))
    check_size(text.count("<edge "))
    reader = _GraphML()
    try:
        # The declaration must come first, so leading blank lines move behind it.
        reader.parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"Not valid XML: {error}.") from None
    return reader.arcs


_GML_TOKEN = re.compile(r'(?P<skip>\s+|#.*)|"(?P<text>[^"]*)"|(?P<word>[\[\]]|[^\s\[\]"]+)|(?P<stray>")')


def read_gml(path: Path, encoding: str | None) -> list[Arc]:
    arcs = []
    stack: list[tuple[str, dict[str, Any]]] = [("", {})]
    key, line = None, 1
    text = read_text(path, encoding)
    check_size(sum(1 for _ in re.finditer(r"\bedge\s*\[", text)))
    for line, kind, token in _gml_tokens(text):
        if key is None and (kind, token) == ("word", "]") and len(stack) > 1:
            name, attributes = stack.pop()
            if (stack[-1][0], name) == ("graph", "edge"):
                arcs.append(_arc(f"The edge that ends at line {line}", attributes))
        elif key is None and kind == "word" and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or kind == "stray" or (kind, token) == ("word", "]"):
            raise InputError(
                f"Not valid GML at line {line}: expected a {'value' if key else 'key'}, not {show(token)}."
            )
        else:
            if (kind, token) != ("word", "["):
                stack[-1][1][key] = html.unescape(token)
            elif len(stack) < MAX_DEPTH:
                stack.append((key.lower(), {}))
            else:
                raise RecursionError
            key = None
    if len(stack) > 1 or key:
        raise InputError(f"Not valid GML: the file ends at line {line}, inside {key or stack[-1][0]!r}.")
    return arcs


def _gml_tokens(text: str) -> Iterator[tuple[int, str, str]]:
    line = 1
    for match in _GML_TOKEN.finditer(text):
        kind = str(match.lastgroup)
        if kind != "skip":
            yield line, kind, match[kind]
        line += match[0].count("\n")


READERS: dict[str, Callable[[Path, str | None], list[Arc]]] = {
    ".json": read_json,
    ".graphml": read_graphml,
    ".xml": read_graphml,
    ".gml": read_gml,
}
