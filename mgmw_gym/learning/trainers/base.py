"""What both trainers do with a run folder: start or resume it, and save checkpoints."""

import time
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from mgmw_gym.evaluation.holding_out import thirds_of
from mgmw_gym.learning import runs
from mgmw_gym.learning.settings import Settings, with_changes
from mgmw_gym.learning.trainers.validation import Validation
from mgmw_gym.model import Scenario


class Trainer(ABC):
    """Runs `train`. `saved` is the run to resume, or None for a new one."""

    steps: int  # in the whole run. A subclass sets this and `validation`.
    validation: Validation

    def __init__(
        self, scenario: Scenario, folder: Path, settings: Settings, saved: runs.TrainingRun | None, tensorboard: bool
    ) -> None:
        self.whole, self.folder, self.settings, self.saved = scenario, folder, settings, saved
        self.scenario, self.fresh, _ = thirds_of(scenario, settings.hold_out)  # to train on, and to validate on
        self.tensorboard = tensorboard
        self.curve: list[list[float]] = saved.curve.tolist() if saved else []
        self.done = int(self.curve[-1][runs.STEPS_COLUMN]) if self.curve else 0  # the steps at the last checkpoint
        self._start_time = time.monotonic() - (self.curve[-1][runs.SECONDS_COLUMN] if self.curve else 0)

    @abstractmethod
    def _state(self) -> dict[str, np.ndarray]:
        """Return the checkpoint's arrays for the agent, and for whatever else training needs to resume."""

    @abstractmethod
    def _checkpoint(self) -> None:
        """Validate the agent, and pass its score to `_record`."""

    def _open_folder(self) -> None:
        """Write a new run's files or a resumed run's settings, and make sure that the curve has its first row."""
        self.baselines = self.saved.baselines if self.saved else self.validation.baselines()
        settings = with_changes(self.settings, {"steps": self.steps})
        if self.saved:
            runs.save_manifest(self.folder, settings)
        else:
            runs.start_run(self.folder, self.whole, settings, self._state() | runs.pack_scores([], self.baselines))
        if not self.curve:
            self._checkpoint()

    def _checkpoint_if_due(self, now: int) -> None:
        """`now` is the number of steps made so far."""
        if now * self.settings.checkpoints // self.steps > self.done * self.settings.checkpoints // self.steps:
            self.done = now
            self._checkpoint()

    def _record(self, cost: float, grew: bool = False) -> None:
        self.curve.append([self.done, time.monotonic() - self._start_time, cost, grew])
        self._save()

    def _save(self, remark: str = "") -> None:
        """Write the checkpoint, and the picture of the curve with this remark in its title."""
        runs.save_checkpoint(self.folder, self._state() | runs.pack_scores(self.curve, self.baselines))
        self.validation.plot(np.array(self.curve), self.baselines, self.settings.algo, self.folder / runs.CURVE, remark)
