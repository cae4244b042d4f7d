"""Shortest-path backpressure, the classical scheduler that chooses routes."""

import copy
from typing import Unpack

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.rules.routing import DISTANCES, distance_biases, hop_lengths, new_biased_backpressure
from mgmw_gym.schedulers.weighted import Rule, Weighted
from mgmw_gym.support.checks import InputError, flag, number, one_of

SHORTEST_PATH = "shortest-path-backpressure"


class ShortestPathBackpressure(Weighted):
    """Backpressure with a bias by distance (Neely, Modiano and Rohrs, 2005), for dynamic routing.

    Each queue counts as longer by `bias` × its node's distance from the destination. An edge then carries the
    destination whose queues differ most between its two ends, among those that have packets. Its weight is that
    difference × its rate, and the default picker is the exact one. With that it is throughput-optimal at any settings.

    Args:
        network: A scenario with dynamic routing. Its network is enough for `simulate` and `compare`, which pass the
            scenario on, but not for direct calls.
        bias: The factor on the distances. At least 0.
        distance: With "hops", each edge is as long as the mean rate R of the edges that packets can use, in
            packets. With "rate", it is R² ÷ its own rate. An edge's rate is its mean capacity × its delivery.
        backlog_aware: Count min(rate, queue) instead of the rate, also when choosing the destination.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.

    >>> from mgmw_gym import load_scenario
    >>> ShortestPathBackpressure(load_scenario("multihop-line", routing="dynamic"), 2, "hops").name
    'shortest-path-backpressure:bias=2,distance=hops'
    """

    chooses_routes = True

    def __init__(
        self,
        network: Network | Scenario,
        bias: float = 1.0,
        distance: str = "rate",
        *,
        backlog_aware: bool = False,
        **picking: Unpack[PickerSettings],
    ) -> None:
        self.bias, self.distance = number("bias", bias, at_most=1e9), one_of("distance", distance, DISTANCES)
        self.backlog_aware = flag("backlog_aware", backlog_aware)
        self._scenario = with_dynamic_routing(network, SHORTEST_PATH) if isinstance(network, Scenario) else None
        super().__init__(network.network if isinstance(network, Scenario) else network, **picking)

    @property
    def name(self) -> str:
        """Its name with its settings, in the form that `make_scheduler` and the command line take."""
        name = f"{SHORTEST_PATH}:bias={self.bias:.12g},distance={self.distance}"
        name += ",backlog_aware=1" if self.backlog_aware else ""
        return name if self.pick == "exact" else f"{name},{self.picker}"

    def for_scenario(self, scenario: Scenario) -> "ShortestPathBackpressure":
        if scenario is self._scenario:
            return self
        fitted = copy.copy(self)
        vars(fitted)["_scenario"] = with_dynamic_routing(scenario, SHORTEST_PATH, self.network)
        return fitted

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        if self._scenario is None:
            raise InputError(f"{SHORTEST_PATH} needs the flows' destinations. Give it the scenario, not the network.")
        graph = self._scenario.compiled.routing.graph
        biases = distance_biases(graph, self.bias * hop_lengths(self._scenario, self.distance))
        return new_biased_backpressure(graph, biases, self.backlog_aware)


def with_dynamic_routing(scenario: Scenario, user: str, network: Network | None = None) -> Scenario:
    """Return the scenario, or raise unless it has dynamic routing, and the `network` of the scheduler `user`."""
    if scenario.routing != "dynamic":
        raise InputError(f'{user} chooses routes, so it needs flows and routing="dynamic", or --routing dynamic.')
    if network not in (None, scenario.network):
        raise InputError(f"{user} was built for another network than the scenario's. Build one for {scenario.network}.")
    return scenario
