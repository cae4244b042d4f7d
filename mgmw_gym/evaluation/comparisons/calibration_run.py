"""The calibration run: a separate run with another seed, which chooses the warm-up and checks the run's length.

If these were read from the measured run itself, they would favour runs that happened to be quiet. The 95% intervals of
such runs miss the true mean far more often than one time in twenty. For the same reason, the default lengths of the
measured runs are chosen from the calibration runs alone.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgmw_gym.evaluation.comparisons.rare_events import meets_rare_events
from mgmw_gym.evaluation.comparisons.warm_up import correlation, warm_up
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation.run import BLOCKS, Run, Trajectory
from mgmw_gym.simulation.stability import MIN_START_WORK, backlog_from_shares, has_enough_arrivals, slots_of_work
from mgmw_gym.simulation.trends import TrendAnalyzer, final_level

_SEED_OFFSET = 2_000_000_000  # added to the seed of the main run
_MAX_DISAGREEMENT = 10.0  # between the mean backlogs of the two runs, in standard errors of the calibration run

# Runs from full queues, with buffers or deadlines
_RANDOM_STARTS = 3  # runs from random backlogs for each seed, besides the one in which every queue is full
_RECOVERY_SHARE_OF_RUN = 1 / 16  # each must return to the usual backlog within this share of a run,
_RECOVERY_WORK_FACTOR = 20.0  # or, if longer, this many times its slots of work, which is enough up to load 0.95
_RECOVERY_CHECKS = 16  # how often the backlog is checked in that time
_RECOVERED_DEVIATIONS = 2.0  # it has returned below the calibration run's mean plus this many standard deviations


@dataclass(frozen=True)
class Calibration:
    """What a calibration run found. The defaults describe a run that has not settled."""

    slots: int
    cut: int = 0  # the number of stretches to leave out as warm-up
    correlation: float = 1.0  # between successive stretches after the warm-up; 1 if they have clearly not settled
    backlog_from_full: float | None = None  # where a run from full queues stayed, if it did not recover
    misses_rare_events: bool = False  # whether the run is too short for rare events that matter
    backlogs: Sequence[float] = ()  # the mean in each stretch
    drop_error: float = 0.0  # the standard error of the packets dropped per slot
    steps: float = 0.0  # of the exact picker's search, per slot

    @property
    def backlog_error(self) -> float:
        """The standard error of the mean backlog, if the stretches were independent."""
        return float(np.std(self.backlogs[self.cut :])) / math.sqrt(len(self.backlogs) - self.cut)

    def applied_to(self, scenario: Scenario, main_run: Trajectory) -> "Calibration":
        """Return the warm-up and the checks for a measured run, which may be longer than the calibration run."""
        slots = int(main_run.ends[-1])
        found = dataclasses.replace(self, cut=math.ceil(self.cut * self.slots / slots))
        if self.correlation == 1 or is_replay(scenario, slots):
            return found
        shrink = math.sqrt(self.slots / slots)  # a rarer event matters once the errors are smaller
        if slots > self.slots and not meets_rare_events(
            scenario, slots, shrink * self.backlog_error, shrink * self.drop_error
        ):
            return dataclasses.replace(found, correlation=1.0, misses_rare_events=True)
        # With drops, the calibration run may have entered a congested state early, and the main run only late.
        means = main_run.backlogs[found.cut :].mean(), np.mean(self.backlogs[self.cut :])
        agree = math.isclose(*means, rel_tol=1e-3, abs_tol=_MAX_DISAGREEMENT * self.backlog_error)
        return found if agree or not scenario.compiled.can_drop else dataclasses.replace(found, correlation=1.0)


def calibration_run(scenario: Scenario, factory: SchedulerFactory, seed: int) -> Run:
    """Return the calibration run for the measured run with this seed, before its first slot."""
    return Run(scenario, factory.fresh(), _SEED_OFFSET + seed)


def calibrate(run: Run, trajectory: Trajectory, factory: SchedulerFactory, seed: int) -> Calibration:
    """Return the warm-up and the checks of a `calibration_run` that has gone as `trajectory` says."""
    scenario, slots = run.scenario, run.slots
    is_short = slots < max(scenario.compiled.least_slots, BLOCKS) or not has_enough_arrivals(scenario, slots)
    if is_short and is_replay(scenario, slots):
        return Calibration(slots, correlation=0.0)
    found = Calibration(
        slots,
        cut=0 if is_replay(scenario, slots) else warm_up(trajectory.backlogs, sum(scenario.initial_queues or ())),
        backlogs=trajectory.backlogs.tolist(),
        drop_error=math.sqrt(run.dropped().sum()) / slots,
        steps=run.steps / slots,
    )
    misses_events = not meets_rare_events(scenario, slots, found.backlog_error, found.drop_error)
    if is_short or misses_events or not TrendAnalyzer(scenario).analyze(trajectory).none_rising:
        return dataclasses.replace(found, misses_rare_events=misses_events)
    if is_replay(scenario, slots):
        return dataclasses.replace(found, correlation=0.0)
    if scenario.compiled.can_drop and (
        congested_backlog := _backlog_from_full(scenario, factory, trajectory, found.cut, _SEED_OFFSET + seed)
    ):
        return dataclasses.replace(found, backlog_from_full=congested_backlog)
    return dataclasses.replace(found, correlation=correlation(trajectory.backlogs, found.cut))


def is_replay(scenario: Scenario, slots: int) -> bool:
    """Whether the run plays a recorded trace too few times to cut off a warm-up. Its mean is then taken from slot 0."""
    return scenario.compiled.period > 1 and slots < 4 * BLOCKS * scenario.compiled.period


def _backlog_from_full(
    scenario: Scenario, factory: SchedulerFactory, calibration: Trajectory, cut: int, seed: int
) -> float | None:
    """Return the backlog at which a run from full queues stayed, or None if all returned to the usual level.

    With buffers or deadlines no queue can grow. But a scheduler can still have a second, congested state, which it
    enters rarely and then hardly ever leaves. A run from empty queues may not reach it for millions of slots.

    Args:
        scenario: A scenario with buffers or deadlines.
        factory: Makes the scheduler.
        calibration: The calibration run, whose backlog is the usual level.
        cut: The number of stretches in its warm-up.
        seed: Fixes the initial queues and the arrivals.
    """
    compiled, usual = scenario.compiled, calibration.backlogs[cut:]
    bound = usual.mean() * (1 + 1e-9) + _RECOVERED_DEVIATIONS * usual.std()
    routing = compiled.routing
    sendable_in_time = (compiled.deadlines[routing.queue_sources] + 1) * compiled.channel.means[routing.queue_edges]
    has_traffic = routing.passing(scenario.traffic.rates) > 0
    for index in range(1 + _RANDOM_STARTS):
        generator = np.random.default_rng([seed, index])
        shares = generator.random(len(sendable_in_time)) if index else np.ones(len(sendable_in_time))
        # Very large buffers would take too long to drain, so they start with the long queues of a stability test.
        start = np.minimum(
            backlog_from_shares(scenario, shares, MIN_START_WORK), np.minimum(compiled.buffers, sendable_in_time)
        )
        slots_allowed = max(
            calibration.ends[-1] * _RECOVERY_SHARE_OF_RUN, _RECOVERY_WORK_FACTOR * slots_of_work(scenario, start)
        )
        run = Run(scenario, factory.fresh(), generator, np.maximum(start * has_traffic, final_level(calibration)))
        for _ in range(_RECOVERY_CHECKS):
            if (backlog := float(run.follow(int(slots_allowed / _RECOVERY_CHECKS) + 1).backlogs.mean())) <= bound:
                break
        else:
            return backlog
    return None
