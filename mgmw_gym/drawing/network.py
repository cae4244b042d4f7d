"""A picture of a network's topology, the `Sketch` that every other picture adds to, and the layout behind both."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError
from mgmw_gym._support.figures import GREY, RED, finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym.model import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_EDGES = 5_000  # a larger network is refused
LABELLED_EDGES = 30  # a network with more edges is drawn without names, labels and arrowheads
_SHRINK_POWER = 0.35  # above that, lines and markers shrink with this power of the number of edges
_IDLE = "#b8b8b8"  # the colour of an edge that is not highlighted

# Where a label may go, in order of preference: a share of the way along its edge, and a number of steps to the side.
# One step moves the label just clear of the edge.
_PLACES = [(along, aside) for aside in (0, 1, -1, 1.8, -1.8, 2.6, -2.6) for along in (0.5, 0.38, 0.62, 0.28, 0.72)]
_FIGURE_GROWTHS = (1, 1.3, 1.7, 2.2)  # factors for the figure's size, tried in turn until no labels overlap
_NODE_PADDING, _LABEL_PADDING, _EDGE_PADDING = 12, 2, 3  # pixels kept free around each


def draw_network(network: Network, path: PathLike | None = None) -> Figure:
    """Draw a network's topology, with dotted lines between the edges of each multiuser link.

    A network without endpoints is drawn as separate arrows, with dashed lines for its conflicts. Up to 30 edges, each
    is labelled with its capacity. Above that there are no labels, and the edges of multiuser links are themselves
    dotted.

    Args:
        network: A network of at most 5,000 edges.
        path: A file to save the picture to. Its suffix gives the format.

    Returns:
        The matplotlib figure.
    """
    figure = new_figure(8, 7)
    sketch = Sketch(network, figure.subplots())
    position = network.compiled.position
    pairs = [(position(link[0]), position(edge)) for link in network.multiuser for edge in link[1:]]
    if len(network.edges) <= LABELLED_EDGES:
        sketch.connect(pairs, color=RED, linestyle=":", linewidth=1.8, label="multiuser link")
    elif pairs:  # a line for each pair would hide a mesh
        paired = list(sketch.segments[np.unique(pairs)])
        sketch.lines(paired, color=RED, linestyle=":", linewidth=2.5 * sketch.scale, label="edge in a multiuser link")
    labels = sketch.labels()
    for edge, capacity, label in zip(network.edges, network.capacities, labels, strict=False):
        is_named_by_nodes = network.endpoints is not None and edge == network.endpoints[edge]
        label.set_text(f"c = {capacity:.3g}" if is_named_by_nodes else f"{literal(edge)}: c = {capacity:.3g}")
    if sketch.axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    if labels:
        _separate_labels(figure, sketch, labels)
    return finish(figure, path)


def _separate_labels(figure: Figure, sketch: Sketch, labels: Sequence[Any]) -> None:
    """Move labels so that they overlap neither each other nor the nodes. If that fails, enlarge the figure."""
    size = figure.get_size_inches()
    for growth in _FIGURE_GROWTHS:
        figure.set_size_inches(size * growth)
        figure.draw_without_rendering()
        taken = [name.get_window_extent().padded(_NODE_PADDING) for name in sketch.names.values()]
        overlaps = sum(box.count_overlaps(taken) - 1 for box in taken)
        for label, (tail, head) in zip(labels, map(sketch.axes.transData.transform, sketch.segments), strict=False):
            box = label.get_window_extent().padded(_LABEL_PADDING)
            middle = sketch.axes.transData.transform(label.get_position())
            across = (head - tail)[::-1] * (1, -1) / (math.dist(head, tail) or 1)
            step = abs(across) @ (box.width, box.height) / 2 + _EDGE_PADDING
            spots = [tail + along * (head - tail) + aside * step * across for along, aside in _PLACES]
            counts = [box.translated(*(spot - middle)).count_overlaps(taken) for spot in spots]
            best = spots[int(np.argmin(counts))]
            label.set_position(sketch.axes.transData.inverted().transform(best))
            taken.append(box.translated(*(best - middle)))
            overlaps += min(counts)
        if not overlaps:
            return


class Sketch:
    """Draws a network's edges in grey on the given axes, with its nodes, or its conflicts if it has no endpoints.

    Attributes:
        scale: The factor for line widths and marker sizes. It is 1 for a small network, and less for a large one.
        segments: The (x, y) of both ends of each edge, with shape (edges, 2, 2).
        places: The (x, y) of each node.
        middles: The (x, y) of the middle of each edge, with shape (edges, 2).
        names: For each node, the matplotlib text that shows its name. Empty for a large network.
    """

    def __init__(self, network: Network, axes: Axes) -> None:
        count = len(network.edges)
        if count > MAX_EDGES:
            raise InputError(f"A picture holds up to {MAX_EDGES:,} edges, and this network has {count:,}. Draw a part.")
        self.axes, self.scale = axes, min(1.0, (LABELLED_EDGES / count) ** _SHRINK_POWER)
        self.segments, self.places = _place_edges(network)
        self.names: dict[Hashable, Any] = {}
        self.middles = self.segments.mean(axis=1)
        self.lines(list(self.segments), color=_IDLE, linewidth=1.5 * self.scale, zorder=1)
        if network.endpoints is None:
            conflicts = network.compiled.conflicts.tolist()
            self.connect(conflicts, color=GREY, linestyle="--", linewidth=0.7 * self.scale, label="conflict")
        if count <= LABELLED_EDGES:
            box = {"boxstyle": "round", "fc": "w", "ec": "k"}
            for node, (x, y) in self.places.items():
                self.names[node] = axes.text(x, y, literal(node), ha="center", va="center", zorder=5, bbox=box)
            for edge, (tail, head) in zip(network.edges, self.segments, strict=True):
                receiver = self.names[network.endpoints[edge][1]].get_bbox_patch() if network.endpoints else None
                arrow = {"arrowstyle": "-|>", "color": "k", "linewidth": 0, "mutation_scale": 16, "shrinkB": 0}
                axes.annotate("", head, tail, arrowprops=arrow | {"patchB": receiver}, zorder=3)
        elif self.places:
            x, y = np.transpose(list(self.places.values()))
            axes.scatter(x, y, s=20 * self.scale**2, color="k", linewidth=0, zorder=3)
        axes.update_datalim(self.segments.reshape(-1, 2))
        axes.margins(0.07 if count <= LABELLED_EDGES else 0.02)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()

    def lines(self, segments: list[Floats], **style: Any) -> Any:
        """Draw line segments in this matplotlib style, and return their `LineCollection`."""
        from matplotlib.collections import LineCollection

        return self.axes.add_collection(LineCollection(segments, **style), autolim=False)

    def connect(self, pairs: Sequence[Sequence[int]], **style: Any) -> None:
        """Draw a line between the middles of each pair of edges, which are given by their positions."""
        if pairs:
            self.lines([self.middles[list(pair)] for pair in pairs], zorder=0, **style)

    def labels(self, boxed: bool = True) -> list[Any]:
        """Return a new, empty text at the middle of each edge, on white if `boxed`. A large network gets none."""
        box: dict[str, Any] = {"bbox": {"fc": "w", "ec": "none", "pad": 1.5}, "in_layout": False} if boxed else {}
        places = self.middles if len(self.middles) <= LABELLED_EDGES else []
        return [self.axes.text(x, y, "", ha="center", va="center", fontsize=8.5, zorder=6, **box) for x, y in places]


# The layout. Lengths are in the picture's coordinates, in which an automatic layout makes a typical edge 1 long.
_HALF_ARROW = 0.27  # half the length of an edge's arrow, in a network without endpoints
_PARALLEL_GAP = 0.12  # between edges that join the same two nodes, as a share of their length
_ASPECT_RATIO = 2.2  # the width / height to aim for when packing components in rows
_LEAST_BENT_LENGTH = 6.5  # a component is bent if it is at least this long,
_LEAST_BENT_RATIO = 6  # and at least this many times as long as it is high
_BEND_ANGLE = 5  # radians of the arc that it is bent into
_MOST_KAMADA_KAWAI_NODES = 400  # a larger component gets a spring layout
_DEGREE_POWER = 0.8  # an edge's desired length grows with this power of the number of nodes around it


def _place_edges(network: Network) -> tuple[Floats, dict[Hashable, Floats]]:
    """Return the (x, y) of each edge's sender and receiver, with shape (edges, 2, 2), and the (x, y) of each node.

    A network without endpoints has no nodes. Its edges are short arrows, placed by a layout of its conflict graph.
    """
    if network.endpoints is None:
        edges = range(len(network.edges))
        places = _layout(edges, network.conflict_index.T.tolist())
        return np.array([[places[edge] - (_HALF_ARROW, 0), places[edge] + (_HALF_ARROW, 0)] for edge in edges]), {}
    ends = list(network.endpoints.values())
    nodes = dict.fromkeys(node for pair in ends for node in pair)
    positions = network.positions
    places = {node: np.array(positions[node][:2]) for node in nodes} if positions else _layout(nodes, ends)
    segments = np.array([[places[sender], places[receiver]] for sender, receiver in ends])
    parallel: dict[frozenset[Hashable], list[int]] = {}
    for edge, pair in enumerate(ends):
        parallel.setdefault(frozenset(pair), []).append(edge)
    for group in parallel.values():  # edges between the same two nodes are drawn side by side
        across = np.diff(segments[group[0]], axis=0)[0, ::-1] * (_PARALLEL_GAP, -_PARALLEL_GAP)
        segments[group] += (np.arange(len(group)) - (len(group) - 1) / 2)[:, None, None] * across
    return segments, places


def _layout(nodes: Any, pairs: Any) -> dict[Hashable, Floats]:
    """Return the (x, y) of each node. Components are laid out separately, with edges about 1 long, and put in rows."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pairs)
    order, parts = {node: index for index, node in enumerate(graph)}, []
    for component in sorted(nx.connected_components(graph), key=len, reverse=True):
        part = nx.Graph()
        part.add_nodes_from(sorted(component, key=order.__getitem__))  # a set's order would change from run to run
        part.add_edges_from(graph.edges(part))
        places = _component_layout(part)
        points = np.array([places[node] for node in part])
        points -= points.mean(axis=0)
        points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # so that the longest extent is horizontal
        points /= np.median([math.dist(places[a], places[b]) for a, b in part.edges] or [1])
        points = _bend_if_long(points)
        parts.append((list(part), points - points.min(axis=0)))
    sizes = [points.max(axis=0) + 1 for _, points in parts]
    largest_width, _ = sizes[0]
    width = max(largest_width, math.sqrt(_ASPECT_RATIO * sum(size.prod() for size in sizes)))
    packed: dict[Hashable, Floats] = {}
    x = y = tallest = 0.0
    for (names, points), (part_width, part_height) in zip(parts, sizes, strict=True):
        if x and x + part_width > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        packed |= zip(names, (points + np.array([x, y])) * (1, -1), strict=True)
        x, tallest = x + part_width, max(tallest, part_height)
    return packed


def _bend_if_long(points: Floats) -> Floats:
    """Bend a long, thin component such as a chain into an arc. If straight, its edges would be too short for labels."""
    length, height = np.ptp(points, axis=0)
    if length < _LEAST_BENT_LENGTH or length < _LEAST_BENT_RATIO * height:
        return points
    angles = (points[:, 0] - points[:, 0].min() - length / 2) * _BEND_ANGLE / length
    return np.column_stack([np.sin(angles), -np.cos(angles)]) * (length / _BEND_ANGLE + points[:, 1:])


def _component_layout(graph: Any) -> dict[Hashable, Any]:
    """Return the (x, y) of each node of a connected graph, from a force-directed layout."""
    import networkx as nx

    if len(graph) > _MOST_KAMADA_KAWAI_NODES:
        return nx.spring_layout(graph, seed=0)
    for a, b in graph.edges:  # dense clusters get more room
        graph.edges[a, b]["length"] = (len({*graph[a]} | {*graph[b]}) / 2) ** _DEGREE_POWER
    start = dict(zip(nx.dfs_preorder_nodes(graph), nx.circular_layout(graph).values(), strict=True))
    return nx.kamada_kawai_layout(graph, pos=start, weight="length") if len(graph) > 1 else start
