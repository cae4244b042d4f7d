"""A network of conflicts in several bands."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from mgmw_gym._support.checks import InputError
from mgmw_gym.model.graphs import MAX_LISTED_CONFLICTS
from mgmw_gym.model.network import Network


def conflicts_in_bands(network: Network, bands: int) -> dict[str, Any]:
    """Return the arguments of `Network` for `network.with_bands`.

    Each band has the network's conflicts and multiuser links. Across bands, edges conflict if they need the same radio:
    they are the same edge, or share a node, or form a multiuser link, which also takes a common node.
    """
    at_node, endpoints = defaultdict[Hashable, list[Hashable]](list), network.endpoints
    for edge, ends in (endpoints or {}).items():
        for node in dict.fromkeys(ends):
            at_node[node].append(edge)
    radios: list[Any] = [*(at_node.values() if endpoints else ([edge] for edge in network.edges)), *network.multiuser]
    band_pairs, conflicts = list(itertools.combinations(range(bands), 2)), network.conflicts
    if len(band_pairs) * sum(len(edges) ** 2 for edges in radios) + bands * len(conflicts) > MAX_LISTED_CONFLICTS:
        raise InputError(f"With {bands} bands this network is over the limit of {MAX_LISTED_CONFLICTS:,} conflicts.")
    within = (((a, band), (b, band)) for band in range(bands) for a, b in conflicts)
    across = (((a, low), (b, high)) for edges in radios for a in edges for b in edges for low, high in band_pairs)
    capacities, links = list(zip(network.edges, network.capacities.tolist(), strict=True)), network.multiuser.items()
    return {
        "capacities": {(edge, band): it for band in range(bands) for edge, it in capacities},
        "conflicts": itertools.chain(within, across),
        "multiuser": {tuple((edge, band) for edge in link): it for band in range(bands) for link, it in links},
        "endpoints": endpoints and {(edge, band): it for band in range(bands) for edge, it in endpoints.items()},
        "positions": network.positions,
        "bandwidth": network.bandwidth,
        "single_band": network,
    }
