"""A network with its traffic."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mgmw_gym._checks import Floats, InputError, array, show
from mgmw_gym.fading import Fading
from mgmw_gym.flows import SINGLE_HOP, Flow, Routes, build_routes, routed
from mgmw_gym.network import Network
from mgmw_gym.traffic import Traffic


@dataclass(frozen=True)
class Scenario:
    """Everything that a simulation or an environment needs. `dataclasses.replace` makes a changed copy.

    Attributes:
        traffic: With a rate for each edge, or for each flow if there are flows.
        fading: Makes the capacities change from slot to slot.
        flows: Makes the traffic multi-hop. There is then a queue for each hop of each flow, in that order.
        initial_queues: A number for each queue. Empty unless given.
    """

    network: Network
    traffic: Traffic
    _: KW_ONLY
    fading: Fading | None = None
    flows: Sequence[Flow] | None = None
    initial_queues: Any = None
    name: str = field(default="scenario", compare=False)
    description: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputError(f"A scenario needs a Network first, not {show(self.network)}.")
        if not isinstance(self.traffic, Traffic):
            raise InputError(f"A scenario needs traffic such as traffic.Bernoulli(rates), not {show(self.traffic)}.")
        if self.fading is not None:
            if not isinstance(self.fading, Fading):
                raise InputError(f"fading must be such as fading.Independent([0, 1]), not {show(self.fading)}.")
            self.fading._fader(self.network)  # raises if it does not fit
        if self.flows is not None:
            object.__setattr__(self, "flows", routed(self.network, self.flows))
        if len(self.traffic.rates) != len(self._batches):
            whose, what = ("scenario", "flows") if self.flows else ("network", "edges")
            raise InputError(
                f"The traffic has {len(self.traffic.rates)} rates and the {whose} {len(self._batches)} {what}. "
                f"Give one rate for each, in the order of {whose}.{what}."
            )
        if self.initial_queues is not None:
            object.__setattr__(self, "initial_queues", tuple(self._queue_vector(self.initial_queues).tolist()))

    @functools.cached_property
    def _routes(self) -> Routes:
        return build_routes(self.network, self.flows) if self.flows else SINGLE_HOP

    @property
    def _queue_edges(self) -> Any:
        """The edge at which each queue waits."""
        return self._routes.queue_edges if self.flows else np.arange(len(self.network.edges))

    @property
    def _queue_sources(self) -> Any:
        """The flow to which each queue belongs, or without flows its edge."""
        hops = np.diff(self._routes.flow_start) if self.flows else 1
        return np.repeat(np.arange(len(self.traffic.rates)), hops)

    @property
    def _batches(self) -> Floats:
        return default_batches(self.network, self.flows)

    def _queue_vector(self, values: Any) -> Floats:
        if not self.flows:
            return self.network._vector("initial_queues", values)
        queues = array("initial_queues", values)
        if len(queues) != len(self._queue_edges):
            raise InputError(f"initial_queues needs {len(self._queue_edges)} numbers, one for each hop of each flow.")
        return queues

    def _by_source(self, queues: Floats) -> Floats:
        """From a number for each queue to their sums by flow, if there are flows."""
        return np.add.reduceat(queues, self._routes.flow_start[:-1]) if self.flows else queues

    def _by_edge(self, queues: Floats) -> Floats:
        """From a number for each queue to their sums by edge."""
        return np.bincount(self._queue_edges, queues, len(self.network.edges)).astype(float)

    def _edge_rates(self, rates: Any) -> Floats:
        """From a rate for each edge or flow to what each edge must carry."""
        if not self.flows:
            return self.network._vector("rates", rates)
        rates = array("rates", rates)
        if len(rates) != len(self.flows):
            raise InputError(f"rates must have one number for each of the {len(self.flows)} flows, not {show(rates)}.")
        return self._by_edge(np.repeat(rates, np.diff(self._routes.flow_start)))


def default_batches(network: Network, flows: Sequence[Flow] | None) -> Floats:
    """What the default traffic brings at a time: an edge's capacity, or the least capacity on a flow's route."""
    if not flows:
        return network.capacities
    return np.array([min(network.capacities[network._position(edge)] for edge in flow.route or ()) for flow in flows])
