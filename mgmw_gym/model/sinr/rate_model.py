"""An SINR network in the form that the rest of the package uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array
from mgmw_gym.model.rate_model import CompiledNetwork, EdgeOrder
from mgmw_gym.model.sinr.arrays import Radio, share_a_node
from mgmw_gym.model.sinr.rates import call_set_snr
from mgmw_gym.model.tables import Workspace, build_tables, new_workspace

_NEAREST = 5  # the edges that each edge picks as its neighbours, beside those with which it shares a node
_HARMLESS = 0.02  # two edges that together lose less than this share of a capacity are never neighbours


class CompiledSinrNetwork(CompiledNetwork):
    """The value of `SinrNetwork.compiled`.

    Its links are the single edges. `tables.neighbours` lists the edges that share a node and those that harm each other
    most. That guides searches, learned schedulers and pictures, and never decides what is feasible.
    """

    channel_key = "snr"

    def __init__(
        self, order: EdgeOrder, capacities: Sequence[float], conflicts: NDArray[np.int64], radio: Radio
    ) -> None:
        super().__init__(order, capacities, conflicts, {})
        links, self.radio = [[edge] for edge in range(len(capacities))], radio
        self.tables = build_tables(self.tables.capacities, _neighbours(radio), links, self.codings)._replace(
            radio=radio
        )

    def channel_state(self, capacities: Any, snr: Any = None) -> Floats | None:
        if snr is None and capacities is not None:
            raise InputError("Under SINR, a slot's capacities do not say what its rates are. Pass the slot's snr too.")
        if snr is None:
            return None
        state, edges = array("snr", np.ravel(snr)), len(self.radio.snr)
        if np.shape(snr) not in ((edges, edges), (edges * edges,)):
            raise InputError(f"snr must have the shape ({edges}, {edges}), or be that flattened, not {np.shape(snr)}.")
        return state

    def workspace(self, state: Any = None) -> Workspace:
        work = new_workspace(self.tables)
        if state is not None:
            call_set_snr(self.radio, work, work.radio, self.channel_state(None, state))  # type: ignore[arg-type]
        return work

    def parts(self, joined: tuple[ArrayLike, ArrayLike] = ((), ())) -> NDArray[np.int64]:
        return np.zeros(len(self.radio.snr), np.int64)  # every edge may disturb every other

    def difference(self, other: CompiledNetwork) -> str | None:
        if found := super().difference(other):
            return found
        pairs: Any = zip(self.radio, other.tables.radio or (), strict=True)
        return None if all(np.array_equal(*pair) for pair in pairs) else "gains or rates"


def rates_at(radio: Radio, sinr: Floats) -> Floats:
    """Return the rate for each SINR, as `rates.rate_at` does in compiled code."""
    if not len(radio.thresholds):
        return radio.bandwidth * np.log2(1 + sinr * radio.per_gap)
    return np.append(0, radio.mode_rates)[np.searchsorted(radio.thresholds, sinr, side="right")]


def kept_shares(radio: Radio) -> Floats:
    """Return, with shape (edges, edges), the share of its capacity that edge i keeps if only edge j sends beside it.

    It is 0 for two edges that share a node.
    """
    signals = radio.snr.diagonal()[:, None]
    shares = rates_at(radio, signals / (1 + radio.snr)) / rates_at(radio, signals)
    return np.where(share_a_node(radio.senders, radio.receivers), 0, shares)


def _neighbours(radio: Radio) -> NDArray[np.int64]:
    """Return the pairs of neighbours, with shape (pairs, 2)."""
    shares, is_near = kept_shares(radio), share_a_node(radio.senders, radio.receivers)
    kept = np.where(is_near, np.inf, shares + shares.T)
    # With modes many pairs keep the same, and then the stronger interference counts as nearer.
    strengths = radio.snr / radio.snr.diagonal()[:, None]
    nearest = np.lexsort((-np.maximum(strengths, strengths.T), kept.round(9)))[:, :_NEAREST]
    rows = np.arange(len(kept))[:, None]
    is_near[rows, nearest] |= kept[rows, nearest] < 2 - _HARMLESS
    return np.argwhere(np.triu(is_near | is_near.T, 1))
