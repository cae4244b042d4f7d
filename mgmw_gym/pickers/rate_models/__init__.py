"""Rate models, which say how edges affect each other. They are the paper's conflicts, and SINR."""

from mgmw_gym.model import Network, SinrNetwork
from mgmw_gym.pickers.rate_models.base import RateModel
from mgmw_gym.pickers.rate_models.conflicts import ConflictModel
from mgmw_gym.pickers.rate_models.sinr import SinrModel

__all__ = ["RateModel", "rate_model_of"]


def rate_model_of(network: Network) -> RateModel:
    """The rate model that governs this network. It is cheap to make, and holds no state."""
    return SinrModel(network) if isinstance(network, SinrNetwork) else ConflictModel(network)
