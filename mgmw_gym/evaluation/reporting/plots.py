"""Pictures of comparisons. Each function returns its matplotlib figure, and saves it if given a path."""

from __future__ import annotations

import colorsys
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from mgmw_gym._support.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym._support.wording import shown_label
from mgmw_gym.evaluation.comparison.summary import Summary
from mgmw_gym.evaluation.efficiency.results import EfficiencyStudy
from mgmw_gym.evaluation.reporting.report import ratio_cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

Groups: TypeAlias = Sequence[Sequence[Summary]]  # each scheduler's rows

_BOUNDS_LABEL = "MGMW: proven guarantee to upper bound"
_LONGEST_BAR = 4.0  # as a ratio to the baseline

# Each scheduler's colour and marker, which are the same in every figure
_STYLES = {
    "max-weight": ("#000000", "s"),
    "mgmw": (ORANGE, "o"),
    "gmm": (GREEN, "v"),
    "backlog-greedy": ("#999933", "^"),
    "random": (GREY, "X"),
    "tuned-max-weight": (PURPLE, "D"),
    "biased-max-weight": (SKY, "P"),
    "agent": (BLUE, "*"),
    "local-search": ("#882255", "h"),
    "distributed-mgmw": ("#332288", "d"),
    "earliest-deadline": (RED, "p"),
    "shortest-path-backpressure": ("#661100", "X"),
    "wmmse": ("#DDAA33", "^"),
    "full-power": ("#6699CC", "X"),
    "drift-plus-penalty": ("#004488", "o"),
    "fplinq": ("#CC6677", "<"),
    "flashlinq": ("#44AA99", ">"),
    "itlinq": ("#117733", "8"),
    "itlinq-plus": ("#AA4499", "H"),
}
_OTHER_MARKERS = "<>d8oHsD^vP"
_HUES, _BRIGHTNESSES, _SATURATION = 360, (0.5, 0.68, 0.86), 0.75


def plot_comparison(summaries: Sequence[Summary], path: PathLike | None = None) -> Figure:
    """Plot the mean backlog against load, with 95% intervals, and below it the ratios to the baseline.

    Each scenario has its own panels. At a single load, one panel has a bar for each ratio. With buffers or deadlines,
    the share of packets dropped is plotted instead. If delays were recorded, a further panel for each load shows the
    tail of their distribution.

    Args:
        summaries: The rows that `compare` returned.
        path: A file to save the figure in, such as a .png, .pdf or .svg. By default it is not saved.

    Returns:
        The matplotlib figure.
    """
    schedulers, panels = list(dict.fromkeys(row.scheduler for row in summaries)), []
    for scenario in dict.fromkeys(row.scenario for row in summaries):
        rows = sorted((row for row in summaries if row.scenario == scenario), key=lambda row: row.load)
        panels += [(draw, rows) for draw in _main_panels(rows)]
        for load in dict.fromkeys(row.load for row in rows if row.delay_distribution):
            panels.append((_draw_tails, [row for row in rows if row.load == load]))
    heights = [1.1 + 0.36 * len(rows) if draw is _draw_ratio_bars else 4.2 for draw, rows in panels]
    figure = new_figure(7.5, sum(heights))
    for (draw, rows), place in zip(panels, figure.add_gridspec(len(panels), height_ratios=heights), strict=True):  # type: ignore[call-overload]
        axes = draw(figure, place, [[row for row in rows if row.scheduler == name] for name in schedulers])
        if draw is not _draw_ratio_bars:
            axes.grid(alpha=0.3, which="both")
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(figure, path)


def _main_panels(rows: Sequence[Summary]) -> list[Callable[[Figure, SubplotSpec, Groups], Axes]]:
    """Return the functions that draw the panels of one scenario, apart from the tails of delay."""
    if rows[0].dropped_share is not None:
        return [_draw_drops]
    if all(row.ratio is None for row in rows) or all(row.scheduler == row.baseline for row in rows):
        return [_draw_backlogs]
    return [_draw_ratio_bars] if rows[0].load == rows[-1].load else [_draw_backlogs, _draw_ratios]


def _styled_groups(groups: Groups) -> Iterator[tuple[int, Sequence[Summary], dict[str, Any]]]:
    """Yield the index, rows and line style of each scheduler that has rows."""
    return ((index, rows, scheduler_style(rows[0].scheduler)) for index, rows in enumerate(groups) if rows)


