"""The traffic that a network gets when it comes without any."""

from collections.abc import Sequence

import numpy as np

from mgmw_gym.flows import Flow
from mgmw_gym.network import Network
from mgmw_gym.scenario.compiled import routing_of
from mgmw_gym.scenario.description import Scenario
from mgmw_gym.traffic import Bernoulli, Traffic

DEFAULT_LOAD = 0.9  # to which the default traffic is scaled if no load is given
# The probability of a batch in a slot, before scaling to a load. It is so small that it is valid for any kind of
# traffic.
UNSCALED_CHANCE = 2.0**-40


def default_traffic(network: Network, flows: Sequence[Flow] | None = None) -> Traffic:
    """Bernoulli traffic in which each edge, or each flow, gets a batch of its capacity with the same chance.

    The chance is tiny, so the result must still be scaled to a load.
    """
    batches = routing_of(network, flows).batches
    return Bernoulli(batches * UNSCALED_CHANCE, batches)


def is_default_traffic(scenario: Scenario) -> bool:
    """Whether the scenario's traffic is the default one, at any load."""
    traffic, batches = scenario.traffic, scenario.compiled.routing.batches
    if not isinstance(traffic, Bernoulli) or not np.array_equal(traffic.batch, batches):
        return False
    chances = traffic.rates / batches
    return bool(np.allclose(chances, chances[0], rtol=1e-9, atol=0))
