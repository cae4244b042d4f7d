"""Measure the real meshes under balanced traffic: about ten minutes on two cores.

    python baselines/balanced_traffic.py --jobs 2 --leipzig freifunk-leipzig.json --ninux ninux-roma.json
    python baselines/leaderboard_page.py

Rows go to balanced_traffic.jsonl, one for each mesh.
"""

import functools
from pathlib import Path

from leaderboard import EXACT, GREEDY, REAL, check_version, leaderboard_parser

from mgmw_gym import compare, learning, load_scenario
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest

SECONDS = 400  # the budget for a comparison, which is enough for every stable row to settle
FIELDS = ("scheduler", "stability", "slots", "mean_backlog", "ratio", "ratio_interval", "ratio_settled", "member")


def measure(name: str, file: Path, runs: Path, jobs: int | None) -> dict:
    """Train an agent as `mgmw train` does, unless that has been done, and compare it with the built-in schedulers."""
    scenario = load_scenario(file, 0.9, multiuser=0.75, traffic="balanced", **REAL[name])
    folder = runs / f"{name}-balanced-evolution-0"
    agent = learning.train(scenario, folder, algo="evolution", resume=(folder / "run.json").exists())
    schedulers = {"evolution": agent} | {method: method for method in (*EXACT, "shared", *GREEDY)}
    with open_executor(jobs) as executor:
        rows = compare(scenario, schedulers, seconds=SECONDS, executor=executor)
    return {
        "packets": float(scenario.traffic.rates.sum()),
        "default_packets": float(load_scenario(scenario, 0.9, traffic="default").traffic.rates.sum()),
        "rows": [{field: getattr(row, field) for field in FIELDS} for row in rows],
    }


def main() -> None:
    parser = leaderboard_parser(__doc__)
    args, code = parser.parse_args(), source_digest()
    check_version(parser, results := args.out / "balanced_traffic.jsonl", code)
    if not (files := {name: file for name in REAL if (file := vars(args)[name])}):
        parser.error("Give the file of at least one mesh.")
    measuring = functools.partial(measure, runs=args.runs, jobs=args.jobs)
    tasks = [
        Task({"scenario": name, "code": code}, functools.partial(measuring, name, it)) for name, it in files.items()
    ]
    sweep(tasks, None, results)


if __name__ == "__main__":
    main()
