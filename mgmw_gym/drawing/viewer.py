"""Frames of a run, a slot at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mgmw_gym.drawing.sketch import Sketch
from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats
from mgmw_gym.support.figures import BLUE, RED, new_figure

if TYPE_CHECKING:
    pass

_QUEUE = "#F0E442"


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
        self._sketch = sketch = Sketch(network, top)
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
