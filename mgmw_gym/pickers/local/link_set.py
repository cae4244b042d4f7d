"""A set of links without conflict, which keeps track of the weight that adding any other link would displace.

Weights here are whole numbers, so that a move can be undone exactly. A *candidate* is a link that is worth taking in
this slot: it has weight, and if it is a multiuser link, more than any of its edges has alone.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model.tables import Tables, members

_HEAVIEST = 2.0**44  # the heaviest link is scaled to this; a sum of half a million such weights fits in 64 bits
_STEPS_OF_A_MOVE = 8  # the fixed cost of a move, which also costs one step for each edge that it visits

# `weight` is the set's total weight, `steps` the work done in this slot, and `mark` the last value from `new_mark`.
# `log` and `candidates` are the lengths in use of those arrays. `groups` counts the multiuser candidates.
_COUNTS = np.dtype([(name, "i8") for name in ("weight", "steps", "mark", "log", "candidates", "groups")])


class LinkSet(NamedTuple):
    """The set, and its scratch arrays. The index after the last link's stands for "no link", and has weight 0."""

    near_start: Indices  # (edges + 1,) where each edge's run of `near` starts
    near: Indices  # the edges that each edge blocks, itself included; then scratch for `blocked_by`
    link_start: Indices  # as in `Tables`
    member_edges: Indices  # as in `Tables`
    member_links: Indices  # (members,) the link that each member belongs to
    weights: NDArray[np.int64]  # (links + 1,) 0 unless the link is a candidate
    candidates: Indices  # (links + 1,) starts with the list of the candidates
    first_member: Indices  # (edges,) the head of a linked list of each edge's members in candidate multiuser links
    next_member: Indices  # (members,) the next member in that list; 0 ends it
    owners: Indices  # (edges,) the link of the set that holds each edge
    blocking: NDArray[np.int64]  # (edges,) the total weight of the set's links that block each edge
    locks: NDArray[np.int64]  # (edges,) see `force`
    log: Indices  # the links that were added or removed, in order
    edge_marks: NDArray[np.int64]  # (edges,) scratch for visiting each edge once
    link_marks: NDArray[np.int64]  # (links + 1,) scratch for visiting each link once
    evicted: Indices  # (edges + 1,) scratch for `force`
    counts: Any  # (1,) a record of type _COUNTS


def new_link_set(tables: Tables) -> LinkSet:
    """Return a `LinkSet` for this network, with arrays of its own. `begin_slot` makes it ready for use."""
    edges, links = len(tables.capacities), len(tables.link_start) - 1
    own = np.arange(edges + 1, dtype=np.uint32)
    return LinkSet(
        near_start=tables.neighbour_start + own,
        near=np.append(np.insert(tables.neighbours, tables.neighbour_start[:-1].astype(np.int64), own[:-1]), own),
        link_start=tables.link_start,
        member_edges=tables.member_edges,
        member_links=np.repeat(np.arange(links, dtype=np.uint32), np.diff(tables.link_start)),
        weights=np.zeros(links + 1, np.int64),
        candidates=np.zeros(links + 1, np.uint32),
        first_member=np.zeros(edges, np.uint32),
        next_member=np.zeros(len(tables.member_edges), np.uint32),
        owners=np.zeros(edges, np.uint32),
        blocking=np.zeros(edges, np.int64),
        locks=np.zeros(edges, np.int64),
        log=np.zeros(2 * edges + 2, np.uint32),
        edge_marks=np.zeros(edges, np.int64),
        link_marks=np.zeros(links + 1, np.int64),
        evicted=np.zeros(edges + 1, np.uint32),
        counts=np.zeros(1, _COUNTS),
    )


@inline
def no_link(chosen: LinkSet) -> np.uint32:
    return np.uint32(len(chosen.weights) - 1)


@inline
def new_mark(chosen: LinkSet) -> int:
    """Return a number not used before, with which to mark visited edges or links without clearing the old marks."""
    chosen.counts[0].mark += 1
    return chosen.counts[0].mark


@inline
def begin_slot(chosen: LinkSet, weights: Floats) -> None:
    """Empty the set, and list the candidates for these weights of the links."""
    counts, edges = chosen.counts[0], len(chosen.owners)
    for link in chosen.candidates[: counts.candidates]:
        chosen.weights[link] = 0
    chosen.owners[:], chosen.blocking[:], chosen.first_member[:] = no_link(chosen), 0, 0
    count = np.uint64(0)
    for index in range(np.uint64(len(weights))):
        chosen.candidates[count] = index
        count += np.uint64(weights[index] > 0)
    counts.weight = counts.steps = counts.log = counts.candidates = counts.groups = 0
    heaviest = 0.0
    for link in chosen.candidates[:count]:
        if link < edges or _list_if_useful(chosen, weights, link):
            chosen.candidates[counts.candidates], heaviest = link, max(heaviest, weights[link])
            counts.candidates += 1
    for link in chosen.candidates[: counts.candidates]:
        chosen.weights[link] = max(int(weights[link] / heaviest * _HEAVIEST), 1)


