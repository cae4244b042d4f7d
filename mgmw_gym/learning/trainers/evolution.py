"""Fitting `BiasedMaxWeight` to one scenario by evolution strategies. It needs no torch.

Training starts from the shipped weights, or from those of the tuned rule if these do clearly better. At the end, the
trained weights are kept only if they beat both.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym import traffic
from mgmw_gym._support.checks import Floats, warn
from mgmw_gym._support.threads import cores
from mgmw_gym.evaluation.tuning import ClosedFormRule, tune
from mgmw_gym.learning import runs
from mgmw_gym.learning.settings import MAX_TRAINING_SEED, MIN_TRAINING_SEED, Settings
from mgmw_gym.learning.trainers.base import Trainer
from mgmw_gym.learning.trainers.validation import Validation
from mgmw_gym.model import Scenario
from mgmw_gym.model.cliques import mean_capacity
from mgmw_gym.pickers.choice import DEFAULT_EFFORT
from mgmw_gym.schedulers import BiasedMaxWeight, LocalSearch, MaxWeight
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.schedulers.costs import slot_cost
from mgmw_gym.schedulers.learned.formulas import default_formula, formula_of
from mgmw_gym.schedulers.registry import BIASED
from mgmw_gym.simulation.run import Run
from mgmw_gym.theory.stability_region.load import approximate_load

_GENERATIONS = 250  # about how many updates of the weights fit in the default number of steps
_PAIRS = 8  # pairs of opposite perturbations in each estimate of the gradient
_NOISE = 0.02  # the standard deviation of a perturbation of each weight
_MIN_RUN_SLOTS = 200  # the least length of the run that scores one perturbation
_OTHER_LOAD = 0.9  # the load of the other traffic patterns, which guard against overfitting to the scenario's own
_TOLERATED_RATIO = 1.1  # another pattern is trained on while the agent's backlog exceeds this times max-weight's
_FULL_TUNING_STEPS = 500_000  # a run with fewer steps gives the tuned rule no more slots than it has itself
# Training starts from the tuned rule if that has less than this share of the shipped weights' cost. Those learn faster.
_TUNED_START_BELOW = 0.97
_SELECTION_SHARE = 0.06  # of the steps: the further slots that each scheduler runs in the final choice
_RUNS, _BATCHES = 2, 6  # in that choice, each makes this many runs, each of this many stretches after a warm-up
_STANDARD_ERRORS = 2  # by which the trained weights must be better there
_FEW_EDGES = 64  # a network with up to this many edges counts as small


class _Budget(NamedTuple):
    """How long and how fast to train."""

    seconds: float  # the default training time, on one core
    learning_rate: float
    other_traffics: int  # the number of other traffic patterns


# A large network gets far fewer slots, so its gradients are noisier and its learning rate is lower. A small network
# gets more traffic patterns, because a change of traffic moves the bottleneck most there.
_SMALL_NETWORK = _Budget(seconds=15, learning_rate=0.012, other_traffics=60)
_LARGE_NETWORK = _Budget(seconds=100, learning_rate=0.007, other_traffics=8)


class _TrafficCase:
    """A scenario with one traffic pattern, and the queues with which each scheduler's last run on it ended."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.queues = scenario, dict[type, Floats]()
        self.ratio = np.inf  # the agent's cost ÷ that of max-weight (or local search), when last measured
        # This is added to each `Run.cost`, so that none is 0.
        self._least_cost = (
            1e-12 if scenario.compiled.can_drop else 0.01 * mean_capacity(scenario.network, scenario.unused)
        )

    def advance(self, scheduler: Scheduler, slots: int, seed: int) -> float:
        """Run the scheduler from its stored queues, store those with which it ends, and return the cost.

        Where packets can be dropped each run starts afresh, because the packets' ages are not stored.
        """
        run = Run(self.scenario, scheduler, seed, self.queues.get(type(scheduler)))
        cost = run.cost(slots) + self._least_cost
        if not self.scenario.compiled.can_drop:
            self.queues[type(scheduler)] = run.queues
        return cost

    def costs(self, agent: BiasedMaxWeight, slots: int, trials: Floats, seeds: NDArray[np.int64]) -> Floats:
        """Return the cost of the agent with each row of weights and its seed, in a run from the stored queues."""
        rollouts, queues = Rollouts(self.scenario, agent), self.queues.get(type(agent))
        found = [rollouts.cost(weights, slots, int(seed), queues) for weights, seed in zip(trials, seeds, strict=True)]
        return np.array(found) + self._least_cost


