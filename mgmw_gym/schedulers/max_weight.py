"""The max-weight scheduler, exact at any size."""

import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgmw_gym._checks import Floats, Indices
from mgmw_gym._jit import kernel
from mgmw_gym.network import Network
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.network.variable import set_capacities
from mgmw_gym.schedulers.base import Scheduler, decide
from mgmw_gym.schedulers.circuit import Circuit, lay_out, take_best
from mgmw_gym.schedulers.decoder import clear, complete, take, weigh, weigh_by_backlog
from mgmw_gym.schedulers.greedy import MGMW
from mgmw_gym.schedulers.integer_program import IntegerProgram


class _Exact(NamedTuple):
    circuit: Circuit
    values: Floats
    backlog_aware: bool
    whole: bool  # whether the circuit covers every component

    def decide(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        weigh(tables, work, queues)
        if self.backlog_aware:
            weigh_by_backlog(tables, work, queues)
        clear(work)
        take_best(self.circuit, self.values, tables, work)
        if self.whole:
            complete(tables, work)


@kernel
def _finish(tables: Tables, work: Workspace, links: Indices) -> None:
    for link in links:
        take(tables, work, link)
    complete(tables, work)


@kernel
def _average(
    plan: _Exact, tables: Tables, work: Workspace, weights: Floats, states: Floats, shares: Floats, mean: Floats
) -> None:
    for state in range(len(states)):
        set_capacities(tables, work, states[state])
        decide(plan, tables, work, weights)
        for edge in range(len(mean)):
            mean[edge] += shares[state] * work.rates[edge]


@functools.lru_cache(maxsize=8)
def _prepared(network: Network) -> list[tuple[Circuit, IntegerProgram | None]]:
    """Holds the network's layout, once one is made that no deadline cut short."""
    return []


def _prepare(network: Network, deadline: float) -> tuple[Circuit, IntegerProgram | None]:
    if kept := _prepared(network):
        return kept[0]
    circuit, left = lay_out(network._tables, deadline)
    layout = circuit, IntegerProgram(network._tables, left) if left else None
    if time.monotonic() <= deadline:
        kept.append(layout)
    return layout


class MaxWeight(Scheduler):
    """An allocation of exactly the greatest total weight, which keeps the whole stability region stable.

    Each component of the network is solved by a dynamic programme that is prepared once, or by HiGHS where that would
    be too large. Ties are settled the same way every time: the programme visits edges in an order fixed by the
    topology, and prefers leaving one idle, then the link that comes first in `network.links`. Edges that are still
    free then send alone, in order.

    Args:
        backlog_aware: Weigh an edge by queue × min(rate, queue) instead of queue × rate.
    """

    def __init__(self, network: Network, *, backlog_aware: bool = False) -> None:
        super().__init__(network)
        self._backlog_aware = bool(backlog_aware)
        self._circuit, self._program = self._layout()

    def _layout(self) -> tuple[Circuit, IntegerProgram | None]:
        return _prepare(self.network, math.inf)

    def _solve_program(self, program: IntegerProgram, weights: Floats) -> Indices:
        return program.best_links(weights)[0]

    @property
    def _compiles(self) -> bool:
        return self._program is None and super()._compiles

    def _plan(self, generator: np.random.Generator | None = None) -> _Exact:
        values = np.zeros(len(self.network.links) + len(self._circuit.option_start))
        return _Exact(self._circuit, values, self._backlog_aware, self._program is None)

    def _cost(self) -> float:
        program = 0 if self._program is None else 5e6 + 1e5 * len(self._program.links)
        return super()._cost() + len(self._circuit.first) + program

    def _decider(self, work: Workspace, queues: Floats) -> Callable[[], None]:
        run_circuit, program, tables = super()._decider(work, queues), self._program, self.network._tables
        if program is None:
            return run_circuit

        def run() -> None:
            run_circuit()
            _finish(tables, work, self._solve_program(program, work.weights))

        return run


class TimedMaxWeight(MaxWeight):
    """Max-weight for the load LP. It is exact until a deadline, and from then on quick, with a bound on its error."""

    def __init__(self, network: Network, deadline: float) -> None:
        self._deadline, self._lack, self._greedy = deadline, 0.0, MGMW(network)
        super().__init__(network)

    def best(self, weights: Floats, capacities: Floats | None = None) -> tuple[Floats, float]:
        """An allocation, and a weight that none exceeds."""
        self._lack = 0.0
        rates = self(weights, capacities)
        most = float(rates @ weights) + self._lack
        return max(rates, self._greedy(weights, capacities), key=weights.dot) if self._lack else rates, most

    def mean_best(self, weights: Floats, states: Floats, shares: Floats) -> tuple[Floats, float]:
        """`best` in each channel state, a row of capacities, averaged with these shares."""
        if not self._compiles:
            rates, most = zip(*(self.best(weights, capacities) for capacities in states), strict=True)
            return shares @ rates, float(shares @ most)
        mean = np.zeros_like(weights)
        _average(self._plan(), self.network._tables, self.network._workspace(), weights, states, shares, mean)
        return mean, float(mean @ weights)

    def _layout(self) -> tuple[Circuit, IntegerProgram | None]:
        return _prepare(self.network, (time.monotonic() + self._deadline) / 2)  # leave HiGHS half of the time

    def _solve_program(self, program: IntegerProgram, weights: Floats) -> Indices:
        links, self._lack = program.best_links(weights, self._deadline)
        return links
