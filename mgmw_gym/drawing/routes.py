"""A picture of where the packets went in a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.figures import BLUE, RED, finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym._support.wording import figure as rounded
from mgmw_gym.drawing.network import Sketch
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.flows.routes import destination_nodes
from mgmw_gym.simulation import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_SHARE = 0.005  # an edge that carried less than this share of the busiest one's packets stays grey
_ARROW_SHARE = 0.05  # one that carried more than this gets an arrowhead
_WIDEST = 9.0  # points, on a small network
_PANEL_WIDTH, _LEAST_ASPECT = 6.0, 0.5  # inches, and the least height ÷ width
_MARGIN = 0.06  # around the network, as a share of its size
_MARK_SIZE = 11  # points, in the legend


def draw_routes(scenario: Scenario, results: Result | Mapping[str, Result], path: PathLike | None = None) -> Figure:
    """Draw where the packets went. The more packets an edge carried, the wider and the darker it is.

    The picture marks the flows' sources and destinations, and leaves out the parts that no edge joins to a source.

    Args:
        scenario: A scenario with flows, on a network of at most 5,000 edges.
        results: What `simulate` returned for it, or several such results by label. Each gets a panel, on one scale.
        path: A file to save the picture to. Its suffix gives the format.

    Returns:
        The matplotlib figure.
    """
    check_drawable(scenario)
    named = dict(results) if isinstance(results, Mapping) else {"": results}
    edges = len(scenario.network.edges)
    if not named or not all(isinstance(it, Result) and len(it.carried) == edges for it in named.values()):
        raise InputError(f"results must come from simulate on this scenario, not {show(results)}.")
    network, kept = _part_with_sources(scenario)
    rates = np.array([result.carried[kept] / result.slots for result in named.values()])
    most = float(rates.max()) or 1.0
    columns = len(named) if len(named) < 4 else math.ceil(math.sqrt(len(named)))
    rows, figure = math.ceil(len(named) / columns), new_figure(1, 1)
    for index, (label, result) in enumerate(named.items()):
        sketch = Sketch(network, figure.add_subplot(rows, columns, index + 1))
        lines = _draw_traffic(sketch, rates[index], most)
        _mark_ends(sketch, scenario)
        aspect = _fit_panel(sketch)
        sketch.axes.set_title("\n".join(filter(None, [literal(label), _caption(result)])), fontsize=10)
    figure.set_size_inches(_PANEL_WIDTH * columns + 1, (_PANEL_WIDTH * aspect + 0.5) * rows + 0.5)
    figure.colorbar(lines, ax=figure.axes, label="packets per slot on an edge", shrink=0.7 / math.sqrt(rows))
    legend = figure.legend(*sketch.axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    marks: list[Any] = legend.legend_handles
    for mark in marks:
        mark.set_sizes([_MARK_SIZE**2])
    return finish(figure, path)


def check_drawable(scenario: Scenario) -> None:
    """Raise `InputError` unless the scenario has routes to draw."""
    if not isinstance(scenario, Scenario) or not scenario.flows:
        raise InputError("A picture of routes needs a scenario with flows. Give it flows or gateways.")


def _part_with_sources(scenario: Scenario) -> tuple[Network, list[int]]:
    """Return the connected parts that have a source, as a network without conflicts, and the numbers of its edges."""
    import networkx as nx

    network, sources = scenario.network, {flow.source for flow in scenario.flows or ()}
    endpoints = network.endpoints or {}
    nodes = set().union(*(part for part in nx.connected_components(nx.Graph(endpoints.values())) if part & sources))
    kept = {edge: ends for edge, ends in endpoints.items() if ends[0] in nodes}
    part = Network(dict.fromkeys(kept, 1.0), endpoints=kept, positions=network.positions)
    return part, [number for number, edge in enumerate(network.edges) if edge in kept]


def _draw_traffic(sketch: Sketch, rates: Floats, most: float) -> Any:
    """Draw the edges that carried packets, the busiest on top, and return their `LineCollection`."""
    from matplotlib import colormaps, colors

    used = [edge for edge in np.argsort(rates) if rates[edge] > _LEAST_SHARE * most]
    shades = colors.ListedColormap(colormaps["viridis_r"](np.linspace(0.12, 0.75, 256)))  # black still shows on it
    widths = _WIDEST * sketch.scale * np.sqrt(rates[used] / most) + 0.5
    lines = sketch.lines(list(sketch.segments[used]), linewidth=widths, cmap=shades, clim=(0, most), zorder=2)
    lines.set_array(rates[used])
    for edge, width in zip(used, widths, strict=True):
        if rates[edge] > _ARROW_SHARE * most and not sketch.names:  # a small network has arrowheads already
            tail, head = sketch.segments[edge]
            style = {"arrowstyle": "-|>", "color": shades(rates[edge] / most), "lw": 0, "mutation_scale": 7 + 3 * width}
            sketch.axes.annotate("", tail + 0.7 * (head - tail), tail, arrowprops=style | {"shrinkA": 0}, zorder=2)
    return lines


def _mark_ends(sketch: Sketch, scenario: Scenario) -> None:
    sources = np.array([sketch.places[flow.source] for flow in scenario.flows or ()])
    nodes = set(scenario.nodes)
    ends = [node for destination in scenario.destinations for node in destination_nodes(destination, nodes)]
    destinations = np.array([sketch.places[node] for node in ends if node in sketch.places])
    size = 900 if sketch.names else 110 * sketch.scale  # a ring around a node's name
    square = size if sketch.names else 1.8 * size
    style: dict[str, Any] = {"facecolors": "none", "zorder": 4, "clip_on": False}
    sketch.axes.scatter(sources[:, 0], sources[:, 1], size, edgecolors=BLUE, lw=1.2, label="source", **style)
    style |= {"marker": "s", "edgecolors": RED}
    sketch.axes.scatter(destinations[:, 0], destinations[:, 1], square, lw=2, label="destination", **style)


def _fit_panel(sketch: Sketch) -> float:
    """Let the network fill its panel, and return its height ÷ its width, kept within limits."""
    low, high = sketch.segments.min(axis=(0, 1)), sketch.segments.max(axis=(0, 1))
    margin = _MARGIN * (high - low).max() or 1.0
    sketch.axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    sketch.axes.set_aspect("equal", "box")
    width, height = high - low + 2 * margin
    return float(np.clip(height / width, _LEAST_ASPECT, 1))


def _caption(result: Result) -> str:
    if not result.served.any():
        return "nothing delivered"
    hops, share = result.carried.sum() / result.served.sum(), result.served.sum() / max(result.arrived.sum(), 1e-300)
    return f"{rounded(hops, 3)} hops sent for each packet delivered; {min(share, 1):.0%} delivered"
