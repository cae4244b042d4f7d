"""Results as they are printed."""

import contextlib
import dataclasses
import itertools
import math
import statistics
from collections.abc import Sequence

from rich.table import Table

from mgmw_gym.cli.printing import Report, figure, table
from mgmw_gym.envs import environment_id
from mgmw_gym.evaluation import Summary
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.checks import InputError

_MOST_ROWS = 30


def catalog(scenarios: Sequence[Scenario]) -> Report:
    entries = [
        {"name": each.name, "id": environment_id(each.name), **_counts(each), "description": each.description}
        for each in scenarios
    ]
    headers = ("scenario", "environment", "edges", "multiuser", "")
    return Report({"scenarios": entries}, [table(headers, (list(entry.values()) for entry in entries), (2, 3))])


def description(scenario: Scenario, load: float | None) -> Report:
    network, allocations = scenario.network, None
    with contextlib.suppress(InputError):
        allocations = len(network.allocations(10_000))
    facts = {
        **_counts(scenario),
        "conflicts": len(network.compiled.conflicts),
        "allocations": allocations,
        "traffic": type(scenario.traffic).__name__,
        "fading": type(scenario.fading).__name__ if scenario.fading else "none",
        "flows": len(scenario.flows or ()),
        "load": load and float(f"{load:.9g}"),
    }
    parts: list = [": ".join(filter(None, (scenario.name, scenario.description)))]
    missing = {"allocations": "over 10,000", "load": "left out, as the network is large; theory.load works it out"}
    parts += [f"  {key.replace('_', ' ')}: {missing[key] if value is None else value}" for key, value in facts.items()]
    edges = [(edge, figure(capacity)) for edge, capacity in zip(network.edges, network.capacities, strict=True)]
    links = [(link, rates) for link, rates in network.multiuser.items()]
    flows = [
        (index, flow.source, flow.destination, len(flow.route or ())) for index, flow in enumerate(scenario.flows or ())
    ]
    tables: dict[tuple[str, ...], Sequence] = {
        ("edge", "capacity"): edges,
        ("multiuser link", "rates"): links,
        ("flow", "from", "to", "hops"): flows,
    }
    for headers, rows in tables.items():
        if 0 < len(rows) <= _MOST_ROWS:
            parts += ["", table(headers, rows)]
    return Report({"name": scenario.name, "description": scenario.description, **facts}, parts)


def comparison(summaries: Sequence[Summary]) -> Report:
    parts: list = []
    for scenario, load in dict.fromkeys((row.scenario, row.load) for row in summaries):
        rows = [row for row in summaries if (row.scenario, row.load) == (scenario, load)]
        slots = statistics.mode(row.slots for row in rows)
        headers = ("scheduler", "stability", "mean backlog (95%)", "delay", "throughput", "µs/decision")
        parts += [f"{scenario} at load {load:g}: {slots:,} slots × {rows[0].seeds} seeds"]
        parts += [table(headers, map(_comparison_row, rows), (2, 3, 4, 5))]
        parts += [_bound_line(rows[0].backlog_bound)]
        parts += [f"{row.scheduler} is {row.member}" for row in rows if row.member not in (None, row.scheduler)]
        parts += [f"{row.scheduler} ran {row.slots:,} slots." for row in rows if row.slots != slots]
        parts += [f"{row.scheduler}: {row.warm_up:,} slots of warm-up are left out." for row in rows if _warmed(row)]
        parts += [
            f"{row.scheduler}: the shield acted in {row.shield_share:.2%} of slots."
            for row in rows
            if row.shield_share is not None
        ]
        parts += ["", _flows(rows)] if rows[0].flow_throughputs else []
        parts += [""]
    if any(row.from_large_start for row in summaries):
        parts += ["* Grows from some large backlogs, though not in the runs from the scenario's own queues."]
    if any(row.mean_backlog is not None and not row.settled for row in summaries):
        parts += [
            "Not settled: the runs were too short for this row, and its figures may be far off. Try more --slots."
        ]
    if any(row.stability == "undecided" for row in summaries):
        parts += ["Where stability is undecided, the queues may yet grow. Try more --slots."]
    parts += ["Backlog in packets, delay in slots, throughput in packets per slot."]
    return Report({"results": [dataclasses.asdict(row) for row in summaries]}, parts)


def _bound_line(bound: float | None) -> str:
    if bound is None:
        return "No lower bound on the mean backlog is known for this scenario."
    unit = 10.0 ** (math.floor(math.log10(bound)) - 3) if bound else 1.0
    return f"No scheduler's mean backlog is below {figure(math.floor(bound / unit + 1e-6) * unit)}."


def _warmed(row: Summary) -> bool:
    """Whether the warm-up is worth a line."""
    return row.mean_backlog is not None and row.warm_up > row.slots / 20


def _flows(rows: Sequence[Summary]) -> Table:
    columns = [
        [
            f"{figure(delay, 3)} / {figure(rate, 3)}"
            for delay, rate in itertools.zip_longest(row.flow_delays or (), row.flow_throughputs or ())
        ]
        for row in rows
    ]
    headers = ("flow: delay / throughput", *(row.scheduler for row in rows))
    return table(headers, zip(itertools.count(), *columns, strict=False), range(len(headers)))


def _comparison_row(row: Summary) -> tuple[str, ...]:
    backlog = figure(row.mean_backlog)
    if row.growth is not None:
        backlog = f"grows {figure(row.growth, 2)}/slot{'*' * row.from_large_start}"
    elif not row.settled:
        backlog += ", not settled"
    elif row.backlog_interval:
        backlog += f" ± {figure((row.backlog_interval[1] - row.backlog_interval[0]) / 2, 2)}"
    cost = figure(row.decision_seconds * 1e6, 3)
    return row.scheduler, row.stability, backlog, figure(row.mean_delay), figure(row.throughput), cost


def _counts(scenario: Scenario) -> dict[str, int]:
    return {"edges": len(scenario.network.edges), "multiuser_links": len(scenario.network.multiuser)}
