"""What the load LP asks for: given prices, the dearest allocation, and a price that none exceeds."""

import time
from collections.abc import Callable

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.allocations import list_allocations
from mgmw_gym.network.slot_rates import set_capacities
from mgmw_gym.network.tables import Tables, Workspace
from mgmw_gym.schedulers import MGMW, MaxWeight
from mgmw_gym.schedulers.base import Plan, decide
from mgmw_gym.schedulers.pickers.exact import Layout, layout_of
from mgmw_gym.schedulers.pickers.integer_program import IntegerProgram
from mgmw_gym.support.checks import Floats, Indices
from mgmw_gym.support.jit import kernel

_FEW_LINKS, _FEW_ALLOCATIONS = 24, 1_000


def listed_pricing(network: Network) -> Callable[[Floats], tuple[Floats, float]] | None:
    """For a small network at fixed rates: from a list of its allocations, so that nothing need be compiled."""
    if network.has_regions or len(network.links) > _FEW_LINKS:
        return None
    rows = list_allocations(network.compiled.tables, network.compiled.codings, _FEW_ALLOCATIONS, points=1)
    return None if rows is None else lambda prices: (rows[(rows @ prices).argmax()], float((rows @ prices).max()))


class TimedMaxWeight(MaxWeight):
    """For any network. It is exact until a deadline, and from then on quick, with a bound on its error."""

    def __init__(self, network: Network, deadline: float) -> None:
        self._deadline, self._lack, self._greedy = deadline, 0.0, MGMW(network)
        super().__init__(network)

    def best(self, weights: Floats, capacities: Floats | None = None) -> tuple[Floats, float]:
        self._lack = 0.0
        rates = self(weights, capacities)
        most = float(rates @ weights) + self._lack
        return max(rates, self._greedy(weights, capacities), key=weights.dot) if self._lack else rates, most

    def mean_best(self, weights: Floats, states: Floats, shares: Floats) -> tuple[Floats, float]:
        """`best` in each channel state, a row of capacities, averaged with these shares."""
        if not self.is_compiled:
            rates, most = zip(*(self.best(weights, capacities) for capacities in states), strict=True)
            return shares @ rates, float(shares @ most)
        mean, compiled = np.zeros_like(weights), self.network.compiled
        _average(self.make_plan(), compiled.tables, compiled.workspace(), weights, states, shares, mean)
        return mean, float(mean @ weights)

    def _lay_out(self) -> Layout:
        return layout_of(self.network, (time.monotonic() + self._deadline) / 2)  # leave HiGHS half of the time

    def _solve_program(self, program: IntegerProgram, weights: Floats) -> Indices:
        links, self._lack = program.best_links(weights, self._deadline)
        return links


@kernel
def _average(
    plan: Plan, tables: Tables, work: Workspace, weights: Floats, states: Floats, shares: Floats, mean: Floats
) -> None:
    for state in range(len(states)):
        set_capacities(tables, work, states[state])
        decide(plan, tables, work, weights)
        for edge in range(len(mean)):
            mean[edge] += shares[state] * work.rates[edge]
