"""The packing solver as a picker."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.cliques import is_node_exclusive
from mgmw_gym.network.tables import Tables, Workspace, copy
from mgmw_gym.schedulers.pickers import Picker, clear, complete
from mgmw_gym.schedulers.pickers.packing.bundles import take_offers
from mgmw_gym.schedulers.pickers.packing.integer_program import Patience, offer_the_rest
from mgmw_gym.schedulers.pickers.packing.matching import is_bipartite, offer_a_matching
from mgmw_gym.schedulers.pickers.packing.resources import Needs, needs_of
from mgmw_gym.schedulers.pickers.packing.solver import Effort, Solver, new_solver, solve
from mgmw_gym.support.pointers import call_kernel, call_python, handle_of, kernel_address

_EASY = Effort(joins=-1, area=8_000, steps=20_000)  # such a part is solved sooner than it is merged
_LAST = Effort(joins=600, area=2**62, steps=5_000_000)  # a fraction of the time that HiGHS would take
_USUAL = _EASY, _LAST._replace(joins=64, steps=100_000), _LAST
# With no joins, what is left of a matching is one too. Odd cycles slow branching down, but not rustworkx.
_BIPARTITE, _ODD = (_EASY, _LAST._replace(joins=0)), (_EASY, Effort(joins=0, area=60_000, steps=60_000))


class ByPacking(NamedTuple):
    solver: Solver
    address: int  # of `solve`
    library: Any  # a handle on what takes over when that gives up

    def pick(self, tables: Tables, work: Workspace) -> None:
        pool = self.solver.pool
        copy(self.solver.weights, work.weights)
        if call_kernel(self.address, self.solver):
            call_python(self.library)
        clear(work)
        take_offers(pool.joins, pool.offers[: pool.counts[0].offers], tables, work)
        complete(tables, work)

    def __reduce__(self) -> NoReturn:
        raise TypeError("A plan holds addresses, and cannot be copied. Make a new one.")


@functools.cache
def _address() -> int:
    """Every solver has the same types, and finding them out takes longer than many slots."""
    return kernel_address(solve, new_solver(needs_of(Network([1.0])), _USUAL))


class Packing(NamedTuple):
    """A network's layout for the packing solver."""

    needs: Needs
    attempts: Sequence[Effort]
    is_matching: bool
    cost: float

    def picker(self, patience: Patience) -> Picker:
        attempts = [it._replace(steps=int(min(it.steps, patience.steps))) for it in self.attempts]
        solver = new_solver(self.needs, attempts if patience.steps == math.inf else attempts[:2])  # the last is costly
        library = offer_a_matching if self.is_matching else functools.partial(offer_the_rest, patience=patience)
        return ByPacking(solver, _address(), handle_of(functools.partial(library, solver)))


def packing_of(network: Network) -> Packing:
    needs = needs_of(network)
    sizes, links = np.diff(needs.resource_start), len(network.links)
    crowding = len(sizes) / needs.resource_count
    cost = len(sizes) * (25 + 4 * crowding) if is_node_exclusive(network) else 5e6 + 1e3 * links
    if sizes.max() > 2:
        return Packing(needs, _USUAL, False, cost)
    return Packing(needs, _BIPARTITE if is_bipartite(needs) else _ODD, True, cost)
