"""A network in the form that the rest of the package uses, with edges identified by position instead of name."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, unknown
from mgmw_gym._support.labels import in_order
from mgmw_gym.model.conflicts.rates import workspace_at
from mgmw_gym.model.multiuser import Coding, Link
from mgmw_gym.model.tables import Workspace, build_tables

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


class CompiledNetwork:
    """The value of `Network.compiled`.

    Attributes:
        conflicts: Shape (pairs, 2), sorted, each pair once.
        codings: Each link's rates or region.
        tables: What kernels read.
        channel_key: The name under which environments and schedulers get the *channel state*, which is all that
            fading changes in a slot.
    """

    channel_key = "capacities"

    def __init__(
        self, order: EdgeOrder, capacities: Sequence[float], conflicts: NDArray[np.int64], groups: Mapping[Link, Coding]
    ) -> None:
        self.position, self.vector, self.conflicts = order.position, order.vector, conflicts
        self.codings: list[Coding] = [*((value,) for value in capacities), *groups.values()]
        links = [[edge] for edge in range(len(capacities))] + [[order.index[edge] for edge in it] for it in groups]
        self.tables = build_tables(np.array(capacities), conflicts, links, self.codings)

    def channel_state(self, capacities: Any, snr: Any = None) -> Floats | None:
        """Return the checked channel state from a scheduler's arguments, or None if they give none."""
        if snr is not None:
            raise InputError("snr belongs to an SINR network, and this one has conflicts. Pass the capacities instead.")
        return None if capacities is None else self.vector("capacities", capacities)

    def workspace(self, state: Any = None) -> Workspace:
        """Return a new workspace, at the given channel state of a slot or else at the network's own."""
        return workspace_at(self.tables, self.channel_state(state))

    def parts(self, joined: tuple[ArrayLike, ArrayLike] = ((), ())) -> NDArray[np.int64]:
        """Return the number of each edge's connected component, shape (edges,).

        Two edges are connected if they interfere, or if they are `joined[0][i]` and `joined[1][i]` for some i.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(self.tables.capacities)
        owners = np.repeat(np.arange(count), np.diff(self.tables.neighbour_start))
        pairs = np.array([np.append(owners, joined[0]), np.append(self.tables.neighbours, joined[1])], np.int64)
        return connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)), False)[1]

    def difference(self, other: "CompiledNetwork") -> str | None:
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
        is_same = (
            np.array_equal(mine.member_edges, theirs.member_edges) and self.codings[count:] == other.codings[count:]
        )
        return None if is_same else "multiuser links"
