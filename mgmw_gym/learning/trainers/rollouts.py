"""Many short runs of `BiasedMaxWeight` with different weights, as evolution strategies need them."""

from typing import Any

import numpy as np

from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import BiasedMaxWeight
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.checks import Floats


class Rollouts:
    """One `Run` that is used again and again, since setting one up takes as long as thousands of slots.

    Args:
        scenario: What to run on.
        agent: It supplies the picker and the fixed inputs. All weights must have its formula and its size.
    """

    def __init__(self, scenario: Scenario, agent: BiasedMaxWeight) -> None:
        self._agent = agent.for_scenario(scenario)
        self._run = Run(scenario, self._agent, 0)

    def cost(self, weights: Floats, slots: int, seed: int, queues: Floats | None, warm_up: int = 0) -> float:
        """Return the `Run.cost` of a new run with these weights, seed and initial queues, after `warm_up` slots."""
        rule, picker = self._run.plan
        _overwrite(rule, self._agent.rule_for(weights))
        for remembered in getattr(picker, "memory", ()):
            remembered[:] = 0
        self._run.restart(seed, queues)
        if warm_up:
            self._run.cost(warm_up)
        return self._run.cost(slots)

    @property
    def queues(self) -> Floats:
        """A copy of the queues with which the last run ended."""
        return self._run.queues.copy()


def _overwrite(target: Any, source: Any) -> None:
    """Copy the arrays of one nested tuple into those of another, except for any that the two share."""
    if isinstance(target, tuple):
        for pair in zip(target, source, strict=True):
            _overwrite(*pair)
    elif isinstance(target, np.ndarray) and target is not source:
        target[:] = source
