"""The base drawing of a network, which `draw_network` and `Viewer` both add to."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mgmw_gym.drawing.layout import place_edges
from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats, InputError
from mgmw_gym.support.figures import GREY, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_EDGES = 5_000  # a larger network is refused
LABELLED_EDGES = 30  # a network with more edges is drawn without names, labels and arrowheads
_SHRINK_POWER = 0.35  # above that, lines and markers shrink with this power of the number of edges
_IDLE = "#b8b8b8"  # the colour of an edge that is not highlighted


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
        self.segments, self.places = place_edges(network)
        self.names: dict[Hashable, Any] = {}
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
