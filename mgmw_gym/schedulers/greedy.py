"""MGMW and the other greedy schedulers. They differ only in how they weigh a link."""

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.schedulers.rules.by_rate import AtRandom, QueueTimesRate, QueueTimesSent
from mgmw_gym.schedulers.weighted import Rule, Weighted
from mgmw_gym.support.checks import whole
from mgmw_gym.support.random import new_stream


class MGMW(Weighted):
    """Multiuser Greedy Maximum Weight (Section III of the paper).

        weigh   each link by queue × rate, summed over its edges (eq. 1)         rules.by_rate.weigh
        repeat  take the heaviest free link (eq. 2), and rule out those in       pickers.greedy
                conflict with it, until none is free, empty ones included

    Ties go to a single edge first, then follow the order of `network.links`. A link with a rate region is weighed at
    its best point for the queues (eq. 5), which makes this the variable-rate MGMW of Section V.

    >>> from mgmw_gym import load_scenario
    >>> MGMW(load_scenario("five-edge").network)([20, 5, 2, 12, 1])  # Example 1
    array([4., 0., 0., 8., 0.])
    """

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesRate()


class GMM(Weighted):
    """Greedy Maximal Matching: MGMW over single edges only."""

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesRate(multiuser=False)


class BacklogGreedy(Weighted):
    """MGMW with the weight queue × min(rate, queue), which gives no credit for capacity that would go unused."""

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return QueueTimesSent()


class RandomMaximal(Weighted):
    """Takes the links in a random order, blind to the queues.

    `seed` is for direct calls. In `simulate`, the choices follow the simulation's seed.
    """

    def __init__(self, network: Network, seed: int = 0) -> None:
        super().__init__(network)
        self._stream = new_stream(np.random.default_rng(whole("seed", seed, at_least=0)))

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return AtRandom(self._stream if generator is None else new_stream(generator))
