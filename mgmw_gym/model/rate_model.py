"""The rate model, which says how edges affect each other: `conflicts` has the paper's, and `sinr` the physical one.

It is `network.compiled`, the form in which the rest of the package uses a network, with edges known by position.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, array, frozen, show, unknown
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.multiuser import Coding, Link
from mgmw_gym.model.tables import NO_PACKET, Workspace, build_tables, neighbour_index

PerEdge: TypeAlias = ArrayLike | Mapping[Any, float]


class EdgeOrder:
    """Maps the edges' names to their positions in every vector."""

    def __init__(self, edges: tuple[Hashable, ...]) -> None:
        self.edges, self.index = edges, {edge: index for index, edge in enumerate(edges)}

    def position(self, edge: Hashable) -> int:
        """Return the position of the edge with this name, or raise `InputError`."""
        try:
            return self.index[edge]
        except (KeyError, TypeError):
            raise unknown("edge", edge, self.edges) from None

    def vector(self, what: str, values: PerEdge) -> Floats:
        """A checked number per edge, from a sequence, a Series, or a mapping in which edges left out get 0."""
        if type(values) is np.ndarray:  # the usual case, in every slot
            return array(what, values, edges=self.edges)
        if isinstance(values, Mapping):
            given = {self.position(edge): value for edge, value in values.items()}
            values = [given.get(index, 0.0) for index in range(len(self.edges))]
        return array(what, in_order(what, values, self.edges), edges=self.edges)


