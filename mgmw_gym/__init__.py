"""Wireless link scheduling with broadcast and multiple-access links: simulator, theory and Gymnasium environments."""

from mgmw_gym import channels, envs, evaluation, fading, flows, schedulers, theory, traffic
from mgmw_gym._support.checks import InputError, MissingExtraError, ModelWarning
from mgmw_gym._support.versions import __version__
from mgmw_gym.drawing import draw_network, draw_routes, draw_slot
from mgmw_gym.evaluation import Efficiency, compare, efficiency_ratio
from mgmw_gym.flows import Flow
from mgmw_gym.io import load_scenario, save_scenario, scenario_names
from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.simulation import InfeasibleError, Result, Verdict, assess_stability, simulate

__all__ = [
    "Efficiency",
    "Flow",
    "InfeasibleError",
    "InputError",
    "MissingExtraError",
    "ModelWarning",
    "Network",
    "Result",
    "Scenario",
    "SinrNetwork",
    "Verdict",
    "__version__",
    "assess_stability",
    "channels",
    "compare",
    "draw_network",
    "draw_routes",
    "draw_slot",
    "efficiency_ratio",
    "envs",
    "evaluation",
    "fading",
    "flows",
    "load_scenario",
    "save_scenario",
    "scenario_names",
    "schedulers",
    "simulate",
    "theory",
    "traffic",
]
