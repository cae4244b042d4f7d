"""Write LEADERBOARD.md and its picture from the results that the other scripts here made."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import closed_form_page
import conflict_graphs_page
import d2d_page
import dynamic_routing_page
import numpy as np
from closed_form_page import untrained
from matplotlib.figure import Figure

from mgmw_gym._support.wording import span
from mgmw_gym.evaluation import interval, scheduler_style

SCENARIOS = ("leipzig", "ninux", "mesh-fading", "mesh-multihop", "star", "path", "five-edge", "paw", "fifteen-edge")
SCENARIOS += ("square-gaussian", "three-edge")
METHODS = ("evolution", "bias-ppo", "biased-max-weight", "tuned-max-weight")
METHODS += ("max-weight", "ppo", "ppo+shield", "maskable-ppo", "dqn", "shared", "mgmw", "gmm", "backlog-greedy")
MARKERS = {"evolution": "o", "bias-ppo": "+", "biased-max-weight": "x", "tuned-max-weight": "D"}
LEAST_USEFUL_BOUND = 0.25  # a lower bound is shown only if it is this share of the best scheduler's backlog, or more
INTRODUCTION = """# Leaderboard

Each figure is a scheduler's mean backlog ÷ max-weight's, so less is better. `evolution` is what `mgmw train` gives. It,
`bias-ppo` and `biased-max-weight` are told the proportions of the scenario's mean arrival rates. The last column tries
them under 14 other traffics, of which they are not told. [README.md](README.md) gives the method.

<img src="leaderboard.png" width="760" alt="The best four schedulers and the lower bound, on each scenario">
"""
BALANCED = """## Real meshes under balanced traffic

