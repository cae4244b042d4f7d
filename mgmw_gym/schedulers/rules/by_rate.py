"""The paper's weight, queue × rate, and its near relatives. On a lossy link, each counts the expected rate."""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network.slot_rates import choose_points
from mgmw_gym.network.tables import Tables, Workspace, expected, members
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline
from mgmw_gym.support.random import Stream, peek, reserve


@inline
def weigh(tables: Tables, work: Workspace, queues: Floats) -> None:
    """Equations 1 and 5: each link's weight is queue × rate, summed over its edges, at its best rates."""
    choose_points(tables.regions, tables, work, queues, queues[:0])
    sum_weights(tables, work, queues)


@inline
def sum_weights(tables: Tables, work: Workspace, queues: Floats) -> None:
    for edge in range(len(queues)):
        work.weights[edge] = expected(work.briefing, edge, queues[edge] * work.capacities[edge])
    for link in range(np.uint64(len(queues)), np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            own = tables.member_edges[member]
            weight += expected(work.briefing, own, queues[own] * work.member_rates[member])
        work.weights[link] = weight


@inline
def weigh_sent(tables: Tables, work: Workspace, worths: Floats, queues: Floats) -> None:
    """Each link's weight is what it would really send, min(rate, queue), at each edge's worth per packet."""
    choose_points(tables.regions, tables, work, worths, worths[:0])
    for edge in range(len(queues)):
        work.weights[edge] = expected(work.briefing, edge, worths[edge] * min(work.member_rates[edge], queues[edge]))
    for link in range(np.uint64(len(queues)), np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            edge = tables.member_edges[member]
            weight += expected(work.briefing, edge, worths[edge] * min(work.member_rates[member], queues[edge]))
        work.weights[link] = weight


class QueueTimesRate(NamedTuple):
    """`multiuser` false leaves only the single edges."""

    multiuser: bool = True

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh(tables, work, queues)
        if not self.multiuser:
            work.weights[len(queues) :] = 0


class QueueTimesSent(NamedTuple):
    """Queue × min(rate, queue)."""

    unused: int = 0  # numba needs a field

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh_sent(tables, work, queues, queues)


class AtRandom(NamedTuple):
    stream: Stream

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        """Random queues choose the regions' points. Each link that then has rates gets a random weight."""
        edges = len(queues)
        position = reserve(self.stream, edges + len(work.weights))
        for edge in range(edges):
            work.spare[edge] = (1 - peek(position, edge)) / tables.capacities[edge]
        weigh(tables, work, work.spare)
        for link in range(len(work.weights)):
            work.weights[link] = (1 - peek(position, edges + link)) * (work.weights[link] > 0)
