"""Node-link JSON as networkx and rustworkx write it, NetJSON, and a plain list of links.

Here and for GraphML and GML, networkx's readers would lose the file's order and directions, and refuse the repeated
labels and parallel links of real exports.
"""

import json
from collections.abc import Iterator
from typing import Any

from mgmw_gym.formats.graph import Graph, arc_of, is_name
from mgmw_gym.formats.kinds import of_header
from mgmw_gym.formats.names import find, node_name
from mgmw_gym.network.graphs import check_size
from mgmw_gym.support.checks import InputError, show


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
    return Graph("node-link JSON", [arc_of(place, link) for place, link in _links(key, lists[key])], nodes)


def _links(key: str, links: list[Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for index, link in enumerate(links):
        if not isinstance(link, dict):
            raise InputError(f"{key}[{index}] must be an object with a source and a target, not {show(link)}.")
        yield f"{key}[{index}]", _flattened(link)


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with nested attributes moved up. NetJSON, rustworkx and others keep them one level down."""
    nested = [key for key in ("properties", "data", "attributes", "location") if isinstance(record.get(key), dict)]
    inner = {name: value for key in nested for name, value in record[key].items()}
    return inner | {name: value for name, value in record.items() if name not in nested}
