"""From a set of sending edges to their rates, and from rates back to whether they can be sent.

The set is kept in a `RadioWork`, which is called `air` here. A *group* is the edges of the set that share a sender (a
BC) or a receiver (a MAC). No edge is in two groups. For a group, the noise is gap × (1 + the interference of the
senders outside it). A BC's sender interferes with its whole power, once.
"""

import inspect
import math
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym.model.rate_regions import BROADCAST, MULTIPLE_ACCESS, TOLERANCE, RegionShape, best_point, region_contains
from mgmw_gym.model.sinr.arrays import RECEIVES, SENDS, Radio, RadioWork
from mgmw_gym.model.tables import NO_PACKET, Workspace

_GAINS, _VALUES, _RATES = range(3)  # the rows of `RadioWork.of_group`


@inline
def rate_at(radio: Radio, sinr: float) -> float:
    """Return the rate of an edge with this SINR, in packets per slot."""
    sinr = min(sinr, radio.max_sinr)
    if not len(radio.thresholds):
        return radio.bandwidth * math.log2(1 + sinr * radio.per_gap)
    rate = 0.0
    for mode in range(np.uint64(len(radio.thresholds))):
        rate = radio.mode_rates[mode] if sinr >= radio.thresholds[mode] else rate
    return rate


@inline
def have_common_node(radio: Radio, edge: Any, other: Any) -> bool:
    """Whether two edges share a node, in any roles."""
    sender, receiver = radio.senders[other], radio.receivers[other]
    has_sender = (radio.senders[edge] == sender) | (radio.receivers[edge] == sender)
    return has_sender | (radio.senders[edge] == receiver) | (radio.receivers[edge] == receiver)


@outline
def set_snr(radio: Radio, work: Workspace, air: RadioWork, snr: Floats) -> None:
    """Write a slot's channel to the workspace, with its capacities. `snr` is as from `within_bands`, flattened."""
    width = np.uint64(radio.width)
    for edge in range(np.uint64(len(air.signals))):
        own = edge % width
        air.signals[edge] = snr[edge * width + own]
        work.capacities[edge] = work.member_rates[edge] = rate_at(radio, air.signals[edge])
        for other in range(edge - own, edge - own + width):
            air.cross[edge, other] = 0.0 if have_common_node(radio, edge, other) else snr[other * width + own]


@inline
def copies_of(radio: Radio, edge: Any) -> range:
    """Return the edges, one in each band, that serve the same queue as this one."""
    return range(np.int64(edge) % radio.width, len(radio.senders), radio.width)


@inline
def can_join(radio: Radio, air: RadioWork, edge: Any, multiuser: bool) -> bool:
    """Whether the edge's nodes allow it to send beside the set. With `multiuser`, it may join one group."""
    sender, receiver = radio.senders[edge], radio.receivers[edge]
    is_bc, is_mac = air.counts[sender, SENDS] > 0, air.counts[receiver, RECEIVES] > 0
    if air.counts[sender, RECEIVES] or air.counts[receiver, SENDS]:
        return False
    if not (is_bc or is_mac):
        return True
    if not multiuser or (is_bc and is_mac):
        return False
    is_allowed = True
    for other in air.sending[: air.size[0]]:  # its new partner must be in its band, and in no group of the other kind
        is_allowed &= radio.senders[other] != sender or air.counts[radio.receivers[other], RECEIVES] == 1
        is_allowed &= radio.receivers[other] != receiver or air.counts[radio.senders[other], SENDS] == 1
        is_allowed &= other // radio.width == edge // radio.width or not have_common_node(radio, edge, other)
    return is_allowed


@inline
def join(radio: Radio, air: RadioWork, edge: Any) -> None:
    """Add an edge to the end of the set, at full power."""
    air.sending[np.uint64(air.size[0])], air.is_sending[edge], air.powers[edge] = edge, True, 1
    air.size[0] += 1
    air.counts[radio.senders[edge], SENDS] += 1
    air.counts[radio.receivers[edge], RECEIVES] += 1


@inline
def leave(radio: Radio, air: RadioWork, edge: Any) -> None:
    """Take an edge out of the set. The last edge takes its place in the list."""
    air.size[0] -= 1
    place = last = air.size[0]
    while air.sending[np.uint64(place)] != edge:
        place -= 1
    air.sending[np.uint64(place)], air.is_sending[edge] = air.sending[np.uint64(last)], False
    air.counts[radio.senders[edge], SENDS] -= 1
    air.counts[radio.receivers[edge], RECEIVES] -= 1


@inline
def silence(radio: Radio, air: RadioWork) -> None:
    """Empty the set."""
    for edge in air.sending[: air.size[0]]:
        air.is_sending[edge] = False
        air.counts[radio.senders[edge], SENDS] = air.counts[radio.receivers[edge], RECEIVES] = 0
    air.size[0] = 0


@inline
def _sum_interference(radio: Radio, air: RadioWork) -> None:
    """Write `air.heard` for the edges of the set."""
    sending = air.sending[: air.size[0]]
    for edge in sending:
        air.speakers[radio.senders[edge]], air.heard[edge] = edge, 0
    for other in sending:
        if air.speakers[radio.senders[other]] == other:
            power = air.powers[other]
            for edge in sending:
                air.heard[edge] += power * air.cross[other, edge]