class EvolutionTrainer(Trainer):
    """Runs `train` for "evolution"."""

    def __init__(
        self, scenario: Scenario, folder: Path, settings: Settings, saved: runs.TrainingRun | None, tensorboard: bool
    ) -> None:
        super().__init__(scenario, folder, settings, saved, tensorboard)
        start = self._agent(_padded(default_formula(scenario)(scenario).shipped(), scenario))
        network, effort = scenario.network, settings.effort or DEFAULT_EFFORT
        self.reference = MaxWeight(network) if start.pick == "exact" else LocalSearch(network, effort)
        self.budget = _SMALL_NETWORK if len(network.edges) <= _FEW_EDGES else _LARGE_NETWORK
        default_steps = int(float(f"{self.budget.seconds * 1e9 / slot_cost(start, scenario):.2g}"))
        self.steps = settings.steps or default_steps
        # Beside the perturbations, a generation has one run on the scenario's traffic and two on each of two others.
        runs_per_generation = 2 * _PAIRS + 5
        self.slots = max(_MIN_RUN_SLOTS, default_steps // (_GENERATIONS * runs_per_generation))
        self.validation = Validation(self.fresh, start, self.steps, seconds=self.budget.seconds / 100)
        self.weights = self.average = self.shipped = start.weights
        self.momentum = np.zeros_like(start.weights)
        self.kept: tuple[str, Floats] | None = None  # the final choice: its name and its weights

    def run(self, progress: Callable[[int, int], None] | None) -> None:
        """Train for the remaining steps, and save the agent."""
        self._set_first_weights()
        self._open_folder()
        done = self.done
        generator = np.random.default_rng([self.settings.seed, done])
        own = _TrafficCase(self.scenario)
        others = list(map(_TrafficCase, _other_traffics(self.scenario, self.budget.other_traffics, self.settings.seed)))
        with ThreadPoolExecutor(cores()) as self.pool:
            while done < self.steps:
                self.kept = None
                done += self._generation(own, others, generator, 1.1 - done / self.steps)
                self._checkpoint_if_due(done)
                if progress:
                    progress(min(done, self.steps), self.steps)
            if self.kept is None:
                self._select(np.random.default_rng([self.settings.seed, done, 1]))

    @functools.cached_property
    def _tuned(self) -> ClosedFormRule:
        """The scheduler `tuned-max-weight`."""
        most_slots = self.steps if self.steps < _FULL_TUNING_STEPS else math.inf
        return tune(self.scenario, most_slots, True, hold_out=False, **self.settings.picking)

    @property
    def _untrained(self) -> dict[str, Floats]:
        """The weights that need no training, by the name of the scheduler that they stand for."""
        like_tuned = formula_of(self.shipped).weights_like(self._tuned, self.settings.seed)
        return {BIASED: self.shipped, self._tuned.name: _padded(like_tuned, self.scenario)}

    def _select(self, generator: np.random.Generator) -> None:
        """Keep the trained weights if they clearly beat the untrained ones, and otherwise the best of those."""
        candidates = {runs.TRAINED: self.average} | self._untrained
        slots, seed = max(_MIN_RUN_SLOTS, int(_SELECTION_SHARE * self.steps)), _draw_seed(generator)
        costs = {name: self._fresh_costs(weights, slots, seed) for name, weights in candidates.items()}
        rival = min(self._untrained, key=lambda name: costs[name].mean())
        gains = costs[rival] - costs[runs.TRAINED]
        if gains.mean() > _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)):
            self.kept = runs.TRAINED, self.average
            self._save()
        else:
            self.kept = rival, candidates[rival]
            self._save(f"\nIt found nothing better than {rival.partition(':')[0]}.")
            warn(
                f"Training found nothing clearly better than {rival} on fresh arrivals, so the agent is that "
                "scheduler. Try more steps."
            )

    def _fresh_costs(self, weights: Floats, slots: int, first_seed: int) -> Floats:
        """Return the cost in each stretch of runs that take about `slots` slots in all, on unseen arrivals.

        The runs are few and long, because a scheduler that starves a weak link looks good in a short one.
        """
        agent, length = self._agent(weights), math.ceil(slots / (_RUNS * (_BATCHES + 1)))

        def stretches(run: Run) -> list[float]:
            return [run.cost(length) for _ in range(_BATCHES + 1)][1:]

        fresh_runs = [Run(self.fresh, agent, first_seed + index) for index in range(_RUNS)]
        fresh_runs[0].prepare(length)  # Ctrl-C cannot reach another thread while it compiles
        return np.concatenate(list(self.pool.map(stretches, fresh_runs)))

    def _agent(self, weights: Floats) -> BiasedMaxWeight:
        return BiasedMaxWeight(self.scenario, weights, **self.settings.picking)

    def _set_first_weights(self) -> None:
        if self.saved:
            arrays = self.saved.arrays
            self.weights, self.momentum, self.average = arrays["weights"], arrays["momentum"], arrays["average"]
            self.kept = (self.saved.kept, arrays["agent.0.weights"]) if self.saved.kept else None
        else:
            shipped_cost, tuned_cost = (self.validation.cost(self._agent(it)) for it in self._untrained.values())
            start = self._tuned.name if tuned_cost < _TUNED_START_BELOW * shipped_cost else BIASED
            self.weights = self.average = self._untrained[start]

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
        self.momentum = 0.8 * self.momentum + 0.2 * sum(self._gradient(case, agent, generator) for case in cases)
        self.weights = self.weights - self.budget.learning_rate * rate_factor * self.momentum
        self.average = 0.9 * self.average + 0.1 * self.weights
        return self.slots * (1 + 2 * len(probed) + 2 * _PAIRS * len(cases))

    def _gradient(self, case: _TrafficCase, agent: BiasedMaxWeight, generator: np.random.Generator) -> Floats:
        """Estimate the gradient of the cost's logarithm, scaled so that its entries are about 1 in size.

        Both perturbations of an opposite pair get the same arrivals.
        """
        directions = generator.normal(size=(_PAIRS, len(self.weights)))
        trials = np.array([self.weights + sign * _NOISE * direction for direction in directions for sign in (1, -1)])
        seeds = np.repeat([_draw_seed(generator) for _ in directions], 2)
        shares = (np.array_split(it, min(cores(), _PAIRS)) for it in (trials, seeds))  # one for each thread
        costs = np.log(np.concatenate(list(self.pool.map(functools.partial(case.costs, agent, self.slots), *shares))))
        differences = costs[::2] - costs[1::2]
        return differences @ directions / (np.linalg.norm(differences) + 1e-3)

    def _checkpoint(self) -> None:
        """Validate and save the agent.

        The last checkpoint goes on to the final choice. The one that validates best may not yet have been trained on
        the other traffic patterns.
        """
        cost = self.validation.cost(self._agent(self.average))
        self._record(cost)
        if self.tensorboard:
            self.validation.log(cost, self.done, self.folder / runs.TENSORBOARD)

    def _state(self) -> dict[str, np.ndarray]:
        state = {"weights": self.weights, "momentum": self.momentum, "average": self.average}
        state |= {runs.KEPT: np.array(self.kept[0])} if self.kept else {}
        return runs.pack_layers([(self.kept[1] if self.kept else self.average, np.zeros(0))], "agent") | state