@inline
def _list_if_useful(chosen: LinkSet, weights: Floats, link: Any) -> bool:
    """Add a multiuser link to its edges' lists if it is heavier than each of them alone. Returns whether it is."""
    alone = 0.0
    for member in members(chosen, link):
        alone = max(alone, weights[chosen.member_edges[member]])
    if weights[link] <= alone:
        return False
    for member in members(chosen, link):
        edge = chosen.member_edges[member]
        chosen.next_member[member], chosen.first_member[edge] = chosen.first_member[edge], member
    chosen.counts[0].groups += 1
    return True


@inline
def first_edge(chosen: LinkSet, link: Any) -> np.uint32:
    return chosen.member_edges[chosen.link_start[link]]


@inline
def holds(chosen: LinkSet, link: Any) -> bool:
    """Return whether a link is in the set."""
    return chosen.owners[first_edge(chosen, link)] == link


@inline
def blocked_by(chosen: LinkSet, link: Any) -> range:
    """Return the indices in `near` of the edges that a link blocks, each once. They are valid until the next call."""
    if link < len(chosen.owners):
        start, end = chosen.near_start[link], chosen.near_start[link + np.uint32(1)]
    else:
        start = end = chosen.near_start[len(chosen.owners)]
        mark = new_mark(chosen)
        for member in members(chosen, link):
            edge = chosen.member_edges[member]
            for place in range(chosen.near_start[edge], chosen.near_start[edge + np.uint32(1)]):
                chosen.near[end] = other = chosen.near[place]
                end = np.uint32(end + np.uint32(chosen.edge_marks[other] != mark))
                chosen.edge_marks[other] = mark
        chosen.counts[0].steps += 2 * np.int64(end - start)
    chosen.counts[0].steps += np.int64(end - start) + _STEPS_OF_A_MOVE
    return range(start, end)


@inline
def displaced_weight(chosen: LinkSet, link: Any, limit: int) -> int:
    """Return the total weight of the set's links that are in conflict with `link`.

    If that is at least `limit`, the answer may be any smaller number that is still at least `limit`.
    """
    if link < len(chosen.owners):
        return chosen.blocking[link]
    total = 0
    for member in members(chosen, link):
        total = max(total, chosen.blocking[chosen.member_edges[member]])
    if total >= limit or total == 0:
        return total
    mark, total = new_mark(chosen), 0
    for member in members(chosen, link):
        edge = chosen.member_edges[member]
        for place in range(chosen.near_start[edge], chosen.near_start[edge + np.uint32(1)]):
            owner = chosen.owners[chosen.near[place]]
            total += chosen.weights[owner] * (chosen.link_marks[owner] != mark)
            chosen.link_marks[owner] = mark
        chosen.counts[0].steps += np.int64(chosen.near_start[edge + np.uint32(1)] - chosen.near_start[edge])
    return total


@inline
def _set_owner(chosen: LinkSet, link: Any, owner: Any, weight: int) -> None:
    """Make `owner` the owner of a link's edges, and add `weight` to the set's total."""
    chosen.counts[0].weight += weight
    for member in members(chosen, link):
        chosen.owners[chosen.member_edges[member]] = owner


@inline
def toggle(chosen: LinkSet, link: Any) -> None:
    """Remove a link that is in the set, or add one that is in conflict with none there."""
    is_in = holds(chosen, link)
    weight = -chosen.weights[link] if is_in else chosen.weights[link]
    for place in blocked_by(chosen, link):
        chosen.blocking[chosen.near[place]] += weight
    _set_owner(chosen, link, no_link(chosen) if is_in else link, weight)


@inline
def force(chosen: LinkSet, link: Any, lock: int) -> None:
    """Add a link, and remove those in conflict with it. The log gets the removed ones first.

    A `lock` other than 0 is written to `locks` for the edges that the link blocks. The search then adds no link on
    those edges, so that it does not remove this one again.
    """
    counts, weight, none, count = chosen.counts[0], chosen.weights[link], no_link(chosen), np.uint64(0)
    for place in blocked_by(chosen, link):
        edge = chosen.near[place]
        chosen.blocking[edge] += weight
        if lock:
            chosen.locks[edge] = lock
        chosen.evicted[count] = owner = chosen.owners[edge]
        count += np.uint64(owner != none)
    for other in chosen.evicted[:count]:
        if holds(chosen, other):  # a multiuser link may be listed twice
            toggle(chosen, other)
            chosen.log[counts.log] = other
            counts.log += 1
    _set_owner(chosen, link, link, weight)
    chosen.log[counts.log] = link
    counts.log += 1


@inline
def undo(chosen: LinkSet) -> None:
    """Reverse all the additions and removals in the log."""
    for place in range(chosen.counts[0].log - 1, -1, -1):
        toggle(chosen, chosen.log[place])
