"""The paper's weight, queue × rate, and its variants. On a link with losses, each counts the expected rate."""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network.sinr.arrays import count_only_sent
from mgmw_gym.network.slot_rates import choose_points
from mgmw_gym.network.tables import Tables, Workspace, expected, members
from mgmw_gym.network.unused import Contenders, count_contenders
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline
from mgmw_gym.support.random import Stream, peek, reserve


@inline
def weigh_by_rate(tables: Tables, work: Workspace, packet_values: Floats) -> None:
    """Write to `work.weights` each link's sum over its edges of `packet_values` × rate, at its best rates.

    With the queues as the values, these are the paper's weights (eqs. 1 and 5).
    """
    choose_points(tables.regions, tables, work, packet_values, packet_values[:0])
    sum_weights(tables, work, packet_values)


@inline
def sum_weights(tables: Tables, work: Workspace, queues: Floats) -> None:
    """Write to `work.weights` each link's queue × rate, summed over its edges, at the rates that `work` holds."""
    for edge in range(len(queues)):
        work.weights[edge] = expected(work.edge_info, edge, queues[edge] * work.capacities[edge])
    for link in range(np.uint64(len(queues)), np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            member_edge = tables.member_edges[member]
            weight += expected(work.edge_info, member_edge, queues[member_edge] * work.member_rates[member])
        work.weights[link] = weight


@inline
def weigh_sent(tables: Tables, work: Workspace, packet_values: Floats, queues: Floats) -> None:
    """Write to `work.weights` each link's sum over its edges of `packet_values` × min(rate, queue)."""
    count_only_sent(work.radio, queues)
    choose_points(tables.regions, tables, work, packet_values, packet_values[:0])
    for edge in range(len(queues)):
        work.weights[edge] = expected(
            work.edge_info, edge, packet_values[edge] * min(work.member_rates[edge], queues[edge])
        )
    for link in range(np.uint64(len(queues)), np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            edge = tables.member_edges[member]
            weight += expected(work.edge_info, edge, packet_values[edge] * min(work.member_rates[member], queues[edge]))
        work.weights[link] = weight


class QueueTimesRate(NamedTuple):
    """The weight queue × rate. If `multiuser` is false, multiuser links get the weight 0, and are never taken."""

    multiuser: bool = True

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh_by_rate(tables, work, queues)
        if not self.multiuser:
            work.weights[len(queues) :] = 0


class QueueTimesSent(NamedTuple):
    """Queue × min(rate, queue)."""

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh_sent(tables, work, queues, queues)


class AtRandom(NamedTuple):
    """Uniform random weights."""

    stream: Stream
    contenders: Contenders

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        """Choose the rates in each region for random queues. Each link that then has rates gets a random weight."""
        links, count = self.contenders.links, count_contenders(self.contenders, queues)
        position = reserve(self.stream, 2 * count)
        work.edge_values[:] = 0
        for place, edge in enumerate(links[:count]):
            if edge < len(queues):  # the first links are the single edges
                work.edge_values[edge] = (1 - peek(position, place)) / tables.capacities[edge]
        weigh_by_rate(tables, work, work.edge_values)
        for place, link in enumerate(links):
            work.weights[link] = (1 - peek(position, count + place)) * (place < count and work.weights[link] > 0)
