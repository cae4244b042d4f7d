"""Measure the leaderboard: about two and a half hours of one core.

    python baselines/leaderboard.py --jobs 2
    python baselines/leaderboard.py --jobs 2 --deadlines
    python baselines/leaderboard_page.py

Each row is added to results.jsonl or deadlines.jsonl as it ends, and skipped the next time. All rows of a file must
come from one version of the package, so after a change to it, delete the file and the folder of agents. README.md gives
the method.
"""

import argparse
import dataclasses
import functools
import json
import sys
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from script_support import new_parser

from mgmw_gym import (
    ModelWarning,
    Network,
    Scenario,
    compare,
    efficiency_ratio,
    learning,
    load_scenario,
    simulate,
    theory,
    traffic,
)
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.schedulers import MaxWeight, Scheduler, Shield, make_scheduler

# The scenarios
PAPER_SCENARIOS = ("star", "path", "five-edge", "paw", "fifteen-edge", "square-gaussian")
SMALL = (*PAPER_SCENARIOS, "three-edge")
GENERATED = ("mesh-fading", "mesh-multihop")
REAL = {"leipzig": {"where": {"type": "wifi"}, "capacity": "source_tq"}, "ninux": {"capacity": 1}}  # how to read each
DEADLINES = "deadline-downlink"

# The methods
EXACT = ("biased-max-weight", "tuned-max-weight", "max-weight")
GREEDY = ("mgmw", "gmm", "backlog-greedy")
TRAINED_BIAS = ("evolution", "bias-ppo")  # these fit BiasedMaxWeight
TRAINED_MLP = ("ppo", "maskable-ppo", "dqn")  # these fit a fully connected neural network
TUNED_BY_DEADLINE = "earliest-deadline, tuned"

SEEDS = range(5)  # for training
OTHER_SEED = 77  # for the random directions, the arrivals under other traffic, and the tuning of earliest-deadline
TIMING_REPEATS = 7  # a time is the median of this many runs


@dataclasses.dataclass(frozen=True)
class Case:
    """A scenario by name, with the file that a real mesh is read from."""

    name: str
    file: Path | None = None

    @property
    def slots(self) -> int:
        return 100_000 if self.name in (*SMALL, DEADLINES) else 20_000


@functools.cache
def scenario_of(case: Case) -> Scenario:
    warnings.simplefilter("ignore", ModelWarning)  # the load under fading is sampled
    if case.name in REAL:
        return load_scenario(case.file, 0.9, multiuser=0.75, **REAL[case.name])
    if case.name in GENERATED:
        graph = nx.random_geometric_graph(20, 0.3, seed=1)
        if case.name == "mesh-fading":
            return load_scenario(Network.from_graph(graph, multiuser=0.75), 0.9, fading="markov")
        return load_scenario(Network.from_graph(graph.to_directed(), multiuser=0.75), 0.9, flows=6)
    if case.name == "three-edge":
        return Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Bernoulli([0.4] * 3))
    return load_scenario(case.name, 0.95 if case.name == "path" else 0.9)


@functools.cache
def other_traffics(case: Case) -> dict[str, tuple[Scenario, float]]:
    """Return the scenario under 14 other traffic patterns, by name, each with max-weight's mean backlog."""
    own, rng = scenario_of(case), np.random.default_rng(OTHER_SEED)
    rates, batches = own.traffic.rates, own.traffic.batch
    found = {f"load {load}": traffic.Bernoulli(rates * load / theory.load(own), batches) for load in (0.5, 0.97)}
    found |= {"Poisson": traffic.Poisson(rates), "bursts": traffic.OnOff(rates, 10, np.maximum(batches, 1.5 * rates))}
    for index in range(10):
        direction = batches * rng.uniform(0.02, 1, len(rates)) ** (1 + index % 2)
        direction *= 0.9 / theory.load(own, direction)
        found[f"direction {index}"] = traffic.Bernoulli(direction, np.maximum(batches, direction))
    others = {name: dataclasses.replace(own, traffic=arrivals) for name, arrivals in found.items()}
    max_weight = MaxWeight(own.network)
    return {name: (it, simulate(it, max_weight, case.slots, OTHER_SEED).mean_backlog) for name, it in others.items()}


