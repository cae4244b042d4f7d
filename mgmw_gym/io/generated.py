"""The built-in scenarios that are drawn at random, in any size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, whole
from mgmw_gym.io.cells import cells
from mgmw_gym.io.importing.positions import PHYSICS, allows_multiuser
from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.model.default_traffic import default_traffic
from mgmw_gym.model.graphs import MAX_LISTED_CONFLICTS
from mgmw_gym.model.sinr.gains import check_size

_DEFAULT_LINKS, _DEFAULT_DEGREE = 30, 4  # small enough for the exact picker, and for a list of all allocations


def _scenario(network: Network, name: str, description: str) -> Scenario:
    return Scenario(network, default_traffic(network), name=name, description=description)


def _geometric(size: int = 8, layout_seed: int = 0, **physics: Any) -> Scenario:
    size, multiuser = whole("size", size, at_least=2), allows_multiuser(physics)
    network = Network.from_positions(size, seed=layout_seed, multiuser=multiuser, **physics)
    about = "under SINR" if physics.get("sinr") else "with Gaussian broadcast and multiple-access regions"
    return _scenario(network, "geometric", f"{size} nodes at random positions, {about}")


def _erdos_renyi(size: int = _DEFAULT_LINKS, degree: float = _DEFAULT_DEGREE, layout_seed: int = 0) -> Scenario:
    """Each pair of links is in conflict with probability degree ÷ (size − 1), independently of the others."""
    import networkx as nx

    size, degree, seed = _checked_settings(size, degree, layout_seed)
    network = Network.from_conflict_graph(nx.fast_gnp_random_graph(size, degree / (size - 1), seed))
    return _scenario(network, "erdos-renyi", f"{size} links, each in conflict with {degree:g} others on average")


def _barabasi_albert(size: int = _DEFAULT_LINKS, degree: float = _DEFAULT_DEGREE, layout_seed: int = 0) -> Scenario:
    """Each new link is in conflict with degree ÷ 2 earlier ones, chosen in proportion to their conflicts so far."""
    import networkx as nx

    size, degree, seed = _checked_settings(size, degree, layout_seed)
    if degree % 2 or not degree:
        raise InputError(
            f"degree must be 2, 4, 6 or another even number here, not {degree:g}: each new link brings half that many "
            "conflicts."
        )
    network = Network.from_conflict_graph(nx.barabasi_albert_graph(size, int(degree // 2), seed))
    about = f"{size} links with about {degree:g} conflicts each, and a few with far more"
    return _scenario(network, "barabasi-albert", about)


def _checked_settings(size: Any, degree: Any, layout_seed: Any) -> tuple[int, float, int]:
    size, degree = whole("size", size, at_least=2), number("degree", degree)
    if degree > size - 1:
        raise InputError(f"Among {size} links, each has at most {size - 1} conflicts, so degree cannot be {degree:g}.")
    if size * max(degree / 2, 1) > MAX_LISTED_CONFLICTS:
        raise InputError(
            f"size {size:,} with degree {degree:g} is over the limit of {MAX_LISTED_CONFLICTS:,} links or conflicts."
        )
    return size, degree, whole("layout_seed", layout_seed, at_least=0)


# The scenario `d2d`: pairs of devices that talk directly, after Cui, Shen and Yu (2019). Rates are in Mbit/s.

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


def d2d(size: int = _LINKS, layout_seed: int = 0, power_control: bool = False) -> Scenario:
    """Return the scenario with `size` links. Edge i goes from the node "s<i>" to the node "r<i>"."""
    check_size(size := whole("size", size))
    generator = np.random.default_rng(whole("layout_seed", layout_seed, at_least=0))
    side = _SIDE * (size / _LINKS) ** 0.5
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
        power_control=power_control,
        positions=dict(zip(np.ravel(ends).tolist(), np.hstack([senders, receivers]).reshape(-1, 2), strict=True)),
    )
    return _scenario(network, "d2d", f"{size} pairs of devices in a square of {side:.0f} m, under SINR")


def _receiver_near(sender: Floats, side: float, generator: np.random.Generator) -> Floats:
    while True:
        length, angle = generator.uniform(_SHORTEST, _LONGEST), generator.uniform(0, 2 * np.pi)
        place = sender + length * np.array([np.cos(angle), np.sin(angle)])
        if ((place >= 0) & (place <= side)).all():
            return place


class Generator(NamedTuple):
    """The function that draws a random scenario, and the names of the settings that it takes."""

    make: Callable[..., Scenario]  # the scenario's traffic is not yet scaled to a load
    settings: tuple[str, ...]


GENERATED = {
    "cells": Generator(cells, ("size", "layout_seed", "cells", "power_control")),
    "d2d": Generator(d2d, ("size", "layout_seed", "power_control")),
    "geometric": Generator(_geometric, ("size", "layout_seed", "hops", "both_ways", *PHYSICS)),
    "erdos-renyi": Generator(_erdos_renyi, ("size", "layout_seed", "degree")),
    "barabasi-albert": Generator(_barabasi_albert, ("size", "layout_seed", "degree")),
}
