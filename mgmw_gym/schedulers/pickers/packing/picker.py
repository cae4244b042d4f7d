"""The packing solver as a picker."""

import functools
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

_USUAL = Effort(joins=64, area=2**62, steps=5_000_000)  # about as long as a call of HiGHS
_NO_JOINS = _USUAL._replace(joins=0)  # so that what is left of a matching is one too
_BRIEF = Effort(joins=0, area=60_000, steps=60_000)  # odd cycles make branching slow, and rustworkx does not mind them


class _ByPacking(NamedTuple):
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
    return kernel_address(solve, new_solver(needs_of(Network([1.0])), Effort(0, 0, 0)))


class Packing(NamedTuple):
    """A network's layout for the packing solver."""

    needs: Needs
    most: Effort
    is_matching: bool
    cost: float

    def picker(self, patience: Patience) -> Picker:
        solver = new_solver(self.needs, self.most._replace(steps=int(min(self.most.steps, patience.steps))))
        library = offer_a_matching if self.is_matching else functools.partial(offer_the_rest, patience=patience)
        return _ByPacking(solver, _address(), handle_of(functools.partial(library, solver)))


def packing_of(network: Network) -> Packing:
    needs = needs_of(network)
    sizes, links = np.diff(needs.resource_start), len(network.links)
    crowding = len(sizes) / needs.resource_count
    cost = len(sizes) * (25 + 4 * crowding) if is_node_exclusive(network) else 5e6 + 1e3 * links
    if sizes.max() > 2:
        return Packing(needs, _USUAL, False, cost)
    return Packing(needs, _NO_JOINS if is_bipartite(needs) else _BRIEF, True, cost)
