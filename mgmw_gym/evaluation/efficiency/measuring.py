"""Measuring the efficiency ratio of any scheduler: the share of the stability region that it keeps stable."""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from mgmw_gym._support.checks import InputError, warn, whole
from mgmw_gym._support.files import PathLike
from mgmw_gym.evaluation.efficiency.hard_traffic import Bounds, Candidate, find_bounds, scaled_direction
from mgmw_gym.evaluation.efficiency.results import Efficiency, EfficiencyStudy, Interim, Trial
from mgmw_gym.evaluation.efficiency.search import Search, known_fields
from mgmw_gym.evaluation.lineup import Schedulers, load_scenarios, moved_to, resolve, unscaled
from mgmw_gym.evaluation.running.fingerprints import Fingerprints
from mgmw_gym.evaluation.running.sweeps import Procedure, Progress, Sweeps, interleave, run_here
from mgmw_gym.io.loading import Source
from mgmw_gym.io.scenario_file import traffic_document, with_traffic
from mgmw_gym.model import Scenario
from mgmw_gym.model.default_traffic import DEFAULT_LOAD
from mgmw_gym.schedulers import GMM, make_scheduler
from mgmw_gym.schedulers.base import AnyScheduler
from mgmw_gym.schedulers.costs import affordable_slots, decision_cost
from mgmw_gym.schedulers.registry import efficiency_baselines, tuning_settings
from mgmw_gym.simulation.run import check_run
from mgmw_gym.simulation.stability import MIN_SLOTS
from mgmw_gym.theory.pooling.local_pooling import check_no_packet_drops

_METHOD = 4  # the version of the method, in each row: raise it when a column gets another meaning
_COLUMNS = ("low", "high", "broken_by", "slots", "shield_share", "traffic", "trials")  # that a stored row needs
_SECONDS_PER_RUN = 0.625  # the default length of the runs is chosen so that the decisions of one fit in this time
_MAX_DEFAULT_SLOTS = 100_000


def efficiency_ratio(
    network: Source,
    scheduler: AnyScheduler | str,
    seed: int = 0,
    *,
    slots: int | None = None,
    interim: Callable[[Interim], None] | None = None,
) -> Efficiency:
    """Search for the least load, in steps of 0.01, at which a scheduler goes unstable.

    It tries the adversaries of MGMW and GMM, the directions of the witnesses, the balanced and the default direction,
    and random directions that are refined towards this scheduler's worst. Each trial is a verdict as from
    `assess_stability`, in which a run ends once its long queues have drained. Loads are shares of the region with
    multiuser links; for GMM's own region, pass `network.without_multiuser()`.

    Args:
        network: A network or a scenario. A scenario's fading, flows and losses are used, and its traffic is not.
        scheduler: A scheduler, or a name for `make_scheduler`.
        seed: Fixes the random directions and the runs.
        slots: The length of each run, at least 5,000. By default up to 100,000, which resolves loads up to about 0.98.
        interim: Called with the bracket so far and the time left, as `print` may be. After Ctrl-C, the last of those
            is in any case a note on the `KeyboardInterrupt`.

    Returns:
        The loads `low` and `high` between which the ratio lies, with any traffic that was unstable at `high`.
    """
    scenario, seed = unscaled(network), whole("seed", seed, at_least=0)
    check_no_packet_drops(scenario)
    candidate = _candidate(scenario, _build_scheduler(scheduler, scenario), seed, slots)
    reporter = _Reporter(scenario.name, scheduler if isinstance(scheduler, str) else "the scheduler", interim)
    try:
        return run_here(Search(candidate, run_here(find_bounds([scenario])), reporter).run())
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(str(reporter.latest))
        raise


def measure_efficiency(
    scenario: Source | Sequence[Source],
    schedulers: Schedulers = efficiency_baselines,
    *,
    seed: int = 0,
    seeds: int = 1,
    slots: int | None = None,
    executor: Executor | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
    interim: Callable[[Interim], None] | None = None,
    resume: bool = False,
) -> list[EfficiencyStudy]:
    """Measure `efficiency_ratio` for several schedulers on one or more scenarios.

    On a network with multiuser links, GMM is also measured against its own region, which lacks them.

    Args:
        scenario: A scenario, or anything else that `load_scenario` takes, or a list of these.
        schedulers: As in `compare`. By default MGMW, GMM and max-weight, or local search where max-weight is too slow.
        seed: The first seed.
        seeds: The number of measurements for each scheduler, with seeds counted from `seed`. The lowest `low` and the
            lowest `high` are reported.
        slots: The length of each run, as in `efficiency_ratio`.
        executor: Where the measurements are made, as in `sweep`. By default in this process, one by one.
        out: A .csv or .jsonl file that gets a row for each measurement. Those of built-in schedulers and saved
            agents that it already holds are not made again.
        progress: Called with the number of measurements done and their total.
        interim: Called with what a measurement has found so far, each time that this changes.
        resume: Reuse the rows in `out` of your own schedulers too. With this you say that they have not changed.

    Returns:
        One study for each scenario, in the order given.
    """
    first, seeds, bases = whole("seed", seed, at_least=0), whole("seeds", seeds), load_scenarios(scenario, unscaled)
    cases = [(base.name, *case) for base in bases for case in _cases(base, schedulers)]
    measured: dict[str, dict[str, Efficiency]] = {base.name: {} for base in bases}
    with Sweeps(executor, out, progress, _COLUMNS) as sweeps:
        fingerprints = Fingerprints(sweeps.file, resume, ((title, name, it) for title, name, _, it in cases))
        keyed = []
        for title, name, case, scheduler in cases:
            inputs = fingerprints.of(name, case, scheduler)
            for seed in range(first, first + seeds):
                key = {"scenario": title, "scheduler": name, "seed": seed, "asked_slots": slots, "inputs": inputs}
                keyed.append((key | {"method": _METHOD}, _candidate(case, scheduler, seed, slots)))
        if progress:
            progress(0, len(keyed))
        ((_, bounds),) = interleave({None: find_bounds(bases)}, executor)
        rows = iter(sweeps.run_procedures([(key, _row(key, each, bounds, interim)) for key, each in keyed]))
        for title, name, case, scheduler in cases:
            measured[title][name] = _lowest_bracket(case, scheduler, list(itertools.islice(rows, seeds)))
    return [EfficiencyStudy(it.name, measured[it.name], None if it.extensions else bounds[it.network]) for it in bases]


