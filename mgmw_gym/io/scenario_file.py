"""Scenario files: TOML with a format version. The built-in scenarios are such files."""

import dataclasses
import inspect
import itertools
import json
import tomllib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym import fading
from mgmw_gym._support.checks import Floats, InputError, number, one_of, show
from mgmw_gym._support.files import PathLike, check_format, check_target, read_text, replacing, unpacked_name
from mgmw_gym._support.records import fields
from mgmw_gym.channels import GaussianBC, GaussianMAC, Region, Tabulated
from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.model.default_traffic import DEFAULT_LOAD, UNSCALED_CHANCE
from mgmw_gym.model.flows.routes import Flow, destination_nodes, routed
from mgmw_gym.model.scenario import routing_of
from mgmw_gym.traffic import Bernoulli, Correlated, OnOff, Poisson, Trace, Traffic

FORMAT = 1

_TRAFFIC: dict[str, type[Traffic]] = {
    "bernoulli": Bernoulli,
    "poisson": Poisson,
    "on-off": OnOff,
    "correlated": Correlated,
    "trace": Trace,
}
_REGIONS: dict[str, type[Region]] = {"gaussian-bc": GaussianBC, "gaussian-mac": GaussianMAC, "tabulated": Tabulated}
_FADING: dict[str, type[fading.Fading]] = {
    "independent": fading.Independent,
    "markov": fading.Markov,
    "rayleigh": fading.Rayleigh,
    "gauss-markov": fading.GaussMarkov,
    "trace": fading.Trace,
}
SLOT_KEYS = ("delivery", "buffer", "deadline", "staleness")  # settings of `Scenario` that are stored as they are
# The optional keys of the top level and of [sinr], with their types
_TOP_KEYS: dict[str, type] = {"name": str, "description": str, "load": object, "initial_queues": list}
_TOP_KEYS |= {"traffic": dict, "fading": dict, "sinr": dict, "flows": list, "routing": str, "bands": object}
_TOP_KEYS |= dict.fromkeys(SLOT_KEYS, object)
_SINR_KEYS: dict[str, type] = dict.fromkeys(("power", "noise", "bandwidth", "gap", "max_sinr"), object)
_SINR_KEYS |= {"modes": list, "sites": list, "multiuser": bool, "decibels": bool, "power_control": bool}


def read_scenario(path: Path, encoding: str | None = None) -> tuple[Scenario, float | None]:
    """Return the scenario in a TOML file, and the load to which its traffic is still to be scaled, or None."""
    return parse_scenario(read_text(path, encoding), unpacked_name(path).stem)


def parse_scenario(text: str, name: str) -> tuple[Scenario, float | None]:
    """Like `read_scenario`, for a file's text, of any length. `name` is used if the text states none."""
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"Not valid TOML: {error}.") from None
    return from_document(document, name)


def from_document(document: dict[str, Any], name: str = "scenario") -> tuple[Scenario, float | None]:
    """Like `read_scenario`, for a file that is already parsed. `name` is used if the document states none."""
    check_format(document.get("format"), FORMAT, "scenario file")
    fields("the top level", document, {"format": int, "network": dict}, _TOP_KEYS)
    network = _read_network(document["network"], document.get("sinr"))
    listed = itertools.starmap(_read_flow, enumerate(document.get("flows", ())))
    flows = routed(network, listed) if "flows" in document else None
    traffic, load = _read_traffic(document.get("traffic", {"kind": "bernoulli"}), routing_of(network, flows).batches)
    scenario = Scenario(
        network.with_bands(document.get("bands", 1)),
        traffic,
        fading=_build("[fading]", document["fading"], _FADING) if "fading" in document else None,
        flows=flows,
        routing=document.get("routing", "fixed"),
        **{key: document.get(key) for key in SLOT_KEYS},
        initial_queues=document.get("initial_queues"),
        name=document.get("name", name),
        description=document.get("description", ""),
    )
    return scenario, number("load", document["load"], positive=True) if "load" in document else load


