"""The benchmark: a fixed suite of tasks, one score for each scheduler, and the references to set it beside."""

from mgmw_gym.benchmark.figure import plot_benchmark
from mgmw_gym.benchmark.generators import training_scenario
from mgmw_gym.benchmark.report import write_benchmark
from mgmw_gym.benchmark.results import Benchmark, EfficiencyResult, Score, TaskResult
from mgmw_gym.benchmark.running import run_benchmark
from mgmw_gym.benchmark.suite import tracks

__all__ = [
    "Benchmark",
    "EfficiencyResult",
    "Score",
    "TaskResult",
    "plot_benchmark",
    "run_benchmark",
    "tracks",
    "training_scenario",
    "write_benchmark",
]
