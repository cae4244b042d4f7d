"""The output of `mgmw list` and `mgmw describe`."""

import contextlib
from collections.abc import Sequence

import numpy as np

from mgmw_gym.catalog.scenario_file import PACKET_KEYS
from mgmw_gym.cli.printing import Report, table
from mgmw_gym.envs import environment_id
from mgmw_gym.flows.routing import destination_nodes
from mgmw_gym.network import SinrNetwork
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.default_traffic import idle_share, is_default_traffic
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.wording import between, figure

_MAX_ROWS = 30  # a longer table of edges, links or flows is left out
_MAX_ALLOCATIONS = 10_000  # more than this are not counted
_KNOWN_GAIN = 1.005  # bounds on a gain that are within this factor count as one figure


def catalog(scenarios: Sequence[Scenario]) -> Report:
    """Return the report that lists these built-in scenarios."""
    entries = [
        {"name": each.name, "id": environment_id(each.name), **_counts(each), "description": each.description}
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
    is_sinr = isinstance(network, SinrNetwork)
    with contextlib.suppress(InputError):
        allocations = None if is_sinr else len(network.allocations(_MAX_ALLOCATIONS))
    facts = {
        **_counts(scenario),
        "conflicts": len(network.compiled.conflicts),
        **({"interference": "SINR"} if is_sinr else {"allocations": allocations}),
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
    has_fixed_demand = is_default_traffic(scenario) and not is_sinr and scenario.routing == "fixed"
    facts["idle_share"] = idle = idle_share(scenario) if has_fixed_demand else None
    if idle and idle > 0.5:
        parts.append(
            f"  This traffic leaves most of the network idle: {idle:.0%} of the places where edges compete are less "
            "than half as busy as the busiest.\n  To keep all of it busy, give --traffic balanced."
        )
    if is_exact is False:
        parts.append("  picker: local search, as the exact one is too slow here")
    facts |= {"least_load": least_load, "picker": None if is_exact is None else "exact" if is_exact else "local"}
    packets = {key: getattr(scenario, key) for key in PACKET_KEYS}
    parts += [f"  {key}: {_range(value)}" for key, value in packets.items() if value is not None]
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


def _range(value: float | Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(figure, (np.min(value), np.max(value)))))


def _counts(scenario: Scenario) -> dict[str, int]:
    return {"edges": len(scenario.network.edges), "multiuser_links": len(scenario.network.multiuser)}