@inline
def _list_group(radio: Radio, air: RadioWork, edge: Any) -> int:
    """Return 1 if the edge is in no group. Otherwise write its group's edges and gains, and return their number."""
    sender, receiver, count = radio.senders[edge], radio.receivers[edge], 0
    if air.counts[sender, SENDS] == 1 and air.counts[receiver, RECEIVES] == 1:
        return 1
    for other in air.sending[: air.size[0]]:
        if radio.senders[other] == sender or radio.receivers[other] == receiver:
            air.group[count] = other
            air.of_group[_GAINS, count] = air.signals[other] * radio.per_gap / (1 + air.heard[other])
            count += 1
    return count


@inline
def _shape_at(radio: Radio, air: RadioWork, edge: Any) -> RegionShape:
    kind = BROADCAST if air.counts[radio.senders[edge], SENDS] > 1 else MULTIPLE_ACCESS
    return RegionShape(kind, radio.bandwidth, air.heard[:0], air.heard[:0])


@outline
def write_rates(radio: Radio, air: RadioWork, rates: Floats) -> float:
    """Write the rates of the set's edges, and return the sum of value × min(rate, limit) − cost. Other entries stay.

    Each group sends at the point of its region with the greatest sum of value × rate.
    """
    _sum_interference(radio, air)
    total = 0.0
    for edge in air.sending[: air.size[0]]:
        count = _list_group(radio, air, edge)
        if count == 1:
            rates[edge] = rate_at(radio, air.powers[edge] * air.signals[edge] / (1 + air.heard[edge]))
        elif air.group[0] == edge:
            gains, values = air.of_group[_GAINS][:count], air.of_group[_VALUES][:count]
            for user in range(count):
                values[user] = air.values[air.group[user]]
            best_point(_shape_at(radio, air, edge), gains, values, air.of_group[_RATES][:count])
            for user in range(count):
                rates[air.group[user]] = air.of_group[_RATES, user]
        total += air.values[edge] * min(rates[edge], air.limits[edge]) - air.costs[edge] * air.powers[edge]
    return total


@inline
def take_positive(radio: Radio, air: RadioWork, rates: Floats) -> int:
    """Make the edges with a rate the set. Return -1, or the first edge whose rate is no number or that cannot join."""
    silence(radio, air)
    for edge in range(len(rates)):
        if rates[edge] != 0:
            if not 0 < rates[edge] < np.inf or not can_join(radio, air, edge, radio.multiuser):
                return edge
            join(radio, air, edge)
    return -1


@kernel
def admit(radio: Radio, work: Workspace, air: RadioWork, rates: Floats) -> int:
    """Make `rates` the slot's allocation and return -1, or return the first edge that makes it infeasible.

    Outside groups, a rate within rounding of what the edge's SINR gives becomes exactly that.
    """
    fault = take_positive(radio, air, rates)
    if fault >= 0:
        return fault
    for edge in range(len(rates)):
        work.rates[edge] = rates[edge]
    _sum_interference(radio, air)
    for edge in air.sending[: air.size[0]]:
        count = _list_group(radio, air, edge)
        if count == 1:
            most = rate_at(radio, air.signals[edge] / (1 + air.heard[edge]))
            if rates[edge] > most * (1 + TOLERANCE):
                return np.int64(edge)  # type: ignore[return-value]
            work.rates[edge] = most if rates[edge] >= most * (1 - TOLERANCE) else rates[edge]
        elif air.group[0] == edge:
            gains, asked = air.of_group[_GAINS][:count], air.of_group[_RATES][:count]
            for user in range(count):
                asked[user] = rates[air.group[user]]
            if not region_contains(_shape_at(radio, air, edge), gains, asked, 1 - 2 * TOLERANCE):
                return np.int64(edge)  # type: ignore[return-value]
    return -1


@outline
def send_weighted(radio: Radio, work: Workspace, air: RadioWork, values: Floats) -> int:
    """Let the edges with a value above 0 send, and write what they get to `work.rates`. Returns as `admit` does."""
    fault = take_positive(radio, air, values)
    if fault >= 0:
        return fault
    for edge in range(len(values)):
        air.values[edge], work.rates[edge] = values[edge], 0
    write_rates(radio, air, work.rates)
    return -1


def add_powers(radio: Radio, air: RadioWork, rates: Floats, queues: Floats, energy: Floats) -> None:
    """Add the power of each edge of the set that has packets, in the user's unit. A BC's edges share theirs."""
    for edge in air.sending[: air.size[0]]:
        power = air.powers[edge] * radio.most_powers[edge] / air.counts[radio.senders[edge], SENDS]
        energy[edge] += power * (queues[edge] > NO_PACKET * rates[edge])


# The same functions, compiled for calls from Python
call_set_snr = kernel(inspect.unwrap(set_snr))
call_send_weighted = kernel(inspect.unwrap(send_weighted))
call_sum_interference = kernel(inspect.unwrap(_sum_interference))
