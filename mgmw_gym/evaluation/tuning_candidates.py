"""The closed-form rules that tuning tries: a grid to start from, and the neighbours of a good member.

All of them are throughput-optimal on the scenario, and no two differ only in a setting that has no effect there.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.rules.routing import DISTANCES
from mgmw_gym.support.checks import Floats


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
]
_LEAST_ALPHA, _MOST_BIAS = 0.05, 1e6


def grid(scenario: Scenario) -> list[AnyMember]:
    """Return the members that tuning starts from. The first is the one to use where there is no time to tune."""
    if scenario.routing == "dynamic":
        return [member for bias in _ROUTED_BIASES for member in _with_bias(bias, scenario)]
    if scenario.compiled.routing.is_multihop:  # only backpressure with a bounded bias is throughput-optimal there
        return [*(Member(b=b) for b in (0.0, 1.0, 3.0, 10.0)), *_NODE_RULES]
    shapes = _POWERS + (_HIGH_POWERS if scenario.compiled.can_drop else []) + _NODE_RULES
    found: list[AnyMember] = []
    for shape in shapes:
        betas = [0.0, 0.4, 0.8] if shape.node else [0.0, 1.0, 1 + shape.alpha]
        for beta in betas if _differ(scenario.network.capacities, scenario) else [1.0]:
            # With the second gamma, the weight depends on the delivery as it does on the capacity.
            gammas = {0.0, max(1 - beta + (0 if shape.node else shape.alpha), 0.0)}
            found += [
                shape._replace(beta=beta, gamma=it)
                for it in (sorted(gammas) if _differ(scenario.compiled.delivery, scenario) else [0.0])
            ]
    return found


def _with_bias(bias: float, scenario: Scenario) -> list[RoutedMember]:
    distances = DISTANCES if bias and _differ(scenario.compiled.mean_rates, scenario) else DISTANCES[:1]
    return [RoutedMember(bias, distance, is_aware) for is_aware in (True, False) for distance in distances]


def neighbours(member: AnyMember, scenario: Scenario, step: float) -> list[AnyMember]:
    """Return the member, and those that differ from it in one setting. `step` is 1 for far ones, and less for near."""
    if isinstance(member, Member):
        return [*_power_neighbours(member, scenario, step)]
    biases = (float(f"{min(member.bias * 2**power, _MOST_BIAS):.3g}") for power in (step, -step))
    return list(
        dict.fromkeys([member, *(member._replace(bias=it) for it in biases), *_with_bias(member.bias, scenario)])
    )


def _power_neighbours(member: Member, scenario: Scenario, step: float) -> list[Member]:
    def added(name: str, amount: float, most: float) -> list[Member]:
        values = (getattr(member, name) + sign * step * amount for sign in (1, -1))
        return [_changed(member, name, min(max(value, 0.0), most)) for value in values]

    def multiplied(
        name: str, factor: float, first: float, least: float = 0.0, most: float = _MOST_BIAS
    ) -> list[Member]:
        value = getattr(member, name)
        values = [value * factor**step, value / factor**step] if value else [first]
        return [_changed(member, name, min(max(it, least), most)) for it in values]

    found = [member]
    if member.alpha == 1:
        found += multiplied("b", 4, first=step * (1 + 2 * member.node))
    if member.node:
        found += multiplied("node", 4, first=1) + multiplied("degree", 4, first=0.3 * step * member.node)
        found += added("finish", 0.08, most=4)
    if not scenario.compiled.routing.is_multihop:
        found += multiplied("alpha", 1.6, 1, _LEAST_ALPHA, 4) if not (member.b or member.node) else []
        found += added("beta", 0.3, most=5) if _differ(scenario.network.capacities, scenario) else []
        found += added("gamma", 0.4, most=5) if _differ(scenario.compiled.delivery, scenario) else []
    return list(dict.fromkeys(found))


def _changed(member: Member, name: str, value: float) -> Member:
    """Return the member with this setting, rounded so that its name is short."""
    return member._replace(**{name: float(f"{round(value, 9):.3g}")})


def _differ(values: Floats, scenario: Scenario) -> bool:
    """Whether the edges that packets can use differ in these values."""
    return bool(np.ptp(np.delete(values, scenario.unused)))