def _read_network(table: dict[str, Any], sinr: dict[str, Any] | None) -> Network:
    """Return the network of a [network] table. Beside an [sinr] table, that holds only names, nodes and positions."""
    of_conflicts = {"conflicts": list, "multiuser": list, "bandwidth": object} if sinr is None else {}
    fields("[network]", table, {"edges": list}, {**of_conflicts, "nodes": list})
    multiuser: dict[Any, Any] = {}
    region_capacities: dict[Hashable, float] = {}  # what each edge can send alone, according to its region
    for index, link in enumerate(table.get("multiuser", [])):
        place = f"network.multiuser[{index}]"
        fields(place, link, {"edges": list}, {"rates": list, "region": dict})
        if len(link) != 2:
            raise InputError(f"{place} needs either rates or a region.")
        edges = _unique("Multiuser link", _as_name(link["edges"]), multiuser)
        multiuser[edges] = link["rates"] if "rates" in link else _build(place, link["region"], _REGIONS)
        if "region" in link:
            region_capacities |= zip(map(_as_name, link["edges"]), multiuser[edges].capacities.tolist(), strict=False)
    capacities, endpoints, positions = (dict[Any, Any]() for _ in range(3))
    for index, edge in enumerate(table["edges"]):
        optional = dict.fromkeys(("capacity", "sender", "receiver") if sinr is None else ("sender", "receiver"), object)
        fields(f"network.edges[{index}]", edge, {"name": object}, optional)
        name = _unique("Edge", _as_name(edge["name"]), capacities)
        if sinr is None and "capacity" not in edge and name not in region_capacities:
            raise InputError(f"Edge {show(name)} needs a capacity, as no region gives it one.")
        capacities[name] = edge.get("capacity", region_capacities.get(name))
        if ends := tuple(_as_name(edge[key]) for key in ("sender", "receiver") if key in edge):
            endpoints[name] = ends
    for index, node in enumerate(table.get("nodes", [])):
        fields(f"network.nodes[{index}]", node, {"name": object, "position": list})
        positions[_unique("Node", _as_name(node["name"]), positions)] = node["position"]
    places: dict[str, Any] = {"endpoints": endpoints or None, "positions": positions or None}
    if sinr is not None:
        fields("[sinr]", sinr, {"gains": list}, _SINR_KEYS)
        return SinrNetwork(**sinr, names=list(capacities), **places)
    conflicts = map(_as_name, table.get("conflicts", []))
    return Network(capacities, conflicts, multiuser, bandwidth=table.get("bandwidth"), **places)


def _read_flow(index: int, table: Any) -> Flow:
    has_several = isinstance(table, dict) and "any_of" in table
    end: dict[str, type] = {"any_of": list} if has_several else {"destination": object}
    fields(f"flows[{index}]", table, {"source": object, **end}, {"route": list})
    destination = list(_as_name(table["any_of"])) if has_several else _as_name(table["destination"])
    route = [_as_name(edge) for edge in table["route"]] if "route" in table else None
    return Flow(_as_name(table["source"]), destination, route)


def _flow_table(flow: Flow) -> dict[str, Any]:
    nodes = destination_nodes(flow.destination)
    end = {"any_of": nodes} if len(nodes) > 1 else {"destination": flow.destination}
    return {"source": flow.source, **end, "route": flow.route}


def _read_traffic(table: dict[str, Any], batches: Floats) -> tuple[Traffic, float | None]:
    """Return the traffic in a [traffic] table, and the default load if its rates were left out, or else None."""
    parameters = inspect.signature(_class_in("[traffic]", table, _TRAFFIC)).parameters
    load = None
    if "rates" in parameters and "rates" not in table:
        batch = {"batch": batches} if "batch" in parameters else {}
        table, load = {"rates": batches * UNSCALED_CHANCE, **batch, **table}, DEFAULT_LOAD
    return _build("[traffic]", table, _TRAFFIC), load


def _class_in(place: str, table: Any, kinds: Mapping[str, type]) -> type:
    if not isinstance(table, dict) or "kind" not in table:
        raise InputError(f'{place} needs a kind, such as kind = "{next(iter(kinds))}".')
    return kinds[one_of(f"kind in {place}:", table["kind"], kinds)]


def _build(place: str, table: Any, kinds: Mapping[str, type]) -> Any:
    """Call the class that a table's key "kind" names, with its other keys."""
    kind = _class_in(place, table, kinds)
    settings = {key: value for key, value in table.items() if key != "kind"}
    parameters = inspect.signature(kind).parameters
    required = [name for name, parameter in parameters.items() if parameter.default is parameter.empty]
    fields(place, settings, dict.fromkeys(required, object), dict.fromkeys(parameters, object))
    return kind(**settings)


def _as_name(value: Any) -> Any:
    """Return the name of an edge or node. TOML has no tuples, so lists become tuples."""
    if isinstance(value, list):
        return tuple(map(_as_name, value))
    if not isinstance(value, str | int | float):
        raise InputError(f"A name is text, a number, or a list of those, not {show(value)}.")
    return value


