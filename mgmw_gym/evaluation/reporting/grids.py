"""Tables of text in no particular output format, and the formatting of their numbers."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from mgmw_gym.support.wording import figure

Interval: TypeAlias = tuple[float, float] | None

# A column has fixed decimals only if its numbers lie within this range, and within this factor of each other.
_SMALLEST, _LARGEST, _WIDEST_FACTOR = 1e-3, 1e12, 1e5
_EXTRA_DECIMALS = 2  # at most this many are added so that a small margin does not read as 0


class Grid(NamedTuple):
    """A table of text."""

    headers: Sequence[str]
    rows: list[Sequence[str]]
    numeric: Sequence[int]  # the columns to align on the right
    caption: str  # says in full what the table shows, for a format that has captions
    title: str = ""  # a short line above the table, for the other formats


def numbers(
    values: Iterable[float | None], digits: int, intervals: Iterable[Interval] = (), unit: str = ""
) -> list[str]:
    """Format a column of numbers with the same decimals, so that the smallest has this many significant digits.

    An interval is added as "± margin", or by its two ends if clipping has made it asymmetric. None becomes "-".
    """
    values = list(values)
    spans = list(intervals) or [None] * len(values)
    sizes = [abs(value) for value in values if value and math.isfinite(value)] or [1.0]
    margins = [(high - low) / 2 for low, high in filter(None, spans) if high > low]
    decimals = max(_decimals_for(min(sizes), digits), 0)
    decimals = min(max([decimals, *(_decimals_for(margin, 1) for margin in margins)]), decimals + _EXTRA_DECIMALS)
    is_fixed = min(sizes) >= _SMALLEST and max(sizes) < min(_LARGEST, _WIDEST_FACTOR * min(sizes))

    def text(value: float, significant: int = digits) -> str:
        return (f"{value:,.{decimals}f}" if is_fixed else figure(value, significant)) + unit

    def cell(value: float, span: Interval) -> str:
        if span is None:
            return text(value)
        if math.isclose(value - span[0], span[1] - value, rel_tol=1e-3, abs_tol=1e-12 * value):
            return f"{text(value)} ± {text((span[1] - span[0]) / 2, 2)}"
        return f"{text(value)} ({text(span[0])} to {text(span[1])})"

    return ["-" if value is None else cell(value, span) for value, span in zip(values, spans, strict=True)]


def _decimals_for(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(value) + 1e-9)
