"""The names of the built-in schedulers, and `make_scheduler`, which builds a scheduler from its name."""

import functools
import importlib
import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

from mgmw_gym._support.checks import InputError, one_of, unknown
from mgmw_gym.model import Feature, Network, Scenario
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.pickers.choice import PICKER_SETTINGS
from mgmw_gym.schedulers.backpressure import SHORTEST_PATH, ShortestPathBackpressure
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler, parameter_names
from mgmw_gym.schedulers.by_age import EarliestDeadline, OldestFirst
from mgmw_gym.schedulers.classical import CMu, ExpRule, LogRule, ProportionalFair, RoundRobin
from mgmw_gym.schedulers.drift_plus_penalty import DriftPlusPenalty
from mgmw_gym.schedulers.greedy import GMM, BacklogGreedy, DistributedMGMW, RandomMaximal
from mgmw_gym.schedulers.learned.biased import BiasedMaxWeight
from mgmw_gym.schedulers.learned.shared import SharedPolicy
from mgmw_gym.schedulers.linq import FlashLinQ, FPLinQ, ITLinQ, ITLinQPlus
from mgmw_gym.schedulers.max_weight import LocalSearch, MaxWeight
from mgmw_gym.schedulers.mgmw import MGMW
from mgmw_gym.schedulers.power import PowerMaxWeight
from mgmw_gym.schedulers.power_control import WMMSE, FullPower
from mgmw_gym.schedulers.randomised import QCSMA, PickAndCompare

TUNED, BIASED = "tuned-max-weight", "biased-max-weight"

_BUILT_IN: dict[str, Callable[..., Scheduler]] = {
    "mgmw": MGMW,
    "gmm": GMM,
    "max-weight": MaxWeight,
    "backlog-greedy": BacklogGreedy,
    "backlog-max-weight": functools.partial(MaxWeight, backlog_aware=True),
    "random": RandomMaximal,
    "shared": SharedPolicy,
    TUNED: PowerMaxWeight,
    BIASED: BiasedMaxWeight,
    "log-rule": LogRule,
    "exp-rule": ExpRule,
    "c-mu": CMu,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
    "q-csma": QCSMA,
    "pick-and-compare": PickAndCompare,
    "oldest-first": OldestFirst,
    "earliest-deadline": EarliestDeadline,
    "local-search": LocalSearch,
    "distributed-mgmw": DistributedMGMW,
    "drift-plus-penalty": DriftPlusPenalty,
    "wmmse": WMMSE,
    "full-power": FullPower,
    "fplinq": FPLinQ,
    "flashlinq": FlashLinQ,
    "itlinq": ITLinQ,
    "itlinq-plus": ITLinQPlus,
    SHORTEST_PATH: ShortestPathBackpressure,
}
# Schedulers that are built from the whole scenario, unless their name has settings other than these.
_SCENARIO_SETTINGS = {*PICKER_SETTINGS, "seconds"}
_FOR_SCENARIO: dict[str, Callable[..., Scheduler]] = {BIASED: BiasedMaxWeight}

_SPECIALISTS = ("fplinq", "flashlinq", "itlinq", "itlinq-plus", SHORTEST_PATH)  # baselines wherever they can run
_FOR_POWER_CONTROL = ("wmmse", "full-power", "fplinq", SHORTEST_PATH)  # these take their place there


