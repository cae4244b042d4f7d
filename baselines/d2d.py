"""Measure the leaderboard's section on `d2d`, the SINR scenario: about half an hour of one core.

    python baselines/d2d.py --jobs 2
    python baselines/leaderboard_page.py

Each row is added to d2d.jsonl as it ends, and skipped the next time. README.md gives the method.
"""

import functools
import warnings
from pathlib import Path

import numpy as np
from leaderboard import OTHER_SEED, TIMING_REPEATS, check_version, leaderboard_parser

from mgmw_gym import ModelWarning, Scenario, compare, learning, load_scenario, simulate
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.io.generated import d2d
from mgmw_gym.schedulers import Scheduler, make_scheduler

WITHOUT_QUEUES = ["local-search:effort=30", "local-search", "mgmw", "fplinq", "flashlinq", "itlinq", "itlinq-plus"]
GRIDS = {  # the settings among which the classical rules are tuned
    "flashlinq, tuned": [f"flashlinq:theta={theta}" for theta in range(-3, 34, 3)],
    "itlinq, tuned": [
        f"itlinq:margin={margin},eta={eta}" for margin in range(-30, 40, 5) for eta in (0.3, 0.5, 0.7, 0.85, 1)
    ],
    "itlinq-plus, tuned": [
        f"itlinq-plus:eta={eta / 10},gamma={gamma / 10}" for eta in range(2, 11) for gamma in range(7)
    ],
}
METHODS = ["biased-max-weight:pick=local", "tuned-max-weight:pick=local", *WITHOUT_QUEUES, *GRIDS]
CASES = [(0, 0.9), (1, 0.9), (0, 0.5)]  # each is a layout's seed and a load; an agent is trained on the first
LAYOUTS = 1_000  # for the sum rates
SLOTS, SEEDS = 50_000, 3


@functools.cache
def scenario_of(layout: int, load: float) -> Scenario:
    warnings.simplefilter("ignore", ModelWarning)  # the agent picks by local search, and may learn nothing
    return load_scenario("d2d", load, layout_seed=layout)


def scheduler_of(scenario: Scenario, method: str, runs: Path) -> Scheduler:
    if method != "evolution":
        return make_scheduler(method, scenario)
    folder = runs / "d2d-evolution-0"
    return learning.train(scenario, folder, algo="evolution", resume=(folder / "run.json").exists())


def best_of_grid(scenario: Scenario, names: list[str]) -> str:
    """Return the name with the least backlog. All make a short run, and the best five a long one."""

    def cost(name: str, slots: int) -> float:
        return simulate(scenario, make_scheduler(name, scenario), slots, OTHER_SEED).mean_backlog

    return min(sorted(names, key=lambda it: cost(it, 5_000))[:5], key=lambda it: cost(it, SLOTS))


def sum_rates() -> dict:
    """Measure the mean sum of the rates in one slot with equal weights, over many layouts."""
    generator, ones, found = np.random.default_rng(0), np.ones(50), []
    for layout in range(LAYOUTS):
        network = d2d(layout_seed=layout).network
        rates = {method: make_scheduler(method, network)(ones) for method in WITHOUT_QUEUES}
        rates |= {"all send": network.rates(ones), "a random half sends": network.rates(generator.random(50) < 0.5)}
        found.append(np.sum(list(rates.values()), axis=1))
    return {"means": dict(zip(rates, np.mean(found, axis=0).tolist(), strict=True))}


def backlog(layout: int, load: float, method: str, runs: Path) -> dict:
    """Measure the mean backlog and the verdict on stability."""
    scenario = scenario_of(layout, load)
    member = best_of_grid(scenario, GRIDS[method]) if method in GRIDS else None
    row = compare(scenario, {method: scheduler_of(scenario, member or method, runs)}, slots=SLOTS, seeds=SEEDS)[0]
    names = ("mean_backlog", "backlog_interval", "mean_delay", "stability", "settled", "least_load")
    return {name: getattr(row, name) for name in names} | {"member": member or row.member}


def speed(method: str, runs: Path) -> dict:
    """Measure the time of a slot ÷ FPLinQ's. The two run in turn, from the queues that local search ends with."""
    scenario = scenario_of(*CASES[0])
    start = simulate(scenario, make_scheduler("local-search", scenario), SLOTS // 4).queues
    pair = [scheduler_of(scenario, each, runs) for each in (method, "fplinq")]
    times = np.array(
        [
            [simulate(scenario, it, 1_000, turn, initial_queues=start).seconds for it in pair]
            for turn in range(TIMING_REPEATS)
        ]
    )
    return {"microseconds": 1e3 * np.median(times[:, 0]), "time": np.median(times[:, 0] / times[:, 1])}


def main() -> None:
    parser = leaderboard_parser(__doc__)
    args, code = parser.parse_args(), source_digest()
    check_version(parser, results := args.out / "d2d.jsonl", code)
    cases = [(*CASES[0], "evolution"), *((*case, method) for case in CASES for method in METHODS)]
    tasks = [
        Task(
            {"measure": "backlog", "layout": layout, "load": load, "method": method, "code": code},
            functools.partial(backlog, layout, load, method, args.runs.resolve()),
        )
        for layout, load, method in cases
    ]
    with open_executor(args.jobs) as executor:
        rows = sweep([*tasks, Task({"measure": "sum_rates", "code": code}, sum_rates)], executor, results)
    # Times are measured in this process alone. For a tuned rule, they are those of the member that was chosen.
    timed = [
        Task(
            {"measure": "speed", "method": method, "code": code},
            functools.partial(speed, method if method == "evolution" else row["member"] or method, args.runs),
        )
        for (layout, load, method), row in zip(cases, rows, strict=False)
        if (layout, load) == CASES[0]
    ]
    sweep(timed, None, results)


if __name__ == "__main__":
    main()
