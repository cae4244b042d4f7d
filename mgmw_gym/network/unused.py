"""Leaving out the *unused* edges, which no packet of a scenario can cross.

They must not change a scheduler's choices. So whatever a rule averages or counts over the network skips them.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network.network import Network
from mgmw_gym.network.tables import Tables, starts
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import inline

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


class Contenders(NamedTuple):
    """The links among which a random rule chooses."""

    links: Indices  # all of them, the used ones first
    used: int  # the number of those
    unused_edges: Indices


def new_contenders(network: Network, unused: Unused) -> Contenders:
    """Return the `Contenders` of a network."""
    is_used = used_links(network, unused)
    order = np.argsort(~is_used, kind="stable")
    return Contenders(order.astype(np.uint32), int(is_used.sum()), np.array(unused, np.uint32))


@inline
def count_contenders(contenders: Contenders, queues: Floats) -> int:
    """Return how many of the `links` take part in this slot. All do if packets were put on an unused edge after all."""
    for edge in contenders.unused_edges:
        if queues[edge] > 0:
            return len(contenders.links)
    return contenders.used
