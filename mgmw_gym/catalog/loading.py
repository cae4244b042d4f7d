"""`load_scenario`: from a name or a path to a scenario."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mgmw_gym import theory, traffic
from mgmw_gym.catalog.delimited import has_header
from mgmw_gym.catalog.edge_lists import names_links
from mgmw_gym.catalog.graph_scenarios import SUFFIXES, read_graph
from mgmw_gym.catalog.link_logs import read_link_log
from mgmw_gym.catalog.recordings import read_recording
from mgmw_gym.catalog.scenario_file import DEFAULT_LOAD, PACKET_KEYS, default_traffic, read_scenario
from mgmw_gym.fading import Independent, Markov, Rayleigh, Trace
from mgmw_gym.flows.routing import random_flows, routed
from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import parameter_names
from mgmw_gym.support.checks import InputError, one_of, show, unknown, whole
from mgmw_gym.support.files import PathLike, naming, read_text

Source: TypeAlias = PathLike | Scenario | Network

_BUILT_IN = Path(__file__).parent / "builtin"
_GRAPH_OPTIONS = ("capacity", "where", "hops", "multiuser", "both_ways", "encoding")
OPTIONS = (*_GRAPH_OPTIONS, "size", "layout_seed", "fading", "slot_time", "flows", "trace", *PACKET_KEYS)


def _geometric(size: int = 8, layout_seed: int = 0, hops: int = 1) -> Scenario:
    network = Network.from_positions(whole("size", size, at_least=2), seed=layout_seed, hops=hops)
    description = f"{size} nodes at random positions, with Gaussian broadcast and multiple-access regions"
    return Scenario(network, default_traffic(network), name="geometric", description=description)


GENERATED = {"geometric": _geometric}
NAMED_FADING = {
    "on-off": Independent([0, 1]),
    "markov": Markov([0.25, 1], [[0.9, 0.1], [0.1, 0.9]]),
    "rayleigh": Rayleigh(),
}


@functools.cache
def scenario_names() -> tuple[str, ...]:
    """The built-in scenarios."""
    return tuple(sorted([*GENERATED, *(path.stem for path in _BUILT_IN.glob("*.toml"))]))


def load_scenario(source: Source, load: float | None = None, **options: Any) -> Scenario:
    """A built-in scenario by name, a scenario file (.toml), or a graph file (.json, .graphml, .gml, .csv, .tsv, .txt).

    A graph file, or a `Network`, gets the default traffic: each slot, each edge gets a batch of its capacity with one
    probability for all edges.

    Args:
        load: Scale the traffic to this share of the stability region. Default traffic has load 0.9 unless given.
        options: For graph files: `capacity`, `hops` and `multiuser` as in `Network.from_graph`;
            `where={"type": "wifi"}` keeps the links with those attributes; `both_ways` adds the reverse of each link;
            `encoding` names a legacy code page. For "geometric": `size` (nodes), `layout_seed` and `hops`. For any
            source: `fading`, a `fading.Fading`, or "on-off", "markov" or "rayleigh", or a file of recorded channels,
            in whose unit of time a slot lasts `slot_time`; `flows`, a list of flows or a number of random ones, which
            get the default traffic; `trace`, a file of recorded arrivals; and `delivery`, `buffer` and `deadline` as in
            `Scenario`. For a graph file, `delivery` may name a link attribute.
    """
    scenario, own_load = read_unscaled(source, **options)
    load = own_load if load is None else load
    return scenario if load is None else theory.at_load(scenario, load)


def read_unscaled(source: Source, **options: Any) -> tuple[Scenario, float | None]:
    """A scenario as its source gives it, and the load, if any, to which its traffic is still to be scaled."""
    for name in options:
        one_of("setting", name, ("load", *OPTIONS))
    options = {name: value for name, value in options.items() if value is not None}
    fading, slot_time, flows, trace = (options.pop(name, None) for name in ("fading", "slot_time", "flows", "trace"))
    packets = {name: options.pop(name) for name in PACKET_KEYS if name in options}
    if isinstance(packets.get("delivery"), str):  # for the file's reader
        options["delivery"] = packets.pop("delivery")
    scenario, load = _read(source, options)
    if fading is not None or slot_time is not None:
        fading = _fading(fading, scenario.network, options.get("encoding"), slot_time)
        scenario = dataclasses.replace(scenario, fading=fading)
    if flows is not None:
        network = scenario.network
        flows = random_flows(network, flows) if isinstance(flows, int) else routed(network, flows)
        scenario = dataclasses.replace(
            scenario, flows=flows, traffic=default_traffic(network, flows), initial_queues=None, **packets
        )
        load = load or DEFAULT_LOAD
    elif packets:
        scenario = dataclasses.replace(scenario, **packets)
    if trace is not None:
        with naming(trace):
            names = [(flow.source, flow.destination) for flow in scenario.flows or ()] or scenario.network.edges
            rows = read_recording(Path(trace), read_text(Path(trace), options.get("encoding")), names, "no arrivals")
        scenario, load = dataclasses.replace(scenario, traffic=traffic.Trace(rows)), None
    return scenario, load


def _fading(fading: Any, network: Network, encoding: str | None, slot_time: float | None) -> Any:
    is_name = isinstance(fading, str) and (fading in NAMED_FADING or not (Path(fading).suffix or Path(fading).exists()))
    if is_name:
        fading = NAMED_FADING[one_of("fading", fading, NAMED_FADING)]
    elif isinstance(fading, str | os.PathLike):
        with naming(path := Path(fading)):
            if has_header(text := read_text(path, encoding), names_links):
                return Trace(read_link_log(path, text, network, slot_time))
            fading = Trace(read_recording(path, text, network.edges, "a link that is off"))
    if slot_time is not None:
        raise InputError("slot_time applies only to fading from a table of time, source, target and quality.")
    return fading


def _read(source: Source, options: dict[str, Any]) -> tuple[Scenario, float | None]:
    if isinstance(source, Scenario | Network):
        _allow(options, (), "a scenario or network object")
        return (
            (source, None)
            if isinstance(source, Scenario)
            else (Scenario(source, default_traffic(source)), DEFAULT_LOAD)
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a name, a path, a Scenario or a Network, not {show(source)}.")
    if source in GENERATED:
        _allow(options, parameter_names(GENERATED[source]), f"the scenario {source!r}")
        return GENERATED[source](**options), DEFAULT_LOAD
    path = _BUILT_IN / f"{source}.toml" if source in scenario_names() else Path(source)
    if not path.suffix and not path.exists():
        raise unknown("scenario", str(source), scenario_names())
    with naming(source):
        if one_of("file type", path.suffix.lower(), (".toml", *SUFFIXES)) == ".toml":
            _allow(options, ("encoding",), "a scenario that defines its own network")
            return read_scenario(path, options.get("encoding"))
        _allow(options, (*_GRAPH_OPTIONS, "delivery"), "a graph file")
        return read_graph(path, **options)


def _allow(options: Mapping[str, Any], allowed: Sequence[str], what: str) -> None:
    for name in options:
        if name == "delivery" and name not in allowed:
            raise InputError(
                f"delivery {show(options[name])} names a link attribute, and {what} has none. Give a number."
            )
        if name not in allowed:
            raise InputError(f"The setting {name!r} does not apply to {what}. Leave it out.")
