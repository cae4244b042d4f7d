"""Pictures of a network, of a slot on it, and of the routes that packets took."""

from mgmw_gym.drawing.network import draw_network
from mgmw_gym.drawing.routes import draw_routes
from mgmw_gym.drawing.slots import Viewer, draw_slot

__all__ = ["Viewer", "draw_network", "draw_routes", "draw_slot"]
