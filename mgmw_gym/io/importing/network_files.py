"""Build a scenario from a file with a network, and from the user's settings for that file."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym import fading
from mgmw_gym._support.checks import LARGEST, Floats, InputError, one_of, show, warn
from mgmw_gym._support.files import errors_prefixed_with, unpacked_name
from mgmw_gym.io.formats import clock, units
from mgmw_gym.io.formats.delimited import Row
from mgmw_gym.io.formats.graph import KINDS, Graph, Hints
from mgmw_gym.io.formats.matrices import ENTRY
from mgmw_gym.io.formats.names import canonical_name, has, node_name
from mgmw_gym.io.formats.numerals import rough_number
from mgmw_gym.io.formats.reading import read_graph
from mgmw_gym.io.importing import tidying
from mgmw_gym.io.importing.attributes import Attributes, Choice, Value, choose_values
from mgmw_gym.io.importing.gain_files import GAIN_OPTIONS, RADIO_OPTIONS, gain_network
from mgmw_gym.io.importing.positions import PHYSICS, position_network
from mgmw_gym.io.importing.reading_log import format_count, format_range, format_size, log_reading
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.default_traffic import DEFAULT_LOAD, default_traffic
from mgmw_gym.model.graphs import Arc, interference, usable
from mgmw_gym.traffic import Bernoulli

_VALUE_OPTIONS = ("capacity", "arrival_rate", "delivery", "where")
_LINK_OPTIONS = (*_VALUE_OPTIONS, "hops", "multiuser", "both_ways", "repeats")
_OPTIONS_BY_KIND = {
    "edges": _LINK_OPTIONS,
    "packets": _LINK_OPTIONS,
    "conflicts": _VALUE_OPTIONS,
    "positions": (*PHYSICS, "hops", "multiuser", "both_ways", "edge_list"),
    "gains": (*GAIN_OPTIONS, *RADIO_OPTIONS, "sinr", "where", "repeats", "both_ways", "edge_list"),
}
OPTIONS = (*Hints._fields, "names", *_LINK_OPTIONS, *PHYSICS, *GAIN_OPTIONS, "edge_list")
# Words in the name of a file, a title or an array that speak against plain links, and the kind that they suggest
_OTHER_MATRICES = {"gain": "gains", "rssi": "gains", "loss": "losses", "interfer": "conflicts", "distance": None}


class LoadedSource(NamedTuple):
    """The scenario that a source describes, and what `load_scenario` still needs to know about that source."""

    scenario: Scenario
    load: float | None  # the load to which its traffic is still to be scaled, if any
    labels: Mapping[Hashable, Hashable] = {}  # the nodes' names by their ids in the file, where those differ
    is_packet_log: bool = False  # the file gives the arrivals as well as the links
    other_name: str | None = None  # a node attribute that could name the nodes in place of their ids
    has_link_rates: bool = False  # the file or a setting gave an arrival rate for each link
    unit: str | None = None  # the rate that one packet a slot stands for, if the file or a setting says


def read_network_file(
    path: Path, options: Mapping[str, Any], slot_time: float | None, unit: str | None
) -> LoadedSource:
    """Return the scenario for a file of links, conflicts, positions, packets or gains, and log what was understood."""
    hints, name = _hints_in(options), unpacked_name(path).stem
    graph, labels = tidying.relabelled(read_graph(path, hints), options.get("names"))
    other_name = None if labels or "names" in options else tidying.naming_attribute(graph)
    kind = hints.kind if hints.kind not in (None, "matrix") else _stated_kind(path, graph, hints, slot_time)
    what = {"conflicts": "a conflict graph", "edges": "nodes and links"}.get(kind, kind)
    check_applicable(options, (*Hints._fields, "names", *_OPTIONS_BY_KIND[kind]), f"a file of {what}")
    tidying.warn_of_lookalikes(graph.arcs)
    if kind in ("positions", "gains"):
        build = position_network if kind == "positions" else gain_network
        network = build(path, graph, options, _edges_in(options.get("edge_list"), hints.encoding))
        scenario = Scenario(network, default_traffic(network), name=name)
        return LoadedSource(scenario, DEFAULT_LOAD, labels, other_name=other_name)

    # Choose the links and their numbers. In a conflict graph, the file's nodes are the links.
    is_conflicts = kind == "conflicts"
    links = Attributes(graph.node_records()) if is_conflicts else Attributes(graph.arcs, graph.columns, graph.delimiter)
    if kind == "packets":
        options = {"repeats": "last", **options}
        links.used |= {it for it in links.names if canonical_name(it) in ("size", "packets")}
    if graph.capacity in links.names:
        options = {"capacity": graph.capacity, **options}
    links.select(options.get("where", {}))
    choice = choose_values(links, options)
    unit, factors = _unit_and_factors(choice, graph, unit)
    arcs, recording = _final_arcs(links, choice, factors, options, slot_time)
    if is_conflicts:
        network = _conflict_network(graph, arcs)
    else:
        network = Network(**interference(arcs, options.get("hops", 1), "capacity", options.get("multiuser")))

    # Log what was understood, and add the traffic.
    values = {key: [arc.attributes[key] for arc in arcs] for key, it in choice._asdict().items() if it}
    facts = [format_size(network), *(_describe_origin(key, it, getattr(choice, key)) for key, it in values.items())]
    facts += [f"one packet a slot stands for {unit}"] if unit else []
    if (unused := links.unused()) and choice.capacity.name == ENTRY and set(values["capacity"]) == {1}:
        warn(f"The matrix gives each link the capacity 1. --capacity {unused[0]} would use that array instead.")
    others = Attributes(graph.arcs if is_conflicts else [Arc(node, None, it) for node, it in graph.nodes.items()])
    unused = [it for it in (*unused, *others.unused(), *graph.unused) if it != ENTRY]
    played = None if recording is None else f"played over {len(recording):,} slots"
    naming = f"names are ids, and --names {other_name} would use that attribute" if other_name else None
    log_reading(path, f"{what}, in {graph.form}" if is_conflicts else graph.form, [*facts, played, naming], unused)
    rates = values.get("arrival_rate")
    traffic = default_traffic(network) if rates is None else Bernoulli(rates, np.maximum(network.capacities, rates))
    channels = None if recording is None else fading.Trace(recording)
    scenario = Scenario(network, traffic, name=name, delivery=values.get("delivery"), fading=channels)
    load = DEFAULT_LOAD if rates is None else None
    return LoadedSource(scenario, load, labels, kind == "packets", other_name, rates is not None, unit)


def check_applicable(options: Mapping[str, Any], allowed: Sequence[str], what: str) -> None:
    """Refuse any of the `options` that is not `allowed`. `what` describes the source, for the message."""
    for name, value in options.items():
        if name == "delivery" and name not in allowed:
            raise InputError(f"delivery {show(value)} names a link attribute, and {what} has none. Give a number.")
        if name not in allowed:
            raise InputError(f"The setting {name!r} does not apply to {what}. Leave it out.")


def _hints_in(options: Mapping[str, Any]) -> Hints:
    """Return the settings on how to read the file. A setting that only one kind of file has implies that kind."""
    kind, columns = options.get("kind"), options.get("columns")
    if kind is not None:
        kind = "gains" if one_of("kind", kind, KINDS) == "losses" else kind
    elif options.keys() & {*GAIN_OPTIONS, *PHYSICS}:
        kind = "gains" if options.keys() & set(GAIN_OPTIONS) else "positions"
    columns = columns and [str(it).strip() for it in (columns.split(",") if isinstance(columns, str) else columns)]
    return Hints(kind, options.get("header"), options.get("graph"), options.get("encoding"), columns)


def _stated_kind(path: Path, graph: Graph, hints: Hints, slot_time: float | None) -> str:
    """Return what the reader found, but ask if anything else in the file, or its name, says otherwise."""
    words, is_matrix = f"{path.stem} {graph.title}".lower(), "matrix" in graph.form
    for word, kind in {"conflict": "conflicts", **(_OTHER_MATRICES if is_matrix else {})}.items():
        if hints.kind is None and graph.kind == "edges" and word in words:
            other = f"Give --kind {kind}" if kind else "Give the nodes' positions instead"
            own = "matrix" if is_matrix else "edges"
            raise InputError(f"Its name has the word {word!r}. {other}, or --kind {own} for nodes and their links.")
    if graph.capacity and any(graph.capacity in each for each in graph.nodes.values()):
        raise InputError("Its vertices have weights. Give --kind conflicts if they are links, or else --kind edges.")
    # A list of links may have columns for a date and a length too, which makes it look like a packet log.
    if graph.kind == "packets" and slot_time is None and len(tidying.by_ends(graph.arcs)) == len(graph.arcs):
        raise InputError("It may be a list of links or a packet log. Give --kind edges, or for a log --slot-time.")
    return graph.kind


def _edges_in(given: Any, encoding: str | None) -> list[Any] | None:
    """Return the (sender, receiver) pairs that the setting `edge_list` gives, itself or in a file."""
    if not isinstance(given, str | Path):
        pairs = list(given) if isinstance(given, Iterable) else []
        if given is not None and not (pairs and all(isinstance(it, tuple | list) and len(it) == 2 for it in pairs)):
            raise InputError(f"edge_list is a file, or pairs (sender, receiver), not {show(given)}.")
        return list(map(node_name, pairs)) or None
    with errors_prefixed_with(given):
        graph = tidying.relabelled(read_graph(Path(given), Hints(encoding=encoding)), None)[0]
        if not graph.arcs:
            raise InputError("It lists no edges. It needs the columns source and target.")
    unused = [*Attributes(graph.arcs).unused(), *graph.unused]
    log_reading(Path(given), graph.form, [format_count(len(graph.arcs), "link")], unused)
    return [arc[:2] for arc in graph.arcs]


def _unit_and_factors(choice: Choice, graph: Graph, given: str | None) -> tuple[str | None, dict[str, float]]:
    """Return the rate that one packet a slot stands for, and what converts each of a link's numbers."""
    capacity, arrivals, delivery = (units.unit_of(it.name or "") if it and not it.constant else None for it in choice)
    capacity = capacity or (units.rate_unit_in(graph.title) if choice.capacity.constant is None else None)
    return (unit := given or capacity), {
        "capacity": units.factor(capacity, unit, "The capacity"),
        "arrival_rate": units.factor(arrivals or capacity, unit, "The arrival rate"),
        "delivery": 0.01 if delivery == "%" else 1,
    }


