"""Measure the leaderboard's section on dynamic routing: about 25 minutes on two cores.

    PYTHONPATH=. python baselines/dynamic_routing.py --jobs 2 --leipzig freifunk-leipzig.json --ninux ninux-roma.json
    python baselines/leaderboard_page.py

Rows go to dynamic_routing.jsonl, one for each scenario. README.md gives the method.
"""

import argparse
import functools
import warnings

import networkx as nx
from balanced_traffic import FIELDS
from leaderboard import REAL, check_version, leaderboard_parser

from benchmarks.networks import published_scenario
from mgmw_gym import ModelWarning, Network, Scenario, compare, learning, load_scenario
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.theory.stability_region.load import routing_gain

TUNED, SHORTEST = "tuned-max-weight", "shortest-path-backpressure"
LEARNED = ("biased-max-weight", "biased-max-weight:pick=greedy")
UNTUNED = (SHORTEST, "max-weight", "mgmw", "gmm")
LEIPZIG_GATEWAYS = [112, 118]  # the nodes of its largest part that have a tunnel to the internet
CASES = {  # each is a network, a load, and the flows
    "Leipzig, gateways": ("leipzig", 0.9, {"gateway": LEIPZIG_GATEWAYS}),
    "Leipzig, ten flows": ("leipzig", 0.9, {"flows": 10}),
    "Leipzig, gateways, load 0.5": ("leipzig", 0.5, {"gateway": LEIPZIG_GATEWAYS}),
    "Ninux, ten flows": ("ninux", 0.9, {"flows": 10}),
    "grid": ("grid", 0.9, {"flows": 10}),
    "grid, load 0.3": ("grid", 0.3, {"flows": 10}),
    "grid, gateways": ("grid", 0.9, {"gateway": [(0, 0), (3, 4)]}),
    "published set-up": ("published", None, {}),
}
TRAINED = ["Leipzig, gateways", "Leipzig, ten flows", "grid, gateways"]
TUNING_SECONDS = 60
# The untuned schedulers are slow to settle. They have a budget of their own, so as not to shorten the others' runs.
LEARNED_SECONDS, UNTUNED_SECONDS = 400, 80
LONGER_SECONDS = {"Leipzig, gateways": 1_600}  # here the tuned rule is slow to settle too


def scenario_of(case: str, args: argparse.Namespace) -> Scenario:
    name, load, flows = CASES[case]
    if name == "published":
        return published_scenario(0)
    if name == "grid":
        return load_scenario(Network.from_graph(nx.grid_2d_graph(6, 6).to_directed()), load, routing="dynamic", **flows)
    settings = {"multiuser": 0.75, "both_ways": True, "routing": "dynamic", **REAL[name], **flows}
    return load_scenario(vars(args)[name], load, **settings)


def measure(case: str, args: argparse.Namespace) -> dict:
    """Tune the rule, train an agent as `mgmw train` does unless that has been done, and compare them all."""
    scenario = scenario_of(case, args)
    tuned = {TUNED: f"{TUNED}:seconds={TUNING_SECONDS}"}
    learned, untuned = (tuned | {method: method for method in methods} for methods in (LEARNED, UNTUNED))
    found = {"gain": routing_gain(scenario, 60)[0]}
    if case in TRAINED:
        folder = args.runs / f"routing-{TRAINED.index(case)}-evolution-0"
        agent = learning.train(scenario, folder, algo="evolution", resume=(folder / "run.json").exists())
        learned["evolution"], found["kept"] = agent, learning.load_run(folder).kept
    with open_executor(args.jobs) as executor:
        seconds = LONGER_SECONDS.get(case, LEARNED_SECONDS)
        rows = compare(scenario, learned, seconds=seconds, baseline=TUNED, executor=executor)
        rows += compare(scenario, untuned, seconds=UNTUNED_SECONDS, baseline=TUNED, executor=executor)[1:]
    return found | {"rows": [{field: getattr(row, field) for field in (*FIELDS, "mean_delay", "load")} for row in rows]}


def main() -> None:
    warnings.simplefilter("ignore", ModelWarning)  # much of Leipzig has no path to a gateway
    parser = leaderboard_parser(__doc__)
    args, code = parser.parse_args(), source_digest()
    check_version(parser, results := args.out / "dynamic_routing.jsonl", code)
    cases = [case for case, (name, *_) in CASES.items() if name not in REAL or vars(args)[name]]
    sweep([Task({"scenario": it, "code": code}, functools.partial(measure, it, args)) for it in cases], None, results)


if __name__ == "__main__":
    main()
