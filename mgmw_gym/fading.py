"""Capacities that change from slot to slot. Every link's rates follow its edges."""

from mgmw_gym.model.fading.kinds import Fading, Independent, Markov, Rayleigh, Trace

__all__ = ["Fading", "Independent", "Markov", "Rayleigh", "Trace"]
