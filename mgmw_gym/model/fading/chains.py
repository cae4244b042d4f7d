"""Markov chains: their periods, correlation times and stays in rare states, and matching labels to their states."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, has_labels
from mgmw_gym._support.labels import split_labels

_ON_UNIT_CIRCLE = 1 - 1e-9  # an eigenvalue of greater modulus counts as having modulus 1
NEGLIGIBLE_SHARE = 1e-15  # a state whose long-run probability is at most this counts as never reached


def periods(transitions: Floats) -> NDArray[np.int64]:
    """Return each chain's period, which is 1 unless it moves in a strict cycle.

    Each chain must have a single long-run distribution.
    """
    return np.count_nonzero(abs(np.linalg.eigvals(transitions)) > _ON_UNIT_CIRCLE, axis=-1)


def correlation_time(transitions: Floats) -> float:
    """Return the longest correlation time of these chains, in slots.

    That is the time that a chain takes to forget its state, or that two nearly periodic chains take to fall out of
    step, whichever is longer.
    """
    values = np.linalg.eigvals(transitions)
    gaps = np.sort(abs(1 - values))[..., 1:]
    pair_gaps = 1 - abs(values[abs(values) <= _ON_UNIT_CIRCLE]) ** 2
    return float(1 / min(gaps.min(initial=1), pair_gaps.min(initial=1)))


def spells_of(levels: Floats, transitions: Floats, long_run: Floats) -> list[tuple[float, float, float, float]]:
    """Return, for one chain, the depth and the three moments of each kind of unusual period. See `Spells`.

    Each gap between two adjacent levels splits the states into a lower and a higher group. An unusual period is a stay
    in the rarer of the two groups.
    """
    found, is_reached = [], long_run > NEGLIGIBLE_SHARE
    steps = np.unique(levels[is_reached])
    for below, above in itertools.pairwise(steps):
        inside = is_reached & (levels <= below)
        inside = inside if long_run[inside].sum() <= 0.5 else is_reached & ~inside
        staying = transitions[np.ix_(inside, inside)]
        entering = long_run[~inside] @ transitions[np.ix_(~inside, inside)]
        # The moments of a discrete phase-type distribution
        visits, power = np.linalg.inv(np.eye(len(staying)) - staying), np.linalg.matrix_power
        second = power(visits, 2) @ (power(staying, 0) + staying)
        fourth = power(visits, 4) @ (power(staying, 0) + 11 * staying + 11 * power(staying, 2) + power(staying, 3))
        depth = 1 - below / max(above, long_run @ levels)
        found.append((depth, (entering @ visits).sum(), (entering @ second).sum(), (entering @ fourth).sum()))
    return found


def state_names(given: Any, levels: Floats) -> Sequence[Hashable]:
    """Return the states' names: the labels of the levels, else the levels if all edges share them, else 0, 1, …"""
    labels = split_labels(given, columns=True)[1] if has_labels(given) else None
    if labels is not None and not labels.is_numbering:
        return labels.names
    return levels.tolist() if levels.ndim == 1 else range(levels.shape[-1])


def state_order(what: str, values: Any, states: Sequence[Hashable], columns: bool = True) -> list[int]:
    """Return each state's position among labelled values.

    If the labels are all strings and no state is named by a string, there is nothing to match, and the order is kept.
    """
    labels = split_labels(values, columns)[1]
    assert labels is not None
    if all(isinstance(name, str) for name in labels.names) and not any(isinstance(name, str) for name in states):
        return list(range(len(labels.names)))
    return labels.order(what, states, "state")


def in_order_of_states(transitions: Any, states: Sequence[Hashable]) -> Any:
    """Return a labelled transition matrix as an array, with rows and columns in the order of `states`."""
    (plain, row_labels), rows = split_labels(transitions), state_order("transitions", transitions, states, False)
    assert row_labels is not None
    names = states if row_labels.is_numbering else [row_labels.names[row] for row in rows]
    return plain[np.ix_(rows, state_order("transitions", transitions, names))]
