"""Capacities that change from slot to slot. Every link's rates follow its edges."""

from mgmw_gym.model.fading.kinds import Fading, Independent, Markov
from mgmw_gym.model.fading.rayleigh import GaussMarkov, Rayleigh
from mgmw_gym.model.fading.recorded import Trace

__all__ = ["Fading", "GaussMarkov", "Independent", "Markov", "Rayleigh", "Trace"]