def _padded(weights: Floats, scenario: Scenario) -> Floats:
    """Return the weights, followed by zeros if the scenario has deadlines or buffers as further inputs."""
    return np.pad(weights, (0, formula_of(weights).sizes[-1] - len(weights) if scenario.compiled.can_drop else 0))


def _draw_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(MIN_TRAINING_SEED, MAX_TRAINING_SEED))


def _other_traffics(scenario: Scenario, count: int, seed: int) -> list[Scenario]:
    """Return copies of the scenario with random, skewed arrival rates. The agent is not given those rates.

    The list is empty under fading, where each load takes long to compute, and where packets can be dropped, as no queue
    can then grow without bound. It is also empty under dynamic routing, where the agent always reads the rates.
    """
    generator, batches, found = np.random.default_rng(seed), scenario.compiled.routing.batches, []
    is_left_out = scenario.fading or scenario.compiled.can_drop or default_formula(scenario).chooses_routes
    for index in range(0 if is_left_out else count):
        direction = batches * generator.uniform(0.02, 1, len(batches)) ** (2 + index % 3)
        # The estimate of the load may be too low, which makes these rates too high.
        rates = direction * _OTHER_LOAD / approximate_load(scenario, direction)
        arrivals = traffic.Bernoulli(rates, np.maximum(batches, rates))  # a rate may exceed its batch size
        found.append(dataclasses.replace(scenario, traffic=arrivals, initial_queues=None))
    return found


class Rollouts:
    """One `Run` that is used again with many weights, since setting one up takes as long as thousands of slots.

    Args:
        scenario: What to run on.
        agent: It supplies the picker and the fixed inputs. All weights must have its formula and its size.
    """

    def __init__(self, scenario: Scenario, agent: BiasedMaxWeight) -> None:
        self._agent = agent.for_scenario(scenario)
        self._run = Run(scenario, self._agent, 0)

    def cost(self, weights: Floats, slots: int, seed: int, queues: Floats | None, warm_up: int = 0) -> float:
        """Return the `Run.cost` of a new run with these weights, seed and initial queues, after `warm_up` slots."""
        rule, picker = self._run.plan
        _overwrite(rule, self._agent.rule_for(weights))
        for remembered in getattr(picker, "memory", ()):
            remembered[:] = 0
        self._run.restart(seed, queues)
        if warm_up:
            self._run.cost(warm_up)
        return self._run.cost(slots)

    @property
    def queues(self) -> Floats:
        """A copy of the queues with which the last run ended."""
        return self._run.queues.copy()


def _overwrite(target: Any, source: Any) -> None:
    """Copy the arrays of one nested tuple into those of another, except for any that the two share."""
    if isinstance(target, tuple):
        for pair in zip(target, source, strict=True):
            _overwrite(*pair)
    elif isinstance(target, np.ndarray) and target is not source:
        target[:] = source
