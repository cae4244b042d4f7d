"""Capacities that change from slot to slot. Every link's rates follow its edges."""

from mgmw_gym.fading.models import Fading, Independent, Markov, Rayleigh, Trace

__all__ = ["Fading", "Independent", "Markov", "Rayleigh", "Trace"]
