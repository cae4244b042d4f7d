"""A network as the flat arrays that kernels read, and the arrays in which they work out one slot."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline
from mgmw_gym.model.multiuser import Coding
from mgmw_gym.model.rate_regions import Region, RegionShape
from mgmw_gym.model.sinr.arrays import Radio, RadioWork, new_radio_work

NO_PACKET = 1e-9  # a queue below this share of its edge's rate is a rounding error, and costs no energy
MASK_BITS = 64  # with at most this many links, a set of links fits in one uint64


class Regions(NamedTuple):
    """The `RegionShape` of each link that has a rate region."""

    links: Indices  # the links that have a region
    kinds: NDArray[np.int64]  # (links,) -1 for fixed rates
    bandwidths: Floats  # (links,)
    point_start: Indices  # (links + 1,)
    points: Floats
    facet_start: Indices  # (links + 1,)
    facets: Floats
    gains: Floats  # (members,)


class Tables(NamedTuple):
    """A network as flat arrays.

    Links 0 to edges - 1 are the single edges, in order. A *member* is one edge's place in one link. Lists of lists are
    stored end to end, as in a sparse matrix: link i has the members from `link_start[i]` up to `link_start[i + 1]`.
    """

    capacities: Floats  # (edges,)
    neighbour_start: Indices  # (edges + 1,) where each edge's run of `neighbours` starts
    neighbours: Indices  # the edges that interfere with each edge: the paper's sets X ∪ Y
    link_start: Indices  # (links + 1,) where each link's run of members starts
    member_edges: Indices  # (members,)
    member_rates: Floats  # (members,) 0 in a region, whose rates are chosen slot by slot
    edge_start: Indices  # (edges + 1,) where each edge's run of `edge_links` starts
    edge_links: Indices  # the links that hold each edge
    conflict_masks: NDArray[np.uint64]  # (links,) the links that each link rules out; empty above MASK_BITS links
    regions: Regions | None  # kernels that are given None compile none of the code for regions
    radio: Radio | None = None  # only under SINR


class HasLinks(Protocol):
    """`Tables`, or another tuple that holds its `link_start`."""

    @property
    def link_start(self) -> Indices: ...


class EdgeInfo(NamedTuple):
    """The edge information that a scheduler may use beside queues and capacities. Each array has shape (edges,)."""

    delivery: Floats  # the probability that a transmission succeeds
    buffers: Floats  # the most packets that the queue holds
    ages: Floats  # slots that the oldest packet has waited
    deadlines: Floats  # the greatest age at which that packet may still be sent


def new_edge_info(edges: int, given: Mapping[str, Floats]) -> EdgeInfo:
    """Return edge information with the `given` values, and otherwise no losses, no limits and age 0."""
    defaults = {"delivery": 1.0, "buffers": np.inf, "ages": 0.0, "deadlines": np.inf}
    return EdgeInfo(**{name: np.full(edges, given.get(name, value)) for name, value in defaults.items()})


class Workspace(NamedTuple):
    """The arrays in which kernels compute one slot's allocation."""

    capacities: Floats  # (edges,) in this slot
    member_rates: Floats  # (members,) in this slot
    gains: Floats  # (members,) in this slot
    member_values: Floats  # (members,) scratch: the weights or rates with which a rate region is asked
    edge_values: Floats  # (edges,) scratch: what a weight rule makes a packet on each edge worth
    weights: Floats  # (links,)
    rates: Floats  # (edges,) the allocation
    blocked: NDArray[np.uint8]  # (edges,)
    order: Indices  # (links,) scratch for sorting
    stack: Indices  # (2 links + 2,) scratch
    edge_info: EdgeInfo
    radio: RadioWork | None  # only under SINR


