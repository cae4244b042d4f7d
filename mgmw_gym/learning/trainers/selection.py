"""Choosing between a trained agent and the schedulers that need no training, on arrivals that none of them has seen."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.checks import Floats

_RUNS, _BATCHES = 2, 6  # each scheduler makes this many runs, each of this many stretches after a warm-up
_STANDARD_ERRORS = 2  # by which a difference must be clear


def paired_costs(
    scenario: Scenario, schedulers: Mapping[str, Scheduler], slots: int, first_seed: int, pool: Executor
) -> dict[str, Floats]:
    """Return each scheduler's cost in each stretch of its runs, by name. Each scheduler gets about `slots` slots.

    The runs are few and long, because a scheduler that starves a weak link looks good in a short one.
    """
    length = math.ceil(slots / (_RUNS * (_BATCHES + 1)))

    def stretches(run: Run) -> list[float]:
        return [run.cost(length) for _ in range(_BATCHES + 1)][1:]

    found = {}
    for name, scheduler in schedulers.items():
        runs = [Run(scenario, scheduler, first_seed + index) for index in range(_RUNS)]
        runs[0].prepare(length)  # Ctrl-C cannot reach another thread while it compiles
        found[name] = np.concatenate(list(pool.map(stretches, runs)))
    return found


def is_clearly_less(costs: Floats, others: Floats) -> bool:
    """Whether `costs` are less than `others`, which come from the same arrivals, by more than chance would explain."""
    gains = others - costs
    return bool(gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)))
