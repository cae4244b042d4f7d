"""Pickers for SINR networks.

A weight rule gives each edge the weight that it has when it sends alone. Beside others it keeps that weight in
proportion to its rate, or to min(rate, queue) if the rule counts only what is sent. The pickers look for the set of
edges with the greatest sum, less any cost of their powers, and never take an edge of weight 0.
"""

from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.powers import send_again
from mgmw_gym.model.sinr.rates import leave, rate_at, silence
from mgmw_gym.model.tables import Workspace


@inline
def weight_at(radio: Radio, air: RadioWork, edge: Any, interference: float) -> float:
    """Return what an edge weighs under this interference, if it is in no multiuser link."""
    return (
        air.values[edge] * min(rate_at(radio, air.signals[edge] / (1 + interference)), air.limits[edge])
        - air.costs[edge]
    )


@outline
def sort_by_weight(weights: Floats, order: Indices) -> int:
    """Write the edges of weight above 0 to `order`, the heaviest first and ties by position. Returns their number.

    Each edge's place is found by counting the edges before it, which vectorises and has no branch to mispredict.
    """
    count = 0
    for edge in range(np.uint64(len(weights))):
        weight, place = weights[edge], 0
        if weight > 0:
            for other in range(np.uint64(len(weights))):
                place += (weights[other] > weight) | ((weights[other] == weight) & (other < edge))
            order[np.uint64(place)] = edge
            count += 1
    return count


@inline
def begin_pick(radio: Radio, work: Workspace, air: RadioWork) -> int:
    """Turn the weights into values, and empty the set. Then sort into `work.order`, as `sort_by_weight` does."""
    for edge in range(np.uint64(len(air.values))):
        useful = min(work.capacities[edge], air.limits[edge])
        work.weights[edge] *= useful > 0
        air.values[edge] = work.weights[edge] / useful if work.weights[edge] > 0 else 0.0
    silence(radio, air)
    return sort_by_weight(work.weights, work.order)


@inline
def end_pick(radio: Radio, work: Workspace, air: RadioWork) -> None:
    """Write the set's rates to `work.rates`."""
    send_again(radio, work, air)
    air.limits[:], air.costs[:] = np.inf, 0


@inline
def end_search(radio: Radio, work: Workspace, air: RadioWork) -> None:
    """`end_pick`, without the edges that reach no mode. They add no weight, so a search can leave them in the set."""
    end_pick(radio, work, air)
    size = air.size[0]
    for place in range(size - 1 if len(radio.thresholds) else -1, -1, -1):
        if not work.rates[air.sending[place]]:
            leave(radio, air, air.sending[place])
    if air.size[0] < size:
        send_again(radio, work, air)
