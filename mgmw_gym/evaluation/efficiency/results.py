"""What a measurement of the efficiency ratio returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mgmw_gym import theory
from mgmw_gym._support.wording import time_left
from mgmw_gym.model import Scenario
from mgmw_gym.simulation.stability import Stability


class Trial(NamedTuple):
    """One kind of traffic that the search tried, at one load, and the verdict on it.

    Attributes:
        traffic: The name of the kind of traffic, such as "default direction".
        load: The load that it was scaled to.
        stability: "stable", "unstable" or "undecided".
    """

    traffic: str
    load: float
    stability: Stability


class Interim(NamedTuple):
    """What a measurement has found so far. Both loads can still fall, as further kinds of traffic are tried.

    Attributes:
        scenario: The scenario's name.
        scheduler: The scheduler's label.
        low: The greatest load at which the first `kinds` kinds of traffic were all stable; None until one is known.
        high: The least load seen unstable, or 1 if none was.
        kinds: The number of kinds of traffic that `low` covers.
        all_kinds: The number that the measurement will try.
        done: A rough estimate of the share of its work that is done.
        seconds_left: What follows from that and the time so far; None at the start.
    """

    scenario: str
    scheduler: str
    low: float | None
    high: float
    kinds: int
    all_kinds: int
    done: float = 0.0
    seconds_left: float | None = None

    def __str__(self) -> str:
        found = [f"unstable at {self.high:.2f}"] if self.high < 1 else []
        if self.low:
            found.insert(0, f"stable at {self.low:.2f} under {self.kinds} of {self.all_kinds} kinds of traffic")
        left = f" ({time_left(self.seconds_left)})" if self.seconds_left else ""
        return f"{self.scheduler} on {self.scenario}, so far: {'; '.join(found) or 'nothing'}{left}"


@dataclass(frozen=True)
class Efficiency:
    """A measured efficiency ratio, which lies between `low` and `high`.

    It is evidence, not proof: traffic that was not tried may break the scheduler below `low`.

    Attributes:
        low: The greatest load up to which every kind of traffic tried was stable. It is never above the value of a
            witness whose adversary defeats the scheduler.
        high: The least load seen unstable, or 1 if none was.
        traffic: The scenario that was unstable at `high`, if any. `save_scenario` writes it to a file.
        broken_by: The name of that kind of traffic, or None.
        slots: The length of each run.
        shield_share: For a `Shield`, the greatest share of slots in which it acted under any kind of traffic at `low`.
        trials: Every verdict, in the order made. A kind that was stable at one load is not tried at lower ones.
        picker: "exact", "local", "greedy" or "distributed"; None for a scheduler that uses none of them.
        nominal_low: Where loads are known only as brackets, the loads of `trials` and `high` are their upper ends, and
            this is `low` on that scale. `low` itself goes by the lower ends. None where the two are equal.
        proven_optimal: Whether a theorem says that the scheduler's efficiency ratio is 1 here. The bracket then shows
            how close to 1 runs of this length can get, and its verdicts use fewer runs from long queues.
        stands_for: For an agent whose training found nothing, what it really is.
        knows_rates: Whether the scheduler was told mean arrival rates: those of its scenario, or under dynamic routing
            those of each trial.
    """

    low: float
    high: float
    broken_by: str | None
    slots: int
    shield_share: float | None
    traffic: Scenario | None = field(repr=False)
    trials: tuple[Trial, ...] = field(repr=False)
    picker: str | None = None
    nominal_low: float | None = None
    proven_optimal: bool = False
    stands_for: str | None = None
    knows_rates: bool = False


@dataclass(frozen=True)
class EfficiencyStudy:
    """The measured efficiency ratios of several schedulers on one scenario.

    Attributes:
        scenario: The scenario's name.
        measured: The measurement for each scheduler, by its label.
        proven: The proven bounds on MGMW's efficiency ratio. None for a scenario with extensions that they do not
            cover.
    """

    scenario: str
    measured: Mapping[str, Efficiency]
    proven: theory.LocalPooling | None
