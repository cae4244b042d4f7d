"""`tuned-max-weight`: choosing the parameters of a closed-form rule that give the least backlog, or the fewest drops.

The rule is `PowerMaxWeight`, or under dynamic routing `ShortestPathBackpressure`.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, Unpack

from mgmw_gym.catalog import load_scenario
from mgmw_gym.evaluation.holding_out import thirds_of
from mgmw_gym.evaluation.tuning_candidates import AnyMember, RoutedMember, grid, neighbours
from mgmw_gym.network import Network
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.rate_models import rate_model_of
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers import PowerMaxWeight, ShortestPathBackpressure, registry
from mgmw_gym.schedulers.base import Origin
from mgmw_gym.schedulers.costs import crowding_factor, slot_cost
from mgmw_gym.simulation.run import Run
from mgmw_gym.support.checks import number
from mgmw_gym.support.threads import cores

ClosedFormRule: TypeAlias = PowerMaxWeight | ShortestPathBackpressure

_SEED = 3_000_000_000  # differs from the seeds of comparisons and of their calibration runs
SECONDS = 20.0  # the default budget, for all candidates together
_MAX_SLOTS_PER_SECOND = 300_000  # of the budget; a small network needs no more
_REDUCTION_FACTOR = 3  # one candidate in this many goes on to the next round
_MIN_SLOTS = 20  # for one candidate in one round
# After the grid, the best member so far is compared with its neighbours at these steps, as far as the slots allow.
_STEPS = (1.0, 1.0, 0.5, 1.0, 0.5, 0.5, 0.25, 0.25)
_SLOTS_FOR_A_STEP = 100_000  # n steps need n² times this many slots, as short runs cannot tell neighbours apart


def tune(
    source: Scenario | Network,
    most_slots: float = math.inf,
    on_all_cores: bool = False,
    seconds: float | None = None,
    hold_out: bool = True,
    **picking: Unpack[PickerSettings],
) -> ClosedFormRule:
    """Return the best closed-form rule with this picker.

    It is found in about `seconds` of one core. If that is not given, it takes at most `SECONDS` and `most_slots` slots.
    With `hold_out`, it sees only the first third of a recording.
    """
    scenario = load_scenario(source)
    picking = rate_model_of(scenario.network).choose_picker(registry.TUNED, **picking).settings
    limits = (most_slots, SECONDS) if seconds is None else (math.inf, number("seconds", seconds, positive=True))
    training = thirds_of(scenario, hold_out).training
    best = _scheduler(scenario, _best_member(training, *limits, on_all_cores, **picking), picking)
    best.origin = Origin(scenario, holds_out=training is not scenario)
    return best


def _scheduler(scenario: Scenario, member: AnyMember, picking: PickerSettings) -> ClosedFormRule:
    if isinstance(member, RoutedMember):
        return ShortestPathBackpressure(scenario, **member._asdict(), **picking)
    return PowerMaxWeight(scenario.network, **member._asdict(), **picking).for_scenario(scenario)


@functools.lru_cache(maxsize=32)
def _best_member(
    scenario: Scenario, most_slots: float, seconds: float, on_all_cores: bool, **picking: Unpack[PickerSettings]
) -> AnyMember:
    """Return the best member of the grid, improved by a pattern search. The grid counts as two of its steps."""
    plain = PowerMaxWeight(scenario.network, **picking)
    # A limit on the slots comes from runs of a given length, whose results must not depend on estimates of crowding.
    cost = slot_cost(plain, scenario) * (crowding_factor(plain, scenario) if most_slots == math.inf else 1)
    budget = min(most_slots, seconds * _MAX_SLOTS_PER_SECOND, seconds * 1e9 / cost)
    steps = _STEPS[: int(math.sqrt(budget / _SLOTS_FOR_A_STEP))]
    share, halve = budget / (2 + len(steps)), functools.partial(_successive_halving, scenario, picking, on_all_cores)
    best = halve(grid(scenario), 2 * share, _SEED)
    for index, step in enumerate(steps, 1):
        best = halve(neighbours(best, scenario, step), share, _SEED + index)
    return best


def _successive_halving(
    scenario: Scenario, picking: PickerSettings, on_all_cores: bool, members: list[AnyMember], budget: float, seed: int
) -> AnyMember:
    """Return the best member, found in `budget` slots.

    All run on the same arrivals. The best third then run on, three times as long, until one is left. A member's score
    is its mean cost so far.
    """
    per_round = budget / max(1, math.ceil(math.log(len(members), _REDUCTION_FACTOR) - 1e-9))
    if per_round < _MIN_SLOTS * len(members):  # too little to tell them apart
        return members[0]
    runs = {member: Run(scenario, _scheduler(scenario, member, picking), seed) for member in members}
    totals = dict.fromkeys(members, 0.0)
    while len(members) > 1:
        slots = int(per_round / len(members))
        for member, cost in zip(members, _costs([runs[it] for it in members], slots, on_all_cores), strict=True):
            totals[member] += slots * cost
        members = sorted(members, key=totals.__getitem__)[: math.ceil(len(members) / _REDUCTION_FACTOR)]
    return members[0]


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
