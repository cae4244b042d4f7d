"""Tidy a file's list of links: rename its nodes, add reverse links, and merge links that repeat."""

import dataclasses
import re
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from mgmw_gym._support.checks import InputError, unknown, warn
from mgmw_gym.io.formats.graph import Graph, is_name
from mgmw_gym.io.formats.names import find, node_name, plain_name
from mgmw_gym.model.graphs import Arc, attribute

MERGES: dict[str, Callable[[list[float]], float]] = {
    "mean": statistics.fmean,
    "min": min,
    "max": max,
    "sum": sum,
    "last": lambda values: values[-1],
}
REPEATS = ("keep", *MERGES, "play")

_ONE_REPEAT_IN = 3  # if at least one link in this many is a repeat, the repeats are unlikely to be parallel links
_OPPOSITES = [("source", "target"), ("src", "dst"), ("forward", "reverse"), ("fwd", "rev"), ("lq", "nlq")]


def relabelled(graph: Graph, names: str | None) -> tuple[Graph, dict[Hashable, Hashable]]:
    """Return the graph with its nodes named by the attribute `names`, and the new name of each id that changed.

    If `names` is None, the format's own label attribute is used, provided that it gives each node a distinct name.
    """
    wanted = graph.label if names is None else names
    if wanted in (None, "id"):
        return graph, {}
    keys = dict.fromkeys(key for attributes in graph.nodes.values() for key in attributes)
    key = find(str(wanted), keys) if names else wanted
    if key is None:
        raise unknown("node attribute", names, ["id", *keys])
    labels = {node: attributes.get(key) for node, _, attributes, _ in graph.node_records()}
    new = {node: node_name(it) for node, it in labels.items() if it not in (None, "") and is_name(it)}
    if len(set(new.values())) < len(labels):
        if names is not None:
            raise InputError(f"Not every node has a {names!r} of its own, so it cannot name them. Use --names id.")
        return graph, {}
    arcs = [arc._replace(sender=new[arc.sender], receiver=new[arc.receiver]) for arc in graph.arcs]
    nodes = {new[node]: attributes for node, attributes in graph.nodes.items()}
    return dataclasses.replace(graph, arcs=arcs, nodes=nodes, lines={}), {a: b for a, b in new.items() if a != b}


def naming_attribute(graph: Graph) -> str | None:
    """Return the first attribute "label" or "name" that gives each node a distinct name and is not the ids, or None."""
    for key in dict.fromkeys(key for each in graph.nodes.values() for key in each):
        if plain_name(key) in ("label", "name"):
            names = [each.get(key) for each in graph.nodes.values()]
            names = [node_name(it) for it in names if it not in (None, "") and is_name(it)]
            if len(set(names)) == len(graph.nodes) and names != list(graph.nodes):
                return key
    return None


def warn_of_lookalikes(arcs: Sequence[Arc]) -> None:
    """Warn if two nodes differ only in case, Unicode form or final punctuation: a typo would split a node in two."""
    spellings: dict[str, str] = {}
    for node in dict.fromkeys(node for arc in arcs for node in arc[:2] if isinstance(node, str)):
        first = spellings.setdefault(unicodedata.normalize("NFKC", node).casefold().rstrip(".,;"), node)
        if first != node:
            warn(f"{first!r} and {node!r} are read as two nodes. If they are one, spell it one way.")
            return


def opposites(names: Sequence[str]) -> dict[str, str]:
    """Map each attribute that has a partner for the other direction to that partner, as source_tq to target_tq."""
    by_lower, found = {name.lower(): name for name in names}, {}
    for name in names:
        for word, other in [*_OPPOSITES, *(pair[::-1] for pair in _OPPOSITES)]:
            swapped = re.sub(rf"^{word}|{word}$", other, name.lower())
            if swapped != name.lower() and swapped in by_lower:
                found[name] = by_lower[swapped]
    return found


def with_reverses(arcs: Sequence[Arc], swaps: dict[str, str]) -> list[Arc]:
    """Return the links and the reverse of each that lacks one. `swaps` renames the attributes of a reverse link."""
    listed = {arc[:2] for arc in arcs}
    reverses = [
        Arc(receiver, sender, {swaps.get(key, key): value for key, value in attributes.items()}, line)
        for sender, receiver, attributes, line in arcs
        if (receiver, sender) not in listed
    ]
    return [*arcs, *reverses]


def by_ends(arcs: Iterable[tuple[Any, ...]]) -> dict[tuple[Hashable, ...], list[int]]:
    """Return, for each (sender, receiver), the indices of the links between them. A link may be a bare pair."""
    places = defaultdict(list)
    for place, arc in enumerate(arcs):
        places[arc[:2]].append(place)
    return dict(places)


def check_repeats(arcs: Sequence[Arc], is_timed: bool) -> None:
    """Ask about repeated links if the file has times, if they are common, or if some are exact copies.

    A few parallel links that differ are usual, and so are any that the file tells apart by a key.
    """
    count = len(arcs) - len({(*arc[:2], str(arc.attributes.get("key"))) for arc in arcs})
    if not count:
        return
    are_common = _ONE_REPEAT_IN * count >= len(arcs)
    if is_timed or are_common or len({str((arc.sender, arc.receiver, arc.attributes)) for arc in arcs}) < len(arcs):
        play = "play them over time with --repeats play, " if is_timed else ""
        raise InputError(
            f"{count} of the {len(arcs)} links repeat an earlier one. Merge them with --repeats mean, {play}or keep "
            "them as parallel links with --repeats keep."
        )


def merged(arcs: Sequence[Arc], how: str) -> list[Arc]:
    """Return one link for each (sender, receiver), with its attributes, all numbers, combined by `MERGES[how]`."""
    columns = {name: attribute(arcs, name) for arc in arcs[:1] for name in arc.attributes}
    merge, found = MERGES[how], []
    for places in by_ends(arcs).values():
        values = {name: merge([column[at] for at in places]) for name, column in columns.items()}
        found.append(arcs[places[0]]._replace(attributes=values))
    return found
