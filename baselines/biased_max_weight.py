"""Train the shipped weights of `biased-max-weight`, by evolution strategies on the suite's training generators.

    python baselines/biased_max_weight.py --out scheduling.json
    python baselines/biased_max_weight.py --formula routing --scenarios 300 --out routing.json

The scheduling formula has a row of weights for each trait of a scenario, and all are trained together. Training starts
from the node rule, or under dynamic routing from shortest-path backpressure with prices for congestion. Or it goes on
from an earlier result. Each shipped file is the last of several such runs, and has the settings of that run.

No weights make the scheduler unstable, so training has only to cut the backlog. Each scenario keeps its queues from one
visit to the next, so that a slow rise is seen. It is visited more often while the policy does badly on it beside the
tuned closed-form rule.
"""

import functools
import json
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from script_support import parser_for, prepare_output, save_weights

from mgmw_gym import ModelWarning, Scenario, load_scenario
from mgmw_gym.benchmark import training_scenario
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED
from mgmw_gym.learning.trainers.evolution import Rollouts
from mgmw_gym.model import Network
from mgmw_gym.schedulers import BiasedMaxWeight, LocalSearch, MaxWeight, PowerMaxWeight, make_scheduler
from mgmw_gym.schedulers.backpressure import ShortestPathBackpressure
from mgmw_gym.schedulers.costs import slot_cost
from mgmw_gym.schedulers.learned.formulas import FORMULAS, checked_weights, default_formula, routing
from mgmw_gym.schedulers.learned.formulas.scheduling import Scheduling, scaled_features_of
from mgmw_gym.schedulers.learned.traits import Traits, traits_of
from mgmw_gym.simulation.run import Run
from mgmw_gym.simulation.stability import backlog_from_shares
from mgmw_gym.theory.stability_region.load import approximate_load

TRACKS = {  # for each formula, the tracks from which scenarios are drawn in turn. Those of the other are left out.
    "scheduling": [*("mesh", "paper", "channel") * 5, *("optimum",) * 3, *("graph", "sinr", "routing") * 2, "mesh"],
    "routing": ["routing"],
}
SEARCHED = ("graph", "sinr", "cells")  # the tracks that use the local picker
UNTOLD_EVERY = 7  # in one scenario of this many, the policy is not told the arrival rates
RESET_RATIO = 4  # queues that are this many times the reference's would hide what the weights do, and are reset
UNTOLD_ALLOWANCE = 1.1  # there, its target is this × max-weight's backlog
VALIDATION_SEED = 10**9


@dataclass
class Args:
    out: str = "runs/biased.json"
    formula: str = "scheduling"
    """or routing"""
    start: str = ""
    """a file of weights to start from, in place of the node rule"""
    trait: str = ""
    """train only this row, such as sinr, on the scenarios that have the trait"""
    track: str = ""
    """draw only from this one. The row power_control needs cells, which is otherwise left out"""
    seed: int = 0
    threads: int = 2
    scenarios: int = 1_200
    """how many to draw"""
    held_out: int = 300
    """further scenarios, for validation"""
    generations: int = 3_000
    visits: int = 12
    """scenarios in each generation"""
    pairs: int = 3
    """pairs of opposite perturbations in a visit; the two of a pair see the same arrivals"""
    milliseconds: float = 3.0
    """the estimated time of one run at load 0.9"""
    slots: int = 10_000
    """the most that such a run has"""
    tuning_seconds: float = 0.3
    """for the closed-form rule on each scenario"""
    draining: float = 0.2
    """the share of visits that start from long queues, where a policy must waste no time"""
    noise: float = 0.02
    largest_difference: float = 0.04
    """greater differences of the logarithm of the backlog are scaled down to about this"""
    learning_rate: float = 0.003
    emphasis: float = 8.0
    """a scenario is visited in proportion to its ratio to this power, within limits"""


