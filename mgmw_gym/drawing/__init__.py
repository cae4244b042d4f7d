"""Pictures of a network, and of a slot on it."""

from mgmw_gym.drawing.slot import draw_slot
from mgmw_gym.drawing.topology import draw_network
from mgmw_gym.drawing.viewer import Viewer

__all__ = ["Viewer", "draw_network", "draw_slot"]
