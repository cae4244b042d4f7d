"""What each command prints, as lines and tables for people and as a document for --json."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym import theory
from mgmw_gym._support.checks import InputError
from mgmw_gym._support.wording import between, figure, shown_label
from mgmw_gym.benchmark import Benchmark
from mgmw_gym.benchmark import report as benchmark_report
from mgmw_gym.cli.printing import Report, table
from mgmw_gym.envs import environment_id
from mgmw_gym.evaluation import EfficiencyStudy, Percentile, Summary
from mgmw_gym.evaluation.comparison.summary import none_if_nan
from mgmw_gym.evaluation.reporting.report import FLOWS_HEADER, Grid, report_of
from mgmw_gym.io.importing.reading_log import format_range
from mgmw_gym.io.scenario_file import SLOT_KEYS
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.model.default_traffic import idle_share, is_default_traffic
from mgmw_gym.model.flows.routes import destination_nodes
from mgmw_gym.model.multiuser import Link

_MAX_ROWS = 30  # a longer table of edges, links or flows is left out
_MAX_ALLOCATIONS = 10_000  # more than this are not counted
_KNOWN_GAIN = 1.005  # bounds on a gain that are within this factor count as one figure
_MOST_FLOWS = 40  # in a comparison, a longer table of flows would push the main table off the screen
_MAX_WITNESS_ROWS = 16  # the schedule is printed only up to this many allocations and edges
# A measured efficiency in JSON: what the table shows, and what the notes below it say
_BRACKET_KEYS = ("low", "high", "broken_by", "slots")
_NOTE_KEYS = ("shield_share", "picker", "nominal_low", "proven_optimal", "stands_for", "knows_rates")


def catalog(scenarios: Sequence[Scenario]) -> Report:
    """Return the report that lists these built-in scenarios."""
    entries = [
        {"name": each.name, "id": environment_id(each.name, 1), **_counts(each), "description": each.description}
        for each in scenarios
    ]
    headers = ("scenario", "environment", "edges", "multiuser", "")
    return Report({"scenarios": entries}, [table(headers, (list(entry.values()) for entry in entries), numeric=(2, 3))])


def description(
    scenario: Scenario,
    load: float | None,
    least_load: float | None,
    is_exact: bool | None,
    gain: tuple[float, float] | None,
) -> Report:
    """Return the report that describes one scenario.

    Args:
        scenario: The scenario to describe.
        load: Its load, or None if that was not worked out.
        least_load: The lower end, if the load is known only as a bracket.
        is_exact: Whether the exact picker is quick enough here, or None if that was not worked out.
        gain: With flows, bounds on what free routes gain over fixed ones, if that was worked out.
    """
    network, allocations = scenario.network, None
    is_sinr = Feature.GAINS in network.features
    with contextlib.suppress(InputError):
        allocations = None if is_sinr else len(network.allocations(_MAX_ALLOCATIONS))
    facts = {
        **_counts(scenario),
        "conflicts": len(network.compiled.conflicts),
        **({"interference": "SINR"} if is_sinr else {"allocations": allocations}),
        **({"power_control": True} if Feature.FREE_POWERS in network.features else {}),
        **({"bands": network.bands} if network.bands > 1 else {}),
        "traffic": type(scenario.traffic).__name__,
        "fading": type(scenario.fading).__name__ if scenario.fading else "none",
        "flows": len(scenario.flows or ()),
        **({"destinations": len(scenario.destinations), "routing": scenario.routing} if scenario.flows else {}),
        "load": load and float(f"{load:.9g}"),
    }
    parts: list = [": ".join(filter(None, (scenario.name, scenario.description)))]
    missing = {
        "allocations": f"over {_MAX_ALLOCATIONS:,}",
        "load": "left out, as the network is large; theory.load works it out",
    }
    notes = {"conflicts": ", besides the edges of each multiuser link" if network.multiuser else ""}
    notes |= {"load": f" at most; it lies {between(least_load, load)}"} if load and least_load else {}
    parts += [
        f"  {key.replace('_', ' ')}: {missing[key] if value is None else value}{notes.get(key, '')}"
        for key, value in facts.items()
    ]
    if gain:
        parts.append(_gain_line(scenario, *gain))
        facts |= {"routing_gain": gain[0], "most_routing_gain": gain[1] if gain[1] < np.inf else None}
    facts["idle_share"] = idle = idle_share(scenario) if is_default_traffic(scenario) and not is_sinr else None
    if idle and idle > 0.5:
        parts.append(
            f"  This traffic leaves most of the network idle: {idle:.0%} of the places where edges compete are less "
            "than half as busy as the busiest.\n  To keep all of it busy, give --traffic balanced."
        )
    if is_exact is False:
        why = "there is no exact one for powers" if "power_control" in facts else "the exact one is too slow here"
        parts.append(f"  picker: local search, as {why}")
    facts |= {"least_load": least_load, "picker": None if is_exact is None else "exact" if is_exact else "local"}
    packets = {key: getattr(scenario, key) for key in SLOT_KEYS}
    parts += [f"  {key}: {format_range(value)}" for key, value in packets.items() if value is not None]
    edges = [(edge, figure(capacity)) for edge, capacity in zip(network.edges, network.capacities, strict=True)]
    links = [
        (link, ", ".join(map(figure, it)) if isinstance(it, tuple) else it) for link, it in network.multiuser.items()
    ]
    flows = [
        (index, flow.source, " or ".join(map(str, destination_nodes(flow.destination))), len(flow.route or ()))
        for index, flow in enumerate(scenario.flows or ())
    ]
    tables: dict[tuple[str, ...], Sequence] = {
        ("edge", "capacity"): edges,
        ("multiuser link", "rates"): links,
        ("flow", "from", "to", "hops"): flows,
    }
    for headers, rows in tables.items():
        if 0 < len(rows) <= _MAX_ROWS:
            parts += ["", table(headers, rows)]
    return Report({"name": scenario.name, "description": scenario.description, **facts, **packets}, parts)


def _gain_line(scenario: Scenario, least: float, most: float) -> str:
    factor = f"{least:.2f}" if most <= least * _KNOWN_GAIN else f"at least {np.floor(100 * least) / 100:.2f}"
    advice = " To use them, give --routing dynamic." if scenario.routing == "fixed" and least > _KNOWN_GAIN else ""
    return f"  Free routes can carry {factor} times as much of this traffic as the fixed ones.{advice}"


def _counts(scenario: Scenario) -> dict[str, int]:
    return {"edges": len(scenario.network.edges), "multiuser_links": len(scenario.network.multiuser)}


def _printed(part: Grid | str) -> list[Any]:
    if isinstance(part, str):
        return [part]
    return [*filter(None, [part.title]), table(part.headers, part.rows, part.numeric)]


def benchmark(found: Benchmark) -> Report:
    """Return the report of the benchmark."""
    return Report(
        dataclasses.asdict(found), [it for part in benchmark_report.report_of(found) for it in _printed(part)]
    )


def comparison(summaries: Sequence[Summary]) -> Report:
    """Return the report of a comparison, with one JSON entry for each row."""
    parts = []
    for part in report_of(summaries):
        if isinstance(part, Grid) and part.headers[0] == FLOWS_HEADER and (count := len(part.rows)) > _MOST_FLOWS:
            part = f"For the delay and throughput of each of the {count:,} flows, give --table or --json."
        parts += _printed(part)
    return Report({"results": list(map(_document, summaries))}, parts)


def _document(row: Summary) -> dict[str, Any]:
    found = {field.name: getattr(row, field.name) for field in dataclasses.fields(row) if field.repr}
    for name, value in found.items():
        if isinstance(value, Percentile):
            found[name] = value._asdict() | {"slots": none_if_nan(value.slots)}
    return found


def analysis(
    scenario: Scenario,
    mgmw: theory.LocalPooling,
    gmm: theory.LocalPooling,
    schedule: theory.TimeSharing,
    without_multiuser: theory.TimeSharing,
) -> Report:
    """Return the report of `mgmw analyze`: the bounds for MGMW and GMM, the load, and a schedule that serves it."""
    edges, load_without_multiuser = scenario.network.edges, without_multiuser.load
    gain = load_without_multiuser / schedule.load if schedule.load else 1.0
    mix = [
        (float(share), {edge: float(rate) for edge, rate in zip(edges, row, strict=True) if rate})
        for share, row in zip(schedule.shares, schedule.allocations, strict=True)
    ]
    document = {
        "scenario": scenario.name,
        **_pooling_json(mgmw),
        "gmm": _pooling_json(gmm),
        "load": schedule.load,
        "least_load": schedule.lower,
        "load_without_multiuser": load_without_multiuser,
        "least_load_without_multiuser": without_multiuser.lower,
        "multiuser_gain": gain,
        "schedule": _mix_json(mix),
    }
    rows = {
        "drift bound": (mgmw.drift_bound, "a lower bound"),
        "1 / interference degree": (mgmw.degree_bound, "a lower bound"),
        "σ^U" if mgmw.exact else "best witness": (mgmw.upper, "an upper bound: some traffic defeats MGMW just above"),
        "the paper's σ^L": (mgmw.lower if mgmw.exact else None, "no guarantee: its Theorem 1 fails on some networks"),
        "the paper's eq. 4": (mgmw.quick, "at most σ^L; depends on the unit of capacity"),
    }
    shown = ((name, figure(value, 6), meaning) for name, (value, meaning) in rows.items() if value is not None)
    parts: list = [
        f"{scenario.name}: {_bounds_sentence('MGMW', mgmw)}",
        table(("figure", "value", ""), shown, numeric=(1,)),
    ]
    if not mgmw.exact:
        parts += [f"Not exact: {mgmw.examined:,} candidate subsets were examined, so a lower witness may exist."]
    if scenario.network.has_regions:
        parts += [
            "The best witness is σ̂ of Theorem 5, as far as a search over rate points reached it.",
            f"No guarantee: the weighted pooling condition, at the worst point found, is "
            f"{figure(mgmw.lower_witness.value)}.",
        ]
    parts += ["", f"Against its own region, without multiuser links: {_bounds_sentence('GMM', gmm)}"]
    for witness, title in ((mgmw.upper_witness, "the upper bound"), (mgmw.lower_witness, "the paper's σ^L")):
        if witness.value < 1 and (mgmw.exact or witness.kind == "upper"):
            parts += ["", f"Witness of {title}: the subset {{{', '.join(map(_link_name, witness.subset))}}}"]
            columns = (witness.tying, witness.mu, witness.nu)
            cells = ((edge, *(figure(column[edge]) for column in columns)) for edge in witness.tying)
            parts += [table(("edge", "tying queue", "μ", "ν"), cells, numeric=(1, 2, 3))]
    parts += [
        "",
        f"The traffic has load {figure(schedule.load, 6)}, and {figure(load_without_multiuser, 6)} "
        f"without multiuser links: a gain of {gain - 1:.1%}.",
    ]
    if schedule.is_bracket or without_multiuser.is_bracket:
        first, second = (between(it.lower, it.load) for it in (schedule, without_multiuser))
        parts.append(f"Those are upper bounds: the true load lies {first}, and without multiuser links {second}.")
    if max(len(mix), len(edges)) <= _MAX_WITNESS_ROWS:
        served = ["  ".join(f"{edge}: {figure(rate)}" for edge, rate in rates.items()) for _, rates in mix]
        shares = [figure(share) for share, _ in mix]
        parts += [table(("share of time", "edge: rate"), zip(shares, served, strict=True), numeric=(0,))]
    else:
        parts += [f"--json lists the {len(mix)} allocations that serve it."]
    return Report(document, parts)


def efficiency(studies: Sequence[EfficiencyStudy], saved: Mapping[tuple[str, str], str]) -> Report:
    """Return the report of `mgmw efficiency`. `saved` has the files of unstable traffic by (scenario, scheduler)."""
    results, parts = [], list[Any]()
    for study in studies:
        rows, notes = [], [_bounds_sentence("MGMW", study.proven)] if study.proven else []
        for name, found in study.measured.items():
            path = saved.get((study.scenario, name))
            values = {key: getattr(found, key) for key in (*_BRACKET_KEYS, *_NOTE_KEYS)}
            trials = [trial._asdict() for trial in found.trials]
            results.append({"scenario": study.scenario, "scheduler": name, **values, "file": path, "trials": trials})
            label = shown_label(name, found.stands_for)
            rows.append((label, f"{found.low:.2f}", f"{found.high:.2f}", found.broken_by or "-", f"{found.slots:,}"))
            if found.shield_share is not None:
                notes.append(f"{name}: at low, the shield acted in up to {found.shield_share:.1%} of slots.")
            if found.nominal_low is not None:
                notes.append(
                    f"{name}: loads are known only as brackets here. low goes by their lower ends; by their upper "
                    f"ends, as high does, it is {found.nominal_low:.2f}."
                )
            if found.proven_optimal:
                notes.append(f"{name} is proven stable below load 1, in the end. Its bracket is what these runs show.")
            if found.stands_for:
                notes.append(f"{name} is {found.stands_for}, as training found nothing better.")
            if found.knows_rates:
                notes.append(f"{name} was told mean arrival rates.")
            if found.picker == "local":
                notes.append(f"{name} picks by local search.")
            if path:
                notes.append(f"What broke {name} is saved in {path}.")
        headers = ("scheduler", "low", "high", "broken by", "slots a run")
        parts += [f"{study.scenario}: measured efficiency ratio", table(headers, rows, numeric=(1, 2, 4)), *notes, ""]
    parts += [
        "All traffic tried was stable up to low, and some was unstable at high (1 if none was).",
        "This is evidence, not proof.",
    ]
    proven = {study.scenario: study.proven and _pooling_json(study.proven) for study in studies}
    return Report({"results": results, "proven": proven}, parts)


def _bounds_sentence(name: str, pooling: theory.LocalPooling) -> str:
    """State a scheduler's proven bounds. The lower is rounded down and the upper up, so that both stay true."""
    low, high = math.floor(pooling.guarantee * 1e6 + 1e-5) / 1e6, math.ceil(pooling.upper * 1e6 - 1e-5) / 1e6
    failure = f"Some traffic defeats it just above {high:g}." if high < 1 else "No traffic is known to defeat it."
    return f"{name} is proven stable below load {low:g}." + (f" {failure}" if low < 1 else "")


