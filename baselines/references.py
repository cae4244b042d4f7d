"""Measure the references that ship with the benchmark, and store them in the package.

    python baselines/references.py --only biased-max-weight "mgmw train"
    python baselines/references.py --only ppo.py --tasks star --seeds 3

It replaces the stored rows of the references and tasks that it measures, each as soon as it is done. Trained agents are
kept in `--runs` and reused, so empty that folder after a change to the training.
"""

import importlib
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import cloudpickle
from script_support import new_parser

from mgmw_gym import ModelWarning, Scenario, learning
from mgmw_gym.benchmark import TaskResult, tracks
from mgmw_gym.benchmark.measuring import Entrant, measure
from mgmw_gym.benchmark.references import SHIPPED, References, read_references, write_references
from mgmw_gym.benchmark.suite import EFFICIENCY_TRACK, SEEDS, SuiteTask, suite_tasks
from mgmw_gym.envs import LinkSchedulingEnv
from mgmw_gym.evaluation import open_executor
from mgmw_gym.evaluation.efficiency.hard_traffic import find_bounds
from mgmw_gym.evaluation.running.sweeps import run_here


def zero_action(mode: str) -> Callable[[Scenario], Any]:
    def build(scenario: Scenario) -> Any:
        if mode == "routing" and scenario.routing != "dynamic":
            return None
        return LinkSchedulingEnv(scenario, action=mode).compiled.engine.action_mode.zero_action()

    return build


FOR_CELLS = ("wmmse", "full-power")
UNTRAINED = {
    name: name
    for name in ("biased-max-weight", "tuned-max-weight", "max-weight", "local-search", "mgmw", "gmm", *FOR_CELLS)
}
UNTRAINED |= {f"zero action, {mode}": zero_action(mode) for mode in ("weights", "bias", "routing")}
ON_EACH_TASK = ("weights_ppo.py", "ppo.py", "maskable_ppo.py", "dqn.py")  # these train on the paper's track
FOR_ALL_TASKS = ("graph_ppo.py", "graph_imitation.py")  # and these on generated meshes, for the mesh track
ORDER = ("optimum", "mgmw train", *UNTRAINED, *ON_EACH_TASK, *FOR_ALL_TASKS)


def trained(label: str, task: SuiteTask, seed: int, runs: Path) -> Any:
    """Return the agent of `mgmw train` or of a script, with its default settings. It is trained unless it is kept."""
    own = {} if label in FOR_ALL_TASKS else {"scenario": task.name}
    path = runs / "-".join([label.removesuffix(".py").replace(" ", "-"), *own.values(), str(seed)])
    if label == "mgmw train":
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the result says if it found nothing
            return learning.train(task.name, path, seed=seed, resume=(path / "run.json").exists())
    if not path.exists():
        script = importlib.import_module(label.removesuffix(".py"))
        path.write_bytes(cloudpickle.dumps(script.train(script.Args(seed=seed, **own))))
    return cloudpickle.loads(path.read_bytes())


def is_entered(label: str, task: SuiteTask) -> bool:
    if label == "optimum":
        return task.optimum is not None
    own = {"paper": ON_EACH_TASK, "mesh": FOR_ALL_TASKS, "cells": FOR_CELLS}
    return all(task.track == track for track, labels in own.items() if label in labels)


def measured(label: str, task: SuiteTask, agents: Callable[..., list], executor: Executor | None) -> tuple:
    """Return a list with one reference's result on a task, and a list with any efficiency ratio."""
    if task.optimum and label == "optimum":
        return [TaskResult(label, task.name, task.track, "stable", task.optimum, costs=((task.optimum,) * SEEDS,))], []
    return measure([Entrant(label, task, UNTRAINED.get(label) or agents(label, task))], executor)


def store(results: list[TaskResult], efficiency: list, path: Path) -> None:
    """Put these rows in the file, in place of those of the same references and tasks."""
    if path.exists():
        old = read_references(path)
    else:
        scenarios = [it.scenario for it in suite_tasks() if it.track == EFFICIENCY_TRACK]
        bounds = run_here(find_bounds(scenarios))
        old = References(
            [], [], {it.name: (bounds[it.network].guarantee, bounds[it.network].upper) for it in scenarios}
        )
    names = [it.name for it in suite_tasks()]

    def merged(*rows: Any) -> list:
        latest = {(ORDER.index(it.scheduler), names.index(it.task)): it for it in rows}
        return [latest[key] for key in sorted(latest)]

    results = [it for it in results if it.costs or it.reason]
    write_references(References(merged(*old.results, *results), merged(*old.efficiency, *efficiency), old.proven), path)


def main() -> None:
    parser, names = new_parser(__doc__), [name for track in tracks().values() for name in track]
    parser.add_argument("--only", nargs="+", choices=ORDER, default=ORDER, metavar="LABEL")
    parser.add_argument("--tasks", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=1, help="for training")
    parser.add_argument("--jobs", type=int, help="processes on this machine")
    parser.add_argument("--runs", type=Path, default=Path("runs/references"), help="where the agents are kept")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    args = parser.parse_args()
    args.runs.mkdir(parents=True, exist_ok=True)

    def agents(label: str, task: SuiteTask) -> list:
        return [trained(label, task, seed, args.runs) for seed in range(args.seeds)]

    with open_executor(args.jobs) as executor:
        for label in args.only:
            for task in (it for it in suite_tasks() if it.name in args.tasks and is_entered(label, it)):
                store(*measured(label, task, agents, executor), args.out)
                print(f"Stored {label} on {task.name}.", flush=True)


if __name__ == "__main__":
    main()
