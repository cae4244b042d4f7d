"""The kinds of fading in which a signal-to-noise ratio is exponential: in blocks, or with a memory."""

import math
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, whole
from mgmw_gym.model.fading.kinds import MAX_SPECTRAL_EFFICIENCY, Fading
from mgmw_gym.model.fading.stage import GaussMarkovLaw, RayleighLaw
from mgmw_gym.model.network import Network
from mgmw_gym.model.slot import Spells

DEEP_FADES = np.logspace(-1, -7, 7)  # the worst tenth of the blocks, the worst hundredth, and so on


class ExponentialFading(Fading):
    """What `Rayleigh` and `GaussMarkov` share. They differ only in how slots follow each other, so not in the load."""

    def _ratios(self, network: Network) -> tuple[Floats, float]:
        """Return each edge's mean signal-to-noise ratio, and the bandwidth."""
        regions = network.compiled.tables.regions
        theirs = [] if regions is None else regions.bandwidths.tolist()
        known: set[float] = set(filter(None, (self.settings["bandwidth"], network.bandwidth, *theirs)))
        if len(known) != 1:
            raise InputError(
                f"{(kind := type(self).__name__)} fading needs one bandwidth to turn capacities into signal-to-noise "
                f"ratios, and found {sorted(known) or 'none'}. Build the network from positions, or give the fading "
                f"one, as in {kind}(..., bandwidth=1). After --fading, it is a setting as in rayleigh:bandwidth=1, "
                "and in a scenario file a key of [fading]."
            )
        bandwidth = known.pop()
        number("Capacity ÷ bandwidth", network.capacities.max() / bandwidth, at_most=MAX_SPECTRAL_EFFICIENCY)
        return np.expm1(network.capacities * math.log(2) / bandwidth), bandwidth

    def quantiles(self, network: Network, shares: Floats) -> Floats:
        ratios, bandwidth = self._ratios(network)
        return bandwidth * np.log2(1 - np.log1p(-shares) * ratios)

    def spells(self, network: Network) -> Spells:
        """Describe the deep fades: the worst tenth of the blocks, the worst hundredth, and so on down to 10⁻⁷.

        Args:
            network: The network whose capacities fade.

        Returns:
            Seven kinds of period for each edge, as in `Fading.spells`.
        """
        return deep_fades(self.quantiles(network, DEEP_FADES[:, None]), self.means(network), self.correlation_time)


class Rayleigh(ExponentialFading):
    """Block fading: each edge's signal-to-noise ratio is drawn from an exponential distribution once per block.

    An edge's capacity in the network is the capacity at its mean ratio, so the capacity in a slot can be greater. On
    an SINR network, the gain from every sender to every receiver is drawn in this way.

    Args:
        block: The number of slots for which a draw lasts.
        bandwidth: The B of capacity = B · log2(1 + signal-to-noise ratio). It is needed only where neither
            `Network.from_positions` nor a Gaussian region has set it.
    """

    def __init__(self, block: int = 1, bandwidth: float | None = None) -> None:
        super().__init__(block=whole("block", block), bandwidth=_checked_bandwidth(bandwidth))
        self.correlation_time = self.settings["block"]

    def law(self, network: Network) -> RayleighLaw:
        return RayleighLaw(*self._ratios(network), self.settings["block"])


class GaussMarkov(ExponentialFading):
    """Rayleigh fading with a memory: in each slot a coefficient h becomes ρh + √(1 − ρ²) e, with a complex normal e.

    The signal is multiplied by |h|², which starts in its long-run distribution. On an SINR network, the gain from every
    sender to every receiver has an h of its own.

    Args:
        correlation: ρ, from 0 up to but not including 1.
        doppler: In place of that, the greatest Doppler shift. Then ρ = |J0(2π · doppler · slot_time)|, as in Jakes's
            model.
        slot_time: With `doppler`, the length of a slot: in seconds, if that is in Hz.
        bandwidth: As in `Rayleigh`.

    Examples:
        >>> round(GaussMarkov(doppler=10, slot_time=0.02).settings["correlation"], 4)
        0.6425
    """

    def __init__(
        self,
        correlation: float | None = None,
        *,
        doppler: float | None = None,
        slot_time: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        if not (doppler is None) == (slot_time is None) != (correlation is None):
            raise InputError(
                "GaussMarkov needs either a correlation, or both doppler and slot_time. Write "
                "gauss-markov:correlation=0.64 to give it by name."
            )
        if correlation is None:
            from scipy.special import j0

            turns = number("doppler", doppler, positive=True) * number("slot_time", slot_time, positive=True)
            correlation = abs(j0(2 * np.pi * turns))
        if (correlation := number("correlation", correlation)) >= 1:
            raise InputError(
                f"correlation must lie in [0, 1), not {correlation:g}. At 1 the channel would never change."
            )
        super().__init__(correlation=correlation, bandwidth=_checked_bandwidth(bandwidth))
        self.correlation_time = 1 / (1 - correlation**2)

    def law(self, network: Network) -> GaussMarkovLaw:
        return GaussMarkovLaw(*self._ratios(network), self.settings["correlation"])


def _checked_bandwidth(bandwidth: Any) -> float | None:
    return bandwidth if bandwidth is None else number("bandwidth", bandwidth, positive=True)


def deep_fades(quantiles: Floats, means: Floats, block: float) -> Spells:
    """Return the spells of block fading. `quantiles` has a row of the edges' capacities for each of `DEEP_FADES`."""
    depths = np.maximum(1 - quantiles / means, 0)
    moments = DEEP_FADES.repeat(len(means))[:, None] * float(block) ** np.array([0, 1, 3])
    return Spells(np.tile(np.arange(len(means)), len(DEEP_FADES)), depths.ravel(), moments)
