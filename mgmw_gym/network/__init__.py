"""Edges, links and interference."""

from mgmw_gym.network.network import Network
from mgmw_gym.network.sinr.network import SinrNetwork

__all__ = ["Network", "SinrNetwork"]
