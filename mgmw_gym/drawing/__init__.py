"""Pictures of a network, and of a slot on it."""

from mgmw_gym.drawing.topology import draw_network
from mgmw_gym.drawing.viewer import Viewer

__all__ = ["Viewer", "draw_network"]
