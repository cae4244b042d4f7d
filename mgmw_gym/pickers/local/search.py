"""The local search as a picker. Its allocation is never lighter than the greedy one, nor than its own last one."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.calls import Call, run
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym._support.compile.random_numbers import Stream, peek, reserve
from mgmw_gym.model import Network
from mgmw_gym.model.conflicts.rates import active_link
from mgmw_gym.model.tables import Tables, Workspace, copy, members
from mgmw_gym.pickers.base import clear, complete, take
from mgmw_gym.pickers.exact.packing import take_packing
from mgmw_gym.pickers.exact.solver import Solver
from mgmw_gym.pickers.greedy import take_by_weight
from mgmw_gym.pickers.local.link_set import (
    LinkSet,
    begin_slot,
    blocked_by,
    displaced_weight,
    first_edge,
    force,
    holds,
    new_link_set,
    new_mark,
    no_link,
    toggle,
    undo,
)

_STEPS_OF_GREEDY = 16.0  # the search's steps, for each link, that take as long as the greedy pick
_FIXED_EFFORT = 1.75  # the part of the effort that the greedy pick and the bookkeeping take, before any search


class Memory(NamedTuple):
    """What the picker carries from slot to slot, with a row for each copy of a run. All zeros is a fresh start."""

    rates: Floats  # (copies, edges) the last allocation; under power control, its powers
    streams: Stream  # (copies,) the state of the search's random numbers


def new_memory(network: Network, copies: int = 1) -> Memory:
    """Return an empty `Memory` for this many copies of a run."""
    return Memory(np.zeros((copies, len(network.edges))), np.zeros(copies, np.uint64))


class ByLocalSearch(NamedTuple):
    """The local picker."""

    search: Search
    improve: Call  # runs that search
    memory: Memory
    row: NDArray[np.int64]  # (1,) the copy that the next pick is for
    solver: Solver | None  # an exact solver with few steps. The search runs only in slots in which that gives up.
    solve: Call  # runs that solver

    def pick(self, tables: Tables, work: Workspace) -> None:
        if not _take_exact(self.solver, self.solve, tables, work):
            _take_searched(self.search, self.improve, self.memory, self.row[0], tables, work)
        complete(tables, work)
        copy(self.memory.rates[self.row[0]], work.rates)

    def select(self, copy: int) -> None:
        """Choose the copy of the run whose memory the next pick uses."""
        self.row[0] = copy


def local_picker(
    network: Network, effort: float, memory: Memory | None = None, solver: tuple[Solver, Call] | None = None
) -> ByLocalSearch:
    """Return a local picker whose work in a slot is about `effort` times that of the greedy picker.

    `solver` is an exact solver to try first, with the call that runs it.
    """
    search = new_search(network.compiled.tables, max(effort - _FIXED_EFFORT, 0) * _STEPS_OF_GREEDY)
    memory, row = memory or new_memory(network), np.zeros(1, np.int64)
    exact_solver, solve = solver or (None, Call())
    return ByLocalSearch(search, Call(improve, search), memory, row, exact_solver, solve)


@inline
def _take_exact(solver: Solver | None, solve: Call, tables: Tables, work: Workspace) -> bool:
    """Take the exact solver's allocation and return True, unless there is no solver or it gives up."""
    if solver is None:
        return False
    copy(solver.weights, work.weights)
    if run(solve, 0):
        return False
    take_packing(solver, tables, work)
    return True


@outline
def _take_searched(search: Search, improve: Call, memory: Memory, row: int, tables: Tables, work: Workspace) -> None:
    """Search from the heavier of the last allocation and the greedy pick, and take the links that are found."""
    count = _list_links(memory.rates[row], tables, work, search.links)
    greedy, surplus = work.order[: take_by_weight(tables, work)], 0.0
    for link in search.links[:count]:
        surplus += work.weights[link]
    for link in greedy:
        surplus -= work.weights[link]
    if surplus <= 0:
        copy(search.links, greedy)
        count = len(greedy)
    copy(search.weights, work.weights)
    search.size[0], search.stream[0] = count, memory.streams[row]
    run(improve, 0)
    memory.streams[row] = search.stream[0]
    clear(work)
    for link in search.links[: search.size[0]]:
        take(tables, work, link)


@inline
def _list_links(rates: Floats, tables: Tables, work: Workspace, found: Any) -> int:
    """Write the links of the allocation `rates` to `found`, and return their number."""
    count = 0
    for edge in range(len(rates)):
        found[np.uint64(count)] = edge
        count += rates[edge] > 0
    if len(work.weights) == len(rates):
        return count
    edges, count = found[:count], 0
    for edge in edges:
        link = active_link(tables, rates, edge)
        if tables.member_edges[tables.link_start[link]] == edge:
            found[count] = link if link == edge else _heaviest_within(tables, work, link)
            count += 1
    return count


