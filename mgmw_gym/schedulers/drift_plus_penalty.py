"""`DriftPlusPenalty`, which trades power against delay."""

from typing import Any, NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, flag, number
from mgmw_gym._support.compile.jit import method
from mgmw_gym.model import Feature, Network, Scenario
from mgmw_gym.model.conflicts.rates import active_link
from mgmw_gym.model.tables import Tables, Workspace, members
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import QueueTimesRate, QueueTimesSent

_TIES = 1e-9  # the greatest share by which a long queue raises a weight

_weigh = method("weigh")


class DriftPlusPenalty(Weighted):
    """Max-weight with a price on power (Neely, 2006): it maximises the sum of queue × rate − v × power.

    An edge stays idle unless sending is worth that price. A greater v brings the power closer to the least that keeps
    the queues stable, and makes them longer. With the exact picker it is throughput-optimal for every v.

    Under conflicts an edge's power is 1, and a tie goes to the longer queue. Under SINR it is in the unit of the
    network's `power`, and each edge of a BC is charged its sender's whole power.

    Args:
        network: The network to schedule.
        v: The price of a unit of power for a slot. With 0 it is max-weight.
        backlog_aware: Weigh an edge by queue × min(rate, queue) instead of queue × rate.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    def __init__(
        self, network: Network, v: float = 1.0, *, backlog_aware: bool = False, **picking: Unpack[PickerSettings]
    ) -> None:
        self.v, self.backlog_aware = number("v", v), flag("backlog_aware", backlog_aware)
        super().__init__(network, **picking)

    def has_proof_on(self, scenario: Scenario) -> bool:
        return True

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        return self.v > 0

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        rule = QueueTimesSent() if self.backlog_aware else QueueTimesRate()
        return (_PricedPowers if Feature.GAINS in self.network.features else _PricedLinks)(self.v, rule)


class _PricedLinks(NamedTuple):
    """The rule under conflicts."""

    v: float
    rule: Any  # the weights before the price

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _weigh(self.rule, tables, work, queues)
        for link in range(len(work.weights)):
            waiting, senders = 0.0, 0
            for member in members(tables, link):
                queue = queues[tables.member_edges[member]]
                waiting, senders = waiting + queue, senders + (queue > 0)
            work.weights[link] = max(work.weights[link] - self.v * senders, 0.0) * (1 + _TIES * waiting / (1 + waiting))

    def note(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        """Silence the links of weight 0, with which a picker fills up its allocation."""
        for edge in range(len(queues)):
            link = active_link(tables, work.rates, edge) if work.rates[edge] > 0 else -1
            if link >= 0 and not work.weights[link]:
                for member in members(tables, link):
                    work.rates[tables.member_edges[member]] = 0


class _PricedPowers(NamedTuple):
    """The rule under SINR, where the picker takes the price into account."""

    v: float
    rule: Any  # the weights before the price

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _weigh(self.rule, tables, work, queues)
        radio: Any = tables.radio
        air: Any = work.radio
        for edge in range(len(queues)):
            air.costs[edge] = self.v * radio.most_powers[edge]
