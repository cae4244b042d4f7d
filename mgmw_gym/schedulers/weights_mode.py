"""The weights of the environment's weights mode, and the action that gives any such weights.

An edge's queue q is split into its first `COUNTED_SLOTS` slots of work, m, and the rest. With the capacity c, an edge
that would send s = min(rate, q) packets weighs

    (q − m) · s  +  factor · m · (s + bonus · c · finishes).

Its action (a, b) gives the factor 2^sinh(3.5 a) and the bonus sinh(3.5 b) ÷ 4. The sinh makes small actions gentle, and
still lets large ones span ten decades. All factors are divided by the greatest among the edges with packets. That
changes no choice while the queues are short, and keeps every packet's value within m of max-weight's.
"""

import math
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.schedulers.weights import Finishing, list_busy_edges, weigh_with_bonus

COUNTED_SLOTS = 256.0
_STEEPNESS, _BONUS_SHARE = 3.5, 0.25
_MOST_EXPONENT = math.sinh(_STEEPNESS)


@inline
def _stretched(action: float) -> float:
    grown = math.exp(_STEEPNESS * min(max(action, -1.0), 1.0))
    return (grown - 1 / grown) / 2


def weigh_scaled(finishing: Finishing, tables: Tables, work: Workspace, queues: Floats, action: Floats) -> None:
    """Write `work.weights`. The first half of `action` starts with every edge's a, and the second with its b."""
    count, greatest = list_busy_edges(finishing, tables, work, queues), -_MOST_EXPONENT
    for edge in finishing.busy[:count]:
        work.edge_values[edge] = _stretched(action[edge])
        greatest = max(greatest, work.edge_values[edge])
    for edge in finishing.busy[:count]:
        counted = min(queues[edge], COUNTED_SLOTS * tables.capacities[edge])
        scaled = counted * np.exp2(work.edge_values[edge] - greatest)
        work.edge_values[edge] = queues[edge] - counted + scaled
        bonus = _BONUS_SHARE * _stretched(action[len(action) // 2 + edge])
        finishing.bonuses[edge] = scaled * bonus * tables.capacities[edge]
    weigh_with_bonus(finishing, count, tables, work, queues)


def action_for(factors: Floats, bonuses: Floats, slots: Floats) -> Any:
    """Return the action that comes closest to valuing each packet in proportion to factor × queue, with these bonuses.

    All have shape (..., edges). `slots` is queue ÷ capacity, and edges at which it is 0 get the action 0. It is exact
    unless the factors span too much, or a queue is so long that its uncounted part alone outweighs what is asked.
    """
    is_busy = slots > 0
    greatest = np.max(factors, axis=-1, keepdims=True, where=is_busy, initial=2.0**-_MOST_EXPONENT)
    uncounted = (slots / COUNTED_SLOTS - 1).clip(0)
    exponents = np.log2((factors - uncounted * (greatest - factors)).clip(1e-300))
    exponents -= (np.log2(greatest) - _MOST_EXPONENT).clip(0)
    actions = [np.arcsinh(it) / _STEEPNESS * is_busy for it in (exponents, bonuses / _BONUS_SHARE)]
    return np.concatenate(actions, axis=-1).clip(-1, 1).astype(np.float32)
