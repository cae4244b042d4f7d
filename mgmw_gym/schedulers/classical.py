"""Classical schedulers, each followed by its weight rule.

With x = queue ÷ capacity, each gives an edge a weight, and a link the sum over its edges. s is the share of its
capacity that an edge would really send: min(rate, queue) ÷ capacity. "Throughput-optimal" means stable at every load
below 1, and is claimed for the exact picker, and for single-hop traffic unless flows are named.
"""

import math
from typing import NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number
from mgmw_gym._support.compile.jit import zero_if_negligible
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.tables import Tables, Workspace, expected
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import weigh_by_rate, weigh_sent

_LOG_OFFSET = 1.1  # added to x in the log rule; above 1, so that even a very short queue has some weight
_EXP_OFFSET = 1.0  # added to √(mean x) in the exponential rule
_LEAST_MEAN = 1e-6  # share of the capacity added to a mean throughput, so that an edge's weight is always finite
_LEAST_EXPONENT = -500  # keeps the exponential rule's weights from underflowing to 0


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

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        return not scenario.compiled.routing.is_multihop

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return _Logarithm()


class _Logarithm(NamedTuple):
    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            work.edge_values[edge] = math.log(_LOG_OFFSET + x) / tables.capacities[edge] if x else 0
        weigh_sent(tables, work, work.edge_values, queues)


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
        return _Exponential(len(self.network.edges) - len(self._unused))


class _Exponential(NamedTuple):
    used_edges: int

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        longest = total = 0.0
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            longest, total = max(longest, x), total + x
        scale = _EXP_OFFSET + math.sqrt(total / self.used_edges)
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            # The exponent is taken relative to the longest queue, so that nothing overflows.
            exponent = max((x - longest) / scale, _LEAST_EXPONENT)
            work.edge_values[edge] = math.exp(exponent) / tables.capacities[edge] if x else 0
        weigh_sent(tables, work, work.edge_values, queues)


class CMu(Weighted):
    """The cμ rule with equal costs (Cox and Smith, 1961): send as many packets as possible in each slot.

    The weight of an edge is min(rate, queue), and the default picker is the exact one. It is not throughput-optimal.

    Args:
        network: The network to schedule.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return _PacketsSent()


class _PacketsSent(NamedTuple):
    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.edge_values[edge] = queues[edge] > 0
        weigh_sent(tables, work, work.edge_values, queues)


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
        return _Fairness(self.window, np.zeros(len(self.network.edges)))


class _Fairness(NamedTuple):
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
        return _Turns(np.zeros(len(self.network.edges)))


class _Turns(NamedTuple):
    waits: Floats  # slots since each edge last sent a packet

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] += 1
            work.edge_values[edge] = (queues[edge] > 0) * self.waits[edge] / tables.capacities[edge]
        weigh_by_rate(tables, work, work.edge_values)

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] *= min(work.rates[edge], queues[edge]) == 0
