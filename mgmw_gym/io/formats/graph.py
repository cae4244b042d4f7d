"""`Graph`, the contents of a file in a form that all formats share, and helpers for the readers that build one."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from mgmw_gym._support.checks import InputError, show, unknown
from mgmw_gym.io.formats.names import find, node_name, plain_name
from mgmw_gym.model.graphs import Arc

KINDS = ("edges", "matrix", "conflicts", "positions", "packets", "gains", "losses")

_NAMES_SHOWN = 10  # in a message
_Part = TypeVar("_Part")


class Hints(NamedTuple):
    """The user's settings on how to read a file. None means that the file's contents decide."""

    kind: str | None = None
    header: bool | None = None
    graph: str | int | None = None
    encoding: str | None = None
    columns: Sequence[str] | None = None


@dataclass
class Graph:
    """The links and nodes in a file, with their attributes as the file gives them."""

    form: str  # the format in words, for messages: "an edge list"
    arcs: list[Arc]
    nodes: dict[Hashable, Mapping[str, Any]] = field(default_factory=dict)  # the nodes that the file lists
    kind: str = "edges"  # what the file seems to hold; one of KINDS
    delimiter: str | None = None  # set for a table, whose numbers are still text
    label: str | None = None  # the node attribute in which this format keeps names
    capacity: str | None = None  # the attribute that this format uses as the capacity, if a link has it
    columns: Sequence[str] = ()  # the names of a table's attribute columns, even empty ones
    lines: dict[Hashable, int] = field(default_factory=dict)  # the line of each node in a table of positions
    matrix: Any = None  # for gains, a `Matrix` in place of the links
    title: str = ""  # the lines above a table and the corner of a matrix, or the name of its array
    unused: Sequence[str] = ()  # the file's other arrays

    def node_records(self) -> list[Arc]:
        """Return each node with its attributes, as an `Arc` with no receiver.

        The nodes that the file lists come first. The others follow in the order in which links mention them, or sorted
        if all nodes of links are whole numbers.
        """
        met: list[Any] = list(dict.fromkeys(node for arc in self.arcs for node in arc[:2]))
        names = dict.fromkeys([*self.nodes, *(sorted(met) if all(type(it) is int for it in met) else met)])
        return [Arc(name, None, self.nodes.get(name, {}), self.lines.get(name)) for name in names]


def arc_of(place: str, attributes: Mapping[str, Any]) -> Arc:
    """Return the `Arc` for a link's attributes, two of which are its ends. `place` says where it is, for messages."""
    rest, ends = dict(attributes), []
    for word in ("source", "target"):
        end = rest.pop(word if word in rest else find(word, rest) or word, None)
        if end is None or end == "" or not is_name(end):
            raise InputError(f"{place} needs a node as its {word!r}, and has {'none' if end is None else show(end)}.")
        ends.append(node_name(end))
    return Arc(ends[0], ends[1], rest)


def is_name(value: Any) -> bool:
    """Return whether a value from a file can name a node. A dict cannot, and nor can a list that holds one."""
    return all(map(is_name, value)) if isinstance(value, list) else not isinstance(value, dict)


def spelling_variants(records: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Map each variant spelling of an attribute, such as "CAPACITY" after "Capacity", to the first spelling.

    Two spellings that occur together in one record are different attributes, and are left alone.
    """
    layouts, first = dict.fromkeys(map(tuple, records)), dict[str, str]()
    apart = {name for keys in layouts for name, count in Counter(map(plain_name, keys)).items() if count > 1}
    keys = dict.fromkeys(key for keys in layouts for key in keys if plain_name(key) not in apart)
    return {key: spelling for key in keys if (spelling := first.setdefault(plain_name(key), key)) != key}


def choose(parts: Mapping[str, _Part], wanted: str | int | None, what: str = "graphs") -> _Part:
    """Return the `wanted` one of a file's graphs, by its name or its position from 0, or else the only one."""
    names = list(parts)
    if wanted is None and len(names) != 1:
        listed = ", ".join(map(repr, names[:_NAMES_SHOWN])) + (", …" if len(names) > _NAMES_SHOWN else "")
        advice = f": {listed}. Choose with --graph" if names else ""
        raise InputError(f"The file holds {len(names)} {what}{advice}.")
    name = names[0] if wanted is None else str(wanted)
    if name not in parts and not (name.isdecimal() and int(name) < len(names)):
        raise unknown("--graph", wanted, names)
    return parts[name if name in parts else names[int(name)]]


def by_name(parts: Sequence[tuple[Any, _Part]]) -> dict[str, _Part]:
    """Return (name, graph) pairs as a dict: by name if all have distinct names, and otherwise by position."""
    names = [name for name, _ in parts]
    is_named = None not in names and len(set(names)) == len(names)
    return {str(name if is_named else place): part for place, (name, part) in enumerate(parts)}
