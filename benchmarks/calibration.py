"""Count how often verdicts and intervals are right, on cases whose truth is known.

python -m benchmarks.calibration [verdicts] [random] [early] [intervals] [outages] [ratios] [--jobs 2] [--out FILE]
"""

import argparse
import functools
import itertools
import warnings
from collections import Counter
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.networks import KINDS, lopsided_scenario
from mgmw_gym import ModelWarning, Network, Scenario, assess_stability, compare, fading, load_scenario, traffic
from mgmw_gym.evaluation import Task, interval, open_executor, sweep
from mgmw_gym.evaluation.comparison.calibration import has_settled
from mgmw_gym.evaluation.comparison.cases import Subject
from mgmw_gym.schedulers import MGMW, MaxWeight, make_scheduler
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.simulation.stability import StabilityTest

VERDICTS = ("stable", "undecided", "unstable")
LOADS = (0.9, 0.97, 1.0, 1.03, 1.1)
STABLE_LOADS, UNSTABLE_LOADS = (0.3, 0.6, 0.8, 0.9, 0.95), (1.05, 1.1, 1.5)


def verdicts(run, runs=200):
    """Yield the table of verdicts at loads near the limit of stability, where they are hardest."""
    cases = [(name, load) for name in ("one Poisson queue", "max-weight on `paw`") for load in LOADS]
    cases.append(("MGMW on `star`", 0.8))  # unstable, but only from some large backlogs
    yield "case", "load", *VERDICTS
    for row in run(count_verdicts, [{"case": case, "load": load, "runs": runs} for case, load in cases]):
        yield row["case"], row["load"], *(row[verdict] for verdict in VERDICTS)


def count_verdicts(case, load, runs):
    warnings.simplefilter("ignore", ModelWarning)
    is_queue = "queue" in case
    scenario = Scenario(Network([1]), traffic.Poisson([load])) if is_queue else load_scenario(case.split("`")[1], load)
    scheduler = (MaxWeight if "max-weight" in case else MGMW)(scenario.network)
    found = Counter(assess_stability(scenario, scheduler, seed=seed).stability for seed in range(runs))
    return {verdict: found[verdict] for verdict in VERDICTS}


def random(run, runs=2000, first=1000):
    """Yield the table of verdicts on random networks. The truth is known: max-weight is stable exactly below load 1."""
    rows = run(random_verdict, [{"seed": seed} for seed in range(first, first + runs)])
    yield (
        "kind",
        *(f"load ≤ 0.95: {verdict}" for verdict in VERDICTS),
        *(f"load ≥ 1.05: {verdict}" for verdict in VERDICTS),
    )
    for kind in (*KINDS, "all"):
        found = Counter((row["load"] > 1, row["verdict"]) for row in rows if kind in ("all", row["kind"]))
        yield kind, *(found[is_over, verdict] for is_over in (False, True) for verdict in VERDICTS)
    blind = Counter(row["blind"] for row in rows if row["load"] > 1)
    yield "all, not told the load", "", "", "", *(blind[verdict] for verdict in VERDICTS)


def random_verdict(seed):
    loads = STABLE_LOADS + UNSTABLE_LOADS
    kind, scenario = lopsided_scenario(seed, load := loads[seed % len(loads)])
    verdict = blind = assess_stability(scenario, MaxWeight(scenario.network), seed=seed).stability
    if load > 1:  # a verdict looks at the load too, which would make this half of the check too easy
        with mock.patch("mgmw_gym.simulation.stability.overload", return_value="not seen"):
            blind = assess_stability(scenario, MaxWeight(scenario.network), seed=seed).stability
    return {"kind": kind, "load": load, "verdict": verdict, "blind": blind}


def early(run, runs=600):
    """Yield the table of MGMW's verdicts with and without ending the runs from long queues once they have drained.

    Half of the cases are random networks, and the others the paper's, near the loads at which MGMW fails on them.
    """
    found = Counter((row["full"], row["early"]) for row in run(both_verdicts, [{"case": it} for it in range(runs)]))
    yield "with full runs", *(f"ended early: {verdict}" for verdict in VERDICTS)
    for full in VERDICTS:
        yield full, *(found[full, verdict] for verdict in VERDICTS)


