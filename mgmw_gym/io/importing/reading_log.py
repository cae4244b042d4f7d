"""The line that says what was understood of a file. The command prints it; in Python it goes to a logger."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.wording import figure
from mgmw_gym.model import Network

LOG = logging.getLogger("mgmw_gym")

_UNUSED_SHOWN = 8  # attributes named in the line


def log_reading(path: Path, form: str, facts: Iterable[str | None], unused: Sequence[str] = ()) -> None:
    """Log one line: the `form` that a file was read as, the `facts` that are not None, and its `unused` attributes."""
    more = ", …" if len(unused) > _UNUSED_SHOWN else ""
    left = [f"unused: {', '.join(map(repr, unused[:_UNUSED_SHOWN]))}{more}"] if unused else []
    LOG.info("Read %s as %s: %s.", path, form, "; ".join([*filter(None, facts), *left]))


def format_count(count: float, thing: str) -> str:
    """Return a count with its noun, such as "1 link" or "1,200 links"."""
    return f"{count:,.0f} {thing}{'' if count == 1 else 's'}"


def format_range(values: ArrayLike) -> str:
    """Return the range of the values as text, such as "2 to 4", or one number if both ends print alike."""
    return " to ".join(dict.fromkeys(map(figure, (np.min(values), np.max(values)))))


def format_size(network: Network) -> str:
    """Return a network's size as text: its nodes and links, or its links and conflicts if it has no nodes."""
    links = format_count(len(network.edges), "link")
    if network.endpoints is None:
        return f"{links}, {format_count(len(network.compiled.conflicts), 'conflict')}"
    nodes = network.positions or {node for ends in network.endpoints.values() for node in ends}
    repeats = len(network.edges) - len(set(network.endpoints.values()))
    parallel = f" ({repeats:,} parallel to another)" if repeats > 0 else ""
    return f"{format_count(len(nodes), 'node')}, {links}{parallel}"
