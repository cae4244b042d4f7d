"""From positions and a law of path loss to an SINR network."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym.network.geometry import power_for
from mgmw_gym.network.graphs import edge_names
from mgmw_gym.network.sinr.gains import Ends, check_size, one_or_each
from mgmw_gym.network.sinr.network import SinrNetwork
from mgmw_gym.support.checks import Floats, InputError, number, show

PathLoss: TypeAlias = float | Callable[[Floats], Any]  # an exponent, or a function from distances to linear gains

_SENSIBLE_RATIOS = (1e-3, 1e13)  # the median edge's signal ÷ noise lies within these if the units fit together


def sinr_network(
    places: Mapping[Hashable, tuple[float, float]], ends: Sequence[Ends], path_loss: PathLoss, **settings: Any
) -> SinrNetwork:
    """Return the network of these edges. `settings` are those of `Network.from_gains`."""
    gains = _gains_between(places, ends, path_loss)
    power, noise = (one_or_each(name, settings[name], edge_names(ends)) for name in ("power", "noise"))
    _check_units(places, ends, gains.diagonal() * power / noise, path_loss, float(np.median(noise)))
    return SinrNetwork(gains, endpoints=ends, names=edge_names(ends), positions=places, **settings)


def _gains_between(places: Mapping[Hashable, tuple[float, float]], ends: Sequence[Ends], path_loss: PathLoss) -> Floats:
    """Return the gain from each edge's sender to each edge's receiver. It is 0 from a node to itself."""
    check_size(len(ends))
    distances = _distances(places, ends)
    is_used = np.array([[sender != receiver for sender, _ in ends] for _, receiver in ends])
    for row, column in np.argwhere(is_used & (distances == 0))[:1]:
        raise InputError(f"The nodes {show(ends[column][0])} and {show(ends[row][1])} are in one place. Move one.")
    gains = np.zeros_like(distances)
    if not callable(path_loss):
        with np.errstate(over="ignore"):
            gains[is_used] = distances[is_used] ** -number("path_loss", path_loss, positive=True)
        return gains
    found = np.asarray(path_loss(distances[is_used]), float)
    if found.shape != (is_used.sum(),) or not (found >= 0).all():
        raise InputError(f"path_loss must turn an array of distances into as many linear gains, not {show(found)}.")
    if np.ptp(distances[is_used]) and found[distances[is_used].argmax()] > found[distances[is_used].argmin()]:
        raise InputError("path_loss rises with distance, as a loss in dB does. Return the gain, 10 ** (-loss / 10).")
    gains[is_used] = found
    return gains


def _check_units(
    places: Mapping[Hashable, tuple[float, float]],
    ends: Sequence[Ends],
    ratios: Floats,
    path_loss: PathLoss,
    noise: float,
) -> None:
    """Raise if the edges' signal-to-noise `ratios` show that the unit of distance does not suit the power."""
    (least, most), usual = _SENSIBLE_RATIOS, float(np.median(ratios))
    if not least <= usual <= most:
        length = float(np.median(_distances(places, ends).diagonal()))
        advice = "" if callable(path_loss) else f" Power {power_for(length, path_loss, noise)} would give it 10 times."
        raise InputError(
            f"An edge of the usual length, {length:.3g}, has a signal {usual:.1g} times the noise, so the unit of "
            f"distance does not suit the power. Change the unit, or set --power (in Python, power=).{advice}"
        )


def _distances(places: Mapping[Hashable, tuple[float, float]], ends: Sequence[Ends]) -> Floats:
    senders, receivers = (np.array([places[pair[side]] for pair in ends]) for side in (0, 1))
    return np.linalg.norm(receivers[:, None] - senders, axis=2)
