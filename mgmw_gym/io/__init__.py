"""The built-in scenarios, and scenarios in files."""

from mgmw_gym.io.loading import load_scenario, scenario_names
from mgmw_gym.io.scenario_file import save_scenario

__all__ = ["load_scenario", "save_scenario", "scenario_names"]
