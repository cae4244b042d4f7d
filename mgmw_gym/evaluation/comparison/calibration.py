"""The calibration run: a separate run with another seed, which chooses the warm-up and checks the run's length.

If these were read from the measured run itself, they would favour runs that happened to be quiet. The 95% intervals of
such runs miss the true mean far more often than one time in twenty. For the same reason, the default lengths of the
measured runs are chosen from the calibration runs alone.

A run that misses rare events (large bursts of packets, outages and losses) looks settled, and nothing in it shows that
its mean is too low. But their rates can be worked out from the scenario. An event adds to the mean backlog in
proportion to the packets that it piles up, times how long they stay.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation.run import BLOCKS, Run, Trajectory
from mgmw_gym.simulation.stability import MIN_START_WORK, backlog_from_shares, has_enough_arrivals, slots_of_work
from mgmw_gym.simulation.trends import TrendAnalyzer, final_level

_SEED_OFFSET = 2_000_000_000  # added to the seed of the main run
_MAX_DISAGREEMENT = 10.0  # between the mean backlogs of the two runs, in standard errors of the calibration run
_MIN_WARM_UP_GAP = 3.0  # standard errors by which a warm-up must differ from the rest
_MAX_CORRELATION = 0.3  # at this value, a run is about 200 times as long as the backlog's correlation time
_MIN_STRETCHES = 16  # fewer are too few to estimate a correlation

# Rare events
_MIN_OCCURRENCES = 32  # how often a kind of event must occur in a run; the largest events count most
_LARGE_BURST_WORK = 2.0  # a burst is large if it brings more than this many slots of work
_NEGLIGIBLE_SHARE_OF_ERROR = 0.25  # an effect below this share of a run's standard error does not matter
_LONG_FADE_FACTOR = 8.0  # a fade may well last this many times its usual length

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
        errors = shrink * self.backlog_error, shrink * self.drop_error
        if slots > self.slots and not meets_rare_events(scenario, slots, *errors):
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
        steps=run.search_steps / slots,
    )
    misses_events = not meets_rare_events(scenario, slots, found.backlog_error, found.drop_error)
    if is_short or misses_events or not TrendAnalyzer(scenario).analyze(trajectory).none_rising:
        return dataclasses.replace(found, misses_rare_events=misses_events)
    if is_replay(scenario, slots):
        return dataclasses.replace(found, correlation=0.0)
    if scenario.compiled.can_drop and (backlog := _backlog_from_full(scenario, factory, trajectory, found.cut, seed)):
        return dataclasses.replace(found, backlog_from_full=backlog)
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
    The usual level is that of the `calibration` run, after the `cut` stretches of its warm-up.
    """
    compiled, usual = scenario.compiled, calibration.backlogs[cut:]
    bound = usual.mean() * (1 + 1e-9) + _RECOVERED_DEVIATIONS * usual.std()
    routing = compiled.routing
    sendable_in_time = (compiled.deadlines[routing.queue_sources] + 1) * compiled.channel.means[routing.queue_edges]
    limits = np.minimum(compiled.buffers, sendable_in_time)
    has_traffic = routing.passing(scenario.traffic.rates) > 0
    for index in range(1 + _RANDOM_STARTS):
        generator = np.random.default_rng([_SEED_OFFSET + seed, index])
        shares = generator.random(len(limits)) if index else np.ones(len(limits))
        # Very large buffers would take too long to drain, so they start with the long queues of a stability test.
        start = np.minimum(backlog_from_shares(scenario, shares, MIN_START_WORK), limits)
        work = slots_of_work(scenario, start)
        slots_allowed = max(calibration.ends[-1] * _RECOVERY_SHARE_OF_RUN, _RECOVERY_WORK_FACTOR * work)
        run = Run(scenario, factory.fresh(), generator, np.maximum(start * has_traffic, final_level(calibration)))
        for _ in range(_RECOVERY_CHECKS):
            if (backlog := float(run.follow(int(slots_allowed / _RECOVERY_CHECKS) + 1).backlogs.mean())) <= bound:
                break
        else:
            return backlog
    return None


def warm_up(backlogs: Floats, start: float) -> int:
    """Return how many stretches to leave out, at most half, of a run that began with the backlog `start`.

    `backlogs` has the mean in each stretch. This is the marginal standard error rule, MSER (White, 1997): cut where the
    standard error of the rest is least. That tends to cut too early, so one more stretch is left out. Nothing is left
    out unless the first part clearly differs from the rest, in the direction of `start`.
    """
    half, rounding = len(backlogs) // 2, 1e-9 * backlogs.max()
    errors = [backlogs[cut:].var() / (len(backlogs) - cut) + cut * rounding**2 for cut in range(half + 1)]
    cut = int(np.argmin(errors))
    rest = backlogs[cut:]
    gaps = np.cumsum(backlogs[:cut] - rest.mean()) / np.sqrt(np.arange(1, cut + 1)) * np.sign(start - rest.mean())
    return min(cut + 1, half) if (gaps > _MIN_WARM_UP_GAP * rest.std()).any() else 0


