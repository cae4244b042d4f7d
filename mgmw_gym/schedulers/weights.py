"""The ways to weigh links that schedulers and action modes share.

The paper's weight is queue × rate. Others count only the packets sent, scale it by priorities, or add a bonus or a
bias. On a link with losses, each counts the expected rate.
"""

import math
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import Unused, mean_capacity
from mgmw_gym.model.conflicts.rates import boost, choose_points, tilt_count
from mgmw_gym.model.sinr.arrays import count_only_sent
from mgmw_gym.model.tables import Tables, Workspace, expected, members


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
        sent = min(work.member_rates[edge], queues[edge])
        work.weights[edge] = expected(work.edge_info, edge, packet_values[edge] * sent)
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


def action_size(tables: Tables) -> int:
    """Return the length of the action that `weigh_with_priorities` takes."""
    return len(tables.link_start) - 1 + tilt_count(tables)


@inline
def weigh_with_priorities(tables: Tables, work: Workspace, queues: Floats, action: Floats) -> None:
    """Write MGMW's weights to `work.weights`, scaled as in `prioritise`.

    `action` holds a priority for each link, and then the tilts, which shift the rates chosen in each rate region.
    """
    choose_points(tables.regions, tables, work, queues, action[len(work.weights) :])
    sum_weights(tables, work, queues)
    prioritise(work, action)


@inline
def prioritise(work: Workspace, priorities: Floats) -> None:
    """Scale each link's weight by exp(2a), with its priority a clipped to [-1, 1]."""
    for link in range(len(work.weights)):
        work.weights[link] *= boost(priorities[link])


class Finishing(NamedTuple):
    """The arrays of `weigh_with_bonus`. An edge *finishes* if it leaves its queue one slot shorter to send."""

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

    An edge weighs its value × min(rate, queue), plus its bonus if it finishes, and never less than 0. The
    node rule and the scheduling and routing formulas have this form.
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


# Max-weight's weights plus a bounded bias. This is the environment's bias action, and the bias-action formula.
#
# An edge with queue q and capacity c, which would send s = min(rate, q) packets, weighs
#
#     q · s  +  fade · 20 exp(3a) · unit · (s + b · c · finishes ÷ 2)
#
# for a and b in [-1, 1]. The unit is the mean capacity of the edges that packets can use. *Finishes* is 1 if the rest
# of the queue then takes one slot less to send, and otherwise 0. The fade is 1 ÷ (1 + (longest queue ÷ 20 units)²), so
# the bias vanishes as the queues grow. Unlike in `weigh_with_bonus`, an edge's weight can be negative, and only the
# link's sum is kept from falling below 0. Saved agents depend on that.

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
            own_edge, rate = tables.member_edges[member], work.member_rates[member]
            weight += expected(work.edge_info, own_edge, bias.packet_values[own_edge] * min(rate, queues[own_edge]))
            weight += expected(work.edge_info, own_edge, bias.bonuses[own_edge] * (rate >= bias.remainders[own_edge]))
        work.weights[link] = max(weight, 0.0)