def baselines(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the schedulers that are compared on this scenario unless others are named."""
    known = _FOR_POWER_CONTROL if Feature.FREE_POWERS in scenario.features else _SPECIALISTS
    specialists = [name for name in known if name in scheduler_names(scenario)]
    names = ["mgmw", "gmm", "max-weight", "backlog-greedy", *(specialists or ["random"]), TUNED]
    return affordable_names([*names, *(() if scenario.deadline is None else ["earliest-deadline"]), BIASED], scenario)


def efficiency_baselines(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the schedulers whose efficiency ratio is measured unless others are named."""
    return affordable_names(("mgmw", "gmm", "max-weight"), scenario)


def affordable_names(names: Iterable[str], scenario: Scenario) -> tuple[str, ...]:
    """Return the names, with "local-search" in place of "max-weight" if the exact picker is too slow."""
    stand_ins = {} if is_exact_affordable(scenario.network) else {"max-weight": "local-search"}
    return tuple(stand_ins.get(name, name) for name in names)


def scheduler_names(network: Network | Scenario | None = None) -> tuple[str, ...]:
    """List the built-in schedulers.

    Args:
        network: A network or a scenario, to list only those that can run on it.

    Returns:
        Their names, as `make_scheduler` and `--scheduler` take them.

    Examples:
        >>> scheduler_names()[:3]
        ('mgmw', 'gmm', 'max-weight')
    """
    classes: dict[str, Any] = {name: getattr(build, "func", build) for name, build in _BUILT_IN.items()}
    return tuple(name for name, it in classes.items() if network is None or it.needs <= network.features)


def register_tuning(name: str, tune: Callable[..., Scheduler]) -> None:
    """Make `make_scheduler` call `tune` when `name` is given with no settings but `seconds` and the picker's.

    Tuning needs simulation, which this module cannot import, so the module that tunes registers its function here.
    """
    _FOR_SCENARIO[name] = tune


def make_scheduler(name: str, network: Network | Scenario) -> AnyScheduler:
    """Build a built-in scheduler from its name, or import your own as "module:name".

    A built-in one may have settings, as in "tuned-max-weight:alpha=0.5,beta=1". Without them, "tuned-max-weight" is
    tuned to the scenario, if one is given in place of the network, and otherwise to the default traffic.
    "tuned-max-weight:seconds=300" is tuned for longer. "biased-max-weight" likewise reads the scenario's mean rates.
    The settings `pick`, `effort` and `rounds` choose the picker, as in "biased-max-weight:pick=local" or
    "local-search:effort=30", and do not switch that tuning off.

    Your own is a function from queues to rates. If it is a class, or a function whose first parameter is named
    `network` or `net`, it is called with the network and must return such a function. A function whose first parameter
    is named `scenario` is called with the scenario instead.

    Args:
        name: One of `scheduler_names(network)`, with any settings after a colon, or "module:name".
        network: The network to schedule, or a scenario that holds it.

    Returns:
        The scheduler, a callable from queues to rates, both of shape (edges,).

    Examples:
        >>> make_scheduler("tuned-max-weight:alpha=0.5,beta=1", Network([1, 1], [(0, 1)])).name
        'tuned-max-weight:alpha=0.5,beta=1,b=0'
    """
    given, network = network, network.network if isinstance(network, Scenario) else network
    if _is_built_in(name):
        base, settings = _parse(name)
        if base in _FOR_SCENARIO and settings.keys() <= _SCENARIO_SETTINGS:
            return _FOR_SCENARIO[base](given, **settings)
        built = _BUILT_IN[base](given if base == SHORTEST_PATH else network, **settings)
        return built.for_scenario(given) if isinstance(given, Scenario) else built
    return built_for(given, _import(name))


def built_for(given: Network | Scenario, found: Any) -> Any:
    """Call a user's class, or a function of the network or the scenario. Anything else is returned as it is."""
    first = next(iter(parameter_names(found)), None)
    if not inspect.isclass(found) and first not in ("network", "net", "scenario"):
        return found
    takes_scenario = first == "scenario" and not inspect.isclass(found)
    network = given.network if isinstance(given, Scenario) else given
    arguments = [given if takes_scenario else network] if first else []
    try:
        inspect.signature(found).bind(*arguments)
    except (TypeError, ValueError) as error:
        name = getattr(found, "__name__", found)
        raise InputError(f"{name} must be ready to use when called with the network alone: {error}.") from None
    return found(*arguments)


def tuning_settings(scheduler: object) -> dict[str, Any] | None:
    """Return its settings if `scheduler` names `tuned-max-weight` and no member of that family, else None."""
    if not isinstance(scheduler, str) or not _is_built_in(scheduler):
        return None
    base, settings = _parse(scheduler)
    return settings if base == TUNED and settings.keys() <= _SCENARIO_SETTINGS else None


def _is_built_in(name: object) -> bool:
    """Return whether `name` has the form of a built-in name, and not "module:name". Raises if it names a file."""
    _refuse_file_name(name)
    return ":" not in str(name) or "=" in str(name)


def _parse(name: str) -> tuple[str, dict[str, Any]]:
    """Split the name of a built-in scheduler into the part before the colon and a dictionary of its settings."""
    base, _, text = name.partition(":") if isinstance(name, str) else (name, "", "")
    known, settings = parameter_names(_BUILT_IN[one_of("scheduler", base, _BUILT_IN)])[1:], dict[str, Any]()
    known = [*known[:-1], *PICKER_SETTINGS] if "picking" in known else known
    known += ["seconds"] if base == TUNED else []
    for key, _, value in (part.partition("=") for part in text.split(",") if text):
        if key in PICKER_SETTINGS and key not in known:
            raise InputError(
                f"{base} takes no {key}: its name says how it picks. With MGMW's weights, the pickers are mgmw, "
                "distributed-mgmw:rounds=N, local-search:effort=N and max-weight."
            )
        one_of(f"setting of {base}:", key, known)
        try:
            settings[key] = value if key in ("pick", "distance") else float(value)
        except ValueError:
            raise InputError(f"In {name!r}, {key} must be a number, not {value!r}.") from None
    if "seconds" in settings and not settings.keys() <= _SCENARIO_SETTINGS:
        raise InputError(f"In {name!r}, seconds is the time for tuning, but the other settings leave none to do.")
    return base, settings


def _refuse_file_name(name: object) -> None:
    """Raise a helpful error for "mine.py:function" and "mine.function", which are meant as "mine:function"."""
    found = re.fullmatch(r"(?:(.*)[/\\])?([^/\\]+)\.py(?::+(\w+))?", str(name))
    if found:
        folder = f", and run from the folder {found[1]} or add it to PYTHONPATH" if found[1] not in (None, ".") else ""
        raise InputError(
            f"{name!r} names a file. Give the module's name, which has no .py, and the function's: "
            f"{found[2]}:{found[3] or 'FUNCTION'}{folder}."
        )
    if found := re.fullmatch(r"([\w.]+)\.(\w+)", str(name)):
        raise InputError(f"In {name!r}, put a colon between the module and the function: {found[1]}:{found[2]}.")


def _import(name: str) -> Any:
    """Return the callable that "module:name" refers to."""
    module_name, _, attribute = name.rpartition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"In {name!r}, the part before the colon must be a module's name: 'mine' for mine.py.")
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"Cannot import {name!r}: {error}. Run from its folder, or add that to PYTHONPATH.") from None
    if not callable(getattr(module, attribute, None)):
        functions = [key for key, it in vars(module).items() if callable(it)]
        raise unknown(f"function in {module_name}:", attribute, functions)
    return getattr(module, attribute)
