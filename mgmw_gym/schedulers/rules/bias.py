"""Max-weight's weights plus a bounded bias. This is the environment's bias action, and formula 1 of `BiasedMaxWeight`.

An edge with queue q and capacity c, which would send s = min(rate, q) packets, weighs

    q · s  +  fade · 20 exp(3a) · unit · (s + b · c · finishes ÷ 2)

for a and b in [-1, 1]. The unit is the mean capacity of the edges that packets can use. *Finishes* is 1 if the rest of
the queue then takes one slot less to send, and otherwise 0. The fade is 1 ÷ (1 + (longest queue ÷ 20 units)²), so the
bias vanishes as the queues grow.
"""

import math
from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.sinr.arrays import count_only_sent
from mgmw_gym.network.slot_rates import choose_points
from mgmw_gym.network.tables import Tables, Workspace, expected, members
from mgmw_gym.network.unused import Unused, mean_capacity
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline

_BASE_BIAS = 20.0  # in units: what is added to a queue at a = 0, before the fade
_EXPONENT_SCALE = 3.0  # the bias is multiplied by exp(this × a)
_FINISH_SHARE = 0.5  # the bonus for finishing at b = 1, as a share of the bias on a full slot of packets
_HALF_FADE_QUEUE = 20.0  # in units: the length of the longest queue at which the bias is halved
_ROUNDING = 1e-9  # in slots: less work than this is taken for rounding error


class Bias(NamedTuple):
    """The unit of the bias, and scratch arrays for `weigh_with_bias`."""

    unit: float  # in packets per slot
    packet_values: Floats  # (edges,) the weight for each packet sent
    bonuses: Floats  # (edges,) the weight that is added for finishing
    remainders: Floats  # (edges,) the least rate that counts as finishing


def new_bias(network: Network, unused: Unused) -> Bias:
    """Return a `Bias` for this network, with arrays of its own."""
    return Bias(mean_capacity(network, unused), *np.zeros((3, len(network.edges))))


@inline
def longest_queue(bias: Bias, queues: Floats) -> float:
    """Return the length of the longest queue, in units."""
    longest = 0.0
    for queue in queues:
        longest = max(longest, queue)
    return longest / bias.unit


@inline
def has_packets(queue: float, capacity: float) -> bool:
    """Return whether a queue holds more than a rounding error."""
    return queue > _ROUNDING * capacity


@inline
def last_slot_share(slots: float) -> float:
    """Return the share of its last slot, in (0, 1], that is used by a queue which takes `slots` slots to send."""
    return slots - np.ceil(slots - _ROUNDING) + 1


@inline
def finishing_rate(queue: float, capacity: float) -> float:
    """Return the least rate after which the rest of the queue takes one slot less to send."""
    return capacity * max(last_slot_share(queue / capacity) - _ROUNDING, _ROUNDING)


@inline
def weigh_with_bias(bias: Bias, tables: Tables, work: Workspace, queues: Floats, action: Floats) -> None:
    """Write the biased weights to `work.weights`. `action` holds every edge's a, then every edge's b."""
    edges, size = len(queues), _BASE_BIAS * bias.unit / (1 + (longest_queue(bias, queues) / _HALF_FADE_QUEUE) ** 2)
    for edge in range(edges):
        bias.packet_values[edge], bias.bonuses[edge], capacity = queues[edge], 0, tables.capacities[edge]
        if has_packets(queues[edge], capacity):
            extra = size * math.exp(_EXPONENT_SCALE * min(max(action[edge], -1.0), 1.0))
            bias.packet_values[edge] += extra
            bias.bonuses[edge] = _FINISH_SHARE * extra * capacity * min(max(action[edges + edge], -1.0), 1.0)
            bias.remainders[edge] = finishing_rate(queues[edge], capacity)
    count_only_sent(work.radio, queues)
    choose_points(tables.regions, tables, work, bias.packet_values, bias.packet_values[:0])
    for link in range(np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            member_edge, rate = tables.member_edges[member], work.member_rates[member]
            finishes = rate >= bias.remainders[member_edge]
            weight += expected(
                work.edge_info, member_edge, bias.packet_values[member_edge] * min(rate, queues[member_edge])
            )
            weight += expected(work.edge_info, member_edge, bias.bonuses[member_edge] * finishes)
        work.weights[link] = max(weight, 0.0)