def both_verdicts(case):
    warnings.simplefilter("ignore", ModelWarning)
    rng, near_limits = np.random.default_rng(case), (("star", 0.74, 0.81), ("path", 0.82, 0.89), ("paw", 0.9, 0.98))
    name, least, most = near_limits[case % 3]
    scenario = (
        lopsided_scenario(case, rng.uniform(0.7, 0.97))[1]
        if case % 2
        else load_scenario(name, rng.uniform(least, most))
    )
    factory = SchedulerFactory(MGMW(scenario.network), scenario.network)
    tests = {key: StabilityTest(scenario, factory, case, stops_early=key == "early") for key in ("full", "early")}
    return {key: test.verdict(test.run(100_000)).stability for key, test in tests.items()}


def closed_form(case, load):
    """A scenario and its mean backlog.

    Unit edges that all conflict act as one queue. If A packets arrive in a slot, with mean λ and variance v, its mean
    is (v + λ² − λ) / 2(1 − λ). For on-off pairs of packets, the queue is a walk with a geometric tail.
    """
    if case == "bursts":
        burst, duty = 5, load / 2
        ratio = (1 - 1 / burst) / (1 - duty / (burst * (1 - duty)))  # of the chances to stay on, and to stay off
        return Scenario(Network([1]), traffic.OnOff([load], burst, 2)), duty * (1 + ratio) / (1 - ratio)
    if case == "four in conflict":
        network = Network([1] * 4, [(a, b) for a in range(4) for b in range(a)])
        scenario, variance = Scenario(network, traffic.Bernoulli([load / 4] * 4)), load * (1 - load / 4)
    else:
        scenario, variance = Scenario(Network([1]), traffic.Poisson([load])), load
    return scenario, (variance + load**2 - load) / (2 * (1 - load))


def intervals(run, repeats=200):
    """Yield the table of how often the interval of a settled comparison holds the true mean.

    Each comparison has five seeds of its own, and its runs are never lengthened.
    """
    settings = [(0.5, 2_000), (0.9, 2_000), (0.9, 10_000), (0.9, 100_000), (0.97, 100_000), (0.99, 10_000)]
    cases = ("one Poisson queue", "four in conflict", "bursts")
    keys = ({"case": it, "load": load, "slots": slots, "repeats": repeats} for load, slots in settings for it in cases)
    rows = run(count_covered, keys)
    yield "load", "slots", "comparisons", "settled", "of which the interval holds the truth"
    for setting in [*settings, None]:
        among = [row for row in rows if setting in (None, (row["load"], row["slots"]))]
        settled, covered = (sum(row[name] for row in among) for name in ("settled", "covered"))
        share = f"{covered} ({covered / settled:.0%})" if settled else ""
        yield *(setting or ("all", "")), repeats * len(among), settled, share


def count_covered(case, load, slots, repeats):
    return covered_among_settled(*closed_form(case, load), slots, repeats)


def covered_among_settled(scenario, truth, slots, repeats):
    """Count the comparisons that settled, and those of them whose interval holds `truth`."""
    scheduler, settled, covered = MGMW(scenario.network), 0, 0
    for seeds in np.arange(5 * repeats).reshape(-1, 5).tolist():
        runs = [Subject(scenario, scheduler).measure(slots, seed) for seed in seeds]
        if has_settled([run["correlation"] for run in runs]):
            low, high = interval([run["mean_backlog"] for run in runs])
            settled, covered = settled + 1, covered + (low <= truth <= high)
    return {"settled": settled, "covered": covered}


def outages(run, repeats=60):
    """Yield the same table as `intervals`, for a channel that fails now and then.

    There is one edge of capacity 1, with Bernoulli arrivals at rate 0.5. Runs have 200,000 slots.
    """
    settings = [(onset, length) for length in (5, 50) for onset in (1e-6, 1e-5, 1e-4, 1e-3, 3e-3)]
    rows = run(count_outages, [{"onset": onset, "length": length, "repeats": repeats} for onset, length in settings])
    yield "outages in a run", "comparisons", "settled", "of which the interval holds the truth"
    for onset in dict.fromkeys(row["onset"] for row in rows):
        among = [row for row in rows if row["onset"] == onset]
        settled, covered = (sum(row[name] for row in among) for name in ("settled", "covered"))
        share = f"{covered} ({covered / settled:.0%})" if settled else ""
        yield f"{200_000 * onset:g}", repeats * len(among), settled, share


