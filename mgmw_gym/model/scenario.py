"""A network with its traffic: its description, its parts, and the arrays in which its runs work."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, one_of, show, unknown, whole
from mgmw_gym._support.compile.random_numbers import new_stream
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.cliques import Unused
from mgmw_gym.model.energy import charge_call
from mgmw_gym.model.fading.kinds import Fading
from mgmw_gym.model.features import Features
from mgmw_gym.model.flows.bands import BandRouting
from mgmw_gym.model.flows.dynamic import DynamicRouting
from mgmw_gym.model.flows.fixed import along_routes
from mgmw_gym.model.flows.routes import Flow, nodes_of, routed
from mgmw_gym.model.network import Network
from mgmw_gym.model.packets.ageing import Ageing
from mgmw_gym.model.packets.delays import DelayHistogram
from mgmw_gym.model.packets.losses import Buffers, Losses
from mgmw_gym.model.slot import Channel, Drops, Part, Routing, Steps, steps_of
from mgmw_gym.model.staleness import StaleView
from mgmw_gym.model.tables import Workspace, new_edge_info, new_workspace
from mgmw_gym.model.traffic import Arrivals, Traffic

ROUTINGS: dict[str, Callable[..., Routing]] = {"fixed": along_routes, "dynamic": DynamicRouting}
_LEAST_MEAN_SHARE = 0.01  # `mean_rates` counts at least this fraction of an edge's capacity, so that none is 0


@dataclass(frozen=True)
class Scenario:
    """Everything that a simulation or an environment needs. `dataclasses.replace` makes a changed copy.

    Args:
        network: The edges, their conflicts and their multiuser links. If it has bands, the other settings refer to the
            edges of its `single_band`.
        traffic: The arrivals, with a rate for each edge, or for each flow if there are flows.
        fading: Makes the capacities change from slot to slot.
        flows: Makes the traffic multi-hop.
        routing: With "fixed", each flow follows its route, and there is a queue for each hop of each flow, in that
            order. With "dynamic", the scheduler chooses the way. Each of `nodes` then has a queue for each of
            `destinations`, in that order.
        delivery: The probability that a transmission succeeds: one number, or one for each edge. If it fails, the
            packets stay in their queue.
        buffer: The most packets that a queue holds after arrivals: one number, or one for each edge. The newest packets
            beyond that are dropped.
        deadline: The greatest delay, in slots: one number, or one for each edge. With 0, a packet must be sent in the
            slot of its arrival. Packets that miss it are dropped. With flows it applies to the whole route, and is one
            number or one for each flow.
        staleness: The age, in slots, of all that schedulers, pickers and observations know of the queues and the
            channel. The edges that they choose send from the true queues, at the rates of the true channel.
        initial_queues: The packets in each queue at the start. By default the queues are empty.
        name: A name for tables and pictures. It is ignored when scenarios are compared.
        description: Free text, also ignored when scenarios are compared.

    Examples:
        >>> from mgmw_gym.traffic import Poisson
        >>> Scenario(Network([1, 1], conflicts=[(0, 1)]), Poisson([0.3, 0.4]), buffer=10).extensions
        ('buffers',)
    """

    network: Network
    traffic: Traffic
    _: KW_ONLY
    fading: Fading | None = None
    flows: Sequence[Flow] | None = None
    routing: str = "fixed"
    delivery: Any = None
    buffer: Any = None
    deadline: Any = None
    staleness: int | None = None
    initial_queues: Any = None
    name: str = field(default="scenario", compare=False)
    description: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputError(f"A scenario needs a Network first, not {show(self.network)}.")
        if not isinstance(self.traffic, Traffic):
            raise InputError(f"A scenario needs traffic such as traffic.Bernoulli(rates), not {show(self.traffic)}.")
        if self.fading is not None and not isinstance(self.fading, Fading):
            example = "Trace(recording)" if isinstance(self.fading, np.ndarray) else "Independent([0, 1])"
            raise InputError(f"fading must be such as fading.{example}, not {show(self.fading)}.")
        if self.flows is not None:
            object.__setattr__(self, "flows", routed(self.network.single_band, self.flows))
        if one_of("routing", self.routing, ROUTINGS) == "dynamic" and not self.flows:
            raise InputError("Dynamic routing needs flows, which say where the packets go. Give flows or gateways.")
        object.__setattr__(self, "traffic", self.matched(self.traffic))
        object.__setattr__(self, "fading", self.fading and self.fading.in_order(self.network.single_band.edges))
        if self.staleness is not None:
            object.__setattr__(self, "staleness", whole("staleness", self.staleness, at_least=0) or None)
        self._check_packets()
        routing = self.compiled.routing
        if len(self.traffic.rates) != len(routing.batches):
            whose, what = routing.source_words
            raise InputError(
                f"The traffic has {len(self.traffic.rates)} rates and the {whose} {len(routing.batches)} {what}. "
                f"Give one rate for each, in the order of {whose}.{what}."
            )
        if self.initial_queues is not None:
            object.__setattr__(self, "initial_queues", tuple(routing.queue_vector(self.initial_queues).tolist()))

    @property
    def extensions(self) -> tuple[str, ...]:
        """The names of the features that this scenario has beyond the paper's model, such as "fading"."""
        settings = self.fading, self.flows, self.delivery, self.buffer, self.deadline, self.staleness
        words = "fading", "multi-hop flows", "lossy links", "buffers", "deadlines", "staleness"
        return *self.network.extensions, *(word for word, it in zip(words, settings, strict=True) if it is not None)

    @property
    def features(self) -> Features:
        """For the package's own use: the features of its network and of its routing."""
        return self.network.features | self.compiled.routing.features

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The network's nodes, in the order in which its edges first mention them. Empty if it has no endpoints."""
        return nodes_of(self.network)

    @property
    def destinations(self) -> tuple[Hashable, ...]:
        """The flows' destinations, each once and in the flows' order. One of several nodes is a frozenset."""
        return tuple(dict.fromkeys(flow.destination for flow in self.flows or ()))

    def matched(self, traffic: Traffic) -> Traffic:
        """For the package's own use: match the labels of some traffic to the edges, or to the flows.

        Args:
            traffic: Traffic with or without labels.

        Returns:
            The same traffic without labels, in the order of this scenario's edges or flows.
        """
        if not self.flows:
            return traffic.in_order(self.network.single_band.edges)
        has_ends = any(isinstance(name, tuple) for labels in traffic.labels.values() for name in labels.names)
        ends = [(flow.source, flow.destination) for flow in self.flows]
        return traffic.in_order(ends if has_ends else range(len(ends)), "flow")

    def _check_packets(self) -> None:
        """Check and normalise `delivery`, `buffer` and `deadline`, and warn of deadlines that a flow cannot meet."""
        edges = "edge", self.network.single_band.edges
        sources = ("flow", range(len(self.flows))) if self.flows else edges
        checks = {
            "delivery": (functools.partial(number, positive=True, at_most=1), *edges),
            "buffer": (functools.partial(number, positive=True), *edges),
            "deadline": (_slots, *sources),
        }
        for name, (check, what, names) in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _one_or_each(name, value, check, what, names))
        self.compiled.routing.check_limits(self.buffer, self.deadline)

    @functools.cached_property
    def unused(self) -> Unused:
        """For the package's own use: the edges that no packet can cross. Without any packets, it names none."""
        routing = self.compiled.routing
        has_packets = np.zeros(len(routing.queue_edges)) + (self.initial_queues or 0) > 0
        is_crossed = routing.is_crossed(self.traffic.rates > 0, has_packets)
        return tuple(np.flatnonzero(~is_crossed).tolist()) if is_crossed.any() else ()

    @functools.cached_property
    def compiled(self) -> CompiledScenario:
        """For the package's own use."""
        return CompiledScenario(self)


