"""The greedy picker: steps 1 and 2 of Section III, until no link is free.

Links are taken by falling weight, ties in the order of `network.links`. Single edges come first in that order, so a
multiuser link of weight 0 is never taken, which is how one is ruled out. A free single edge is taken even at weight 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.compile.jit import inline, outline, signed, trailing_zeros
from mgmw_gym.model import Network
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.base import Picker, clear, complete, is_free, take

_SORT_BELOW = 8  # links; a shorter part of the order is sorted by insertion


def greedy_picker(network: Network) -> Picker:
    """Return the greedy picker that suits the size of this network."""
    masks = network.compiled.tables.conflict_masks
    return _ByMasks(masks) if len(masks) else _BySorting(len(network.links))


class _ByMasks(NamedTuple):
    """For networks of up to 64 links. The free links (the paper's Z) are the bits of one word."""

    conflicts: NDArray[np.uint64]

    def pick(self, tables: Tables, work: Workspace) -> None:
        one = np.uint64(1)
        work.rates[:] = 0
        free = ~np.uint64(0) >> np.uint64(64 - len(work.weights))
        while free:
            best, heaviest, rest = np.uint64(0), np.int64(-1), free
            while rest:
                link = trailing_zeros(rest)
                rest &= rest - one
                # Without its sign, a float's bits are in the floats' order, and compare with no branch to mispredict.
                weight = np.float64(abs(work.weights[link])).view(np.int64)
                if weight > heaviest:
                    best, heaviest = link, weight
            free &= ~self.conflicts[best]
            # The first and the last member are written outside the loop, whose length is then nearly always 0.
            first, last = np.uint64(tables.link_start[best]), np.uint64(tables.link_start[best + one]) - one
            work.rates[tables.member_edges[first]] = work.member_rates[first]
            work.rates[tables.member_edges[last]] = work.member_rates[last]
            for member in range(first + one, last):
                work.rates[tables.member_edges[member]] = work.member_rates[member]


class _BySorting(NamedTuple):
    """For networks of any size."""

    links: int

    def pick(self, tables: Tables, work: Workspace) -> None:
        take_by_weight(tables, work)
        complete(tables, work)


@outline
def take_by_weight(tables: Tables, work: Workspace) -> int:
    """Take the links that have weight. Returns how many were taken; they are then the first ones in `work.order`.

    This is a quicksort that settles the heavy part first and drops blocked links from the light part. Most links are
    blocked before their turn comes, and are never sorted.
    """
    clear(work)
    order, ends = work.order, work.stack
    low = depth = count = taken = 0
    for link in range(len(order)):
        order[count] = link
        count += work.weights[link] > 0
    ends[0] = count
    while depth >= 0:
        high = signed(ends[depth])
        if high - low >= _SORT_BELOW:
            depth += 1
            ends[depth] = _partition(work, low, high)
            continue
        _insertion_sort(work, low, high)
        for link in order[low:high]:
            if is_free(tables, work, link):
                take(tables, work, link)
                order[np.uint64(taken)] = link
                taken += 1
        depth -= 1
        if depth >= 0:
            low = signed(ends[depth])
            for place in range(low - 1, high - 1, -1):
                link = order[np.uint64(place)]
                order[np.uint64(low - 1)] = link
                low -= is_free(tables, work, link)
    return taken


@inline
def precedes(work: Workspace, link: int, other: int) -> bool:
    """Whether the greedy picker comes to `link` before `other`."""
    weight, rival = work.weights[link], work.weights[other]
    return (weight > rival) | ((weight == rival) & (link < other))


@inline
def _partition(work: Workspace, low: int, high: int) -> int:
    """Move the links that precede a pivot to the front, and return where they end. Neither part is empty."""
    order = work.order
    # The later of two links that are a third of the way in from each end
    first, second = order[low + (high - low) // 3], order[high - 1 - (high - low) // 3]
    pivot = second if precedes(work, first, second) else first
    split = np.uint64(low)
    for place in range(np.uint64(low), np.uint64(high)):
        link = order[place]
        order[place] = order[split]
        order[split] = link
        split += np.uint64(precedes(work, link, pivot))
    return signed(split)


@inline
def _insertion_sort(work: Workspace, low: int, high: int) -> None:
    order = work.order
    for end in range(low + 1, high):
        link, place = order[end], end
        while place > low and precedes(work, link, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = link