def _draw_backlogs(figure: Figure, place: SubplotSpec, groups: Groups) -> Axes:
    all_rows = [row for rows in groups for row in rows]
    # A strip above the plot marks the unstable loads. If there are none, only its title shows.
    has_strip = any(row.stability == "unstable" for row in all_rows)
    strip, axes = map(figure.add_subplot, place.subgridspec(2, 1, height_ratios=[has_strip or 0.001, 4]))  # type: ignore[call-overload]
    for index, rows, line_style in _styled_groups(groups):
        _draw_means(axes, rows, [(row.mean_backlog, row.backlog_interval, row.settled) for row in rows], line_style)
        for row in (row for row in rows if row.stability == "unstable"):
            strip.plot(row.load, index, **line_style)
            _draw_least_load(strip, row, index, line_style)
        strip.set_title(_title(rows[0].scenario, rows[0]))
    strip.sharex(axes)
    strip.set(yticks=[], ylim=(len(groups), -1), ylabel="unstable")
    strip.tick_params(labelbottom=False)
    strip.axis("on" if has_strip else "off")
    drawn = [row for row in all_rows if row.mean_backlog is not None]
    has_hollow = any(row.stability == "undecided" or not row.settled for row in drawn)
    axes.set_xlabel(_load_label(all_rows, "hollow: stability undecided, or mean not settled" * has_hollow))
    axes.set_ylabel("mean backlog (packets)")
    choose_scale(axes, [row.mean_backlog for row in all_rows if row.mean_backlog])
    return axes


def _draw_ratios(figure: Figure, place: SubplotSpec, groups: Groups) -> Axes:
    axes, all_rows = figure.add_subplot(place), [row for rows in groups for row in rows]
    for _, rows, line_style in _styled_groups(groups):
        if any(row.ratio is not None for row in rows):
            ratios = [(row.ratio, row.ratio_interval, not row.has_rough_ratio) for row in rows]
            _draw_means(axes, rows, ratios, line_style)
    axes.sharex(figure.axes[-2])
    axes.set(xlabel=_load_label(all_rows), ylabel=_ratio_label(all_rows[0]))
    choose_scale(axes, [row.ratio for row in all_rows if row.ratio])
    return axes


def _draw_ratio_bars(figure: Figure, place: SubplotSpec, groups: Groups) -> Axes:
    """Draw a bar for each row at one load, the best first. A very long one is cut off, and its label has its length."""
    axes, rows = figure.add_subplot(place), [row for rows in groups for row in rows]
    rows.sort(key=lambda row: math.inf if row.ratio is None else row.ratio)
    longest = min(max(row.ratio or 0 for row in rows), _LONGEST_BAR)
    for index, (row, text) in enumerate(zip(rows, ratio_cells(rows), strict=True)):
        colour, end = scheduler_style(row.scheduler)["color"], min(row.ratio or 0, longest)
        is_sure = row.stability == "stable" and not row.has_rough_ratio
        axes.barh(index, end, 0.62, color=colour if is_sure else "white", edgecolor=colour if end else "none")
        if row.ratio_interval and row.ratio_settled and row.scheduler != row.baseline and end == row.ratio:
            axes.plot(row.ratio_interval, [index, index], "|-", color="black", linewidth=1)
            end = row.ratio_interval[1]
        words = [text] if row.ratio is not None else [] if row.stability != "stable" else ["no ratio"]
        words += [row.stability] * (row.stability != "stable") + ["bar cut off"] * ((row.ratio or 0) > longest)
        tip = max(end, 1) if end else 0
        axes.annotate(", ".join(words), (tip, index), xytext=(5, 0), textcoords="offset points", va="center")
    axes.axvline(1, color=GREY, linestyle=":", linewidth=1, zorder=0)
    axes.set_yticks(range(len(rows)), [literal(row.label) for row in rows])
    axes.set(xlim=(0, (1.3 if longest < _LONGEST_BAR else 1.5) * longest), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"{_ratio_label(rows[0])}, with 95% intervals (less is better)")
    axes.set_title(_title(rows[0].place, rows[0]))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _title(place: str, row: Summary) -> str:
    held_out = ", last third" if row.recording == "held out" else ""
    return literal(f"{place}, {row.traffic} traffic{held_out}" if row.traffic else place)


def _load_label(rows: Sequence[Summary], remark: str = "") -> str:
    label = f"load ({remark})" if remark else "load"
    is_bracket = any(row.least_load is not None for row in rows)
    return f"{label}\nThe true load lies on the level line to the left of each mark." if is_bracket else label


def _ratio_label(row: Summary) -> str:
    return f"mean backlog ÷ that of {literal(row.baseline)}"


def choose_scale(axes: Axes, means: Sequence[float]) -> None:
    """Make the vertical axis logarithmic if these values differ widely."""
    from matplotlib import ticker

    if means and max(means) > 5 * min(means):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if max(means) < 1000 * min(means) else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def _draw_drops(figure: Figure, place: SubplotSpec, groups: Groups) -> Axes:
    axes = figure.add_subplot(place)
    for _, rows, line_style in _styled_groups(groups):
        _draw_means(axes, rows, [(row.dropped_share, row.dropped_interval, row.settled) for row in rows], line_style)
        axes.set_title(_title(rows[0].scenario, rows[0]))
    axes.set_xlabel(_load_label([row for rows in groups for row in rows], "hollow: not settled"))
    axes.set(ylabel="share of packets dropped", ylim=(0, None))
    return axes