def _slots(what: str, value: Any) -> int:
    return int(number(what, whole(what, value, at_least=0)))


def _one_or_each(
    name: str, value: Any, check: Callable[[str, Any], float], what: str, names: Sequence[Hashable]
) -> Any:
    """Return a setting as one checked number, or as a tuple with one for each of `names`."""
    value = value.tolist() if isinstance(value, np.ndarray) else in_order(name, value, names, what)
    if isinstance(value, Mapping):
        for key in value.keys() - set(names):
            raise unknown(f"{what} in {name}:", key, names)
        value = [value[key] for key in names if key in value]
    if isinstance(value, str) or not isinstance(value, Collection):
        return check(name, value)
    if len(value) != len(names) or isinstance(value, Set):
        raise InputError(f"{name} must be one number, or one for each of the {len(names)} {what}s, not {show(value)}.")
    return tuple(check(f"{name} of {what} {show(key)}", entry) for key, entry in zip(names, value, strict=True))


def routing_of(network: Network, flows: Sequence[Flow] | None, routing: str = "fixed") -> Routing:
    """Return the multi-hop routing of these flows, or single-hop routing if there are none."""
    if network.bands > 1 and routing == "fixed":  # to dynamic routing, bands are merely parallel edges
        return BandRouting(network, flows)
    return ROUTINGS[routing](network, flows) if flows else Routing(network)


