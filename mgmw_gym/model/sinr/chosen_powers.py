"""Rates that remember the powers for which they were worked out.

A scheduler returns rates. With modes or `max_sinr`, many powers give the same ones, and they differ in energy and in
what they get when the channel has changed. So that a scheduler in Python is treated like a compiled one, the rates from
`network.rates` and from built-in schedulers keep their powers. These are used only if they still give those rates.
"""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats


class RatesAtPowers(np.ndarray):
    """An array of rates with the attribute `powers`. Arithmetic on it gives plain arrays."""

    powers: Floats | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.powers = getattr(source, "powers", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __reduce__(self) -> tuple[Any, ...]:
        return at_powers, (np.array(self), self.powers)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def at_powers(rates: Floats, powers: Floats) -> Floats:
    """Return the rates, with each edge's share of its greatest power attached."""
    found = rates.view(RatesAtPowers)
    found.powers = powers
    return found


def attached_powers(answer: Any) -> Floats | None:
    """Return the powers that a scheduler's answer remembers, if any."""
    powers = answer.powers if isinstance(answer, RatesAtPowers) else None
    return powers if powers is not None and answer.shape[:1] == powers.shape else None
