"""What the benchmark returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

Interval: TypeAlias = tuple[float, float]

ALL = "all"  # stands for the whole suite, in place of a track
CANNOT_RUN, NOT_ENTERED = "cannot run", "not entered"


@dataclass(frozen=True)
class TaskResult:
    """One scheduler on one task.

    Attributes:
        scheduler: The scheduler's label.
        task: The task's name, which `load_scenario` takes.
        track: The task's track.
        stability: "stable", "undecided" or "unstable", whichever is the worst over the training seeds. It is
            "cannot run" or "not entered" if there are no runs.
        mean_backlog: In packets, after the warm-up. None if unstable.
        dropped_share: The share of the packets that were dropped, on a task with deadlines or buffers.
        score: The tuned rule's mean backlog, or share dropped, ÷ the scheduler's, and 0 if unstable. It is the mean
            over the training seeds, and None if there are no runs.
        interval: The 95% interval of the score.
        settled: Whether the runs were long enough for every training seed that is not unstable, and gave a verdict.
        costs: For each training seed, the mean backlog or the share dropped in each run. None for an unstable one.
        reason: Why it cannot run.
        knows_rates: Whether the scheduler was told the mean arrival rates.
        stands_for: What an agent really is, if its training found nothing for some seed.
    """

    scheduler: str
    task: str
    track: str
    stability: str
    mean_backlog: float | None = None
    dropped_share: float | None = None
    score: float | None = None
    interval: Interval | None = None
    settled: bool = True
    costs: tuple[tuple[float, ...] | None, ...] = ()
    reason: str | None = None
    knows_rates: bool = False
    stands_for: str | None = None


@dataclass(frozen=True)
class Score:
    """One scheduler's mean score over the tasks of a track.

    Attributes:
        scheduler: The scheduler's label.
        track: The track, or "all" for every task of the suite.
        score: The mean. None if any task is `missing`, as a mean of the others could not be compared.
        interval: Its 95% interval, over the runs and the training seeds.
        settled: Whether all of its results have settled.
        missing: The tasks that the scheduler cannot run, or was not entered for.
    """

    scheduler: str
    track: str
    score: float | None
    interval: Interval | None
    settled: bool
    missing: tuple[str, ...]


@dataclass(frozen=True)
class EfficiencyResult:
    """One scheduler's measured efficiency ratio on the network of one task.

    Attributes:
        scheduler: The scheduler's label.
        task: The task's name.
        low: As in `Efficiency`. It is the least over the training seeds.
        high: Likewise.
    """

    scheduler: str
    task: str
    low: float
    high: float


@dataclass(frozen=True)
class Benchmark:
    """The results of your schedulers, followed by those of the references.

    Attributes:
        suite: The suite's name, with its version.
        entered: The labels of the schedulers that were run now. The others are references.
        results: One for each scheduler and task.
        scores: One for each scheduler and track, and for the whole suite if all tracks were run.
        efficiency: One for each scheduler and each task of the paper's track that it ran.
        proven: For each of those tasks, the `guarantee` and the `upper` bound of MGMW's efficiency ratio.
    """

    suite: str
    entered: tuple[str, ...]
    results: tuple[TaskResult, ...]
    scores: tuple[Score, ...]
    efficiency: tuple[EfficiencyResult, ...]
    proven: Mapping[str, Interval]

    def __str__(self) -> str:
        shown = (it for it in self.scores if it.score is not None and it.scheduler in (self.entered or [it.scheduler]))
        return "\n".join(f"{it.scheduler} on {it.track}: {it.score:.3f}{'?' * (not it.settled)}" for it in shown)