def _final_arcs(
    links: Attributes, choice: Choice, factors: Mapping[str, float], options: Mapping[str, Any], slot_time: float | None
) -> tuple[list[Arc], Any]:
    """Return the links that can carry packets, and their capacities over time if `repeats` is "play", or else None.

    The attributes of each returned link are the fields of `choice` that are set.
    """
    how = one_of("way to treat repeats:", options["repeats"], tidying.REPEATS) if "repeats" in options else None
    if how == "play" and choice.capacity.name is None:
        raise InputError("--repeats play needs a column for the capacity. Name it with --capacity.")
    if how is None:
        tidying.check_repeats(links.arcs, has(links.names, "time") or has(links.names, "slot"))
    listed = {arc[:2] for arc in links.arcs}
    if options.get("both_ways"):
        swaps = tidying.opposites(links.names)
        others = [swaps[value.name] for value in choice if value and value.name in swaps]
        links.parse(map(links.take, others))
        links.arcs = tidying.with_reverses(links.arcs, swaps)
    loops = [arc for arc in links.arcs if arc.sender == arc.receiver]
    rows = [arc for arc in links.arcs if arc.sender != arc.receiver]
    columns = {
        key: [factors[key] * number for number in it.of(rows, 1 / factors[key] if key == "delivery" else LARGEST)]
        for key, it in choice._asdict().items()
        if it
    }
    records = zip(*columns.values(), strict=True)
    arcs = [arc._replace(attributes=dict(zip(columns, it, strict=True))) for arc, it in zip(rows, records, strict=True)]
    if how not in (None, "keep"):
        arcs = tidying.merged(arcs, "mean" if how == "play" else how)
    useless = {arc[:2] for arc in arcs if 0 in (arc.attributes["capacity"], arc.attributes.get("delivery"))}
    # Silently drop the added reverse of a link that is useless both ways, so that the warnings count that link once.
    arcs = [arc for arc in arcs if arc[:2] in listed or not {arc[:2], (arc.receiver, arc.sender)} <= useless]
    arcs = [arc for arc, _ in usable(arcs + loops, "capacity")]
    if undeliverable := sum(arc.attributes.get("delivery") == 0 for arc in arcs):
        warn(f"Dropped {undeliverable} link{'s' if undeliverable > 1 else ''} of delivery 0.")
        arcs = [arc for arc in arcs if arc.attributes["delivery"] > 0]
    if how != "play" or not arcs:
        return arcs, None
    return arcs, _capacities_over_time(links, rows, columns["capacity"], arcs, slot_time)


