"""A scenario as parts, and as the arrays that a run works in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym.fading import Fading
from mgmw_gym.fading.stage import FadingChannel
from mgmw_gym.flows import Flow
from mgmw_gym.flows.stage import FlowRouting
from mgmw_gym.network import Network
from mgmw_gym.slot.parts import Channel, Part, Routing
from mgmw_gym.slot.rule import State
from mgmw_gym.support.random import new_stream
from mgmw_gym.traffic import Traffic
from mgmw_gym.traffic.stages import Arrivals


def routing_of(network: Network, flows: Sequence[Flow] | None) -> Routing:
    return FlowRouting(network, flows) if flows else Routing(network)


class CompiledScenario:
    """`Scenario.compiled`. To extend the slot, add a part to `parts`: its place there is its place in every step."""

    def __init__(self, network: Network, traffic: Traffic, fading: Fading | None, flows: Sequence[Flow] | None) -> None:
        self.channel = FadingChannel(network, fading) if fading else Channel(network)
        self.routing = routing_of(network, flows)
        self.parts: tuple[Part, ...] = (Arrivals(traffic), self.channel, self.routing)
        self.memory = max(part.memory for part in self.parts)
        self.least_slots = max(part.least_slots for part in self.parts)


class Copies:
    """Independent runs of one scenario.

    Attributes:
        stages, state: What the kernels of `slot.rule` take.
        shown: What there is to observe, by name and in order, with a row for each copy. "queues" comes first.
    """

    def __init__(self, scenario: CompiledScenario, count: int) -> None:
        self._routing = routing = scenario.routing
        queues = np.zeros((count, len(routing.queue_edges)))
        arrivals, served = (np.zeros((count, len(routing.batches))) for _ in range(2))
        self.state = State(np.zeros((count, 1), np.uint64), arrivals, queues, routing.edge_queues(queues), served)
        self._parts = [(part, stage) for part in scenario.parts if (stage := part.stage(count)) is not None]
        self.stages = tuple(stage for _, stage in self._parts)
        self.shown = {"queues": self.state.edge_queues}
        for part, stage in self._parts:
            self.shown |= part.shown(stage, self.state)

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

    def impose(self, shown: Mapping[str, Any]) -> None:
        """Put the first copy in the state that these values, one for each name in `shown`, describe."""
        for name, rows in self.shown.items():
            rows[0] = shown[name]
        for part, stage in self._parts:
            part.refresh(stage, self.state)