def scheduler_of(case: Case, method: str, seed: int, runs: Path) -> tuple[Scheduler, float | None]:
    """Return the scheduler, and the seconds that its training took, or None if it needs no training.

    Training is skipped where its result is already in the folder `runs`.
    """
    scenario = scenario_of(case)
    if method.endswith("+shield"):
        inner, seconds = scheduler_of(case, method.removesuffix("+shield"), seed, runs)
        return Shield(inner), seconds
    if method not in (*TRAINED_BIAS, *TRAINED_MLP):
        return make_scheduler(method, scenario), None
    folder = runs / f"{case.name}-{method}-{seed}"
    run = learning.load_run(folder) if (folder / "run.json").exists() else None
    if run is None or not len(run.curve) or run.curve[-1, 0] < run.settings.steps:
        learning.train(scenario, folder, algo=method, seed=seed, resume=run is not None)
        run = learning.load_run(folder)
    _, seconds, _, _ = run.curve[-1]
    return run.agent, seconds


# The name of each measuring function is stored in the results, under "measure".
def backlog(case: Case, method: str, seed: int, runs: Path) -> dict:
    """Measure the mean backlog, and its ratio to max-weight's under each other traffic pattern."""
    scenario, (scheduler, seconds) = scenario_of(case), scheduler_of(case, method, seed, runs)
    row = compare(scenario, {method: scheduler}, slots=case.slots)[0]
    found = {
        name: getattr(row, name) for name in ("load", "least_load", "stability", "settled", "member", "shield_share")
    }
    found |= {"backlog": row.mean_backlog, "bound": row.backlog_bound, "seconds": seconds}
    if (case.name, method) == ("three-edge", "max-weight"):
        found["optimum"] = theory.optimal_backlog(scenario).mean_backlog
    found["others"] = {
        name: round(simulate(other, scheduler, case.slots, OTHER_SEED).mean_backlog / max_weight_backlog, 4)
        for name, (other, max_weight_backlog) in other_traffics(case).items()
    }
    return found


def efficiency(case: Case, method: str, seed: int, runs: Path) -> dict:
    """Measure the bracket around the efficiency ratio."""
    found = efficiency_ratio(scenario_of(case), scheduler_of(case, method, seed, runs)[0], slots=20_000)
    return {"low": found.low, "high": found.high}


def speed(case: Case, method: str, seed: int, runs: Path) -> dict:
    """Measure the time of a slot, in microseconds and as a ratio to max-weight's. The two are run alternately."""
    scenario, slots = scenario_of(case), case.slots // 10
    pair = scheduler_of(case, method, seed, runs)[0], MaxWeight(scenario.network)
    times = np.array(
        [[simulate(scenario, each, slots, turn).seconds for each in pair] for turn in range(TIMING_REPEATS)]
    )
    return {"microseconds": 1e6 * np.median(times[:, 0]) / slots, "time": np.median(times[:, 0] / times[:, 1])}


def best_by_deadline(case: Case) -> str:
    """Return the name, with settings, of the variant of `earliest-deadline` that drops the fewest packets."""
    powers, scenario = (0.05, 0.1, 0.25, 0.5, 1, 2, 4), scenario_of(case)
    names = [f"earliest-deadline:power={power},backlog_aware={aware}" for power in powers for aware in (0, 1)]
    runs = {name: simulate(scenario, make_scheduler(name, scenario), 4 * case.slots, OTHER_SEED) for name in names}
    return min(names, key=lambda name: np.sum(runs[name].dropped))


def drops(case: Case, method: str, seed: int, runs: Path) -> dict:
    """Measure the share of packets dropped at three loads, and the delays at the scenario's own load."""
    name = best_by_deadline(case) if method == TUNED_BY_DEADLINE else method
    scheduler, seconds = scheduler_of(case, name, seed, runs)
    row = compare(scenario_of(case), {method: scheduler}, slots=case.slots, delays=True)[0]
    found = {"load": row.load, "settled": row.settled, "member": row.member or name, "seconds": seconds}
    found |= {"dropped": row.dropped_share, "delay": row.mean_delay, "delay_99": row.delay_99.slots}
    for load in (0.7, 1.1):
        other = compare(load_scenario(case.name, load), {method: scheduler}, slots=case.slots)[0]
        found[f"dropped_at_{load}"] = other.dropped_share
    return found | {"fairness": row.fairness}


