"""Fitting `BiasedMaxWeight` to one scenario by evolution strategies, from its shipped weights. It needs no torch."""

import dataclasses
import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mgmw_gym import traffic
from mgmw_gym.learning import runs
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED, Settings, with_changes
from mgmw_gym.learning.trainers.validation import Validation
from mgmw_gym.pickers.choice import DEFAULT_EFFORT
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import BiasedMaxWeight, LocalSearch, MaxWeight
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.schedulers.costs import slot_cost
from mgmw_gym.schedulers.learned.biased import default_weights
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.threads import cores
from mgmw_gym.theory.region import approximate_load

_GENERATIONS = 250  # about how many updates of the weights fit in the default number of steps
_PAIRS = 8  # pairs of opposite perturbations in each estimate of the gradient
_NOISE = 0.025  # the standard deviation of a perturbation of each weight
_MIN_RUN_SLOTS = 200  # the least length of the run that scores one perturbation
_OTHER_LOAD = 0.9  # the load of the other traffic patterns, which guard against overfitting to the scenario's own
_TOLERATED_RATIO = 1.2  # another pattern is trained on while the agent's backlog exceeds this times max-weight's
_FEW_EDGES = 64  # a network with up to this many edges counts as small


class _Budget(NamedTuple):
    """How long and how fast to train."""

    seconds: float  # the default training time, on one core
    learning_rate: float
    other_traffics: int  # the number of other traffic patterns


# A large network gets far fewer slots, so its gradients are noisier and its learning rate is lower. A small network
# gets more traffic patterns, because a change of traffic moves the bottleneck most there.
_SMALL_NETWORK = _Budget(seconds=40, learning_rate=0.012, other_traffics=60)
_LARGE_NETWORK = _Budget(seconds=180, learning_rate=0.006, other_traffics=8)


class _TrafficCase:
    """A scenario with one traffic pattern, and the queues with which each scheduler's last run on it ended."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.queues = scenario, dict[type, Floats]()
        self.ratio = np.inf  # the agent's cost ÷ that of max-weight (or local search), when last measured

    def advance(self, scheduler: Scheduler, slots: int, seed: int) -> float:
        """Like `evaluate`, but keep the final queues for the scheduler's next run, and return only the cost."""
        cost, self.queues[type(scheduler)] = self.evaluate(scheduler, slots, seed)
        return cost

    def evaluate(self, scheduler: Scheduler, slots: int, seed: int) -> tuple[float, Floats]:
        """Run the scheduler from its stored queues, and return the cost and the final queues.

        The cost is `Run.cost` plus a small amount, so that it is never 0. Where packets can be dropped each run starts
        afresh, because the packets' ages are not stored.
        """
        if self.scenario.compiled.can_drop:
            run = Run(self.scenario, scheduler, seed)
            return run.cost(slots) + 1e-12, run.queues
        run = Run(self.scenario, scheduler, seed, self.queues.get(type(scheduler)))
        return float(run.cost(slots) + 0.01 * self.scenario.network.capacities.mean()), run.queues


