"""Measure what `biased-max-weight` gains from being told the arrival rates: a few minutes.

    python baselines/known_rates.py --jobs 2
    python baselines/leaderboard_page.py

Without the rates, it assumes that they are proportional to the capacities. That is true of the default traffic, so this
script uses the leaderboard's ten random directions instead. Rows go to known_rates.jsonl.
"""

import functools
from pathlib import Path

from leaderboard import GENERATED, OTHER_SEED, REAL, SMALL, Case, check_version, other_traffics
from script_support import new_parser

from mgmw_gym import simulate
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.schedulers import BiasedMaxWeight


def ratios(case: Case) -> dict[str, list[float]]:
    """Return the mean backlog ÷ max-weight's in each direction, with the rates given ("told") and without."""
    found: dict[str, list[float]] = {"told": [], "untold": []}
    for name, (scenario, max_weight_backlog) in other_traffics(case).items():
        if not name.startswith("direction"):
            continue
        for key, known in (("told", scenario), ("untold", scenario.network)):
            backlog = simulate(scenario, BiasedMaxWeight(known), case.slots, OTHER_SEED).mean_backlog
            found[key].append(round(backlog / max_weight_backlog, 4))
    return found


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--jobs", type=int, help="processes on this machine")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder for the results")
    for name in REAL:
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help="as for leaderboard.py")
    args, code = parser.parse_args(), source_digest()
    check_version(parser, results := args.out / "known_rates.jsonl", code)
    cases = [Case(name, vars(args).get(name)) for name in (*filter(vars(args).get, REAL), *GENERATED, *SMALL)]
    tasks = [Task({"scenario": case.name, "code": code}, functools.partial(ratios, case)) for case in cases]
    with open_executor(args.jobs) as executor:
        sweep(tasks, executor, results)


if __name__ == "__main__":
    main()