def stages(args: argparse.Namespace, code: str) -> list[list[Task]]:
    """Return the tasks in stages. Those within a stage are independent, but may use agents from earlier stages.

    The last stage measures times, so it must run alone.
    """

    def tasks(measure, names, methods, seeds=(0,)) -> list[Task]:
        return [
            Task(
                {"measure": measure.__name__, "scenario": name, "method": method, "seed": seed, "code": code},
                functools.partial(measure, Case(name, vars(args).get(name)), method, seed, args.runs),
            )
            for seed in seeds
            for method in methods
            for name in names
            if method in (args.only or methods)
        ]

    if args.deadlines:
        rules = TUNED_BY_DEADLINE, "earliest-deadline", "oldest-first", *EXACT, "c-mu", *GREEDY
        return [
            tasks(drops, [DEADLINES], [*rules, "ppo", "bias-ppo"]) + tasks(drops, [DEADLINES], ["evolution"], SEEDS),
            [],
        ]
    real = [name for name in REAL if vars(args)[name]]
    all_scenarios, trained = [*real, *GENERATED, *SMALL], (*TRAINED_BIAS, *TRAINED_MLP, "ppo+shield")
    return [
        tasks(backlog, all_scenarios, (*TRAINED_BIAS, *EXACT, *GREEDY, "shared"))
        + tasks(backlog, [*real, *PAPER_SCENARIOS], ["evolution"], SEEDS[1:])
        + tasks(backlog, SMALL, TRAINED_MLP),
        tasks(backlog, SMALL, ["ppo+shield"]) + tasks(efficiency, SMALL, (*EXACT, *GREEDY, *trained, "shared")),
        tasks(speed, all_scenarios, (*TRAINED_BIAS, *EXACT, *GREEDY, "shared"))
        + tasks(speed, SMALL, (*TRAINED_MLP, "ppo+shield")),
    ]


def check_version(parser: argparse.ArgumentParser, results: Path, code: str) -> None:
    """Exit with an error if the results file has rows from another version of the package."""
    if results.exists() and any(json.loads(line).get("code") != code for line in results.read_text().splitlines()):
        parser.error(f"{results} is from another version of the package. Delete it and any --runs, or name others.")


def leaderboard_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the flags of every script that trains or loads the leaderboard's agents."""
    parser = new_parser(description)
    parser.add_argument("--jobs", type=int, help="processes on this machine")
    parser.add_argument("--runs", type=Path, default=Path("runs/leaderboard"), help="where the agents are kept")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder for the results")
    parser.add_argument("--leipzig", type=Path, metavar="FILE", help="the Freifunk Leipzig mesh, as node-link JSON")
    parser.add_argument("--ninux", type=Path, metavar="FILE", help="the Ninux Roma mesh, as NetJSON")
    return parser


def main() -> None:
    parser = leaderboard_parser(__doc__)
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask cluster whose workers share these folders")
    parser.add_argument("--deadlines", action="store_true", help="measure the table of drops instead")
    parser.add_argument("--only", nargs="+", metavar="SCHEDULER", help="measure only these rows")
    args = parser.parse_args()
    args.runs, start_time, code = args.runs.resolve(), time.monotonic(), source_digest()
    results = args.out / ("deadlines.jsonl" if args.deadlines else "results.jsonl")
    check_version(parser, results, code)

    def progress(done: int, total: int) -> None:
        print(f"{time.monotonic() - start_time:6.0f} s: {done} of {total}", file=sys.stderr, flush=True)

    *shared_stages, timed = stages(args, code)
    with open_executor(args.jobs, args.dask) as executor:
        for tasks in shared_stages:
            sweep(tasks, executor, results, progress)
    sweep(timed, None, results, progress)


if __name__ == "__main__":
    main()
