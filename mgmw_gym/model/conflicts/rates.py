"""The rates of one slot under conflicts: those of each link (eq. 5), and whether a vector of them is feasible."""

import inspect
import math

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym.model.rate_regions import TOLERANCE, RegionShape, best_point, region_contains
from mgmw_gym.model.tables import (
    Regions,
    Tables,
    Workspace,
    copy,
    expected,
    members,
    neighbour_places,
    new_workspace,
    region_links,
)

# A rate below this fraction of the capacity counts as 0. Otherwise rounding could turn a single edge into a multiuser
# link, which would block the neighbours of its silent partner.
_SILENT = 1e-9
_BISECTION_STEPS = 40  # to find the factor that brings rates back inside a region


@inline
def boost(action: float) -> float:
    """exp(2a) with a clipped to [-1, 1], to 14 digits, and exactly 1 at 0.

    It is the series of exp(a/8), squared four times: unlike the library's exp, that vectorises.
    """
    x = min(max(np.float64(action), -1.0), 1.0) / 8
    y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
    y *= y
    y *= y
    y *= y
    return y * y


@inline
def shape_of(regions: Regions, link: int) -> RegionShape:
    """Return the description of this link's rate region that `best_point` and `region_contains` take."""
    points = regions.points[regions.point_start[link] : regions.point_start[link + 1]]
    facets = regions.facets[regions.facet_start[link] : regions.facet_start[link + 1]]
    return RegionShape(regions.kinds[link], regions.bandwidths[link], points, facets)


@inline
def has_region(regions: Regions | None, link: int) -> bool:
    """Whether this link has a rate region instead of fixed rates."""
    if regions is None:
        return False
    return regions.kinds[link] >= 0


@outline
def set_capacities(tables: Tables, work: Workspace, capacities: Floats) -> None:
    """Write a slot's capacities to the workspace, with the link rates that follow from them.

    Fixed rates and tabulated regions scale with their edges' capacities. Gaussian regions follow the channel gains. A
    link with an edge of capacity 0 gets all rates 0, since what remains of it is a smaller link.
    """
    copy(work.capacities, capacities)
    for link in range(len(work.weights)):
        all_edges_send = True
        for member in members(tables, link):
            edge = tables.member_edges[member]
            all_edges_send &= capacities[edge] / tables.capacities[edge] > 0
            work.member_rates[member] = tables.member_rates[member] / tables.capacities[edge] * capacities[edge]
        if not all_edges_send:
            work.member_rates[tables.link_start[link] : tables.link_start[link + 1]] = 0
    _set_gains(tables.regions, tables, work)


@inline
def _set_gains(regions: Regions | None, tables: Tables, work: Workspace) -> None:
    """Set each region member's gain: its signal-to-noise ratio if Gaussian, and else capacity ÷ nominal capacity."""
    if regions is None:
        return
    for link in regions.links:
        for member in members(tables, link):
            edge, bandwidth = tables.member_edges[member], regions.bandwidths[link]
            capacity, nominal = work.capacities[edge], tables.capacities[edge]
            work.gains[member] = math.expm1(math.log(2) * capacity / bandwidth) if bandwidth else capacity / nominal


@outline
def follow_capacities(tables: Tables, work: Workspace, rates: Floats) -> None:
    """Convert rates that are feasible at the network's own capacities to this slot's, and put them in `work.rates`.

    Each edge keeps the same fraction of its capacity. If the result lies outside a Gaussian region, whose shape changes
    with the gains, all the region's rates shrink by one factor. A subset of a fixed-rate link's edges is not itself a
    link, so if one of its edges has capacity 0, only the last of the others sends.
    """
    for edge in range(len(rates)):
        work.rates[edge] = rates[edge] / tables.capacities[edge] * work.capacities[edge]
    for link in range(len(rates), len(work.weights)):
        size, requested, sending = len(members(tables, link)), 0, 0
        if size > 2 and not has_region(tables.regions, link):
            for member in members(tables, link):
                requested += rates[tables.member_edges[member]] > 0
                sending += work.rates[tables.member_edges[member]] > 0
            for member in members(tables, link):
                if requested == size and 1 < sending < size and work.rates[tables.member_edges[member]] > 0:
                    work.rates[tables.member_edges[member]], sending = 0, sending - 1
    _shrink_into_regions(tables.regions, tables, work)