def correlation(backlogs: Floats, cut: int) -> float:
    """Return the correlation of successive stretches after the first `cut`, from von Neumann's ratio.

    It is 1 if the warm-up never ended, or if too few stretches are left.
    """
    kept = backlogs[cut:]
    if cut >= len(backlogs) // 2 or len(kept) < _MIN_STRETCHES:
        return 1.0
    if kept.std() <= 1e-6 * kept.mean():
        return 0.0
    return float(1 - np.mean(np.diff(kept) ** 2) / (2 * kept.var()))


def stretch_in_correlation_times(correlation: float) -> float:
    """Return how many correlation times long a stretch is, if successive ones have this correlation, from 0 to 1.

    This takes the backlog's own correlation to decay exponentially.
    """
    lengths = np.geomspace(1e-3, 1e3, 400)
    return float(np.interp(-correlation, -(np.expm1(-lengths) ** 2) / (2 * (lengths + np.expm1(-lengths))), lengths))


def has_settled(correlations: Sequence[float]) -> bool:
    """Whether the runs were long enough to trust, given the `correlation` for each seed."""
    return max(correlations) < 1 and float(np.mean(correlations)) <= _MAX_CORRELATION


class _Events(NamedTuple):
    """The effects of random events. Each array has an entry for each kind of event."""

    added: Floats  # what they add to the mean backlog, roughly
    squares: Floats  # the variance of that, times the slots of the run
    dropped: Floats  # packets a slot that they could cause to be dropped


def meets_rare_events(scenario: Scenario, slots: int, backlog_error: float, drop_error: float) -> bool:
    """Whether each kind of event comes often enough in a run of `slots`, or is too small to matter.

    Args:
        scenario: With its traffic at the load of the run.
        slots: The run's length.
        backlog_error: The standard error of one run's mean backlog.
        drop_error: The standard error of one run's mean number of packets dropped per slot.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        bursts = _bursts(scenario)
        if not slots * bursts.added.sum() ** 2 >= _MIN_OCCURRENCES * bursts.squares.sum():
            return False
        is_large = bursts.squares > _LARGE_BURST_WORK**2 * scenario.compiled.routing.batches * bursts.added
        kinds = np.hstack([np.array(bursts)[:, is_large], np.array(_fades(scenario)), np.array(_losses(scenario))])
        kinds = kinds[:, _Events(*kinds).squares > 0]  # a row for each field of _Events, and a column for each kind
        events = _Events(*kinds)
        # Sort the kinds from the rarest to the commonest, and test each together with all that are rarer.
        added, squares, dropped = kinds[:, np.argsort(events.added**2 / events.squares)].cumsum(axis=1)
        counts = slots * added**2 / squares
        spread = np.sqrt(np.maximum(counts, 1))
        matters = added / spread > _NEGLIGIBLE_SHARE_OF_ERROR * backlog_error
        matters |= dropped / spread > _NEGLIGIBLE_SHARE_OF_ERROR * drop_error
    return not (matters & (counts < _MIN_OCCURRENCES)).any()


def _bursts(scenario: Scenario) -> _Events:
    """The effects of packets that arrive together, for each source."""
    traffic, capacities = scenario.traffic, scenario.compiled.routing.batches
    return _Events(traffic.moments(2) / capacities, traffic.moments(4) / capacities**2, np.zeros(len(capacities)))


def _fades(scenario: Scenario) -> _Events:
    """The effects of periods at an unusual capacity, such as outages and deep fades."""
    compiled = scenario.compiled
    edges, depths, moments = compiled.channel.spells
    rates = compiled.routing.edge_rates(scenario.traffic.rates)[edges]
    build_up = rates * depths  # the packets that a queue gains in each slot of a fade
    first, second, fourth = moments.T  # of the fades' lengths
    lengths = _LONG_FADE_FACTOR * second / first
    can_overflow = build_up * lengths > compiled.routing.by_edge(compiled.buffers)[edges]
    can_drop = can_overflow | (lengths > compiled.deadlines.min())
    return _Events(build_up * second, build_up**2 * fourth, build_up * first * can_drop)


def _losses(scenario: Scenario) -> _Events:
    """The effects of failed transmissions, for each edge. Their packets stay in the queue for another slot."""
    compiled = scenario.compiled
    failing = compiled.routing.edge_rates(scenario.traffic.rates) * (1 - compiled.delivery)
    return _Events(failing, failing * scenario.network.capacities, np.zeros(len(failing)))