class EvolutionTrainer:
    """Runs `train` for "evolution". `saved` is the run to resume, or None for a new one."""

    def __init__(self, scenario: Scenario, folder: Path, settings: Settings, saved: runs.TrainingRun | None) -> None:
        self.scenario, self.folder, self.saved, self.picking = scenario, folder, saved, settings.picking
        start = self._agent(_initial_weights(scenario))
        self.reference = (
            MaxWeight(scenario.network)
            if start.pick == "exact"
            else LocalSearch(scenario.network, settings.effort or DEFAULT_EFFORT)
        )
        self.budget = _SMALL_NETWORK if len(scenario.network.edges) <= _FEW_EDGES else _LARGE_NETWORK
        default_steps = int(float(f"{self.budget.seconds * 1e9 / slot_cost(start, scenario):.2g}"))
        self.steps = settings.steps or default_steps
        # Beside the perturbations, a generation has one run on the scenario's traffic and two on each of two others.
        runs_per_generation = 2 * _PAIRS + 5
        self.slots = max(_MIN_RUN_SLOTS, default_steps // (_GENERATIONS * runs_per_generation))
        self.settings = with_changes(settings, {"steps": self.steps})
        self.validation = Validation(scenario, start, self.steps, seconds=self.budget.seconds / 100)
        self.weights = self.average = start.weights
        self.momentum, self.curve = np.zeros_like(start.weights), list[list[float]]()

    def run(self, progress: Callable[[int, int], None] | None) -> BiasedMaxWeight:
        """Train for the remaining steps, and return the agent with the running average of the weights."""
        self._prepare()
        done, checkpoints = int(self.curve[-1][runs.STEPS_COLUMN]), self.settings.checkpoints
        generator = np.random.default_rng([self.settings.seed, done])
        own = _TrafficCase(self.scenario)
        others = list(map(_TrafficCase, _other_traffics(self.scenario, self.budget.other_traffics, self.settings.seed)))
        with ThreadPoolExecutor(cores()) as self.pool:
            while done < self.steps:
                spent = self._generation(own, others, generator, 1.1 - done / self.steps)
                done, before = done + spent, done
                if done * checkpoints // self.steps > before * checkpoints // self.steps:
                    self._checkpoint(done)
                if progress:
                    progress(min(done, self.steps), self.steps)
        return self._agent(self.average)

    def _agent(self, weights: Floats) -> BiasedMaxWeight:
        return BiasedMaxWeight(self.scenario, weights, **self.picking)

    def _prepare(self) -> None:
        """Restore the saved run or write a new run's files, and make sure that the curve has its first row."""
        self.start_time = time.monotonic()
        self.baselines = self.saved.baselines if self.saved else self.validation.baselines()
        if self.saved:
            arrays, self.curve = self.saved.arrays, self.saved.curve.tolist()
            self.average, self.weights, self.momentum = arrays["agent.0.weights"], arrays["weights"], arrays["momentum"]
            self.start_time -= self.curve[-1][runs.SECONDS_COLUMN] if self.curve else 0
            runs.save_manifest(self.folder, self.settings)
        else:
            runs.start_run(self.folder, self.scenario, self.settings, self._arrays())
        if not self.curve:
            self._checkpoint(0)

    def _generation(
        self, own: _TrafficCase, others: list[_TrafficCase], generator: np.random.Generator, rate_factor: float
    ) -> int:
        """Update the weights once, and return the number of slots that this simulated.

        The gradient is taken on the scenario's own traffic. That on the worst other pattern is added if the agent does
        much worse than max-weight there.
        """
        agent, seed = self._agent(self.weights), _draw_seed(generator)
        own.advance(agent, self.slots, seed)
        others.sort(key=lambda case: -case.ratio)
        # Measure the pattern on which the agent did worst, and a random one.
        probed = [*others[:1], *(others[index] for index in generator.permutation(len(others))[:1])]
        for case in probed:
            reference_cost = case.advance(self.reference, self.slots, seed)
            case.ratio = case.advance(agent, self.slots, seed) / reference_cost
        cases = [own, *(case for case in probed[:1] if case.ratio > _TOLERATED_RATIO)]
        self.momentum = 0.8 * self.momentum + 0.2 * sum(self._gradient(case, generator) for case in cases)
        self.weights = self.weights - self.budget.learning_rate * rate_factor * self.momentum
        self.average = 0.9 * self.average + 0.1 * self.weights
        return self.slots * (1 + 2 * len(probed) + 2 * _PAIRS * len(cases))

    def _gradient(self, case: _TrafficCase, generator: np.random.Generator) -> Floats:
        """Estimate the gradient of the cost's logarithm, scaled so that its entries are about 1 in size.

        Both perturbations of an opposite pair get the same arrivals.
        """
        directions = generator.normal(size=(_PAIRS, len(self.weights)))
        trials = [self.weights + sign * _NOISE * direction for direction in directions for sign in (1, -1)]
        seeds = np.repeat([_draw_seed(generator) for _ in directions], 2).tolist()
        costs = np.log(list(self.pool.map(functools.partial(self._cost, case), trials, seeds)))
        differences = costs[::2] - costs[1::2]
        return differences @ directions / (np.linalg.norm(differences) + 1e-3)

    def _cost(self, case: _TrafficCase, weights: Floats, seed: int) -> float:
        return case.evaluate(self._agent(weights), self.slots, seed)[0]

    def _checkpoint(self, done: int) -> None:
        """Validate and save the agent.

        The last checkpoint is always the one kept. The one that validates best may not yet have been trained on the
        other traffic patterns.
        """
        cost = self.validation.cost(self._agent(self.average))
        self.curve.append([done, time.monotonic() - self.start_time, cost, 0])
        runs.save_checkpoint(self.folder, self._arrays())
        self.validation.plot(np.array(self.curve), self.baselines, "evolution", self.folder / runs.CURVE)

    def _arrays(self) -> dict[str, np.ndarray]:
        state = {"weights": self.weights, "momentum": self.momentum}
        return (
            runs.pack_layers([(self.average, np.zeros(0))], "agent")
            | state
            | runs.pack_scores(self.curve, self.baselines)
        )


def _initial_weights(scenario: Scenario) -> Floats:
    """Return the shipped weights, padded with zeros if the scenario has deadlines, buffers or delivery as inputs."""
    has_packet_inputs = scenario.delivery is not None or scenario.compiled.can_drop
    padding = BiasedMaxWeight.FULL_SIZE - BiasedMaxWeight.SIZE if has_packet_inputs else 0
    return np.pad(default_weights(scenario.network), (0, padding))


def _draw_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED))


def _other_traffics(scenario: Scenario, count: int, seed: int) -> list[Scenario]:
    """Return copies of the scenario with random, skewed arrival rates. The agent is not given those rates.

    The list is empty under fading, where each load takes long to compute, and where packets can be dropped, as no queue
    can then grow without bound.
    """
    generator, batches, found = np.random.default_rng(seed), scenario.compiled.routing.batches, []
    for index in range(0 if scenario.fading or scenario.compiled.can_drop else count):
        direction = batches * generator.uniform(0.02, 1, len(batches)) ** (2 + index % 3)
        # The estimate of the load may be too low, which makes these rates too high.
        rates = direction * _OTHER_LOAD / approximate_load(scenario, direction)
        arrivals = traffic.Bernoulli(rates, np.maximum(batches, rates))  # a rate may exceed its batch size
        found.append(dataclasses.replace(scenario, traffic=arrivals, initial_queues=None))
    return found
