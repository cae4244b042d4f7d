"""Capacities that change from slot to slot. Edges fade independently, and every link's rates follow its edges."""

from mgmw_gym.fading.models import Fading, Independent, Markov, Rayleigh

__all__ = ["Fading", "Independent", "Markov", "Rayleigh"]
