"""Schedulers by name."""

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler, parameter_names
from mgmw_gym.schedulers.by_age import EarliestDeadline, OldestFirst
from mgmw_gym.schedulers.classical import CMu, ExpRule, LogRule, PowerMaxWeight, ProportionalFair, RoundRobin
from mgmw_gym.schedulers.greedy import GMM, MGMW, BacklogGreedy, RandomMaximal
from mgmw_gym.schedulers.learned.biased import BiasedMaxWeight
from mgmw_gym.schedulers.learned.shared import SharedPolicy
from mgmw_gym.schedulers.max_weight import MaxWeight
from mgmw_gym.schedulers.randomised import QCSMA, PickAndCompare
from mgmw_gym.support.checks import InputError, one_of, unknown

TUNED, _BIASED = "tuned-max-weight", "biased-max-weight"

_BUILT_IN: dict[str, Callable[..., Scheduler]] = {
    "mgmw": MGMW,
    "gmm": GMM,
    "max-weight": MaxWeight,
    "backlog-greedy": BacklogGreedy,
    "backlog-max-weight": functools.partial(MaxWeight, backlog_aware=True),
    "random": RandomMaximal,
    "shared": SharedPolicy,
    TUNED: PowerMaxWeight,
    _BIASED: BiasedMaxWeight,
    "log-rule": LogRule,
    "exp-rule": ExpRule,
    "c-mu": CMu,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
    "q-csma": QCSMA,
    "pick-and-compare": PickAndCompare,
    "oldest-first": OldestFirst,
    "earliest-deadline": EarliestDeadline,
}
_FOR_SCENARIO: dict[str, Callable[[Scenario | Network], Scheduler]] = {_BIASED: BiasedMaxWeight}

BASELINES = ("mgmw", "gmm", "max-weight", "backlog-greedy", "random", TUNED)


def baselines(scenario: Scenario) -> tuple[str, ...]:
    """What is compared unless others are named."""
    return BASELINES + ("earliest-deadline",) * (scenario.deadline is not None)


def scheduler_names() -> tuple[str, ...]:
    """The built-in schedulers, as `make_scheduler` and `--scheduler` take them."""
    return tuple(_BUILT_IN)


def register_tuning(name: str, tune: Callable[[Scenario | Network], Scheduler]) -> None:
    """Without settings, `name` is to be tuned to the scenario. That takes simulation, which is built on schedulers."""
    _FOR_SCENARIO[name] = tune


def make_scheduler(name: str, network: Network | Scenario) -> AnyScheduler:
    """A built-in scheduler by name, or your own as "module:name".

    A built-in one may have settings, as in "tuned-max-weight:alpha=0.5,beta=1". Without them that one is tuned to the
    scenario, if one is given in place of the network, and else to the default traffic. "biased-max-weight" likewise
    reads the scenario's mean rates.

    Yours is a function from queues to rates. If it is a class, or a function whose first parameter is named `network`
    or `net`, it is called with the network and must return such a function. If that parameter is named `scenario`, it
    gets the scenario.
    """
    if isinstance(name, str) and name in _FOR_SCENARIO:
        return _FOR_SCENARIO[name](network)
    given, network = network, network.network if isinstance(network, Scenario) else network
    if ":" not in str(name):
        return _BUILT_IN[one_of("scheduler", name, _BUILT_IN)](network)
    if "=" in name:
        return _with_settings(name, network)
    found = _import(name)
    first = next(iter(parameter_names(found)), None)
    if not inspect.isclass(found) and first not in ("network", "net", "scenario"):
        return found
    arguments = [given if first == "scenario" and not inspect.isclass(found) else network] if first else []
    try:
        inspect.signature(found).bind(*arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be ready to use when called with the network alone: {error}.") from None
    return found(*arguments)


def _with_settings(name: str, network: Network) -> Scheduler:
    base, _, text = name.partition(":")
    kind, settings = _BUILT_IN[one_of("scheduler", base, _BUILT_IN)], {}
    for key, _, value in (part.partition("=") for part in text.split(",")):
        one_of(f"setting of {base}:", key, parameter_names(kind)[1:])
        try:
            settings[key] = float(value)
        except ValueError:
            raise InputError(f"In {name!r}, {key} must be a number, not {value!r}.") from None
    return kind(network, **settings)


def _import(name: str) -> Any:
    module_name, _, attribute = name.rpartition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"In {name!r}, the part before the colon must be a module's name: 'mine' for mine.py.")
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"Cannot import {name!r}: {error}. Run from its folder, or add that to PYTHONPATH.") from None
    if not callable(getattr(module, attribute, None)):
        raise unknown(
            f"function in {module_name}:", attribute, [key for key, it in vars(module).items() if callable(it)]
        )
    return getattr(module, attribute)
