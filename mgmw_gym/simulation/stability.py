"""A statistical test of whether the queues stay bounded. This module chooses the runs, and `trends` analyses each.

The test makes one run from the scenario's own queues, and several from random long queues. A queue that rises in a run
may be growing without bound, or only filling up to a high level. To tell which, the test extrapolates: it jumps ahead
by multiplying what the queue has gained, and runs again from there.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Floats, whole
from mgmw_gym.model import Scenario
from mgmw_gym.model.cliques import used_edges
from mgmw_gym.model.slot import DELIVERED
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.batched import batch_key
from mgmw_gym.schedulers.costs import affordable_slots, decision_cost
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.schedulers.own_weights import runs_users_code
from mgmw_gym.schedulers.shield import Shield
from mgmw_gym.simulation.lockstep import side_by_side
from mgmw_gym.simulation.proven import may_fill_for_long
from mgmw_gym.simulation.run import BLOCKS, OutOfStepsError, Run, Trajectory, check_run
from mgmw_gym.simulation.trends import RunTrends, TrendAnalyzer, final_level
from mgmw_gym.theory.stability_region.load import Overload, overload

Stability: TypeAlias = Literal["stable", "unstable", "undecided"]

# The number of runs from long queues. Started with long queues, MGMW on `star` at load 0.8 diverges in 40% of runs,
# though it seldom does from empty queues.
STARTS = 16
MIN_SLOTS = 5_000  # in a shorter run, noise hides the trends

# The size of the long queues, as the slots that it would take to serve them if nothing arrived
_START_SHARE_OF_RUN = 0.01  # this share of the run drains in time at loads up to 0.98
MIN_START_WORK = 1_000  # from shorter queues, MGMW on `star` seldom diverges

# The length of those runs. They are repeated at a greater length if the first try gives no verdict.
_FIRST_TRY_SLOTS = 200_000
_SECOND_TRY_SECONDS = 3.0  # the second try may be longer than the run asked for, if it fits in this time,
_SECOND_TRY_SLOTS = 100_000  # but then only up to this length

# Extrapolation: multiply what the rising queues have gained, and run again from there
_EXTRAPOLATION_FACTOR = 4.0
_MAX_EXTRAPOLATIONS = 12  # together they reach 4¹², or 16 million, times as far as one run
_QUICK_EXTRAPOLATIONS = 3  # the limit where the verdict can no longer be "stable"

# Larger jumps ahead, which test whether a starved queue stops rising once it is very long
_STARVATION_JUMPS = 3
_STARVATION_JUMP_FACTOR = 64.0
_MAX_QUEUE_WORK = 1e9  # in slots of work; in longer queues, rounding hides a trend

# Shares of the arrivals that stay in rising queues
_SLIGHT_SHORTFALL = 0.02  # with more in the run from the scenario's own queues, the verdict is never "stable"
_GRAVE_SHORTFALL = 0.1  # with more, growth that outlasts all jumps is "unstable", even against a proof

# A user's scheduler is shown the long queues times the first of these factors on which it raises no error.
_MAGNIFICATIONS = (1e70, 1e25, 1e8)
_MAGNIFIED_SHARE = 0.1  # a queue that is not rising is magnified too, above this share of the longest rising one

_MAIN_RUN_KEY = (0, 0)  # the spawn key of the random streams that continue the run from the scenario's own queues
_MAX_ARRIVAL_ERROR = 1 / 16  # the standard error of a source's mean arrivals in a run, as a share of its capacity


@dataclass(frozen=True)
class Verdict:
    """Whether a scheduler keeps the queues bounded. This is evidence from simulation, and not a proof.

    Attributes:
        stability: "unstable" if any run grew, "stable" if all settled, and otherwise "undecided". With buffers or
            deadlines no queue can grow, so it is always "stable": look at what was dropped instead.
        growth: Packets per slot that the growing queues gained; 0 unless unstable.
        from_large_start: Whether growth showed only in a run that began with long queues.
    """

    stability: Stability
    growth: float = 0.0
    from_large_start: bool = False


def assess_stability(
    scenario: Scenario, scheduler: AnyScheduler, slots: int = 100_000, seed: int = 0, starts: int = STARTS
) -> Verdict:
    """Test by simulation whether a scheduler keeps the queues of a scenario bounded.

    It makes one run from the scenario's own queues, and further runs from random long queues, because some schedulers
    diverge only from those.

    Args:
        scenario: The network and its traffic.
        scheduler: A built-in scheduler, or any callable from queues to rates, both of shape (edges,).
        slots: The length of the run from the scenario's own queues. Fewer than 5,000 are too few for a verdict.
        seed: Fixes the arrivals and the random long queues.
        starts: The number of runs from long queues, at least 1.

    Returns:
        The verdict: "stable", "unstable" or "undecided", with the rate of any growth in packets per slot.
    """
    slots, seed = whole("slots", slots), whole("seed", seed, at_least=0)
    check_run(scenario, scheduler)
    stability_test = StabilityTest(scenario, SchedulerFactory(scheduler, scenario.network), seed)
    return stability_test.verdict(stability_test.run(slots), whole("starts", starts))


def has_enough_arrivals(scenario: Scenario, slots: int) -> bool:
    """Whether a run is long enough for each source's mean arrivals to come close to its true rate."""
    routing, delivery = scenario.compiled.routing, scenario.compiled.delivery
    variances = routing.entering(scenario.traffic.variances)
    capacities = routing.batches[routing.queue_sources] * delivery[routing.queue_edges]
    return bool((variances / _MAX_ARRIVAL_ERROR**2 <= slots * capacities**2).all())


