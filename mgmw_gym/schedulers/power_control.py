"""The field's usual baselines for power control, weighted by queues. Neither is throughput-optimal."""

import numpy as np

from mgmw_gym._support.checks import number, whole
from mgmw_gym.model import Feature, Network
from mgmw_gym.pickers.powers import baselines
from mgmw_gym.schedulers.base import Plan, Scheduler
from mgmw_gym.schedulers.linq import LinQ

_COST_PER_EDGE, _COST_PER_PAIR = 15, 0.3  # nanoseconds in an iteration of WMMSE


class FullPower(LinQ):
    """Every edge that has packets sends at its greatest power.

    Among edges that share a node, the one with the greatest queue × capacity sends. With bands, each takes the one in
    which it suffers and causes least interference.

    Args:
        network: An SINR network.
    """

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        return baselines.AllAtOnce(len(self.network.edges))


class WMMSE(Scheduler):
    """Weighted minimum mean square error (Shi, Razaviyayn, Luo and He, 2011), from the choice of `FullPower`.

    With the weights w = queue × delivery, a = `network.snr`, and amplitudes v that start at 1, an iteration sets
    u[i] = √a[i, i] v[i] ÷ (1 + Σ a[i, j] v[j]²), m[i] = 1 ÷ (1 − u[i] √a[i, i] v[i]), and
    v[i] = min(1, w[i] m[i] u[i] √a[i, i] ÷ Σ w[j] m[j] u[j]² a[j, i]). The powers are v². It divides a[i, i] by the
    gap, and knows nothing of `max_sinr` or of modes.

    Args:
        network: An SINR network with power control.
        iterations: The most that it makes.
        tolerance: It stops once Σ w log2 m gains no more than this.
    """

    needs = frozenset({Feature.FREE_POWERS})

    def __init__(self, network: Network, iterations: int = 100, tolerance: float = 0.001) -> None:
        super().__init__(network)
        self.iterations, self.tolerance = whole("iterations", iterations, at_most=10**6), number("tolerance", tolerance)

    @property
    def plan_cost(self) -> float:
        edges = len(self.network.single_band.edges)
        return self.iterations * edges * (_COST_PER_EDGE + _COST_PER_PAIR * edges)

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        edges = len(self.network.single_band.edges)
        by_sender, by_receiver = np.zeros((2, edges, edges))
        return baselines.WeightedMeanSquares(
            self.iterations, self.tolerance, by_sender, by_receiver, np.zeros((5, edges))
        )
