"""The picture of power against delay."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.figures import finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym.evaluation.comparison.summary import Summary
from mgmw_gym.evaluation.reporting.plots import choose_scale, scheduler_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_energy(summaries: Sequence[Summary], path: PathLike | None = None) -> Figure:
    """Plot each scheduler's mean delay against its mean power, in a panel for each scenario and load.

    Labels that differ only after a colon, such as "drift-plus-penalty:v=5" and "drift-plus-penalty:v=25", are joined
    into one curve. Unstable rows have no delay, and are only named.

    Args:
        summaries: The rows that `compare` returned.
        path: A file to save the figure in, such as a .png, .pdf or .svg. By default it is not saved.

    Returns:
        The matplotlib figure.
    """
    if not (places := list(dict.fromkeys(row.place for row in summaries))):
        raise InputError("There are no rows to plot.")
    figure = new_figure(7.5, 4.2 * len(places))
    for axes, place in zip(figure.subplots(len(places), squeeze=False).flat, places, strict=True):
        rows = [row for row in summaries if row.place == place]
        for family in dict.fromkeys(row.scheduler.partition(":")[0] for row in rows):
            _draw_curve(axes, family, [row for row in rows if row.scheduler.partition(":")[0] == family])
        has_hollow = any(row.mean_delay is not None and not _is_sure(row) for row in rows)
        remark = " (hollow: stability undecided, or mean not settled)" * has_hollow
        axes.set(title=literal(place), xlabel=f"mean power{remark}", ylabel="mean delay (slots)")
        choose_scale(axes, [row.mean_delay for row in rows if row.mean_delay])
        axes.margins(0.12)
        axes.grid(alpha=0.3, which="both")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(figure, path)


def _is_sure(row: Summary) -> bool:
    return row.settled and row.stability == "stable"


def _draw_curve(axes: Axes, family: str, rows: Sequence[Summary]) -> None:
    style: dict = scheduler_style(family)
    points = sorted(
        ((it.mean_power or 0, it.mean_delay, it) for it in rows if it.mean_delay is not None), key=lambda it: it[1]
    )
    if points:
        label = literal(family if len(rows) > 1 else rows[0].label)
        axes.plot([it[0] for it in points], [it[1] for it in points], label=label, **style)
    for power, delay, row in points:
        if not _is_sure(row):
            axes.plot(power, delay, markerfacecolor="white", **style)
        if len(rows) > 1:
            setting = literal(row.scheduler.partition(":")[2])
            axes.annotate(setting, (power, delay), xytext=(6, 4), textcoords="offset points", fontsize=8)
    for row in (row for row in rows if row.stability == "unstable"):
        axes.plot([], [], " ", label=f"{literal(row.label)}: unstable")
