"""Comparing schedulers, and measuring their efficiency ratio."""

from mgmw_gym.evaluation.comparison.compare import compare
from mgmw_gym.evaluation.comparison.metrics import Metric
from mgmw_gym.evaluation.comparison.summary import Summary
from mgmw_gym.evaluation.efficiency.measuring import efficiency_ratio, measure_efficiency
from mgmw_gym.evaluation.efficiency.results import Efficiency, EfficiencyStudy, Interim, Trial
from mgmw_gym.evaluation.holding_out import Thirds, split_recordings
from mgmw_gym.evaluation.reporting.energy_plot import plot_energy
from mgmw_gym.evaluation.reporting.plots import plot_comparison, plot_efficiency, scheduler_style
from mgmw_gym.evaluation.reporting.tables import write_table
from mgmw_gym.evaluation.running.executors import open_executor
from mgmw_gym.evaluation.running.sweeps import Task, sweep
from mgmw_gym.evaluation.statistics import interval
from mgmw_gym.model.packets.delays import DelayDistribution, Percentile

__all__ = [
    "DelayDistribution",
    "Efficiency",
    "EfficiencyStudy",
    "Interim",
    "Metric",
    "Percentile",
    "Summary",
    "Task",
    "Thirds",
    "Trial",
    "compare",
    "efficiency_ratio",
    "interval",
    "measure_efficiency",
    "open_executor",
    "plot_comparison",
    "plot_efficiency",
    "plot_energy",
    "scheduler_style",
    "split_recordings",
    "sweep",
    "write_table",
]
