"""Counting delivered packets by their delay, in bounded memory.

Short delays have a bin each: up to 1,024 slots, or fewer where there are over 8,192 edges or flows. From there on, each
doubling has a sixteenth as many bins, which are then 1.1% wide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, frozen, number
from mgmw_gym._support.compile.jit import inline

_MOST_SINGLE, _LEAST_SINGLE = 1024, 16  # the range for the number of bins that hold a single delay each
_SINGLE_BINS_IN_ALL = 2**23  # the target for the number of such bins, over all sources
_COARSER = 16  # each doubling of longer delays gets the number of single bins divided by this
# A percentile is marked as cut off if the packets still waiting could raise it by more than this fraction plus a slot.
_CUT_OFF_MARGIN = 0.05


class DelayHistogram(NamedTuple):
    """The histogram of delays that a run fills in, with a row for each source."""

    counts: Floats  # (sources, bins)
    single_bins: int  # delays below this have a bin each
    waited: Floats  # (sources,) the sum of the delays
    exact_below: Floats  # (sources,) the least delay that may have been miscounted


def new_delay_histogram(sources: int, longest: int) -> DelayHistogram:
    """Allocate an empty histogram for delays of up to `longest` slots."""
    single = min(max(_SINGLE_BINS_IN_ALL // sources, _LEAST_SINGLE), _MOST_SINGLE)
    bins = longest + 1 if longest < single else single + 2 + int(math.log2(longest / single) * (single // _COARSER))
    return DelayHistogram(np.zeros((sources, bins)), single, np.zeros(sources), np.full(sources, float(single)))


@inline
def record(histogram: DelayHistogram | None, source: int, packets: float, least: float, most: float) -> None:
    """Count delivered packets. If their delay is only known to lie from `least` to `most`, use the midpoint."""
    if histogram is None:
        return
    delay, single = (least + most) / 2, histogram.single_bins
    place = delay if delay < single else single + math.log2(delay / single) * (single // _COARSER)
    histogram.counts[source, np.uint64(min(place, histogram.counts.shape[1] - 1))] += packets
    histogram.waited[source] += packets * delay
    if least < most:
        histogram.exact_below[source] = min(histogram.exact_below[source], least)


class Percentile(NamedTuple):
    """A percentile of the packets' delays, and how far it can be trusted.

    Attributes:
        slots: The delay, or NaN if no packet was delivered.
        is_approximate: Whether it comes from a bin of several delays, or from packets whose ages were merged.
        is_cut_off: Whether so many packets were still waiting at the end that the true value could be higher by more
            than 5% plus one slot.

    Examples:
        >>> print(Percentile(1200, is_approximate=True))
        about 1,200
    """

    slots: float
    is_approximate: bool = False
    is_cut_off: bool = False

    def __str__(self) -> str:
        if math.isnan(self.slots):
            return "none delivered"
        prefix = "about " if self.is_approximate else ""
        suffix = ", cut off" if self.is_cut_off else ""
        return f"{prefix}{self.slots:,.0f}{suffix}"


@dataclass(frozen=True, eq=False)
class DelayDistribution:
    """The delays of delivered packets, in slots. A packet that is sent in the slot of its arrival has delay 0.

    Attributes:
        mean: The mean delay, or NaN if no packet was delivered.
        waiting: The packets that were still in their queues at the end, and so are not counted.
        exact_below: Delays from this on are approximate.
        counts: The packets delivered with each of `delays`, shape (bins,).
        single_bins: The number of leading bins that hold exactly one delay each.
        longest: The longest delay that the deadlines allow, or None if some packets have none.
    """

    mean: float
    waiting: float
    exact_below: float
    counts: Floats = field(repr=False)
    single_bins: int = field(repr=False)
    longest: float | None = field(default=None, repr=False)

    @property
    def delays(self) -> Floats:
        """The delay of each bin in slots, shape (bins,): 0, 1, 2, …, and then the middles of ever wider bins."""
        places, single = np.arange(len(self.counts), dtype=float), self.single_bins
        return np.where(places < single, places, single * 2 ** ((places - single + 0.5) / (single // _COARSER))).round()

    @property
    def tail(self) -> Floats:
        """For each of `delays`, the share of the delivered packets that waited at least as long."""
        return np.cumsum(self.counts[::-1])[::-1] / self.counts.sum()

    def percentile(self, percent: float) -> Percentile:
        """Find the least delay that a given percentage of the delivered packets did not exceed.

        Args:
            percent: A number from 0 to 100.

        Returns:
            The delay in slots, with flags that say whether it is approximate or cut off.
        """
        share = max(number("percent", percent, at_most=100) / 100, 1e-12) * (1 - 1e-12)
        if not self.counts.any():
            return Percentile(math.nan, is_cut_off=self.waiting > 0)
        longest = math.inf if self.longest is None else self.longest
        below, delays = np.cumsum(self.counts), np.append(self.delays, longest)
        slots, most = delays[np.searchsorted(below, share * (below[-1] + np.array([0, self.waiting])))].tolist()
        return Percentile(slots, slots >= self.exact_below, most > (1 + _CUT_OFF_MARGIN) * slots + 1)


def distributions(histogram: DelayHistogram, waiting: Floats, deadlines: Floats) -> tuple[DelayDistribution, ...]:
    """Return each source's distribution of delays. `waiting` has its packets that were never delivered."""
    used = np.flatnonzero(histogram.counts.any(axis=0))
    counts = histogram.counts[:, : used[-1] + 1 if used.size else 0].copy()
    means = histogram.waited / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
    columns = means.tolist(), waiting.tolist(), histogram.exact_below.tolist(), frozen(counts)
    common = histogram.single_bins, float(deadlines.max()) if np.isfinite(deadlines).all() else None
    return tuple(DelayDistribution(*row, *common) for row in zip(*columns, strict=True))


def own_distributions(recorded: Sequence[DelayDistribution], is_shared: Any) -> tuple[DelayDistribution, ...]:
    """Return the sources' distributions, with an empty one for each source that `is_shared` marks.

    Sources that share their queues are recorded together, under the first of them.
    """
    flags = np.broadcast_to(is_shared, len(recorded))
    return tuple(
        replace(each, mean=math.nan, waiting=0.0, counts=frozen(0 * each.counts)) if flag else each
        for each, flag in zip(recorded, flags, strict=True)
    )


def pooled(parts: Sequence[DelayDistribution]) -> DelayDistribution:
    """Merge the distributions of several sources, or of several runs of one scenario, into one."""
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
        longest=parts[0].longest,
    )
