"""Pictures of a network: its topology, and one slot of a run."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats, InputError
from mgmw_gym.support.figures import BLUE, GREY, RED, finish, literal, new_figure
from mgmw_gym.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_EDGES = 5_000
_LABELLED_EDGES = 30
_IDLE, _QUEUE = "#b8b8b8", "#F0E442"


def draw_network(network: Network, path: PathLike | None = None) -> Figure:
    """The topology, with dotted lines between the edges of each multiuser link. Saved if given a path.

    A network without endpoints is drawn as separate arrows, with dashed lines for its conflicts.
    """
    figure = new_figure(8, 7)
    sketch = _Sketch(network, figure.subplots())
    pairs = [
        (network.compiled.position(link[0]), network.compiled.position(edge))
        for link in network.multiuser
        for edge in link[1:]
    ]
    if len(network.edges) <= _LABELLED_EDGES:
        sketch.connect(pairs, color=RED, linestyle=":", linewidth=1.8, label="multiuser link")
    elif pairs:  # a line for each pair would hide a mesh
        paired = list(sketch.segments[np.unique(pairs)])
        sketch.lines(paired, color=RED, linestyle=":", linewidth=2.5 * sketch.scale, label="edge in a multiuser link")
    for edge, capacity, label in zip(network.edges, network.capacities, sketch.labels(), strict=False):
        is_plain = network.endpoints is not None and edge == network.endpoints[edge]
        label.set_text(f"c = {capacity:.3g}" if is_plain else f"{literal(edge)}: c = {capacity:.3g}")
    if sketch.axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return finish(figure, path)


class Viewer:
    """Frames of a run. The figure is laid out once, and each frame changes only what moves."""

    def __init__(self, network: Network, on_screen: bool) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        if on_screen:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=(8, 8), dpi=100, layout="constrained")
        else:
            self.figure = FigureCanvasAgg(new_figure(8, 8)).figure
        self._network, self._is_shown = network, False
        top, self._history = self.figure.subplots(2, height_ratios=(5, 1))
        self._sketch = sketch = _Sketch(network, top)
        self._alone = sketch.lines([], color=BLUE, linewidth=4 * sketch.scale, label="sending alone")
        self._together = sketch.lines(
            [], color=RED, linewidth=7 * sketch.scale, linestyle=(0, (0.5, 0.35)), label="multiuser link"
        )
        self._queues = top.scatter(
            *sketch.middles.T,
            s=60,
            color=_QUEUE,
            edgecolor="k",
            linewidth=0.4 * sketch.scale,
            zorder=4 if sketch.scale == 1 else 1.5,
            label="queue",
        )
        self._labels = sketch.labels(boxed=False)
        (self._curve,) = self._history.plot([], [], color="k", linewidth=1)
        self._history.set(xlabel="slot", ylabel="backlog", xlim=(0, 1000), ylim=(0, 10_000))
        self._title = top.set_title(" ")
        self.figure.legend(loc="outside lower center", ncols=4, frameon=False)
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")

    def update(self, queues: Floats, rates: Floats, backlogs: Sequence[float]) -> None:
        tables, sketch = self._network.compiled.tables, self._sketch
        running = np.concatenate([[0], np.cumsum(rates[tables.neighbours] > 0)])
        has_partner = np.diff(running[tables.neighbour_start]) > 0
        self._alone.set_segments(list(sketch.segments[(rates > 0) & ~has_partner]))
        self._together.set_segments(list(sketch.segments[(rates > 0) & has_partner]))
        relative = queues / max(queues.max(), 8 * tables.capacities.mean())
        self._queues.set_sizes(relative * (1000 * sketch.scale**3.5) + 220 * bool(self._labels))
        for label, queue in zip(self._labels, queues, strict=False):
            label.set_text(f"{queue:.3g}" if queue < 999 else f"{queue:.0f}")
        self._curve.set_data(np.arange(len(backlogs)), backlogs)
        self._history.set(xlim=(0, max(50, len(backlogs))), ylim=(0, 1.1 * max(1, *backlogs)))
        self._title.set_text(f"slot {len(backlogs) - 1}, longest queue {queues.max():.4g}")

    def pixels(self) -> NDArray[np.uint8]:
        self.figure.canvas.draw()
        return np.array(self.figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def show(self, seconds: float) -> None:
        """Does nothing where there is no screen."""
        canvas = self.figure.canvas
        if canvas.required_interactive_framework:
            if not self._is_shown:
                self.figure.show()
                self._is_shown = True
            canvas.draw_idle()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self.figure.canvas.manager:
            from matplotlib import pyplot

            pyplot.close(self.figure)


class _Sketch:
    """The edges as grey arrows."""

    def __init__(self, network: Network, axes: Axes) -> None:
        count = len(network.edges)
        if count > MAX_EDGES:
            raise InputError(f"A picture holds up to {MAX_EDGES:,} edges, and this network has {count:,}. Draw a part.")
        self.axes, self.scale = axes, min(1.0, (_LABELLED_EDGES / count) ** 0.35)
        self.segments, nodes = _place_edges(network)
        self.middles = self.segments.mean(axis=1)
        self.lines(list(self.segments), color=_IDLE, linewidth=1.5 * self.scale, zorder=1)
        if network.endpoints is None:
            self.connect(
                network.compiled.conflicts.tolist(),
                color=GREY,
                linestyle="--",
                linewidth=0.7 * self.scale,
                label="conflict",
            )
        if count <= _LABELLED_EDGES:
            for tail, head in self.segments:
                arrow = {
                    "arrowstyle": "-|>",
                    "color": "k",
                    "linewidth": 0,
                    "mutation_scale": 16,
                    "shrinkB": 12 if nodes else 0,
                }
                axes.annotate("", head, tail, arrowprops=arrow, zorder=3)
            for node, (x, y) in nodes.items():
                axes.text(
                    x,
                    y,
                    literal(node),
                    ha="center",
                    va="center",
                    zorder=5,
                    bbox={"boxstyle": "round", "fc": "w", "ec": "k"},
                )
        elif nodes:
            x, y = np.transpose(list(nodes.values()))
            axes.scatter(x, y, s=20 * self.scale**2, color="k", linewidth=0, zorder=3)
        axes.update_datalim(self.segments.reshape(-1, 2))
        axes.margins(0.07 if count <= _LABELLED_EDGES else 0.02)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()

    def lines(self, segments: list[Floats], **style: Any) -> Any:
        from matplotlib.collections import LineCollection

        return self.axes.add_collection(LineCollection(segments, **style), autolim=False)

    def connect(self, pairs: Sequence[Sequence[int]], **style: Any) -> None:
        if pairs:
            self.lines([self.middles[list(pair)] for pair in pairs], zorder=0, **style)

    def labels(self, boxed: bool = True) -> list[Any]:
        box = {"bbox": {"fc": "w", "ec": "none", "pad": 1.5}} if boxed else {}
        places = self.middles if len(self.middles) <= _LABELLED_EDGES else []
        return [self.axes.text(x, y, "", ha="center", va="center", fontsize=8.5, zorder=6, **box) for x, y in places]


def _place_edges(network: Network) -> tuple[Floats, dict[Hashable, Floats]]:
    """Each edge's two ends, shape (edges, 2, 2), and the nodes' places."""
    if network.endpoints is None:
        edges, tables = range(len(network.edges)), network.compiled.tables
        places = _layout(
            edges, zip(np.repeat(edges, np.diff(tables.neighbour_start)), tables.neighbours.tolist(), strict=True)
        )
        return np.array([[places[edge] - (0.27, 0), places[edge] + (0.27, 0)] for edge in edges]), {}
    ends = list(network.endpoints.values())
    nodes = dict.fromkeys(node for pair in ends for node in pair)
    places = {node: np.array(network.positions[node]) for node in nodes} if network.positions else _layout(nodes, ends)
    segments = np.array([[places[sender], places[receiver]] for sender, receiver in ends])
    twins: dict[frozenset[Hashable], list[int]] = {}
    for edge, pair in enumerate(ends):
        twins.setdefault(frozenset(pair), []).append(edge)
    for group in twins.values():  # side by side
        across = np.diff(segments[group[0]], axis=0)[0, ::-1] * (0.12, -0.12)
        segments[group] += (np.arange(len(group)) - (len(group) - 1) / 2)[:, None, None] * across
    return segments, places


def _layout(nodes: Any, pairs: Any) -> dict[Hashable, Floats]:
    """Each component on its own, with edges about 1 long, then packed in rows."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pairs)
    order, parts = {node: index for index, node in enumerate(graph)}, []
    for component in sorted(nx.connected_components(graph), key=len, reverse=True):
        part = nx.Graph()
        part.add_nodes_from(sorted(component, key=order.__getitem__))  # a set's order would change from run to run
        part.add_edges_from(graph.edges(part))
        places = _spread(part)
        points = np.array([places[node] for node in part])
        points -= points.mean(axis=0)
        points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long side lies flat
        points /= np.median([math.dist(places[a], places[b]) for a, b in part.edges] or [1])
        parts.append((list(part), points - points.min(axis=0)))
    sizes = [points.max(axis=0) + 1 for _, points in parts]
    width = max(sizes[0][0], math.sqrt(2.2 * sum(size.prod() for size in sizes)))
    packed: dict[Hashable, Floats] = {}
    x = y = tallest = 0.0
    for (names, points), size in zip(parts, sizes, strict=True):
        if x and x + size[0] > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        packed |= zip(names, (points + np.array([x, y])) * (1, -1), strict=True)
        x, tallest = x + size[0], max(tallest, size[1])
    return packed


def _spread(graph: Any) -> dict[Hashable, Any]:
    import networkx as nx

    if len(graph) > 400:
        return nx.spring_layout(graph, seed=0)
    for a, b in graph.edges:  # dense clusters get more room
        graph.edges[a, b]["length"] = (len({*graph[a]} | {*graph[b]}) / 2) ** 0.8
    start = dict(zip(nx.dfs_preorder_nodes(graph), nx.circular_layout(graph).values(), strict=True))
    return nx.kamada_kawai_layout(graph, pos=start, weight="length") if len(graph) > 1 else start
