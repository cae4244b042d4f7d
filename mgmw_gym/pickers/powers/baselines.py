"""The plans of full power and WMMSE. An edge's weight is its queue × its delivery.

Both rules know nothing of nodes or bands, so they start from the set of `take_all`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.sinr.rates import leave
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.sinr import end_pick
from mgmw_gym.pickers.sinr.linq import sum_rows, take_all

_LEAST_AMPLITUDE = 1e-50  # a lower one counts as 0, because arithmetic on denormal numbers is slow


class AllAtOnce(NamedTuple):
    """Full power."""

    edges: int

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        take_all(radio, work, air, queues)
        end_pick(radio, work, air)


class WeightedMeanSquares(NamedTuple):
    """WMMSE, on the edges that were taken. Its arrays go by their places in the set."""

    iterations: int
    tolerance: float
    by_sender: Floats  # (places, places) a without its diagonal, transposed
    by_receiver: Floats
    vectors: Floats  # (5, places)

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        radio: Any = tables.radio
        air: Any = work.radio
        take_all(radio, work, air, queues)
        edges, count, rows = air.sending[: air.size[0]], air.size[0], self.vectors
        signals, powers, pulls, pushes, sums = (
            rows[0][:count],
            rows[1][:count],
            rows[2][:count],
            rows[3][:count],
            rows[4][:count],
        )
        for place, edge in enumerate(edges):
            signals[place], powers[place] = air.signals[edge] * radio.per_gap, 1
            for column, other in enumerate(edges):
                self.by_sender[place, column] = self.by_receiver[column, place] = air.cross[edge, other]
        before = -np.inf
        for _ in range(self.iterations if count else 0):
            sum_rows(self.by_sender, powers, sums)
            total = 0.0
            for place in range(np.uint64(count)):  # m = (noise + signal) ÷ noise, and u = √a v ÷ (noise + signal)
                weight, noise, signal = air.values[edges[place]], 1 + sums[place], signals[place] * powers[place]
                pulls[place] = weight * signals[place] * math.sqrt(powers[place]) / noise  # w m u √a
                pushes[place] = weight * signal / (noise * (noise + signal))  # w m u²
                total += weight * math.log2(1 + signal / noise)
            if total - before <= self.tolerance:
                break
            sum_rows(self.by_receiver, pushes, sums)
            for place in range(np.uint64(count)):
                amplitude = min(pulls[place] / (sums[place] + pushes[place] * signals[place]), 1.0)
                powers[place] = amplitude * amplitude if amplitude > _LEAST_AMPLITUDE else 0.0
            before = total
        for place in range(count - 1, -1, -1):
            air.powers[edges[place]] = powers[place]
            if not powers[place]:
                leave(radio, air, edges[place])
        end_pick(radio, work, air)
