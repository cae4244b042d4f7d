"""`load_scenario`: from a name, a path or an object to a `Scenario`.

Built-in names and .toml files go to `generated` or `scenario_file`. Any other file, such as a CSV edge list, goes to
`importing.network_files`, which builds a network from the `Graph` that `formats` finds in it. This module then adds any
fading, flows, limits on packets and other traffic, and scales the traffic to the load.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym import theory, traffic
from mgmw_gym._support.checks import InputError, check_settings, flag, one_of, show, unknown, warn
from mgmw_gym._support.files import PathLike, errors_prefixed_with, suffix_of
from mgmw_gym.fading import Fading, GaussMarkov, Independent, Markov, Rayleigh, Trace
from mgmw_gym.io.generated import GENERATED
from mgmw_gym.io.importing import network_files
from mgmw_gym.io.importing.arrival_files import read_trace
from mgmw_gym.io.importing.channel_files import read_channels
from mgmw_gym.io.importing.flow_tables import read_flows
from mgmw_gym.io.importing.network_files import LoadedSource, check_applicable, read_network_file
from mgmw_gym.io.importing.reading_log import format_range, format_size, log_reading
from mgmw_gym.io.scenario_file import SLOT_KEYS, from_document, read_scenario
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.default_traffic import BALANCED_TAG, DEFAULT_LOAD, default_traffic
from mgmw_gym.model.flows import routes
from mgmw_gym.theory.stability_region.balanced import with_balanced_traffic

Source: TypeAlias = PathLike | Scenario | Network | dict[str, Any]  # a dict is a parsed scenario file

_BUILT_IN = Path(__file__).parent / "builtin"
NAMED_FADING: dict[str, Callable[..., Fading]] = {
    "on-off": lambda: Independent([0, 1]),
    "markov": lambda: Markov([0.25, 1], [[0.9, 0.1], [0.1, 0.9]]),
    "rayleigh": Rayleigh,
    "gauss-markov": GaussMarkov,
}
NAMED_TRAFFIC = ("default", "balanced")
# The settings that apply to a scenario from any source
_TRACE_OPTIONS = ("trace", "trace_kind", "trace_header", "slot_time", "packet_size")
_FLOW_OPTIONS = ("flows", "flows_kind", "unit", "gateway", "routing")
_ADDITION_OPTIONS = ("fading", "bands", *_FLOW_OPTIONS, "traffic", *_TRACE_OPTIONS, *SLOT_KEYS)
OPTIONS = tuple(dict.fromkeys((*network_files.OPTIONS, "size", "layout_seed", "degree", "cells", *_ADDITION_OPTIONS)))


@functools.cache
def scenario_names() -> tuple[str, ...]:
    """List the built-in scenarios.

    Returns:
        The names that `load_scenario` accepts, in alphabetical order.

    Examples:
        >>> "star" in scenario_names()
        True
    """
    return tuple(sorted([*GENERATED, *(path.stem for path in _BUILT_IN.glob("*.toml"))]))


@functools.cache
def _built_in_files() -> dict[str, Path]:
    """Return the file of each built-in scenario by its name, with those of the benchmark's tasks."""
    return {path.stem: path for path in _BUILT_IN.rglob("*.toml")}


