"""The traffic that a network gets when it comes without any, and how evenly some traffic loads a network."""

from collections.abc import Sequence

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym.model.cliques import covering_cliques
from mgmw_gym.model.features import Feature
from mgmw_gym.model.flows.routes import Flow
from mgmw_gym.model.network import Network
from mgmw_gym.model.scenario import Scenario, routing_of
from mgmw_gym.model.traffic import Bernoulli

DEFAULT_LOAD = 0.9  # to which the default traffic is scaled if no load is given
# The probability of a batch in a slot, before scaling to a load. It is so small that it is valid for any kind of
# traffic.
UNSCALED_CHANCE = 2.0**-40
BALANCED_TAG = " (balanced)"  # ends the name of a scenario with balanced traffic
_TRAFFIC_NAMES = {"OnOff": "on-off", "Correlated": "correlated", "Trace": "recorded"}


def default_traffic(network: Network, flows: Sequence[Flow] | None = None) -> Bernoulli:
    """Bernoulli traffic in which each edge, or each flow, gets a batch of its capacity with the same chance.

    The chance is tiny, so the result must still be scaled to a load.
    """
    batches = routing_of(network.single_band, flows).batches
    return Bernoulli(batches * UNSCALED_CHANCE, batches)


def is_default_traffic(scenario: Scenario) -> bool:
    """Whether the scenario's traffic is the default one, at any load."""
    traffic, batches = scenario.traffic, scenario.compiled.routing.batches
    if not isinstance(traffic, Bernoulli) or not np.array_equal(traffic.batch, batches):
        return False
    chances = traffic.rates / batches
    return bool(np.allclose(chances, chances[0], rtol=1e-9, atol=0))


def traffic_name(scenario: Scenario) -> str:
    """Return the word for a scenario's kind of traffic, as in "balanced traffic"."""
    if isinstance(scenario.traffic, Bernoulli) and BALANCED_TAG in scenario.name:
        return "balanced"
    kind = type(scenario.traffic).__name__
    return "default" if is_default_traffic(scenario) else _TRAFFIC_NAMES.get(kind, kind)


def busy_times(scenario: Scenario) -> Floats | None:
    """Return, for each clique with traffic, the share of time that its edges would need if each sent alone.

    It is None where the routes are not fixed.
    """
    if Feature.FIXED_ROUTES not in scenario.features:
        return None
    compiled = scenario.compiled
    edge_times = compiled.routing.edge_rates(scenario.traffic.rates) / compiled.mean_rates
    times = covering_cliques(scenario.network) @ edge_times
    return times[times > 0]


def idle_share(scenario: Scenario) -> float | None:
    """Return the share of the cliques, or in a mesh of the nodes, that are less than half as busy as the busiest."""
    if (times := busy_times(scenario)) is None:
        return None
    return float(np.mean(times < times.max() / 2 * (1 - 1e-9))) if times.size else 0.0
