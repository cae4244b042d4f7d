"""What formula 2 knows of a scenario before a run starts. `fixed_features` explains busy times and loads.

An edge's *rate* is its capacity × its delivery. Rates are taken relative to their geometric mean, so no unit matters.

Losses make a clique's work swing further. If its edges need ten attempts for a transmission, it behaves much like a
clique without losses in which time runs ten times as slowly. So an edge's *time unit* is the mean of 1 ÷ delivery over
its main clique, weighted by busy time. It is 1 slot where there are no losses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import covering_cliques
from mgmw_gym.network.unused import Unused, used_edges, used_links
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.learned import fixed_features
from mgmw_gym.schedulers.rules.node import Nodes, nodes_of
from mgmw_gym.support.checks import Floats, Indices

LOG_FACTOR = 0.5  # a base-2 logarithm is multiplied by this, so that inputs are about 1 in size

# The first columns of `ScaledFeatures.of_edges`. Trained weights depend on the order of all its columns.
LOG_RATE, LOG_DELIVERY, TIGHTNESS, LOG_DEGREE = range(4)
EDGE_INPUTS = 11
CLIQUE_INPUTS = 6


class ScaledFeatures(NamedTuple):
    """The fixed inputs of each edge and each clique, and which belong together."""

    of_edges: Floats  # (edges, EDGE_INPUTS)
    of_cliques: Floats  # (cliques, CLIQUE_INPUTS)
    of_leaves: Floats  # (edges, CLIQUE_INPUTS) those of a clique that holds only this edge
    nodes: Nodes  # with each edge's main clique first
    partner_start: Indices  # (edges + 1,) where each edge's run of `partners` starts
    partners: Indices  # the edges that share a multiuser link with it
    capacities: Floats
    delivery: Floats
    time_units: Floats  # (edges,) in slots
    is_used: NDArray[np.bool_]  # (edges,)
    is_single_hop: bool  # whether the traffic is known to have no flows


def scaled_features_of(source: Network | Scenario, unused: Unused = ()) -> ScaledFeatures:
    """Return the `ScaledFeatures` of a scenario. A network counts as free of losses, with equally busy edges."""
    network = source.network if isinstance(source, Scenario) else source
    delivery = source.compiled.delivery if isinstance(source, Scenario) else np.ones(len(network.edges))
    has_flows = isinstance(source, Scenario) and bool(source.flows)
    fixed, loads = fixed_features.fixed_features_of(source, unused), fixed_features.loads_of(source, unused)
    nodes = nodes_of(network, unused)._replace(cliques=fixed.cliques)
    cliques, main = covering_cliques(network, unused), fixed.cliques[fixed.clique_start[:-1]]
    rates, sizes, is_used = network.capacities * delivery, np.diff(cliques.indptr), used_edges(network, unused)
    log_rates = LOG_FACTOR * np.log2(rates / rates[is_used].max())
    log_rates -= log_rates[is_used].mean()
    clique_rates = cliques @ log_rates / sizes
    gains = np.clip(cliques @ loads.busy_times / np.maximum(loads.of_cliques, 1e-9), 1, 2)
    shares = loads.busy_times + 1e-9  # a clique may have no traffic
    columns = [
        log_rates,
        LOG_FACTOR * np.log2(delivery),
        _tightness(loads.of_cliques)[main],
        np.log2(nodes.degrees) - 3,
        np.clip(log_rates - clique_rates[main], -3, 3),
        np.full(len(rates), 2.0 * has_flows),
        *fixed.inputs[:, fixed_features.ABOUT_TRAFFIC].T,
    ]
    return ScaledFeatures(
        np.column_stack(columns),
        _clique_inputs(loads.of_cliques, gains, sizes, clique_rates),
        _clique_inputs(np.minimum(loads.busy_times, 1), np.ones(len(rates)), np.ones(len(rates)), log_rates),
        nodes,
        *_partners(network, unused),
        network.capacities,
        delivery,
        (cliques @ (shares / delivery) / (cliques @ shares))[main],
        is_used,
        is_single_hop=isinstance(source, Scenario) and not has_flows,
    )


def _tightness(loads: Floats) -> Floats:
    """Return a number that rises steeply as a load nears the greatest one, as a queue's length does."""
    return -np.log2(1.15 - loads) - 1.3


def _clique_inputs(loads: Floats, gains: Floats, sizes: Floats, log_rates: Floats) -> Floats:
    columns = np.ones(len(loads)), _tightness(loads), 3 * loads - 2, 3 * gains - 3.5, np.log2(sizes) - 1.5, log_rates
    return np.column_stack(columns)


def _partners(network: Network, unused: Unused) -> tuple[Indices, Indices]:
    from scipy import sparse

    tables = network.compiled.tables
    holds = sparse.csr_array((np.ones(len(tables.member_edges)), tables.member_edges, tables.link_start))
    holds = holds[np.flatnonzero(used_links(network, unused))]
    shared = sparse.csr_array(holds.T @ holds)
    shared.setdiag(0)
    shared.eliminate_zeros()
    shared.sort_indices()
    return shared.indptr.astype(np.uint32), shared.indices.astype(np.uint32)
