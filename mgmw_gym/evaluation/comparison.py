"""Schedulers side by side, on the same traffic."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym import theory
from mgmw_gym.catalog.loading import Source, load_scenario, read_unscaled
from mgmw_gym.evaluation.fingerprints import fingerprint
from mgmw_gym.evaluation.measurement import METHOD, is_replay, known, measure, period
from mgmw_gym.evaluation.statistics import interval
from mgmw_gym.evaluation.sweeps import Progress, Task, sweep
from mgmw_gym.evaluation.tuning import tune
from mgmw_gym.evaluation.warm_up import has_settled
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import PowerMaxWeight, Shield, make_scheduler
from mgmw_gym.schedulers.base import AnyScheduler, parameter_names
from mgmw_gym.schedulers.costs import affordable_slots, slot_cost
from mgmw_gym.schedulers.registry import BASELINES, TUNED
from mgmw_gym.simulation.stability import STARTS, Stability
from mgmw_gym.support.checks import InputError, warn, whole
from mgmw_gym.support.files import PathLike
from mgmw_gym.theory.region import warn_if_overloaded

Schedulers: TypeAlias = Iterable[str] | Mapping[str, AnyScheduler | str] | Callable[[Scenario], Any]

_SECONDS = 100.0  # for each load
_SECONDS_TO_SETTLE = 20.0  # for each row
_MOST_SLOTS = 200_000
_SHARED_SLOTS = 10_000  # a scheduler that cannot afford this many runs alone for fewer


@dataclass(frozen=True)
class Summary:
    """One scheduler at one load, over all seeds.

    Attributes:
        slots: In each run.
        mean_backlog: After the warm-up. None if unstable, as are `backlog_interval` and `mean_delay`.
        backlog_interval: 95% for the mean over seeds; None for one seed, or if nothing is random.
        growth: Packets per slot that the growing queues gained; None unless unstable.
        from_large_start: Whether only runs that began with a large backlog grew.
        throughput: Packets delivered per slot.
        decision_seconds: Time per slot, which bounds the time per decision: it includes arrivals and service.
        shield_share: For a `Shield`, the share of slots in which it acted.
        flow_delays: From end to end, for each flow; None without flows, or if unstable.
        flow_throughputs: For each flow; None without flows.
        warm_up: The slots, on average, that were left out of each run's means while its queues filled.
        settled: Whether the runs were long enough. If not, the mean may be far off, and the interval too narrow.
        member: For `tuned-max-weight`, the name of the member that was picked.
        backlog_bound: `theory.backlog_bound` of the scenario at this load; None if it has none.
    """

    scenario: str
    scheduler: str
    load: float
    slots: int
    seeds: int
    stability: Stability
    mean_backlog: float | None
    backlog_interval: tuple[float, float] | None
    mean_delay: float | None
    growth: float | None
    from_large_start: bool
    throughput: float
    decision_seconds: float
    shield_share: float | None = None
    flow_delays: tuple[float | None, ...] | None = None
    flow_throughputs: tuple[float, ...] | None = None
    warm_up: int = 0
    settled: bool = True
    member: str | None = None
    backlog_bound: float | None = None

    def __str__(self) -> str:
        outcome = (
            f"grows by {self.growth:.2g} a slot"
            if self.mean_backlog is None
            else f"mean backlog {self.mean_backlog:.4g}{'' if self.settled else ' (not settled)'}"
        )
        shield = "" if self.shield_share is None else f", shield in {self.shield_share:.2%} of slots"
        label = self.scheduler if self.member in (None, self.scheduler) else f"{self.scheduler} ({self.member})"
        return f"{label} on {self.scenario} at load {self.load:g}: {self.stability}, {outcome}{shield}"


def compare(
    scenario: Source | Sequence[Source],
    schedulers: Schedulers = BASELINES,
    *,
    loads: Sequence[float] | None = None,
    slots: int | None = None,
    seeds: int = 5,
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> list[Summary]:
    """Run each scheduler at each load with seeds 0, 1, …, and from large backlogs for the verdict on stability.

    Args:
        scenario: One, or a list of them.
        schedulers: Names for `make_scheduler`; a mapping from labels to schedulers or such names; or a function whose
            parameter is named `scenario`, and which returns either.
        loads: By default, the scenario's own.
        slots: By default, as many as take about a minute per load, up to 200,000; and then more for each row
            that has not settled.
        executor, out, progress: See `sweep`. The file has a row for each run.
    """
    seeds, cases = whole("seeds", seeds), []
    for base in scenarios(scenario, load_scenario if loads is None else unscaled):
        named = resolve(schedulers, base)
        for load, scaled in [_own_load(base)] if loads is None else [(it, theory.at_load(base, it)) for it in loads]:
            # Tuning takes no more slots than the row's own runs will.
            ready = tuned(named, scaled, math.inf if slots is None else whole("slots", slots) * (2 * seeds + STARTS))
            lengths = _lengths(ready, scaled, seeds, slots)
            bound = _backlog_bound(scaled)
            cases += [_Case(scaled, float(load), name, each, lengths[name], bound) for name, each in ready.items()]
    waiting, done = cases, 0
    while waiting:
        tasks = [task for case in waiting for task in case.tasks(seeds, is_stored=out is not None)]
        rows = sweep(tasks, executor, out, progress and functools.partial(_after, done, progress))
        for index, case in enumerate(waiting):
            case.rounds.append(rows[index * seeds : (index + 1) * seeds])
        waiting, done = [case for case in waiting if slots is None and case.lengthen(seeds)], done + len(rows)
    return [case.summary() for case in cases]


@dataclass
class _Case:
    """One scheduler at one load. Its first round of runs has the large starts; any later one is only longer."""

    scenario: Scenario
    load: float
    name: str
    scheduler: AnyScheduler
    slots: int
    bound: float | None
    rounds: list[Sequence[Mapping[str, Any]]] = field(default_factory=list)

    def tasks(self, seeds: int, is_stored: bool) -> list[Task]:
        starts = 0 if self.rounds else math.ceil(STARTS / seeds)
        key = {"scenario": self.scenario.name, "scheduler": self.name, "load": self.load, "slots": self.slots}
        key |= {"starts": starts, "inputs": fingerprint(self.scenario, self.scheduler) if is_stored else None}
        run = functools.partial(measure, self.scenario, self.scheduler, self.slots, starts=starts)
        return [Task(key | {"seed": seed, "method": METHOD}, functools.partial(run, seed)) for seed in range(seeds)]

    def summary(self) -> Summary:
        member = self.scheduler.name if isinstance(self.scheduler, PowerMaxWeight) else None
        return dataclasses.replace(_summarise(self.rounds), member=member, backlog_bound=self.bound)

    def lengthen(self, seeds: int) -> bool:
        """Plan longer runs, if the last have not settled, and longer ones might and can be afforded."""
        row = _summarise(self.rounds)
        if row.settled or row.stability == "unstable" or self.load >= 1 or is_replay(self.scenario, self.slots):
            return False
        cost = 2 * seeds * slot_cost(self.scheduler, self.scenario)  # each run has its pilot
        longer = affordable_slots(cost, _SECONDS_TO_SETTLE, 10 * self.slots)
        if longer < 2 * self.slots:
            return False
        self.slots = _whole_passes(longer, self.scenario)
        return True


def _after(before: int, progress: Progress, done: int, total: int) -> None:
    progress(before + done, before + total)


def unscaled(source: Source) -> Scenario:
    return read_unscaled(source)[0]


def scenarios(sources: Source | Sequence[Source], read: Callable[[Source], Scenario]) -> list[Scenario]:
    """Loaded, and with different names."""
    found: dict[str, Scenario] = {}
    listed: Any = sources if isinstance(sources, list | tuple) else [sources]
    for each in map(read, listed):
        name = f"{each.name} ({len(found) + 1})" if each.name in found else each.name
        found[name] = dataclasses.replace(each, name=name)
    return list(found.values())


def resolve(schedulers: Schedulers, scenario: Scenario) -> dict[str, AnyScheduler | str]:
    """By label. `tuned-max-weight` stays a name until the load is known: see `tuned`."""
    if callable(schedulers) and parameter_names(schedulers)[:1] == ["scenario"]:
        schedulers = schedulers(scenario)
    if not isinstance(schedulers, Mapping):
        names: list[Any] = [schedulers] if isinstance(schedulers, str) or callable(schedulers) else list(schedulers)
        if not all(isinstance(name, str) for name in names):
            raise InputError('Give each scheduler object a label, as in {"mine": scheduler, "mgmw": "mgmw"}.')
        schedulers = {name: name for name in names}
    if not schedulers:
        raise InputError("Name at least one scheduler.")
    network = scenario.network
    named = {
        name: make_scheduler(each, network) if isinstance(each, str) and each != TUNED else each
        for name, each in schedulers.items()
    }
    for name, each in list(named.items()):
        if isinstance(each, Shield) and not any(other is each.scheduler for other in named.values()):
            named[f"{name} (no shield)"] = each.scheduler
    return named


def tuned(named: Mapping[str, AnyScheduler | str], scenario: Scenario, most_slots: float) -> dict[str, AnyScheduler]:
    return {name: tune(scenario, most_slots) if isinstance(each, str) else each for name, each in named.items()}


def _backlog_bound(scenario: Scenario) -> float | None:
    try:
        return float(theory.backlog_bound(scenario))
    except theory.NoBoundError:
        return None


def _own_load(scenario: Scenario) -> tuple[float, Scenario]:
    load = float(f"{theory.load(scenario):.9g}")
    warn_if_overloaded(load)
    return load, scenario


def _lengths(
    schedulers: Mapping[str, AnyScheduler], scenario: Scenario, seeds: int, slots: int | None
) -> dict[str, int]:
    """One length for all, so that they see the same traffic, unless a scheduler is too slow to keep up."""
    if slots is not None:
        if whole("slots", slots) < period(scenario):
            warn(
                f"{slots:,} slots play only the start of a trace of {period(scenario):,}, but its load is that of the "
                "whole."
            )
        return dict.fromkeys(schedulers, int(slots))
    runs = seeds * (1 + math.ceil(STARTS / seeds))
    costs = {name: slot_cost(each, scenario) * runs for name, each in schedulers.items()}
    alone = {name: affordable_slots(cost, _SECONDS, _MOST_SLOTS) for name, cost in costs.items()}
    quick = [name for name in costs if alone[name] >= _SHARED_SLOTS]
    shared = affordable_slots(sum(costs[name] for name in quick) or 1, _SECONDS, _MOST_SLOTS)
    lengths = alone | dict.fromkeys(quick, max(shared, _SHARED_SLOTS))
    return {name: _whole_passes(length, scenario) for name, length in lengths.items()}


def _whole_passes(slots: int, scenario: Scenario) -> int:
    return math.ceil(slots / period(scenario)) * period(scenario)


def _summarise(rounds: Sequence[Sequence[Mapping[str, Any]]]) -> Summary:
    runs = rounds[-1]
    growing = [run for run in runs if run["stability"] == "unstable"]
    growing = [run for run in growing if not run["from_large_start"]] or growing
    calm: Stability = "stable" if all(run["stability"] == "stable" for run in rounds[0]) else "undecided"
    backlogs = [run["mean_backlog"] for run in runs]

    def mean(key: str, among: Sequence[Mapping[str, Any]] = runs) -> float:
        return float(np.mean([run[key] for run in among]))

    def by_flow(key: str) -> Any:
        means = np.array([run[key] for run in runs], float).mean(axis=0).tolist() if runs[0][key] else None
        return means and tuple(map(known, means))

    return Summary(
        **{name: runs[0][name] for name in ("scenario", "scheduler", "load", "slots")},
        seeds=len(runs),
        stability="unstable" if growing else calm,
        mean_backlog=None if growing else mean("mean_backlog"),
        backlog_interval=None if growing else interval(backlogs) if len(set(backlogs)) > 1 else None,
        mean_delay=None if growing or runs[0]["mean_delay"] is None else mean("mean_delay"),
        growth=mean("growth", growing) if growing else None,
        from_large_start=bool(growing and growing[0]["from_large_start"]),
        throughput=mean("throughput"),
        decision_seconds=float(np.median([run["seconds"] for run in runs])) / runs[0]["slots"],
        shield_share=None if runs[0]["shield_share"] is None else mean("shield_share"),
        flow_delays=None if growing else by_flow("flow_delays"),
        flow_throughputs=by_flow("flow_throughputs"),
        warm_up=round(mean("warm_up")),
        settled=not growing and runs[0]["load"] < 1 and has_settled([run["correlation"] for run in runs]),
    )
