"""Fading that is played from a recording."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, array, number
from mgmw_gym.model.fading.kinds import MAX_SPECTRAL_EFFICIENCY, Fading, dimensions_of
from mgmw_gym.model.fading.stage import TraceLaw
from mgmw_gym.model.network import Network
from mgmw_gym.model.sinr.gains import COMPLEX_ADVICE


class Trace(Fading):
    """A recorded channel, played from the first row and repeated when they run out.

    `load_scenario(..., fading=path)` reads them from a file.

    Args:
        capacities: Packets per slot, shape (slots, edges). An array of three dimensions is taken for `gains`.
        gains: For an SINR network: a matrix of linear gains for each slot, as in `Network.from_gains`, with shape
            (slots, edges, edges). They replace the network's gains, and its powers and noise stay.

    Attributes:
        rows: The recording, with a row or a matrix for each slot.
    """

    def __init__(self, capacities: ArrayLike | None = None, *, gains: ArrayLike | None = None) -> None:
        if (capacities is None) == (gains is None):
            raise InputError("A Trace needs either capacities, or for an SINR network gains.")
        if gains is None and dimensions_of(capacities) < 3:
            super().__init__(
                capacities=array("capacities", self._keep_labels("capacities", capacities, columns=True), ndim=2)
            )
        else:
            super().__init__(gains=_checked_stack(capacities if gains is None else gains))
        self._repeat_every(len(self.rows))

    @property
    def rows(self) -> Floats:
        return next(iter(self.settings.values()))

    def in_bands(self, network: Network) -> Fading:
        if network.bands > 1:
            raise InputError("Bands fade separately, and a recording holds the channel of only one. Leave out bands.")
        return self

    def law(self, network: Network) -> TraceLaw:
        if (rows := self.rows).ndim == 3:
            raise InputError("Recorded gains need an SINR network. Under conflicts, record each edge's capacity.")
        if rows.shape[1] != len(network.edges):
            raise InputError(
                f"The recorded capacities have {rows.shape[1]} columns, and the network {len(network.edges)} edges. "
                "Give a row for each slot, with a number for each edge."
            )
        regions = network.compiled.tables.regions
        for bandwidth in set() if regions is None else set(regions.bandwidths.tolist()) - {0}:
            number("A recorded capacity ÷ bandwidth", rows.max() / bandwidth, at_most=MAX_SPECTRAL_EFFICIENCY)
        return TraceLaw(rows)

    def quantiles(self, network: Network, shares: Floats) -> Floats:
        return np.take_along_axis(np.sort(self.law(network).rows, axis=0), (shares * self.period).astype(int), axis=0)

    def exact_states(self, network: Network, most: int) -> tuple[Floats, Floats]:
        """List the distinct rows of the recording.

        Args:
            network: The network whose capacities fade.
            most: Ignored. The edges of a recording can fade together, which sampling each by itself would miss.

        Returns:
            The capacities, shape (states, edges), and the fraction of the slots that has each, shape (states,).
        """
        rows, counts = np.unique(self.law(network).rows, axis=0, return_counts=True)
        return rows, counts / self.period

    def means(self, network: Network) -> Floats:
        return self.law(network).rows.mean(axis=0)


def _checked_stack(gains: Any) -> Floats:
    try:
        stack = np.asarray(gains.filled(0) if np.ma.isMaskedArray(gains) else gains)
    except ValueError:
        raise InputError("The recorded gains must be square matrices of one size.") from None
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        advice = " If the slots come last, move them with np.moveaxis(gains, -1, 0)." * (stack.ndim == 3)
        raise InputError(f"The recorded gains need the shape (slots, edges, edges), not {stack.shape}.{advice}")
    if np.iscomplexobj(stack):
        raise InputError(COMPLEX_ADVICE)
    if stack.dtype.kind in "if" and (stack <= -1).any():
        raise InputError("The recorded gains must be linear, and these look like dB. Give 10 ** (gains / 10).")
    return array("The recorded gain", stack, ndim=3)
