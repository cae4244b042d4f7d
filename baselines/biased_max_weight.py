"""Train the shipped weights of `biased-max-weight`, by evolution strategies on generated scenarios.

    python baselines/biased_max_weight.py --kind mesh --out mesh.json
    python baselines/biased_max_weight.py --kind lossy --start mesh.json --out lossy.json

Each kind of scenario has a set of weights. Training starts from the node rule, or under dynamic routing from
shortest-path backpressure with prices for congestion. Or it goes on from an earlier result. Each shipped set is the
last of several such runs, and its file has the settings of that run.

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
from training_scenarios import (
    conflict_graph_scenario,
    hostile_scenario,
    lossy_scenario,
    mixed_scenario,
    region_scenario,
    routed_scenario,
    sinr_scenario,
)

from mgmw_gym import ModelWarning, Scenario, load_scenario
from mgmw_gym.io.loading import read_unscaled
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED
from mgmw_gym.learning.trainers.evolution import Rollouts
from mgmw_gym.model import Network
from mgmw_gym.schedulers import BiasedMaxWeight, LocalSearch, MaxWeight, PowerMaxWeight, make_scheduler
from mgmw_gym.schedulers.backpressure import ShortestPathBackpressure
from mgmw_gym.schedulers.costs import slot_cost
from mgmw_gym.schedulers.learned.formulas import checked_weights, routing
from mgmw_gym.schedulers.learned.formulas.base import kind_of
from mgmw_gym.schedulers.learned.formulas.scheduling import Scheduling, scaled_features_of
from mgmw_gym.simulation.run import Run
from mgmw_gym.theory.stability_region.load import approximate_load

# For each kind of scenario: the picker, and the ways in which scenarios are drawn, in turn. Those of another kind are
# left out.
KINDS = {
    "mesh": ("exact", [mixed_scenario]),
    "small": ("exact", [hostile_scenario, *[mixed_scenario] * 4]),  # the policy is not told the hostile rates
    "lossy": ("exact", [mixed_scenario, lossy_scenario]),
    "regions": ("exact", [region_scenario]),
    "graph": ("local", [conflict_graph_scenario]),
    "sinr": ("local", [sinr_scenario]),
    "routed": ("exact", [routed_scenario]),  # dynamic routing, with the routing formula
}
UNTOLD_EVERY = 5  # in one scenario of this many, the policy is not told the arrival rates
RESET_RATIO = 4  # queues that are this many times the reference's would hide what the weights do, and are reset
UNTOLD_ALLOWANCE = 1.1  # there, its target is this × max-weight's backlog
VALIDATION_SEED = 10**9


@dataclass
class Args:
    out: str = "runs/biased.json"
    kind: str = "mesh"
    """the kind of scenario to train on: mesh, small, lossy, regions, graph, sinr or routed"""
    start: str = ""
    """a file of weights to start from, in place of the node rule"""
    seed: int = 0
    threads: int = 2
    scenarios: int = 1_500
    """how many to draw"""
    held_out: int = 100
    """further scenarios, for validation"""
    generations: int = 1_200
    visits: int = 12
    """scenarios in each generation"""
    pairs: int = 3
    """pairs of opposite perturbations in a visit; the two of a pair see the same arrivals"""
    milliseconds: float = 3.0
    """the estimated time of one run at load 0.9"""
    slots: int = 6_000
    """the most that such a run has"""
    tuning_seconds: float = 0.4
    """for the closed-form rule on each scenario"""
    noise: float = 0.02
    largest_difference: float = 0.04
    """greater differences of the logarithm of the backlog are scaled down to about this"""
    learning_rate: float = 0.006
    emphasis: float = 8.0
    """a scenario is visited in proportion to its ratio to this power, within limits"""


class Case:
    """A training scenario, the rule to beat on it, and the queues with which their last runs ended."""

    def __init__(self, args: Args, scenario: Scenario, pick: str, is_untold: bool) -> None:
        self.scenario = scenario
        told = read_unscaled(scenario, traffic="default")[0] if is_untold else scenario
        self.policy = BiasedMaxWeight(told, pick=pick)
        # Serving the fast edges first pays at once, and the time that it wastes costs later, most of all at high load.
        slots = np.clip(1e6 * args.milliseconds / slot_cost(self.policy, scenario), 600, args.slots)
        slowness = np.sqrt(scaled_features_of(scenario).time_units.max())  # queues swing for longer under losses
        self.slots = int(
            slots * np.clip(0.1 * slowness / (1 - approximate_load(scenario, scenario.traffic.rates)), 0.5, 5)
        )
        if is_untold:
            self.reference = MaxWeight(scenario.network) if pick == "exact" else LocalSearch(scenario.network)
        else:
            self.reference = make_scheduler(f"tuned-max-weight:pick={pick},seconds={args.tuning_seconds}", scenario)
        self.seconds = 1e-9 * self.slots * slot_cost(self.policy, scenario)  # an estimate for one run
        self.allowance = UNTOLD_ALLOWANCE if is_untold else 1.0
        self.floor = 0.01 * scenario.traffic.rates.sum()  # added to every cost, so that none is 0
        self.policy_queues = self.reference_queues = None
        self.totals = np.zeros(2)  # discounted sums of the policy's and the reference's costs

    @property
    def ratio(self) -> float:
        """The policy's recent cost ÷ its target."""
        return self.totals[0] / self.totals[1] / self.allowance if self.totals[1] else 1.0

    def gradient(self, weights: np.ndarray, args: Args, rng: np.random.Generator) -> np.ndarray:
        """Estimate the gradient of the logarithm of the mean backlog, up to a factor."""
        if self.scenario.initial_queues and rng.random() < 0.5:  # the policy must also recover from those
            self.policy_queues = self.reference_queues = None
        rollouts, warm_up = Rollouts(self.scenario, self.policy), self.slots // 2
        directions, costs = rng.normal(size=(args.pairs, len(weights))), np.zeros((args.pairs, 2))
        for pair, change in zip(costs, args.noise * directions, strict=True):
            seed = int(rng.integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED))
            for side, trial in enumerate((weights + change, weights - change)):
                pair[side] = self.floor + rollouts.cost(trial, self.slots, seed, self.policy_queues, warm_up)
        reference = Run(self.scenario, self.reference, seed, self.reference_queues)  # on the last pair's arrivals
        reference.cost(warm_up)
        own, theirs = costs[-1].mean(), self.floor + reference.cost(self.slots)
        self.totals, self.reference_queues = 0.75 * self.totals + [own, theirs], reference.queues.copy()
        self.policy_queues = rollouts.queues if own < RESET_RATIO * theirs else self.reference_queues
        differences = np.log(costs[:, 0] / costs[:, 1])
        return differences @ directions / np.hypot(np.sqrt(np.mean(differences**2)), args.largest_difference)

    def validate(self, weights: np.ndarray) -> float:
        """Return the cost of these weights ÷ the target, in a long run."""
        cost = Rollouts(self.scenario, self.policy).cost(weights, 20 * self.slots, VALIDATION_SEED, None)
        return (cost + self.floor) / self.target

    @functools.cached_property
    def target(self) -> float:
        return self.allowance * (Run(self.scenario, self.reference, VALIDATION_SEED).cost(20 * self.slots) + self.floor)


