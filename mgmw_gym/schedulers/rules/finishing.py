"""Weights that count each packet sent, and add a bonus for *finishing*: leaving a queue one slot shorter to send.

The node rule and formula 2 of `BiasedMaxWeight` both have this form. They visit only the edges that have packets.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.sinr.arrays import count_only_sent
from mgmw_gym.network.slot_rates import choose_points
from mgmw_gym.network.tables import Tables, Workspace, expected
from mgmw_gym.schedulers.rules.bias import finishing_rate, has_packets
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline


class Finishing(NamedTuple):
    """The arrays of `weigh_with_bonus`."""

    edge_members: Indices  # for each entry of `Tables.edge_links`, the edge's member of that link
    busy: Indices  # (edges,) starts with the list of the edges that have packets
    bonuses: Floats  # (edges,) the weight that is added for finishing


def new_finishing(network: Network) -> Finishing:
    """Return a `Finishing` for this network, with arrays of its own."""
    edges, members = len(network.edges), np.argsort(network.compiled.tables.member_edges, kind="stable")
    return Finishing(members.astype(np.uint32), np.zeros(edges, np.uint32), np.zeros(edges))


@inline
def list_busy_edges(finishing: Finishing, tables: Tables, work: Workspace, queues: Floats) -> np.uint64:
    """List the edges that have packets in `finishing.busy`, clear `work.edge_values`, and return their number."""
    count = np.uint64(0)
    for edge in range(np.uint64(len(queues))):
        finishing.busy[count], work.edge_values[edge] = edge, 0
        count += np.uint64(has_packets(queues[edge], tables.capacities[edge]))
    return count


@inline
def weigh_with_bonus(finishing: Finishing, count: np.uint64, tables: Tables, work: Workspace, queues: Floats) -> None:
    """Write `work.weights`, from the `work.edge_values` and the bonuses of the `count` busy edges.

    An edge weighs its value × min(rate, queue), plus its bonus if it finishes, and never less than 0.
    """
    count_only_sent(work.radio, queues)
    choose_points(tables.regions, tables, work, work.edge_values, work.edge_values[:0])
    work.weights[:] = 0
    for edge in finishing.busy[:count]:
        queue, enough = queues[edge], finishing_rate(queues[edge], tables.capacities[edge])
        value = expected(work.edge_info, edge, work.edge_values[edge])
        bonus = expected(work.edge_info, edge, finishing.bonuses[edge])
        for place in range(tables.edge_start[edge], tables.edge_start[edge + np.uint32(1)]):
            rate = work.member_rates[finishing.edge_members[place]]
            work.weights[tables.edge_links[place]] += max(value * min(rate, queue) + bonus * (rate >= enough), 0.0)
