"""The leaderboard's section on random conflict graphs: its table and its picture. leaderboard_page.py writes them."""

import json
from collections import defaultdict
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from mgmw_gym._support.wording import figure
from mgmw_gym.evaluation import scheduler_style

INTRODUCTION = """## Random conflict graphs

On most of these, max-weight is too slow to run, and [local search](../docs/schedulers.md#pickers) stands in for it.
Each cell is the mean backlog at load 0.9, with the time of a slot ÷ MGMW's in brackets. A ? marks one that has not
settled. Where the load is known only as a bracket, 0.9 is its upper end. On the Barabási-Albert graphs MGMW is stable
under this traffic, and does better than local search: a heavier pick does not always mean shorter queues.

<img src="conflict_graphs.png" width="860" alt="Backlog against the time of a slot, for each picker and effort">
"""
KINDS = {"erdos-renyi": "Erdős-Rényi", "barabasi-albert": "Barabási-Albert"}
STYLES = {  # matplotlib's codes for the marker and the line
    "local-search": "o-",
    "biased-max-weight:pick=local": "X",
    "tuned-max-weight:pick=local": "D",
    "max-weight": "*",
    "mgmw": "s",
    "distributed-mgmw": "P",
    "distributed-mgmw:rounds=2": "v",
}

Rows = dict[tuple, dict[str, dict]]  # by graph, and then by scheduler


def read(path: Path) -> Rows:
    """Read the results file, and merge the backlog and the time of each graph and scheduler into one row."""
    rows: Rows = defaultdict(lambda: defaultdict(dict))
    for row in map(json.loads, path.read_text().splitlines()):
        rows[tuple(row["graph"])][row["method"]] |= row
    order = sorted(rows, key=_graph_order)
    return {graph: dict(sorted(rows[graph].items(), key=lambda pair: _method_order(pair[0]))) for graph in order}


def _graph_order(graph: tuple) -> tuple[int, int, int]:
    kind, size, degree = graph
    return list(KINDS).index(kind), degree, size


def _method_order(method: str) -> tuple[int, float]:
    name, _, effort = method.partition(":effort=")
    return list(STYLES).index(name), float(effort or 0)


def _title(graph: tuple) -> str:
    kind, size, degree = graph
    return f"{KINDS[kind]}, {size} links, degree {degree}"


def _load(found: dict[str, dict]) -> str:
    least = found["mgmw"]["least_load"]
    return f"{int(100 * least) / 100} to 0.9" if least else "0.9"


def _cell(row: dict | None) -> str:
    if row is None:
        return ""
    if row["mean_backlog"] is None:
        backlog = "unstable"
    else:
        backlog = figure(row["mean_backlog"], 3) + ("" if row["settled"] else "?")
    if row["stability"] == "undecided":
        backlog += ", undecided"
    return f"{backlog} ({row['time']:.1f}×)"


def cells(rows: Rows) -> list[list[str]]:
    """Return the table's cells, with a row for each scheduler and a column for each graph."""
    methods = sorted({method for found in rows.values() for method in found}, key=_method_order)
    return [
        ["scheduler", *map(_title, rows)],
        *([method, *(_cell(found.get(method)) for found in rows.values())] for method in methods),
        ["*the true load*", *map(_load, rows.values())],
    ]


def draw(rows: Rows, path: Path) -> None:
    """Save a picture of the mean backlog against the time of a slot, with a panel for each graph."""
    picture, handles = Figure(figsize=(10.5, 6.6), layout="constrained"), {}
    for axes, (graph, found) in zip(picture.subplots(2, 3).flat, rows.items(), strict=False):
        backlogs = [row["mean_backlog"] for row in found.values() if row["mean_backlog"]]
        top = 1.25 * min(max(backlogs), 4 * min(backlogs))  # the strip above it is for those that do not fit
        for name, style in STYLES.items():
            colour = scheduler_style(name)["color"]
            own = {method: row for method, row in found.items() if method.partition(":effort=")[0] == name}
            times = [row["microseconds"] for row in own.values()]
            heights = [it if (it := row["mean_backlog"]) and it < top else 1.07 * top for row in own.values()]
            (handles[name],) = axes.plot(times, heights, style, color=colour, markersize=7)
            for method, point in zip(own, zip(times, heights, strict=True), strict=True):
                effort = method.partition("effort=")[2]
                axes.annotate(effort, point, (-2, -14), textcoords="offset points", ha="right", color=colour)
        axes.axhspan(top, 1.14 * top, color="0.9")
        axes.text(0.98, 0.94, "unstable, or higher", transform=axes.transAxes, ha="right", va="center", color="0.35")
        axes.set(xscale="log", xlim=(1.5, 600), ylim=(0, 1.14 * top))
        axes.set_title(f"{_title(graph)}\nload {_load(found)}", fontsize=10)
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    picture.supxlabel("time of a slot (µs)", fontsize=11)
    picture.supylabel("mean backlog (packets)", fontsize=11)
    labels = [f"{name}, by effort" if name == "local-search" else name for name in handles]
    picture.legend(handles.values(), labels, loc="outside upper center", ncols=4, frameon=False)
    picture.savefig(path, dpi=110)