@inline
def _heaviest_within(tables: Tables, work: Workspace, link: int) -> int:
    """Return the heaviest link that uses only edges of this multiuser link, which may be the link itself.

    Since the last slot, the best point of its rate region may have moved to fewer edges.
    """
    best = np.int64(tables.member_edges[tables.link_start[link]])
    is_pair = len(members(tables, link)) == 2  # then only the edges themselves lie within it
    for member in members(tables, link):
        edge = tables.member_edges[member]
        holders = tables.edge_links[tables.edge_start[edge] : tables.edge_start[edge + 1]]  # the edge alone is first
        for other in holders[: 1 if is_pair else len(holders)]:
            if work.weights[other] > work.weights[best] and other != link and _is_within(tables, other, link):
                best = np.int64(other)
    return link if work.weights[link] > work.weights[best] else int(best)


@inline
def _is_within(tables: Tables, inner: Any, outer: Any) -> bool:
    """Return whether every edge of the link `inner` is also in the link `outer`."""
    shared = 0
    for member in members(tables, inner):
        for other in members(tables, outer):
            shared += tables.member_edges[member] == tables.member_edges[other]
    return shared == len(members(tables, inner))


# One slot's local search. It works on a current set of links, and keeps the best allocation so far separately.
#
# The search passes over the candidates again and again. It *tries* a link if that is nearly as heavy as the links that
# it would displace: it forces the link in, and fills the gaps that those leave. If the set is then lighter, the trial
# is usually undone. The chance of keeping it falls to 0 as the steps run out. After each pass, the best allocation
# copies the current set in every part of the network where that is heavier.

# Both are shares of the tried link's weight, and are multiplied by an exponential random number of mean 1.
_TRIED_DEFICIT = 0.7  # how much more the displaced links may weigh
_KEPT_DEFICIT = 0.7  # how much lighter a trial may leave the set, at the start of the search

# The probability that a slot also compares a wholly random set. The proof of stability needs this.
RANDOM_SET_CHANCE = 1 / 256
_MOST_IMPROVING_PASSES = 4  # the most passes over the candidates in `_take_improving_links`
_VARIATES = 1024  # the size of the table of exponential random numbers


class Search(NamedTuple):
    """The input, the output and the scratch arrays of the search."""

    current: LinkSet
    weights: Floats  # (links,) as they were given
    steps_per_candidate: float
    links: Indices  # (edges,) the allocation to start from, and afterwards the best one
    size: NDArray[np.int64]  # (1,) how many entries of `links` are in use
    stream: Stream
    best: Indices  # (edges,) the link of the best allocation that holds each edge
    part: Indices  # (2 edges + 1,) scratch for `_update_best`
    variates: Floats  # quantiles of the exponential distribution, in a random order


def new_search(tables: Tables, steps_per_candidate: float) -> Search:
    """Return a `Search` that may take this many steps in a slot for each candidate link."""
    edges = len(tables.capacities)
    return Search(
        current=new_link_set(tables),
        weights=np.zeros(len(tables.link_start) - 1),
        steps_per_candidate=float(steps_per_candidate),
        links=np.zeros(edges, np.uint32),
        size=np.zeros(1, np.int64),
        stream=np.zeros(1, np.uint64),
        best=np.zeros(edges, np.uint32),
        part=np.zeros(2 * edges + 1, np.uint32),
        variates=_variates(),
    )


@functools.cache
def _variates() -> Floats:
    """Return a table of exponential random numbers. Looking one up is several times quicker than a logarithm.

    They are rounded, so that they are the same on every machine.
    """
    quantiles = (np.arange(_VARIATES) + 0.5) / _VARIATES
    return -np.log(np.random.RandomState(0).permutation(quantiles)).round(6)


def improve(search: Search) -> None:
    """Replace `search.links` by an allocation that is at least as heavy."""
    current, counts = search.current, search.current.counts[0]
    begin_slot(current, search.weights)
    for link in search.links[: search.size[0]]:
        if current.weights[link]:
            toggle(current, link)
    for edge in range(len(search.best)):
        search.best[edge] = current.owners[edge]
    _take_improving_links(current)
    budget = search.steps_per_candidate * counts.candidates
    while counts.steps < budget and _make_pass(search, budget):
        _update_best(search)
    _take_improving_links(current)
    _update_best(search)
    if peek(reserve(search.stream, 1), 0) < RANDOM_SET_CHANCE:
        _randomise(search)
        _update_best(search)
    search.size[0] = 0
    for link in current.candidates[: counts.candidates]:
        if search.best[first_edge(current, link)] == link:
            search.links[search.size[0]] = link
            search.size[0] += 1


@outline
def _take_improving_links(current: LinkSet) -> None:
    """Add each link that is heavier than the links which it displaces, in a few passes over the candidates."""
    counts = current.counts[0]
    for _ in range(_MOST_IMPROVING_PASSES):
        before = counts.weight
        for link in current.candidates[: counts.candidates]:
            if displaced_weight(current, link, current.weights[link]) < current.weights[link]:
                counts.log = 0
                force(current, link, 0)
        counts.steps += counts.candidates
        if counts.weight == before:
            return


