"""The field's usual schedulers for SINR networks, weighted by queues. None of them is throughput-optimal.

Each chooses the edges that send, at full power, and never forms a multiuser link. An edge's weight is its queue, times
its delivery on a lossy link. Below, a[i, j] is `network.snr[i, j]`.
"""

import numpy as np

from mgmw_gym._support.checks import number, whole
from mgmw_gym.model import Feature, Network
from mgmw_gym.pickers.sinr import linq
from mgmw_gym.pickers.sinr.choice import greedy_cost
from mgmw_gym.schedulers.base import Plan, Scheduler

_MOST_DECIBELS = 300
_COST_PER_EDGE, _COST_PER_PAIR = 12, 0.3  # nanoseconds in an iteration of FPLinQ


class LinQ(Scheduler):
    """The base of the schedulers that need the gains between edges."""

    needs = frozenset({Feature.GAINS})

    @property
    def plan_cost(self) -> float:
        return super().plan_cost + greedy_cost(self.network) / 2


class FPLinQ(LinQ):
    """Fractional programming (Shen and Yu, 2017): it relaxes on and off to a power, and improves all powers in turn.

    Each iteration raises the weighted sum of log(1 + SINR). An edge then sends if it has over half its full amplitude.
    With bands, each edge first gets one as under `FullPower`.

    Args:
        network: An SINR network.
        iterations: The number of updates of the powers, which all start at full.
    """

    def __init__(self, network: Network, iterations: int = 100) -> None:
        super().__init__(network)
        self.iterations = int(number("iterations", whole("iterations", iterations), at_most=1e6))

    @property
    def plan_cost(self) -> float:
        edges = len(self.network.single_band.edges)
        return self.iterations * edges * (_COST_PER_EDGE + _COST_PER_PAIR * edges)

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        edges = np.arange(size := len(self.network.single_band.edges), dtype=np.uint32)
        by_sender, by_receiver = np.zeros((2, size, size))
        return linq.FractionalProgramming(self.iterations, edges, by_sender, by_receiver, np.zeros((6, size)))


class FlashLinQ(LinQ):
    """FlashLinQ (Wu and others, 2013). It goes through the edges by falling weight.

    Edge i is taken if a[j, j] ÷ a[j, i] > θ for each edge j that was taken, and a[i, i] ÷ Σ a[i, j] > θ.

    Args:
        network: An SINR network.
        theta: θ, in dB.
    """

    def __init__(self, network: Network, theta: float = 9.0) -> None:
        super().__init__(network)
        self._test = linq.Yielding(_linear("theta", theta))

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        return linq.InTurn(self._test)


class ITLinQ(LinQ):
    """ITLinQ (Naderializadeh and Avestimehr, 2014). It goes through the edges by falling weight.

    Edge i is taken if a[i, j] and a[j, i] are at most M · a[i, i]^η for each edge j that was taken.

    Args:
        network: An SINR network.
        margin: M, in dB.
        eta: η, from 0 to 1.
    """

    def __init__(self, network: Network, margin: float = 25.0, eta: float = 0.7) -> None:
        super().__init__(network)
        self._test = linq.WeakInterference(_linear("margin", margin), number("eta", eta, at_most=1))

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        return linq.InTurn(self._test)


class ITLinQPlus(LinQ):
    """ITLinQ+ (Yi and Caire, 2016). It goes through the edges by falling weight.

    Edge i is taken if, for each edge j that was taken, a[i, i]^η is at least a[j, i] ÷ (min a[j, k])^γ and at least
    a[i, j] ÷ (min a[k, j])^γ. Each minimum is over the other edges k that were taken, and is 1 if there are none.

    Args:
        network: An SINR network.
        eta: η, from 0 to 1.
        gamma: γ, from 0 to 1.
    """

    def __init__(self, network: Network, eta: float = 0.9, gamma: float = 0.1) -> None:
        super().__init__(network)
        self._powers = number("eta", eta, at_most=1), number("gamma", gamma, at_most=1)

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        return linq.InTurn(linq.RelativeInterference(*self._powers, np.zeros((2, len(self.network.edges)))))


def _linear(what: str, decibels: float) -> float:
    """Return a setting in dB, which may be negative, as a linear factor."""
    is_negative = isinstance(decibels, int | float | np.number) and decibels < 0
    size = number(what, -decibels if is_negative else decibels, at_most=_MOST_DECIBELS)
    return 10 ** ((-size if is_negative else size) / 10)