def load_scenario(source: Source, load: float | None = None, **options: Any) -> Scenario:
    """Load a built-in scenario, a scenario file (.toml), or a file with a network: a graph, a matrix or positions.

    A `Network`, or a network file without arrival rates, gets the default traffic: in each slot, each edge receives as
    many packets as its capacity, with a probability that is the same for all edges. What was understood of a file is
    logged to the logger "mgmw_gym".

    Args:
        source: A name from `scenario_names` or `benchmark.tracks`, a path, a `Network` or a `Scenario`.
        load: Scale the traffic to this share of the stability region. Default or balanced traffic has 0.9 unless given.
        **options: The command's flags, with `_` for `-`. The manual's page on files explains each.

            - What a file holds: `kind`, `header`, `columns`, `graph`, `names`, `encoding`.
            - Its links: `capacity`, `arrival_rate`, `where={"type": "wifi"}`, `both_ways`, `repeats`, `unit`, and
              `hops` and `multiuser` as in `Network.from_graph`.
            - Positions, and "geometric": `reach`, `power`, `path_loss`, `noise`, `bandwidth`, `interference_range`
              and `min_distance` as in `Network.from_positions`. "geometric" also takes `size` (nodes) and
              `layout_seed`.
            - SINR: `kind="gains"` reads gains, with `decibels`, `power`, `noise`, `bandwidth`, `gap`, `modes`,
              `power_control`, `max_sinr` and `multiuser` as in `Network.from_gains`, and with `gain`, `rows` and
              `unheard`. Between nodes, `min_gain` or `edge_list` chooses the edges. For positions and "geometric", give
              `sinr=True`, and any of `gap`, `modes`, `power_control` and `max_sinr`. "d2d" and "cells" take `size`
              (links), `layout_seed` and `power_control`, and "cells" the number of `cells`.
            - "erdos-renyi" and "barabasi-albert", which are random conflict graphs: `size` (links), `degree` (the mean
              number of conflicts of a link) and `layout_seed`.
            - Any source: `bands`, as in `Network.with_bands`; `fading`, a `fading.Fading`, "on-off", "markov",
              "rayleigh", "gauss-markov:correlation=0.64" or a file; `trace`, a file of arrivals, with `trace_kind`,
              `trace_header`, `slot_time` and `packet_size`; and `delivery`, `buffer`, `deadline` and `staleness` as in
              `Scenario`. `delivery` may name an attribute.
            - Several hops: `flows`, a list, a number of random ones, or a file of demands, with `flows_kind`;
              `gateway`, a node or a list of nodes, as in `flows.gateway_flows`; and `routing` as in `Scenario`.
            - `traffic`, which replaces the source's own: "default", or "balanced" for the rates of
              `theory.balanced_rates`, which keep the whole network busy.

    Returns:
        The scenario, with its traffic scaled to `load`. Without `load`, traffic whose rates the source states is kept
        as it is, unless a scenario file states a load too.

    Raises:
        InputError: The source cannot be found or read, or a setting is unknown or does not apply to it.

    Examples:
        >>> load_scenario("path", load=0.5).network.edges
        (1, 2, 3, 4)
    """
    scenario, own_load = read_unscaled(source, **options)
    load = own_load if load is None else load
    return scenario if load is None else theory.at_load(scenario, load)


def read_unscaled(source: Source, **options: Any) -> tuple[Scenario, float | None]:
    """Return the scenario as its source gives it, and the load to which its traffic is still to be scaled, or None.

    The arguments are those of `load_scenario`.
    """
    check_settings(options, ("load", *OPTIONS))
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() & {"header", "trace_header", "sinr", "decibels", "both_ways", "power_control"}:
        options[name] = flag(name, options[name])
    if isinstance(options.get("gateway"), Iterator):  # it is read twice
        options["gateway"] = list(options["gateway"])
    # `own` goes to the source's reader, and `added` to the step after it. A delivery attribute is the reader's job.
    attributes = ["delivery"] if isinstance(options.get("delivery"), str) else []
    own = {name: it for name, it in options.items() if name not in _ADDITION_OPTIONS or name in attributes}
    added = {name: it for name, it in options.items() if name not in attributes}
    has_file = options.keys() & {"trace", "fading"} or isinstance(options.get("flows"), str | os.PathLike)
    if has_file and not isinstance(source, str | os.PathLike):
        own.pop("encoding", None)  # it is meant for the recording
    if "unit" in options and not isinstance(options["unit"], str):
        raise InputError(f'unit is a rate as text, such as "250 kbps", not {show(options["unit"])}.')
    loaded = _read_source(source, own, options.get("slot_time"), options.get("unit"))
    if loaded.is_packet_log:
        added = {"trace": source, "trace_kind": "packets", "trace_header": options.get("header"), **added}
    try:
        return _with_additions(loaded, added, is_timed=options.get("repeats") == "play")
    except InputError as error:
        if other := loaded.other_name:
            advice = f"are named by their ids. To use their {other!r} instead, give --names {other}."
        elif loaded.labels and "names" not in options:
            advice = "are named by their labels. For their ids, give --names id."
        else:
            raise
        raise InputError(f"{error} The nodes of {source} {advice}") from None


