"""Max-weight's weights plus a bounded bias: what the bias action and `BiasedMaxWeight` set.

An edge with queue q and capacity c, which would send s = min(rate, q) packets, weighs

    q · s  +  fade · 20 exp(3a) · unit · (s + b · c · finishes ÷ 2)

for a and b in [-1, 1]. The unit is the network's mean capacity. *Finishes* is 1 if the rest of the queue then takes a
slot less to send, and else 0. The fade is 1 ÷ (1 + (longest queue ÷ 20 units)²).
"""

import math
from typing import NamedTuple

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.slot_rates import choose_points
from mgmw_gym.network.tables import Tables, Workspace, expected, members
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import inline

_BIAS, _SPREAD, _FINISH, _FADE = 20.0, 3.0, 0.5, 20.0
_ROUNDING = 1e-9  # of a slot


class Bias(NamedTuple):
    unit: float
    worths: Floats  # (edges,) of each packet sent
    bonuses: Floats  # (edges,) for finishing
    remnants: Floats  # (edges,) what finishing takes


def new_bias(network: Network) -> Bias:
    return Bias(float(network.capacities.mean()), *np.zeros((3, len(network.edges))))


@inline
def longest_of(bias: Bias, queues: Floats) -> float:
    """In units."""
    longest = 0.0
    for queue in queues:
        longest = max(longest, queue)
    return longest / bias.unit


@inline
def has_packets(queue: float, capacity: float) -> bool:
    """More than rounding leaves."""
    return queue > _ROUNDING * capacity


@inline
def remnant_of(slots: float) -> float:
    """The part of a queue, in (0, 1] slots, that is left after all its full slots but the last."""
    return slots - np.ceil(slots - _ROUNDING) + 1


@inline
def weigh_with_bias(bias: Bias, tables: Tables, work: Workspace, queues: Floats, action: Floats) -> None:
    """The action holds every edge's a, then every edge's b."""
    edges, size = len(queues), _BIAS * bias.unit / (1 + (longest_of(bias, queues) / _FADE) ** 2)
    for edge in range(edges):
        bias.worths[edge], bias.bonuses[edge], capacity = queues[edge], 0, tables.capacities[edge]
        if has_packets(queues[edge], capacity):
            extra = size * math.exp(_SPREAD * min(max(action[edge], -1.0), 1.0))
            bias.worths[edge] += extra
            bias.bonuses[edge] = _FINISH * extra * capacity * min(max(action[edges + edge], -1.0), 1.0)
            bias.remnants[edge] = capacity * max(remnant_of(queues[edge] / capacity) - _ROUNDING, _ROUNDING)
    choose_points(tables.regions, tables, work, bias.worths, bias.worths[:0])
    for link in range(np.uint64(len(work.weights))):
        weight = 0.0
        for member in members(tables, link):
            member_edge, rate = tables.member_edges[member], work.member_rates[member]
            finishes = rate >= bias.remnants[member_edge]
            weight += expected(work.briefing, member_edge, bias.worths[member_edge] * min(rate, queues[member_edge]))
            weight += expected(work.briefing, member_edge, bias.bonuses[member_edge] * finishes)
        work.weights[link] = max(weight, 0.0)
