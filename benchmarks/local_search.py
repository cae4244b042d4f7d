"""Local search on random conflict graphs. It prints the tables of docs/results.md, in about a quarter of an hour.

    python -m benchmarks.local_search --meshes freifunk-leipzig.json ninux-roma.json

CHILS is compared too if it is installed: pip install chils.
"""

import argparse
import functools
import importlib.util
import itertools
import time
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, sparse

from benchmarks.timing import race, timed
from mgmw_gym import ModelWarning, Network, Scenario, assess_stability, load_scenario, simulate, theory, traffic
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.model.cliques import covering_cliques
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.pickers.choice import LocalChoice
from mgmw_gym.schedulers import MGMW, DistributedMGMW, LocalSearch, MaxWeight
from mgmw_gym.theory.stability_region.independent_sets import IndependentSets

KINDS, SIZES, DEGREES = ("erdos-renyi", "barabasi-albert"), (100, 200, 300), (2, 4, 10, 20)
EFFORTS = (4, 30, 300)
_DRAWS = 10  # random vectors of weights on each graph
_HIGHS_DRAWS = 2  # how many of those HiGHS, which is slow, solves too
_GRAPHS = 8  # of each size, for the brackets
_PROOF_STEPS = 2 * 10**7  # the limit on the search that proves an optimum


def graph(kind: str, size: int, degree: int) -> Network:
    return read_unscaled(kind, size=size, degree=degree)[0].network


def searching(network: Network, effort: float) -> LocalSearch:
    """Return a `LocalSearch` that searches even where the exact pick would be cheaper."""
    scheduler = LocalSearch(network)
    scheduler.picker = LocalChoice(network, effort)
    return scheduler


def one_pick(scheduler: Callable, weights: np.ndarray) -> tuple[float, float]:
    """Return the weight of one pick and the seconds that it took, with no earlier pick to start from."""
    scheduler.reset()
    scheduler(0 * weights)
    began, rates = time.perf_counter(), scheduler(weights)
    return rates @ weights, time.perf_counter() - began


def by_highs(network: Network, weights: np.ndarray, seconds: float) -> tuple[float, float]:
    """Return the best weight that HiGHS finds within `seconds`, and the time that it took.

    It gets a constraint for each clique of a cover, which is stronger than one for each conflict.
    """
    cliques = optimize.LinearConstraint(sparse.csr_array(covering_cliques(network), dtype=float), ub=1)
    began, options = time.perf_counter(), {"time_limit": seconds, "mip_rel_gap": 0}
    found = optimize.milp(-weights, integrality=1, bounds=(0, 1), constraints=cliques, options=options)
    return -(found.fun or 0), time.perf_counter() - began


def by_chils(network: Network, weights: np.ndarray, seconds: float) -> tuple[float, float]:
    import chils

    solver = chils.CHILS()
    for weight in weights:
        solver.add_vertex(round(weight * 1e6) + 1)
    for pair in network.conflicts:
        solver.add_edge(*pair)
    taken = timed(lambda: solver.run_local_search_only(seconds, 0))
    return weights @ [solver.get_solution_vertex_configuration(link) for link in range(len(weights))], taken


def optimum(network: Network, weights: np.ndarray, known: float) -> tuple[float, bool]:
    """Return the optimal weight and whether it is proven. If it is not, the weight is the best that is known."""
    if is_exact_affordable(network):
        return MaxWeight(network)(weights) @ weights, True
    known = max(known, one_pick(searching(network, 20_000), weights)[0])
    adjacent = np.zeros((len(weights),) * 2, bool)
    adjacent[tuple(network.conflict_index)] = True
    most = IndependentSets(adjacent).heaviest(weights, known, _PROOF_STEPS).most
    return (most, True) if most < np.inf else (known, False)


def solvers(network: Network) -> dict[str, Callable]:
    ours = {"greedy": MGMW(network)} | {f"`rounds={it}`": DistributedMGMW(network, it) for it in (1, 2, 3)}
    ours |= {f"`effort={it}`": searching(network, it) for it in EFFORTS}
    return {name: functools.partial(one_pick, scheduler) for name, scheduler in ours.items()}


