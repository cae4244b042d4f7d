"""Two-dimensional slices of the stability region."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.compiled import PerEdge
from mgmw_gym.support.checks import Floats, InputError, show
from mgmw_gym.support.figures import BLUE, ORANGE, finish, literal, new_figure
from mgmw_gym.support.files import PathLike
from mgmw_gym.theory.region import load, time_sharing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEPTH = 6  # a curved boundary gets up to 2^6 points


def multiuser_gain(network: Network, rates: PerEdge) -> float:
    """How many times more traffic of this shape the network carries with its multiuser links than without."""
    with_them = load(network, rates)
    return load(network, rates, multiuser=False) / with_them if with_them else 1.0


def region_slice(network: Network, edges: Sequence[Hashable], others: PerEdge | None = None) -> Floats:
    """The corners of the boundary of Λ in the plane of two edges' rates, from one axis to the other.

    The other edges carry `others`, or nothing. If that alone is too much, there are no points.
    """
    plane = [network.compiled.position(edge) for edge in edges]
    if len(plane) != 2 or plane[0] == plane[1]:
        raise InputError(f"A slice takes two different edges, not {show(edges)}.")
    base = np.zeros(len(network.edges)) if others is None else network.compiled.vector("others", others)
    base[plane] = 0
    if load(network, base) >= 1:
        return np.zeros((0, 2))

    def hit(direction: Floats) -> tuple[Floats, Floats]:
        """Where a ray leaves the slice, and the n of a line n · x = 1 that touches the slice there."""
        rates = base.copy()
        rates[plane] = direction / (direction / network.capacities[plane]).max()
        # Newton's method from outside. The load is convex along the ray, and the LP's prices are its slope.
        while (found := time_sharing(network, rates)).lower > 1 + 1e-7:
            rates[plane] *= 1 - (found.lower - 1) / (found.prices[plane] @ rates[plane])
        return rates[plane], found.prices[plane] / (found.prices[plane] @ rates[plane])

    def between(first: tuple[Floats, Floats], last: tuple[Floats, Floats], depth: int) -> list[Floats]:
        """Any corner between two points lies towards the crossing of their lines."""
        if not depth or max(first[1] @ last[0], last[1] @ first[0]) > 1 - 1e-5:
            return []
        middle = hit(np.maximum(np.linalg.solve([first[1], last[1]], np.ones(2)), 0))
        return [*between(first, middle, depth - 1), middle[0], *between(middle, last, depth - 1)]

    first, last = map(hit, np.eye(2))
    points = [first[0]]
    for point in [*between(first, last, _DEPTH), last[0]]:
        if (
            len(points) > 1
            and abs(np.linalg.det([points[-1] - points[-2], point - points[-2]])) < 1e-9 * first[0][0] * last[0][1]
        ):
            points.pop()  # it lies on a straight stretch
        points.append(point)
    return np.array(points)


def plot_region(
    network: Network, edges: Sequence[Hashable], others: PerEdge | None = None, path: PathLike | None = None
) -> Figure:
    """A `region_slice` with and without the multiuser links."""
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
