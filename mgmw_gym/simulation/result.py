"""`simulate`, and what it returns."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.memory import Blueprint
from mgmw_gym.simulation.run import Run, Trajectory, check_run
from mgmw_gym.simulation.stability import Judge, Stability, Verdict
from mgmw_gym.support.checks import Floats, frozen, whole
from mgmw_gym.traffic import Trace


@dataclass(frozen=True, eq=False)
class Result:
    """One run. On each edge, initial queue + `arrived` == `served` + `queues`.

    With flows, the arrays have an entry for each flow instead: `served` is what reached the destination, and `queues`
    what is on its way.

    Attributes:
        mean_backlog: The sum of the queues after service, averaged over all slots, those in which they
            first fill included. Meaningless if unstable.
        mean_delay: In slots: mean backlog ÷ total arrival rate (Little's law).
        throughput: Packets delivered per slot.
        seconds: Time spent in the slot loop.
        shield_share: For a `Shield`, the share of slots in which it acted.
        delays: The mean delay on each edge, or from end to end of each flow. NaN where the rate is 0.
        throughputs: Packets delivered per slot by each.
    """

    slots: int
    mean_backlog: float
    mean_delay: float
    throughput: float
    seconds: float
    shield_share: float | None
    arrived: Floats = field(repr=False)
    served: Floats = field(repr=False)
    queues: Floats = field(repr=False)
    delays: Floats = field(repr=False)
    throughputs: Floats = field(repr=False)
    trajectory: Trajectory = field(repr=False)
    _judge: Callable[[], Verdict] = field(repr=False)

    @property
    def history(self) -> tuple[Floats, Floats]:
        """For plotting: the slots at which up to 64 equal stretches end, and the mean backlog in each."""
        return frozen(self.trajectory.ends), frozen(self.trajectory.backlogs)

    @functools.cached_property
    def verdict(self) -> Verdict:
        """See `assess_stability`. The first use runs fresh copies of the scheduler, from random large backlogs."""
        return self._judge()

    @property
    def stability(self) -> Stability:
        """The `verdict` in a word: "stable", "unstable" or "undecided"."""
        return self.verdict.stability

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the verdict instead of the scheduler, which may not pickle."""
        return vars(self) | {"verdict": self.verdict, "_judge": None}


def simulate(
    scenario: Scenario, scheduler: AnyScheduler, slots: int = 100_000, seed: int = 0, *, initial_queues: Any = None
) -> Result:
    """Run a scheduler, any callable from queues to rates, on a scenario.

    A seed fixes the arrivals, whatever the scheduler does, and gives those of an environment reset with that seed.
    It runs the very object that it is given, after calling its `reset()` if it has one.

    Raises:
        InfeasibleError: The scheduler returned rates that cannot be sent together. Slots count from 0.
    """
    slots, seed = whole("slots", slots), whole("seed", seed, at_least=0)
    check_run(scenario, scheduler)
    if initial_queues is not None:
        initial_queues = scenario.compiled.routing.queue_vector(initial_queues)
    judge = Judge(scenario, Blueprint(scheduler, scenario.network), seed)  # before the run leaves its mark
    run = Run(scenario, scheduler, seed, initial_queues)
    trajectory = run.follow(slots)
    mean_backlog = float(trajectory.backlogs @ trajectory.lengths / slots)
    # A trace has no true rate but that of the part that was played.
    rates = run.totals.arrived / slots if isinstance(scenario.traffic, Trace) else scenario.traffic.rates
    rate = float(rates.sum())
    return Result(
        slots=slots,
        mean_backlog=mean_backlog,
        mean_delay=mean_backlog / rate if rate else float("nan"),
        throughput=float(run.totals.served.sum() / slots),
        seconds=run.seconds,
        shield_share=run.shield_share,
        arrived=frozen(run.totals.arrived),
        served=frozen(run.totals.served),
        queues=frozen(scenario.compiled.routing.by_source(run.queues)),
        delays=frozen(
            scenario.compiled.routing.by_source(trajectory.lengths @ trajectory.queues)
            / slots
            / np.where(rates > 0, rates, np.nan)
        ),
        throughputs=frozen(run.totals.served / slots),
        trajectory=trajectory,
        _judge=functools.partial(judge.verdict, trajectory),
    )
