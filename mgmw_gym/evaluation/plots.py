"""Pictures of comparisons. Each function returns its matplotlib figure, and saves it if given a path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mgmw_gym.evaluation.efficiency import EfficiencyStudy
from mgmw_gym.evaluation.summary import Summary
from mgmw_gym.support.figures import BLUE, ORANGE, finish, literal, new_figure, style
from mgmw_gym.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_BOUNDS = "MGMW: proven guarantee to upper bound"


def plot_comparison(summaries: Sequence[Summary], path: PathLike | None = None) -> Figure:
    """Mean backlog against load, with 95% intervals: a panel for each scenario."""
    scenarios = list(dict.fromkeys(row.scenario for row in summaries))
    schedulers = list(dict.fromkeys(row.scheduler for row in summaries))
    figure = new_figure(7.5, 4.6 * len(scenarios))
    grid = figure.subplots(2 * len(scenarios), height_ratios=[1, 4] * len(scenarios)).reshape(-1, 2)
    for scenario, (strip, axes) in zip(scenarios, grid, strict=True):
        for index, scheduler in enumerate(schedulers):
            rows = [row for row in summaries if (row.scenario, row.scheduler) == (scenario, scheduler)]
            _draw_scheduler(strip, axes, sorted(rows, key=lambda row: row.load), index, scheduler)
        strip.sharex(axes)
        strip.set(title=literal(scenario), yticks=[], ylim=(len(schedulers), -1), ylabel="unstable")
        strip.tick_params(labelbottom=False)
        axes.set(xlabel="load (hollow: stability undecided, or mean not settled)", ylabel="mean backlog (packets)")
        if any(row.mean_backlog for row in summaries if row.scenario == scenario):
            axes.set_yscale("log")
        axes.grid(alpha=0.3, which="both")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(figure, path)


def _draw_scheduler(strip: Axes, axes: Axes, rows: Sequence[Summary], index: int, name: str) -> None:
    look = style(index)
    backlogs = [float("nan") if row.mean_backlog is None else row.mean_backlog for row in rows]
    axes.plot([row.load for row in rows], backlogs, label=literal(name), **look)
    for row, backlog in zip(rows, backlogs, strict=True):
        if row.stability == "unstable":
            strip.plot(row.load, index, **look)
        elif row.stability == "undecided" or not row.settled:
            axes.plot(row.load, backlog, markerfacecolor="white", **look)
        if row.backlog_interval and row.settled:
            low, high = row.backlog_interval
            axes.vlines(row.load, max(low, backlog / 10), high, color=look["color"])


def plot_efficiency(studies: Sequence[EfficiencyStudy], path: PathLike | None = None) -> Figure:
    """Each scheduler's measured bracket, over MGMW's bounds: a panel for each study."""
    heights = [1.7 + 0.4 * len(study.measured) for study in studies]
    figure = new_figure(7.5, sum(heights))
    for axes, study in zip(
        figure.subplots(len(studies), height_ratios=heights, squeeze=False).flat, studies, strict=True
    ):
        _draw_brackets(axes, study)
    entries = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(entries.values()), loc="outside lower center", ncols=2, frameon=False)
    return finish(figure, path)


def _draw_brackets(axes: Axes, study: EfficiencyStudy) -> None:
    if study.proven:
        low, high = study.proven.guarantee, study.proven.upper
        axes.axvspan(low - 0.001, high + 0.001, color=ORANGE, alpha=0.45, linewidth=0, label=_BOUNDS)
    for row, found in enumerate(study.measured.values()):
        axes.plot(
            [found.low, found.high], [row, row], "|-", color=BLUE, linewidth=4, markersize=14, solid_capstyle="butt"
        )
        text = f"{found.low:.2f} to {found.high:.2f}"
        axes.annotate(text, (found.high, row), xytext=(6, 0), textcoords="offset points", va="center")
    axes.plot([], [], color=BLUE, linewidth=4, label="measured: evidence, not proof")
    axes.set_yticks(range(len(study.measured)), [literal(name) for name in study.measured])
    left = min(0.5, axes.get_xlim()[0])
    axes.set_xticks([tenth / 10 for tenth in range(11)])
    axes.set(xlim=(left, 1 + (1 - left) / 4), ylim=(len(study.measured) - 0.4, -0.6))
    axes.set(xlabel="share of the stability region", title=f"Efficiency ratio on {literal(study.scenario)}")
    axes.grid(axis="x", alpha=0.3)
