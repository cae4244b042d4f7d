"""Networks from physics: positions, power, path loss and noise."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, number, show, unknown, whole
from mgmw_gym._support.labels import as_mapping, by_columns, in_order
from mgmw_gym.model.graphs import MAX_CONFLICTS, Ends, edge_names, partners, within_hops
from mgmw_gym.model.rate_regions import GREATEST_RATIO, LEAST_RATIO, GaussianBC, GaussianMAC, Region

REACH = 1.2  # the default for the greatest length of an edge
_MAX_RANDOM_NODES = 200_000  # the most nodes that are placed at random

Places = dict[Hashable, tuple[float, ...]]  # each node's (x, y) or (x, y, z)


def check_positions(positions: Any) -> Places:
    """Return each node's finite coordinates, from a mapping, a DataFrame, or a sequence whose nodes are 0, 1, …"""
    positions = as_mapping("positions", by_columns("positions", positions, "xy", "xyz"))
    try:
        named = positions if isinstance(positions, Mapping) else dict(enumerate(positions))
        checked = {node: tuple(map(float, _by_axis(place))) for node, place in named.items()}
    except InputError:
        raise
    except (TypeError, ValueError):
        checked = {None: ()}
    if set(map(len, checked.values())) not in (set(), {2}, {3}):
        raise InputError(f"positions must give an (x, y) for each node, or (x, y, z) for each, not {show(positions)}.")
    for node, place in checked.items():
        if not np.isfinite(place).all():
            raise InputError(f"Node {show(node)} must have a finite position, not {place}.")
    return checked


def _by_axis(place: Any) -> Any:
    return in_order("a position", place, "xyz" if len(place) == 3 else "xy", "axis")


