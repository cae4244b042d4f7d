"""Deriving conflicts and multiuser links from a graph of nodes and the edges between them."""

import contextlib
import gc
import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import LARGEST, InputError, number, show, unknown, warn, whole

Ends: TypeAlias = tuple[Hashable, Hashable]  # an edge's sender and receiver

# Larger graphs are refused before they fill the memory.
MAX_EDGES = 500_000
MAX_CONFLICTS = 20_000_000
MAX_LISTED_CONFLICTS = 5_000_000  # where we list them one by one in Python: in generated graphs, and across bands
MAX_LINKS = 2_000_000  # multiuser pairs


class TooLargeError(InputError):
    """A graph has more edges or vertices than the limit."""


class Arc(NamedTuple):
    """One edge of a graph, as the graph or its file lists it."""

    sender: Hashable
    receiver: Hashable
    attributes: Mapping[str, Any]
    line: int | None = None  # its line number, if it was read from a file


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would search a large network's new tuples for cycles again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@collector_paused()
def interference(arcs: Sequence[Arc], hops: int, capacity: float | str, share: float | None) -> dict[str, Any]:
    """Return the keyword arguments of `Network` for these arcs under k-hop interference. See `Network.from_graph`."""
    hops = whole("hops", hops)
    check_size(len(arcs))
    kept = usable(arcs, capacity)
    ends = [(arc.sender, arc.receiver) for arc, _ in kept]
    capacities = [value for _, value in kept]
    names = edge_names(ends)
    multiuser = {}
    if share is not None:
        share = number("multiuser, the share of its capacity that each edge keeps,", share, positive=True, at_most=1)
        multiuser = {pair: (share * capacities[pair[0]], share * capacities[pair[1]]) for pair in partners(ends)}
    return {
        "capacities": dict(zip(names, capacities, strict=True)),
        "conflicts": ((names[a], names[b]) for a, b in within_hops(ends, hops) if (a, b) not in multiuser),
        "multiuser": {(names[a], names[b]): rates for (a, b), rates in multiuser.items()},
        "endpoints": dict(zip(names, ends, strict=True)),
    }


def check_size(count: int, what: str = "edges") -> None:
    """Raise `InputError` if a graph with this many edges, or vertices, is too large."""
    if count > MAX_EDGES:
        raise TooLargeError(f"The graph has over {MAX_EDGES:,} {what}, which is the limit. Use a part of it.")


def edge_names(ends: Sequence[Ends]) -> list[Hashable]:
    """Name each edge (sender, receiver), or (sender, receiver, k) if it is the k-th repeat of that pair."""
    seen: Counter[Ends] = Counter()
    names: list[Hashable] = []
    for pair in ends:
        names.append((*pair, seen[pair]) if seen[pair] else pair)
        seen[pair] += 1
    return names


def numbered_ends(ends: Iterable[Ends]) -> NDArray[np.int64]:
    """Return the senders and receivers, shape (edges, 2), numbered from 0 in the order in which they first occur."""
    numbers: dict[Hashable, int] = {}
    return np.array([[numbers.setdefault(node, len(numbers)) for node in pair] for pair in ends], np.int64)


def with_reverse_pairs(ends: Sequence[Ends]) -> list[Ends]:
    """Return the pairs (sender, receiver), and then the reverse of each that lacks one."""
    listed = set(ends)
    return [*ends, *((receiver, sender) for sender, receiver in ends if (receiver, sender) not in listed)]


def partners(ends: Sequence[Ends]) -> list[tuple[int, int]]:
    """Return the sorted pairs of positions of edges that share their sender or share their receiver."""
    groups = defaultdict(list)
    for edge, (sender, receiver) in enumerate(ends):
        groups["from", sender].append(edge)
        groups["to", receiver].append(edge)
    count = sum(len(group) * (len(group) - 1) // 2 for group in groups.values())
    if count > MAX_LINKS:
        raise InputError(f"The graph has {count:,} multiuser pairs; the limit is {MAX_LINKS:,}. Use fewer edges.")
    return sorted({pair for group in groups.values() for pair in itertools.combinations(group, 2)})


def within_hops(ends: Sequence[Ends], hops: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of positions of edges that share a node or are joined by a path of fewer than `hops` edges."""
    edges_at = defaultdict(list)
    for edge, pair in enumerate(ends):
        for node in pair:
            edges_at[node].append(edge)
    adjacent = {node: {other for edge in edges for other in ends[edge]} for node, edges in edges_at.items()}

    def reach(edge: int) -> set[Hashable]:
        nodes = frontier = set(ends[edge])
        for _ in range(hops - 1):
            frontier = set().union(*(adjacent[node] for node in frontier)) - nodes
            if not frontier:
                break
            nodes = nodes | frontier
        return nodes

    # Counted before any is listed, so that a huge graph is refused quickly and in little memory.
    running_counts = itertools.accumulate(sum(len(edges_at[node]) for node in reach(edge)) for edge in range(len(ends)))
    if any(count > 2 * MAX_CONFLICTS for count in running_counts):
        raise InputError(f"The graph has too many conflicts; the limit is {MAX_CONFLICTS:,}. Use fewer edges or hops.")
    for edge in range(len(ends)):
        nearby = {other for node in reach(edge) for other in edges_at[node]}
        yield from ((edge, other) for other in nearby if other > edge)


def usable(arcs: Sequence[Arc], capacity: float | str) -> list[tuple[Arc, float]]:
    """Return each arc with its capacity. Self-loops and arcs of capacity 0 are dropped, with a warning."""
    proper = [arc for arc in arcs if arc.sender != arc.receiver]
    if isinstance(capacity, str):
        values = attribute(proper, capacity)
    else:
        values = [number("capacity", capacity, positive=True)] * len(proper)
    kept = [(arc, value) for arc, value in zip(proper, values, strict=True) if value > 0]
    if loops := len(arcs) - len(proper):
        warn(f"Dropped {loops} self-loop{'s' if loops > 1 else ''}.")
    if without_capacity := len(proper) - len(kept):
        warn(f"Dropped {without_capacity} link{'s' if without_capacity > 1 else ''} of capacity 0.")
    return kept


def attribute(arcs: Sequence[Arc], name: str, at_most: float = LARGEST) -> list[float]:
    """Return the value of a numeric attribute for each arc. Raise if an arc lacks it, or a value is out of range."""
    missing = [arc for arc in arcs if arc.attributes.get(name) is None]
    if missing and len(missing) == len(arcs):
        raise unknown("link attribute", name, dict.fromkeys(key for arc in arcs for key in arc.attributes))
    if missing:
        raise InputError(
            f"{len(missing)} of {len(arcs)} links have no {name!r}, such as {_label(missing[0])}. "
            "Keep only links that have it: --where KEY=VALUE, or where={KEY: VALUE} in load_scenario."
        )
    return [_numeric(arc, name, at_most) for arc in arcs]


def _numeric(arc: Arc, name: str, at_most: float) -> float:
    value = arc.attributes[name]
    with contextlib.suppress(ValueError):
        value = float(value) if isinstance(value, str) else value  # most formats hold numbers as text
    is_plain = isinstance(value, float) and 0 <= value <= at_most
    return float(value) if is_plain else number(f"{name!r} of link {_label(arc)}", value, at_most=at_most)


def _label(arc: Arc) -> str:
    """Name an arc in a message. An arc from a conflict graph has one name instead of two ends."""
    ends = [show(end) for end in (arc.sender, arc.receiver) if end is not None]
    label = " → ".join(ends)
    return f"{label} (line {arc.line})" if arc.line else label
