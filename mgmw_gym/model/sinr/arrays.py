"""The arrays that `Tables` and `Workspace` hold only for an SINR network.

Every power is divided by the noise at the receiver that hears it, so the noise itself is 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline


class Radio(NamedTuple):
    """What never changes."""

    snr: Floats  # (edges, edges) without fading: [i, j] is the power that i's receiver hears from j's sender
    senders: Indices  # (edges,) nodes are numbered from 0
    receivers: Indices
    sites: Indices  # (edges,) the first sender at the site of each edge's own, whose fading it shares
    bandwidth: float
    per_gap: float  # 1 ÷ gap
    thresholds: Floats  # (modes,) the least SINR of each mode, rising; empty for Shannon's formula
    mode_rates: Floats  # (modes,) rising
    multiuser: bool
    max_sinr: float  # a higher SINR gives no higher rate; may be infinite
    most_powers: Floats  # (edges,) in the user's unit. All other powers are shares of these.
    power_control: bool
    width: int  # the edges in each band. They come band by band, and hear only those of their own.


class RadioWork(NamedTuple):
    """One slot's channel, and the set of edges that is being tried in it."""

    signals: Floats  # (edges,) the power with which each edge's receiver hears its own sender
    cross: Floats  # (edges, edges) [j, i] is the interference of j at i; 0 if the two share a node
    values: Floats  # (edges,) what a packet on each edge is worth
    limits: Floats  # (edges,) the greatest rate that is worth anything; infinite between decisions
    costs: Floats  # (edges,) the weight that an edge loses for its full power; 0 between decisions
    powers: Floats  # (edges,) of the edges in the set; 1 without power control
    sending: Indices  # (edges,) starts with the list of the edges in the set
    size: NDArray[np.int64]  # (1,) the length of that list
    is_sending: NDArray[np.bool_]  # (edges,)
    counts: NDArray[np.int64]  # (nodes, 2) the edges of the set on which each node sends, and receives
    heard: Floats  # (edges,) scratch: the interference at each edge of the set
    speakers: Indices  # (nodes,) scratch: one edge of the set for each sender
    group: Indices  # (edges,) scratch: the edges of one MAC or BC
    of_group: Floats  # (3, edges) scratch: their gains, values and rates
    system: Floats  # (edges in a band, that + 1) scratch under power control: the equations of the least powers


SENDS, RECEIVES = range(2)  # the columns of `RadioWork.counts`


def share_a_node(senders: NDArray[np.integer], receivers: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Return, with shape (edges, edges), whether each two edges have a node in common. Each edge has with itself."""
    ends = senders, receivers
    return np.logical_or.reduce([first[:, None] == second for first in ends for second in ends])


def within_bands(radio: Radio, matrices: Floats) -> Floats:
    """From shape (..., edges, edges), keep in each row only the columns of its own band. That is a channel state."""
    edges = np.arange(len(radio.snr))[:, None]
    return (
        matrices
        if radio.width == len(edges)
        else matrices[..., edges, edges - edges % radio.width + np.arange(radio.width)]
    )


def new_radio_work(radio: Radio) -> RadioWork:
    """Allocate a `RadioWork` for the channel without fading, with no edge sending."""
    edges, nodes = len(radio.snr), int(max(radio.senders.max(), radio.receivers.max())) + 1
    return RadioWork(
        signals=radio.snr.diagonal().copy(),
        cross=np.ascontiguousarray(np.where(share_a_node(radio.senders, radio.receivers), 0, radio.snr.T)),
        values=np.zeros(edges),
        limits=np.full(edges, np.inf),
        costs=np.zeros(edges),
        powers=np.ones(edges),
        sending=np.zeros(edges, np.uint32),
        size=np.zeros(1, np.int64),
        is_sending=np.zeros(edges, bool),
        counts=np.zeros((nodes, 2), np.int64),
        heard=np.zeros(edges),
        speakers=np.zeros(nodes, np.uint32),
        group=np.zeros(edges, np.uint32),
        of_group=np.zeros((3, edges)),
        system=np.zeros((radio.width * radio.power_control, radio.width + 1)),
    )


@inline
def count_only_sent(air: RadioWork | None, queues: Floats) -> None:
    """Tell an SINR picker that this slot's weights count min(rate, queue). Under conflicts this compiles to nothing."""
    if air is None:
        return
    for edge in range(len(queues)):
        air.limits[edge] = queues[edge]


def powers_of(air: Any) -> Floats:
    """Return each edge's share of its greatest power in a `RadioWork`, which is 0 outside the set."""
    return air.powers * air.is_sending


def rates_at(radio: Radio, sinr: Floats) -> Floats:
    """Return the rate for each SINR, as `rates.rate_at` does in compiled code."""
    sinr = np.minimum(sinr, radio.max_sinr)
    if not len(radio.thresholds):
        return radio.bandwidth * np.log2(1 + sinr * radio.per_gap)
    return np.append(0, radio.mode_rates)[np.searchsorted(radio.thresholds, sinr, side="right")]
