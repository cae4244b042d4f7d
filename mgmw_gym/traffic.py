"""Arrival processes. Rates are mean packets per slot on each edge, in the order of `network.edges`."""

from mgmw_gym.model.traffic import Bernoulli, Correlated, OnOff, Poisson, Trace, Traffic

__all__ = ["Bernoulli", "Correlated", "OnOff", "Poisson", "Trace", "Traffic"]
