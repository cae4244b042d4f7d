"""A network with its traffic."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mgmw_gym.fading import Fading
from mgmw_gym.flows.routing import Flow, routed
from mgmw_gym.network import Network
from mgmw_gym.scenario.compiled import CompiledScenario
from mgmw_gym.support.checks import InputError, show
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
        if self.fading is not None and not isinstance(self.fading, Fading):
            raise InputError(f"fading must be such as fading.Independent([0, 1]), not {show(self.fading)}.")
        if self.flows is not None:
            object.__setattr__(self, "flows", routed(self.network, self.flows))
        routing = self.compiled.routing
        if len(self.traffic.rates) != len(routing.batches):
            whose, what = routing.source_names
            raise InputError(
                f"The traffic has {len(self.traffic.rates)} rates and the {whose} {len(routing.batches)} {what}. "
                f"Give one rate for each, in the order of {whose}.{what}."
            )
        if self.initial_queues is not None:
            object.__setattr__(self, "initial_queues", tuple(routing.queue_vector(self.initial_queues).tolist()))

    @functools.cached_property
    def compiled(self) -> CompiledScenario:
        """For the package's own use."""
        return CompiledScenario(self.network, self.traffic, self.fading, self.flows)
