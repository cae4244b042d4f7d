"""Scores checkpoints on a seed that no comparison uses, and plots the learning curve."""

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.figures import BLUE, literal, new_figure, save_picture
from mgmw_gym.evaluation import scheduler_style
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import BiasedMaxWeight, make_scheduler
from mgmw_gym.schedulers.backpressure import SHORTEST_PATH
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.costs import affordable_slots, decision_cost
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.schedulers.registry import affordable_names, scheduler_names
from mgmw_gym.simulation import simulate
from mgmw_gym.simulation.run import Run
from mgmw_gym.simulation.stability import MIN_SLOTS, StabilityTest

SEED = 1_000_000_000  # of the arrivals in every validation run
_MAX_SLOTS_PER_SECOND = 400_000  # limits the length of a run where the agent is very fast
_MAX_BASELINE_NANOSECONDS = 2e10  # a baseline whose run would take longer is left out


class Validation:
    """Scores schedulers on one scenario, all with the same arrivals and the same number of slots.

    That number is chosen so that a run of `agent` takes about `seconds` at most and is no longer than the training's
    `steps`. It is never below `MIN_SLOTS`.
    """

    def __init__(self, scenario: Scenario, agent: AnyScheduler, steps: int, seconds: float = 0.5) -> None:
        self._scenario = scenario
        max_slots = min(steps, int(_MAX_SLOTS_PER_SECOND * seconds))
        self._slots = max(MIN_SLOTS, affordable_slots(decision_cost(agent, scenario.network), seconds, max_slots))

    def cost(self, scheduler: AnyScheduler) -> float:
        """Return the mean backlog, or with buffers or deadlines the share of packets dropped."""
        if self._scenario.compiled.can_drop:
            return Run(self._scenario, scheduler, SEED).cost(self._slots)
        return simulate(self._scenario, scheduler, self._slots, SEED).mean_backlog

    def score(self, scheduler: AnyScheduler, starts: int = 4) -> tuple[float, bool]:
        """Return the cost, and whether the queues kept growing in that run or in one of `starts` from long queues."""
        # No choice of weights makes a bounded bias unstable, so a verdict would not tell two of them apart.
        if isinstance(scheduler, BiasedMaxWeight) or self._scenario.compiled.can_drop:
            return self.cost(scheduler), False
        result = simulate(self._scenario, scheduler, self._slots, SEED)
        stability_test = StabilityTest(self._scenario, SchedulerFactory(scheduler, self._scenario.network), SEED)
        return result.mean_backlog, stability_test.grows(result.trajectory, max(MIN_SLOTS, self._slots // 5), starts)

    def baselines(self) -> dict[str, float]:
        """Return the cost of each baseline scheduler that is fast enough, by name. It is NaN for an unstable one."""
        network, scores = self._scenario.network, {}
        names = "mgmw", "gmm" if self._scenario.deadline is None else "earliest-deadline", "max-weight"
        names = ("mgmw", SHORTEST_PATH, "max-weight") if SHORTEST_PATH in scheduler_names(self._scenario) else names
        for name in affordable_names(names, self._scenario):
            scheduler = make_scheduler(name, self._scenario)
            if decision_cost(scheduler, network) * self._slots < _MAX_BASELINE_NANOSECONDS:
                backlog, grew = self.score(scheduler, starts=0)
                scores[name] = math.nan if grew else backlog
        return scores

    def log(self, cost: float, steps: int, folder: Path) -> None:
        """Add the cost after this many steps to the TensorBoard log in `folder`."""
        from tensorboard.summary import Writer

        with contextlib.closing(Writer(str(folder))) as writer:
            writer.add_scalar(self.tag, cost, steps)

    @property
    def tag(self) -> str:
        """The name of the cost in a TensorBoard log."""
        return f"validation/{'dropped_share' if self._scenario.compiled.can_drop else 'mean_backlog'}"

    def plot(self, curve: Floats, baselines: Mapping[str, float], algo: str, path: Path, remark: str = "") -> None:
        """Save a picture of the learning curve, with a horizontal line for each baseline."""
        cost = "share dropped" if self._scenario.compiled.can_drop else "mean backlog"
        figure = new_figure(7.5, 4.2)
        axes = figure.subplots()
        steps, _, backlogs, grew = curve.T
        shown = [*backlogs[grew == 0], *(value for value in baselines.values() if not math.isnan(value))] or [1.0]
        top = 1.15 * min(max(shown), 3 * min(shown)) or 1.0
        axes.plot(steps / 1e6, np.where(grew, np.nan, backlogs), "o-", color=BLUE, label="agent")
        if (is_off_scale := (grew == 1) | (backlogs > top)).any():
            marked = steps[is_off_scale] / 1e6
            axes.plot(marked, [top] * len(marked), "^", color=BLUE, clip_on=False, label="agent: unstable or above")
        for (name, backlog), line in zip(baselines.items(), ("--", ":", "-."), strict=False):
            colour = scheduler_style(name)["color"]
            note = ": unstable" if math.isnan(backlog) else f": {backlog:.4g}"
            axes.plot([0, max(steps.max(), 1) / 1e6], [backlog] * 2, line, color=colour, label=name + note)
        axes.set(xlabel="environment steps (millions)", ylabel=f"{cost} on the validation seed")
        axes.set(title=literal(f"{algo} on {self._scenario.name}{remark}"), ylim=(0, top))
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        save_picture(figure, path)
