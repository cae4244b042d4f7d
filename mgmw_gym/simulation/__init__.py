"""The slot loop, its results, and verdicts on stability."""

from mgmw_gym.simulation.run import InfeasibleError
from mgmw_gym.simulation.simulating import Result, simulate
from mgmw_gym.simulation.stability import Verdict, assess_stability

__all__ = ["InfeasibleError", "Result", "Verdict", "assess_stability", "simulate"]