def new_case(args: Args, index: int) -> Case | None:
    """Draw the scenario with this number. Return None if it is not of the kind to train on."""
    pick, draws = KINDS[args.kind]
    scenario = draws[index % len(draws)](np.random.default_rng([args.seed, index]))
    is_untold = index % UNTOLD_EVERY == 0 and args.kind != "routed"  # the routing formula always reads the rates
    return Case(args, scenario, pick, is_untold) if kind_name(scenario) == args.kind else None


def kind_name(scenario: Scenario) -> str:
    return "routed" if scenario.routing == "dynamic" else kind_of(scenario)


def first_routing_weights(seed: int) -> np.ndarray:
    """Shortest paths, with all terms switched on."""
    rule = ShortestPathBackpressure(Network([1]), bias=8, backlog_aware=True)
    parts = routing.weight_parts(weights := routing.RouteChoice.weights_like(rule, seed))
    parts.congested_length[routing.CONSTANT], parts.toll[routing.CONSTANT], parts.nearness[:] = 0.2, -0.1, (-1.0, -0.5)
    parts.feedback[:, routing.CONSTANT] = 0.9, -3.0, -0.17
    return weights


def first_weights(args: Args) -> np.ndarray:
    if args.start:
        return checked_weights(json.loads(Path(args.start).read_text())["weights"])
    if args.kind == "routed":
        return first_routing_weights(args.seed)
    node_rule = PowerMaxWeight(load_scenario("star").network, beta=0.6, b=0.5, node=1, degree=0.3, finish=0.06)
    return Scheduling.weights_like(node_rule, args.seed)


def train(args: Args, threads: ThreadPoolExecutor) -> None:
    """Train the weights. From time to time, print their score in validation and save them to `args.out`."""
    start_time, rng = time.monotonic(), np.random.default_rng(args.seed)
    drawn = list(threads.map(functools.partial(new_case, args), range(args.held_out + args.scenarios)))
    held_out, cases = (list(filter(None, part)) for part in (drawn[: args.held_out], drawn[args.held_out :]))
    weights = average = first_weights(args)
    momentum, variance = np.zeros_like(weights), 0.0
    for generation in range(1, args.generations + 1):
        chances = np.clip([case.ratio for case in cases], 0.92, 1.2) ** args.emphasis
        visited = [cases[it] for it in rng.choice(len(cases), args.visits, replace=False, p=chances / chances.sum())]
        visited.sort(key=lambda case: -case.seconds)  # so that no thread is left with a long visit at the end
        step = sum(
            threads.map(Case.gradient, visited, [weights] * args.visits, [args] * args.visits, rng.spawn(args.visits))
        )
        momentum, variance = 0.9 * momentum + 0.1 * step, 0.95 * variance + 0.05 * np.mean(step**2)
        rate = args.learning_rate * (1.05 - generation / args.generations)
        weights = weights - rate * momentum / np.sqrt(variance / (1 - 0.95**generation) + 1e-12)
        average = 0.98 * average + 0.02 * weights
        if generation * 2 // args.generations > (generation - 1) * 2 // args.generations:
            ratios = np.array(list(threads.map(Case.validate, held_out, [average] * len(held_out))))
            ratio = float(np.exp(np.log(ratios).mean()))
            worst = np.sort(ratios)[-8:].round(2)
            print(f"generation {generation}: {ratio:.3f} × the target; the worst are {worst}", flush=True)
            save_weights(args, average, ratio, start_time, version=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    parser = parser_for(Args, __doc__)
    args = Args(**vars(parser.parse_args()))
    if args.kind not in KINDS:
        parser.error(f"--kind must be one of {', '.join(KINDS)}.")
    prepare_output(parser, args.out)
    with ThreadPoolExecutor(args.threads) as threads:
        train(args, threads)
