"""A scenario as parts, and as the arrays that a run works in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym.fading.channel import FadingChannel
from mgmw_gym.fading.gains import GainChannel
from mgmw_gym.fading.models import Fading
from mgmw_gym.flows import Flow
from mgmw_gym.flows.dynamic import DynamicRouting
from mgmw_gym.flows.stage import along_routes
from mgmw_gym.network import Network, SinrNetwork
from mgmw_gym.network.tables import Workspace, new_edge_info, new_workspace
from mgmw_gym.packets.ageing import Ageing
from mgmw_gym.packets.buffers import Buffers
from mgmw_gym.packets.delays import DelayHistogram
from mgmw_gym.packets.losses import Losses
from mgmw_gym.slot.parts import Channel, Drops, Part, Routing
from mgmw_gym.slot.rule import Steps, steps_of
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.random import new_stream
from mgmw_gym.traffic.processes import Arrivals, Traffic

_LEAST_MEAN_SHARE = 0.01  # `mean_rates` counts at least this fraction of an edge's capacity, so that none is 0
ROUTINGS = ("fixed", "dynamic")


def routing_of(network: Network, flows: Sequence[Flow] | None, routing: str = "fixed") -> Routing:
    """Return the multi-hop routing of these flows, or single-hop routing if there are none."""
    if not flows:
        return Routing(network)
    return DynamicRouting(network, flows) if routing == "dynamic" else along_routes(network, flows)


def _channel_of(network: Network, fading: Fading | None) -> Channel:
    if fading is None:
        return Channel(network)
    return GainChannel(network, fading) if isinstance(network, SinrNetwork) else FadingChannel(network, fading)


class CompiledScenario:
    """The value of `Scenario.compiled`: the scenario's parts.

    To extend the slot, add a part to `parts`. In each step of a slot, the parts run in the order of that list.

    Attributes:
        delivery: For each edge, the probability that a transmission succeeds.
        buffers: For each queue, the most packets that it holds; infinite if there is no limit.
        deadlines: For each source, the greatest delay in slots; infinite if there is no limit.
        can_drop: Whether there are buffers or deadlines. If so, no queue can grow without bound.
    """

    def __init__(
        self,
        network: Network,
        traffic: Traffic,
        fading: Fading | None,
        routing: Routing,
        *,
        delivery: Any,
        buffer: Any,
        deadline: Any,
    ) -> None:
        edges = len(network.edges)
        self.channel = _channel_of(network, fading)
        self.routing = routing
        self.delivery = np.full(edges, delivery or 1.0)
        self.can_drop = buffer is not None or deadline is not None
        self.buffers = np.full(edges, buffer or np.inf)[routing.queue_edges]
        self.deadlines = np.full(len(routing.batches), np.inf if deadline is None else deadline, float)
        self._deadlines = None if deadline is None else self.deadlines
        self._fixed_parts = (
            Arrivals(traffic),
            self.channel,
            delivery and Losses(self.delivery),
            routing,
            buffer and Buffers(routing, np.full(edges, buffer)),
        )
        parts = self.parts()
        self.correlation_time = max(part.correlation_time for part in parts)
        self.least_slots = max(part.least_slots for part in parts)
        self.period = max(part.period for part in parts)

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
        stages, state: What the kernels of `slot.rule` take.
        shown: What there is to observe, by name and in order, with a row for each copy. "queues" comes first.
        static_inputs: The constant inputs that schedulers may also ask for, by name, with a number for each edge.
        drops: The counts of dropped packets, by cause.
    """

    def __init__(self, scenario: CompiledScenario, count: int, parts: Sequence[Part] | None = None) -> None:
        self._routing, self.state = scenario.routing, scenario.routing.new_state(count)
        self._parts = [(part, stage) for part in parts or scenario.parts() if (stage := part.stage(count)) is not None]
        self.stages = tuple(stage for _, stage in self._parts)
        self.shown, self.static_inputs, self.drops = (
            {"queues": self.state.edge_queues},
            dict[str, Floats](),
            dict[str, Drops](),
        )
        for part, stage in self._parts:
            self.shown |= part.shown(stage, self.state)
            self.static_inputs |= part.static_inputs
            self.drops |= part.drops(stage)

    def new_workspace(self) -> Workspace:
        """Allocate a workspace that holds this scenario's edge information."""
        network = self._routing.network
        return new_workspace(network.compiled.tables, new_edge_info(len(network.edges), self.static_inputs))

    def steps(self, work: Workspace, offers: bool = True) -> Steps:
        """The compiled steps of a slot, for a decision that is made in `work`. See `steps_of` for `offers`."""
        return steps_of(self.stages, self.state, self._routing.network.compiled.tables, work, offers)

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

    def set_state(self, shown: Mapping[str, Any]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        for name, rows in self.shown.items():
            rows[0] = shown[name]
        for part, stage in self._parts:
            part.refresh(stage, self.state)
