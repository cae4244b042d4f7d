"""The base classes `Scheduler` and `Weighted`, and functions that find out how any scheduler can be called."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias, TypeGuard, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, array, check_settings, show, warn
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.labels import in_order
from mgmw_gym.model import Feature, Network, Scenario, check_features
from mgmw_gym.model.cliques import Unused
from mgmw_gym.model.features import Features
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.model.tables import EdgeInfo, Tables, Workspace, new_workspace, region_links
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.base import Picker, pick_call
from mgmw_gym.pickers.choice import PICKER_SETTINGS, PickerChoice, PickerSettings
from mgmw_gym.schedulers.batched import BatchedScheduler

AnyScheduler: TypeAlias = Callable[..., ArrayLike]

# A *plan* is a scheduler's compiled form: a named tuple of arrays. Its method `decide(tables, work, queues)`
# writes `work.rates`. A plan that is made of parts has `as_call` instead, which joins them into one `Call`.
Plan: TypeAlias = tuple[object, ...]

OFFERED = ("capacities", "flow_queues", *EdgeInfo._fields, "flow_ages", "snr")  # keyword arguments a scheduler may take
_COST_PER_LINK, _COST_PER_REGION = 10.0, 30.0  # nanoseconds to weigh and pick greedily; to choose rates in a region
_NO_AGES = "needs ages and gets none, so it takes every packet to be new. Pass ages=."


def decision_call(plan: Any, tables: Tables, work: Workspace, queues: Floats) -> Call:
    """Return the compiled call that makes a plan's decision for `queues`, and writes it to `work.rates`."""
    if hasattr(plan, "as_call"):
        return plan.as_call(tables, work, queues)
    return Call(plan.decide, tables, work, queues)


class Origin(NamedTuple):
    """Where a tuned or trained scheduler comes from."""

    scenario: Scenario  # what it was fitted to
    holds_out: bool  # whether the last third of that scenario's recordings was kept from it
    stands_for: str | None = None  # what an agent really is, if training found nothing


class _DirectCall(NamedTuple):
    """What a call of a scheduler from Python uses: compiled functions, and the arrays that they are bound to."""

    work: Workspace
    queues: Floats
    channel: Floats  # the channel state
    apply_channel: Callable[[], object]  # updates the links' rates in `work` for that state
    decide: Callable[[], object]  # writes `work.rates`
    plan: Any