def _unique(what: str, name: Hashable, seen: Mapping[Any, Any]) -> Hashable:
    if name in seen:
        raise InputError(f"{what} {show(name)} is listed twice. Give each its own name.")
    return name


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario as the dicts, lists, text and numbers that its file would hold."""
    document = {
        "format": FORMAT,
        "name": scenario.name,
        "description": scenario.description or None,
        **{key: getattr(scenario, key) for key in SLOT_KEYS},
        "initial_queues": scenario.initial_queues,
        "bands": None if scenario.network.bands == 1 else scenario.network.bands,
        **_network_tables(scenario.network.single_band),
        "routing": None if scenario.routing == "fixed" else scenario.routing,
        "flows": list(map(_flow_table, scenario.flows or ())) or None,
        "fading": scenario.fading and _as_table(scenario.fading, _FADING),
        "traffic": _as_table(scenario.traffic, _TRAFFIC),
    }
    return _as_toml_value(document)


def _network_tables(network: Network) -> dict[str, Any]:
    """Return the [network] table, and for an SINR network the [sinr] table too."""
    endpoints = network.endpoints or {}
    ends = [dict(zip(("sender", "receiver"), endpoints.get(edge, ()), strict=False)) for edge in network.edges]
    nodes = [{"name": node, "position": place} for node, place in (network.positions or {}).items()] or None
    if isinstance(network, SinrNetwork):
        edges = [{"name": edge, **it} for edge, it in zip(network.edges, ends, strict=True)]
        return {"network": {"edges": edges, "nodes": nodes}, "sinr": network.settings}
    named = zip(network.edges, network.capacities, ends, strict=True)
    edges = [{"name": edge, "capacity": capacity, **it} for edge, capacity, it in named]
    multiuser = [
        {"edges": link} | ({"region": _as_table(coding, _REGIONS)} if isinstance(coding, Region) else {"rates": coding})
        for link, coding in network.multiuser.items()
    ]
    links = {"edges": edges, "conflicts": network.conflicts, "multiuser": multiuser}
    return {"network": links | {"nodes": nodes, "bandwidth": network.bandwidth}}


def traffic_document(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's traffic, initial queues and description as a document, for `with_traffic` to restore."""
    traffic = _as_table(scenario.traffic, _TRAFFIC)
    document = {"description": scenario.description, "initial_queues": scenario.initial_queues, "traffic": traffic}
    return _as_toml_value(document)


def with_traffic(scenario: Scenario, document: Mapping[str, Any]) -> Scenario:
    """Return the scenario with the traffic, initial queues and description from a `traffic_document`."""
    traffic, _ = _read_traffic(document["traffic"], scenario.compiled.routing.batches)
    queues = document.get("initial_queues")
    return dataclasses.replace(scenario, traffic=traffic, initial_queues=queues, description=document["description"])


def _as_table(thing: Any, kinds: Mapping[str, type]) -> dict[str, Any]:
    return {"kind": next(name for name, kind in kinds.items() if isinstance(thing, kind)), **thing.settings}


def _as_toml_value(value: Any) -> Any:
    """Return the value as only dicts, lists, text and numbers. Keys whose value is None are left out."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _as_toml_value(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, tuple | list):
        return [_as_toml_value(entry) for entry in value]
    if not isinstance(value, str | int | float):
        raise InputError(f"The name {show(value)} cannot be saved. Use text, numbers, or tuples of those.")
    return value


def check_scenario_target(path: PathLike) -> Path:
    """Check that a scenario file can be written at this path, and return it as a `Path`."""
    if Path(path).suffix.lower() != ".toml":
        raise InputError(f"A scenario file's name must end in .toml, unlike {path}.")
    return check_target(path)


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a scenario to an editable TOML file, from which `load_scenario` returns an equal scenario.

    Args:
        scenario: The scenario. The names of its edges and nodes must be text, numbers, or tuples of those.
        path: Where to write it. The name must end in .toml. An existing file is replaced.

    Raises:
        InputError: The path cannot be used, or a name cannot be saved.
    """
    path, document = check_scenario_target(path), to_document(scenario)
    tables = {name: it for name, it in document.items() if isinstance(it, dict)}  # TOML needs them last
    lines = [_format_entry(key, value) for key, value in document.items() if key not in tables]
    for name, table in tables.items():
        lines += [f"\n[{name}]", *itertools.starmap(_format_entry, table.items())]
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))


def _format_entry(key: str, value: Any) -> str:
    """Format a key and its value, with one line for each row. TOML libraries would give each number its own line."""
    if isinstance(value, list) and any(isinstance(row, list | dict) for row in value):
        return "\n".join([f"{key} = [", *(f"    {_format_inline(row)}," for row in value), "]"])
    return f"{key} = {_format_inline(value)}"


def _format_inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_format_inline(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_format_inline, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
