"""The greedy pick, made in rounds by links that know only their neighbours' weights.

In a round, every undecided link that comes before all its undecided neighbours in the greedy order is taken, and those
neighbours drop out. The first undecided link of the whole network is always taken, and each link that is taken is one
that the greedy picker takes too. So when no link is undecided, the two have made the same allocation.
"""

from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Indices
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model import Network
from mgmw_gym.model.tables import Tables, Workspace, members, neighbour_places
from mgmw_gym.pickers.base import clear, complete, is_free, take
from mgmw_gym.pickers.greedy import precedes


class RoundsUsed(NamedTuple):
    """How many rounds the distributed picker has used."""

    last: int  # in the last slot
    most: int  # in any slot
    total: int  # in all slots together


class ByRounds(NamedTuple):
    """The distributed picker."""

    most_rounds: int
    leaders: Indices  # (edges,) the first undecided link that holds each edge; the number of links if none does
    used: Any  # (1,) a record with the fields of `RoundsUsed`

    def pick(self, tables: Tables, work: Workspace) -> None:
        used = self.used[0]
        used.last = _run_rounds(self, tables, work)
        used.most, used.total = max(used.most, used.last), used.total + used.last


def distributed_picker(network: Network, most_rounds: int | None) -> ByRounds:
    """Return a distributed picker that uses at most `most_rounds` rounds in a slot, or with None any number."""
    links = len(network.links)  # no pick needs more rounds than that
    leaders = np.full(len(network.edges), links, np.uint32)
    used = np.zeros(1, [(name, "i8") for name in RoundsUsed._fields])
    return ByRounds(min(most_rounds or links, links), leaders, used)


def rounds_used(plan: object) -> RoundsUsed | None:
    """Return the rounds used so far by the distributed picker inside a plan, or None if the plan has none."""
    if isinstance(plan, ByRounds):
        return RoundsUsed(*plan.used[0].item())
    return next(filter(None, map(rounds_used, plan)), None) if isinstance(plan, tuple) else None


@outline
def _run_rounds(picker: ByRounds, tables: Tables, work: Workspace) -> int:
    """Make the pick, and return the number of rounds used.

    Links without weight take no part in the rounds. If all the others have decided, any free edges are added.
    """
    clear(work)
    undecided, leaders, no_link = work.order, picker.leaders, len(work.weights)
    count = rounds = 0
    for index in range(no_link):
        undecided[count] = index
        count += work.weights[index] > 0
    while count and rounds < picker.most_rounds:
        for link in undecided[:count]:
            for member in members(tables, link):
                edge = tables.member_edges[member]
                if leaders[edge] == no_link or precedes(work, link, leaders[edge]):
                    leaders[edge] = link
        for link in undecided[:count]:
            if is_free(tables, work, link) and _leads(leaders, tables, work, link):
                take(tables, work, link)
        left = 0
        for link in undecided[:count]:
            for member in members(tables, link):
                leaders[tables.member_edges[member]] = no_link
            undecided[left] = link
            left += is_free(tables, work, link)
        count, rounds = left, rounds + 1
    if not count:
        complete(tables, work)
    return rounds


@inline
def _leads(leaders: Indices, tables: Tables, work: Workspace, link: Any) -> bool:
    """Return whether this link comes before every link in conflict with it that was undecided as the round began."""
    for member in members(tables, link):
        edge = tables.member_edges[member]
        if leaders[edge] != link:
            return False
        for place in neighbour_places(tables, edge):
            rival = leaders[tables.neighbours[place]]
            if rival != len(work.weights) and precedes(work, rival, link):
                return False
    return True
