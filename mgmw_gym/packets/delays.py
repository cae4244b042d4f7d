"""Counting delivered packets by their delay, in bounded memory.

Short delays have a bin each: up to 1,024 slots, or fewer where there are over 8,192 edges or flows. From there on, each
doubling has a sixteenth as many bins, which are then 1.1% wide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mgmw_gym.support.checks import Floats, frozen, number
from mgmw_gym.support.jit import inline

_MOST_SINGLE, _LEAST_SINGLE, _BINS, _COARSER = 1024, 16, 2**23, 16
_MATERIAL = 0.05  # a share of a percentile; a change of this and one slot more makes it cut off


class Tally(NamedTuple):
    counts: Floats  # (sources, bins)
    single_bins: int
    waited: Floats  # (sources,) the sum of the delays
    exact_below: Floats  # (sources,) the least delay that may have been miscounted


def new_tally(sources: int, longest: int) -> Tally:
    single = min(max(_BINS // sources, _LEAST_SINGLE), _MOST_SINGLE)
    bins = longest + 1 if longest < single else single + 2 + int(math.log2(longest / single) * (single // _COARSER))
    return Tally(np.zeros((sources, bins)), single, np.zeros(sources), np.full(sources, float(single)))


@inline
def record(tally: Tally | None, source: int, packets: float, least: float, most: float) -> None:
    """Packets whose delays lie from `least` to `most` count halfway."""
    if tally is None:
        return
    delay, single = (least + most) / 2, tally.single_bins
    place = delay if delay < single else single + math.log2(delay / single) * (single // _COARSER)
    tally.counts[source, np.uint64(min(place, tally.counts.shape[1] - 1))] += packets
    tally.waited[source] += packets * delay
    if least < most:
        tally.exact_below[source] = min(tally.exact_below[source], least)


class Percentile(NamedTuple):
    """
    Attributes:
        slots: NaN if no packet was delivered.
        is_approximate: It comes from a bin of several delays, or from packets whose ages were merged.
        is_cut_off: So many packets were still waiting at the end that it could be over 5% and one slot higher.
    """

    slots: float
    is_approximate: bool = False
    is_cut_off: bool = False

    def __str__(self) -> str:
        if math.isnan(self.slots):
            return "none delivered"
        return f"{'about ' * self.is_approximate}{self.slots:,.0f}{', cut off' * self.is_cut_off}"


@dataclass(frozen=True, eq=False)
class DelayDistribution:
    """The delays of delivered packets, in slots. A packet that is sent in the slot of its arrival has delay 0.

    Attributes:
        mean: NaN if no packet was delivered.
        waiting: The packets that were still in their queues at the end, and so are not counted.
        exact_below: Delays from this on are approximate.
        counts: The packets delivered with each of `delays`.
    """

    mean: float
    waiting: float
    exact_below: float
    counts: Floats = field(repr=False)
    single_bins: int = field(repr=False)

    @property
    def delays(self) -> Floats:
        """0, 1, 2, …, and then the middles of ever wider bins."""
        places, single = np.arange(len(self.counts), dtype=float), self.single_bins
        return np.where(places < single, places, single * 2 ** ((places - single + 0.5) / (single // _COARSER))).round()

    @property
    def tail(self) -> Floats:
        """For each of `delays`, the share of the delivered packets that waited at least as long."""
        return np.cumsum(self.counts[::-1])[::-1] / self.counts.sum()

    def percentile(self, percent: float) -> Percentile:
        """The least delay that this many percent of the delivered packets did not exceed."""
        share = max(number("percent", percent, at_most=100) / 100, 1e-12) * (1 - 1e-12)
        if not self.counts.any():
            return Percentile(math.nan, is_cut_off=self.waiting > 0)
        below, delays = np.cumsum(self.counts), np.append(self.delays, math.inf)
        slots, most = delays[np.searchsorted(below, share * (below[-1] + np.array([0, self.waiting])))].tolist()
        return Percentile(slots, slots >= self.exact_below, most > (1 + _MATERIAL) * slots + 1)


def distributions(tally: Tally, waiting: Floats) -> tuple[DelayDistribution, ...]:
    """For each source."""
    used = np.flatnonzero(tally.counts.any(axis=0))
    counts = tally.counts[:, : used[-1] + 1 if used.size else 0].copy()
    means = tally.waited / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
    columns = means.tolist(), waiting.tolist(), tally.exact_below.tolist(), frozen(counts)
    return tuple(DelayDistribution(*row, tally.single_bins) for row in zip(*columns, strict=True))


def pooled(parts: Sequence[DelayDistribution]) -> DelayDistribution:
    """Of sources, or of runs of one scenario."""
    counts = np.zeros(max(len(part.counts) for part in parts))
    for part in parts:
        counts[: len(part.counts)] += part.counts
    waited = sum(part.mean * part.counts.sum() for part in parts if part.counts.any())
    return DelayDistribution(
        mean=float(waited / counts.sum()) if counts.any() else math.nan,
        waiting=sum(part.waiting for part in parts),
        exact_below=min(part.exact_below for part in parts),
        counts=frozen(counts),
        single_bins=parts[0].single_bins,
    )
