"""The max-weight scheduler: MGMW's weights, with the exact picker."""

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.schedulers.rules.by_rate import QueueTimesRate, QueueTimesSent
from mgmw_gym.schedulers.weighted import Rule, Weighted


class MaxWeight(Weighted):
    """An allocation of exactly the greatest total weight, which keeps the whole stability region stable.

    It evaluates a dynamic programme that is prepared once. Where that would be too large, it searches among the edges
    that have packets, and takes weights within a share of 1e-11 for equal.

    Ties depend on the network and the slot's weights alone, never on earlier slots or on timing. The programme visits
    edges in an order fixed by the topology, and prefers leaving one idle, then the link that comes first in
    `network.links`. The search keeps the first best allocation that it finds. Edges that are still free then send
    alone, in order.

    Args:
        backlog_aware: Weigh an edge by queue × min(rate, queue) instead of queue × rate.
    """

    _is_exact = True

    def __init__(self, network: Network, *, backlog_aware: bool = False) -> None:
        super().__init__(network)
        self._backlog_aware = bool(backlog_aware)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent() if self._backlog_aware else QueueTimesRate()
