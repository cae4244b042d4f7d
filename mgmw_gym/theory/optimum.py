"""The least mean backlog that any scheduler can reach on a tiny network, by relative value iteration."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import Floats, InputError, array, whole
from mgmw_gym.theory.load_solver import ROUNDING
from mgmw_gym.theory.region import load
from mgmw_gym.traffic import Bernoulli

_USUAL_STATES = 60_000  # the default limit on the queues gives at most this many states,
_LONGEST_DEFAULT_LIMIT = 400  # and is at most this many units
_MOST_STATES = 5_000_000  # a larger problem is refused
_SHORTEST_LIMIT = 8  # so is a limit of fewer units than this,
_FEWEST_BATCHES = 4  # or one with room for fewer of the largest batch

_LARGEST_DENOMINATOR = 1000  # rates and batches are read as fractions with a denominator up to this
_TOLERANCE = 1e-6  # the iteration stops when its bounds on the mean backlog are this close, relative to max(1, mean)
_DAMPING = 0.95  # the share of each update that is applied; below 1, so that a periodic chain converges too


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least mean backlog, and a policy that reaches it, when each queue drops whatever exceeds `limit` packets.

    Attributes:
        mean_backlog: In packets. Dropping packets can only lower it, so it is a lower bound on the optimum with
            unlimited queues.
        truncation_error: How much `mean_backlog` differs from its value at three quarters of the limit. This estimates
            how far it still lies below the optimum with unlimited queues.
        limit: The longest queue, in packets.
        states: The number of states of the Markov decision process.
    """

    mean_backlog: float
    truncation_error: float
    limit: float
    states: int
    _unit: float = field(repr=False)  # packets; every rate and batch is a multiple of it
    _rows: Floats = field(repr=False)  # (allocations, edges)
    _choices: NDArray[np.intp] = field(repr=False)  # the best row in each state, with an axis for each queue

    def scheduler(self, queues: ArrayLike) -> Floats:
        """Apply the optimal policy. This method can be passed to `simulate` as a scheduler.

        Near the limit, the policy would rely on packets being dropped. So if a queue is longer than half the limit, all
        queues are first scaled down until the longest is half the limit.

        Args:
            queues: The packets waiting on each edge after the slot's arrivals, with shape (edges,).

        Returns:
            The rate of each edge in packets per slot, with shape (edges,).
        """
        units, half = array("queues", queues) / self._unit, (len(self._choices) - 1) / 2
        state = np.rint(units * min(1.0, half / max(units.max(), 1))).astype(int)
        return self._rows[self._choices[tuple(state)]].copy()


def optimal_backlog(scenario: Scenario, limit: int | None = None) -> Optimum:
    """Solve the scheduling problem of a tiny network exactly, as a Markov decision process.

    Args:
        scenario: A scenario with Bernoulli traffic at a load below 1, fixed rates, and no `extensions`. All rates and
            batches must be multiples of one unit, such as 0.25 packets.
        limit: The longest queue, in those units. By default, the greatest that gives at most 60,000 states, up to 400.

    Returns:
        The least mean backlog, and the policy that reaches it.

    Raises:
        InputError: The scenario is not of that kind, or has too many states.
    """
    network, traffic = scenario.network, scenario.traffic
    if not isinstance(traffic, Bernoulli) or scenario.extensions or network.has_regions:
        raise InputError(
            "The exact optimum covers only single-hop Bernoulli traffic at fixed rates, without fading, lossy links, "
            "buffers, deadlines or SINR."
        )
    edges = len(network.edges)
    if limit is None:
        limit = min(int(_USUAL_STATES ** (1 / edges)) - 1, _LONGEST_DEFAULT_LIMIT)
    else:
        limit = whole("limit", limit)
    too_large = InputError(f"This network is too large for the exact optimum: its {edges} queues have too many states.")
    if limit < _SHORTEST_LIMIT or (limit + 1) ** edges > _MOST_STATES:
        raise too_large
    if load(scenario) >= 1 - ROUNDING:
        raise InputError("At a load of 1 or more no scheduler has a finite mean backlog. Lower the load.")
    rows = network.allocations()
    unit = _common_unit(np.append(rows, traffic.batch))
    services, batches = np.rint(rows / unit).astype(int), np.rint(traffic.batch / unit).astype(int)
    if limit < _FEWEST_BATCHES * batches.max():
        raise too_large
    probabilities = traffic.rates / traffic.batch
    coarse, _ = _relative_value_iteration(services, batches, probabilities, 3 * limit // 4)
    fine, choices = _relative_value_iteration(services, batches, probabilities, limit)
    return Optimum(
        mean_backlog=fine * unit,
        truncation_error=abs(fine - coarse) * unit,
        limit=limit * unit,
        states=choices.size,
        _unit=unit,
        _rows=rows,
        _choices=choices,
    )


def _common_unit(values: Floats) -> float:
    """Return the greatest number of which all the values are whole multiples."""
    fractions = [Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) for value in set(values.tolist())]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    unit = math.gcd(*(int(fraction * scale) for fraction in fractions)) / scale
    if not unit or not np.allclose(values / unit, np.rint(values / unit), rtol=0, atol=1e-7):
        raise InputError("The exact optimum needs rates and batches that are multiples of one unit, such as 0.25.")
    return unit


def _relative_value_iteration(
    services: NDArray, batches: NDArray, probabilities: Floats, limit: int
) -> tuple[float, NDArray[np.intp]]:
    """Return the least mean backlog in units, and the index of the best allocation in each state.

    A state is the vector of queues after arrivals. `services` has shape (allocations, edges). It, `batches` and `limit`
    are in units. `probabilities` is the chance per slot of a batch on each edge.
    """
    lengths = np.arange(limit + 1)
    backlog = sum(np.ix_(*[lengths] * len(batches)))
    state_indices = np.arange(np.size(backlog)).reshape(np.shape(backlog))
    after_service = np.array(
        [state_indices[np.ix_(*(np.maximum(lengths - rate, 0) for rate in row))] for row in services]
    )
    values = np.zeros(state_indices.shape)
    while True:
        future = values
        for edge, (batch, probability) in enumerate(zip(batches, probabilities, strict=True)):
            future = future + probability * (future.take(np.minimum(lengths + batch, limit), edge) - future)
        options = (backlog + future).take(after_service)
        change = options.min(axis=0) - values
        if np.ptp(change) < _TOLERANCE * max(1.0, change.max()):  # the mean lies between the least and greatest change
            return float(change.min()), options.argmin(axis=0)
        values += _DAMPING * (change - change.flat[0])
