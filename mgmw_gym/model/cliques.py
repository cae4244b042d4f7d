"""Cliques of the conflict graph: sets of edges of which at most one link sends.

Also what leaves out the *unused* edges, which no packet of a scenario can cross. They must not change a scheduler's
choices, so whatever a rule averages or counts over the network skips them.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model.graphs import numbered_ends
from mgmw_gym.model.network import Network
from mgmw_gym.model.rate_regions import Region
from mgmw_gym.model.tables import Tables, neighbour_index, neighbours_of, starts

Unused: TypeAlias = tuple[int, ...]  # positions in `network.edges`; never all of them


def is_node_exclusive(network: Network) -> bool:
    """Whether two edges interfere if and only if they share a node."""
    if network.endpoints is None:
        return False
    tables, ends = network.compiled.tables, _numbered_endpoints(network)
    counts, degrees = np.diff(tables.neighbour_start), np.bincount(ends.ravel())
    _, pairs, repeats = np.unique(np.sort(ends) @ [len(degrees), 1], return_inverse=True, return_counts=True)
    if (ends[:, 0] == ends[:, 1]).any() or (degrees[ends].sum(axis=1) - repeats[pairs] - 1 != counts).any():
        return False
    own, other = np.repeat(ends, counts, axis=0), ends[tables.neighbours]
    return bool(((own == other) | (own == other[:, ::-1])).any(axis=1).all())


@functools.lru_cache(maxsize=8)
def covering_cliques(network: Network, unused: Unused = ()) -> Any:
    """Return cliques that together cover every edge and every conflict: a sparse array, shape (cliques, edges).

    Under node-exclusive interference each clique is the set of edges at one node. Nodes with only one edge are left out
    where the edge's other node already covers it. An `unused` edge gets a clique of its own.
    """
    from scipy import sparse

    if not is_node_exclusive(network):
        found = list(maximal_cliques(used_tables(network, unused)))
        edges = np.concatenate(found)
        return sparse.csr_array((np.ones(len(edges), bool), edges, starts([len(clique) for clique in found])))
    ends = _numbered_endpoints(network, unused)
    degrees = np.bincount(ends.ravel())
    is_kept = degrees > 1
    is_kept[ends[degrees[ends].max(axis=1) == 1, 0]] = True  # an isolated edge still needs one clique
    incidence = sparse.csr_array((np.ones(ends.size, bool), (ends.ravel(), np.arange(ends.size) // 2)))
    return incidence[np.flatnonzero(is_kept)]


def triangles(network: Network) -> Any:
    """Return the edges among each three nodes that are all joined: a sparse array, shape (triangles, edges).

    Under node-exclusive interference each of these sets is a clique, which `covering_cliques` lacks.
    """
    from scipy import sparse

    between, higher = defaultdict[tuple[int, int], list[int]](list), defaultdict[int, set[int]](set)
    for edge, (first, second) in enumerate(np.sort(_numbered_endpoints(network)).tolist()):
        between[first, second].append(edge)
        higher[first].add(second)
    found = [
        between[a, b] + between[a, c] + between[b, c] for a, b in list(between) for c in sorted(higher[a] & higher[b])
    ]
    edges = np.fromiter(itertools.chain.from_iterable(found), np.int64)
    layout = np.ones(len(edges), bool), edges, starts([len(triangle) for triangle in found])
    return sparse.csr_array(layout, shape=(len(found), len(network.edges)))


def _numbered_endpoints(network: Network, unused: Unused = ()) -> NDArray[np.int32]:
    """Return each edge's sender and receiver, shape (edges, 2), numbered from 0. Unused edges share no node."""
    pairs = list((network.endpoints or {}).values())
    for edge in unused:
        pairs[edge] = object(), object()
    return numbered_ends(pairs).astype(np.int32)


def maximal_cliques(tables: Tables) -> Iterator[list[int]]:
    """Maximal cliques that between them hold every edge and every conflict, found greedily."""
    near = [set(neighbours_of(tables, edge)) for edge in range(len(tables.capacities))]
    uncovered = [set(others) for others in near]
    for edge in range(len(near)):
        if not near[edge]:
            yield [edge]
        while uncovered[edge]:
            clique, common = [edge], set(near[edge])
            while common:
                clique.append(min(common & uncovered[edge] or common))
                common &= near[clique[-1]]
            for member in clique:
                uncovered[member].difference_update(clique)
            yield clique


def representative_rates(network: Network) -> Floats:
    """Return `Tables.member_rates`, with each rate region at its point with the greatest sum of rate ÷ capacity."""
    tables = network.compiled.tables
    rates = tables.member_rates.copy()
    for link, coding in enumerate(network.compiled.codings if network.has_regions else ()):
        if isinstance(coding, Region):
            rates[tables.link_start[link] : tables.link_start[link + 1]] = coding.best_rates(1 / coding.capacities)
    return rates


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
    owners, neighbours = neighbour_index(tables)
    is_kept = is_used[owners] & is_used[neighbours]
    counts = np.bincount(owners[is_kept], minlength=len(is_used))
    return tables._replace(neighbour_start=starts(counts), neighbours=tables.neighbours[is_kept])


class Contenders(NamedTuple):
    """The links among which a random rule chooses."""

    links: Indices  # all of them, the used ones first
    used: int  # the number of those
    unused_edges: Indices


def new_contenders(network: Network, unused: Unused) -> Contenders:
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
