"""Pictures of a network, of a slot on it, and of the routes that packets took."""

from mgmw_gym.drawing.routes import draw_routes
from mgmw_gym.drawing.slot import draw_slot
from mgmw_gym.drawing.topology import draw_network
from mgmw_gym.drawing.viewer import Viewer

__all__ = ["Viewer", "draw_network", "draw_routes", "draw_slot"]