class CompiledScenario:
    """The value of `Scenario.compiled`: the scenario's parts.

    To extend the slot, add a part to `parts`. In each step of a slot, the parts run in the order of that list.

    Attributes:
        fading: The scenario's, for the edges of all bands.
        delivery: For each edge, the probability that a transmission succeeds.
        buffers: For each queue, the most packets that it holds; infinite if there is no limit.
        deadlines: For each source, the greatest delay in slots; infinite if there is no limit.
        can_drop: Whether there are buffers or deadlines. If so, no queue can grow without bound.
    """

    def __init__(self, scenario: Scenario) -> None:
        network, edges = scenario.network, len(scenario.network.edges)
        self.fading = fading = scenario.fading and scenario.fading.in_bands(network)
        delivery, buffer, deadline = scenario.delivery, scenario.buffer, scenario.deadline
        self.routing = routing = routing_of(network, scenario.flows, scenario.routing)
        self.channel = Channel(network) if fading is None else network.channel(fading)
        self.delivery = np.resize(np.array(delivery or 1.0), edges)
        self.can_drop, self.staleness = buffer is not None or deadline is not None, scenario.staleness
        self.buffers = np.resize(np.array(buffer or np.inf), edges)[routing.queue_edges]
        self.deadlines = np.full(len(routing.batches), np.inf if deadline is None else deadline, float)
        self._deadlines = None if deadline is None else self.deadlines
        self._fixed_parts = (
            Arrivals(scenario.traffic),
            self.channel,
            delivery and Losses(self.delivery),
            routing,
            buffer and Buffers(routing, np.resize(np.array(buffer), edges)),
        )
        self.parts()  # raises early if the deadlines need too much memory
        processes = [scenario.traffic] if fading is None else [scenario.traffic, fading]
        self.correlation_time = max(process.correlation_time for process in processes)
        self.least_slots = max(process.least_slots for process in processes)
        self.period = max(process.period for process in processes)

    def parts(self, shows_ages: bool = False, histogram: DelayHistogram | None = None) -> list[Part]:
        """Return the parts in the order in which they run.

        Packets' ages are tracked only for deadlines, if `shows_ages` asks for them, or to count delays in `histogram`.
        """
        needs_ages = shows_ages or histogram is not None or self._deadlines is not None
        ageing = needs_ages and Ageing(self.routing, self._deadlines, shows_ages, histogram)
        return [part for part in (*self._fixed_parts, ageing) if isinstance(part, Part)]

    @property
    def mean_rates(self) -> Floats:
        """The mean packets per slot that each edge delivers when it sends alone, kept above 0. Shape (edges,)."""
        return np.maximum(self.channel.means, _LEAST_MEAN_SHARE * self.routing.network.capacities) * self.delivery


class Copies:
    """Independent runs of one scenario. `parts` replaces the scenario's usual ones.

    Attributes:
        stages, state: What `steps_of` takes.
        shown: What there is to observe, by name and in order, with a row for each copy. "queues" comes first.
        static_inputs: The constant inputs that schedulers may also ask for, by name, with a number for each edge.
        drops: The counts of dropped packets, by cause.
    """

    def __init__(self, scenario: CompiledScenario, count: int, parts: Sequence[Part] | None = None) -> None:
        self._routing, self.state = scenario.routing, scenario.routing.new_state(count)
        self._parts = [(part, stage) for part in parts or scenario.parts() if (stage := part.stage(count)) is not None]
        self.stages = tuple(stage for _, stage in self._parts)
        self.shown = {"queues": self.state.edge_queues}
        self.static_inputs: dict[str, Floats] = {}
        self.drops: dict[str, Drops] = {}
        for part, stage in self._parts:
            self.shown |= part.shown(stage, self.state)
            self.static_inputs |= part.static_inputs
            self.drops |= part.drops(stage)
        slots = scenario.staleness
        self._stale_view = StaleView(slots, self.shown.values(), self.state, scenario.channel) if slots else None

    def new_workspace(self) -> Workspace:
        """Allocate a workspace that holds this scenario's edge information."""
        network = self._routing.network
        return new_workspace(network.compiled.tables, new_edge_info(len(network.edges), self.static_inputs))

    def steps(self, work: Workspace, offers: bool = True, energy: Floats | None = None) -> Steps:
        """The compiled steps of a slot, for a decision that is made in `work`. See `steps_of` for `offers`.

        If `energy` is given, with shape (copies, edges), the power that each edge uses in a slot is added to it.
        """
        steps = steps_of(self.stages, self.state, self._routing.network.compiled.tables, work, offers)
        if energy is not None:
            is_stale = self._stale_view is not None
            steps = steps._replace(serve=charge_call(self._routing, self.state, work, energy, steps.serve, is_stale))
        return self._stale_view.around(steps, work) if self._stale_view else steps

    def start(self, copy: int, generator: np.random.Generator, queues: Any) -> None:
        """Put one copy just before the arrivals of its first slot.

        `queues` is a checked vector, a function from `generator` to an unchecked one, or None for empty queues.
        """
        stream = new_stream(generator)  # drawn first, so that the arrivals do not depend on `queues`
        if callable(queues):
            queues = self._routing.queue_vector(queues(generator))
        self.state.stream[copy], self.state.queues[copy] = stream, 0 if queues is None else queues
        for part, stage in self._parts:
            part.start(stage, self.state, copy)
        if self._stale_view:
            self._stale_view.clock[copy] = 0

    def set_state(self, shown: Mapping[str, Any]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        for name, rows in self.shown.items():
            rows[0] = shown[name]
        for part, stage in self._parts:
            part.refresh(stage, self.state)
