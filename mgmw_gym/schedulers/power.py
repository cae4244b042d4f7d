"""`PowerMaxWeight`, the family of closed-form rules from which `tuned-max-weight` is chosen.

Its *node rule* has a bounded bias for the edges at crowded nodes. An edge's nodes are the cliques that hold it. If it
has only one, its other node is a leaf, which holds it alone. Under SINR, the cliques are those among the edges that
disturb each other most, and an edge's degree counts every other edge, by the share of capacity that the two lose.
"""

from typing import NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, Indices, InputError, number
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import Finishing, list_busy_edges, new_finishing, weigh_sent, weigh_with_bonus

_MOST_NODE_WORK = 200.0  # in slots. No more work than this counts, which keeps the bias bounded.
_LEAST_DELIVERY = 1e-12  # a direct call may give a delivery of 0, by which the rule cannot divide


class PowerMaxWeight(Weighted):
    """A family of max-weight schedulers. `tuned-max-weight` is the best of them for a scenario.

    The weight of an edge is [(x^alpha + b + B) · s + finish · B · f] · capacity^beta ÷ delivery^gamma, where
    x = queue ÷ capacity and s = min(rate, queue) ÷ capacity. The default picker is the exact one.

    B is the bias of the *node rule*: node · min(W, 200) + degree · D. Here W is the sum of x ÷ delivery over the edges
    at each of the edge's two nodes, and D is the number of those edges. Where conflicts do not come from shared nodes,
    cliques of the conflict graph take the place of nodes. f is 1 if the queue then takes a slot less to send, else 0.

    With the exact picker, all are throughput-optimal without flows; the manual has the proof. With
    flows that is proven for alpha = 1, beta = 2 and gamma = 0. The defaults give backlog-aware max-weight. With a small
    alpha, or a large node, queues can fill for millions of slots before they level off.

    Args:
        network: The network to schedule.
        alpha: The power of x. Above 0, and at most 4.
        beta: The power of the capacity, from 0 to 5.
        b: What is added to x^alpha in a queue that has packets. At least 0.
        gamma: From 0 to 5. Like every weight, this one is also multiplied by the delivery, so 1 ignores losses.
        node: The bias for each slot of work at the edge's nodes. At least 0.
        degree: The bias for each edge at those nodes. At least 0.
        finish: The bonus for saving a whole slot, as a share of the bias. From 0 to 4.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    _skips_unused = True

    def __init__(
        self,
        network: Network,
        alpha: float = 1.0,
        beta: float = 2.0,
        b: float = 0.0,
        *,
        gamma: float = 0.0,
        node: float = 0.0,
        degree: float = 0.0,
        finish: float = 0.0,
        **picking: Unpack[PickerSettings],
    ) -> None:
        self.alpha = number("alpha", alpha, positive=True, at_most=4)
        self.beta, self.b = number("beta", beta, at_most=5), number("b", b, at_most=1e12)
        self.gamma = number("gamma", gamma, at_most=5)
        self.node, self.degree = number("node", node, at_most=1e9), number("degree", degree, at_most=1e9)
        self.finish = number("finish", finish, at_most=4)
        if self.finish and not (self.node or self.degree):
            raise InputError("finish is a share of the bias that node and degree give, so set one of those too.")
        super().__init__(network, **picking)

    @property
    def name(self) -> str:
        """Its name with its settings, in the form that `make_scheduler` and the command line take."""
        settings = {"alpha": self.alpha, "beta": self.beta, "b": self.b} | self._further_settings
        name = "tuned-max-weight:" + ",".join(f"{key}={value:.12g}" for key, value in settings.items())
        return name if self.pick == "exact" else f"{name},{self.picker}"

    @property
    def _further_settings(self) -> dict[str, float]:
        """Those of gamma, node, degree and finish that are not 0."""
        return {key: value for key in ("gamma", "node", "degree", "finish") if (value := getattr(self, key))}

    def has_proof_on(self, scenario: Scenario) -> bool:
        return (self.alpha, self.beta, self.gamma) == (1, 2, 0) or not scenario.flows

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        if scenario.compiled.routing.is_multihop:
            return bool(self.node or self.degree) and is_optimal
        return self.pick == "exact" or self.alpha < 1

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        scales = self.network.capacities ** (self.beta - 1)
        if not self._further_settings:
            return Power(self.alpha, self.b, scales)
        nodes = nodes_of(self.network, self._unused)
        settings = (self.alpha, self.b, self.gamma, self.node, self.degree, self.finish)
        return NodeRule(*settings, scales, nodes, np.zeros(nodes.cliques.max() + 1), new_finishing(self.network))


class Power(NamedTuple):
    """The rule of `PowerMaxWeight`."""

    alpha: float
    b: float
    scales: Floats  # capacity^(β − 1)

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            work.edge_values[edge] = (
                ((x if self.alpha == 1 else x**self.alpha) + self.b) * self.scales[edge] if x else 0
            )
        weigh_sent(tables, work, work.edge_values, queues)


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
    if (losses := network.compiled.losses()) is not None:
        is_used = used_edges(network, unused)
        lost = losses * np.outer(is_used, is_used)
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