class Scheduler:
    """The base class of the built-in schedulers.

    A scheduler of your own needs no base class: any callable from queues to rates will do.

    Calls to one instance share scratch arrays, so give each thread its own. `simulate` takes care of that itself.

    Args:
        network: The network to schedule.
    """

    needs: Features = frozenset()  # what a scenario must have for it to run there
    uses_ages = False  # whether its decisions depend on the ages of the packets
    chooses_routes = False  # whether it chooses the destination that each edge carries, under dynamic routing
    has_memory = False  # whether a direct call depends on the ones before it
    knows_rates = False  # whether it was told the mean arrival rates
    origin: Origin | None = None
    zero_action: "Scheduler | None" = None  # for a user's trained model, what an action of all zeros would do
    _skips_unused = False  # whether it averages or counts over the edges, and so must know `_unused`
    _unused: Unused = ()

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"{type(self).__name__} takes a Network, such as scenario.network, not {show(network)}.")
        check_features(network, type(self).__name__, self.needs - {Feature.FREE_ROUTES})  # which is a scenario's
        self.network = network

    def __call__(
        self,
        queues: PerEdge,
        capacities: PerEdge | None = None,
        *,
        delivery: PerEdge | None = None,
        buffers: PerEdge | None = None,
        ages: PerEdge | None = None,
        deadlines: PerEdge | None = None,
        snr: ArrayLike | None = None,
        flow_queues: ArrayLike | None = None,
    ) -> Floats:
        """Choose the rates for one slot.

        Every argument but the last two has one number for each edge, in the order of `network.edges`.

        Args:
            queues: The packets that are waiting.
            capacities: Under fading, the capacities in this slot, in packets per slot. By default the network's own.
            delivery: The probability that a transmission succeeds. By default 1.
            buffers: The most packets that each queue can hold. By default there is no limit.
            ages: The age of the oldest packet, in slots. By default 0.
            deadlines: The greatest age at which a packet may be sent, in slots. By default there is no limit.
            snr: On an SINR network under fading, this slot's `network.snr`, which may be flattened.
            flow_queues: Under dynamic routing, each node's queue for each destination, which may be flattened. A
                scheduler that chooses routes needs them, and ignores `queues`. Any other ignores them.

        Returns:
            The rate allocation vector: a new array of shape (edges,), in packets per slot, with 0 for an edge that is
            not scheduled. A rate can be greater than its edge's queue. A scheduler that chooses routes returns shape
            (edges, destinations) instead, with each edge's rate in the column of the destination that it carries.
        """
        state = None if capacities is snr is None else self.network.compiled.channel_state(capacities, snr)
        size = 0 if state is None else len(state)
        if delivery is buffers is ages is deadlines is None:
            call = self._calls.get((size > 0,)) or self._new_call(size)
        else:
            call = self._call_with_edge_info(size, delivery, buffers, ages, deadlines)
        call.queues[:] = self.network.compiled.vector("queues", queues)
        if state is not None:
            call.channel[:] = state
            call.apply_channel()
        if self.chooses_routes:
            return self._routed_rates(call, flow_queues)
        call.decide()
        return self.network.compiled.answer(call.work, call.work.rates.copy())

    def _routed_rates(self, call: _DirectCall, flow_queues: ArrayLike | None) -> Floats:
        """Make the decision of a plan that chooses routes, and return the rates by edge and destination."""
        rule = call.plan.rule
        nodes, destinations = rule.router.biases.shape
        if flow_queues is None or np.size(flow_queues) != nodes * destinations:
            raise InputError(
                f"{type(self).__name__} chooses routes, so it needs flow_queues: {nodes} × {destinations} numbers, "
                "one for each node and destination."
            )
        rule.queues.lengths[:] = array("flow_queues", np.ravel(flow_queues))
        call.decide()
        rates = np.zeros((len(call.queues), destinations))
        rates[np.arange(len(rates)), rule.queues.chosen] = call.work.rates * (call.queues > 0)
        return self.network.compiled.answer(call.work, rates)

    def for_scenario(self, scenario: Scenario) -> Self:
        """Return the scheduler to run on a scenario: itself, or a copy that knows which edges its packets can use."""
        if not self._skips_unused or scenario.unused == self._unused or scenario.network != self.network:
            return self
        fitted = copy.copy(self)
        vars(fitted)["_unused"] = scenario.unused
        return fitted

    @property
    def is_compiled(self) -> bool:
        """Whether its plan makes the whole decision. That is not so in a subclass that overrides `__call__`."""
        return type(self).__call__ is Scheduler.__call__

    @property
    def plan_cost(self) -> float:
        """The rough nanoseconds of one compiled decision. By default, those of MGMW. See `costs`."""
        regions = region_links(self.network.compiled.tables)
        return _COST_PER_LINK * len(self.network.links) + _COST_PER_REGION * len(regions)

    def has_proof_on(self, scenario: Scenario) -> bool:
        """Whether, with the exact picker, it is proven stable on this scenario at every load below 1."""
        return False

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        """Whether its queues may rise for longer than any run, and still level off. See `simulation.proven`."""
        return False

    def make_plan(self, generator: np.random.Generator | None = None) -> Plan:
        """Return the scheduler's compiled form, with arrays of its own and no memory of earlier slots.

        A scheduler that makes random choices takes its random stream from `generator`, if that is given.
        """
        raise InputError(f"{type(self).__name__} needs a __call__(queues). Or use schedulers.from_weights.")

    @property
    def called_plans(self) -> tuple[Plan, ...]:
        """The plans that direct calls from Python have used."""
        return tuple(call.plan for call in self._calls.values())

    def _decider(self, plan: Any, work: Workspace, queues: Floats) -> Callable[[], object]:
        """Return a function without arguments that runs `plan` on `queues`, and writes `work.rates`."""
        return decision_call(plan, self.network.compiled.tables, work, queues).quick

    @functools.cached_property
    def _calls(self) -> dict[tuple[object, ...], _DirectCall]:
        """A call for each combination of optional arguments, so that no argument lingers from an earlier call."""
        return {}

    def _new_call(self, state_size: int, *given: str) -> _DirectCall:
        """Build and cache the call for one combination of arguments.

        `state_size` is the length of the channel state, or 0 without fading. `given` names the edge information passed.
        """
        if self.uses_ages and "ages" not in given:
            warn(f"{type(self).__name__} {_NO_AGES}", depth=2 + bool(given))
        work, queues = new_workspace(self.network.compiled.tables), np.zeros(len(self.network.edges))
        channel, plan = np.zeros(state_size), self.make_plan()
        apply_channel = (self.network.compiled.channel_call(work, channel) if state_size else Call()).quick
        call = _DirectCall(work, queues, channel, apply_channel, self._decider(plan, work, queues), plan)
        self._calls[state_size > 0, *given] = call
        return call

    def _call_with_edge_info(self, state_size: int, *edge_info: PerEdge | None) -> _DirectCall:
        """Return the call for this combination of arguments, with the edge information copied to its workspace."""
        named = zip(EdgeInfo._fields, edge_info, strict=True)
        given = {name: self.network.compiled.vector(name, values) for name, values in named if values is not None}
        call = self._calls.get((state_size > 0, *given)) or self._new_call(state_size, *given)
        for name, values in given.items():
            getattr(call.work.edge_info, name)[:] = values
        return call

    def _forget(self) -> None:
        """Discard the cached calls, so that the next direct call starts with a new plan."""
        vars(self).pop("_calls", None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_calls"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"


def compiles(scheduler: AnyScheduler, network: Network) -> TypeGuard[Scheduler]:
    """Return whether `scheduler` can run in the compiled loop on this network.

    If not, it must be called from Python, and the rates that it returns must be checked.
    """
    return isinstance(scheduler, Scheduler) and scheduler.is_compiled and scheduler.network == network


def under_fading(network: Network, state: Any, rates: Any) -> Floats:
    """Return what rates that were chosen for the usual channel become in this channel state.

    They have shape (edges,), or (edges, destinations). If they are infeasible they are returned as they are.
    """
    model: Any = network.compiled
    work, powers = model.workspace(state), model.powers_behind(rates)
    rates = np.asarray(in_order("the scheduler's rates", rates, network.edges))
    totals = rates.sum(axis=1) if rates.ndim == 2 else rates
    if powers is not None:
        model.send_at(work, powers)
    elif network.is_feasible(totals):
        model.under_fading(work, model.vector("rates", totals))
    else:
        return rates
    return model.answer(work, (rates != 0) * work.rates[:, None] if rates.ndim == 2 else work.rates)


def fitted_to(scenario: Scenario, scheduler: AnyScheduler) -> AnyScheduler:
    """Return the `for_scenario` of a built-in scheduler or a model, and any other scheduler as it is."""
    return scheduler.for_scenario(scenario) if isinstance(scheduler, Scheduler | BatchedScheduler) else scheduler


def parameter_names(function: Callable[..., Any]) -> list[str]:
    """Return the names of a callable's parameters, or an empty list if it has no signature."""
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-ins have no signature
        return []


def asks_for_ages(scheduler: AnyScheduler) -> bool:
    """Return whether a scheduler needs the ages of the packets.

    The built-in ones all accept `ages`, and say in `uses_ages` whether they read them. Any other scheduler also needs
    them if it has a parameter named `ages` or `flow_ages`.
    """
    has_our_call = str(getattr(type(scheduler).__call__, "__module__", "")).startswith("mgmw_gym.")
    names = set() if has_our_call else set(parameter_names(scheduler)[1:])
    return getattr(scheduler, "uses_ages", False) is True or not names.isdisjoint(("ages", "flow_ages"))


def extras_for(scheduler: AnyScheduler, offered: Mapping[str, Any], network: Network) -> dict[str, Any]:
    """Return those of the `offered` keyword arguments that a scheduler takes.

    If it requires `capacities`, `snr` or `delivery` and they are not offered, it gets the network's own, or ones.
    Raises `InputError` if it cannot be called with the queues and these arguments.
    """
    try:
        signature = inspect.signature(scheduler)
    except (TypeError, ValueError):
        return {}
    parameters = dict(list(signature.parameters.items())[1:])
    extras = {name: value for name, value in offered.items() if name in parameters}
    for name, default in (network.compiled.nominal | {"delivery": np.ones(len(network.edges))}).items():
        if name in parameters and parameters[name].default is inspect.Parameter.empty:
            extras.setdefault(name, default)  # it was written for fading or losses, and this scenario has none
    try:
        signature.bind(None, **extras)
    except TypeError as error:
        raise InputError(
            f"A scheduler takes the queues, and may take {', '.join(OFFERED[:-1])} and {OFFERED[-1]} where the "
            f"scenario has them. This one takes {signature}: {error}."
        ) from None
    return extras


# A *weight rule* is a named tuple of arrays whose method `weigh(tables, work, queues)` writes `work.weights`. One that
# remembers what was sent also has `note`, with the same arguments, which runs after the pick.
Rule: TypeAlias = tuple[object, ...]


class Decision(NamedTuple):
    """The plan that runs a weight rule and then a picker."""

    rule: Any
    picker: Picker

    def as_call(self, tables: Tables, work: Workspace, queues: Floats) -> Call:
        decide = Call(self.rule.weigh, tables, work, queues) + pick_call(self.picker, tables, work)
        return decide + Call(self.rule.note, tables, work, queues) if hasattr(self.rule, "note") else decide


class Weighted(Scheduler):
    """A scheduler that weighs the links by a rule, which each subclass supplies, and then runs a picker.

    Args:
        network: The network to schedule.
        **picking: The settings of the picker. `pick` is "exact", "local", "greedy" or "distributed", and by default the
            scheduler's usual one. Where that is the exact picker, and it is too slow on this network, the local one
            takes its place with a warning. `effort` is the local picker's work in a slot, as a multiple of the greedy
            picker's, and is 4 unless given. `rounds` is the most rounds that the distributed picker may use in a slot,
            by default as many as it needs.
    """

    _usual_pick: str | None = None  # None means the exact picker, or the local one where that is too slow
    _title: str | None = None  # its name in warnings; None means the name of the class

    def __init__(self, network: Network, **picking: Unpack[PickerSettings]) -> None:
        super().__init__(network)
        check_settings(picking, PICKER_SETTINGS)
        if all(value is None for value in picking.values()):
            picking = {"pick": self._usual_pick}
        self.picker = choose_picker(network, self._title or type(self).__name__, **picking)
        # The local picker remembers its last allocation, and the distributed one counts the rounds that it has used.
        self.has_memory |= self.pick in ("local", "distributed")

    @property
    def pick(self) -> str:
        """The name of its picker: "exact", "local", "greedy" or "distributed"."""
        return self.picker.name

    @property
    def plan_cost(self) -> float:
        return super().plan_cost + self.picker.cost

    def reset(self) -> None:
        """Clear what the scheduler remembers from earlier direct calls, such as its last allocation."""
        if self.has_memory:
            self._forget()

    def make_plan(self, generator: np.random.Generator | None = None) -> Decision:
        return Decision(self._make_rule(generator), self.picker.new_picker())

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        """Return the weight rule for a new plan. A random rule takes its stream from `generator`, if given."""
        raise NotImplementedError


def picker_of(scheduler: object) -> str | None:
    """Return the name of a scheduler's picker, or None if it uses none of the built-in pickers."""
    picker = getattr(scheduler, "picker", None)
    return picker.name if isinstance(picker, PickerChoice) else None


def is_built_in(scheduler: object) -> TypeGuard[Scheduler]:
    """Whether it is of one of this package's classes. What is known of those need not hold for a user's subclass."""
    return isinstance(scheduler, Scheduler) and type(scheduler).__module__.startswith("mgmw_gym.")
