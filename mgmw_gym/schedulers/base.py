"""What the built-in schedulers share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym.network import Network
from mgmw_gym.network.compiled import PerEdge
from mgmw_gym.network.slot_rates import tune_workspace
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.support.checks import Floats, InputError, show
from mgmw_gym.support.jit import bind, kernel, method

AnyScheduler: TypeAlias = Callable[..., ArrayLike]

# A *plan* is a scheduler as kernels take it: a named tuple whose `decide(tables, work, queues)` writes `work.rates`.
Plan: TypeAlias = tuple[object, ...]
decide = method("decide")


@kernel
def decide_once(plan: Plan, tables: Tables, work: Workspace, queues: Floats) -> None:
    decide(plan, tables, work, queues)


class _Call(NamedTuple):
    """Kernels bound to their arrays, for calls from Python."""

    work: Workspace
    queues: Floats
    capacities: Floats
    tune: Callable[[], None]
    decide: Callable[[], None]


class Scheduler:
    """The base of the built-in schedulers. Your own needs no base class: any callable from queues to rates will do.

    Calls to one instance share scratch arrays, so give each thread its own. `simulate` takes care of that itself.
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"{type(self).__name__} takes a Network, such as scenario.network, not {show(network)}.")
        self.network = network

    def __call__(self, queues: PerEdge, capacities: PerEdge | None = None) -> Floats:
        """The rate allocation vector for these queues. Under fading, `capacities` are the slot's."""
        call = self._steady if capacities is None else self._faded
        call.queues[:] = self.network.compiled.vector("queues", queues)
        if capacities is not None:
            call.capacities[:] = self.network.compiled.vector("capacities", capacities)
            call.tune()
        call.decide()
        return call.work.rates.copy()

    @property
    def is_compiled(self) -> bool:
        """Whether its plan makes the whole decision. A subclass with its own `__call__` may decide otherwise."""
        return type(self).__call__ is Scheduler.__call__

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        """A plan with no past, and arrays of its own. A random one takes its stream from `generator`, if given."""
        raise InputError(f"{type(self).__name__} needs a __call__(queues). Or use schedulers.from_weights.")

    def _decider(self, work: Workspace, queues: Floats) -> Callable[[], None]:
        return bind(decide_once, self.make_plan(), self.network.compiled.tables, work, queues)

    def _new_call(self) -> _Call:
        work, (queues, capacities) = self.network.compiled.workspace(), np.zeros((2, len(self.network.edges)))
        return _Call(work, queues, capacities, lambda: None, self._decider(work, queues))

    def _forget(self) -> None:
        """Direct calls begin again, with new plans."""
        for name in ("_steady", "_faded"):
            vars(self).pop(name, None)

    @functools.cached_property
    def _steady(self) -> _Call:
        return self._new_call()

    @functools.cached_property
    def _faded(self) -> _Call:
        call = self._new_call()
        return call._replace(tune=bind(tune_workspace, self.network.compiled.tables, call.work, call.capacities))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, _Call)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"


def compiles(scheduler: AnyScheduler, network: Network) -> TypeGuard[Scheduler]:
    """Whether its plan can stand in for `scheduler` on this network. If not, it must be called, and checked."""
    return isinstance(scheduler, Scheduler) and scheduler.is_compiled and scheduler.network == network


def parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-ins have no signature
        return []


def extras_for(scheduler: AnyScheduler, offered: Mapping[str, Any], network: Network) -> dict[str, Any]:
    """Those of the offered keyword arguments that a scheduler takes. Raises if it cannot be called with them."""
    try:
        signature = inspect.signature(scheduler)
    except (TypeError, ValueError):
        return {}
    parameters = dict(list(signature.parameters.items())[1:])
    extras = {name: value for name, value in offered.items() if name in parameters}
    if "capacities" in parameters and parameters["capacities"].default is inspect.Parameter.empty:
        extras.setdefault("capacities", network.capacities)  # written for fading, and run without
    try:
        signature.bind(None, **extras)
    except TypeError as error:
        raise InputError(
            f"A scheduler takes the queues, and may take capacities and, with flows, flow_queues. This one takes "
            f"{signature}: {error}."
        ) from None
    return extras