def nearest_gaps(points: Any) -> Floats:
    """Return the distance from each distinct point to the nearest other one. It is infinite if there is none."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    return KDTree(distinct).query(distinct, 2)[0][:, 1]


def least_distance(places: Places, given: float | None) -> float:
    """Return how far apart any two nodes count at least. By default it changes only the distance 0."""
    if given is not None:
        return number("min_distance", given, positive=True)
    if len(gaps := nearest_gaps(list(places.values()))) < 2:
        raise InputError("All nodes are in one place. Check their positions.")
    return min(1.0, float(gaps.min()))


def placed_edges(positions: Any, edges: Iterable[Ends] | None, reach: float, seed: int) -> tuple[Places, list[Ends]]:
    """Return each node's coordinates, and each edge's sender and receiver. See `Network.from_positions`."""
    if isinstance(positions, int | np.integer):
        count = whole("The number of nodes", positions, at_least=2)
        number("The number of nodes", count, at_most=_MAX_RANDOM_NODES)
        positions = np.random.default_rng(whole("seed", seed, at_least=0)).uniform(0, np.sqrt(count), (count, 2))
    places = check_positions(positions)
    if edges is None:
        return places, _within_reach(places, reach)
    return places, _check_edges(edges, places)


def radio_network(
    places: Places,
    ends: Sequence[Ends],
    path_loss: float,
    min_distance: float | None,
    hops: int,
    interference_range: float | None,
    *,
    power: float,
    noise: float,
    bandwidth: float,
    multiuser: bool,
) -> dict[str, Any]:
    """Return the keyword arguments of `Network` for a radio network. See `Network.from_positions`."""
    for name, value in {"power": power, "path_loss": path_loss, "noise": noise, "bandwidth": bandwidth}.items():
        number(name, value, positive=True)
    senders, receivers = (np.array([places[pair[side]] for pair in ends]) for side in (0, 1))
    distances = np.maximum(np.linalg.norm(senders - receivers, axis=1), least_distance(places, min_distance))
    gains = distances**-path_loss
    regions: dict[tuple[int, int], Region] = {}
    pairs = partners(ends) if multiuser else []
    _check_signals(distances[np.unique(np.array(pairs, int))], power, path_loss, noise)
    for a, b in pairs:
        if ends[a][0] != ends[b][0]:
            regions[a, b] = GaussianMAC(power * gains[[a, b]], noise, bandwidth)
        elif (region := GaussianBC(power, noise / gains[[a, b]], bandwidth)).beats_time_sharing:
            regions[a, b] = region
    conflicts = set(within_hops(ends, whole("hops", hops)))
    if interference_range is not None:
        in_range = _close_pairs(senders, receivers, number("interference_range", interference_range))
        conflicts |= {(min(pair), max(pair)) for pair in in_range if pair[0] != pair[1]}
    names = edge_names(ends)
    return {
        "capacities": dict(zip(names, (bandwidth * np.log2(1 + power * gains / noise)).tolist(), strict=True)),
        "conflicts": [(names[a], names[b]) for a, b in conflicts - set(regions)],
        "multiuser": {(names[a], names[b]): region for (a, b), region in regions.items()},
        "endpoints": dict(zip(names, ends, strict=True)),
        "positions": places,
        "bandwidth": bandwidth,
    }


def power_for(distance: float, path_loss: float, noise: float) -> str:
    """For messages: the power that gives an edge of this length a signal 10 times the noise."""
    with np.errstate(over="ignore"):
        return f"{10 * noise * np.float64(distance) ** path_loss:.2g}".replace("e+", "e")


def _check_signals(distances: Floats, power: float, path_loss: float, noise: float) -> None:
    """Raise if a signal-to-noise ratio is outside the range that Gaussian regions accept.

    The usual cause is that the positions are in a unit that does not suit the power.
    """
    ratios = power * distances**-path_loss / noise
    for edge in np.flatnonzero((ratios < LEAST_RATIO) | (ratios > GREATEST_RATIO))[:1]:
        usual = float(np.median(distances))
        raise InputError(
            f"With power {power:g}, an edge of length {distances[edge]:.3g} has a signal {ratios[edge]:.1g} times the "
            f"noise, which is too {'weak' if ratios[edge] < 1 else 'strong'} for a multiuser link. Set --power (in "
            f"Python, power=) to suit your unit of distance: {power_for(usual, path_loss, noise)} gives an edge "
            f"of the usual length, {usual:.3g}, 10 times the noise."
        )


def _within_reach(places: Places, reach: float) -> list[Ends]:
    """Return the pairs of nodes within reach. Those in one place, as on one mast, need no radio link."""
    nodes, points = list(places), np.array(list(places.values()) or np.zeros((0, 2)))
    pairs = ((nodes[a], nodes[b]) for a, b in _close_pairs(points, points, reach) if a < b)
    ends = [(a, b) for a, b in pairs if places[a] != places[b]]
    if not ends:
        raise InputError(f"No two nodes are within reach={reach:g} of each other. Raise it, or add nodes.")
    return ends


def _check_edges(edges: Iterable[Sequence[Hashable]], places: Mapping[Hashable, Any]) -> list[Ends]:
    listed = list(edges)
    if not listed or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in listed):
        raise InputError(f"edges must be pairs (sender, receiver), not {show(listed)}.")
    for node in itertools.chain.from_iterable(listed):
        if node not in places:
            raise unknown("node", node, places)
    for sender in (sender for sender, receiver in listed if sender == receiver):
        raise InputError(f"An edge goes from node {show(sender)} to itself. Leave it out.")
    return [(sender, receiver) for sender, receiver in listed]


def _close_pairs(first: Floats, second: Floats, distance: float) -> list[tuple[int, int]]:
    """Return the pairs (i, j) for which the points `first[i]` and `second[j]` are at most `distance` apart."""
    from scipy.spatial import KDTree

    trees = KDTree(first), KDTree(second)
    if trees[0].count_neighbors(trees[1], distance) > MAX_CONFLICTS:
        raise InputError(f"More than {MAX_CONFLICTS:,} pairs of nodes lie within {distance:g}. Use a shorter range.")
    return [(a, b) for a, near in enumerate(trees[0].query_ball_tree(trees[1], distance)) for b in sorted(near)]
