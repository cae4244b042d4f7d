"""Pictures of a network, and of a slot on it."""

from mgmw_gym.drawing.viewer import Viewer, draw_network

__all__ = ["Viewer", "draw_network"]
