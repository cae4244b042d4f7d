"""A network with its traffic."""

import functools
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.flows.routing import Flow, describe_destination, nodes_of, routed
from mgmw_gym.network import Network
from mgmw_gym.network.unused import Unused
from mgmw_gym.scenario.compiled import ROUTINGS, CompiledScenario, routing_of
from mgmw_gym.support.checks import InputError, number, one_of, show, unknown, warn, whole
from mgmw_gym.support.labels import in_order
from mgmw_gym.traffic import Traffic


@dataclass(frozen=True)
class Scenario:
    """Everything that a simulation or an environment needs. `dataclasses.replace` makes a changed copy.

    Args:
        network: The edges, their conflicts and their multiuser links.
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
        initial_queues: The packets in each queue at the start. By default the queues are empty.
        name: A name for tables and pictures. It is ignored when scenarios are compared.
        description: Free text, also ignored when scenarios are compared.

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
    initial_queues: Any = None
    name: str = field(default="scenario", compare=False)
    description: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputError(f"A scenario needs a Network first, not {show(self.network)}.")
        if not isinstance(self.traffic, Traffic):
            raise InputError(f"A scenario needs traffic such as traffic.Bernoulli(rates), not {show(self.traffic)}.")
        if self.fading is not None and not isinstance(self.fading, Fading):
            raise InputError(f"fading must be such as fading.Independent([0, 1]), not {show(self.fading)}.")
        if self.flows is not None:
            object.__setattr__(self, "flows", routed(self.network, self.flows))
        if one_of("routing", self.routing, ROUTINGS) == "dynamic" and not self.flows:
            raise InputError("Dynamic routing needs flows, which say where the packets go. Give flows or gateways.")
        object.__setattr__(self, "traffic", self.matched(self.traffic))
        object.__setattr__(self, "fading", self.fading and self.fading.in_order(self.network.edges))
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
        settings = (
            self.network.compiled.tables.radio,
            self.fading,
            self.flows,
            self.delivery,
            self.buffer,
            self.deadline,
        )
        words = "SINR", "fading", "multi-hop flows", "lossy links", "buffers", "deadlines"
        return tuple(word for word, setting in zip(words, settings, strict=True) if setting is not None)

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
            return traffic.in_order(self.network.edges)
        has_ends = any(isinstance(name, tuple) for labels in traffic.labels.values() for name in labels.names)
        ends = [(flow.source, flow.destination) for flow in self.flows]
        return traffic.in_order(ends if has_ends else range(len(ends)), "flow")

    def _check_packets(self) -> None:
        """Check and normalise `delivery`, `buffer` and `deadline`, and warn of deadlines that a flow cannot meet."""
        edges = "edge", self.network.edges
        sources = ("flow", range(len(self.flows))) if self.flows else edges
        checks = {
            "delivery": (functools.partial(number, positive=True, at_most=1), *edges),
            "buffer": (functools.partial(number, positive=True), *edges),
            "deadline": (_slots, *sources),
        }
        for name, (check, what, names) in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _one_or_each(name, value, check, what, names))
        if self.routing == "dynamic":
            self._check_shared_limits()
        if self.flows and self.deadline is not None:
            hops = np.array([len(flow.route or ()) for flow in self.flows])
            if graph := self.compiled.routing.graph:
                hops = graph.flow_distances(graph.fewest_hops).astype(int)
            for flow in np.flatnonzero(hops - 1 > self.deadline)[:1]:
                warn(f"Flow {flow} cannot meet its deadline: its {hops[flow]} hops take {hops[flow] - 1} slots.")

    def _check_shared_limits(self) -> None:
        """Refuse limits that would differ within one queue of dynamic routing."""
        if np.ptp(self.buffer or 0):
            raise InputError("Under dynamic routing a queue belongs to a node and not to an edge, so give one buffer.")
        deadlines = dict[Hashable, int]()
        for flow, deadline in zip(self.flows or (), np.atleast_1d(self.deadline), strict=False):
            if deadlines.setdefault(flow.destination, deadline) != deadline:
                raise InputError(
                    f"Under dynamic routing the flows to {describe_destination(flow.destination)} share their queues, "
                    "so they need the same deadline."
                )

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
        limits = {"delivery": self.delivery, "buffer": self.buffer, "deadline": self.deadline}
        routing = routing_of(self.network, self.flows, self.routing)
        return CompiledScenario(self.network, self.traffic, self.fading, routing, **limits)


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
