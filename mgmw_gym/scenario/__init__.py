"""A network with its traffic and extensions."""

from mgmw_gym.scenario.description import Scenario

__all__ = ["Scenario"]
