"""Estimates of how long a slot takes to simulate, from which the default run lengths are chosen.

The estimates follow from the size of the network, and not from timings, so that a command repeats exactly. Every cost
is a rough number of nanoseconds.
"""

from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.model.cliques import is_node_exclusive
from mgmw_gym.model.default_traffic import busy_times
from mgmw_gym.model.tables import region_links
from mgmw_gym.pickers.choice import ExactChoice, PickerChoice
from mgmw_gym.pickers.exact.packing import Packing
from mgmw_gym.pickers.sinr.choice import greedy_cost
from mgmw_gym.schedulers.base import AnyScheduler, Scheduler, Weighted, asks_for_ages, compiles
from mgmw_gym.schedulers.learned.biased import BiasedMaxWeight
from mgmw_gym.schedulers.learned.neural_policy import NeuralPolicy
from mgmw_gym.schedulers.learned.shared import SharedPolicy
from mgmw_gym.schedulers.linq import FPLinQ, LinQ
from mgmw_gym.schedulers.shield import Shield

PYTHON_CALL = 15_000  # calling a scheduler that is written in Python
MODEL_CALL = 200_000  # calling a user's trained model; nearly all of it is spent in torch
AGENT_CALL = 200_000  # added for each agent of a multi-agent model, whose wrappers run twice

# Weighing the links and picking greedily
_PER_LINK = 10.0
_PER_REGION = 30.0  # to choose the rates of a link with a rate region

# What the learned schedulers add to that
_PER_PARAMETER, _NEURAL_OVERHEAD = 0.1, 500  # `NeuralPolicy`
_SHARED_OVERHEAD = 1_000  # `SharedPolicy`
_BIAS_PER_EDGE, _BIAS_OVERHEAD = 30, 200  # `BiasedMaxWeight`

_FP_PER_EDGE, _FP_PER_PAIR = 12, 0.3  # in an iteration of `FPLinQ`

_CHECK_PER_LINK = 50.0  # added to the call of a scheduler that is not a `Scheduler`

# The rest of the slot
_SLOT_OVERHEAD, _QUEUES_PER_EDGE = 50, 10
_FADING_PER_LINK, _FADING_PER_GAIN = 20, 10
_AGES_PER_EDGE = 15
_PER_EDGE_AND_DESTINATION, _PER_NODE_QUEUE = 1.0, 3.0  # under dynamic routing

# Those costs are for a mesh in which few edges have packets. It is crowded if its mean `busy_times` is above this.
_CROWDED, _FEW_EDGES = 0.5, 64
_CROWDED_SEARCH, _CROWDED_GREEDY = 3.5, 2.0  # the factors by which the packing solver and the greedy picker then slow

_FEWEST_SLOTS = 100  # in a run, however slow a slot is


def plan_cost(scheduler: Scheduler) -> float:
    """Return the cost of one decision of a built-in scheduler, without the cost of calling it from Python."""
    network = scheduler.network
    greedy = _PER_LINK * len(network.links) + _PER_REGION * len(region_links(network.compiled.tables))
    match scheduler:
        case Shield(scheduler=inner, fallback=fallback):
            return max(plan_cost(fallback), plan_cost(inner) if isinstance(inner, Scheduler) else 0)
        case NeuralPolicy():
            return 2 * greedy + _PER_PARAMETER * scheduler.parameter_count + _NEURAL_OVERHEAD
        case SharedPolicy(picker=picker):
            return 5 * greedy + picker.cost + _SHARED_OVERHEAD
        case BiasedMaxWeight(picker=picker):
            return greedy + picker.cost + _BIAS_PER_EDGE * len(network.edges) + _BIAS_OVERHEAD
        case Weighted(picker=picker):
            return greedy + picker.cost
        case FPLinQ(iterations=iterations):
            return greedy + iterations * len(network.edges) * (_FP_PER_EDGE + _FP_PER_PAIR * len(network.edges))
        case LinQ():
            return greedy + greedy_cost(network) / 2
    return greedy


def decision_cost(scheduler: AnyScheduler, network: Network) -> float:
    """Return the cost of one decision, including the call from Python where one is needed.

    A scheduler that is not a `Scheduler` may state the cost of that call in an attribute `call_cost`.
    """
    if isinstance(scheduler, Scheduler):
        return plan_cost(scheduler) + (0 if compiles(scheduler, network) else PYTHON_CALL)
    return getattr(scheduler, "call_cost", PYTHON_CALL) + _CHECK_PER_LINK * len(network.links)


def slot_cost(scheduler: AnyScheduler, scenario: Scenario) -> float:
    """Return the cost of a whole slot: the decision, and updating the queues, channels and ages."""
    network = scenario.network
    rest = _SLOT_OVERHEAD + _QUEUES_PER_EDGE * len(network.edges)
    if graph := scenario.compiled.routing.graph:
        nodes, destinations = graph.shape
        rest += destinations * (_PER_EDGE_AND_DESTINATION * len(network.edges) + _PER_NODE_QUEUE * nodes)
    if scenario.compiled.channel.varies:
        rest += _FADING_PER_LINK * len(network.links)
        rest += _FADING_PER_GAIN * len(network.edges) ** 2 if isinstance(network, SinrNetwork) else 0
    if scenario.deadline is not None or asks_for_ages(scheduler):
        rest += _AGES_PER_EDGE * len(network.edges)
    return decision_cost(scheduler, network) + rest


def crowding_factor(scheduler: AnyScheduler, scenario: Scenario) -> float:
    """Return how many times `slot_cost` a slot takes, if the traffic keeps most of a large network's edges busy."""
    if len(scenario.network.edges) <= _FEW_EDGES:
        return 1.0
    is_spread = scenario.routing == "dynamic"  # backpressure then leaves packets at most nodes
    if not is_spread and (not (times := busy_times(scenario)).size or times.mean() < _CROWDED):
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