class StabilityTest:
    """The stability test for one scheduler on one scenario. Each of its runs uses a fresh copy of the scheduler.

    Args:
        scenario: The network and its traffic.
        factory: Makes the copies of the scheduler.
        seed: Fixes all the runs.
        most_steps: A limit on the steps of the exact picker's search, past which the verdict is "undecided". As long
            queues drain they even out, which can slow that search a hundredfold.
        overloaded: The result of `overload(scenario)`, if that is already known.
        stops_early: Whether a run from long queues ends as soon as its queues are back at their usual level. The rest
            of it would only repeat what the run from the scenario's own queues has shown.
    """

    def __init__(
        self,
        scenario: Scenario,
        factory: SchedulerFactory,
        seed: int,
        most_steps: float = math.inf,
        overloaded: Overload | None = None,
        stops_early: bool = False,
    ) -> None:
        self._scenario, self._factory, self._seed, self._analyzer = scenario, factory, seed, TrendAnalyzer(scenario)
        self._steps_left, self._overloaded, self._stops_early = most_steps, overloaded, stops_early

    def run(self, slots: int) -> Trajectory:
        """Run from the scenario's own queues, as `simulate` does, and return the trajectory."""
        return Run(self._scenario, self._factory.fresh(), self._seed).follow(slots)

    def verdict(
        self, trajectory: Trajectory, starts: int = STARTS, seeks_growth: bool = True, is_vouched_for: bool = False
    ) -> Verdict:
        """Return the verdict, given a run from the scenario's own queues. It adds `starts` runs from long queues.

        Without `seeks_growth`, it makes no more of those once the verdict cannot be "stable". If a proof or an earlier
        verdict `is_vouched_for` the scheduler, it needs none of those. What the given run shows counts all the same.
        """
        if self._scenario.compiled.can_drop:
            return Verdict("stable")
        try:
            return self._verdict(trajectory, starts, seeks_growth, is_vouched_for)
        except OutOfStepsError:
            return Verdict("undecided")

    def _verdict(self, trajectory: Trajectory, starts: int, seeks_growth: bool, is_vouched_for: bool) -> Verdict:
        scenario, slots = self._scenario, int(trajectory.ends[-1])
        if slots < (least := max(MIN_SLOTS, scenario.compiled.least_slots)):
            is_calm = is_vouched_for and slots >= BLOCKS and self._analyzer.analyze(trajectory).none_rising
            return Verdict("stable" if is_calm else "undecided")
        first_try = min(slots, max(_FIRST_TRY_SLOTS, least))
        load = self._overloaded or overload(scenario)  # "beyond": surely above 1; "not seen": no sign of 1 or more
        cost = decision_cost(self._factory.original, scenario.network) * STARTS
        longest = max(slots, affordable_slots(cost, _SECOND_TRY_SECONDS, _SECOND_TRY_SLOTS))
        first = self._analyzer.analyze(trajectory)
        main = self._extrapolate(first, first_try, _MAIN_RUN_KEY, lambda: _MAX_EXTRAPOLATIONS)[-1]
        if main.is_growth and (load == "beyond" or self._growth_persists(main, first_try)):
            return Verdict("unstable", self._growth_rate(main, longest))
        if load == "beyond" and not first.none_rising:  # above load 1 no scheduler is stable, so any rise is growth
            return Verdict("unstable", first.gain)
        keeps_up = main.none_rising and self._shortfall(first) < _SLIGHT_SHORTFALL
        if is_vouched_for:
            return Verdict("stable" if keeps_up else "undecided")
        usual = final_level(main.trajectory)
        for length in sorted({first_try, longest}):
            settled = starts > 0 and keeps_up and load == "not seen" and has_enough_arrivals(scenario, length)
            calm_run = main.trajectory if self._stops_early and main.none_rising else None
            found = self._judge_long_runs(length, longest, starts, usual, calm_run, load, settled, seeks_growth)
            if found.stability != "undecided":
                return found
        return Verdict("undecided")

    def _judge_long_runs(
        self,
        slots: int,
        longest: int,
        starts: int,
        usual: Floats,
        calm_run: Trajectory | None,
        load: Overload,
        settled: bool,
        seeks_growth: bool,
    ) -> Verdict:
        """Return the verdict of `starts` runs from long queues. `settled` says whether it can still be "stable"."""

        def max_jumps() -> int:
            return _MAX_EXTRAPOLATIONS if settled or load == "beyond" else _QUICK_EXTRAPOLATIONS

        run = functools.partial(self._from_long_queues, slots, usual, calm_run, max_jumps)
        runs = [functools.partial(run, index) for index in range(starts * (settled or seeks_growth))]
        is_batched = batch_key(self._factory.original, self._scenario) is not None
        with contextlib.closing(side_by_side(runs, is_batched)) as outcomes:
            for added, chain in filter(None, outcomes):
                found = chain[: max_jumps() + 1][-1]  # side by side, it may have jumped before the limit fell
                if found.is_growth and (load == "beyond" or self._growth_persists(found, slots)):
                    return Verdict("unstable", self._growth_rate(found, longest), from_large_start=True)
                settled = settled and found.none_rising and self._analyzer.has_settled(found.trajectory, usual, added)
                if not (settled or seeks_growth):
                    break
        return Verdict("stable" if settled else "undecided")

    def grows(self, trajectory: Trajectory, slots: int, starts: int) -> bool:
        """Whether this run, or one of `starts` runs from long queues, shows growth.

        This is quicker and less sure than `verdict`, and is meant for choosing between schedulers.
        """
        if self._scenario.compiled.can_drop:
            return False
        usual, max_jumps = np.zeros(len(trajectory.last)), lambda: _QUICK_EXTRAPOLATIONS
        long_runs = (self._from_long_queues(slots, usual, None, max_jumps, index) for index in range(starts))
        main = self._extrapolate(self._analyzer.analyze(trajectory), slots, _MAIN_RUN_KEY, max_jumps)
        return main[-1].is_growth or any(chain[-1].is_growth for _, chain in filter(None, long_runs))

    def _from_long_queues(
        self, slots: int, usual: Floats, calm_run: Trajectory | None, max_jumps: Callable[[], int], index: int
    ) -> tuple[Floats, list[RunTrends]] | None:
        """Run from a random backlog, and return it with what `_extrapolate` gives. None means that the run recovered.

        Queues whose `usual` level is high begin at that level plus the backlog, as they would take long to refill.
        If a `calm_run` is given, the run has recovered, and ends, once its queues look like that one's.
        """
        filled = np.where(usual > MIN_START_WORK / 10 * self._analyzer.capacities, usual, 0)
        generator = self._generator(index)
        added = random_backlog(self._scenario, generator, max(_START_SHARE_OF_RUN * slots, MIN_START_WORK))
        until = calm_run and self._analyzer.recovery_test(calm_run, added)
        if (trajectory := self._run_from(filled + added, slots, generator, until)).ends[-1] < slots:
            return None
        return added, self._extrapolate(self._analyzer.analyze(trajectory), slots, (index,), max_jumps)

    def _extrapolate(
        self, trends: RunTrends, slots: int, key: Sequence[int], max_jumps: Callable[[], int]
    ) -> list[RunTrends]:
        """While queues rise, jump ahead: multiply what they have gained, and run again from there.

        A queue that was only filling up soon stops rising. Real growth goes on, until it is clearly larger than the
        noise. Returns the trends of the given run, and of each one after it.
        """
        origin, rose_before, chain = trends.trajectory.early, np.zeros_like(trends.rising), [trends]
        while (jump := len(chain) - 1) < max_jumps() and not (trends.is_growth or trends.none_rising):
            gained = np.maximum(trends.trajectory.last - np.minimum(origin, trends.trajectory.early), 0)
            # If other queues fall, a first rise may only mean that the initial backlog drains unevenly. A queue is then
            # extrapolated only if it rose in two runs in a row.
            extrapolated = trends.rising & rose_before if trends.falling.any() else trends.rising
            rose_before = trends.rising
            ahead = trends.trajectory.last + (_EXTRAPOLATION_FACTOR - 1) * gained * extrapolated
            chain.append(trends := self._analyzer.analyze(self._run_from(ahead, slots, self._generator(*key, jump))))
        return chain

    def _growth_persists(self, trends: RunTrends, slots: int) -> bool:
        """Whether growth goes on at far longer queues. Under weights such as √queue, a starved queue fills very far."""
        may_fill = may_fill_for_long(self._factory, self._scenario)
        if may_fill and self._shortfall(trends) < _GRAVE_SHORTFALL:
            return False
        trajectory, rising = trends.trajectory, trends.rising
        for jump in range(_STARVATION_JUMPS if may_fill or self._analyzer.is_starved(trends) else 0):
            if (trajectory.last / self._analyzer.capacities).max() > _MAX_QUEUE_WORK:
                break
            generator = self._generator(*_MAIN_RUN_KEY, _MAX_EXTRAPOLATIONS + 1 + jump)
            ahead = np.where(rising, _STARVATION_JUMP_FACTOR, 1) * trajectory.last
            trajectory = self._run_from(ahead, slots, generator)
            if not self._analyzer.keep_rising(trajectory, rising):
                return False
        scheduler = self._factory.original  # under a shield, max-weight decides once the queues are long
        may_be_concave = runs_users_code(scheduler) and not isinstance(scheduler, Shield)
        if may_be_concave and not self._scenario.compiled.routing.is_multihop:
            return not self._stops_when_magnified(trends, slots)
        return True

    def _shortfall(self, trends: RunTrends) -> float:
        """Return the share of all arrivals that stays in the rising queues."""
        return 0.0 if trends.none_rising else trends.gain / (float(self._scenario.traffic.rates.sum()) or math.inf)

    def _stops_when_magnified(self, trends: RunTrends, slots: int) -> bool:
        """Whether the rise ends when a user's scheduler is shown the long queues multiplied by a large factor.

        That reaches further than extrapolation can, because the real queues stay short enough to count single packets.
        """
        last, rising = trends.trajectory.last, trends.rising
        work = last / self._analyzer.capacities
        is_long = rising | (work > _MAGNIFIED_SHARE * work[rising].max())
        for factor in _MAGNIFICATIONS:
            factors = np.ones(len(self._scenario.network.edges))
            hops = self._scenario.compiled.routing.hops
            factors[hops.edges[is_long[hops.queues]]] = factor
            generator = self._generator(*_MAIN_RUN_KEY, _MAX_EXTRAPOLATIONS + 1 + _STARVATION_JUMPS)
            try:
                with np.errstate(over="raise", invalid="raise"):
                    run = Run(self._scenario, self._factory.fresh(), generator, last, magnification=factors)
                    return not self._analyzer.keep_rising(run.follow(slots), is_long)
            except Exception:  # whatever the scheduler raises on numbers that it was not written for
                continue
        return False

    def _growth_rate(self, trends: RunTrends, slots: int) -> float:
        """Return the growth in packets per slot. Unless the last run gave it precisely, one more run measures it.

        Where growth is barely visible, the runs that show it are those that happened to be steep, and they overstate
        it.
        """
        if trends.is_gain_precise:
            return trends.gain
        trajectory = self._run_from(trends.trajectory.last, slots, self._generator(*_MAIN_RUN_KEY, _MAX_EXTRAPOLATIONS))
        gain = self._analyzer.analyze(trajectory, also_counted=trends.rising).gain
        return gain if gain > 0 else trends.gain

    def _run_from(
        self, queues: Floats, slots: int, generator: np.random.Generator, until: Callable[[Floats], bool] | None = None
    ) -> Trajectory:
        run = Run(self._scenario, self._factory.fresh(), generator, queues)
        run.most_steps = self._steps_left
        trajectory = run.follow(slots, until)
        self._steps_left -= run.search_steps
        return trajectory

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


