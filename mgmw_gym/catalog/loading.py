"""`load_scenario`: from a name or a path to a scenario."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from mgmw_gym import theory
from mgmw_gym.catalog.edge_lists import read_trace
from mgmw_gym.catalog.graph_scenarios import SUFFIXES, read_graph
from mgmw_gym.catalog.scenario_file import DEFAULT_LOAD, default_traffic, read_scenario
from mgmw_gym.fading import Independent, Markov, Rayleigh
from mgmw_gym.flows.routing import random_flows, routed
from mgmw_gym.network import Network
from mgmw_gym.scenario import Scenario
from mgmw_gym.schedulers.base import parameter_names
from mgmw_gym.support.checks import InputError, one_of, show, unknown, whole
from mgmw_gym.support.files import PathLike, naming

Source: TypeAlias = PathLike | Scenario | Network

_BUILT_IN = Path(__file__).parent / "builtin"
_GRAPH_OPTIONS = ("capacity", "where", "hops", "multiuser", "both_ways", "encoding")
OPTIONS = (*_GRAPH_OPTIONS, "size", "layout_seed", "fading", "flows", "trace")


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
            source: `fading`, a `fading.Fading` or "on-off", "markov" or "rayleigh"; and `flows`, a list of flows or a
            number of random ones, which get the default traffic; and `trace`, a file of recorded arrivals.
    """
    scenario, own_load = read_unscaled(source, **options)
    load = own_load if load is None else load
    return scenario if load is None else theory.at_load(scenario, load)


def read_unscaled(source: Source, **options: Any) -> tuple[Scenario, float | None]:
    """A scenario as its source gives it, and the load, if any, to which its traffic is still to be scaled."""
    for name in options:
        one_of("setting", name, ("load", *OPTIONS))
    options = {name: value for name, value in options.items() if value is not None}
    fading, flows, trace = (options.pop(name, None) for name in ("fading", "flows", "trace"))
    scenario, load = _read(source, options)
    if fading is not None:
        named = isinstance(fading, str)
        scenario = dataclasses.replace(
            scenario, fading=NAMED_FADING[one_of("fading", fading, NAMED_FADING)] if named else fading
        )
    if flows is not None:
        network = scenario.network
        flows = random_flows(network, flows) if isinstance(flows, int) else routed(network, flows)
        scenario = dataclasses.replace(
            scenario, flows=flows, traffic=default_traffic(network, flows), initial_queues=None
        )
        load = load or DEFAULT_LOAD
    if trace is not None:
        with naming(trace):
            names = [(flow.source, flow.destination) for flow in scenario.flows or ()] or scenario.network.edges
            recorded = read_trace(Path(trace), options.get("encoding"), names)
        scenario, load = dataclasses.replace(scenario, traffic=recorded), None
    return scenario, load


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
        _allow(options, _GRAPH_OPTIONS, "a graph file")
        return read_graph(path, **options)


def _allow(options: Mapping[str, Any], allowed: Sequence[str], what: str) -> None:
    for name in options:
        if name not in allowed:
            raise InputError(f"The setting {name!r} does not apply to {what}. Leave it out.")
