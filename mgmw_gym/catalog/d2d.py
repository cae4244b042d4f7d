"""The scenario `d2d`: pairs of devices that talk directly, after Cui, Shen and Yu (2019). Rates are in Mbit/s."""

import numpy as np

from mgmw_gym.network import SinrNetwork
from mgmw_gym.network.sinr.gains import check_size
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.default_traffic import default_traffic
from mgmw_gym.support.checks import Floats, whole

_LINKS, _SIDE = 50, 500.0  # in a square with this side, in metres. Other sizes keep that density.
_SHORTEST, _LONGEST, _LEAST_DISTANCE = 2.0, 65.0, 1.0  # metres: an edge's length, and from any sender to any receiver
_BANDWIDTH = 5.0  # MHz
_POWER, _NOISE = 40.0, -102.01  # dBm
_ANTENNA_GAIN, _GAP = 2.5, 6.0  # dB; the first is on an edge's own path
# ITU-R P.1411 at 2.4 GHz, with antennas 1.5 m high: the loss grows with the square of the distance up to a breakpoint,
# and with its fourth power beyond.
_BREAKPOINT, _LOSS_AT_BREAKPOINT = 72.048, 77.184  # metres, dB


def path_loss(metres: Floats) -> Floats:
    """Return the loss over each distance, in dB."""
    return _LOSS_AT_BREAKPOINT + np.where(metres > _BREAKPOINT, 40, 20) * np.log10(metres / _BREAKPOINT)


def d2d(size: int = _LINKS, layout_seed: int = 0) -> Scenario:
    """Return the scenario with `size` links. Edge i goes from the node "s<i>" to the node "r<i>"."""
    check_size(size := whole("size", size))
    generator, side = (
        np.random.default_rng(whole("layout_seed", layout_seed, at_least=0)),
        _SIDE * (size / _LINKS) ** 0.5,
    )
    while True:
        senders = generator.uniform(0, side, (size, 2))
        receivers = np.array([_receiver_near(sender, side, generator) for sender in senders])
        if (distances := np.linalg.norm(receivers[:, None] - senders, axis=2)).min() > _LEAST_DISTANCE:
            break
    ends = [(f"s{edge}", f"r{edge}") for edge in range(size)]
    network = SinrNetwork(
        _ANTENNA_GAIN * np.eye(size) - path_loss(distances),
        power=10 ** (_POWER / 10),
        noise=10 ** (_NOISE / 10),
        bandwidth=_BANDWIDTH,
        gap=10 ** (_GAP / 10),
        endpoints=ends,
        decibels=True,
        positions=dict(zip(np.ravel(ends).tolist(), np.hstack([senders, receivers]).reshape(-1, 2), strict=True)),
    )
    description = f"{size} pairs of devices in a square of {side:.0f} m, under SINR"
    return Scenario(network, default_traffic(network), name="d2d", description=description)


def _receiver_near(sender: Floats, side: float, generator: np.random.Generator) -> Floats:
    while True:
        length, angle = generator.uniform(_SHORTEST, _LONGEST), generator.uniform(0, 2 * np.pi)
        place = sender + length * np.array([np.cos(angle), np.sin(angle)])
        if ((place >= 0) & (place <= side)).all():
            return place