class RateModel(ABC):
    """Says what can be sent in a slot. Schedulers, simulations and environments ask it, and do not look themselves.

    A `Workspace` holds the channel's state in one slot. Where a method returns a `Call`, that is compiled code for use
    in every slot, and `rates` is an argument of that call: an array, or a `RowOfCopy`.

    Attributes:
        conflicts: Shape (pairs, 2), sorted, each pair once.
        codings: Each link's rates or region.
        tables: What kernels read.
        nominal: The capacities, and any other channel state, where nothing fades.
        channel_key: The name under which environments and schedulers get the *channel state*, which is all that
            fading changes in a slot.
    """

    name: ClassVar[str]  # its key in the tables of pickers and of pricing
    channel_key = "capacities"

    def __init__(
        self, order: EdgeOrder, capacities: Sequence[float], conflicts: NDArray[np.int64], groups: Mapping[Link, Coding]
    ) -> None:
        self.edges, self.position, self.vector, self.conflicts = order.edges, order.position, order.vector, conflicts
        self.codings: list[Coding] = [*((value,) for value in capacities), *groups.values()]
        links = [[edge] for edge in range(len(capacities))] + [[order.index[edge] for edge in it] for it in groups]
        self.tables = build_tables(np.array(capacities), self._neighbour_pairs(), links, self.codings)

    def _neighbour_pairs(self) -> NDArray[np.int64]:
        return self.conflicts

    @property
    def nominal(self) -> dict[str, Floats]:
        return {"capacities": frozen(self.tables.capacities)}

    @abstractmethod
    def channel_state(self, capacities: Any, snr: Any = None) -> Floats | None:
        """Return the checked channel state from a scheduler's arguments, or None if they give none."""

    @abstractmethod
    def channel_call(self, work: Workspace, state: Any) -> Call:
        """A call that puts the workspace in this channel state."""

    @abstractmethod
    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        """A call that writes feasible rates to `work.rates` and returns -1, or else returns an edge at fault."""

    @abstractmethod
    def first_fault(self, work: Workspace, rates: Floats) -> int:
        """Do once what `feasibility_call` does."""

    @abstractmethod
    def _explain_fault(self, work: Workspace, rates: Floats, edge: int) -> str:
        """Say why `first_fault` has just refused this edge, whose rate is a number."""

    def why_infeasible(self, work: Workspace, rates: Floats) -> str | None:
        """In words, why these rates cannot be sent. If they can, it is None, and they are written to `work.rates`."""
        if (edge := self.first_fault(work, rates)) < 0:
            return None
        if not 0 <= rates[edge] < np.inf:
            return f"edge {show(self.edges[edge])} has rate {rates[edge]}, and a rate must be finite and not negative"
        return self._explain_fault(work, rates, edge)

    @abstractmethod
    def fading_call(self, work: Workspace, rates: Any) -> Call:
        """A call that writes to `work.rates` what rates that were chosen for the usual channel become in this slot."""

    def answer(self, work: Workspace, rates: Floats) -> Floats:
        """Return the workspace's rates, of which `rates` is a copy, in the form that a scheduler returns."""
        return rates

    def powers_behind(self, answer: Any, state: Any = None) -> Floats | None:
        """Return the powers that an `answer` remembers, if they give its rates in this channel state."""
        return None

    def powers_call(self, work: Workspace, powers: Floats, rates: Floats) -> Call | None:
        """A call that sends at these powers, and returns -1 if that gives these rates. None if answers have none."""
        return None

    def stale_call(self, work: Workspace, tune: Call) -> Call:
        """A call that runs `tune`, which changes the channel, and then gives the chosen edges their rates in that."""
        nominal = np.zeros_like(work.rates)
        return Call(_without_fading, work, self.tables.capacities, nominal) + tune + self.fading_call(work, nominal)

    def energy_call(self, work: Workspace, rates: Floats, queues: Any, energy: Any) -> Call:
        """A call that adds to `energy` the power of each edge that sends, if it has packets. By default that is 1."""
        return Call(_add_ones, rates, queues, energy)

    def under_fading(self, work: Workspace, rates: Floats) -> Floats:
        """Do once what `fading_call` does, and return `work.rates`."""
        self.fading_call(work, rates)()
        return work.rates

    @abstractmethod
    def rows_for(self, rows: Floats, rates: Floats, capacities: Floats | None) -> NDArray[np.intp]:
        """Return which listed allocations stand for feasible rates, the best first. `capacities` are under fading."""

    @abstractmethod
    def workspace(self, state: Any = None) -> Workspace:
        """Return a new workspace, at the given channel state of a slot or else at the network's own."""

    def parts(self, joined: tuple[ArrayLike, ArrayLike] = ((), ())) -> NDArray[np.int64]:
        """Return the number of each edge's connected component, shape (edges,).

        Two edges are connected if they interfere, or if they are `joined[0][i]` and `joined[1][i]` for some i.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(self.tables.capacities)
        pairs = np.hstack([neighbour_index(self.tables), np.array(joined, np.int64)])
        return connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)), False)[1]

    def sinr_in(self, work: Workspace) -> Floats | None:
        """Where there is such a thing: the SINR of each edge that sends in this workspace, and 0 for the others."""
        return None

    def losses(self) -> Floats | None:
        """Where interference is gradual: the share of its capacity that edge i loses beside edge j, at [i, j]."""
        return None

    def difference(self, other: "RateModel") -> str | None:
        """Name the first respect in which the two networks differ, for a message, or return None."""
        mine, theirs, count = self.tables, other.tables, len(self.tables.capacities)
        if self.channel_key != other.channel_key:
            return "models of interference"
        if count != len(theirs.capacities):
            return "numbers of edges"
        if not np.allclose(mine.capacities, theirs.capacities, rtol=1e-9, atol=0):
            return "capacities"
        if not np.array_equal(self.conflicts, other.conflicts):
            return "conflicts"
        if not np.array_equal(mine.member_edges, theirs.member_edges) or self.codings[count:] != other.codings[count:]:
            return "multiuser links"
        return None


def _without_fading(work: Workspace, capacities: Floats, nominal: Floats) -> None:
    """Write the rates that are the same share of the network's own capacities as the chosen ones are of the slot's."""
    for edge in range(len(nominal)):
        nominal[edge] = work.rates[edge] / work.capacities[edge] * capacities[edge] if work.rates[edge] > 0 else 0.0


def _add_ones(rates: Floats, queues: Floats, energy: Floats) -> None:
    for edge in range(np.uint64(len(rates))):
        energy[edge] += (rates[edge] > 0) & (queues[edge] > NO_PACKET * rates[edge])