def _read_source(source: Source, options: dict[str, Any], slot_time: float | None, unit: str | None) -> LoadedSource:
    """Return the scenario that the source itself describes, before anything is added to it."""
    if isinstance(source, Scenario | Network):
        check_applicable(options, (), "a scenario or network object")
        if isinstance(source, Scenario):
            return LoadedSource(source, load=None)
        return LoadedSource(Scenario(source, default_traffic(source)), DEFAULT_LOAD)
    if isinstance(source, dict) and "format" in source:
        check_applicable(options, (), "a scenario that defines its own network")
        return LoadedSource(*from_document(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a name, a path, a Scenario or a Network, not {show(source)}.")
    if source in GENERATED:
        check_applicable(options, GENERATED[source].settings, f"the scenario {source!r}")
        return LoadedSource(GENERATED[source].make(**options), DEFAULT_LOAD)
    is_built_in = source in _built_in_files()
    path = _built_in_files()[str(source)] if is_built_in else Path(source)
    if not path.suffix and not path.exists():
        raise unknown("scenario", str(source), sorted([*GENERATED, *_built_in_files()]))
    with errors_prefixed_with(source):
        if suffix_of(path) != ".toml":
            return read_network_file(path, options, slot_time, unit)
        check_applicable(options, ("encoding",), "a scenario that defines its own network")
        loaded = LoadedSource(*read_scenario(path, options.get("encoding")))
    if not is_built_in:
        network = loaded.scenario.network
        capacities = f"capacities {format_range(network.capacities)} as it states them"
        log_reading(path, "a scenario file", [format_size(network), capacities])
    return loaded


def _with_additions(loaded: LoadedSource, options: Mapping[str, Any], is_timed: bool) -> tuple[Scenario, float | None]:
    """Add fading, flows, limits on packets and other traffic. Return the scenario and the load to scale it to, or None.

    `is_timed` says that `slot_time` already had a use in reading the network's own file.
    """
    scenario, load, network = loaded.scenario, loaded.load, loaded.scenario.network.single_band
    fading, flows, trace = (options.get(name) for name in ("fading", "flows", "trace"))
    has_flows_file = isinstance(flows, str | os.PathLike)
    unit = options.get("unit", loaded.unit)
    changes = {name: options[name] for name in SLOT_KEYS if name in options}
    if "bands" in options:
        changes["network"] = network.with_bands(options["bands"])
    if isinstance(fading, str) and (
        fading.partition(":")[0] in NAMED_FADING or not (Path(fading).suffix or Path(fading).exists())
    ):
        fading = _named_fading(fading)
    elif isinstance(fading, str | os.PathLike):
        with errors_prefixed_with(fading):
            rows, is_log = read_channels(Path(fading), network, options, unit)
        fading, is_timed = Trace(rows), is_timed or is_log
    has_flows = flows is not None or "gateway" in options
    if has_flows or trace is not None or "traffic" in options:
        changes["name"] = scenario.name.removesuffix(BALANCED_TAG)
    if fading is not None:
        changes["fading"] = fading
    if options.get("routing", scenario.routing) != scenario.routing:
        changes |= {"routing": options["routing"], "initial_queues": None}
        if scenario.initial_queues:
            warn("The scenario's initial queues are left out, as the two kinds of routing have different queues.")
    if has_flows:
        flows, stated = _flows_and_traffic(network, options, unit)
        is_timed = is_timed or isinstance(stated, traffic.Trace)
        if loaded.has_link_rates:
            warn(
                "The links' arrival rates are not used, as the traffic is that of the flows. Set it with --load, or "
                "with a table of source, destination and rate in --flows."
            )
        changes |= {"flows": flows, "traffic": stated or default_traffic(network, flows), "initial_queues": None}
        load = None if stated else load or DEFAULT_LOAD
    if "flows_kind" in options and not has_flows_file:
        raise InputError("flows_kind applies only to a file of flows. Leave it out, or give --flows FILE.")
    scenario = dataclasses.replace(scenario, **changes) if changes else scenario
    if "traffic" in options:
        scenario, load = _with_named_traffic(scenario, options), load or DEFAULT_LOAD
    if trace is not None:
        with errors_prefixed_with(trace):
            rows, has_times = read_trace(Path(trace), scenario, options)
        scenario = dataclasses.replace(scenario, traffic=traffic.Trace(rows))
        load = None  # recorded arrivals are played as they are
        is_timed = is_timed or has_times
    elif unused := [name for name in ("trace_kind", "packet_size") if name in options]:
        raise InputError(f"{unused[0]} applies only to a trace. Leave it out, or give --trace.")
    if "slot_time" in options and not is_timed:
        raise InputError("slot_time applies only to a file with times: a log, a trace, or demands.")
    if "names" not in options:
        given = () if isinstance(options.get("flows"), int) else scenario.flows or ()
        named = [node for flow in given for node in (flow.source, *routes.destination_nodes(flow.destination))]
        if "gateway" in options and not has_flows_file:
            gateways = routes.gateway_list(network, options["gateway"])
            named = [it for it in loaded.labels if str(it) in map(str, gateways)]
        is_recorded = trace or isinstance(fading, Trace)  # a recording may name any node
        _warn_of_ambiguous_node(loaded.labels, [*loaded.labels.values()] if is_recorded else named)
    return scenario, load


def _named_fading(text: str) -> Fading:
    """Return the fading for a name, which may have settings after a colon, as in "gauss-markov:correlation=0.64"."""
    name, _, listed = text.partition(":")
    build = NAMED_FADING[one_of("fading", name, NAMED_FADING)]
    try:
        settings = {key: float(value) for key, value in (part.split("=") for part in listed.split(",") if listed)}
    except ValueError:
        raise InputError(f"Write settings as in gauss-markov:doppler=10,slot_time=0.02, not {text!r}.") from None
    check_settings(settings, inspect.signature(build).parameters)
    return build(**settings)


def _flows_and_traffic(
    network: Network, options: Mapping[str, Any], unit: str | None
) -> tuple[tuple[routes.Flow, ...], traffic.Traffic | None]:
    """Return the flows that the settings `flows` and `gateway` ask for, and their traffic if a file gives rates."""
    flows: Any = options.get("flows")
    gateways = options.get("gateway")
    gateways = None if gateways is None else routes.gateway_list(network, gateways)
    if isinstance(flows, str | os.PathLike):
        finder = routes.RouteFinder(network)
        any_gateway = finder.destination(gateways) if gateways else None
        with errors_prefixed_with(flows):
            return read_flows(Path(flows), finder, any_gateway, unit, options)
    is_count = isinstance(flows, int | float | np.number)
    if gateways is None:
        return routes.random_flows(network, flows) if is_count else routes.routed(network, flows), None
    if not (flows is None or is_count):
        raise InputError("With gateway, flows is a number or a file. In a list, write Flow(source, {gateway, ...}).")
    return routes.gateway_flows(network, gateways, flows), None


def _with_named_traffic(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """Return the scenario with the traffic that the setting `traffic` names, not yet scaled to a load."""
    if isinstance(options["traffic"], traffic.Traffic):
        raise InputError(
            'traffic is "default" or "balanced". For arrivals of your own, use Scenario(network, arrivals).'
        )
    name = one_of("traffic", options["traffic"], NAMED_TRAFFIC)
    for other in sorted(options.keys() & {"trace", "arrival_rate"}):
        if str(options[other]).lower() != "none":
            raise InputError(f"{name.capitalize()} traffic replaces the arrivals that {other} gives. Leave one out.")
    if name == "balanced":
        return with_balanced_traffic(scenario)
    return dataclasses.replace(scenario, traffic=default_traffic(scenario.network, scenario.flows))


def _warn_of_ambiguous_node(labels: Mapping[Hashable, Hashable], named: list[Hashable]) -> None:
    for node in [node for node in named if node in labels][:1]:
        warn(
            f"{node!r} is one node's label and another's id, and is read as a label. Give --names label or --names id."
        )
