"""What is simulated: the paper's network, its traffic and the slot. SINR, fading, flows and packets extend them."""

from mgmw_gym.model.conflicts.network import ConflictNetwork
from mgmw_gym.model.features import Feature, check_features
from mgmw_gym.model.network import Network
from mgmw_gym.model.scenario import Scenario
from mgmw_gym.model.sinr.network import SinrNetwork

__all__ = ["ConflictNetwork", "Feature", "Network", "Scenario", "SinrNetwork", "check_features"]
