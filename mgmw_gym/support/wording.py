"""Numbers as tables show them."""


def figure(value: float | None, digits: int = 4) -> str:
    """A number to this many significant digits, without an exponent if it is merely large."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value:.{digits}g}"
