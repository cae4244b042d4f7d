"""Measure the learned schedulers against the best closed-form rule: about 25 minutes of one core.

    python baselines/closed_form.py --jobs 2 --leipzig freifunk-leipzig.json --ninux ninux-roma.json
    python baselines/leaderboard_page.py

Run leaderboard.py and balanced_traffic.py first, as this script uses their agents. Rows go to closed_form.jsonl.
"""

import dataclasses
import functools
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from leaderboard import (
    OTHER_SEED,
    PAPER_SCENARIOS,
    REAL,
    Case,
    check_version,
    leaderboard_parser,
    scenario_of,
)

from mgmw_gym import ModelWarning, Network, Scenario, compare, learning, load_scenario, simulate
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.schedulers import make_scheduler

# The rules that are tried beside the tuned one
NODE_RULE = "tuned-max-weight:alpha=1,beta=0.8,b=0,node=100,degree=30,finish=0.06"
FIXED_RULES = ("max-weight", "log-rule", "exp-rule", NODE_RULE)

TRAFFICS = ("default", "balanced", "lossy")
HUBS = {"hub-one-weak": (1, 1, 1, 1, 0.01), "hub-two-weak": (1, 0.9, 0.02, 0.02)}
# Kinds of mesh that the shipped weights were not trained on
SHAPES = {
    "villages": lambda: nx.relaxed_caveman_graph(8, 4, 0.2, seed=1),
    "grid": lambda: nx.grid_2d_graph(5, 5),
    "scale-free": lambda: nx.barabasi_albert_graph(60, 1, seed=1),
}
BUILT_IN = (*PAPER_SCENARIOS, "downlink", "uplink", "geometric", "multihop-line")
FIELDS = ("scheduler", "stability", "mean_backlog", "ratio", "ratio_interval", "ratio_settled", "member")


def generated_mesh(name: str) -> Network:
    """Return the mesh with random capacities. One link in five is weak, by up to three decades."""
    graph, rng = SHAPES[name](), np.random.default_rng(OTHER_SEED)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    for edge in graph.edges:
        graph.edges[edge]["capacity"] = 10 ** -rng.uniform(0, 3) if rng.random() < 0.2 else rng.uniform(0.5, 1)
    return Network.from_graph(graph, capacity="capacity", multiuser=0.75)


def delivery_of(case: Case, network: Network) -> np.ndarray:
    """Return Leipzig's link qualities, 1 ÷ Ninux's expected transmissions but at least 0.1, or random numbers."""
    if case.name == "leipzig":
        return network.capacities
    if case.name == "ninux":
        return np.maximum(1 / load_scenario(case.file, capacity="cost").network.capacities, 0.1)
    return np.minimum(np.random.default_rng(OTHER_SEED).uniform(0.1, 1.5, len(network.edges)), 1)


def scenario_with(case: Case, traffic: str) -> Scenario:
    if case.name in HUBS:
        hub = nx.DiGraph((0, leaf, {"capacity": it}) for leaf, it in enumerate(HUBS[case.name], 1))
        return load_scenario(Network.from_graph(hub, capacity="capacity", multiuser=0.75), 0.9)
    scenario = load_scenario(generated_mesh(case.name), 0.9) if case.name in SHAPES else scenario_of(case)
    if traffic == "lossy":
        return load_scenario(dataclasses.replace(scenario, delivery=delivery_of(case, scenario.network)), 0.9)
    return load_scenario(scenario, 0.9, traffic="balanced") if traffic == "balanced" else scenario


def measure(case: Case, traffic: str, runs: Path) -> dict:
    """Find the best closed-form rule, and compare the shipped scheduler and any trained agents with it."""
    warnings.simplefilter("ignore", ModelWarning)
    scenario, is_real = scenario_with(case, traffic), case.name in REAL
    folders = sorted(runs.glob(f"{case.name}{'' if traffic == 'default' else '-' + traffic}-evolution-*"))
    agents = {f"evolution {folder.name[-1]}": learning.load_agent(folder) for folder in folders}
    # The rule is tuned for about as long as an agent is trained.
    seconds = 20 if not is_real else 120 if agents else 60
    names = [make_scheduler(f"tuned-max-weight:seconds={seconds}", scenario).name, *FIXED_RULES]
    slots = 40_000 if is_real else 400_000
    best = min(names, key=lambda it: simulate(scenario, make_scheduler(it, scenario), slots, OTHER_SEED).mean_backlog)
    schedulers = {name: name for name in (best, "max-weight", "biased-max-weight")} | agents
    rows = compare(scenario, schedulers, baseline=best, seconds=(15 if is_real else 4) * len(schedulers))
    return {"best": best, "rows": [{field: getattr(row, field) for field in FIELDS} for row in rows]}


def main() -> None:
    parser = leaderboard_parser(__doc__)
    args, code = parser.parse_args(), source_digest()
    check_version(parser, results := args.out / "closed_form.jsonl", code)
    cases = [(name, traffic) for name in (*filter(vars(args).get, REAL), *SHAPES) for traffic in TRAFFICS]
    cases += [(name, "default") for name in (*HUBS, *BUILT_IN)]
    tasks = [
        Task(
            {"scenario": name, "traffic": traffic, "code": code},
            functools.partial(measure, Case(name, vars(args).get(name)), traffic, args.runs.resolve()),
        )
        for name, traffic in cases
    ]
    with open_executor(args.jobs) as executor:
        sweep(tasks, executor, results)


if __name__ == "__main__":
    main()
