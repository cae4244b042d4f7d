"""The stability region Λ, and the load of traffic in it. `load` is the entry, and `solver` chooses the method."""

from mgmw_gym.model import Network
from mgmw_gym.theory.stability_region.conflict_pricing import ConflictPricer
from mgmw_gym.theory.stability_region.power_pricing import PowerPricer
from mgmw_gym.theory.stability_region.pricing import Pricer
from mgmw_gym.theory.stability_region.sinr_pricing import SinrPricer

_PRICERS: dict[str, type[Pricer]] = {"conflicts": ConflictPricer, "sinr": SinrPricer, "powers": PowerPricer}


def pricer_of(network: Network) -> Pricer:
    """Return the pricing of this network's rate model."""
    return _PRICERS[network.compiled.name](network)
