"""Estimates of how long a slot takes to simulate, from which the default run lengths are chosen.

The estimates follow from the size of the network, and not from timings, so that a command repeats exactly. Every cost
is a rough number of nanoseconds. Each scheduler states its `plan_cost`, and each part of a slot its `cost`.
"""

from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.default_traffic import busy_times
from mgmw_gym.pickers.choice import ExactChoice, PickerChoice
from mgmw_gym.pickers.exact.packing import Packing
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler, asks_for_ages, compiles

PYTHON_CALL = 15_000  # calling a scheduler that is written in Python
MODEL_CALL = 200_000  # calling a user's trained model; nearly all of it is spent in torch
GRAPH_EDGE = 3_000  # added for each edge that a `GraphPolicy` sees
AGENT_CALL = 200_000  # added for each agent of a multi-agent model, whose wrappers run twice

_CHECK_PER_LINK = 50.0  # added to the call of a scheduler that is not a `Scheduler`

# The rest of the slot
_SLOT_OVERHEAD, _QUEUES_PER_EDGE = 50, 10
_AGES_PER_EDGE = 15

# Those costs are for a mesh in which few edges have packets. It is crowded if its mean `busy_times` is above this.
_CROWDED, _FEW_EDGES = 0.5, 64
_CROWDED_SEARCH, _CROWDED_GREEDY = 3.5, 2.0  # the factors by which the packing solver and the greedy picker then slow

_FEWEST_SLOTS = 100  # in a run, however slow a slot is


def decision_cost(scheduler: AnyScheduler, network: Network) -> float:
    """Return the cost of one decision, including the call from Python where one is needed.

    A scheduler that is not a `Scheduler` may state the cost of that call in an attribute `call_cost`.
    """
    if isinstance(scheduler, Scheduler):
        return scheduler.plan_cost + (0 if compiles(scheduler, network) else PYTHON_CALL)
    return getattr(scheduler, "call_cost", PYTHON_CALL) + _CHECK_PER_LINK * len(network.links)


def slot_cost(scheduler: AnyScheduler, scenario: Scenario) -> float:
    """Return the cost of a whole slot: the decision, and updating the queues, channels and ages."""
    network, compiled = scenario.network, scenario.compiled
    rest = _SLOT_OVERHEAD + _QUEUES_PER_EDGE * len(network.edges) + compiled.channel.cost + compiled.routing.cost
    if scenario.deadline is not None or asks_for_ages(scheduler):
        rest += _AGES_PER_EDGE * len(network.edges)
    return decision_cost(scheduler, network) + rest


def crowding_factor(scheduler: AnyScheduler, scenario: Scenario) -> float:
    """Return how many times `slot_cost` a slot takes, if the traffic keeps most of a large network's edges busy."""
    if len(scenario.network.edges) <= _FEW_EDGES:
        return 1.0
    # Where routes are free, backpressure leaves packets at most nodes.
    if (times := busy_times(scenario)) is not None and times.sum() <= _CROWDED * len(times):
        return 1.0
    picker = getattr(scheduler, "picker", None)
    if type(picker) is ExactChoice and isinstance(picker.layout, Packing) and is_node_exclusive(scenario.network):
        return _CROWDED_SEARCH
    return _CROWDED_GREEDY if type(picker) is PickerChoice else 1.0


def affordable_slots(nanoseconds_per_slot: float, seconds: float, most: int) -> int:
    """Return the greatest of 100, 200, 500, 1,000, … up to `most` that fits in `seconds`, and at least 100."""
    lengths = [digit * 10**power for power in range(2, 9) for digit in (1, 2, 5)]
    limit = max(_FEWEST_SLOTS, min(most, seconds * 1e9 / nanoseconds_per_slot))
    return max(length for length in lengths if length <= limit)
