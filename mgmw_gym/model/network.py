"""The network of Section II of the paper.

`Network` holds what every network has, and the ways to build one. As with `pathlib.Path`, each is an instance of a
subclass, which brings its rate model: `ConflictNetwork` or `SinrNetwork`.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, flag, frozen, number, show, whole
from mgmw_gym._support.labels import as_mapping, by_columns
from mgmw_gym.model.features import Features
from mgmw_gym.model.geometry import REACH, check_positions, placed_edges, radio_network
from mgmw_gym.model.graphs import Arc, Ends, collector_paused, interference, with_reverse_pairs
from mgmw_gym.model.multiuser import Coding, Link, check_multiuser, expand
from mgmw_gym.model.rate_model import EdgeOrder, PerEdge, RateModel
from mgmw_gym.model.sinr.gains import refuse_doubtful_decibels, square_matrix
from mgmw_gym.model.tables import neighbour_index

if TYPE_CHECKING:
    import networkx as nx

# Matches the names of graph attributes that probably hold capacities
_CAPACITY = re.compile(r"\s*(capacit(y|ies)|cap(?![a-z]))", re.IGNORECASE)
_TEXTS_OF_ONE = ("1", "1.0")
_CLASSES: dict[str, Any] = {}  # the subclass of each rate model


class Network:
    """Edges with capacities, the conflicts between them, and the multiuser links that they can form.

    Args:
        capacities: Packets per slot on each edge (c), by any hashable name, as a dict or a pandas Series. A sequence
            names its edges 0, 1, …
        conflicts: Pairs of edges that never send together (the main interference sets, X).
        multiuser: Groups of edges that may send together (the secondary sets, Y), each with a fixed rate per edge,
            or with a region from `channels`.
        endpoints: Each edge's sender and receiver, if known. Interference does not depend on them.
        positions: Each node's (x, y) or (x, y, z), if known, for pictures.
        bandwidth: If known, the B of capacity = B · log2(1 + signal-to-noise ratio), for Rayleigh fading.
        single_band: For `with_bands` to set.

    Examples:
        >>> net = Network({1: 4, 2: 6, 3: 2}, conflicts=[(1, 3), (2, 3)], multiuser={(1, 2): (3, 4)})
        >>> net.links
        ((1,), (2,), (3,), (1, 2))
        >>> net.allocations().tolist()
        [[4.0, 0.0, 0.0], [0.0, 6.0, 0.0], [0.0, 0.0, 2.0], [3.0, 4.0, 0.0]]
    """

    rate_model: ClassVar[str]
    features: Features
    extensions: tuple[str, ...] = ()  # what it has beyond the paper's model
    _single_band: Network | None = None

    @collector_paused()
    def __init__(
        self,
        capacities: Mapping[Any, float] | Sequence[float] | Floats,
        conflicts: Iterable[Sequence[Hashable]] = (),
        multiuser: Mapping[Any, Any] | None = None,
        *,
        endpoints: Mapping[Any, tuple[Hashable, Hashable]] | None = None,
        positions: Mapping[Any, Sequence[float]] | None = None,
        bandwidth: float | None = None,
        single_band: Network | None = None,
    ) -> None:
        self._single_band, self.extensions = single_band, self.extensions + ("bands",) * bool(single_band)
        endpoints = by_columns("endpoints", endpoints, ("source", "target"), ("sender", "receiver"))
        capacities, endpoints = as_mapping("capacities", capacities), as_mapping("endpoints", endpoints)
        if not isinstance(capacities, Mapping):
            capacities = dict(enumerate(array("capacities", capacities).tolist()))
        if not capacities:
            raise InputError("A network needs at least one edge, and this one has none.")
        self._edges = tuple(capacities)
        self._order = EdgeOrder(self._edges)
        values = [number(f"The capacity of edge {edge!r}", value, positive=True) for edge, value in capacities.items()]
        pairs = self._check_conflicts(conflicts)
        multiuser = {} if multiuser is None else multiuser
        self._multiuser = check_multiuser(multiuser, lambda edge: values[self._order.position(edge)])
        self._check_disjoint(self._multiuser, pairs)
        self._positions = None if positions is None else check_positions(positions)
        self._endpoints = None if endpoints is None else self._check_endpoints(endpoints)
        self._bandwidth = None if bandwidth is None else number("bandwidth", bandwidth, positive=True)
        groups = expand(self._multiuser)
        self._links = (*((edge,) for edge in self._edges), *groups)
        self.compiled = self._compile(values, pairs, groups)

    @functools.wraps(__init__, assigned=())  # type: ignore[misc]
    def __new__(cls, *arguments: Any, **settings: Any) -> Any:
        return super().__new__(_CLASSES["conflicts"] if cls is Network else cls)

    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(cls.rate_model, cls)

    @classmethod
    def from_graph(
        cls, graph: nx.Graph, hops: int = 1, capacity: float | str | None = None, multiuser: float | None = None
    ) -> Network:
        """Build a network from a networkx graph of radio nodes.

        Args:
            graph: Each of its edges becomes an edge named (sender, receiver), in the graph's order and direction.
                Self-loops and edges of capacity 0 are dropped, with a warning.
            hops: How far interference reaches. With 1, edges conflict if they share a node (node-exclusive
                interference). With 2, they also conflict if a third edge joins them; and so on.
            capacity: Packets per slot, or the name of an edge attribute that holds them. By default it is the
                attribute named capacity, in any letter case, or 1 if there is none.
            multiuser: If given, any two edges with one sender, or one receiver, form a multiuser link in which each
                sends at this fraction of its capacity.

        Returns:
            The network, with its `endpoints`.

        Examples:
            >>> import networkx as nx
            >>> Network.from_graph(nx.path_graph(3)).conflicts
            (((0, 1), (1, 2)),)
        """
        arcs = [Arc(*edge) for edge in _checked_graph(graph).edges(data=True)]
        capacity = _default_capacity(arc.attributes for arc in arcs) if capacity is None else capacity
        return cls(**interference(arcs, hops, capacity, multiuser))

    @classmethod
    def from_conflict_graph(cls, graph: nx.Graph, capacity: float | str | None = None) -> Network:
        """Build a network from a conflict graph.

        Args:
            graph: A networkx graph. Its nodes become the network's edges, and its edges become the conflicts.
            capacity: Packets per slot, or the name of a node attribute that holds them. The default is as in
                `from_graph`.

        Returns:
            The network, without endpoints or multiuser links.
        """
        nodes = _checked_graph(graph).nodes
        capacity = _default_capacity(nodes.values()) if capacity is None else capacity
        capacities = dict(nodes(data=capacity)) if isinstance(capacity, str) else dict.fromkeys(nodes, capacity)
        return cls(capacities, graph.edges())

    @classmethod
    def from_positions(
        cls,
        positions: int | ArrayLike | Mapping[Any, Sequence[float]],
        edges: Iterable[tuple[Hashable, Hashable]] | None = None,
        *,
        reach: float = REACH,
        both_ways: bool = False,
        power: float = 10.0,
        path_loss: float | Callable[[Floats], ArrayLike] = 3.0,
        noise: float = 1.0,
        bandwidth: float = 1.0,
        hops: int = 1,
        interference_range: float | None = None,
        multiuser: bool = True,
        min_distance: float | None = None,
        seed: int = 0,
        sinr: bool = False,
        gap: float = 1.0,
        modes: Any = None,
        power_control: bool = False,
        max_sinr: float | None = None,
    ) -> Network:
        """Build a radio network from the positions of its nodes.

        An edge of length d has capacity bandwidth · log2(1 + power · d^-path_loss / noise), in packets per slot.

        Args:
            positions: Each node's (x, y) or (x, y, z), or a number of nodes to place at random in a square, one per
                unit of area.
            edges: (sender, receiver) pairs. By default each node sends to every later node within `reach`, other
                than those in its own place.
            reach: The greatest length of a default edge, in the unit of the positions.
            both_ways: If true, each edge gets its reverse too, as flows need.
            power: The transmit power of each sender.
            path_loss: The exponent with which a signal weakens over distance. With `sinr`, it may also be a function
                from an array of distances to linear gains, which gets each path between two nodes once.
            noise: The noise power at each receiver, in the unit of `power`.
            bandwidth: The factor before the logarithm, in packets per slot.
            hops: How far interference reaches, as in `from_graph`.
            interference_range: Two edges also conflict if one's sender is this close to the other's receiver.
            multiuser: If true, two edges with one sender form a `GaussianBC`, unless they are equally long, and two
                with one receiver form a `GaussianMAC`.
            min_distance: Nodes count as at least this far apart. By default only nodes in one place are affected: they
                count as 1 apart, or as far as the closest other two nodes if that is less.
            seed: Fixes the random positions, if `positions` is a number.
            sinr: If true, every sender disturbs every receiver, as in `from_gains`, in place of conflicts by `hops` and
                `interference_range`. A multiuser link can then hold more than two edges.
            gap: With `sinr`, as in `from_gains`.
            modes: With `sinr` and without `multiuser`, as in `from_gains`.
            power_control: Likewise.
            max_sinr: Likewise.

        Returns:
            The network, with its `endpoints`, `positions` and `bandwidth`.
        """
        multiuser = flag("multiuser", multiuser)
        signals: dict[str, Any] = {"power": power, "noise": noise, "bandwidth": bandwidth, "multiuser": multiuser}
        if flag("sinr", sinr) and (hops != 1 or interference_range is not None):
            raise InputError("Under SINR the gains decide the interference. Leave out hops and interference_range.")
        radio = {"gap": gap, "modes": modes, "power_control": power_control, "max_sinr": max_sinr}
        if not sinr and (gap != 1 or modes is not None or callable(path_loss) or power_control or max_sinr):
            raise InputError(
                "A gap, modes, power control, max_sinr, or a function as path_loss need SINR. Give --sinr, or in "
                "Python sinr=True."
            )
        places, ends = placed_edges(positions, edges, number("reach", reach, positive=True), seed)
        if flag("both_ways", both_ways):
            ends = with_reverse_pairs(ends)
        if sinr:
            return _CLASSES["sinr"].placed(places, ends, path_loss, min_distance, **radio, **signals)
        assert not callable(path_loss)
        return cls(**radio_network(places, ends, path_loss, min_distance, hops, interference_range, **signals))

    @classmethod
    def from_gains(
        cls,
        gains: ArrayLike,
        power: PerEdge = 1,
        noise: PerEdge = 1,
        bandwidth: float = 1,
        gap: float = 1,
        modes: Any = None,
        endpoints: Any = None,
        multiuser: bool = False,
        *,
        decibels: bool = False,
        power_control: bool = False,
        max_sinr: float | None = None,
    ) -> Any:
        """Build a network under physical interference, in which an edge's rate depends on who else sends.

        An edge's SINR is its signal ÷ (noise + the power that its receiver hears from all other senders). It gets
        bandwidth · log2(1 + SINR ÷ gap) packets per slot.

        Args:
            gains: A square matrix: `gains[i][j]` is the linear power gain from edge j's sender to edge i's receiver.
                The edges are named 0, 1, …, or by the labels of a DataFrame.
            power: The transmit power: one number, or one for each edge.
            noise: The noise power at the receiver, in the unit of `power`: one number, or one for each edge.
            bandwidth: The factor before the logarithm, in packets per slot.
            gap: How far real coding falls short of Shannon's limit, as a linear factor of 1 or more.
            modes: In place of that formula, pairs of (least SINR in dB, rate). An edge gets the best that it reaches.
            endpoints: Each edge's (sender, receiver). A node cannot send and receive at once, and serves one edge at a
                time. The gains between edges that share a node are not used. By default no two edges share a node.
            multiuser: If true, edges with one receiver can form a MAC, and edges with one sender a BC. For these, the
                noise is gap × (noise + what their receivers hear from other senders).
            decibels: Whether the gains are in dB. A sender that is not heard has -inf, or a masked cell, or no entry in
                a sparse matrix.
            power_control: If true, each sender may use any power from 0 to `power`. It excludes `multiuser`.
            max_sinr: The linear SINR above which a rate no longer rises, such as 1000 for 30 dB. It excludes
                `multiuser` too.

        Returns:
            The network, a `SinrNetwork`.

        Examples:
            >>> Network.from_gains([[3, 2], [0, 7]]).capacities.tolist()
            [2.0, 3.0]
        """
        if flag("decibels", decibels):
            refuse_doubtful_decibels(square_matrix(gains, decibels)[0])
        settings = {"decibels": decibels, "power_control": power_control, "max_sinr": max_sinr}
        return _CLASSES["sinr"](gains, power, noise, bandwidth, gap, modes, endpoints, multiuser, **settings)

    @property
    def edges(self) -> tuple[Hashable, ...]:
        """The edges' names. Every vector of queues or rates follows this order."""
        return self._edges

    @property
    def links(self) -> tuple[Link, ...]:
        """What can be scheduled, as tuples of edges: each edge alone, then the multiuser links."""
        return self._links

    @property
    def capacities(self) -> Floats:
        """The packets per slot that each edge can send alone, shape (edges,). The array is read-only."""
        return frozen(self.compiled.tables.capacities)

    @property
    def conflicts(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The pairs of edges that never send together."""
        return tuple((self._edges[a], self._edges[b]) for a, b in self.compiled.conflicts.tolist())

    @property
    def conflict_index(self) -> NDArray[np.int64]:
        """The pairs of edges that interfere, by position and in both directions: shape (2, 2 × pairs).

        It is the `edge_index` of a graph network whose nodes are the edges. It includes the edges of each multiuser
        link, which exclude each other when they send alone.

        Examples:
            >>> Network([1, 1, 1], [(0, 1)], {(1, 2): (0.75, 0.75)}).conflict_index.tolist()
            [[0, 1, 1, 2], [1, 0, 2, 1]]
        """
        return neighbour_index(self.compiled.tables)

    @property
    def multiuser(self) -> Mapping[Link, Any]:
        """Each multiuser link's rates or region."""
        return MappingProxyType(self._multiuser)

    @property
    def endpoints(self) -> Mapping[Hashable, tuple[Hashable, Hashable]] | None:
        """Each edge's sender and receiver, if known."""
        return None if self._endpoints is None else MappingProxyType(self._endpoints)

    @property
    def positions(self) -> Mapping[Hashable, tuple[float, ...]] | None:
        """Each node's (x, y) or (x, y, z), if known."""
        return None if self._positions is None else MappingProxyType(self._positions)

    @property
    def bandwidth(self) -> float | None:
        """The B of capacity = B · log2(1 + signal-to-noise ratio), if known."""
        return self._bandwidth

    @property
    def single_band(self) -> Network:
        """The network that `with_bands` made this one from, or else itself. Traffic and routes refer to its edges."""
        return self._single_band or self

    @property
    def bands(self) -> int:
        """The number of frequency bands."""
        return len(self._edges) // len(self.single_band.edges)

    def with_bands(self, bands: int) -> Network:
        """Give the network several frequency bands, as `load_scenario(..., bands=4)` does.

        Edges interfere only within a band. A node has one radio, so it uses one band in a slot.

        Args:
            bands: Their number. In each, every edge has its whole capacity.

        Returns:
            A network with an edge named (edge, band) for each, band by band from 0. In a scenario, the edges that come
            from one edge serve one queue.

        Examples:
            >>> Network([1, 1], [(0, 1)]).with_bands(2).allocations().tolist()
            [[1.0, 0.0, 0.0, 1.0], [0.0, 1.0, 1.0, 0.0]]
        """
        if (bands := whole("bands", bands)) == self.bands:
            return self
        return self._single_band.with_bands(bands) if self._single_band else self._in_bands(bands)

    @property
    def has_regions(self) -> bool:
        """Whether any multiuser link has variable rates."""
        return self.compiled.tables.regions is not None

    def allocations(self, limit: int = 100_000, points: int = 5) -> Floats:
        """List every rate allocation vector (R): the rates of each maximal set of links without conflict.

        Under SINR they are the rates of every set of edges in which each gets a rate above 0, the smallest sets first.

        Args:
            limit: Raise `InputError` if there are more allocations than this.
            points: A rate region has infinitely many points, so it is represented by its `boundary(points)`.

        Returns:
            Packets per slot, shape (allocations, edges). Rows are in lexicographic order of their links' positions in
            `links`.
        """
        if (rows := self._list_allocations(whole("limit", limit), whole("points", points))) is None:
            raise InputError(
                f"This network has more than {limit:,} rate allocation vectors, too many to list. Schedulers, "
                'theory.load and the environment with action="priority" work without the list.'
            )
        return rows

    def is_feasible(self, rates: PerEdge, capacities: PerEdge | None = None, *, snr: ArrayLike | None = None) -> bool:
        """Check whether these rates can be sent in one slot.

        A feasible vector may leave edges idle or send below a link's rate. The rows of `allocations` do neither.

        Args:
            rates: Packets per slot: shape (edges,), or a dict by edge in which missing edges get 0.
            capacities: Under fading, the slot's capacities, in the same form. By default, the network's own.
            snr: On an SINR network under fading, the slot's `snr`, in place of the capacities.

        Returns:
            Whether the edges with a positive rate can send together, and none asks for more than it then gets.

        Examples:
            >>> Network([1, 1], conflicts=[(0, 1)]).is_feasible([1, 1])
            False
        """
        model = self.compiled
        work = model.workspace(model.channel_state(capacities, snr))
        return model.first_fault(work, model.vector("rates", rates)) < 0

    def without_multiuser(self) -> Network:
        """Remove the multiuser links, which leaves the network that GMM schedules.

        Returns:
            A new network in which the edges of each multiuser link are in conflict instead.

        Examples:
            >>> Network([1, 1], multiuser={(0, 1): (0.75, 0.75)}).without_multiuser().conflicts
            ((0, 1),)
        """
        raise NotImplementedError

    def freeze(self, rates: Mapping[Any, ArrayLike] | None = None) -> Network:
        """Fix each rate region at one of its points. See also `theory.best_fixed_rates`.

        Args:
            rates: For any multiuser links with a region, the point to use, in packets per slot on each of the link's
                edges. Every other region gets the point with the greatest sum of rate ÷ capacity.

        Returns:
            A new network with fixed rates. Where a point gives an edge rate 0, that link's edges are in conflict
            instead.
        """
        raise InputError("Under SINR, a rate depends on who else sends, so it cannot be fixed. See conflict_graph().")

    def channel(self, fading: Any) -> Any:
        """For the package's own use: the part of the slot that makes this network fade."""
        raise NotImplementedError

    def _compile(
        self, capacities: list[float], conflicts: NDArray[np.int64], groups: Mapping[Link, Coding]
    ) -> RateModel:
        raise NotImplementedError

    def _in_bands(self, bands: int) -> Network:
        """Return the network for `with_bands`."""
        raise NotImplementedError

    def _list_allocations(self, limit: int, points: int) -> Floats | None:
        """Return the `allocations`, or None if there are more than `limit`."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Network)
            and (self.rate_model, self.bands) == (other.rate_model, other.bands)
            and self.links == other.links
            and self.multiuser == other.multiuser
            and (self.endpoints, self.positions, self.bandwidth) == (other.endpoints, other.positions, other.bandwidth)
            and np.array_equal(self.capacities, other.capacities)
            and np.array_equal(self.compiled.conflicts, other.compiled.conflicts)
        )

    def __hash__(self) -> int:
        return hash((self._edges[:16], len(self._links), len(self.compiled.conflicts)))

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self._edges)} edges, {len(self.compiled.conflicts)} conflicts, "
            f"{len(self._multiuser)} multiuser links>"
        )

    def _check_conflicts(self, conflicts: Iterable[Sequence[Hashable]]) -> NDArray[np.int64]:
        """Return the conflicts as pairs of edge positions: shape (pairs, 2), sorted, each pair once."""
        count = len(self._edges)

        def code(pair: Any) -> int:
            try:
                first, second = [] if isinstance(pair, str) else pair
            except (TypeError, ValueError):
                raise InputError(f"A conflict is a pair of edges, not {show(pair)}.") from None
            a, b = self._order.position(first), self._order.position(second)
            if a == b:
                raise InputError(f"Edge {show(first)} cannot be in conflict with itself. Remove that pair.")
            return a * count + b if a < b else b * count + a

        return np.column_stack(np.divmod(np.unique(np.fromiter(map(code, conflicts), np.int64)), count))

    def _check_disjoint(self, links: Iterable[Link], conflicts: NDArray[np.int64]) -> None:
        """Raise if two edges are both in conflict (the paper's X) and in one multiuser link (its Y)."""
        count = len(self._edges)
        pairs = [sorted(map(self._order.position, two)) for link in links for two in itertools.combinations(link, 2)]
        both = np.intersect1d([a * count + b for a, b in pairs], conflicts @ [count, 1])
        if both.size:
            a, b = (show(self._edges[index]) for index in divmod(int(both[0]), count))
            raise InputError(
                f"Edges {a} and {b} are both in conflict and in one multiuser link. Remove the conflict: "
                "the edges of a multiuser link already exclude each other when they send alone."
            )

    def _check_endpoints(self, endpoints: Mapping[Any, Any]) -> dict[Hashable, Ends]:
        for edge in endpoints:
            self._order.position(edge)
        for edge in self._edges:
            if not isinstance(endpoints.get(edge), tuple | list) or len(endpoints[edge]) != 2:
                raise InputError(f"Edge {show(edge)} needs a sender and a receiver: give them for all edges, or none.")
            for node in endpoints[edge]:
                if self._positions is not None and node not in self._positions:
                    raise InputError(f"Node {show(node)} has no position: give them for all nodes, or none.")
        return {edge: (endpoints[edge][0], endpoints[edge][1]) for edge in self._edges}


def _default_capacity(attributes: Iterable[Mapping[Any, Any]]) -> float | str:
    """Return the attribute named capacity, or else 1. Raise if another attribute seems to hold the capacities."""
    likely = {
        key: None
        for each in attributes
        for key, value in each.items()
        if _CAPACITY.match(str(key)) and str(value) not in _TEXTS_OF_ONE
    }
    if named := [key for key in likely if key.lower() == "capacity"]:
        return min(named, key="capacity".__ne__)
    for key in likely:
        raise InputError(f"The attribute {key!r} may hold the capacities. Give capacity={key!r}, or capacity=1.")
    return 1.0


def _checked_graph(graph: Any) -> Any:
    if not hasattr(graph, "nodes") or not hasattr(graph, "edges"):
        raise InputError(f"Expected a networkx graph, not {show(graph)}. For a file, use load_scenario.")
    return graph
