"""Try to refute MGMW's guarantee by simulation, on random networks with groups, regions and rates at full capacity.

python -m benchmarks.refutation [--networks 500] [--jobs 2] [--out refutation.jsonl]

For each network it looks for the traffic that MGMW serves worst, and offers that just below the guarantee. It does the
same just below the paper's σ^L, where it should sometimes succeed: a search that cannot refute that shows little.
"""

import argparse
import functools
import warnings

import numpy as np

from benchmarks.networks import coded_network
from mgmw_gym import ModelWarning, Network, Scenario, assess_stability, load_scenario, theory, traffic
from mgmw_gym.evaluation import Task, open_executor, sweep
from mgmw_gym.evaluation.efficiency.directions import worst_directions
from mgmw_gym.evaluation.efficiency.hard_traffic import Candidate, adversaries, find_bounds, known_directions
from mgmw_gym.evaluation.running.sweeps import run_here
from mgmw_gym.schedulers import MGMW

MARGIN = 0.005  # how far below a claimed load the traffic is offered


def is_refuted(network: Network, claims: dict[str, float], region: Network | None = None, slots: int = 40_000) -> dict:
    """For each claim, whether MGMW on `network` grows just below that share of `region`, by default its own."""
    region, scheduler = region or network, MGMW(network)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        bounds = run_here(find_bounds([scenario := load_scenario(network)]))
        hostile = list(adversaries(scenario, bounds).values())
        kinds = [*hostile, *run_here(worst_directions(Candidate(scenario, scheduler, slots, seed=0)))]
        kinds += [solve() for solve in known_directions(scenario, bounds).values()]
    directions = [kind(0.5).traffic.rates for kind in kinds]
    if region is not network:  # fixed rates lose most on the traffic of a single allocation of `region`
        shares = np.random.default_rng(0).random((40, len(region.edges))) ** 4
        rows = [MGMW(region)(it / region.capacities) for it in shares]
        directions += sorted(rows, key=lambda rates: -theory.load(network, rates))[:2]

    def attacks(load: float):
        if region is network:
            yield from (kind(load) for kind in hostile)
        for direction in directions:
            rates = direction * load / theory.load(region, direction)
            yield Scenario(network, traffic.Bernoulli(rates, network.capacities))

    def grows(load: float) -> bool:
        return any(assess_stability(it, scheduler, slots, starts=4).stability == "unstable" for it in attacks(load))

    return {name: grows(claim - MARGIN) for name, claim in claims.items()}


def attack(seed: int) -> dict:
    network = coded_network(seed)
    pooling = theory.local_pooling(network, samples=300)
    claims = {"guarantee": pooling.guarantee}
    claims |= {"the paper's σ^L": pooling.lower} if pooling.lower > pooling.guarantee + 1e-6 else {}
    found = is_refuted(network, claims)
    if network.has_regions:
        fixed = theory.best_fixed_rates(network, points=3)
        found |= is_refuted(fixed.network, {"guarantee at fixed rates": fixed.guarantee}, network)
    return {"refuted": found, "is_ordered": pooling.guarantee <= pooling.upper + 1e-9}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--networks", type=int, default=500)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", help="a .jsonl file, from which an interrupted run resumes")
    args = parser.parse_args()
    with open_executor(args.jobs) as executor:
        tasks = [Task({"seed": seed}, functools.partial(attack, seed)) for seed in range(args.networks)]
        rows = sweep(tasks, executor, args.out)
    print("| claim | networks | refuted on |\n|---|---|---|")
    for claim in sorted({claim for row in rows for claim in row["refuted"]}):
        tried = [row for row in rows if claim in row["refuted"]]
        seeds = [row["seed"] for row in tried if row["refuted"][claim]]
        print(f"| {claim} | {len(tried)} | {len(seeds)} {seeds or ''} |")
    print("The guarantee is above the upper bound on:", [row["seed"] for row in rows if not row["is_ordered"]])
