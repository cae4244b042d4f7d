"""Rebuild the leaderboard: about two hours of one core.

    python baselines/leaderboard.py --jobs 2

Each run is recorded in results.jsonl as it ends, and skipped the next time; delete that file to start afresh. Agents
are trained with the defaults of `mgmw train` and chosen on validation seeds. The figures come from test seeds 0 to 4.
"""

import argparse
import functools
import json
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from mgmw_gym import Network, Scenario, compare, efficiency_ratio, learning, load_scenario, simulate, theory, traffic
from mgmw_gym.evaluation import Task, interval, open_executor, sweep
from mgmw_gym.schedulers import NeuralPolicy, SharedPolicy, Shield, make_scheduler

HERE = Path(__file__).parent
LOADS = {
    "star": 0.9,
    "path": 0.95,
    "five-edge": 0.9,
    "paw": 0.9,
    "fifteen-edge": 0.9,
    "square-gaussian": 0.9,
    "three-edge": 0.8,
}
MESHES = {"leipzig": {"where": {"type": "wifi"}, "capacity": "source_tq"}, "ninux": {}}
GREEDY = ("mgmw", "gmm", "backlog-greedy")
EXACT = ("biased-max-weight", "tuned-max-weight", "max-weight")
FIXED = (*EXACT, "backlog-max-weight", *GREEDY, "untrained")
LEARNED = ("ppo", "shared", "maskable-ppo", "dqn")
SEEDS = range(5)


def scenario_of(name: str, args: argparse.Namespace) -> Scenario:
    if name == "three-edge":
        return Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Bernoulli([0.4] * 3))
    if name in MESHES:
        return load_scenario(getattr(args, name), 0.9, multiuser=0.75, **MESHES[name])
    return load_scenario(name, LOADS[name])


def train_shared(seed: int, args: argparse.Namespace) -> dict:
    path = args.runs / f"shared-{seed}.json"
    if not path.exists():
        subprocess.run([sys.executable, HERE / "shared_policy.py", "--out", path, "--seed", str(seed)], check=True)
    return json.loads(path.read_text())


def scheduler_of(name: str, method: str, seed: int, args: argparse.Namespace):
    """The scheduler, and the seconds that its training took. Training is skipped where its result is in `args.runs`."""
    scenario = scenario_of(name, args)
    network = scenario.network
    if method.endswith("+shield"):
        inner, seconds = scheduler_of(name, method.removesuffix("+shield"), seed, args)
        return Shield(inner), seconds
    if method == "shared":
        trained = train_shared(seed, args)
        return SharedPolicy(network, trained["weights"]), trained["seconds"]
    if method == "untrained":  # PPO's last layer starts at 0
        outputs = gym.make("MGMW/LinkScheduling-v0", scenario=scenario, action="priority").action_space.shape[0]
        return NeuralPolicy(network, [(np.zeros((outputs, 4 * len(network.edges))), np.zeros(outputs))]), None
    if method not in LEARNED:
        return make_scheduler(method, scenario), None
    folder = args.runs / f"{name}-{method}-{seed}"
    run = learning.load_run(folder) if (folder / "run.json").exists() else None
    if run is None or not len(run.curve) or run.curve[-1, 0] < run.settings.steps:
        learning.train(scenario, folder, algo=method, seed=seed, resume=run is not None)
        run = learning.load_run(folder)
    return run.agent, run.curve[-1, 1]


def backlog(name: str, method: str, seed: int, args: argparse.Namespace) -> dict:
    scheduler, seconds = scheduler_of(name, method, seed, args)
    row = compare(scenario_of(name, args), {method: scheduler}, slots=20_000 if name in MESHES else 100_000)[0]
    return {
        "backlog": row.mean_backlog,
        "stability": row.stability,
        "settled": row.settled,
        "member": row.member,
        "shield_share": row.shield_share,
        "seconds": seconds,
    }


def efficiency(name: str, method: str, seed: int, args: argparse.Namespace) -> dict:
    slots = 20_000 if method in (*LEARNED, "untrained") else 50_000
    found = efficiency_ratio(scenario_of(name, args), scheduler_of(name, method, seed, args)[0], slots=slots)
    return {"low": found.low, "high": found.high}


def speed(name: str, method: str, seed: int, args: argparse.Namespace) -> dict:
    scenario, scheduler = scenario_of(name, args), scheduler_of(name, method, seed, args)[0]
    slots = 2_000 if name in MESHES else 50_000
    return {"microseconds": 1e6 * np.median([simulate(scenario, scheduler, slots, it).seconds for it in SEEDS]) / slots}


