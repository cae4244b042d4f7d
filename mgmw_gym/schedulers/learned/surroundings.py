"""What `BiasedMaxWeight` knows of each edge before the first slot: its cliques, and how busy the traffic makes them."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym.channels import Region
from mgmw_gym.network import Network
from mgmw_gym.network.cliques import covering_cliques
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import Floats, Indices

FIXED_INPUTS = 10


class Surroundings(NamedTuple):
    """An edge's *main* clique is its busiest, and comes first."""

    clique_start: Indices  # (edges + 1,)
    cliques: Indices
    inputs: Floats  # (edges, FIXED_INPUTS), free of units and of the size of the traffic


def surroundings_of(source: Network | Scenario) -> Surroundings:
    """Without traffic, each edge is taken to be as busy as any other."""
    network = source.network if isinstance(source, Scenario) else source
    times = np.zeros(len(network.edges))
    if isinstance(source, Scenario):
        times = source.compiled.routing.edge_rates(source.traffic.rates) / source.compiled.mean_rates
    times = (times / times.max()).round(9) if times.any() else times + 1
    return _surroundings(network, tuple(times.tolist()))


@functools.lru_cache(maxsize=64)
def _surroundings(network: Network, times: tuple[float, ...]) -> Surroundings:
    """`times` are in proportion to the share of time for which each edge's traffic would keep it sending alone."""
    from scipy import sparse

    at, alone = sparse.csr_array(covering_cliques(network).T).astype(float), np.array(times)
    edges, cliques, first = np.repeat(np.arange(len(alone)), np.diff(at.indptr)), at.indices, at.indptr[:-1]
    gains, mates = _pairing(network, at, alone)
    rounds = np.bincount(cliques, alone[edges] / gains)
    scale = rounds.max()
    rounds, alone, mates = rounds / scale, alone / scale, mates / scale
    cliques = cliques[np.lexsort((cliques, -rounds[cliques].round(9), edges))]
    main, sizes = cliques[first], np.log(network.capacities / network.capacities.mean()).clip(-2, 2)
    others = at @ rounds - rounds[main] - (np.diff(at.indptr) - 1) * alone
    busiest_near = np.zeros(len(rounds))
    np.maximum.at(busiest_near, cliques, rounds[main][edges])
    inputs = [
        3 * rounds[main] - 2,
        2 * rounds[main] ** 8 - 1,
        4 * others.clip(0) / (others.clip(0) + 0.7) - 1.5,
        3 * np.maximum.reduceat(busiest_near[cliques], first) - 2.5,
        3 * ((at.T @ alone)[main] / np.maximum(rounds[main], 1e-9)).clip(1, 2) - 3.5,
        3 * np.sqrt(alone) - 1,
        3 * mates / (mates + 0.5) - 1,
        sizes,
        sizes - (at.T @ sizes)[main] / at.sum(axis=0)[main],
        2 * np.minimum(np.diff(at.indptr) - 1, 3) / 3 - 0.7,
    ]
    return Surroundings(at.indptr.astype(np.uint32), cliques.astype(np.uint32), np.column_stack(inputs))


def _pairing(network: Network, at: Any, alone: Floats) -> tuple[Floats, Floats]:
    """For each edge in each of its cliques, how many times quicker multiuser links make it; and its partners' times."""
    from scipy import sparse

    tables = network.compiled.tables
    rates = tables.member_rates.copy()
    for link, coding in enumerate(network.compiled.codings if network.has_regions else ()):
        if isinstance(coding, Region):
            rates[tables.link_start[link] : tables.link_start[link + 1]] = coding.best_rates(1 / coding.capacities)
    layout = tables.member_edges, tables.link_start
    shares = sparse.csr_array((rates / network.capacities[layout[0]], *layout))
    holds = sparse.csr_array((np.ones(len(rates)), *layout))
    within = sparse.coo_array(shares @ at)  # what each link does for each clique
    is_gain = within.data > 1
    links, cliques, gains = within.row[is_gain], within.col[is_gain], within.data[is_gain]
    members = sparse.coo_array(holds[links])
    codes = np.repeat(np.arange(len(alone)), np.diff(at.indptr)) * at.shape[1] + at.indices
    wanted = members.col.astype(np.int64) * at.shape[1] + cliques[members.row]
    order = np.argsort(codes)
    places = order[np.searchsorted(codes[order], wanted).clip(max=len(codes) - 1)]
    best = np.ones(len(codes))
    np.maximum.at(best, places, np.where(codes[places] == wanted, gains[members.row], 1))
    return best, (holds.T @ (holds @ alone) - holds.sum(axis=0) * alone).clip(0)
