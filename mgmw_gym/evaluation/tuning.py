"""`tuned-max-weight`: choosing the parameters of `PowerMaxWeight` that give the least backlog, or the fewest drops."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Unpack

from mgmw_gym.catalog import load_scenario
from mgmw_gym.network import Network
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.rate_models import rate_model_of
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import PowerMaxWeight, registry
from mgmw_gym.schedulers.costs import crowding_factor, slot_cost
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.threads import cores

_SEED = 3_000_000_000  # differs from the seeds of comparisons and of their calibration runs
_MAX_SECONDS, _MAX_SLOTS = 20.0, 4_000_000  # for all candidates together
_REDUCTION_FACTOR = 3  # one candidate in this many goes on to the next round
_MIN_SLOTS = 20  # for one candidate in one round


def family(scenario: Scenario) -> list[tuple[float, float, float]]:
    """Return the candidate (alpha, beta, b): those that are throughput-optimal here, and differ in more than scale."""
    capacities, routing = scenario.network.capacities, scenario.compiled.routing
    if len(routing.queue_edges) > len(routing.batches):  # over several hops, only backpressure is throughput-optimal
        return [(1.0, 2.0, b) for b in (0.0, 1.0, 3.0, 10.0)]
    shapes = [(0.5, 0.0), (0.25, 0.0), (0.1, 0.0), (1.0, 0.0), (1.0, 3.0), (1.0, 10.0)]  # (alpha, b)
    if scenario.compiled.can_drop:  # high powers serve the queues that are nearly full first
        shapes += [(2.0, 0.0), (4.0, 0.0)]
    has_equal_capacities = capacities.min() == capacities.max()
    return [
        (alpha, beta, b) for alpha, b in shapes for beta in ([1.0] if has_equal_capacities else [0.0, 1.0, 1 + alpha])
    ]


def tune(
    source: Scenario | Network,
    most_slots: float = math.inf,
    on_all_cores: bool = False,
    **picking: Unpack[PickerSettings],
) -> PowerMaxWeight:
    """Return the best `PowerMaxWeight` with this picker, found in at most `most_slots` slots over all candidates."""
    scenario = load_scenario(source)
    picking = rate_model_of(scenario.network).choose_picker(registry.TUNED, **picking).settings
    return PowerMaxWeight(scenario.network, *_best_parameters(scenario, most_slots, on_all_cores, **picking), **picking)


@functools.lru_cache(maxsize=32)
def _best_parameters(
    scenario: Scenario, most_slots: float, on_all_cores: bool, **picking: Unpack[PickerSettings]
) -> tuple[float, float, float]:
    """Return the best (alpha, beta, b), by successive halving.

    All candidates run on the same arrivals. The best third then run on, three times as long, until one is left.
    """
    candidates, network = family(scenario), scenario.network
    plain = PowerMaxWeight(network, **picking)
    # A limit on the slots comes from runs of a given length, whose results must not depend on estimates of crowding.
    cost = slot_cost(plain, scenario) * (crowding_factor(plain, scenario) if most_slots == math.inf else 1)
    budget = min(most_slots, _MAX_SLOTS, _MAX_SECONDS * 1e9 / cost)
    per_round = budget / math.ceil(math.log(len(candidates), _REDUCTION_FACTOR))
    if per_round < _MIN_SLOTS * len(candidates):  # too little to tell them apart
        return candidates[0]
    runs = [
        (candidate, Run(scenario, PowerMaxWeight(network, *candidate, **picking), _SEED)) for candidate in candidates
    ]
    while len(runs) > 1:
        slots = int(per_round / len(runs))
        costs = _costs([run for _, run in runs], slots, on_all_cores)
        ranking = sorted(range(len(runs)), key=costs.__getitem__)
        runs = [runs[index] for index in ranking[: math.ceil(len(runs) / _REDUCTION_FACTOR)]]
    winner, _ = runs[0]
    return winner


def _costs(runs: list[Run], slots: int, on_all_cores: bool) -> list[float]:
    """Run each candidate for this many more slots, and return their costs."""
    if not on_all_cores:
        return [run.cost(slots) for run in runs]
    for run in runs:
        run.prepare(slots)  # Ctrl-C cannot reach another thread while it compiles
    with ThreadPoolExecutor(cores()) as threads:
        try:
            return list(threads.map(lambda run: run.cost(slots), runs))
        except BaseException:  # such as Ctrl-C, which must not wait for the runs
            for run in runs:
                run.most_steps = -1
            raise


registry.register_tuning(registry.TUNED, tune)
