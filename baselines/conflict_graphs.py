"""Measure the leaderboard's section on random conflict graphs: about half an hour of one core.

    python baselines/conflict_graphs.py --jobs 2
    python baselines/leaderboard_page.py

Each row is added to conflict_graphs.jsonl as it ends, and skipped the next time. README.md gives the method.
"""

import functools
import warnings
from pathlib import Path

import numpy as np
from leaderboard import TIMING_REPEATS, check_version
from script_support import new_parser

from mgmw_gym import ModelWarning, Scenario, compare, load_scenario, simulate
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.running.fingerprints import source_digest
from mgmw_gym.schedulers import make_scheduler

# Each graph is (kind, number of links, degree).
GRAPHS = [("erdos-renyi", 300, 2), ("erdos-renyi", 100, 10), ("erdos-renyi", 300, 10), ("erdos-renyi", 300, 20)]
GRAPHS += [("barabasi-albert", 300, 4), ("barabasi-albert", 300, 20)]
METHODS = ["biased-max-weight:pick=local", "tuned-max-weight:pick=local"]
METHODS += [f"local-search:effort={effort}" for effort in (2, 4, 10, 30)]
METHODS += ["mgmw", "distributed-mgmw", "distributed-mgmw:rounds=2"]
WITH_MAX_WEIGHT = [("erdos-renyi", 300, 2)]  # it is too slow on the others
LOAD, SLOTS, SEEDS = 0.9, 20_000, 3


@functools.cache
def scenario_of(graph: tuple[str, int, int]) -> Scenario:
    warnings.simplefilter("ignore", ModelWarning)  # each row has the load's bracket
    kind, size, degree = graph
    return load_scenario(kind, LOAD, size=size, degree=degree)


def backlog(graph: tuple[str, int, int], method: str) -> dict:
    """Measure the mean backlog and the verdict on stability."""
    row = compare(scenario_of(graph), [method], slots=SLOTS, seeds=SEEDS)[0]
    names = ("mean_backlog", "backlog_interval", "stability", "settled", "member", "least_load", "mean_rounds")
    return {name: getattr(row, name) for name in names}


def speed(graph: tuple[str, int, int], name: str) -> dict:
    """Measure the time of a slot, in microseconds and as a ratio to MGMW's.

    The two are run alternately, and both start from the queues that a run of local search ends with.
    """
    scenario = scenario_of(graph)
    start = simulate(scenario, make_scheduler("local-search", scenario), SLOTS // 4).queues
    pair = [make_scheduler(each, scenario) for each in (name, "mgmw")]
    runs = [
        [simulate(scenario, each, 1_000, turn, initial_queues=start) for each in pair] for turn in range(TIMING_REPEATS)
    ]
    times = np.array([[run.seconds / run.slots for run in turn] for turn in runs])
    return {"microseconds": 1e6 * np.median(times[:, 0]), "time": np.median(times[:, 0] / times[:, 1])}


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--jobs", type=int, help="processes on this machine")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder for the results")
    args, code = parser.parse_args(), source_digest()
    results = args.out / "conflict_graphs.jsonl"
    check_version(parser, results, code)
    cases = []
    for graph in GRAPHS:
        methods = [*METHODS, "max-weight"] if graph in WITH_MAX_WEIGHT else METHODS
        cases += [(graph, method) for method in methods]

    def task(measure, graph: tuple[str, int, int], method: str, name: str) -> Task:
        key = {"measure": measure.__name__, "graph": list(graph), "method": method, "code": code}
        return Task(key, functools.partial(measure, graph, name))

    with open_executor(args.jobs) as executor:
        rows = sweep([task(backlog, graph, method, method) for graph, method in cases], executor, results)
    # Times are measured in this process alone. For a tuned scheduler, they are those of the variant that was chosen.
    timed = [
        task(speed, graph, method, row["member"] or method) for (graph, method), row in zip(cases, rows, strict=True)
    ]
    sweep(timed, None, results)


if __name__ == "__main__":
    main()