The first table has the default traffic, which on a real mesh keeps only the busiest hubs near their limit.
[Balanced traffic](../docs/scenarios.md#balanced-traffic) does so for the whole mesh. Each cell is the ratio to
max-weight's backlog at load 0.9, with its 95% interval over the test seeds.
"""
KNOWN_RATES = """## What knowing the rates is worth

`biased-max-weight` under ten random directions of traffic at load 0.9, when it is told each direction's rates and when
it is told none. Each figure is its mean backlog ÷ max-weight's: the geometric mean over the directions, and the worst.
"""
DEADLINES = """## Deadlines

The share of packets that miss their [deadline](../docs/packets.md) on `deadline-downlink` at load 0.9. The other
two loads are run without training or tuning again. Delays are those of the delivered packets, in slots.
The tuned rules are {tuned}.
"""


class Results:
    """The rows of results.jsonl, by measure, scenario and method."""

    def __init__(self, path: Path) -> None:
        self._rows = defaultdict[tuple[str, str, str], list[dict]](list)
        for row in map(json.loads, path.read_text().splitlines()):
            self._rows[row["measure"], row["scenario"], row["method"]].append(row)
        self.scenarios = [name for name in SCENARIOS if self.runs(name, "max-weight")]

    def runs(self, name: str, method: str, measure: str = "backlog") -> list[dict]:
        """Return the rows for a scenario and method, one for each training seed."""
        return self._rows[measure, name, method]

    def max_weight(self, name: str) -> dict:
        return self.runs(name, "max-weight")[0]

    def ratios(self, name: str, method: str) -> list[float]:
        """Return the mean backlog ÷ max-weight's, for each run that was not unstable."""
        backlogs = [run["backlog"] for run in self.runs(name, method)]
        return [backlog / self.max_weight(name)["backlog"] for backlog in backlogs if backlog is not None]

    def bound(self, name: str) -> float | None:
        """Return the optimal backlog, or else its lower bound, ÷ max-weight's backlog. None if it says nothing."""
        bound = (self.max_weight(name).get("optimum") or self.max_weight(name)["bound"] or 0) / self.max_weight(name)[
            "backlog"
        ]
        best = min(ratio for method in METHODS for ratio in self.ratios(name, method))
        return bound if bound >= LEAST_USEFUL_BOUND * best else None

    def worst(self, names: list[str], method: str) -> tuple[float, str]:
        """Return the greatest ratio to max-weight's backlog under other traffic, and that traffic's name."""
        runs = [run for name in names for run in self.runs(name, method)]
        return max((ratio, traffic) for run in runs for traffic, ratio in run["others"].items())


def table(*rows: list[str]) -> list[str]:
    """Return the lines of a Markdown table, whose first row is its head."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return [lines[0], "|---" * len(rows[0]) + "|", *lines[1:], ""]


def figure(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if value < 10 else f"{value:,.0f}"


def cell(results: Results, name: str, method: str, digits: int) -> str:
    runs, ratios = results.runs(name, method), results.ratios(name, method)
    if len(ratios) < len(runs) or not runs:
        return "unstable" if runs else ""
    return figure(np.mean(ratios), digits) + ("" if all(run["settled"] for run in runs) else "?")


def overview(results: Results) -> list[str]:
    """Return the table of all schedulers on all scenarios, with the best of each scenario in bold."""
    names, rows = results.scenarios, []
    for method in (method for method in METHODS if any(results.runs(name, method) for name in names)):
        cells = [
            cell(results, name, method, 2) + "†" * bool(untrained(results.runs(name, method), method)) for name in names
        ]
        rows.append([method, *cells, figure(results.worst(names, method)[0], 2)])
    for column in range(1, len(names) + 1):
        least = min((row[column] for row in rows if row[column].startswith(("0.", "1."))), key=lambda text: text[:4])
        for row in (row for row in rows if row[column][:4] == least[:4]):
            row[column] = f"**{row[column]}**"
    bounds = [f"{bound:.2f}" if (bound := results.bound(name)) else "" for name in names]
    note = "A ? marks a mean that has not settled, and may be far off. An empty cell was not measured."
    note += " A † marks where training found nothing, for some seed or all; the next table names the agent."
    note += " A lower bound is left out where none is known, or where it is under a quarter of the best backlog."
    return [*table(["scheduler", *names, "worst under other traffic"], *rows, ["*lower bound*", *bounds, ""]), note, ""]


def efficiency_ratios(results: Results) -> list[str]:
    """Return the table of measured efficiency ratios, on the scenarios that have them."""
    names = [name for name in results.scenarios if results.runs(name, "max-weight", "efficiency")]

    def bracket(name: str, method: str) -> str:
        return "".join(f"{row['low']:.2f}–{row['high']:.2f}" for row in results.runs(name, method, "efficiency"))

    rows = [[method, *(bracket(name, method) for name in names)] for method in METHODS]
    return ["## Measured efficiency ratios", "", *table(["scheduler", *names], *(row for row in rows if any(row[1:])))]


def scenario_row(results: Results, name: str) -> list[str]:
    """Return a scenario's load, max-weight's backlog there, and what `evolution` gave."""
    max_weight, runs, ratios = (
        results.max_weight(name),
        results.runs(name, "evolution"),
        results.ratios(name, "evolution"),
    )
    load = span(max_weight.get("least_load"), round(max_weight["load"], 2))
    found = f"{min(ratios):.3f}–{max(ratios):.3f}" if len(ratios) > 1 else cell(results, name, "evolution", 3)
    seconds = f"{np.mean([run['seconds'] for run in runs]):.0f}" if runs else ""
    return [name, load, f"{max_weight['backlog']:.4g}", found + untrained(runs, "evolution"), seconds]


def scenarios(results: Results) -> list[str]:
    head = ["scenario", "load", "max-weight's backlog", "`evolution`, over its training seeds", "seconds to train"]
    return table(head, *(scenario_row(results, name) for name in results.scenarios))


def drop_row(method: str, runs: list[dict]) -> list[str]:
    def mean(name: str) -> float:
        return float(np.mean([run[name] for run in runs]))

    dropped = f"{mean('dropped'):.2%}" + ("" if all(run["settled"] for run in runs) else "?")
    shares = [run["dropped"] for run in runs]
    if bounds := interval(shares):
        low, high = bounds
        dropped += f" ± {(high - low) / 2:.2%}, at most {max(shares):.2%}"
    others = [f"{mean(f'dropped_at_{load}'):.2%}" for load in (0.7, 1.1)]
    delays = [f"{mean('delay'):.2f}", f"{max(run['delay_99'] for run in runs):.0f}"]
    return [method, dropped, *others, *delays, f"{mean('seconds'):.0f} s" if runs[0]["seconds"] else ""]


def deadlines(path: Path) -> list[str]:
    runs = defaultdict[str, list[dict]](list)
    for row in map(json.loads, path.read_text().splitlines()):
        runs[row["method"]].append(row)
    methods = sorted(runs, key=lambda method: (np.mean([run["dropped"] for run in runs[method]]), method))
    tuned = " and ".join(f"`{runs[method][0]['member']}`" for method in methods if "tuned" in method)
    head = ["scheduler", "dropped", "at load 0.7", "at load 1.1", "mean delay", "99th percentile", "training"]
    return [DEADLINES.format(tuned=tuned), *table(head, *(drop_row(method, runs[method]) for method in methods))]


def known_rates(path: Path) -> list[str]:
    def summary(ratios: list[float]) -> list[str]:
        return [f"{np.exp(np.mean(np.log(ratios))):.2f}", f"{max(ratios):.2f}"]

    found = {row["scenario"]: row for row in map(json.loads, path.read_text().splitlines())}
    rows = ([it, *summary(found[it]["told"]), *summary(found[it]["untold"])] for it in SCENARIOS if it in found)
    return [KNOWN_RATES, *table(["scenario", "told", "told, worst", "not told", "not told, worst"], *rows)]


def balanced_traffic(path: Path) -> list[str]:
    def ratio(row: dict) -> str:
        if row["ratio"] is None:
            return row["stability"]
        low, high = row["ratio_interval"]
        margin = "" if row["scheduler"] == "max-weight" else f" ± {(high - low) / 2:.3f}"
        return figure(row["ratio"], 3) + (margin if row["ratio_settled"] else "?")

    meshes = [json.loads(line) for line in path.read_text().splitlines()]
    found = [{row["scheduler"]: row for row in mesh["rows"]} for mesh in meshes]
    rows = [[method, *(ratio(each[method]) for each in found)] for method in METHODS if method in found[0]]
    rows += [
        ["*max-weight's backlog*", *(f"{each['max-weight']['mean_backlog']:.4g}" for each in found)],
        ["*packets a slot*", *(f"{mesh['packets']:.1f}" for mesh in meshes)],
        ["*the same under the default traffic*", *(f"{mesh['default_packets']:.1f}" for mesh in meshes)],
        ["*the tuned rule*", *(f"`{each['tuned-max-weight']['member'].partition(':')[2]}`" for each in found)],
    ]
    return [BALANCED, *table(["scheduler", *(mesh["scenario"] for mesh in meshes)], *rows)]


def draw(results: Results, path: Path) -> None:
    picture = Figure(figsize=(8, 4.8), layout="constrained")
    axes, names = picture.subplots(), results.scenarios
    bounds = [results.bound(name) or 0 for name in names]
    axes.barh(names, bounds, 0.5, color="0.88", label="below the lower bound")
    for method, marker in MARKERS.items():
        colour = scheduler_style(method)["color"]
        means = [np.mean(results.ratios(name, method) or np.nan) for name in names]
        axes.plot(means, names, marker, color=colour, label=method, markerfacecolor="none", markeredgewidth=1.6)
    marks = ["†" * bool(untrained(results.runs(name, "evolution"), "evolution")) for name in names]
    axes.set_yticks(names, [name + mark for name, mark in zip(names, marks, strict=True)])
    picture.supxlabel(
        "† For some seed or all, evolution found nothing better than an untrained rule." * any(marks), size="small"
    )
    axes.axvline(1, color="0.3", linestyle=":", label="max-weight")
    axes.set(xlabel="mean backlog ÷ max-weight's (less is better)", xlim=(0, None))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    picture.legend(loc="outside upper center", ncols=3, frameon=False)
    picture.savefig(path, dpi=120)


def conflict_graphs(folder: Path) -> list[str]:
    rows = conflict_graphs_page.read(folder / "conflict_graphs.jsonl")
    conflict_graphs_page.draw(rows, folder / "conflict_graphs.png")
    return [conflict_graphs_page.INTRODUCTION, *table(*conflict_graphs_page.cells(rows))]


def closed_form(path: Path) -> list[str]:
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    return [closed_form_page.INTRODUCTION, *table(*closed_form_page.cells(rows)), closed_form_page.summary(rows), ""]


def d2d(path: Path) -> list[str]:
    return [d2d_page.INTRODUCTION, *table(*d2d_page.cells(list(map(json.loads, path.read_text().splitlines()))))]


def dynamic_routing(path: Path) -> list[str]:
    cases = list(map(json.loads, path.read_text().splitlines()))
    return [dynamic_routing_page.INTRODUCTION, *table(*dynamic_routing_page.cells(cases))]


def main(folder: Path) -> None:
    results = Results(folder / "results.jsonl")
    lines, balanced = [INTRODUCTION, *overview(results), *scenarios(results)], folder / "balanced_traffic.jsonl"
    lines += efficiency_ratios(results)
    lines += closed_form(folder / "closed_form.jsonl") if (folder / "closed_form.jsonl").exists() else []
    lines += balanced_traffic(balanced) if balanced.exists() else []
    lines += known_rates(folder / "known_rates.jsonl") if (folder / "known_rates.jsonl").exists() else []
    lines += deadlines(folder / "deadlines.jsonl") if (folder / "deadlines.jsonl").exists() else []
    lines += conflict_graphs(folder) if (folder / "conflict_graphs.jsonl").exists() else []
    lines += d2d(folder / "d2d.jsonl") if (folder / "d2d.jsonl").exists() else []
    lines += dynamic_routing(folder / "dynamic_routing.jsonl") if (folder / "dynamic_routing.jsonl").exists() else []
    (folder / "LEADERBOARD.md").write_text("\n".join(lines), encoding="utf-8")
    draw(results, folder / "leaderboard.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder of the results")
    main(parser.parse_args().out)
