"""Choosing one fixed point in each rate region, so that MGMW's guarantee is as high as possible."""

import functools
import itertools
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mgmw_gym._support.checks import InputError, number
from mgmw_gym.channels import Region, Tabulated
from mgmw_gym.model import Feature, Network, check_features
from mgmw_gym.model.multiuser import Link
from mgmw_gym.model.tables import blocked_edges
from mgmw_gym.theory.pooling.dense_lp import LEAST_IMPROVEMENT
from mgmw_gym.theory.pooling.local_pooling import local_pooling


@dataclass(frozen=True)
class FixedRates:
    """Fixed rates for each rate region, and MGMW's guarantee at those rates.

    Attributes:
        rates: For each multiuser link with a region, the packets per slot of each of its edges.
        network: The network with its regions frozen at `rates`.
        guarantee: The share of the *variable-rate* network's stability region that MGMW keeps stable at these rates:
            `pooling` × `coverage`.
        pooling: The `guarantee` of `local_pooling` on the frozen network.
        coverage: A factor such that the frozen network's stability region contains the variable-rate one scaled by it.
    """

    rates: Mapping[Link, tuple[float, ...]]
    network: Network
    guarantee: float
    pooling: float
    coverage: float


def best_fixed_rates(network: Network, points: int = 15, seconds: float = 50.0) -> FixedRates:
    """Search the boundaries of the rate regions for the fixed rates that give MGMW the best guarantee.

    The search first moves all links along their boundaries together, and then one link at a time. It repeats this until
    nothing improves or the time is up, so the result is at best a local optimum.

    Args:
        network: A network with at least one rate region.
        points: How many points to try on each region's boundary, as in `Region.boundary`.
        seconds: The time limit. Each choice of rates gets up to a tenth of it.

    Returns:
        The best rates found, the network frozen at them, and their guarantee.
    """
    check_features(network, "Choosing fixed rates", [Feature.CONFLICTS])
    regions = {link: coding for link, coding in network.multiuser.items() if isinstance(coding, Region)}
    if not regions:
        raise InputError("This network has no rate regions, so there are no rates to choose.")
    deadline = time.monotonic() + number("seconds", seconds)
    # Points are sorted by the strongest user's rate, so that the same index gives a similar point in every region.
    options = {
        link: sorted(map(tuple, region.boundary(points).tolist()), key=lambda it: it[region.capacities.argmax()])
        for link, region in regions.items()
        if len(region.boundary(points))
    }

    def evaluate(rates: dict[Link, tuple[float, ...]]) -> FixedRates:
        frozen = network.freeze(rates)
        pooling = local_pooling(frozen, seconds / 10, samples=0).guarantee
        coverage = min(_group_coverage(network, link, frozen.multiuser.get(link)) for link in regions)
        return FixedRates(rates, frozen, pooling * coverage, pooling, coverage)

    best = evaluate(
        {link: max(row, key=functools.partial(_group_coverage, network, link)) for link, row in options.items()}
    )
    together = [{link: row[len(row) * step // points] for link, row in options.items()} for step in range(points)]
    changes = together + [{link: point} for link, row in options.items() for point in row]
    improved = True
    while improved:
        improved = False
        for change in changes:
            if time.monotonic() < deadline:
                found = evaluate({**best.rates, **change})
                if found.guarantee > best.guarantee + LEAST_IMPROVEMENT:
                    best, improved = found, True
    return best


def _group_coverage(network: Network, link: Link, point: tuple[float, ...] | None) -> float:
    """Return the least `_coverage` over all links that a region provides: one for each set of two or more users.

    Freezing keeps only the link of all users. That link can replace a smaller one only if it blocks no more edges.
    Otherwise the smaller link's users have to take turns.
    """
    region, tables, least = network.multiuser[link], network.compiled.tables, 1.0
    blocked = [blocked_edges(tables, network.compiled.position(edge)) for edge in link]
    for size in range(2, len(link) + 1):
        for users in itertools.combinations(range(len(link)), size):
            can_replace = set().union(*(blocked[user] for user in users)) == set().union(*blocked)
            rates = tuple(point[user] for user in users) if point and can_replace else None
            least = min(least, _coverage(region.among(users), rates))
    return least


def _coverage(region: Region, point: tuple[float, ...] | None) -> float:
    """Return the greatest θ ≤ 1 such that time sharing between the point and the single edges covers θ × the region."""
    corners = np.diag(region.capacities)
    facets = Tabulated(corners if point is None else np.vstack([corners, point])).shape.facets.reshape(-1, len(corners))
    return min(1.0, 1 / max(float(facet @ region.best_rates(facet)) for facet in facets))
