"""`simulate`, which runs one scheduler on one scenario, and the `Result` that it returns."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, flag, frozen, warn, whole
from mgmw_gym.model import Scenario
from mgmw_gym.model.flows.shares import MOST_FLOWS
from mgmw_gym.model.packets.delays import (
    DelayDistribution,
    Percentile,
    distributions,
    new_delay_histogram,
    own_distributions,
    pooled,
)
from mgmw_gym.model.slot import Routing
from mgmw_gym.schedulers.base import AnyScheduler, picker_of
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation.run import Run, Trajectory, check_run
from mgmw_gym.simulation.stability import Stability, StabilityTest, Verdict
from mgmw_gym.traffic import Trace

_PERCENTILE_WARNINGS = {
    "is_approximate": "approximate: long delays are counted in bins, to keep the memory bounded.",
    "is_cut_off": "cut off: it leaves out packets that were still waiting at the end, and could be much higher.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """The figures of one run. On each edge, initial queue + `arrived` == `served` + `dropped` + `queues`.

    The arrays have shape (edges,). With flows they have shape (flows,) instead: `served` is then what reached the
    destination, and `queues` is what is still on its way.

    Attributes:
        slots: The length of the run.
        mean_backlog: The sum of the queues after service, in packets, averaged over all slots. That includes the first
            slots, in which the queues fill. It is meaningless if the run is unstable.
        mean_delay: In slots: mean backlog ÷ throughput (Little's law); NaN if nothing was delivered. With buffers or
            deadlines, the mean over the packets that were delivered.
        throughput: Packets delivered per slot.
        seconds: Time spent in the slot loop.
        shield_share: For a `Shield`, the share of slots in which it acted; otherwise None.
        arrived: The packets that arrived during the run.
        served: The packets that were delivered.
        queues: The packets that were still waiting at the end.
        delays: The mean delay in slots on each edge, or from end to end of each flow. NaN where none was delivered.
            Under dynamic routing it is also NaN for a flow that shares its destination, if packets can be dropped or
            over 256 flows share it.
        throughputs: Packets delivered per slot by each edge or flow.
        overflowed: Packets dropped because a buffer was full.
        expired: Packets dropped at their deadline.
        fairness: Jain's index of the `throughputs` of the edges or flows that have traffic: 1 if all are equal, down to
            1 ÷ their number.
        carried: The packets that crossed each edge, with shape (edges,) even if there are flows.
        mean_power: The power that all edges together used, averaged over the slots. Under SINR it is in the unit of the
            network's `power`. Under conflicts, an edge uses 1 while it sends. An edge with nothing to send uses none.
        powers: Each edge's part of that, with shape (edges,) even if there are flows.
        picker: "exact", "local", "greedy" or "distributed"; None for a scheduler that uses none of them.
        mean_rounds: With the distributed picker, the mean number of rounds that a slot took; otherwise None.
        most_rounds: With the distributed picker, the greatest number of rounds that a slot took; otherwise None.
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
    overflowed: Floats = field(repr=False)
    expired: Floats = field(repr=False)
    fairness: float = field(repr=False)
    _distributions: tuple[DelayDistribution, ...] = field(repr=False)
    _assess: Callable[[], Verdict] = field(repr=False)
    picker: str | None = None
    mean_rounds: float | None = field(default=None, repr=False)
    most_rounds: int | None = field(default=None, repr=False)
    carried: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    mean_power: float = 0.0
    powers: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    _shares_queues: Any = field(default=False, repr=False)  # for each source, whether others are in its queues

    @property
    def dropped(self) -> Floats:
        """The packets that overflowed or expired, by edge or flow."""
        return frozen(self.overflowed + self.expired)

    def delay_percentile(self, percent: float) -> float:
        """Find a percentile of the delay over all delivered packets. The run must have recorded delays.

        A warning says so if the value is approximate, or cut off by the end of the run. `delay_distribution` has the
        details.

        Args:
            percent: The percentile, such as 99.

        Returns:
            The least delay, in slots, that this many percent of the delivered packets did not exceed.
        """
        return float(_slots_with_warnings(percent, [self.delay_distribution.percentile(percent)])[0])

    def delay_percentiles(self, percent: float) -> Floats:
        """Find `delay_percentile` for each edge or flow separately.

        Args:
            percent: The percentile, such as 99.

        Returns:
            Delays in slots, of shape (edges,) or (flows,). NaN where nothing was delivered, and see
            `delay_distributions` for flows that share a destination.
        """
        return _slots_with_warnings(percent, [each.percentile(percent) for each in self.delay_distributions])

    @functools.cached_property
    def delay_distribution(self) -> DelayDistribution:
        """The distribution of delay over all delivered packets. The run must have recorded delays."""
        return pooled(self._recorded)

    @property
    def delay_distributions(self) -> tuple[DelayDistribution, ...]:
        """The distribution of delay for each edge or flow. The run must have recorded delays.

        Under dynamic routing, ages are kept by destination. A flow that shares its destination then has an empty
        distribution, with a warning.
        """
        if np.any(self._shares_queues):
            warn("Flows that share a destination have no delay distribution of their own, so their figures are NaN.")
        return own_distributions(self._recorded, self._shares_queues)

    @property
    def _recorded(self) -> tuple[DelayDistribution, ...]:
        if not self._distributions:
            raise InputError("This run did not record each packet's delay. Give simulate or compare delays=True.")
        return self._distributions

    @property
    def history(self) -> tuple[Floats, Floats]:
        """For plotting: the slots at which up to 64 equal stretches end, and the mean backlog in each."""
        return frozen(self.trajectory.ends), frozen(self.trajectory.backlogs)

    @functools.cached_property
    def verdict(self) -> Verdict:
        """The verdict on stability, as from `assess_stability`.

        The first use takes time, because it runs fresh copies of the scheduler from random long queues.
        """
        return self._assess()

    @property
    def stability(self) -> Stability:
        """The `verdict` in a word: "stable", "unstable" or "undecided"."""
        return self.verdict.stability

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the verdict instead of the scheduler, which may not pickle."""
        return vars(self) | {"verdict": self.verdict, "_assess": None}


def _slots_with_warnings(percent: float, found: list[Percentile]) -> Floats:
    """Return the percentiles in slots, and warn if any of them is approximate or cut off."""
    for mark, what in _PERCENTILE_WARNINGS.items():
        if places := [place for place, each in enumerate(found) if getattr(each, mark)]:
            where = f" at position {places[0]}" if len(found) > 1 else ""
            if len(places) > 1:
                where += f" and {len(places) - 1} more"
            warn(f"The delay's percentile {percent:g} ({found[places[0]].slots:,.0f}{where}) is {what}", depth=2)
    return np.array([each.slots for each in found])


def source_delays(routing: Routing, backlogs: Floats, throughputs: Floats) -> Floats:
    """Return each source's mean delay by Little's law. It is NaN without deliveries, and for flows not told apart."""
    return backlogs / np.where((throughputs > 0) & (routing.sharing_flows <= MOST_FLOWS), throughputs, np.nan)


def fairness(scenario: Scenario, served: Floats, arrived: Floats) -> float:
    """Return Jain's index of what the sources with traffic were `served`, or NaN if they delivered nothing."""
    # Of a recorded trace, only the part that was played counts.
    served = served[(arrived if isinstance(scenario.traffic, Trace) else scenario.traffic.rates) > 0]
    if not served.any():
        return np.nan
    shares = served / served.max()
    return float(np.mean(shares) ** 2 / np.mean(shares**2))


def simulate(
    scenario: Scenario,
    scheduler: AnyScheduler,
    slots: int = 100_000,
    seed: int = 0,
    *,
    initial_queues: Any = None,
    delays: bool = False,
) -> Result:
    """Run a scheduler on a scenario for a number of slots.

    Args:
        scenario: The network and its traffic.
        scheduler: A built-in scheduler, or any callable from queues to rates, both of shape (edges,). The object itself
            is run, and not a copy, after a call to its `reset()` if it has one.
        slots: The length of the run.
        seed: Fixes the arrivals, whatever the scheduler does. An environment that is reset with the same seed gets the
            same arrivals.
        initial_queues: The packets in each queue at the start. By default, the scenario's own.
        delays: Whether to record the delay of each packet, so that the result has percentiles of delay.

    Returns:
        The run's mean backlog, delay and throughput, its totals for each edge or flow, and a verdict on stability that
            is worked out when it is first used.

    Raises:
        InfeasibleError: The scheduler returned rates that cannot be sent together. The message counts slots from 0.
    """
    slots, seed = whole("slots", slots), whole("seed", seed, at_least=0)
    check_run(scenario, scheduler)
    if initial_queues is not None:
        initial_queues = scenario.compiled.routing.queue_vector(initial_queues)
    factory = SchedulerFactory(scheduler, scenario.network)  # before the run changes the scheduler
    routing, can_drop = scenario.compiled.routing, scenario.compiled.can_drop
    histogram = new_delay_histogram(len(routing.batches), slots) if flag("delays", delays) or can_drop else None
    run = Run(scenario, scheduler, seed, initial_queues, histogram)
    trajectory = run.follow(slots)
    mean_backlog = float(trajectory.backlogs @ trajectory.lengths / slots)
    throughputs, shares_queues = run.totals.served / slots, routing.sharing_flows > 1
    mean_delay = mean_backlog / float(throughputs.sum()) if throughputs.any() else np.nan
    means = source_delays(routing, trajectory.source_backlogs(routing, trajectory.lengths) / slots, throughputs)
    rounds, deadlines = run.rounds, scenario.compiled.deadlines
    recorded = distributions(histogram, routing.by_source(run.queues), deadlines) if histogram else ()
    if can_drop:  # Little's law would count the waits of dropped packets too
        mean_delay = pooled(recorded).mean
        means = np.array([it.mean for it in own_distributions(recorded, shares_queues)])
    return Result(
        slots=slots,
        mean_backlog=mean_backlog,
        mean_delay=mean_delay,
        throughput=float(run.totals.served.sum() / slots),
        seconds=run.seconds,
        shield_share=run.shield_share,
        arrived=frozen(run.totals.arrived),
        served=frozen(run.totals.served),
        queues=frozen(run.waiting),
        delays=frozen(means),
        throughputs=frozen(throughputs),
        trajectory=trajectory,
        overflowed=frozen(run.dropped("overflowed")),
        expired=frozen(run.dropped("expired")),
        fairness=fairness(scenario, run.totals.served, run.totals.arrived),
        _distributions=recorded,
        _assess=functools.partial(StabilityTest(scenario, factory, seed).verdict, trajectory),
        picker=picker_of(scheduler),
        mean_rounds=None if rounds is None else rounds.total / slots,
        most_rounds=None if rounds is None else rounds.most,
        carried=frozen(run.carried),
        mean_power=float(run.totals.energy.sum() / slots),
        powers=frozen(run.totals.energy / slots),
        _shares_queues=shares_queues,
    )