def _draw_means(
    axes: Axes, rows: Sequence[Summary], values: Sequence[tuple[Any, Any, bool]], line_style: dict[str, Any]
) -> None:
    """Draw one scheduler's line. `values` has a mean, an interval and whether it has settled, for each row."""
    means = [math.nan if mean is None else mean for mean, _, _ in values]
    axes.plot([row.load for row in rows], means, label=literal(rows[0].label), **line_style)
    for row, mean, (_, span, is_settled) in zip(rows, means, values, strict=True):
        if row.stability == "undecided" or not is_settled:
            axes.plot(row.load, mean, markerfacecolor="white", **line_style)
        _draw_least_load(axes, row, mean, line_style)
        if span and is_settled:
            low, high = span
            axes.vlines(row.load, max(low, mean / 10), high, color=line_style["color"])


def _draw_least_load(axes: Axes, row: Summary, height: float, line_style: dict[str, Any]) -> None:
    if row.least_load is not None:
        axes.hlines(height, row.least_load, row.load, color=line_style["color"], linewidth=1, alpha=0.6)


def _draw_tails(figure: Figure, place: SubplotSpec, groups: Groups) -> Axes:
    axes = figure.add_subplot(place)
    for _, (row, *_), line_style in _styled_groups(groups):
        if (found := row.delay_distribution) and found.counts.any():
            label = literal(row.label) + (" (cut off)" if row.delay_99 and row.delay_99.is_cut_off else "")
            seen = found.counts > 0
            axes.step(found.delays[seen], found.tail[seen], label=label, markevery=0.2, **line_style)
        axes.set_title(_title(row.place, row))
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(yscale="log", xlim=(0, None), ylim=(1e-4, 1.3), xlabel="delay (slots)")
    axes.set_ylabel("share of delivered packets that waited at least as long", fontsize="small")
    return axes


def plot_efficiency(studies: Sequence[EfficiencyStudy], path: PathLike | None = None) -> Figure:
    """Plot each scheduler's measured efficiency ratio over MGMW's proven bounds, in a panel for each study.

    Args:
        studies: The studies that `measure_efficiency` returned.
        path: A file to save the figure in, such as a .png, .pdf or .svg. By default it is not saved.

    Returns:
        The matplotlib figure.
    """
    heights = [1.7 + 0.4 * len(study.measured) for study in studies]
    figure = new_figure(7.5, sum(heights))
    panels = figure.subplots(len(studies), height_ratios=heights, squeeze=False).flat
    for axes, study in zip(panels, studies, strict=True):
        _draw_brackets(axes, study)
    entries = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(entries.values()), loc="outside lower center", ncols=2, frameon=False)
    return finish(figure, path)


def _draw_brackets(axes: Axes, study: EfficiencyStudy) -> None:
    if study.proven:
        low, high = study.proven.guarantee, study.proven.upper
        colour = scheduler_style("mgmw")["color"]
        axes.axvspan(low - 0.001, high + 0.001, color=colour, alpha=0.2, linewidth=0, label=_BOUNDS_LABEL)
    for row, (name, found) in enumerate(study.measured.items()):
        colour = scheduler_style(name.removesuffix(" (own region)"))["color"]
        bracket = [found.low, found.high]
        axes.plot(bracket, [row, row], "|-", color=colour, linewidth=4, markersize=14, solid_capstyle="butt")
        text = f"{found.low:.2f} to {found.high:.2f}"
        axes.annotate(text, (found.high, row), xytext=(6, 0), textcoords="offset points", va="center")
    axes.plot([], [], color=GREY, linewidth=4, label="measured: evidence, not proof")
    labels = [literal(shown_label(name, found.stands_for)) for name, found in study.measured.items()]
    axes.set_yticks(range(len(labels)), labels)
    left = min(0.5, axes.get_xlim()[0])
    axes.set_xticks([tenth / 10 for tenth in range(11)])
    axes.set(xlim=(left, 1 + (1 - left) / 4), ylim=(len(study.measured) - 0.4, -0.6))
    axes.set(xlabel="share of the stability region", title=f"Efficiency ratio on {literal(study.scenario)}")
    axes.grid(axis="x", alpha=0.3)


def scheduler_style(label: str) -> dict[str, str]:
    """Give the colour and marker of a scheduler in the package's figures, so that your own figures can match them.

    They depend on the label alone. The usual schedulers have colours that colour-blind readers can tell apart.
    Settings after a colon change only the marker.

    Args:
        label: The scheduler's name or label.

    Returns:
        The keyword arguments `color` and `marker` for matplotlib.

    Examples:
        >>> scheduler_style("mgmw")
        {'color': '#E69F00', 'marker': 'o'}
    """
    if label in _STYLES:
        return dict(zip(("color", "marker"), _STYLES[label], strict=True))
    rest, hue = divmod(zlib.crc32(str(label).encode(errors="backslashreplace")), _HUES)
    rest, shade = divmod(rest, len(_BRIGHTNESSES))
    channels = colorsys.hsv_to_rgb(hue / _HUES, _SATURATION, _BRIGHTNESSES[shade])
    colour = "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
    colour, _ = _STYLES.get(str(label).partition(":")[0], (colour, None))
    return {"color": colour, "marker": _OTHER_MARKERS[rest % len(_OTHER_MARKERS)]}
