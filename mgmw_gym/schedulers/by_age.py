"""Schedulers that use the age of each edge's oldest packet.

The weight of an edge with packets is its urgency × rate ÷ capacity, and by default the exact picker decides. So among
single edges that all conflict with each other and have no losses, the most urgent one sends.
"""

from typing import NamedTuple, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, flag, number
from mgmw_gym.model import Network
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import has_packets, weigh_by_rate, weigh_sent


class _Urgency(NamedTuple):
    """The weight rule of both schedulers."""

    power: float  # the exponent of the slots left to the deadline; 0 means that the age is used instead
    backlog_aware: bool

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        ages, deadlines = work.edge_info.ages, work.edge_info.deadlines
        for edge in range(len(queues)):
            urgency = 1 + ages[edge]
            if self.power and deadlines[edge] < np.inf:
                urgency = (1 + max(deadlines[edge] - ages[edge], 0.0)) ** -self.power
            capacity = tables.capacities[edge]
            work.edge_values[edge] = urgency / capacity * has_packets(queues[edge], capacity)
        if self.backlog_aware:
            weigh_sent(tables, work, work.edge_values, queues)
        else:
            weigh_by_rate(tables, work, work.edge_values)


class OldestFirst(Weighted):
    """Favours the edges whose oldest packet has waited longest.

    The weight of an edge with packets is (1 + age) × rate ÷ capacity, and the default picker is the exact one.

    It follows Mekkittikul and McKeown (1996) and Andrews and others (2004), who prove such rules throughput-optimal for
    a switch and for one shared channel. That it is throughput-optimal on a network without flows is our extension,
    which we check by simulation. Dividing by the capacity is our choice.

    Args:
        network: The network to schedule.
        backlog_aware: Count min(rate, queue) instead of the rate. A few old packets may then wait behind many new ones.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    uses_ages = True

    def __init__(self, network: Network, *, backlog_aware: bool = False, **picking: Unpack[PickerSettings]) -> None:
        super().__init__(network, **picking)
        self._backlog_aware = flag("backlog_aware", backlog_aware)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return _Urgency(power=0.0, backlog_aware=self._backlog_aware)


class EarliestDeadline(Weighted):
    """Favours the edges whose oldest packet is closest to its deadline.

    The weight of an edge with packets is (1 + the slots left to the deadline)^-power × rate ÷ capacity, and the default
    picker is the exact one. An edge without a deadline is weighed as in `OldestFirst`.

    Args:
        network: The network to schedule.
        power: Above 0, and at most 8. With a small one the rate matters more, and with a large one the deadline.
        backlog_aware: Count min(rate, queue) instead of the rate, as in `OldestFirst`.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.
    """

    uses_ages = True

    def __init__(
        self, network: Network, power: float = 1.0, *, backlog_aware: bool = False, **picking: Unpack[PickerSettings]
    ) -> None:
        super().__init__(network, **picking)
        self._rule = _Urgency(number("power", power, positive=True, at_most=8), flag("backlog_aware", backlog_aware))

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return self._rule
