"""From a file with a matrix of gains to an SINR network."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym.formats.gain_matrices import read_gains
from mgmw_gym.formats.graph import Hints
from mgmw_gym.formats.names import node_name
from mgmw_gym.importing.reading_log import format_count, format_range, log_reading
from mgmw_gym.network import SinrNetwork
from mgmw_gym.support.checks import InputError, warn

GAIN_OPTIONS = ("decibels", "power", "noise", "bandwidth", "gap", "modes", "multiuser")

_ARROW = re.compile(r"\s*(?:->|→)\s*")


def gain_network(path: Path, hints: Hints, options: Mapping[str, Any]) -> SinrNetwork:
    """Return the network for a file of gains, and log what was understood. A row named "a->b" gives its endpoints."""
    values, names = read_gains(path, hints)
    ends, settings = _endpoints(names), {name: options[name] for name in GAIN_OPTIONS if name in options}
    if settings.get("multiuser") and not ends:
        raise InputError("--multiuser needs each edge's nodes. Name the rows and the columns as in a->b.")
    network = SinrNetwork(values, endpoints=ends, names=ends or names, **settings)
    decibels = 10 * np.log10(network.snr.diagonal())
    if np.median(decibels) < -30:
        warn("Most signals are far below the noise, which is 1 unless given. Set --power and --noise.")
    facts = (
        format_count(len(network.edges), "link"),
        "a row is a receiver and a column a sender",
        f"signals {format_range(decibels.round(1))} dB above the noise",
        f"capacities {format_range(network.capacities)}",
    )
    log_reading(path, f"a matrix of {'gains in dB' if settings.get('decibels') else 'linear gains'}", facts)
    return network


def _endpoints(names: Sequence[Hashable] | None) -> list[tuple[Hashable, ...]] | None:
    """Return each edge's (sender, receiver) if all the names have that form, or are such pairs."""
    pairs = [it if isinstance(it, tuple) else tuple(map(node_name, _ARROW.split(str(it)))) for it in names or ()]
    return pairs if pairs and all(len(pair) == 2 for pair in pairs) else None
