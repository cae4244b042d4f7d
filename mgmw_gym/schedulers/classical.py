"""Classical weight rules as schedulers.

With x = queue ÷ capacity, each gives an edge a weight, and a link the sum over its edges. s is the share of its
capacity that an edge would really send: min(rate, queue) ÷ capacity. "Throughput-optimal" means stable at every load
below 1, and is claimed for the exact picker, and for single-hop traffic unless flows are named.

Each takes the keywords `pick`, `effort` and `rounds`, which choose its picker. See `from_weights`.
"""

import math
from typing import NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number
from mgmw_gym._support.compile.jit import zero_if_negligible
from mgmw_gym.model import Network
from mgmw_gym.model.tables import Tables, Workspace, expected
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.power import NodeRule, nodes_of
from mgmw_gym.schedulers.weights import new_finishing, weigh_by_rate, weigh_sent

_LOG_OFFSET = 1.1  # added to x in the log rule; above 1, so that even a very short queue has some weight
_EXP_OFFSET = 1.0  # added to √(mean x) in the exponential rule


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

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        scales = self.network.capacities ** (self.beta - 1)
        if not self._further_settings:
            return Power(self.alpha, self.b, scales)
        nodes = nodes_of(self.network, self._unused)
        settings = (self.alpha, self.b, self.gamma, self.node, self.degree, self.finish)
        return NodeRule(*settings, scales, nodes, np.zeros(nodes.cliques.max() + 1), new_finishing(self.network))


class LogRule(Weighted):
    """The log rule, after Sadiq, Baek and de Veciana (2011).

    The weight of an edge is log(1.1 + x) · s, where x = queue ÷ capacity and s = min(rate, queue) ÷ capacity. The
    default picker is the exact one.

    The source proves the rule throughput-optimal for users of one shared channel. The same claim for a network without
    flows, and with min(rate, queue) for the rate, is our extension, which we check by simulation. The 1.1 and dividing
    by the capacity are our choices.

    Args:
        network: The network to schedule.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return Logarithm(offset=_LOG_OFFSET)


class ExpRule(Weighted):
    """The exponential rule, after Shakkottai and Stolyar (2002).

    The weight of an edge is exp(x ÷ (1 + √(mean x))) · s, where x = queue ÷ capacity, and s = min(rate, queue) ÷
    capacity. The mean is over the edges that packets can use. The default picker is the exact one.

    The source proves the rule throughput-optimal for users of one shared channel. The same claim for a network without
    flows, and with min(rate, queue) for the rate, is our extension, which we check by simulation. The constants and
    dividing by the capacity are our choices.

    Args:
        network: The network to schedule.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    _skips_unused = True

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return Exponential(_EXP_OFFSET, len(self.network.edges) - len(self._unused))


class CMu(Weighted):
    """The cμ rule with equal costs (Cox and Smith, 1961): send as many packets as possible in each slot.

    The weight of an edge is min(rate, queue), and the default picker is the exact one. It is not throughput-optimal.

    Args:
        network: The network to schedule.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return PacketsSent(np.ones(len(self.network.edges)))


class ProportionalFair(Weighted):
    """Proportional fair scheduling (Viswanath, Tse and Laroia, 2002).

    The weight of an edge is min(rate, queue) ÷ its recent throughput, and the default picker is the exact one. It is
    not throughput-optimal (Andrews, 2004). Direct calls remember the throughputs until `reset()`.

    Args:
        network: The network to schedule.
        window: The number of slots over which throughput is averaged, by an exponential moving average. At least 1.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    has_memory = True

    def __init__(self, network: Network, window: float = 100.0, **picking: Unpack[PickerSettings]) -> None:
        self.window = number("window", window)
        if self.window < 1:
            raise InputError(f"window is a number of slots, so at least 1, not {window}.")
        super().__init__(network, **picking)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return Fairness(self.window, np.zeros(len(self.network.edges)))


class RoundRobin(Weighted):
    """Lets the edges that have packets take turns.

    The weight of such an edge is (slots since it last sent) × rate ÷ capacity, and the default picker is the greedy
    one. It is not throughput-optimal. Direct calls remember when each edge last sent until `reset()`.

    Args:
        network: The network to schedule.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    _usual_pick = "greedy"
    has_memory = True

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return Turns(np.zeros(len(self.network.edges)))


# The weight rules of the classical schedulers. Each first writes every edge's weight per packet to `work.edge_values`.
#
# Throughout, x = queue ÷ capacity: the slots that the queue would take to send.

_LEAST_MEAN = 1e-6  # share of the capacity added to a mean throughput, so that an edge's weight is always finite
_LEAST_EXPONENT = -500  # keeps the exponential rule's weights from underflowing to 0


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


class Logarithm(NamedTuple):
    """The rule of `LogRule`."""

    offset: float

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            work.edge_values[edge] = math.log(self.offset + x) / tables.capacities[edge] if x else 0
        weigh_sent(tables, work, work.edge_values, queues)


class Exponential(NamedTuple):
    """The rule of `ExpRule`."""

    offset: float
    used_edges: int

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        longest = total = 0.0
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            longest, total = max(longest, x), total + x
        scale = self.offset + math.sqrt(total / self.used_edges)
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            # The exponent is taken relative to the longest queue, so that nothing overflows.
            work.edge_values[edge] = (
                math.exp(max((x - longest) / scale, _LEAST_EXPONENT)) / tables.capacities[edge] if x else 0
            )
        weigh_sent(tables, work, work.edge_values, queues)


class PacketsSent(NamedTuple):
    """The rule of `CMu`."""

    costs: Floats

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.edge_values[edge] = self.costs[edge] * (queues[edge] > 0)
        weigh_sent(tables, work, work.edge_values, queues)


class Fairness(NamedTuple):
    """The rule of `ProportionalFair`."""

    window: float
    means: Floats  # (edges,) the moving average of the packets that each edge expected to deliver in a slot

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.edge_values[edge] = (queues[edge] > 0) / (self.means[edge] + _LEAST_MEAN * tables.capacities[edge])
        weigh_sent(tables, work, work.edge_values, queues)

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            sent = expected(work.edge_info, edge, min(work.rates[edge], queues[edge]))
            mean = self.means[edge] + (sent - self.means[edge]) / self.window
            self.means[edge] = zero_if_negligible(mean)


class Turns(NamedTuple):
    """The rule of `RoundRobin`."""

    waits: Floats  # slots since each edge last sent a packet

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] += 1
            work.edge_values[edge] = (queues[edge] > 0) * self.waits[edge] / tables.capacities[edge]
        weigh_by_rate(tables, work, work.edge_values)

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] *= min(work.rates[edge], queues[edge]) == 0