def _link_name(link: Link) -> str:
    return str(link[0] if len(link) == 1 else link)


def _pooling_json(pooling: theory.LocalPooling) -> dict[str, Any]:
    values = {field.name: getattr(pooling, field.name) for field in dataclasses.fields(pooling)}
    values |= {"guarantee": pooling.guarantee, "drift_rates": pooling.drift_rates and _rates_json(pooling.drift_rates)}
    return values | {name: _witness_json(it) for name, it in values.items() if isinstance(it, theory.Witness)}


def _witness_json(witness: theory.Witness) -> dict[str, Any]:
    """Return a witness for JSON. Vectors are lists in the order of `edges`, as a JSON key must be a string."""
    vectors = {name: getattr(witness, name) for name in ("tying", "mu", "nu", "start")}
    return {
        "value": witness.value,
        "subset": witness.subset,
        "edges": list(witness.tying),
        **{name: vector and [vector[edge] for edge in witness.tying] for name, vector in vectors.items()},
        "mu_mix": _mix_json(witness.mu_mix),
        "nu_mix": _mix_json(witness.nu_mix),
    }


def _mix_json(mix: Any) -> list[dict[str, Any]]:
    return [{"share": share, **_rates_json(rates)} for share, rates in mix]


def _rates_json(rates: Mapping[Any, float]) -> dict[str, Any]:
    return {"edges": list(rates), "rates": list(rates.values())}