@outline
def _make_pass(search: Search, budget: float) -> bool:
    """Go once through the candidates, from a random one, and try the promising ones.

    Returns False if the set already holds all candidates, so that there is nothing to try.
    """
    current, counts = search.current, search.current.counts[0]
    position, count, is_any_outside = reserve(search.stream, 2), counts.candidates, False
    place, draw = int(peek(position, 0) * count), np.uint64(peek(position, 1) * _VARIATES)
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        link, draw = current.candidates[np.uint64(place)], (draw + np.uint64(1)) % np.uint64(_VARIATES)
        weight, is_outside = current.weights[link], not holds(current, link)
        limit = (weight + np.int64(_TRIED_DEFICIT * search.variates[draw] * weight)) * is_outside
        is_any_outside |= is_outside
        if displaced_weight(current, link, limit) < limit:
            before, variate = counts.weight, search.variates[np.uint64(peek(reserve(search.stream, 1), 0) * _VARIATES)]
            _try_link(current, link)
            if before - counts.weight > _KEPT_DEFICIT * max(1 - counts.steps / budget, 0.0) * variate * weight:
                undo(current)
            if counts.steps >= budget:
                break
    counts.steps += 2 * count
    return is_any_outside


@inline
def _try_link(current: LinkSet, link: Any) -> None:
    """Force a link in. Then, around each link that was removed, add the link that gains most, while any gains."""
    counts, lock = current.counts[0], new_mark(current)
    counts.log = place = 0
    while link != no_link(current):
        force(current, link, lock * (counts.log == 0))
        link = no_link(current)
        while link == no_link(current) and place < counts.log <= len(current.locks):  # beyond that the log may fill
            if not holds(current, current.log[place]):
                link = _best_repair(current, current.log[place], lock)
            place += link == no_link(current)


@inline
def _best_repair(current: LinkSet, removed: Any, lock: int) -> np.uint32:
    """Return the link that gains most among those that `removed` blocked and the forced link does not block.

    If none gains, it returns "no link".
    """
    best, most = no_link(current), 0
    places = blocked_by(current, removed)
    for place in places:
        edge = current.near[place]
        gain = (current.weights[edge] - current.blocking[edge]) * (current.locks[edge] != lock)
        if gain > most:
            best, most = edge, gain
    if current.counts[0].groups:
        for place in places:
            if current.locks[current.near[place]] != lock:
                best, most = _best_multiuser_repair(current, current.near[place], lock, best, most)
    return best


@inline
def _best_multiuser_repair(current: LinkSet, edge: Any, lock: int, best: Any, most: int) -> tuple[Any, int]:
    """Return `best` and its gain `most`, or a multiuser link on this edge and its gain if that is greater."""
    member = current.first_member[edge]
    while member:
        link, is_allowed = current.member_links[member], True
        for own in members(current, link):
            is_allowed &= current.locks[current.member_edges[own]] != lock
        if is_allowed:
            gain = current.weights[link] - displaced_weight(current, link, current.weights[link] - most)
            if gain > most:
                best, most = link, gain
        member = current.next_member[member]
        current.counts[0].steps += 4
    return best, most


@outline
def _update_best(search: Search) -> None:
    """Copy the current set to the best allocation in each part of the network where the current set is heavier.

    The links that only one of the two has fall into parts with no conflict between them, so each part can be chosen
    independently of the others.
    """
    current, best, part, none = search.current, search.best, search.part, no_link(search.current)
    seen = current.link_marks[none] = new_mark(current)
    for start in range(len(best)):
        first = current.owners[start]
        if (first == best[start]) | (current.link_marks[first] == seen):
            continue
        part[0], current.link_marks[first], done, size, gain = first, seen, 0, 1, 0.0
        while done < size:
            link, done = part[done], done + 1
            is_new = holds(current, link)
            gain += search.weights[link] if is_new else -search.weights[link]
            rivals = best if is_new else current.owners
            for place in blocked_by(current, link):
                part[size] = rival = rivals[current.near[place]]
                size += current.link_marks[rival] != seen
                current.link_marks[rival] = seen
        for link in part[: size * (gain > 0)]:
            for member in members(current, link):
                best[current.member_edges[member]] = current.owners[current.member_edges[member]]
    current.counts[0].steps += len(best) // 2


@outline
def _randomise(search: Search) -> None:
    """Force in a random half of the candidates. The set may then hold any allocation."""
    current, counts = search.current, search.current.counts[0]
    position = reserve(search.stream, counts.candidates)
    for place, link in enumerate(current.candidates[: counts.candidates]):
        if peek(position, place) < 0.5 and not holds(current, link):
            counts.log = 0
            force(current, link, 0)
