"""The benchmark's figure: schedulers by tasks."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from mgmw_gym._support.figures import GREY, finish, literal, new_figure
from mgmw_gym._support.files import PathLike
from mgmw_gym.benchmark.report import result_cell, score_cell, task_counts
from mgmw_gym.benchmark.results import ALL, CANNOT_RUN, Benchmark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORT = {"unstable": "0", CANNOT_RUN: "×", "-": ""}
_LOWEST, _HIGHEST = 0.0, 1.3  # the scores at the ends of the colour scale


def plot_benchmark(found: Benchmark, path: PathLike | None = None) -> Figure:
    """Draw every scheduler's score on every task, with its mean over the suite, or over a single track.

    Args:
        found: What `run_benchmark` returned.
        path: A file to save the figure in, such as a .png, .pdf or .svg. By default it is not saved.

    Returns:
        The matplotlib figure.
    """
    from matplotlib.colors import TwoSlopeNorm

    counts, tasks = task_counts(found), list(dict.fromkeys(it.task for it in found.results))
    cells: dict[str, list[tuple[float | None, str]]] = {it.scheduler: [] for it in found.results}
    for result in found.results:
        cells[result.scheduler].append((result.score, result_cell(result, 2)))
    means = [it for it in found.scores if counts[it.track] == len(tasks)]
    for mean in means:
        cells[mean.scheduler].append((mean.score, score_cell(mean, len(tasks), 2).replace(" of ", "/")))
    columns = tasks + ["mean"] * bool(means)
    figure = new_figure(3.2 + 0.45 * len(columns), 2.2 + 0.28 * len(cells))
    axes, scores = figure.subplots(), np.array([[score for score, _ in row] for row in cells.values()], float)
    image = axes.imshow(scores, cmap="RdBu", norm=TwoSlopeNorm(1, _LOWEST, _HIGHEST), alpha=0.65, aspect="auto")
    for row, own in enumerate(cells.values()):
        for column, (_, text) in enumerate(own):
            axes.text(column, row, _SHORT.get(text, text), ha="center", va="center", fontsize=8)
    sizes = {track: count for track, count in counts.items() if track != ALL}
    for (track, size), end in zip(sizes.items(), itertools.accumulate(sizes.values()), strict=True):
        axes.axvline(end - 0.5, color=GREY, linewidth=1)
        axes.text(end - (size + 1) / 2, -0.7, track, ha="center", va="bottom")
    if found.entered:
        axes.axhline(len(found.entered) - 0.5, color="black", linewidth=1)
    axes.set_xticks(range(len(columns)), columns, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(cells)), list(map(literal, cells)))
    axes.set_xlabel("0: unstable    ×: cannot run    blank: not entered    ?: not settled", color=GREY)
    figure.colorbar(image, label=f"score on {found.suite}", extend="max", fraction=0.03, pad=0.015)
    return finish(figure, path)
