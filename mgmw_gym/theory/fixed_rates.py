"""Choosing fixed rates from rate regions."""

import functools
import itertools
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mgmw_gym.channels import Region, Tabulated
from mgmw_gym.network import Network
from mgmw_gym.network.multiuser import Link
from mgmw_gym.network.tables import blocked_edges
from mgmw_gym.support.checks import InputError, number
from mgmw_gym.theory.pooling import local_pooling


@dataclass(frozen=True)
class FixedRates:
    """Fixed rates for each region, and MGMW's guarantee at those rates.

    Attributes:
        network: The network, frozen at `rates`.
        guarantee: The share of the *variable-rate* network's stability region that MGMW keeps stable at these rates:
            `pooling` × `coverage`.
        pooling: The `guarantee` of `local_pooling` on the frozen network.
        coverage: A share of the variable-rate stability region that the frozen network's contains.
    """

    rates: Mapping[Link, tuple[float, ...]]
    network: Network
    guarantee: float
    pooling: float
    coverage: float


def best_fixed_rates(network: Network, points: int = 15, seconds: float = 50.0) -> FixedRates:
    """Search the regions' `boundary(points)` for the fixed rates with the best guarantee.

    It moves all links together, then one at a time until nothing improves or `seconds` pass: a local optimum.
    """
    regions = {link: coding for link, coding in network.multiuser.items() if isinstance(coding, Region)}
    if not regions:
        raise InputError("This network has no rate regions, so there are no rates to choose.")
    deadline = time.monotonic() + number("seconds", seconds)
    # In order of the strongest user's rate, so that "the same place" means something for all links.
    options = {
        link: sorted(map(tuple, region.boundary(points).tolist()), key=lambda it: it[region.capacities.argmax()])
        for link, region in regions.items()
        if len(region.boundary(points))
    }

    def rate(rates: dict[Link, tuple[float, ...]]) -> FixedRates:
        frozen = network.freeze(rates)
        pooling = local_pooling(frozen, seconds / 10, samples=0).guarantee
        coverage = min(_group_coverage(network, link, frozen.multiuser.get(link)) for link in regions)
        return FixedRates(rates, frozen, pooling * coverage, pooling, coverage)

    best = rate(
        {link: max(row, key=functools.partial(_group_coverage, network, link)) for link, row in options.items()}
    )
    together = [{link: row[len(row) * step // points] for link, row in options.items()} for step in range(points)]
    changes = together + [{link: point} for link, row in options.items() for point in row]
    improved = True
    while improved:
        improved = False
        for change in changes:
            if (
                time.monotonic() < deadline
                and (found := rate({**best.rates, **change})).guarantee > best.guarantee + 1e-9
            ):
                best, improved = found, True
    return best


def _group_coverage(network: Network, link: Link, point: tuple[float, ...] | None) -> float:
    """The least `_coverage` among the links that a region gives: all its users, and each two or more of them.

    Freezing leaves only the first. It can stand in for a smaller one only if it blocks no more edges than that does.
    """
    region, tables, least = network.multiuser[link], network.compiled.tables, 1.0
    blocked = [blocked_edges(tables, network.compiled.position(edge)) for edge in link]
    for size in range(2, len(link) + 1):
        for users in itertools.combinations(range(len(link)), size):
            stands_in = set().union(*(blocked[user] for user in users)) == set().union(*blocked)
            rates = tuple(point[user] for user in users) if point and stands_in else None
            least = min(least, _coverage(region.among(users), rates))
    return least


def _coverage(region: Region, point: tuple[float, ...] | None) -> float:
    """The greatest θ such that θ × the region lies within time sharing between the point and the single edges."""
    corners = np.diag(region.capacities)
    facets = Tabulated(corners if point is None else np.vstack([corners, point])).shape.facets.reshape(-1, len(corners))
    return min(1.0, 1 / max(float(facet @ region.best_rates(facet)) for facet in facets))
