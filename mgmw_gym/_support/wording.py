"""Formatting numbers for tables and messages."""

import math


def figure(value: float | None, digits: int = 4) -> str:
    """Format a number to this many significant digits, or None as "-". Below 10¹², large numbers have no exponent."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def between(lower: float, upper: float) -> str:
    """Return "between a and b", with the bounds rounded outwards to three digits so that the statement stays true."""
    return "between {} and {}".format(*_outwards(lower, upper))


def span(lower: float | None, upper: float) -> str:
    """Return "a to b", rounded as in `between`, or just the upper figure if there is no lower one."""
    return f"{upper:g}" if lower is None else "{} to {}".format(*_outwards(lower, upper))


def _outwards(lower: float, upper: float) -> tuple[str, str]:
    unit = 10.0 ** (math.floor(math.log10(upper)) - 2)
    return figure(math.floor(lower / unit + 1e-6) * unit, 3), figure(math.ceil(upper / unit - 1e-6) * unit, 3)


def shown_label(label: str, stands_for: str | None) -> str:
    """Return a scheduler's label, and for an agent whose training found nothing, the name of what it is."""
    return label if stands_for is None else f"{label} (= {stands_for.partition(':')[0]})"


def time_left(seconds: float) -> str:
    """Word an estimate of the time that some work will still take."""
    return f"about {seconds / 60:.0f} min left" if seconds > 100 else f"about {max(round(seconds, -1), 5):.0f} s left"