@inline
def _shrink_into_regions(regions: Regions | None, tables: Tables, work: Workspace) -> None:
    """Where a link's rates lie outside its region, multiply them by the largest factor that brings them inside."""
    if regions is None:
        return
    for link in regions.links:
        low, high = 0.0, 1.0
        if not region_holds(regions, tables, work, link, work.rates, 1 - 1e-12):
            for _ in range(_BISECTION_STEPS):
                middle = (low + high) / 2
                fits = region_holds(regions, tables, work, link, work.rates, middle)
                low, high = (middle, high) if fits else (low, middle)
            for member in members(tables, link):
                work.rates[tables.member_edges[member]] *= low


@inline
def choose_points(regions: Regions | None, tables: Tables, work: Workspace, queues: Floats, tilts: Floats) -> None:
    """Set each region's `work.member_rates` to the point with the greatest sum of queue × rate.

    `tilts`, unless empty, has an entry a in [-1, 1] for each edge of each such link except its first; that edge's queue
    is multiplied by exp(2a). If the best point gives an edge rate 0, the link gets all rates 0, since a smaller link
    stands for that point.
    """
    if regions is None:
        return
    tilt = 0
    for link in regions.links:
        first, end = tables.link_start[link], tables.link_start[link + 1]
        all_edges_send = True
        for member in range(first, end):
            edge = tables.member_edges[member]
            work.member_values[member] = expected(work.edge_info, edge, queues[edge])
            all_edges_send &= work.member_values[member] * work.gains[member] > 0
            if len(tilts) and member > first:
                work.member_values[member] *= boost(tilts[tilt])
                tilt += 1
        rates = work.member_rates[first:end]
        if all_edges_send:
            best_point(shape_of(regions, link), work.gains[first:end], work.member_values[first:end], rates)
            for member in range(first, end):
                capacity = work.capacities[tables.member_edges[member]]
                work.member_rates[member] = min(work.member_rates[member], capacity)
                all_edges_send &= work.member_rates[member] > _SILENT * capacity
        if not all_edges_send:
            rates[:] = 0


@outline
def region_holds(
    regions: Regions | None, tables: Tables, work: Workspace, link: int, rates: Floats, scale: float
) -> bool:
    """Whether `scale` times the rates of the link's edges lies in its region."""
    if regions is None:
        return True
    first, end = tables.link_start[link], tables.link_start[link + 1]
    for member in members(tables, link):
        work.member_values[member] = rates[tables.member_edges[member]]
    return region_contains(shape_of(regions, link), work.gains[first:end], work.member_values[first:end], scale)


@kernel
def _choose_points(tables: Tables, work: Workspace, queues: Floats) -> None:
    choose_points(tables.regions, tables, work, queues, queues[:0])


def tables_at(tables: Tables, queues: Floats) -> Tables:
    """The tables with each region's `member_rates` at its best point for these queues."""
    if tables.regions is None:
        return tables
    work = new_workspace(tables)
    _choose_points(tables, work, queues)
    return tables._replace(member_rates=work.member_rates)


def tilt_count(tables: Tables) -> int:
    """Return the number of `tilts` that `choose_points` takes."""
    return int((np.diff(tables.link_start)[region_links(tables)] - 1).sum())


@inline
def active_link(tables: Tables, rates: Floats, edge: int) -> int:
    """The link made of `edge` and all its active neighbours, or -1 if they form none."""
    size = 1
    for place in neighbour_places(tables, edge):
        size += rates[tables.neighbours[place]] > 0
    for link in tables.edge_links[tables.edge_start[edge] : tables.edge_start[edge + 1]]:
        active = 0
        for member in members(tables, link):
            active += rates[tables.member_edges[member]] > 0
        if active == size and size == tables.link_start[link + 1] - tables.link_start[link]:
            return link
    return -1


@kernel
def admit(tables: Tables, work: Workspace, rates: Floats) -> int:
    """Make `rates` the slot's allocation and return -1, or return the first edge that makes it infeasible.

    A rate within rounding of its link's rate becomes exactly that rate.
    """
    for edge in range(len(rates)):
        work.rates[edge] = rates[edge]
        if rates[edge] == 0:
            continue
        link = active_link(tables, rates, edge)
        if link < 0 or not rates[edge] > 0:
            return edge
        if has_region(tables.regions, link):
            # Twice the tolerance, because both the rates and the capacities may be rounded.
            if not region_holds(tables.regions, tables, work, link, rates, 1 - 2 * TOLERANCE):
                return edge
            continue
        for member in members(tables, link):
            if tables.member_edges[member] == edge:
                limit = work.member_rates[member]
                if rates[edge] > limit * (1 + TOLERANCE):
                    return edge
                if rates[edge] >= limit * (1 - TOLERANCE):
                    work.rates[edge] = limit
    return -1


# The same functions, compiled for calls from Python
call_set_capacities = kernel(inspect.unwrap(set_capacities))
call_follow_capacities = kernel(inspect.unwrap(follow_capacities))
