"""A picture of one slot on an SINR network, with the SINR of each edge that sends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym.drawing.sketch import Sketch
from mgmw_gym.network import Network, SinrNetwork
from mgmw_gym.network.compiled import PerEdge
from mgmw_gym.support.checks import Floats, InputError
from mgmw_gym.support.figures import finish, new_figure
from mgmw_gym.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 60  # if more edges send, their SINRs are shown by colour alone
_LEAST_DECIBELS = -99.0  # a lower SINR is shown as this
_LABEL_OFFSET = 12  # points, above the middle of an edge


def draw_slot(
    network: Network, rates: PerEdge, path: PathLike | None = None, *, snr: ArrayLike | None = None
) -> Figure:
    """Draw one slot of an SINR network. Each edge that sends is coloured and labelled by its SINR, in dB.

    Args:
        network: An SINR network.
        rates: A scheduler's answer, or anything else that is above 0 for the edges that send.
        path: A file to save the picture to. Its suffix gives the format.
        snr: Under fading, the slot's `snr`.

    Returns:
        The matplotlib figure.
    """
    if not isinstance(network, SinrNetwork):
        raise InputError(
            "draw_slot shows SINRs, which a network of conflicts does not have. Use an environment's render."
        )
    figure, rates = new_figure(8, 7), network.compiled.vector("rates", rates)
    sketch, sinr = Sketch(network, figure.subplots()), network.sinr(rates, snr)
    sending = np.flatnonzero(rates)
    lines = sketch.lines(list(sketch.segments[sending]), linewidth=5 * sketch.scale, cmap="viridis", zorder=2)
    lines.set_array(_decibels(sinr[sending]))
    figure.colorbar(lines, ax=sketch.axes, label="SINR (dB)", shrink=0.6)
    label_sinr(sketch, sinr)
    sketch.axes.set_title(f"{len(sending)} of {len(rates)} edges send; the others are grey")
    return finish(figure, path)


def label_sinr(sketch: Sketch, sinr: Floats) -> list[Any]:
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
