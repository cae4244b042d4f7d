"""One scheduler at one load: the tasks that measure it, and what they have found so far."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

from mgmw_gym.evaluation.comparisons.measurement import METHOD, Preview, Subject
from mgmw_gym.evaluation.comparisons.warm_up import has_settled
from mgmw_gym.evaluation.running.fingerprints import digest
from mgmw_gym.evaluation.running.sweeps import Task
from mgmw_gym.pickers.packing.picker import STEP_COST
from mgmw_gym.schedulers.costs import crowding_factor, slot_cost
from mgmw_gym.simulation.stability import Stability

_WHOLE_SEARCH = 1.5  # the exact picker's whole search takes about this many times as long as the steps that it counts


@dataclass(eq=False)
class Case:
    """One row of a comparison while it is being measured.

    Attributes:
        name: The scheduler's label.
        load: The load, as it was asked for.
        subject: What is measured.
        seeds: The number of runs of each length.
        first_seed: The seed of the first of those.
        inputs: The fingerprint of the scenario and the scheduler, if rows are stored.
        about: The fields of `Summary` that are known before any run. Each stored row has them too.
        previews: For each round of calibration runs, from the shortest to the longest, what each seed found.
        runs: The rows of the measured runs, by their length. A baseline has further lengths, for its pairs with
            other rows.
        slots: The length of the runs that give this row's own figures.
    """

    name: str
    load: float
    subject: Subject
    seeds: int
    first_seed: int
    inputs: str | None
    about: dict[str, Any] = field(default_factory=dict)
    previews: list[list[Preview]] = field(default_factory=list)
    runs: dict[int, list[dict[str, Any]]] = field(default_factory=dict)
    slots: int = 0

    def preview_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a calibration run, and `starts` runs from long queues."""
        run = functools.partial(self.subject.preview, slots, starts=starts)
        return [
            Task(self._key(slots, starts, seed, "-calibration"), functools.partial(run, seed))
            for seed in range(self.first_seed, self.first_seed + self.seeds)
        ]

    def add_previews(self, rows: list[dict[str, Any]]) -> None:
        """Record a round of `preview_tasks`. An earlier verdict stands if this round has reached none."""
        found = list(map(Preview.of, rows))
        for seed, earlier in enumerate(self.previews[-1] if self.previews else ()):
            if found[seed].verdict.stability == "undecided":
                found[seed] = found[seed]._replace(verdict=earlier.verdict)
        self.previews.append(found)

    def measuring_tasks(self, slots: int, starts: int) -> list[Task]:
        """Return a task for each seed that makes a measured run.

        It uses the longest calibration run that is no longer than itself. If there is none, it makes its own.
        """
        usable, tasks = [each for each in self.previews if each[0].calibration.slots <= slots], []
        for index, seed in enumerate(range(self.first_seed, self.first_seed + self.seeds)):
            preview = usable[-1][index] if usable else None
            tag = f"-after-{digest(repr(preview).encode())}" if self.previews else ""  # the row depends on it
            run = functools.partial(self.subject.measure, slots, seed, starts, preview)
            tasks.append(Task(self._key(slots, starts, seed, tag), run))
        return tasks

    @property
    def calibrated_slots(self) -> int:
        """The length of the latest calibration runs."""
        return self.previews[-1][0].calibration.slots

    @property
    def stability(self) -> Stability:
        """The verdict so far, over all seeds."""
        verdicts = {preview.verdict.stability for preview in self.previews[-1]}
        return "unstable" if "unstable" in verdicts else "undecided" if "undecided" in verdicts else "stable"

    @property
    def grows(self) -> bool:
        """Whether its queues are known to grow, so that longer runs would be of no use."""
        return self.stability == "unstable" or (self.load >= 1 and not self.subject.scenario.compiled.can_drop)

    @property
    def correlations(self) -> list[float]:
        """The `correlation` of each of the latest calibration runs."""
        return [preview.calibration.correlation for preview in self.previews[-1]]

    @property
    def settled(self) -> bool:
        """Whether the latest calibration runs were long enough."""
        return has_settled(self.correlations)

    @property
    def seconds_per_slot(self) -> float:
        """The estimated time for one slot of all seeds. It counts the search steps that calibration runs have taken."""
        steps = max((preview.calibration.steps for each in self.previews[-1:] for preview in each), default=0)
        return self.seeds * max(self._slot_cost, _WHOLE_SEARCH * STEP_COST * steps) / 1e9

    @functools.cached_property
    def _slot_cost(self) -> float:
        scheduler, scenario = self.subject.scheduler, self.subject.scenario
        return slot_cost(scheduler, scenario) * crowding_factor(scheduler, scenario)

    def _key(self, slots: int, starts: int, seed: int, tag: str) -> dict[str, Any]:
        subject = self.subject
        limit = f"-{subject.most_steps:g}" if subject.most_steps < math.inf else ""
        key = {"scenario": subject.scenario.name, "scheduler": self.name, "load": self.load, "slots": slots}
        key |= {"starts": starts, "inputs": self.inputs and self.inputs + limit + tag}
        return key | self.about | ({"delays": True} if subject.delays else {}) | {"seed": seed, "method": METHOD}