def outage_scenario(onset, length, states=1_000):
    """The scenario, and its mean backlog from the Markov chain of the queue and the channel together."""
    channel = np.array([[1 - 1 / length, 1 / length], [onset, 1 - onset]])
    moves = np.zeros((states, 2, states, 2))
    for queue, arrived, is_on in np.ndindex(states, 2, 2):
        moves[queue, :, np.clip(queue + arrived - is_on, 0, states - 1), is_on] += channel[:, is_on] / 2
    shares = np.linalg.solve(moves.reshape(2 * states, -1).T - np.eye(2 * states) + 1, np.ones(2 * states))
    scenario = Scenario(Network([1]), traffic.Bernoulli([0.5]), fading=fading.Markov([0, 1], channel))
    return scenario, float(shares @ np.arange(states).repeat(2))


def count_outages(onset, length, repeats):
    return covered_among_settled(*outage_scenario(onset, length), 200_000, repeats)


def ratios(run, repeats=100):
    """Yield the table of how often the interval of a settled ratio holds the true one.

    The lengths of the runs are chosen as by default, but within small budgets, so that the choice matters.
    """
    settings = [(0.6, 0.02), (0.8, 0.02), (0.8, 0.2), (0.9, 0.05), (0.9, 0.5)]
    rows = run(count_ratios, [{"load": load, "seconds": seconds, "repeats": repeats} for load, seconds in settings])
    yield "load", "`seconds`", "ratios", "settled", "of which the interval holds the truth"
    total = {name: sum(row[name] for row in rows) for name in ("ratios", "settled", "covered")}
    for row in [*rows, {"load": "all", "seconds": "", **total}]:
        share = f"{row['covered']} ({row['covered'] / row['settled']:.0%})" if row["settled"] else ""
        yield row["load"], row["seconds"], row["ratios"], row["settled"], share


def chain_backlog(scenario, scheduler, most=50):
    """The mean backlog from the Markov chain of the queues, for unit capacities and single arrivals.

    Arrivals that would take the backlog above `most` are left out.
    """
    rates = scenario.traffic.rates
    arrivals = np.array(list(itertools.product((0, 1), repeat=len(rates))))
    chances = np.where(arrivals, rates, 1 - rates).prod(axis=1)
    serve = functools.cache(lambda queues: tuple(np.maximum(queues - scheduler(np.array(queues, float)), 0).tolist()))
    states, moves = [(0.0,) * len(rates)], []
    index = {states[0]: 0}
    for source, state in enumerate(states):  # the list grows as new states are reached
        for arrived, chance in zip(arrivals, chances, strict=True):
            after = serve(tuple(state + arrived * (sum(state) + arrived.sum() <= most)))
            if index.setdefault(after, len(states)) == len(states):
                states.append(after)
            moves.append((chance, index[after], source))
    values, *places = zip(*moves, strict=True)
    balance = sparse.csc_array((values, places)) - sparse.eye_array(len(states))
    shares = np.append(1, spsolve(balance[1:, 1:].tocsc(), -balance[1:, :1].toarray().ravel()))
    return float(shares @ np.sum(states, axis=1) / shares.sum())


def count_ratios(load, seconds, repeats, most=50):
    """On three edges in a row, count the ratios to max-weight that settled, and those that hold the truth."""
    scenario = Scenario(Network([1, 1, 1], [(0, 1), (1, 2)]), traffic.Bernoulli([load / 2] * 3))
    names = ["mgmw", "tuned-max-weight:alpha=0.25,beta=1", "biased-max-weight", "max-weight"]
    *means, base = (chain_backlog(scenario, make_scheduler(name, scenario), most) for name in names)
    covered = []
    for repeat in range(repeats):
        rows = compare(scenario, names, seconds=seconds, seed=5 * repeat)
        pairs = zip(rows[:-1], means, strict=True)
        covered += [
            row.ratio_interval[0] <= mean / base <= row.ratio_interval[1] for row, mean in pairs if row.ratio_settled
        ]
    return {"ratios": repeats * len(means), "settled": len(covered), "covered": int(sum(covered))}


def main():
    tables = {table.__name__: table for table in (verdicts, random, early, intervals, outages, ratios)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(tables), help=f"any of {', '.join(tables)} (default: all)")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", help="a .jsonl file, from which an interrupted run resumes")
    args = parser.parse_args()
    with open_executor(args.jobs) as executor:

        def run(work, keys):
            return sweep([Task(key, functools.partial(work, **key)) for key in keys], executor, args.out)

        for name in args.tables:
            header, *rows = tables[name](run)
            for row in (header, ["---"] * len(header), *rows):
                print("|", " | ".join(map(str, row)), "|")
            print(flush=True)


if __name__ == "__main__":
    main()