def _capacities_over_time(
    links: Attributes, rows: Sequence[Arc], capacities: Sequence[float], arcs: Sequence[Arc], slot_time: float | None
) -> Floats:
    """Return the capacities of `arcs`, of shape (slots, links). Each of the file's `rows` measured one capacity."""
    if (time := links.take_if_present("slot") or links.take_if_present("time")) is None:
        raise InputError("--repeats play needs a column for the time.")
    keys = [time, *(name for name in links.names if name != time and canonical_name(name) == "time")]
    cells = [Row(arc.line or 0, [str(arc.attributes.get(key, "")) for key in keys]) for arc in rows]
    moments = clock.with_dates(cells, keys, 0)
    slot_time = 1 if slot_time is None and canonical_name(time) == "slot" else slot_time
    slots = clock.sample_slots(clock.times_of(moments, 0, links.delimiter or ","), slot_time, len(arcs))
    places = tidying.by_ends(rows)
    return clock.hold_values(slots, np.array(capacities), [places[arc[:2]] for arc in arcs])


def _conflict_network(graph: Graph, links: Sequence[Arc]) -> Network:
    """Return the network of a conflict graph, whose nodes are `links` and whose edges are the conflicts."""
    capacities: dict[Any, float] = {link.sender: link.attributes["capacity"] for link in links}
    is_numbered = not graph.nodes and capacities and all(type(name) is int for name in capacities)
    if is_numbered and (missing := max(capacities) - min(1, *capacities) + 1 - len(capacities)):
        warn(f"The links' numbers skip {missing:,}. A list of conflicts cannot show a link that has none.")
    arcs = [arc for arc in graph.arcs if arc.sender != arc.receiver]
    keys = {key for arc in arcs for key in arc.attributes if canonical_name(key) not in ("id", "key", "index")}
    if len(keys) == 1:  # a flag or a strength: as in a matrix, 0 is no conflict
        (key,), count = keys, len(arcs)
        arcs = [arc for arc in arcs if rough_number(str(arc.attributes.get(key))) != 0]
        if len(arcs) < count:
            warn(f"{count - len(arcs)} of the pairs have {key!r} 0, and are read as free of conflict.")
    pairs = (arc[:2] for arc in arcs)
    return Network(capacities, (pair for pair in pairs if pair[0] in capacities and pair[1] in capacities))


def _describe_origin(key: str, numbers: Sequence[float], value: Value) -> str:
    what = {"capacity": "capacities", "arrival_rate": "arrival rates"}.get(key, key)
    return f"{what} {format_range(numbers)} {f'from {value}' if value.name else 'for all'}"
