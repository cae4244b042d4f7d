"""What all pictures of a network share."""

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

MAX_EDGES = 5_000
LABELLED_EDGES = 30
_IDLE = "#b8b8b8"


class Sketch:
    """The edges as grey arrows."""

    def __init__(self, network: Network, axes: Axes) -> None:
        count = len(network.edges)
        if count > MAX_EDGES:
            raise InputError(f"A picture holds up to {MAX_EDGES:,} edges, and this network has {count:,}. Draw a part.")
        self.axes, self.scale = axes, min(1.0, (LABELLED_EDGES / count) ** 0.35)
        self.segments, nodes = place_edges(network)
        self.names: dict[Hashable, Any] = {}  # the nodes' texts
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
            for node, (x, y) in nodes.items():
                self.names[node] = axes.text(x, y, literal(node), ha="center", va="center", zorder=5, bbox=box)
            for edge, (tail, head) in zip(network.edges, self.segments, strict=True):
                receiver = self.names[network.endpoints[edge][1]].get_bbox_patch() if network.endpoints else None
                arrow = {"arrowstyle": "-|>", "color": "k", "linewidth": 0, "mutation_scale": 16, "shrinkB": 0}
                axes.annotate("", head, tail, arrowprops=arrow | {"patchB": receiver}, zorder=3)
        elif nodes:
            x, y = np.transpose(list(nodes.values()))
            axes.scatter(x, y, s=20 * self.scale**2, color="k", linewidth=0, zorder=3)
        axes.update_datalim(self.segments.reshape(-1, 2))
        axes.margins(0.07 if count <= LABELLED_EDGES else 0.02)
        axes.set_aspect("equal", "datalim")
        axes.set_axis_off()

    def lines(self, segments: list[Floats], **style: Any) -> Any:
        from matplotlib.collections import LineCollection

        return self.axes.add_collection(LineCollection(segments, **style), autolim=False)

    def connect(self, pairs: Sequence[Sequence[int]], **style: Any) -> None:
        if pairs:
            self.lines([self.middles[list(pair)] for pair in pairs], zorder=0, **style)

    def labels(self, boxed: bool = True) -> list[Any]:
        box: dict[str, Any] = {"bbox": {"fc": "w", "ec": "none", "pad": 1.5}, "in_layout": False} if boxed else {}
        places = self.middles if len(self.middles) <= LABELLED_EDGES else []
        return [self.axes.text(x, y, "", ha="center", va="center", fontsize=8.5, zorder=6, **box) for x, y in places]
