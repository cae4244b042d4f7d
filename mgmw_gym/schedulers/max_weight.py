"""Max-weight and local search: MGMW's weights with the exact picker, and with the local picker."""

import numpy as np

from mgmw_gym._support.checks import flag
from mgmw_gym.model import Feature, Network, Scenario
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.pickers.choice import DEFAULT_EFFORT
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import QueueTimesRate, QueueTimesSent


class MaxWeight(Weighted):
    """Picks an allocation of exactly the greatest total weight, which keeps the whole stability region stable.

    The weight of a link is queue × rate, summed over its edges, and the picker is the exact one. That evaluates a
    dynamic programme which is prepared once. Where the programme would be too large, it searches among the edges that
    have packets, and treats weights as equal if their relative difference is below 1e-11.

    Ties depend on the network and the slot's weights alone, never on earlier slots or on timing. The programme visits
    edges in an order fixed by the topology, and prefers leaving one idle, then the link that comes first in
    `network.links`. The search keeps the first best allocation that it finds. Edges that are still free then send
    alone, in order.

    It is exact on every network. Where one pick may take minutes, it warns when it is built; use `LocalSearch` there.
    Under SINR it searches by branch and bound, and takes networks of up to 30 edges without power control.

    Args:
        network: The network to schedule.
        backlog_aware: Weigh an edge by queue × min(rate, queue) instead of queue × rate.
    """

    needs = frozenset({Feature.FIXED_POWERS})

    def __init__(self, network: Network, *, backlog_aware: bool = False) -> None:
        super().__init__(network, pick="exact")
        self.backlog_aware = flag("backlog_aware", backlog_aware)

    def has_proof_on(self, scenario: Scenario) -> bool:
        return True

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent() if self.backlog_aware else QueueTimesRate()


class LocalSearch(Weighted):
    """Max-weight's weights, picked by local search: close to the greatest total weight, at close to MGMW's cost.

    The weight of a link is queue × rate, summed over its edges, and the picker is the local one. The search starts
    from the heavier of MGMW's allocation and its own last one, so its result is never lighter than either.

    The search's steps are counted, not timed, so a run repeats exactly. On a network where the exact pick costs less
    than the search would, it makes that pick instead. Direct calls remember the last allocation until `reset()`.

    Args:
        network: The network to schedule.
        effort: Its work in a slot, as a rough multiple of MGMW's. At least 1.
        backlog_aware: Weigh an edge by queue × min(rate, queue) instead of queue × rate.

    Examples:
        >>> chain = Network([1, 1, 1], [(0, 1), (1, 2)])
        >>> LocalSearch(chain)([2, 3, 2])  # MGMW would take the middle edge
        array([1., 0., 1.])
    """

    def __init__(self, network: Network, effort: float = DEFAULT_EFFORT, *, backlog_aware: bool = False) -> None:
        super().__init__(network, pick="local", effort=effort)
        self.backlog_aware = flag("backlog_aware", backlog_aware)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent() if self.backlog_aware else QueueTimesRate()


class BacklogMaxWeight(Weighted):
    """The weight queue × min(rate, queue), with any picker. It is the zero action of the weights mode."""

    def has_proof_on(self, scenario: Scenario) -> bool:
        return True

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent()


def affordable_max_weight(network: Network) -> MaxWeight | LocalSearch:
    """Return `MaxWeight` for this network, or `LocalSearch` if the exact picker is too slow on it."""
    return MaxWeight(network) if is_exact_affordable(network) else LocalSearch(network)
