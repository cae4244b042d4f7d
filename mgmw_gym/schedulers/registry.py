"""Schedulers by name."""

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

from mgmw_gym.network import Network
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler, parameter_names
from mgmw_gym.schedulers.greedy import GMM, MGMW, BacklogGreedy, RandomMaximal
from mgmw_gym.schedulers.learned.shared import SharedPolicy
from mgmw_gym.schedulers.max_weight import MaxWeight
from mgmw_gym.support.checks import InputError, one_of, unknown

_BUILT_IN: dict[str, Callable[[Network], Scheduler]] = {
    "mgmw": MGMW,
    "gmm": GMM,
    "max-weight": MaxWeight,
    "backlog-greedy": BacklogGreedy,
    "backlog-max-weight": functools.partial(MaxWeight, backlog_aware=True),
    "random": RandomMaximal,
    "shared": SharedPolicy,
}

BASELINES = ("mgmw", "gmm", "max-weight", "backlog-greedy", "random")


def scheduler_names() -> tuple[str, ...]:
    return tuple(_BUILT_IN)


def make_scheduler(name: str, network: Network) -> AnyScheduler:
    """A built-in scheduler by name, or your own as "module:name".

    Yours is a function from queues to rates. If it is a class, or a function whose first parameter is named `network`
    or `net`, it is called with the network and must return such a function.
    """
    if ":" not in str(name):
        return _BUILT_IN[one_of("scheduler", name, _BUILT_IN)](network)
    found = _import(name)
    first = next(iter(parameter_names(found)), None)
    if not inspect.isclass(found) and first not in ("network", "net"):
        return found
    arguments = [network] if first else []
    try:
        inspect.signature(found).bind(*arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be ready to use when called with the network alone: {error}.") from None
    return found(*arguments)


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
