"""The output of `mgmw analyze` and `mgmw efficiency`."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mgmw_gym import theory
from mgmw_gym.cli.printing import Report, table
from mgmw_gym.evaluation import EfficiencyStudy
from mgmw_gym.network.multiuser import Link
from mgmw_gym.scenario import Scenario
from mgmw_gym.support.wording import between, figure, shown_label

_MAX_ROWS = 16  # the schedule is printed only up to this many allocations and edges
_EFFICIENCY_KEYS = (
    "low",
    "high",
    "broken_by",
    "slots",
    "shield_share",
    "picker",
    "nominal_low",
    "proven_optimal",
    "stands_for",
    "knows_rates",
)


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
    if max(len(mix), len(edges)) <= _MAX_ROWS:
        cells = (
            (figure(share), "  ".join(f"{edge}: {figure(rate)}" for edge, rate in it.items())) for share, it in mix
        )
        parts += [table(("share of time", "edge: rate"), cells, numeric=(0,))]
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
            values = {key: getattr(found, key) for key in _EFFICIENCY_KEYS}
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
    return {
        name: _witness_json(value) if isinstance(value, theory.Witness) else value for name, value in values.items()
    }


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
