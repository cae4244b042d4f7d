"""What pickers share. Each is a named tuple whose `pick` reads `work.weights`, and writes `work.rates`."""

from typing import Any, TypeAlias

from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.jit import inline
from mgmw_gym._support.compile.packed_arguments import COPY
from mgmw_gym.model.tables import Tables, Workspace, members, neighbour_places

Picker: TypeAlias = tuple[object, ...]


def pick_call(picker: Any, tables: Tables, work: Workspace) -> Call:
    """Return the picker's `pick` as a compiled call.

    A picker with a `select` method keeps a memory for each copy of a run, so it is first told which copy this is.
    """
    pick = Call(picker.pick, tables, work)
    return Call(picker.select, COPY) + pick if hasattr(picker, "select") else pick


@inline
def clear(work: Workspace) -> None:
    """Start an empty allocation: no edge has a rate, and none is blocked."""
    work.rates[:] = 0
    work.blocked[:] = 0


@inline
def take(tables: Tables, work: Workspace, link: int) -> None:
    """Add a link to the allocation: give its edges their rates, and block them and the edges in conflict with them."""
    for member in members(tables, link):
        edge = tables.member_edges[member]
        work.rates[edge] = work.member_rates[member]
        work.blocked[edge] = 1
        for place in neighbour_places(tables, edge):
            work.blocked[tables.neighbours[place]] = 1


@inline
def complete(tables: Tables, work: Workspace) -> None:
    """Make the allocation maximal with the edges that are still free."""
    for edge in range(len(work.rates)):
        if not work.blocked[edge]:
            take(tables, work, edge)


@inline
def is_free(tables: Tables, work: Workspace, link: int) -> bool:
    """Return whether a link can be added to the allocation, which is when none of its edges is blocked."""
    blocked = 0
    for member in members(tables, link):
        blocked |= work.blocked[tables.member_edges[member]]
    return blocked == 0
