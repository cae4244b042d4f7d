"""The node rule: `PowerMaxWeight` with a bounded bias for the edges at crowded nodes.

An edge's *nodes* are the cliques that hold it. If it has only one, its other node is a leaf, which holds it alone.

Under SINR, the cliques are those among the edges that disturb each other most. An edge's degree then counts every other
edge, by the share of their capacities that the two lose when they send together.
"""

from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges
from mgmw_gym.model.sinr.rate_model import kept_shares
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.weights import Finishing, list_busy_edges, weigh_with_bonus

_MOST_NODE_WORK = 200.0  # in slots. No more work than this counts, which keeps the bias bounded.
_LEAST_DELIVERY = 1e-12  # a direct call may give a delivery of 0, by which the rule cannot divide


class Nodes(NamedTuple):
    """Each edge's nodes."""

    clique_start: Indices  # (edges + 1,) where each edge's run of `cliques` starts
    cliques: Indices
    leaves: Floats  # (edges,) 1 if one of its nodes is a leaf, and otherwise 0
    degrees: Floats  # (edges,) the sum of the numbers of edges at its nodes


def nodes_of(network: Network, unused: Unused) -> Nodes:
    """Return the nodes of every edge."""
    cliques = covering_cliques(network, unused)
    by_edge = cliques.tocsc()
    leaves = (np.diff(by_edge.indptr) == 1).astype(float)
    degrees = np.diff(cliques.indptr).astype(float) @ cliques + leaves
    if radio := network.compiled.tables.radio:
        is_used = used_edges(network, unused)
        lost = (1 - kept_shares(radio)) * np.outer(is_used, is_used)
        degrees = 1 + (lost.sum(axis=0) + lost.sum(axis=1)) / 2
    return Nodes(by_edge.indptr.astype(np.uint32), by_edge.indices.astype(np.uint32), leaves, degrees)


class NodeRule(NamedTuple):
    """The rule of `PowerMaxWeight` where gamma, node or degree is not 0."""

    alpha: float
    b: float
    gamma: float
    node: float
    degree: float
    finish: float
    scales: Floats  # (edges,) capacity^(β − 1)
    nodes: Nodes
    clique_work: Floats  # (cliques,) scratch
    finishing: Finishing

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        count = list_busy_edges(self.finishing, tables, work, queues)
        nodes, self.clique_work[:] = self.nodes, 0
        for edge in self.finishing.busy[:count]:
            own_work = queues[edge] / (tables.capacities[edge] * max(work.edge_info.delivery[edge], _LEAST_DELIVERY))
            for place in range(nodes.clique_start[edge], nodes.clique_start[edge + 1]):
                self.clique_work[nodes.cliques[place]] += own_work
        for edge in self.finishing.busy[:count]:
            x, delivery = queues[edge] / tables.capacities[edge], max(work.edge_info.delivery[edge], _LEAST_DELIVERY)
            node_work = nodes.leaves[edge] * x / delivery
            for place in range(nodes.clique_start[edge], nodes.clique_start[edge + 1]):
                node_work += self.clique_work[nodes.cliques[place]]
            bias = self.node * min(node_work, _MOST_NODE_WORK) + self.degree * nodes.degrees[edge]
            scale = self.scales[edge] / (delivery**self.gamma if self.gamma else 1.0)
            work.edge_values[edge] = scale * ((x if self.alpha == 1 else x**self.alpha) + self.b + bias)
            self.finishing.bonuses[edge] = scale * tables.capacities[edge] * self.finish * bias
        weigh_with_bonus(self.finishing, count, tables, work, queues)