def build_tables(
    capacities: Floats, conflicts: NDArray[np.int64], links: Sequence[Sequence[int]], codings: Sequence[Coding]
) -> Tables:
    """Build the tables. `links` lists each link's edge positions, and `codings` its rates or region."""
    count = len(capacities)
    partners = [pair for link in links[count:] for pair in itertools.combinations(link, 2)]
    pairs = np.concatenate([conflicts, np.array(partners, dtype=np.int64).reshape(-1, 2)])
    codes = np.unique(np.concatenate([pairs[:, 0] * count + pairs[:, 1], pairs[:, 1] * count + pairs[:, 0]]))
    rates = [[0.0] * len(link) if isinstance(it, Region) else it for link, it in zip(links, codings, strict=True)]
    sizes = np.fromiter(map(len, links), np.int64)
    member_edges = np.fromiter(itertools.chain.from_iterable(links), np.uint32)
    member_links = np.repeat(np.arange(len(links), dtype=np.uint32), sizes)
    tables = Tables(
        capacities=capacities,
        neighbour_start=starts(np.bincount(codes // count, minlength=count)),
        neighbours=(codes % count).astype(np.uint32),
        link_start=starts(sizes),
        member_edges=member_edges,
        member_rates=np.fromiter(itertools.chain.from_iterable(rates), np.float64),
        edge_start=starts(np.bincount(member_edges)),
        edge_links=member_links[np.argsort(member_edges, kind="stable")],
        conflict_masks=np.zeros(0, np.uint64),
        regions=_regions(codings) if any(isinstance(coding, Region) for coding in codings) else None,
    )
    if len(links) > MASK_BITS:
        return tables
    masks = [sum(1 << other for other in conflicting_links(tables, link)) for link in range(len(links))]
    return tables._replace(conflict_masks=np.array(masks, np.uint64))


def _regions(codings: Sequence[Coding]) -> Regions:
    fixed_rates = RegionShape(kind=-1, bandwidth=0.0, points=np.zeros(0), facets=np.zeros(0))
    shapes = [it.shape if isinstance(it, Region) else fixed_rates for it in codings]
    kinds = np.array([shape.kind for shape in shapes], np.int64)
    return Regions(
        links=np.flatnonzero(kinds >= 0).astype(np.uint32),
        kinds=kinds,
        bandwidths=np.array([shape.bandwidth for shape in shapes]),
        point_start=starts([len(shape.points) for shape in shapes]),
        points=np.concatenate([shape.points for shape in shapes]),
        facet_start=starts([len(shape.facets) for shape in shapes]),
        facets=np.concatenate([shape.facets for shape in shapes]),
        gains=np.concatenate([it.gains if isinstance(it, Region) else np.zeros(len(it)) for it in codings]),
    )


def new_workspace(tables: Tables, edge_info: EdgeInfo | None = None) -> Workspace:
    """Allocate a workspace at the network's own capacities."""
    edges, links = len(tables.capacities), len(tables.link_start) - 1
    gains = np.zeros(0) if tables.regions is None else tables.regions.gains
    return Workspace(
        capacities=tables.capacities.copy(),
        member_rates=tables.member_rates.copy(),
        gains=gains.copy(),
        member_values=np.zeros(len(gains)),
        edge_values=np.zeros(edges),
        weights=np.zeros(links),
        rates=np.zeros(edges),
        blocked=np.zeros(edges, np.uint8),
        order=np.zeros(links, np.uint32),
        stack=np.zeros(2 * links + 2, np.uint32),
        edge_info=edge_info or new_edge_info(edges, {}),
        radio=tables.radio and new_radio_work(tables.radio),
    )


def starts(sizes: Sequence[int] | NDArray[np.int64]) -> Indices:
    """Where each run starts when runs of these sizes are laid end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.uint32)


def region_links(tables: Tables) -> list[int]:
    """Return the links that have a rate region."""
    return [] if tables.regions is None else tables.regions.links.tolist()


def edges_of(tables: Tables, link: int) -> list[int]:
    """Return the positions of a link's edges."""
    return tables.member_edges[tables.link_start[link] : tables.link_start[link + 1]].tolist()


def links_of(tables: Tables, edge: int) -> list[int]:
    """Return the links that contain an edge."""
    return tables.edge_links[tables.edge_start[edge] : tables.edge_start[edge + 1]].tolist()


def neighbours_of(tables: Tables, edge: int) -> list[int]:
    """Return the edges that conflict with this edge or share a multiuser link with it."""
    return tables.neighbours[tables.neighbour_start[edge] : tables.neighbour_start[edge + 1]].tolist()


def neighbour_index(tables: Tables) -> NDArray[np.int64]:
    """Return each edge's position above that of each of its neighbours, shape (2, len(tables.neighbours))."""
    owners = np.repeat(np.arange(len(tables.capacities)), np.diff(tables.neighbour_start))
    return np.array([owners, tables.neighbours], np.int64)


def blocked_edges(tables: Tables, link: int) -> set[int]:
    """The edges that no other link may use beside `link`, its own included."""
    own = edges_of(tables, link)
    return set(own).union(*(neighbours_of(tables, edge) for edge in own))


def conflicting_links(tables: Tables, link: int) -> set[int]:
    """The links that cannot be scheduled beside `link`, itself included."""
    return {other for edge in blocked_edges(tables, link) for other in links_of(tables, edge)}


@inline
def expected(edge_info: EdgeInfo, edge: int | np.integer, amount: float) -> float:
    """Multiply a rate or a weight by the probability that the edge's transmission succeeds."""
    return amount * edge_info.delivery[edge]


@inline
def members(tables: HasLinks, link: int | np.integer) -> range:
    """Return the positions of a link's members in `member_edges` and `member_rates`."""
    return range(tables.link_start[link], tables.link_start[link + 1])


@inline
def neighbour_places(tables: Tables, edge: int) -> range:
    """The places of an edge's neighbours in `tables.neighbours`."""
    return range(tables.neighbour_start[edge], tables.neighbour_start[edge + 1])


@inline
def copy(target: NDArray[Any], source: NDArray[Any]) -> None:
    """`target[:] = source`, which in a kernel would allocate."""
    for index in range(len(source)):
        target[index] = source[index]