class Case:
    """A training scenario, the rule to beat on it, and the queues with which their last runs ended."""

    def __init__(self, args: Args, scenario: Scenario, track: str, is_untold: bool) -> None:
        self.scenario, self.track, pick = scenario, track, "local" if track in SEARCHED else "exact"
        told = read_unscaled(scenario, traffic="default")[0] if is_untold else scenario
        self.policy = BiasedMaxWeight(told, pick=pick)
        self.traits = np.array(traits_of(scenario, scenario.unused) if args.formula == "scheduling" else [1], float)
        # Serving the fast edges first pays at once, and the time that it wastes costs later, most of all at high load.
        milliseconds = args.milliseconds * (5 if track == "sinr" else 1)  # whose queues change most slowly
        slots = np.clip(1e6 * milliseconds / slot_cost(self.policy, scenario), 600, args.slots)
        slowness = np.sqrt(scaled_features_of(scenario).time_units.max())  # queues swing for longer under losses
        self.load = approximate_load(scenario, scenario.traffic.rates)
        self.slots = int(slots * np.clip(0.1 * slowness / (1 - self.load), 0.5, 5))
        if is_untold:
            self.reference = MaxWeight(scenario.network) if pick == "exact" else LocalSearch(scenario.network)
        else:
            self.reference = make_scheduler(f"tuned-max-weight:pick={pick},seconds={args.tuning_seconds}", scenario)
        self.seconds = 1e-9 * self.slots * slot_cost(self.policy, scenario)  # an estimate for one run
        self.allowance = UNTOLD_ALLOWANCE if is_untold else 1.0
        # This is added to every cost, so that none is 0.
        self.floor = 0.002 if scenario.compiled.can_drop else 0.01 * scenario.traffic.rates.sum()
        self.policy_queues = self.reference_queues = None
        self.totals = np.zeros(2)  # discounted sums of the policy's and the reference's costs

    @property
    def ratio(self) -> float:
        """The policy's recent cost ÷ its target."""
        return self.totals[0] / self.totals[1] / self.allowance if self.totals[1] else 1.0

    def weights_from(self, table: np.ndarray) -> np.ndarray:
        return (self.traits @ table)[: len(self.policy.weights)]

    def gradient(self, table: np.ndarray, args: Args, rng: np.random.Generator) -> np.ndarray:
        """Estimate the gradient of the logarithm of the cost with respect to the table, up to a factor."""
        can_drop = self.scenario.compiled.can_drop
        # The policy must also recover from any initial queues. The ages of packets that can be dropped are not kept.
        if can_drop or (self.scenario.initial_queues and rng.random() < 0.5):
            self.policy_queues = self.reference_queues = None
        drains = rng.random() < args.draining and not can_drop
        queues, warm_up = (self.long_queues(rng), 0) if drains else (self.policy_queues, self.slots // 2)
        rollouts, weights = Rollouts(self.scenario, self.policy), self.weights_from(table)
        directions, costs = rng.normal(size=(args.pairs, len(weights))), np.zeros((args.pairs, 2))
        for pair, change in zip(costs, args.noise * directions, strict=True):
            seed = int(rng.integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED))
            for side, trial in enumerate((weights + change, weights - change)):
                pair[side] = self.floor + rollouts.cost(trial, self.slots, seed, queues, warm_up)
        if not drains:
            reference = Run(self.scenario, self.reference, seed, self.reference_queues)  # on the last pair's arrivals
            reference.cost(warm_up)
            own, theirs = costs[-1].mean(), self.floor + reference.cost(self.slots)
            self.totals, self.reference_queues = 0.75 * self.totals + [own, theirs], reference.queues.copy()
            self.policy_queues = rollouts.queues if own < RESET_RATIO * theirs else self.reference_queues
        differences = np.log(costs[:, 0] / costs[:, 1])
        found = differences @ directions / np.hypot(np.sqrt(np.mean(differences**2)), args.largest_difference)
        return np.outer(self.traits, np.pad(found, (0, table.shape[1] - len(found))))

    def long_queues(self, rng: np.random.Generator) -> np.ndarray:
        """Draw queues of which a few are long, but which a run has the time to drain."""
        work = min(self.slots * (1 - self.load) / 2, 300) * rng.uniform(0.3, 1)
        return backlog_from_shares(
            self.scenario, rng.random(len(self.scenario.compiled.routing.queue_edges)) ** 3, work
        )

    def validate(self, weights: np.ndarray) -> float:
        """Return the cost of these weights ÷ the target, in a long run."""
        cost = Rollouts(self.scenario, self.policy).cost(weights, 20 * self.slots, VALIDATION_SEED, None)
        return (cost + self.floor) / self.target

    @functools.cached_property
    def target(self) -> float:
        return self.allowance * (Run(self.scenario, self.reference, VALIDATION_SEED).cost(20 * self.slots) + self.floor)


def new_case(args: Args, index: int, may_be_untold: bool = True) -> Case | None:
    """Draw the scenario with this number. Return None if it is one for the other formula."""
    track = args.track or TRACKS[args.formula][index % len(TRACKS[args.formula])]
    scenario = training_scenario(track, np.random.default_rng([args.seed, index]))
    if default_formula(scenario).name != args.formula:
        return None
    # Hard traffic, which has initial queues, comes unannounced. The routing formula always reads the rates.
    is_untold = bool(scenario.initial_queues) or (index % UNTOLD_EVERY == 0 and args.formula == "scheduling")
    return Case(args, scenario, track, is_untold and may_be_untold)


