"""Turning the scenario and scheduler arguments of `compare` and `measure_efficiency` into objects."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.compile.user_jit import with_current_values
from mgmw_gym.evaluation.tuning import tune
from mgmw_gym.io.loading import Source, read_unscaled
from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import Scheduler, Shield, make_scheduler
from mgmw_gym.schedulers.base import AnyScheduler, Origin, parameter_names
from mgmw_gym.schedulers.batched import BatchedScheduler
from mgmw_gym.schedulers.registry import tuning_settings

Schedulers: TypeAlias = Iterable[str] | Mapping[str, AnyScheduler | str] | Callable[[Scenario], Any]


def unscaled(source: Source) -> Scenario:
    """Load a scenario without scaling its traffic to a load."""
    return read_unscaled(source)[0]


def load_scenarios(sources: Source | Sequence[Source], read: Callable[[Source], Scenario]) -> list[Scenario]:
    """Load one source or a list of them with `read`. A name that occurs again gets a number, so that all differ."""
    found: dict[str, Scenario] = {}
    listed: Any = sources if isinstance(sources, list | tuple) else [sources]
    for each in map(read, listed):
        name = f"{each.name} ({len(found) + 1})" if each.name in found else each.name
        found[name] = dataclasses.replace(each, name=name)
    return list(found.values())


def resolve(schedulers: Schedulers, scenario: Scenario) -> dict[str, AnyScheduler | str]:
    """Build the schedulers for a scenario, and return them by label.

    `tuned-max-weight` stays a name until the load is known: see `tuned`. For each `Shield`, the scheduler inside it is
    added too, unless it is already there. So is the zero action of each model that has one.
    """
    if callable(schedulers) and parameter_names(schedulers)[:1] == ["scenario"]:
        schedulers = schedulers(scenario)
    if not isinstance(schedulers, Mapping):
        names: list[Any] = [schedulers] if isinstance(schedulers, str) or callable(schedulers) else list(schedulers)
        if not all(isinstance(name, str) for name in names):
            raise InputError('Give each scheduler object a label, as in {"mine": scheduler, "mgmw": "mgmw"}.')
        schedulers = {name: name for name in names}
    if not schedulers:
        raise InputError("Name at least one scheduler.")
    named = {
        name: make_scheduler(each, scenario) if isinstance(each, str) and tuning_settings(each) is None else each
        for name, each in schedulers.items()
    }
    named = {name: with_current_values(each) for name, each in named.items()}
    for name, each in list(named.items()):
        if isinstance(each, Shield) and not any(other is each.scheduler for other in named.values()):
            named[f"{name} (no shield)"] = each.scheduler
    named = {name: moved_to(scenario, each) for name, each in named.items()}
    for name, each in list(named.items()):
        if isinstance(zero_action := getattr(each, "zero_action", None), Scheduler):
            named.setdefault(f"{name} (zero action)", zero_action)
    return named


def moved_to(scenario: Scenario, scheduler: Any) -> Any:
    """Return a model as it runs on this scenario, and anything else as it is."""
    return scheduler.for_scenario(scenario) if isinstance(scheduler, BatchedScheduler) else scheduler


def tuned(
    named: Mapping[str, AnyScheduler | str], scenario: Scenario, most_slots: float, on_all_cores: bool, hold_out: bool
) -> dict[str, AnyScheduler]:
    """Replace each name that `resolve` left by a scheduler tuned to this scenario within `most_slots` slots."""
    return {
        name: tune(scenario, most_slots, on_all_cores, hold_out=hold_out, **tuning_settings(each) or {})
        if isinstance(each, str)
        else each
        for name, each in named.items()
    }


def origin_of(scheduler: object) -> Origin | None:
    """Return where a scheduler comes from, if this package tuned or trained it."""
    return origin if isinstance(origin := getattr(scheduler, "origin", None), Origin) else None


def stands_for(scheduler: object) -> str | None:
    """Return what an agent really is if its training found nothing, and otherwise None."""
    return origin.stands_for if (origin := origin_of(scheduler)) else None


def knows_rates(scheduler: object) -> bool:
    """Return whether a scheduler says that it was told the mean arrival rates."""
    return getattr(scheduler, "knows_rates", False) is True
