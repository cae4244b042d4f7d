"""The scenario `cells`: a cellular downlink with power control, after Nasir and Guo (2020).

Rates are in bit/s/Hz, and powers in units of the greatest, which is 38 dBm.
"""

import math

import numpy as np

from mgmw_gym._support.checks import Floats, whole
from mgmw_gym.fading import GaussMarkov
from mgmw_gym.model import Scenario, SinrNetwork
from mgmw_gym.model.default_traffic import default_traffic
from mgmw_gym.model.sinr.gains import MAX_EDGES, check_size

_SPACING, _LEAST_DISTANCE = 800.0, 35.0  # metres: between two centres, and from a receiver to its own
_LOSS_AT_1_KM, _LOSS_PER_DECADE, _SHADOWING = 128.1, 37.6, 10.0  # dB; the last is a standard deviation
_POWER, _NOISE = 38.0, -114.0  # dBm
_MAX_SINR = 1000.0  # 30 dB
_DOPPLER, _SLOT_TIME = 10.0, 0.02  # Hz, seconds
_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))  # the directions to the next centres; points are complex numbers


def cells(size: int = 40, layout_seed: int = 0, cells: int = 20, power_control: bool = True) -> Scenario:
    """Return the scenario with `size` links. Edge i goes from the node "s<i>", at a cell's centre, to "r<i>"."""
    check_size(size := whole("size", size))
    generator = np.random.default_rng(whole("layout_seed", layout_seed, at_least=0))
    centres = _centres(cells := whole("cells", cells, at_most=MAX_EDGES))
    homes = generator.integers(cells, size=size)
    receivers = centres[homes] + [_offset(generator) for _ in range(size)]
    losses = _LOSS_AT_1_KM + _LOSS_PER_DECADE * np.log10(abs(receivers[:, None] - centres) / 1000)
    losses += generator.normal(0, _SHADOWING, losses.shape)
    ends = [(f"s{edge}", f"r{edge}") for edge in range(size)]
    points = np.column_stack([centres[homes], receivers]).ravel()
    network = SinrNetwork(
        10 ** (-losses[:, homes] / 10),
        noise=10 ** ((_NOISE - _POWER) / 10),
        endpoints=ends,
        power_control=power_control,
        max_sinr=_MAX_SINR,
        sites=homes,
        positions={node: (it.real, it.imag) for node, it in zip(np.ravel(ends).tolist(), points, strict=True)},
    )
    about = f"{size} downlinks in {cells} hexagonal cells, under SINR with {'power control and ' * power_control}fading"
    fading = GaussMarkov(doppler=_DOPPLER, slot_time=_SLOT_TIME)
    return Scenario(network, default_traffic(network), fading=fading, name="cells", description=about)


def _centres(count: int) -> Floats:
    """Return the hexagons' centres, in rows that form about a square: 4 rows of 5 for 20 cells."""
    rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return _SPACING * (columns + rows % 2 / 2 + 1j * rows * _NEIGHBOURS[1].imag)


def _offset(generator: np.random.Generator) -> complex:
    """Draw a point of the hexagon around the origin."""
    while True:
        point = complex(*generator.uniform(-_SPACING, _SPACING, 2))
        if abs(point) >= _LEAST_DISTANCE and (point * _NEIGHBOURS).real.max() <= _SPACING / 2:
            return point
