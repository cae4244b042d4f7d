"""Gains from the nodes' positions and a law of path loss."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, show
from mgmw_gym.model.geometry import Places, least_distance, power_for
from mgmw_gym.model.graphs import Ends, edge_names
from mgmw_gym.model.sinr.gains import check_size, one_or_each

_SENSIBLE_RATIOS = (1e-3, 1e13)  # the median edge's signal ÷ noise lies within these if the units fit together

PathLoss: TypeAlias = float | Callable[[Floats], Any]  # an exponent, or a function from distances to linear gains


def gains_between(
    places: Places, ends: Sequence[Ends], path_loss: PathLoss, min_distance: float | None, power: Any, noise: Any
) -> Floats:
    """Return the matrix of gains of these edges, or raise if the unit of distance does not suit the power and noise."""
    check_size(len(ends))
    numbers = {node: place for place, node in enumerate(places)}
    senders, receivers = np.array([[numbers[node] for node in pair] for pair in ends]).T
    # A path is two nodes in either order. Each has one gain, even if `path_loss` is random.
    codes = np.minimum.outer(receivers, senders) * len(places) + np.maximum.outer(receivers, senders)
    is_used = receivers[:, None] != senders
    paths, path_of = np.unique(codes[is_used], return_inverse=True)
    points, least = np.array(list(places.values())), least_distance(places, min_distance)
    distances = np.linalg.norm(points[paths // len(places)] - points[paths % len(places)], axis=1)
    gains = np.zeros(codes.shape)
    gains[is_used] = _gains_over(np.maximum(distances, least), path_loss)[path_of]
    power, noise = one_or_each("power", power, edge_names(ends)), one_or_each("noise", noise, edge_names(ends))
    length = max(least, float(np.median(np.linalg.norm(points[senders] - points[receivers], axis=1))))
    _check_units(length, float(np.median(gains.diagonal() * power / noise)), path_loss, float(np.median(noise)))
    return gains


def _gains_over(distances: Floats, path_loss: PathLoss) -> Floats:
    if not callable(path_loss):
        with np.errstate(over="ignore"):
            return distances ** -number("path_loss", path_loss, positive=True)
    found = np.asarray(path_loss(distances), float)
    if found.shape != distances.shape or not (found >= 0).all():
        raise InputError(f"path_loss must turn an array of distances into as many linear gains, not {show(found)}.")
    farthest, nearest = found[distances.argmax()], found[distances.argmin()]
    # With random shadowing, the longest path may have the greater gain by chance.
    if farthest > nearest and (farthest > 1 or np.array_equal(found, path_loss(distances))):
        raise InputError("path_loss rises with distance, as a loss in dB does. Return the gain, 10 ** (-loss / 10).")
    return found


def _check_units(length: float, ratio: float, path_loss: PathLoss, noise: float) -> None:
    """Raise if the median edge's signal-to-noise `ratio` shows that the unit of distance does not suit the power."""
    if not _SENSIBLE_RATIOS[0] <= ratio <= _SENSIBLE_RATIOS[1]:
        advice = "" if callable(path_loss) else f" Power {power_for(length, path_loss, noise)} would give it 10 times."
        raise InputError(
            f"An edge of the usual length, {length:.3g}, has a signal {ratio:.1g} times the noise, so the unit of "
            f"distance does not suit the power. Change the unit, or set --power (in Python, power=).{advice}"
        )
