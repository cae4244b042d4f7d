"""Leaving out the *unused* edges, which no packet of a scenario can cross.

They must not change a scheduler's choices. So whatever a rule averages or counts over the network skips them.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network.network import Network
from mgmw_gym.network.tables import Tables, starts

Unused: TypeAlias = tuple[int, ...]  # their positions in `network.edges`; never all of them


def used_edges(network: Network, unused: Unused) -> NDArray[np.bool_]:
    """Return whether each edge is used."""
    return np.isin(np.arange(len(network.edges)), unused, invert=True)


def used_links(network: Network, unused: Unused) -> NDArray[np.bool_]:
    """Return whether all edges of each link are used."""
    tables = network.compiled.tables
    return np.logical_and.reduceat(used_edges(network, unused)[tables.member_edges], tables.link_start[:-1])


def mean_capacity(network: Network, unused: Unused) -> float:
    """Return the mean capacity of the used edges."""
    return float(np.delete(network.capacities, unused).mean())


def used_tables(network: Network, unused: Unused) -> Tables:
    """Return the network's tables, in which an unused edge has no neighbours and is nobody's neighbour."""
    tables, is_used = network.compiled.tables, used_edges(network, unused)
    owners = np.repeat(np.arange(len(is_used)), np.diff(tables.neighbour_start))
    is_kept = is_used[owners] & is_used[tables.neighbours]
    counts = np.bincount(owners[is_kept], minlength=len(is_used))
    return tables._replace(neighbour_start=starts(counts), neighbours=tables.neighbours[is_kept])
