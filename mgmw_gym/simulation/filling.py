"""Recognising schedulers whose queues may take longer to fill than any run lasts, so that a rise proves nothing.

With concave weights such as queue^0.1, an edge beside one that is ten times as fast must hold 10¹⁰ times as many
packets before its weight is as large. With the exact picker and single-hop traffic, such a rule is stable all the same.
So is a rule with a bounded bias, though that may outweigh hundreds of slots of work.
"""

from typing import Any

import numpy as np

from mgmw_gym.model import Scenario
from mgmw_gym.schedulers import BiasedMaxWeight, LogRule, PowerMaxWeight, Shield, ShortestPathBackpressure
from mgmw_gym.schedulers.memory import SchedulerFactory
from mgmw_gym.schedulers.own_weights import OwnWeights
from mgmw_gym.simulation.proven import is_throughput_optimal

_PROBE_LENGTHS = (1e4, 1e8, 1e12)  # the queue lengths at which a user's weights are evaluated, in slots of work
_MAX_CONCAVE_EXPONENT = 0.9  # a weight that grows more slowly than the queue to this power counts as concave


def may_fill_for_long(factory: SchedulerFactory, scenario: Scenario) -> bool:
    """Whether a slight rise should not count as growth under this scheduler.

    That holds for a rule that is known to be stable here but has a large bias or concave weights, and for any other
    concave weights under single-hop traffic, which may fill for too long to tell.
    """
    scheduler, is_single_hop = factory.original, not scenario.compiled.routing.is_multihop
    if type(scheduler) is BiasedMaxWeight:
        return scheduler.for_scenario(scenario).formula > 1 and is_throughput_optimal(scheduler, scenario)
    if type(scheduler) is ShortestPathBackpressure:
        return is_throughput_optimal(scheduler, scenario)
    if type(scheduler) is PowerMaxWeight and is_single_hop:
        return scheduler.pick == "exact" or scheduler.alpha < 1
    if type(scheduler) is PowerMaxWeight:
        return bool(scheduler.node or scheduler.degree) and is_throughput_optimal(scheduler, scenario)
    if type(scheduler) is OwnWeights and scheduler.pick in ("exact", "local"):
        return is_single_hop and _weights_grow_sublinearly(factory.fresh())
    return is_single_hop and type(scheduler) is LogRule


def is_user_defined(scheduler: Any) -> bool:
    """Whether the user's own code makes this scheduler's choices, so that nothing is known about its weights."""
    if isinstance(scheduler, Shield):  # max-weight decides once the queues are long
        return False
    return isinstance(scheduler, OwnWeights) or not type(scheduler).__module__.startswith("mgmw_gym.")


def _weights_grow_sublinearly(scheduler: Any) -> bool:
    """Whether every weight keeps growing with the queues, and some more slowly than they do."""
    try:
        short, middle, long = (scheduler.weights_at(length * scheduler.network.capacities) for length in _PROBE_LENGTHS)
    except Exception:  # whatever the user's function raises on numbers that it was not written for
        return False
    keeps_growing = (short > 0) & (middle > short) & (long - middle > (middle - short) / 10)
    _, middle_length, long_length = _PROBE_LENGTHS
    return bool(keeps_growing.all() and np.any(long < middle * (long_length / middle_length) ** _MAX_CONCAVE_EXPONENT))
