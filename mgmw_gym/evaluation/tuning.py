"""`tuned-max-weight`: choosing the parameters of a closed-form rule that give the least backlog, or the fewest drops.

The rule is `PowerMaxWeight`, or under dynamic routing `ShortestPathBackpressure`. Its *members* are tried first on a
grid, and then near the best so far. All of them are throughput-optimal on the scenario, and no two differ only in a
setting that has no effect there.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeAlias, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, number
from mgmw_gym._support.threads import cores
from mgmw_gym.evaluation.holding_out import thirds_of
from mgmw_gym.io import load_scenario
from mgmw_gym.model import Network, Scenario
from mgmw_gym.pickers import choose_picker
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers import PowerMaxWeight, ShortestPathBackpressure, registry
from mgmw_gym.schedulers.backpressure import DISTANCES
from mgmw_gym.schedulers.base import Origin
from mgmw_gym.schedulers.costs import crowding_factor, slot_cost
from mgmw_gym.simulation.run import Run

ClosedFormRule: TypeAlias = PowerMaxWeight | ShortestPathBackpressure

_SEED = 3_000_000_000  # differs from the seeds of comparisons and of their calibration runs
SECONDS = 20.0  # the default budget, for all candidates together
_MAX_SLOTS_PER_SECOND = 300_000  # of the budget; a small network needs no more
_REDUCTION_FACTOR = 3  # one candidate in this many goes on to the next round
_MIN_SLOTS = 20  # for one candidate in one round
# After the grid, the best member so far is compared with its neighbours at these steps, as far as the slots allow.
_STEPS = (1.0, 1.0, 0.5, 1.0, 0.5, 0.5, 0.25, 0.25)
_SLOTS_FOR_A_STEP = 100_000  # n steps need n² times this many slots, as short runs cannot tell neighbours apart


class Member(NamedTuple):
    """The settings of a `PowerMaxWeight`."""

    alpha: float = 1.0
    beta: float = 2.0
    b: float = 0.0
    gamma: float = 0.0
    node: float = 0.0
    degree: float = 0.0
    finish: float = 0.0


class RoutedMember(NamedTuple):
    """The settings of a `ShortestPathBackpressure`."""

    bias: float
    distance: str
    backlog_aware: bool


AnyMember: TypeAlias = Member | RoutedMember

_ROUTED_BIASES = (2.0, 0.125, 0.25, 0.5, 1.0, 4.0, 8.0, 16.0, 64.0, 0.0)  # 0 can be best with small buffers
_POWERS = [Member(alpha) for alpha in (0.5, 0.25, 0.1, 1.0)] + [Member(b=b) for b in (3.0, 10.0)]
_HIGH_POWERS = [Member(2.0), Member(4.0)]  # these serve the queues that are nearly full first
_NODE_RULES = [
    Member(node=100.0, degree=30.0, finish=0.06),
    Member(node=1.0, degree=0.3, finish=0.06),
    Member(node=100.0, b=1000.0),
    Member(node=0.06, degree=0.6),  # under SINR and on random graphs, a large bias can leave long queues
]
_LEAST_ALPHA, _MOST_BIAS = 0.05, 1e6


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
    picking = choose_picker(scenario.network, registry.TUNED, **picking).settings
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
    cost = slot_cost(plain, scenario) * crowding_factor(plain, scenario)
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


def grid(scenario: Scenario) -> list[AnyMember]:
    """Return the members that tuning starts from. The first is the one to use where there is no time to tune."""
    if ShortestPathBackpressure.needs <= scenario.features:
        return [member for bias in _ROUTED_BIASES for member in _with_bias(bias, scenario)]
    if scenario.compiled.routing.is_multihop:  # only backpressure with a bounded bias is throughput-optimal there
        return [*(Member(b=b) for b in (0.0, 1.0, 3.0, 10.0)), *_NODE_RULES]
    shapes = _POWERS + (_HIGH_POWERS if scenario.compiled.can_drop else []) + _NODE_RULES
    found: list[AnyMember] = []
    losses_differ = _differ(scenario.compiled.delivery, scenario)
    for shape in shapes:
        betas = [0.0, 0.4, 0.8] if shape.node else [0.0, 1.0, 1 + shape.alpha]
        for beta in betas if _differ(scenario.network.capacities, scenario) else [1.0]:
            # With the second gamma, the weight depends on the delivery as it does on the capacity.
            gammas = {0.0, max(1 - beta + (0 if shape.node else shape.alpha), 0.0)}
            found += [shape._replace(beta=beta, gamma=it) for it in (sorted(gammas) if losses_differ else [0.0])]
    return found


def _with_bias(bias: float, scenario: Scenario) -> list[RoutedMember]:
    distances = DISTANCES if bias and _differ(scenario.compiled.mean_rates, scenario) else DISTANCES[:1]
    return [RoutedMember(bias, distance, is_aware) for is_aware in (True, False) for distance in distances]


def neighbours(member: AnyMember, scenario: Scenario, step: float) -> list[AnyMember]:
    """Return the member, and those that differ from it in one setting. `step` is 1 for far ones, and less for near."""
    if isinstance(member, Member):
        return list(dict.fromkeys(_power_neighbours(member, scenario, step)))
    biases = (float(f"{min(member.bias * 2**power, _MOST_BIAS):.3g}") for power in (step, -step))
    found = [member, *(member._replace(bias=it) for it in biases), *_with_bias(member.bias, scenario)]
    return list(dict.fromkeys(found))


def _power_neighbours(member: Member, scenario: Scenario, step: float) -> list[Member]:
    def changed(name: str, values: list[float], least: float, most: float) -> list[Member]:
        clipped = (min(max(value, least), most) for value in values)
        return [member._replace(**{name: float(f"{round(it, 9):.3g}")}) for it in clipped]  # rounded for a short name

    def added(name: str, amount: float, most: float) -> list[Member]:
        return changed(name, [getattr(member, name) + sign * step * amount for sign in (1, -1)], 0.0, most)

    def scaled(name: str, factor: float, first: float, least: float = 0.0, most: float = _MOST_BIAS) -> list[Member]:
        value = getattr(member, name)
        return changed(name, [value * factor**step, value / factor**step] if value else [first], least, most)

    found = [member]
    if member.alpha == 1:
        found += scaled("b", 4, first=step * (1 + 2 * member.node))
    if member.node:
        found += scaled("node", 4, first=1) + scaled("degree", 4, first=0.3 * step * member.node)
        found += added("finish", 0.08, most=4)
    if not scenario.compiled.routing.is_multihop:
        found += scaled("alpha", 1.6, 1, _LEAST_ALPHA, 4) if not (member.b or member.node) else []
        found += added("beta", 0.3, most=5) if _differ(scenario.network.capacities, scenario) else []
        found += added("gamma", 0.4, most=5) if _differ(scenario.compiled.delivery, scenario) else []
    return found


def _differ(values: Floats, scenario: Scenario) -> bool:
    """Whether the edges that packets can use differ in these values."""
    return bool(np.ptp(np.delete(values, scenario.unused)))


registry.register_tuning(registry.TUNED, tune)