def random_backlog(scenario: Scenario, generator: np.random.Generator, slots: float) -> Floats:
    """Return random queues, of shape (queues,), that give the busiest edge and its neighbours `slots` slots of work.

    Each queue is rounded up to a whole multiple of its edge's capacity.
    """
    return backlog_from_shares(scenario, generator.random(len(scenario.compiled.routing.queue_edges)), slots)


def backlog_from_shares(scenario: Scenario, shares: Floats, slots: float) -> Floats:
    """Return queues as `random_backlog` does, but with each queue's own work in proportion to its entry in `shares`."""
    edges = scenario.compiled.routing.queue_edges
    can_hold = scenario.compiled.routing.can_hold & used_edges(scenario.network, scenario.unused)[edges]
    shares = shares * scenario.compiled.delivery[edges] * can_hold
    capacities = scenario.network.capacities[edges]
    return np.ceil(shares * slots / slots_of_work(scenario, shares * capacities)) * capacities


def slots_of_work(scenario: Scenario, queues: Floats) -> float:
    """Return the slots that the busiest edge and its neighbours need to send these packets, one edge at a time."""
    tables, routing, crossing = scenario.network.compiled.tables, scenario.compiled.routing, queues.copy()
    hops = routing.hops
    for hop in np.flatnonzero(hops.targets != DELIVERED):  # packets have the rest of their route to cross
        crossing[hops.targets[hop]] += crossing[hops.queues[hop]]
    work = routing.by_edge(crossing) / scenario.compiled.mean_rates
    running = np.concatenate([[0], np.cumsum(work[tables.neighbours])])
    return float((work + np.diff(running[tables.neighbour_start])).max())