def first_routing_weights(seed: int) -> np.ndarray:
    """Shortest paths, with all terms switched on."""
    rule = ShortestPathBackpressure(Network([1]), bias=8, backlog_aware=True)
    parts = routing.weight_parts(weights := routing.RouteChoice.weights_like(rule, seed))
    parts.congested_length[routing.CONSTANT], parts.toll[routing.CONSTANT], parts.nearness[:] = 0.2, -0.1, (-1.0, -0.5)
    parts.feedback[:, routing.CONSTANT] = 0.9, -3.0, -0.17
    return weights


def first_table(args: Args) -> np.ndarray:
    """Return the weights to start from, with a row for each trait. A single set of weights becomes the first row."""
    if args.start:
        rows = np.array(list(map(checked_weights, np.atleast_2d(json.loads(Path(args.start).read_text())["weights"]))))
    elif args.formula == "routing":
        rows = first_routing_weights(args.seed)[None]
    else:
        node_rule = PowerMaxWeight(load_scenario("star").network, beta=0.6, b=0.5, node=1, degree=0.3, finish=0.06)
        rows = Scheduling.weights_like(node_rule, args.seed)[None]
    table = np.zeros((len(Traits._fields) if args.formula == "scheduling" else 1, FORMULAS[args.formula].sizes[-1]))
    table[: len(rows), : rows.shape[1]] = rows
    return table


def draw_cases(args: Args, threads: ThreadPoolExecutor) -> list[list[Case]]:
    """Return the cases for validation, and those for training."""
    drawn = list(threads.map(functools.partial(new_case, args), range(args.held_out + args.scenarios)))
    return [list(filter(None, part)) for part in (drawn[: args.held_out], drawn[args.held_out :])]


def train(args: Args, threads: ThreadPoolExecutor, held_out: list[Case], cases: list[Case]) -> None:
    """Train the weights. From time to time, print their score in validation and save them to `args.out`."""
    start_time, rng = time.monotonic(), np.random.default_rng(args.seed)
    weights = average = first_table(args)
    momentum, variance = np.zeros_like(weights), 0.0
    is_trained = np.array([args.trait in ("", name) for name in Traits._fields[: len(weights)]])
    held_out, cases = ([case for case in part if case.traits @ is_trained] for part in (held_out, cases))
    for generation in range(1, args.generations + 1):
        chances = np.clip([case.ratio for case in cases], 0.92, 1.3) ** args.emphasis
        visited = [cases[it] for it in rng.choice(len(cases), args.visits, replace=False, p=chances / chances.sum())]
        visited.sort(key=lambda case: -case.seconds)  # so that no thread is left with a long visit at the end
        step = sum(
            threads.map(Case.gradient, visited, [weights] * args.visits, [args] * args.visits, rng.spawn(args.visits))
        )
        momentum, variance = 0.9 * momentum + 0.1 * step, 0.95 * variance + 0.05 * np.mean(step[0] ** 2)
        rate = args.learning_rate * (1.05 - generation / args.generations)
        weights = weights - rate * is_trained[:, None] * momentum / np.sqrt(variance / (1 - 0.95**generation) + 1e-12)
        average = 0.98 * average + 0.02 * weights
        if generation * 2 // args.generations > (generation - 1) * 2 // args.generations:
            ratios = np.array(list(threads.map(Case.validate, held_out, [it.weights_from(average) for it in held_out])))
            ratio = float(np.exp(np.log(ratios).mean()))
            worst = np.sort(ratios)[-8:].round(2)
            print(f"generation {generation}: {ratio:.3f} × the target; the worst are {worst}", flush=True)
            save_weights(args, average, ratio, start_time, version=5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    parser = parser_for(Args, __doc__)
    args = Args(**vars(parser.parse_args()))
    if args.formula not in TRACKS:
        parser.error(f"--formula must be one of {', '.join(TRACKS)}.")
    if args.trait and (args.formula == "routing" or args.trait not in Traits._fields):
        parser.error(f"--trait is for the scheduling formula, and must be one of {', '.join(Traits._fields)}.")
    prepare_output(parser, args.out)
    with ThreadPoolExecutor(args.threads) as threads:
        train(args, threads, *draw_cases(args, threads))
