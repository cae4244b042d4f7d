"""The formulas of `BiasedMaxWeight`, which say what its weights mean. Each file here adds one to `FORMULAS`."""

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._migrations import upgraded_weights
from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.plug_ins import table_of
from mgmw_gym.model import Network, Scenario
from mgmw_gym.schedulers.learned.formulas.base import Formula

FORMULAS = table_of(Formula, __name__)  # type: ignore[type-abstract]
_BY_SIZE = {size: formula for formula in FORMULAS.values() for size in formula.sizes}
_LARGEST_WEIGHT = 1e6


def formula_of(weights: Floats) -> type[Formula]:
    """Return the formula that checked weights are for. Their number says which."""
    return _BY_SIZE[len(weights)]


def default_formula(source: Network | Scenario) -> type[Formula]:
    """Return the formula whose shipped weights `BiasedMaxWeight` takes for this network or scenario."""
    usable = (it for it in FORMULAS.values() if it.is_default and it.needs <= source.features)
    return max(usable, key=lambda it: len(it.needs))


def checked_weights(weights: ArrayLike) -> Floats:
    """Return a copy of weights for `BiasedMaxWeight` as floats. Raises if their number or their size is wrong."""
    flat = upgraded_weights(np.array(weights, float))
    if flat.ndim != 1 or len(flat) not in _BY_SIZE or not (abs(flat) < _LARGEST_WEIGHT).all():
        sizes = ", ".join(f"{' or '.join(map(str, it.sizes))} for {name}" for name, it in FORMULAS.items())
        raise InputError(f"weights must be numbers below a million in size ({sizes}), not {show(flat)}.")
    return flat
