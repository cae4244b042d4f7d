"""The weight rules of the classical schedulers. Each first writes every edge's weight per packet to `work.edge_values`.

Throughout, x = queue ÷ capacity: the slots that the queue would take to send.
"""

import math
from typing import NamedTuple

from mgmw_gym.network.tables import Tables, Workspace, expected
from mgmw_gym.schedulers.rules.by_rate import weigh_by_rate, weigh_sent
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.jit import zero_if_negligible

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
