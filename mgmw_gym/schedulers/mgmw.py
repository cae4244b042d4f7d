"""Multiuser Greedy Maximum Weight, the scheduler of the paper (Section III).

`mgmw` is the algorithm as the paper states it. `MGMW` is the same as compiled code, and is tested against it.
"""

import itertools

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network
from mgmw_gym.model.rate_regions import Region
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.weights import QueueTimesRate


def mgmw(network: Network, queues: Floats) -> Floats:
    """Choose one slot's rates on a network of conflicts, slowly and plainly.

    Args:
        network: The edges, their conflicts and their multiuser links.
        queues: The packets that wait on each edge (Q), shape (edges,).

    Returns:
        The rate allocation vector, shape (edges,).
    """
    # Two edges interfere if they conflict (the sets X), or can form a multiuser link (the sets Y).
    interfering = {
        pair for group in (*network.conflicts, *network.multiuser) for pair in itertools.permutations(group, 2)
    }

    free = {}  # the links that may still be taken, each with its rate vector
    for link, coding in zip(network.links, network.compiled.codings, strict=True):
        edges = [network.edges.index(edge) for edge in link]
        rates = np.zeros(len(queues))
        rates[edges] = coding.best_rates(queues[edges]) if isinstance(coding, Region) else coding  # eq. 5
        if rates[edges].all():  # a point that leaves out an edge belongs to a smaller link
            free[link] = rates

    allocation = np.zeros(len(queues))
    while free:
        # Step 1: the heaviest link, by queue × rate (eqs. 1 and 2). Single edges come first, and so win ties.
        chosen = max(free, key=lambda link: queues @ free[link])
        allocation += free[chosen]
        # Step 2: rule out every link that shares an edge with it, or has one that interferes with one of its own.
        free = {
            link: rates
            for link, rates in free.items()
            if not any(a == b or (a, b) in interfering for a in link for b in chosen)
        }
    return allocation


class MGMW(Weighted):
    """Multiuser Greedy Maximum Weight: take the heaviest free link by queue × rate, until none is free.

    Ties go to a single edge first, then follow the order of `network.links`. Links without packets are taken too. A
    link with a rate region is weighed at its best point, which makes this the variable-rate MGMW of Section V.

    Under SINR it goes through the edges by falling queue × capacity, and adds each that raises the sum of queue × rate.
    An edge may join a MAC or a BC in that way. With power control it adds each at the best of a few powers.

    Args:
        network: The network to schedule.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> MGMW(load_scenario("five-edge").network)([20, 5, 2, 12, 1])  # Example 1
        array([4., 0., 0., 8., 0.])
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network, pick="greedy")  # `pickers.greedy`

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesRate()  # in `weights`