def _candidate(scenario: Scenario, scheduler: AnyScheduler, seed: int, slots: int | None) -> Candidate:
    """Check the scheduler and the length of the runs, or choose that length."""
    check_run(scenario, scheduler)
    least = scenario.compiled.channel.least_slots
    if slots is None:
        cost = decision_cost(scheduler, scenario.network)
        slots = max(affordable_slots(cost, _SECONDS_PER_RUN, _MAX_DEFAULT_SLOTS), 2 * MIN_SLOTS, least)
    if whole("slots", slots) < MIN_SLOTS:
        raise InputError(f"A verdict on stability needs at least {MIN_SLOTS:,} slots, not {slots:,}.")
    if slots < least:
        warn(f"Under this fading a verdict needs {least:,} slots, so with {slots:,} all will be undecided. Give more.")
    return Candidate(scenario, scheduler, int(slots), seed)


def _cases(scenario: Scenario, schedulers: Schedulers) -> Iterator[tuple[str, Scenario, AnyScheduler]]:
    """Yield the label, the scenario and the scheduler of each measurement to make."""
    check_no_packet_drops(scenario)
    for name, each in resolve(schedulers, scenario).items():
        scheduler = _build_scheduler(each, scenario)
        yield name, scenario, scheduler
        if isinstance(scheduler, GMM) and scenario.network.multiuser:
            network = scenario.network.without_multiuser()
            yield f"{name} (own region)", dataclasses.replace(scenario, network=network), GMM(network)


def _build_scheduler(scheduler: AnyScheduler | str, scenario: Scenario) -> AnyScheduler:
    """Build a scheduler from its name. Any tuning uses the default traffic, as the scenario's own is not used here."""
    if tuning_settings(scheduler) is not None:
        scenario = scaled_direction(scenario, scenario.compiled.routing.batches)(DEFAULT_LOAD)
    return make_scheduler(scheduler, scenario) if isinstance(scheduler, str) else moved_to(scenario, scheduler)


class _Reporter:
    """Makes an `Interim` of each report of a `Search`, keeps the latest, and passes it on."""

    def __init__(self, scenario: str, label: str, interim: Callable[[Interim], None] | None) -> None:
        self.latest, self._interim, self._began = Interim(scenario, label, None, 1.0, 0, 0), interim, time.monotonic()

    def __call__(self, *fields: Any) -> None:
        found, seconds = Interim(*self.latest[:2], *fields), time.monotonic() - self._began
        self.latest = found._replace(seconds_left=seconds * (1 / found.done - 1) if found.done else None)
        if self._interim:
            self._interim(self.latest)


def _row(
    key: Mapping[str, Any], candidate: Candidate, bounds: Bounds, interim: Callable[[Interim], None] | None
) -> Procedure[dict[str, Any]]:
    """Make one measurement, and return it as a row of a result file."""
    found = yield from Search(candidate, bounds, _Reporter(key["scenario"], key["scheduler"], interim)).run()
    traffic = found.traffic and traffic_document(found.traffic)
    return vars(found) | {"traffic": traffic, "outdated": None}


def _lowest_bracket(scenario: Scenario, scheduler: AnyScheduler, rows: Sequence[Mapping[str, Any]]) -> Efficiency:
    """Combine the rows of several seeds into one measurement, with the lowest `low` and the lowest `high`."""
    worst, least = min(rows, key=lambda row: row["high"]), min(rows, key=lambda row: row["low"])
    return Efficiency(
        low=least["low"],
        high=worst["high"],
        broken_by=worst["broken_by"],
        slots=worst["slots"],
        shield_share=least["shield_share"],
        traffic=worst["traffic"] and with_traffic(scenario, worst["traffic"]),
        trials=tuple(Trial(*trial) for row in rows for trial in row["trials"]),
        nominal_low=least.get("nominal_low"),
        **known_fields(scheduler, scenario),
    )