def stages(args: argparse.Namespace) -> list[list[Task]]:
    """A stage needs only what earlier ones trained. The last is timed, and runs alone."""

    def tasks(measure, names, methods, seeds=(0,)) -> list[Task]:
        return [
            Task(
                {"measure": measure.__name__, "scenario": name, "method": method, "seed": seed},
                functools.partial(measure, name, method, seed, args),
            )
            for method in methods
            for seed in seeds
            for name in names
        ]

    meshes, every = [name for name in MESHES if getattr(args, name)], (*FIXED, *LEARNED, "ppo+shield")
    return [
        tasks(backlog, ["star"], ["shared"], SEEDS)
        + tasks(backlog, LOADS, ["ppo"], SEEDS)
        + tasks(backlog, LOADS, FIXED),
        tasks(backlog, meshes, (*EXACT, *GREEDY))
        + tasks(backlog, [*meshes, *LOADS], ["shared"], SEEDS)
        + tasks(backlog, LOADS, ["ppo+shield"], SEEDS)
        + tasks(efficiency, LOADS, ["ppo+shield"])
        + tasks(backlog, LOADS, ["maskable-ppo", "dqn"], SEEDS),
        tasks(efficiency, LOADS, every),
        tasks(speed, LOADS, every) + tasks(speed, meshes, (*EXACT, *GREEDY, "shared")),
    ]


def table(name: str, rows: list[dict]) -> list[str]:
    def found(measure: str, method: str) -> list[dict]:
        return [row for row in rows if (row["measure"], row["scenario"], row["method"]) == (measure, name, method)]

    reference, is_settled = (found("backlog", "max-weight")[0][key] for key in ("backlog", "settled"))
    lines = [f"## {name}, load {LOADS.get(name, 0.9)}", "", f"Max-weight's mean backlog is {reference:.4g}."]
    lines[-1] += "" if is_settled else " It has not settled."
    lines[-1] += "".join(f" The tuned rule is `{row['member']}`." for row in found("backlog", "tuned-max-weight"))
    if name == "three-edge":
        optimum = theory.optimal_backlog(scenario_of(name, argparse.Namespace())).mean_backlog
        lines[-1] += f" The optimum is {optimum:.4f}, or {optimum / reference:.3f} of that."
    lines += [
        "",
        "| scheduler | backlog ÷ max-weight's | stable | efficiency ratio | µs per decision | training |",
        "|---" * 6 + "|",
    ]
    for method in ("ppo", "ppo+shield", *LEARNED[1:], *FIXED):
        if not (runs := found("backlog", method)):
            continue
        ratios = [run["backlog"] / reference for run in runs if run["backlog"] is not None]
        ratio = f"{np.mean(ratios):.3f}" if ratios else "unstable"
        if span := interval(ratios):
            ratio += f" ± {(span[1] - span[0]) / 2:.3f}"
        if unsettled := sum(run["backlog"] is not None and not run["settled"] for run in runs):
            ratio += f" ({unsettled} not settled)" if len(runs) > 1 else " (not settled)"
        if runs[0]["shield_share"] is not None:
            ratio += f" (shield in {np.mean([run['shield_share'] for run in runs]):.2%} of slots)"
        verdicts = [run["stability"] for run in runs]
        stable = f"{verdicts.count('stable')} of {len(runs)}" + f", {verdicts.count('undecided')} undecided" * (
            "undecided" in verdicts
        )
        bracket = "".join(f"{row['low']:.2f} to {row['high']:.2f}" for row in found("efficiency", method))
        cost = "".join(f"{row['microseconds']:.3g}" for row in found("speed", method))
        seconds = f"{np.mean([run['seconds'] for run in runs]):.0f} s" if runs[0]["seconds"] else ""
        lines.append(f"| {method} | {ratio} | {stable} | {bracket} | {cost} | {seconds} |")
    return [*lines, ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, help="processes on this machine")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask cluster whose workers share these folders")
    parser.add_argument("--runs", type=Path, default=Path("runs/leaderboard"), help="where the agents are kept")
    parser.add_argument("--out", type=Path, default=HERE, help="the folder for results.jsonl and LEADERBOARD.md")
    parser.add_argument("--leipzig", type=Path, metavar="FILE", help="the Freifunk Leipzig mesh, as node-link JSON")
    parser.add_argument("--ninux", type=Path, metavar="FILE", help="the Ninux Roma mesh, as NetJSON")
    args = parser.parse_args()
    args.runs, results, began = args.runs.resolve(), args.out / "results.jsonl", time.monotonic()

    def progress(done: int, total: int) -> None:
        print(f"{time.monotonic() - began:6.0f} s: {done} of {total}", file=sys.stderr, flush=True)

    *shared_stages, timed = stages(args)
    with open_executor(args.jobs, args.dask) as executor:
        for tasks in shared_stages:
            sweep(tasks, executor, results, progress)
    sweep(timed, None, results, progress)
    rows = [json.loads(line) for line in results.read_text().splitlines()]
    lines = ["# Leaderboard", "", "Written by `leaderboard.py`. [README.md](README.md) gives the method.", ""]
    for name in (*LOADS, *MESHES):
        lines += table(name, rows) if any(row["scenario"] == name for row in rows) else []
    (args.out / "LEADERBOARD.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