def picks() -> Iterator[str]:
    found, proven = defaultdict(list), []
    for kind, size, degree in itertools.product(KINDS, SIZES, DEGREES):
        ours = solvers(network := graph(kind, size, degree))
        for draw, weights in enumerate(np.random.default_rng(size + degree).random((_DRAWS, size))):
            row = {name: solve(weights) for name, solve in ours.items()}
            seconds = row["`effort=300`"][1]
            if importlib.util.find_spec("chils"):
                row["CHILS, given the time of `effort=300`"] = by_chils(network, weights, seconds)
                row["CHILS, given 0.1 s"] = by_chils(network, weights, 0.1)
            if draw < _HIGHS_DRAWS:
                row["HiGHS, given the time of `effort=300`"] = by_highs(network, weights, seconds)
                row["HiGHS, given 1 s"] = by_highs(network, weights, 1)
            best, is_proven = optimum(network, weights, max(weight for weight, _ in row.values()))
            proven.append(is_proven)
            for name, (weight, taken) in row.items():
                found[name].append((weight / best, taken, kind == KINDS[0], (size, degree) == (SIZES[-1], DEGREES[-1])))
    yield f"The optimum is proven in {sum(proven)} of {len(proven)} cases.\n"
    yield "| solver | Erdős-Rényi | Barabási-Albert | Erdős-Rényi, 300 links, degree 20 | time |\n|---|---|---|---|---|"
    for name, rows in found.items():
        shares, times, is_first, is_hardest = map(np.array, zip(*rows, strict=True))
        means = (f"{shares[chosen].mean():.4f}" for chosen in (is_first, ~is_first, is_first & is_hardest))
        yield f"| {name} | {' | '.join(means)} | {1e3 * np.median(times):.3g} ms |"


def queues() -> Iterator[str]:
    yield "| graph | links | degree | verdict | slot ÷ MGMW's | bracket | solved in |"
    yield "|---" * 7 + "|"
    for kind, size, degree in itertools.product(KINDS, SIZES, DEGREES):
        network, began = graph(kind, size, degree), time.perf_counter()
        bounds, seconds = theory.time_sharing(scenario := load_scenario(network, 0.9)), time.perf_counter() - began
        local = LocalSearch(network)
        queues = simulate(scenario, local, 30_000).queues
        slots = (functools.partial(_short_run, scenario, it, queues) for it in (local, MGMW(network)))
        cells = [kind, size, degree, assess_stability(scenario, local, 20_000).stability, f"{race(*slots)[2]:.1f}"]
        cells += [f"{bounds.load / bounds.lower - 1:.1%}"]
        yield f"| {' | '.join(map(str, cells))} | {seconds:.0f} s |"


def brackets() -> Iterator[str]:
    yield "| graph | links | brackets | solved in |\n|---|---|---|---|"
    for kind, size in itertools.product(KINDS, SIZES):
        widths, times = [], []
        for seed in range(_GRAPHS if kind == KINDS[0] else _GRAPHS // 2):
            began = time.perf_counter()
            found = theory.time_sharing(load_scenario(kind, size=size, degree=10, layout_seed=seed))
            widths.append(found.load / found.lower - 1)
            times.append(time.perf_counter() - began)
        listed = ", ".join(f"{100 * width:.1f}".removesuffix(".0") for width in sorted(widths))
        span = " to ".join(dict.fromkeys(f"{it:.0f}" for it in (min(times), max(times))))
        yield f"| {kind} | {size} | {listed} % | {span} s |"


def _short_run(scenario: Scenario, scheduler: Callable, start: np.ndarray | None = None) -> None:
    simulate(scenario, scheduler, 2_000, initial_queues=start)


def meshes(files: list[str]) -> Iterator[str]:
    yield (
        "| mesh | backlog ÷ max-weight's | slot ÷ max-weight's | the search alone: backlog | slot |"
        + "\n"
        + "|---" * 5
        + "|"
    )
    for file, settings in zip(
        files, ({"where": {"type": "wifi"}, "capacity": "source_tq"}, {"capacity": 1}), strict=True
    ):
        scenario, cells = load_scenario(file, 0.9, multiuser=0.75, **settings), []
        exact = MaxWeight(scenario.network)
        plain = simulate(scenario, exact).mean_backlog
        for local in (LocalSearch(scenario.network), searching(scenario.network, 4)):
            slots = (functools.partial(_short_run, scenario, each) for each in (local, exact))
            cells += [f"{simulate(scenario, local).mean_backlog / plain:.3f}", f"{race(*slots, turns=21)[2]:.2f}"]
        yield f"| {scenario.name} | {' | '.join(cells)} |"


def scaling() -> Iterator[str]:
    def work(size: int) -> None:
        network = graph(KINDS[0], size, 10)
        _short_run(Scenario(network, traffic.Bernoulli([0.23] * size)), LocalSearch(network))

    def peak(size: int) -> int:
        tracemalloc.start()
        work(size)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    times = race(functools.partial(work, 3_000), functools.partial(work, 300), turns=5)[2]
    memory = peak(3_000) / peak(300)
    yield f"Building and 2,000 slots, 3,000 links ÷ 300: {times:.1f} times the time, and {memory:.1f} times the memory."


def main() -> None:
    groups = {it.__name__: it for it in (picks, queues, brackets, scaling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="*", choices=groups, default=list(groups))
    parser.add_argument("--meshes", nargs=2, metavar=("LEIPZIG", "NINUX"), help="the files of the two real meshes")
    args = parser.parse_args()
    tables = [groups[name]() for name in args.only] + ([meshes(args.meshes)] if args.meshes else [])
    warnings.simplefilter("ignore", ModelWarning)
    load_scenario(KINDS[0], size=90, degree=10)  # so that no row pays for compiling
    for lines in tables:
        for line in itertools.chain(lines, [""]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
