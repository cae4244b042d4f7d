"""Two-dimensional slices of the stability region, and how much multiuser links enlarge the region."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.figures import BLUE, ORANGE, finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym.model import Network
from mgmw_gym.model.flows.bands import BandRouting
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.theory.stability_region.load import load, time_sharing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEPTH = 6  # how often a stretch of the boundary is subdivided; a curved one gets up to 2^6 pieces
_LOAD_TOLERANCE = 1e-7  # a point is on the boundary if its load exceeds 1 by no more than this
_FLAT = 1e-5  # the boundary between two points is straight if one lies within this share of the other's tangent
_COLLINEAR = 1e-9  # three points are in line if they span less than this share of the slice's bounding rectangle


class _BoundaryPoint(NamedTuple):
    point: Floats  # (2,) the rates of the two edges
    normal: Floats  # (2,) the line normal · x = 1 touches the slice at the point


def multiuser_gain(network: Network, rates: PerEdge) -> float:
    """Compute how many times more traffic the network can carry with its multiuser links than without them.

    Args:
        network: The network.
        rates: Packets per slot on each edge. Only their proportions matter.

    Returns:
        The load without multiuser links, divided by the load with them. It is 1 if all rates are 0.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> round(multiuser_gain(load_scenario("five-edge").network, [1, 1, 1, 1, 1]), 3)
        1.128
    """
    with_them = load(network, rates)
    return load(network, rates, multiuser=False) / with_them if with_them else 1.0


def region_slice(network: Network, edges: Sequence[Hashable], others: PerEdge | None = None) -> Floats:
    """Compute the boundary of the stability region Λ in the plane of two edges' arrival rates.

    Args:
        network: The network.
        edges: The names of two different edges. With bands they are those of `network.single_band`, and use all bands.
        others: Packets per slot on each edge, which stay fixed. The entries of the two edges are ignored. By default
            the other edges have no traffic.

    Returns:
        The corners of the boundary in packets per slot, with shape (points, 2), from the first edge's axis to the
        second's. There are no points if `others` alone has a load of 1 or more.
    """
    if not isinstance(network, Network):
        raise InputError(f"A slice takes a Network, such as scenario.network, not {show(network)}.")
    single, routing = network.single_band.compiled, BandRouting(network, flows=None)
    plane = [single.position(edge) for edge in edges]
    if len(plane) != 2 or plane[0] == plane[1]:
        raise InputError(f"A slice takes two different edges, not {show(edges)}.")
    base = np.zeros(len(single.edges)) if others is None else single.vector("others", others)
    base[plane] = 0
    if load(network, routing.edge_rates(base)) >= 1:
        return np.zeros((0, 2))

    def boundary_point(direction: Floats) -> _BoundaryPoint:
        """Find where the ray from the origin in this direction leaves the slice."""
        rates = base.copy()
        rates[plane] = direction / (direction / network.capacities[plane]).max()
        # Newton's method from outside. The load is convex along the ray, and the LP's prices are its slope.
        while True:
            found = time_sharing(network, routing.edge_rates(rates))
            prices = routing.source_prices(found.prices)[plane]
            if found.lower <= 1 + _LOAD_TOLERANCE:
                return _BoundaryPoint(rates[plane], prices / (prices @ rates[plane]))
            rates[plane] *= 1 - (found.lower - 1) / (prices @ rates[plane])

    def corners_between(first: _BoundaryPoint, last: _BoundaryPoint, depth: int) -> list[Floats]:
        """Find the corners between two points, by looking in the direction in which their tangents cross."""
        if not depth or max(first.normal @ last.point, last.normal @ first.point) > 1 - _FLAT:
            return []
        middle = boundary_point(np.maximum(np.linalg.solve([first.normal, last.normal], np.ones(2)), 0))
        return [*corners_between(first, middle, depth - 1), middle.point, *corners_between(middle, last, depth - 1)]

    first, last = map(boundary_point, np.eye(2))
    least_area = _COLLINEAR * first.point[0] * last.point[1]
    points = [first.point]
    for point in [*corners_between(first, last, _DEPTH), last.point]:
        if len(points) > 1 and abs(np.linalg.det([points[-1] - points[-2], point - points[-2]])) < least_area:
            points.pop()  # the previous point lies on a straight stretch, so it is not a corner
        points.append(point)
    return np.array(points)


def plot_region(
    network: Network, edges: Sequence[Hashable], others: PerEdge | None = None, path: PathLike | None = None
) -> Figure:
    """Plot a `region_slice` with and without the multiuser links.

    Args:
        network: The network.
        edges: The names of the two edges whose arrival rates are the x and the y axis.
        others: Packets per slot on the other edges, as in `region_slice`.
        path: A file to save the picture to. Its suffix gives the format.

    Returns:
        The matplotlib figure.
    """
    figure = new_figure(5.5, 5)
    axes = figure.subplots()
    cases = (("with multiuser links", network, BLUE, "-"), ("without", network.without_multiuser(), ORANGE, "--"))
    for label, case, colour, line in cases:
        points = region_slice(case, edges, others)
        axes.fill(*np.vstack([[0, 0], points]).T, color=colour, alpha=0.15, linewidth=0)
        axes.plot(*points.T, line, color=colour, label=label if len(points) else f"{label}: empty")
    x, y = (f"packets per slot on edge {literal(edge)}" for edge in edges)
    title = f"Stability region, other edges {'idle' if others is None else 'loaded'}"
    axes.set(xlabel=x, ylabel=y, title=title, xlim=(0, None), ylim=(0, None))
    axes.legend(loc="lower left")
    return finish(figure, path)
