"""The physical rate model: each edge's rate follows from its signal ÷ (noise + interference)."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, frozen, show
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.wording import figure
from mgmw_gym.model.rate_model import EdgeOrder, RateModel
from mgmw_gym.model.sinr import rates as kernels
from mgmw_gym.model.sinr.arrays import (
    RECEIVES,
    SENDS,
    Radio,
    RadioWork,
    powers_of,
    rates_at,
    share_a_node,
    within_bands,
)
from mgmw_gym.model.sinr.chosen_powers import at_powers, attached_powers
from mgmw_gym.model.sinr.powers import admit_at, call_admit_at, call_send_at, send_again
from mgmw_gym.model.tables import Workspace, new_workspace

_NEAREST = 5  # the edges that each edge picks as its neighbours, beside those with which it shares a node
_HARMLESS = 0.02  # two edges that together lose less than this share of a capacity are never neighbours


class SinrModel(RateModel):
    """Its compiled code is in `rates`, and its pickers are in `pickers.sinr`.

    Its links are the single edges. `tables.neighbours` lists the edges that share a node and those that harm each other
    most. That guides searches, learned schedulers and pictures, and never decides what is feasible.
    """

    name, channel_key = "sinr", "snr"

    def __init__(
        self, order: EdgeOrder, capacities: Sequence[float], conflicts: NDArray[np.int64], radio: Radio, ends: Any
    ) -> None:
        self.radio, self._ends = radio, ends  # each edge's sender and receiver by name
        self._keeps_powers = radio.power_control or len(radio.thresholds) > 0  # else the rates say who sends
        super().__init__(order, capacities, conflicts, {})
        self.tables = self.tables._replace(radio=radio)

    @property
    def nominal(self) -> dict[str, Floats]:
        return super().nominal | {"snr": frozen(within_bands(self.radio, self.radio.snr)).ravel()}

    def channel_state(self, capacities: Any, snr: Any = None) -> Floats | None:
        if snr is None and capacities is not None:
            raise InputError("Under SINR, a slot's capacities do not say what its rates are. Pass the slot's snr too.")
        if snr is None:
            return None
        state, shape = array("snr", np.ravel(snr)), (len(self.radio.snr), self.radio.width)
        if np.shape(snr) not in (shape, (shape[0] * shape[1],)):
            raise InputError(f"snr must have the shape {shape}, or be that flattened, not {np.shape(snr)}.")
        return state

    def workspace(self, state: Any = None) -> Workspace:
        work = new_workspace(self.tables)
        if (snr := self.channel_state(None, state)) is not None:
            kernels.call_set_snr(*self._arguments(work), snr)
        return work

    def channel_call(self, work: Workspace, state: Any) -> Call:
        return Call(kernels.set_snr, *self._arguments(work), state)

    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.admit, *self._arguments(work), rates)

    def first_fault(self, work: Workspace, rates: Floats) -> int:
        return kernels.admit(*self._arguments(work), rates)

    def fading_call(self, work: Workspace, rates: Any) -> Call:
        return Call(_send_same_edges, *self._arguments(work), self.tables.capacities, rates)

    def stale_call(self, work: Workspace, tune: Call) -> Call:
        """An edge that was chosen sends, even if it reached no mode in the old channel."""
        if not self._keeps_powers:
            return super().stale_call(work, tune)
        return tune + Call(inspect.unwrap(send_again), *self._arguments(work))

    def answer(self, work: Workspace, rates: Floats) -> Floats:
        return at_powers(rates, powers_of(work.radio)) if self._keeps_powers else rates

    def powers_behind(self, answer: Any, state: Any = None) -> Floats | None:
        if not self._keeps_powers or (powers := attached_powers(answer)) is None or len(powers) != len(self.edges):
            return None
        rates = np.asarray(answer, np.float64).reshape(len(powers), -1).sum(axis=1)  # over any destinations
        fault = call_admit_at(*self._arguments(self.workspace(state)), powers, rates)
        return powers if fault < 0 else None

    def powers_call(self, work: Workspace, powers: Floats, rates: Floats) -> Call | None:
        return Call(admit_at, *self._arguments(work), powers, rates) if self._keeps_powers else None

    def energy_call(self, work: Workspace, rates: Floats, queues: Any, energy: Any) -> Call:
        return Call(kernels.add_powers, self.radio, work.radio, rates, queues, energy)

    def rows_for(self, rows: Floats, rates: Floats, capacities: Floats | None) -> NDArray[np.intp]:
        """The same edges must send, as a further sender would lower the rates."""
        return np.flatnonzero(((rows > 0) == (rates > 0)).all(axis=1) | ~rates.any())

    def send(self, work: Workspace, values: Floats) -> Workspace:
        """Let the edges with a value above 0 send, and return the workspace, or raise if they cannot."""
        return self._unless_blocked(work, kernels.call_send_weighted(*self._arguments(work), values))

    def send_at(self, work: Workspace, powers: Floats) -> Workspace:
        """Let the edges send at these shares of their greatest powers, and return the workspace, or raise."""
        for edge in np.flatnonzero(powers > 1)[:1]:
            raise InputError(
                f"The power of edge {show(self.edges[edge])} is {float(powers[edge])}. Powers are shares of each "
                "sender's greatest, from 0 to 1."
            )
        return self._unless_blocked(work, call_send_at(*self._arguments(work), powers))

    def sent_at(self, rates: Floats, snr: Any) -> Workspace:
        """Return a workspace in which the edges send as they do to get these rates."""
        return self.send(self.workspace(snr), rates)

    def sinr_in(self, work: Workspace) -> Floats:
        radio, _, air = self._arguments(work)
        kernels.call_sum_interference(radio, air)
        return powers_of(air) * air.signals / (1 + air.heard)

    def losses(self) -> Floats:
        return 1 - kept_shares(self.radio)

    def parts(self, joined: tuple[ArrayLike, ArrayLike] = ((), ())) -> NDArray[np.int64]:
        return np.zeros(len(self.radio.snr), np.int64)  # every edge may disturb every other

    def difference(self, other: RateModel) -> str | None:
        if found := super().difference(other):
            return found
        pairs: Any = zip(self.radio, other.tables.radio or (), strict=True)
        return None if all(np.array_equal(*pair) for pair in pairs) else "gains or rates"

    def _arguments(self, work: Any) -> tuple[Radio, Workspace, RadioWork]:
        return self.radio, work, work.radio

    def _explain_fault(self, work: Workspace, rates: Floats, edge: int) -> str:
        radio, _, air = self._arguments(work)
        if not air.is_sending[edge]:
            return self._why_blocked(work, edge)
        is_partner = (radio.senders == radio.senders[edge]) | (radio.receivers == radio.receivers[edge])
        if len(group := np.flatnonzero(is_partner & air.is_sending)) > 1:
            names = show(tuple(self.edges[it] for it in group))
            return f"edges {names} send together at {show(rates[group])}, more than their multiuser link carries"
        sinr = max(air.signals[edge], 1e-300) / (1 + air.heard[edge])
        return (
            f"edge {show(self.edges[edge])} has rate {figure(rates[edge], 6)}, but its SINR of "
            f"{10 * np.log10(sinr):.1f} dB gives {figure(float(rates_at(radio, sinr)), 6)}. network.rates(sending) "
            "gives the rates of a set of edges"
        )

    def _unless_blocked(self, work: Workspace, fault: int) -> Workspace:
        if fault >= 0:
            raise InputError(f"These edges cannot send together: {self._why_blocked(work, fault)}.")
        return work

    def _why_blocked(self, work: Any, edge: int) -> str:
        """Say why this edge could not join the set in `work`."""
        radio, counts, start = self.radio, work.radio.counts, f"with edge {show(self.edges[edge])},"
        sender, receiver = map(show, self._ends[edge])
        if counts[radio.senders[edge], RECEIVES] or counts[radio.receivers[edge], SENDS]:
            node = sender if counts[radio.senders[edge], RECEIVES] else receiver
            return f"{start} node {node} would send and receive at once"
        if radio.multiuser:
            return f"{start} some edge would be in both a MAC and a BC, or a node in two bands"
        return f"{start} node {sender if counts[radio.senders[edge], SENDS] else receiver} would serve two edges"

    def _neighbour_pairs(self) -> NDArray[np.int64]:
        radio = self.radio
        shares, is_near = kept_shares(radio), share_a_node(radio.senders, radio.receivers)
        kept = np.where(is_near, np.inf, shares + shares.T)
        # With modes many pairs keep the same, and then the stronger interference counts as nearer.
        strengths = radio.snr / radio.snr.diagonal()[:, None]
        nearest = np.lexsort((-np.maximum(strengths, strengths.T), kept.round(9)))[:, :_NEAREST]
        rows = np.arange(len(kept))[:, None]
        is_near[rows, nearest] |= kept[rows, nearest] < 2 - _HARMLESS
        return np.argwhere(np.triu(is_near | is_near.T, 1))


def kept_shares(radio: Radio) -> Floats:
    """Return, with shape (edges, edges), the share of its capacity that edge i keeps if only edge j sends beside it.

    It is 0 for two edges that share a node.
    """
    signals = radio.snr.diagonal()[:, None]
    shares = rates_at(radio, signals / (1 + radio.snr)) / rates_at(radio, signals)
    return np.where(share_a_node(radio.senders, radio.receivers), 0, shares)


def _send_same_edges(radio: Radio, work: Workspace, air: RadioWork, capacities: Floats, rates: Floats) -> None:
    """Let the edges with a rate send, at what this slot gives them. A MAC or BC favours those that asked for most."""
    for edge in range(len(rates)):
        work.edge_values[edge] = rates[edge] / (capacities[edge] * capacities[edge])
    kernels.send_weighted(radio, work, air, work.edge_values)
