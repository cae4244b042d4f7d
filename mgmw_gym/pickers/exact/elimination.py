"""Conflicts as resources that links need, and a `Circuit` that eliminates one after another (bucket elimination).

Under node-exclusive interference the resources are the nodes. A dense mesh has far fewer sets of nodes than sets of
edges, so this circuit is much smaller there than the one from `lay_out`.

A *table* stands for a part of the network. For each set of resources that the part may use, it has the greatest weight
that the part can then reach. To eliminate a resource, the links and tables that may use it are combined into one new
table. No other table can use that resource, so the new one need not mention it.
"""

import functools
import heapq
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from mgmw_gym._support.checks import Indices
from mgmw_gym.model import Network
from mgmw_gym.model.cliques import covering_cliques
from mgmw_gym.model.conflicts.allocations import bits
from mgmw_gym.model.tables import starts
from mgmw_gym.pickers.exact.circuit import Circuit

_MOST_RESOURCES = 4_000  # a set of them is a bit mask, and operations on longer masks are slow
_PAIRS_PER_OPTION = 25  # the pairs of entries that may be tried for each option that the circuit may have

# From a set of resources to a *place*: the index of a link, of the zero or of a gate in the circuit's `values`
_Entries: TypeAlias = dict[int, int]


class Needs(NamedTuple):
    """The resources that each link needs. Two links conflict exactly when they need the same one.

    A *resource* is a clique of the conflict graph, and a link needs those that hold any of its edges. Links that need
    the same resources are *rivals*, and only the heaviest of them matters in a slot. For example, in a star under
    node-exclusive interference all links are rivals, because they need only the centre.
    """

    resource_start: Indices  # (sets of rivals + 1,) where each set's run of `resources` starts
    resources: Indices
    rivalries: Indices  # (links,) the set of rivals that each link is in
    parts: Indices  # (links, 2) each link's first and last edge, which are the same for a single edge

    @property
    def resource_count(self) -> int:
        return int(self.resources.max()) + 1


def needs_of(network: Network) -> Needs:
    """Return the `Needs` of a network's links."""
    from scipy import sparse

    tables = network.compiled.tables
    holds = sparse.csr_array((np.ones(len(tables.member_edges), bool), tables.member_edges, tables.link_start))
    needs = sparse.csr_array(holds @ covering_cliques(network).T)
    needs.sort_indices()
    data, bounds = needs.indices.tobytes(), (needs.indptr.astype(np.int64) * needs.indices.itemsize).tolist()
    sets: dict[bytes, int] = {}
    rivalries = np.array([sets.setdefault(data[a:b], len(sets)) for a, b in itertools.pairwise(bounds)])
    distinct = needs[np.unique(rivalries, return_index=True)[1]]
    parts = tables.member_edges[np.column_stack([tables.link_start[:-1], tables.link_start[1:] - 1])]
    resource_start, resources = distinct.indptr.astype(np.uint32), distinct.indices.astype(np.uint32)
    return Needs(resource_start, resources, rivalries.astype(np.uint32), parts)


class _Table(NamedTuple):
    entries: _Entries
    scope: int  # all the resources that occur in the entries


class _TooLargeError(Exception):
    """The circuit would have more options than are allowed."""


def eliminate(needs: Needs, most_options: int) -> Circuit | None:
    """Return the circuit for links with these needs, or None if it would have more than `most_options` options."""
    if needs.resource_count > _MOST_RESOURCES or len(needs.rivalries) > most_options:
        return None
    try:
        return _Eliminator(needs, most_options).circuit()
    except _TooLargeError:
        return None


class _Eliminator:
    """Writes the gates, each after its inputs."""

    def __init__(self, needs: Needs, most_options: int) -> None:
        self._zero, self._most_options = len(needs.rivalries), most_options
        self._pairs_left = _PAIRS_PER_OPTION * most_options
        self._sizes: list[int] = []
        self._options: list[tuple[int, int]] = []
        # For each resource, the links and the tables that may use it and have not been combined yet
        self._links: list[_Entries] = [{} for _ in range(needs.resource_count)]
        self._tables: list[dict[int, _Table]] = [{} for _ in range(needs.resource_count)]
        rivals = defaultdict[int, list[tuple[int, int]]](list)
        for link, index in enumerate(needs.rivalries.tolist()):
            rivals[index].append((link, self._zero))
        for index, (start, end) in enumerate(itertools.pairwise(needs.resource_start)):
            resources, heaviest = needs.resources[start:end].tolist(), self._gate(rivals[index])
            for resource in resources:
                self._links[resource][sum(1 << each for each in resources)] = heaviest

    def circuit(self) -> Circuit:
        """Eliminate all resources, always next the one whose table will mention the fewest others."""
        costs = {resource: self._cost(resource) for resource in range(len(self._links))}
        heap, roots = sorted((cost, resource) for resource, cost in costs.items()), []
        while heap:
            cost, resource = heapq.heappop(heap)
            if costs.get(resource) != cost:
                continue
            del costs[resource]
            table = self._eliminate(resource)
            if not table.scope:
                roots.append(table.entries[0])
            for other in bits(table.scope):
                self._tables[other][resource] = table
                costs[other] = self._cost(other)
                heapq.heappush(heap, (costs[other], other))
        first, second = np.array(self._options, np.uint32).reshape(-1, 2).T.copy()
        return Circuit(starts(self._sizes), first, second, np.array(roots, np.uint32), self._zero)

    def _scope(self, resource: int) -> int:
        masks = [*self._links[resource], *(table.scope for table in self._tables[resource].values())]
        return functools.reduce(operator.or_, masks, 0)

    def _cost(self, resource: int) -> tuple[int, int]:
        sizes = [1 + len(self._links[resource]), *(len(table.entries) for table in self._tables[resource].values())]
        return self._scope(resource).bit_count(), math.prod(sizes)

    def _eliminate(self, resource: int) -> _Table:
        """Remove the links and tables that may use this resource, and return the table that replaces them."""
        others, links, tables = ~(1 << resource), dict(self._links[resource]), dict(self._tables[resource])
        scope = self._scope(resource) & others
        for needed in links:
            for other in bits(needed):
                del self._links[other][needed]
        for name, table in tables.items():
            for other in bits(table.scope):
                del self._tables[other][name]
        *smaller, largest = sorted([{0: self._zero} | links, *(table.entries for table in tables.values())], key=len)
        combined = functools.reduce(self._combine, smaller) if smaller else {0: self._zero}
        return _Table(self._combine(combined, largest, others), scope)

    def _combine(self, first: _Entries, second: _Entries, kept: int = -1) -> _Entries:
        """Return the entries of two parts together, in which only the resources in the mask `kept` are mentioned."""
        self._pairs_left -= len(first) * len(second)
        if self._pairs_left < 0:
            raise _TooLargeError
        options = defaultdict[int, list[tuple[int, int]]](list)
        for used, place in first.items():
            for other_used, other_place in second.items():
                if not used & other_used:
                    options[(used | other_used) & kept].append((place, other_place))
        return {used: self._gate(pairs) for used, pairs in options.items()}

    def _gate(self, options: Sequence[tuple[int, int]]) -> int:
        """Return the place of the greatest sum among these pairs of places. A lone value plus zero needs no gate."""
        if len(options) == 1 and self._zero in options[0]:
            return sum(options[0]) - self._zero
        self._options += options
        self._sizes.append(len(options))
        if len(self._options) > self._most_options:
            raise _TooLargeError
        return self._zero + len(self._sizes)
