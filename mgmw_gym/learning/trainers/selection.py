"""Choosing between a trained agent and the schedulers that need no training, on arrivals that none of them has seen."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.checks import Floats

RUNS = 10  # of each scheduler
_STANDARD_ERRORS = 2  # by which a difference must be clear


def paired_costs(
    scenario: Scenario, schedulers: Mapping[str, Scheduler], slots: int, seeds: Sequence[int], pool: Executor
) -> dict[str, Floats]:
    """Return each scheduler's cost on each seed, by name. The first fifth of each run is a warm-up."""

    def cost(scheduler: Scheduler, seed: int) -> float:
        run = Run(scenario, scheduler, seed)
        run.cost(max(slots // 5, 1))
        return run.cost(slots - slots // 5)

    for scheduler in schedulers.values():
        Run(scenario, scheduler, 0).prepare(slots)  # Ctrl-C cannot reach another thread while it compiles
    return {name: np.array(list(pool.map(cost, [it] * len(seeds), seeds))) for name, it in schedulers.items()}


def is_clearly_less(costs: Floats, others: Floats) -> bool:
    """Whether `costs` are less than `others`, which come from the same arrivals, by more than chance would explain."""
    gains = others - costs
    return bool(gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)))
