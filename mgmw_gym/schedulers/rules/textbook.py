"""The weights of the classical schedulers. Each gives an edge a worth per packet, in `work.spare`.

Throughout, x = queue ÷ capacity: the slots that the queue would take to send.
"""

import math
from typing import NamedTuple

from mgmw_gym.network.tables import Tables, Workspace, expected
from mgmw_gym.schedulers.rules.by_rate import weigh, weigh_sent
from mgmw_gym.support.checks import Floats

_LEAST_MEAN = 1e-6  # of capacity: keeps the worth of an edge that has never sent finite


class Power(NamedTuple):
    alpha: float
    b: float
    scales: Floats  # capacity^(β − 1)

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            work.spare[edge] = ((x if self.alpha == 1 else x**self.alpha) + self.b) * self.scales[edge] if x else 0
        weigh_sent(tables, work, work.spare, queues)


class Logarithm(NamedTuple):
    offset: float

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            work.spare[edge] = math.log(self.offset + x) / tables.capacities[edge] if x else 0
        weigh_sent(tables, work, work.spare, queues)


class Exponential(NamedTuple):
    offset: float

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        longest = total = 0.0
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            longest, total = max(longest, x), total + x
        scale = self.offset + math.sqrt(total / len(queues))
        for edge in range(len(queues)):
            x = queues[edge] / tables.capacities[edge]
            # Relative to the longest queue, so that nothing overflows; and not so small that it becomes 0.
            work.spare[edge] = math.exp(max((x - longest) / scale, -500)) / tables.capacities[edge] if x else 0
        weigh_sent(tables, work, work.spare, queues)


class PacketsSent(NamedTuple):
    costs: Floats

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.spare[edge] = self.costs[edge] * (queues[edge] > 0)
        weigh_sent(tables, work, work.spare, queues)


class Fairness(NamedTuple):
    window: float
    means: Floats  # of the packets that each edge expected to deliver

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            work.spare[edge] = (queues[edge] > 0) / (self.means[edge] + _LEAST_MEAN * tables.capacities[edge])
        weigh_sent(tables, work, work.spare, queues)

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            sent = expected(work.briefing, edge, min(work.rates[edge], queues[edge]))
            mean = self.means[edge] + (sent - self.means[edge]) / self.window
            self.means[edge] = mean if mean > 1e-200 else 0  # denormal numbers are slow


class Turns(NamedTuple):
    waits: Floats  # slots since each edge last sent a packet

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] += 1
            work.spare[edge] = (queues[edge] > 0) * self.waits[edge] / tables.capacities[edge]
        weigh(tables, work, work.spare)

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        for edge in range(len(queues)):
            self.waits[edge] *= min(work.rates[edge], queues[edge]) == 0
