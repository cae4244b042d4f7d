"""Pictures of one slot: a frame of an environment's run, and the SINR of each edge that sends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.figures import BLUE, RED, finish, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym.drawing.network import Sketch
from mgmw_gym.model import Feature, Network, SinrNetwork, check_features
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.model.sinr.arrays import powers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUEUE = "#F0E442"  # the colour of the circles that show the queues
_FULL_CIRCLE_SLOTS = 8  # a circle has full size for the longest queue, if that is at least this many mean capacities
_FULL_CIRCLE_AREA = 1000  # in square points, on a small network
_CIRCLE_SHRINK_POWER = 3.5  # on a large network, areas shrink with this power of the sketch's scale
_LABEL_AREA = 220  # square points added to a circle that has a number in it
_FEWEST_SLOTS_SHOWN = 50  # on the time axis of the backlog
_MOST_LABELS = 60  # if more edges send, their SINRs are shown by colour alone
_LEAST_DECIBELS = -99.0  # a lower SINR is shown as this
_LABEL_OFFSET = 12  # points, above the middle of an edge


class Viewer:
    """Draws the frames of a run: the network with its queues and the edges that send, above a plot of the backlog.

    The figure is laid out once, and each frame only updates its contents.

    Args:
        network: The network to draw.
        on_screen: Whether to make a pyplot figure, which `show` can put in a window.
    """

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
        dashed = {"color": RED, "linestyle": (0, (0.5, 0.35))}
        self._together = sketch.lines([], linewidth=7 * sketch.scale, label="multiuser link", **dashed)
        circles = {"s": 60, "color": _QUEUE, "edgecolor": "k", "linewidth": 0.4 * sketch.scale}
        self._queues = top.scatter(*sketch.middles.T, zorder=4 if sketch.scale == 1 else 1.5, label="queue", **circles)
        self._labels = sketch.labels(boxed=False)
        self._sinr_labels: list[Any] = []
        self._in_multiuser = [list(map(network.compiled.position, link)) for link in network.multiuser]
        (self._curve,) = self._history.plot([], [], color="k", linewidth=1)
        self._history.set(xlabel="slot", ylabel="backlog", xlim=(0, 1000), ylim=(0, 10_000))
        self._title = top.set_title(" ")
        self.figure.legend(loc="outside lower center", ncols=4, frameon=False)
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")

    def update(self, queues: Floats, rates: Floats, backlogs: Sequence[float], sinr: Floats | None = None) -> None:
        """Set the frame's queues and rates, each with shape (edges,), and the backlog of each slot so far.

        On an SINR network, `sinr` is that at which each edge sent.
        """
        tables, sketch = self._network.compiled.tables, self._sketch
        has_partner = np.zeros(len(rates), bool)
        for edges in self._in_multiuser:
            has_partner[edges] |= np.count_nonzero(rates[edges]) > 1
        for label in self._sinr_labels:
            label.remove()
        self._sinr_labels = [] if sinr is None else _label_sinr(sketch, sinr)
        self._alone.set_segments(list(sketch.segments[(rates > 0) & ~has_partner]))
        self._together.set_segments(list(sketch.segments[(rates > 0) & has_partner]))
        relative = queues / max(queues.max(), _FULL_CIRCLE_SLOTS * tables.capacities.mean())
        full_area = _FULL_CIRCLE_AREA * sketch.scale**_CIRCLE_SHRINK_POWER
        self._queues.set_sizes(relative * full_area + (_LABEL_AREA if self._labels else 0))
        for label, queue in zip(self._labels, queues, strict=False):
            label.set_text(f"{queue:.3g}" if queue < 999 else f"{queue:.0f}")
        self._curve.set_data(np.arange(len(backlogs)), backlogs)
        self._history.set(xlim=(0, max(_FEWEST_SLOTS_SHOWN, len(backlogs))), ylim=(0, 1.1 * max(1, *backlogs)))
        self._title.set_text(f"slot {len(backlogs) - 1}, longest queue {queues.max():.4g}")

    def pixels(self) -> NDArray[np.uint8]:
        """Return the current frame as an RGB image, with shape (height, width, 3)."""
        self.figure.canvas.draw()
        return np.array(self.figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def show(self, seconds: float) -> None:
        """Show the current frame in a window, and wait this long. It does nothing where there is no screen."""
        canvas = self.figure.canvas
        if canvas.required_interactive_framework:
            if not self._is_shown:
                self.figure.show()
                self._is_shown = True
            canvas.draw_idle()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Close the figure, if pyplot manages it."""
        if self.figure.canvas.manager:
            from matplotlib import pyplot

            pyplot.close(self.figure)


def draw_slot(
    network: SinrNetwork, rates: PerEdge, path: PathLike | None = None, *, snr: ArrayLike | None = None
) -> Figure:
    """Draw one slot of an SINR network. Each edge that sends is coloured and labelled by its SINR, in dB.

    Args:
        network: An SINR network.
        rates: A scheduler's answer. Without power control, anything that is above 0 for the edges that send will do.
        path: A file to save the picture to. Its suffix gives the format.
        snr: Under fading, the slot's `snr`.

    Returns:
        The matplotlib figure.
    """
    check_features(network, "draw_slot", [Feature.GAINS], "Use an environment's render.")
    figure, model = new_figure(8, 7), network.compiled
    if (powers := model.powers_behind(rates, snr)) is None:
        work = model.sent_at(model.vector("rates", rates), snr)
    else:
        work = model.send_at(model.workspace(snr), powers)
    sketch, sinr = Sketch(network, figure.subplots()), model.sinr_in(work)
    sending = np.flatnonzero(powers_of(work.radio))
    lines = sketch.lines(list(sketch.segments[sending]), linewidth=5 * sketch.scale, cmap="viridis", zorder=2)
    lines.set_array(_decibels(sinr[sending]))
    figure.colorbar(lines, ax=sketch.axes, label="SINR (dB)", shrink=0.6)
    _label_sinr(sketch, sinr)
    sketch.axes.set_title(f"{len(sending)} of {len(sinr)} edges send; the others are grey")
    return finish(figure, path)


def _label_sinr(sketch: Sketch, sinr: Floats) -> list[Any]:
    """Write each SINR above 0 beside its edge, in dB, unless there are too many. Returns the matplotlib texts."""
    sending = np.flatnonzero(sinr)
    box = {"fc": "w", "ec": "none", "pad": 0.6, "alpha": 0.8}
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 8, "bbox": box, "zorder": 7}
    return [
        sketch.axes.annotate(f"{round(_decibels(sinr[edge]))} dB", sketch.middles[edge], (0, _LABEL_OFFSET), **style)
        for edge in (sending if len(sending) <= _MOST_LABELS else ())
    ]


def _decibels(sinr: Any) -> Any:
    return 10 * np.log10(np.maximum(sinr, 10 ** (_LEAST_DECIBELS / 10)))
