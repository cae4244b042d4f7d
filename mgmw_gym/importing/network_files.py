"""Build a scenario from a file with a network, and from the user's settings for that file."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym import fading
from mgmw_gym.formats import clock
from mgmw_gym.formats.delimited import Row
from mgmw_gym.formats.graph import KINDS, Graph, Hints
from mgmw_gym.formats.names import canonical_name, has
from mgmw_gym.formats.numerals import rough_number
from mgmw_gym.formats.reading import read_graph
from mgmw_gym.importing import link_lists
from mgmw_gym.importing.gain_files import GAIN_OPTIONS, gain_network
from mgmw_gym.importing.link_values import Attributes, Choice, Value, choose_values
from mgmw_gym.importing.positions import PHYSICS, position_network
from mgmw_gym.importing.reading_log import format_range, format_size, log_reading
from mgmw_gym.network import Network
from mgmw_gym.network.graphs import Arc, interference, usable
from mgmw_gym.scenario import Scenario
from mgmw_gym.scenario.default_traffic import DEFAULT_LOAD, default_traffic
from mgmw_gym.support.checks import Floats, InputError, one_of, warn
from mgmw_gym.support.files import unpacked_name
from mgmw_gym.traffic import Bernoulli

_VALUE_OPTIONS = ("capacity", "arrival_rate", "delivery", "where")
_LINK_OPTIONS = (*_VALUE_OPTIONS, "hops", "multiuser", "both_ways", "repeats")
_OPTIONS_BY_KIND = {
    "edges": _LINK_OPTIONS,
    "packets": _LINK_OPTIONS,
    "conflicts": _VALUE_OPTIONS,
    "positions": (*PHYSICS, "hops", "multiuser", "both_ways"),
}
OPTIONS = (*Hints._fields, "names", *_LINK_OPTIONS, *PHYSICS, "decibels")


class LoadedSource(NamedTuple):
    """The scenario that a source describes, and what `load_scenario` still needs to know about that source."""

    scenario: Scenario
    load: float | None  # the load to which its traffic is still to be scaled, if any
    labels: Mapping[Hashable, Hashable] = {}  # the nodes' names by their ids in the file, where those differ
    is_packet_log: bool = False  # the file gives the arrivals as well as the links
    other_names: Sequence[str] = ()  # node attributes that could name the nodes in place of their ids
    has_link_rates: bool = False  # the file or a setting gave an arrival rate for each link


def read_network_file(
    path: Path,
    options: Mapping[str, Any],
    check_applicable: Callable[[Sequence[str], str], None],
    slot_time: float | None,
) -> LoadedSource:
    """Return the scenario for a file of links, conflicts, positions, packets or gains, and log what was understood.

    `check_applicable(allowed, what)` must refuse any of the user's settings that is not in `allowed`.
    """
    hints = Hints(**{name: options.get(name) for name in Hints._fields})
    if hints.kind == "gains" or (hints.kind is None and "decibels" in options):
        check_applicable((*Hints._fields, *GAIN_OPTIONS, "sinr"), "a file of gains")
        network: Network = gain_network(path, hints, options)
        return LoadedSource(Scenario(network, default_traffic(network), name=unpacked_name(path).stem), DEFAULT_LOAD)
    if hints.kind is None and options.keys() & set(PHYSICS):
        hints = hints._replace(kind="positions")
    if hints.kind is not None:
        one_of("kind", hints.kind, KINDS)
    graph, labels = link_lists.relabelled(read_graph(path, hints), options.get("names"))
    other_names = [] if labels or "names" in options else link_lists.naming_attributes(graph)
    kind = _decide_kind(path, graph, hints, slot_time)
    what = {"conflicts": "a conflict graph", "positions": "positions"}.get(kind, "nodes and links")
    check_applicable((*Hints._fields, "names", *_OPTIONS_BY_KIND[kind]), f"a file of {what}")
    link_lists.warn_of_lookalikes(graph.arcs)
    name = unpacked_name(path).stem
    if kind == "positions":
        network = position_network(path, graph, options)
        scenario = Scenario(network, default_traffic(network), name=name)
        return LoadedSource(scenario, DEFAULT_LOAD, labels, other_names=other_names)

    # Choose the links and their numbers. In a conflict graph, the file's nodes are the links.
    is_conflicts = kind == "conflicts"
    links = Attributes(graph.node_records()) if is_conflicts else Attributes(graph.arcs, graph.columns, graph.delimiter)
    if kind == "packets":
        options = {"repeats": "last", **options}
        links.used |= {it for it in links.names if canonical_name(it) in ("size", "packets")}
    if graph.capacity in links.names:
        options = {"capacity": graph.capacity, **options}
    links.select(options.get("where", {}))
    choice = choose_values(links, options.get("capacity"), options.get("arrival_rate"), options.get("delivery"))
    arcs, recording = _final_arcs(links, choice, options, slot_time)
    if is_conflicts:
        network = _conflict_network(graph, arcs)
    else:
        network = Network(**interference(arcs, options.get("hops", 1), "capacity", options.get("multiuser")))

    # Log what was understood, and add the traffic.
    values = {key: [arc.attributes[key] for arc in arcs] for key, it in choice._asdict().items() if it}
    facts = [format_size(network), *(_describe_origin(key, it, getattr(choice, key)) for key, it in values.items())]
    unused = links.unused() + (Attributes(graph.arcs).unused() if is_conflicts and "matrix" not in graph.form else [])
    played = None if recording is None else f"played over {len(recording):,} slots"
    naming = f"names are ids, and --names {other_names[0]} would use that attribute" if other_names else None
    log_reading(
        path, f"a conflict graph, in {graph.form}" if is_conflicts else graph.form, [*facts, played, naming], unused
    )
    rates = values.get("arrival_rate")
    traffic = default_traffic(network) if rates is None else Bernoulli(rates, np.maximum(network.capacities, rates))
    channels = None if recording is None else fading.Trace(recording)
    scenario = Scenario(network, traffic, name=name, delivery=values.get("delivery"), fading=channels)
    load = DEFAULT_LOAD if rates is None else None
    return LoadedSource(scenario, load, labels, kind == "packets", other_names, has_link_rates=rates is not None)


def _decide_kind(path: Path, graph: Graph, hints: Hints, slot_time: float | None) -> str:
    """Return what the file holds: as the user says, or else as its reader found, with a warning where in doubt."""
    if hints.kind not in (None, "matrix"):
        return str(hints.kind)
    if hints.kind is None and graph.kind == "edges" and "conflict" in path.stem.lower():
        warn("Its name suggests a conflict graph, and it is read as nodes and links. Give --kind conflicts or edges.")
    elif hints.kind is None and "matrix" in graph.form and "gain" in path.stem.lower():
        warn("Its name suggests gains, and it is read as nodes and links. Give --kind gains or matrix.")
    elif hints.kind is None and graph.capacity and any(graph.capacity in each for each in graph.nodes.values()):
        warn("Its vertices have weights, which are left out. Give --kind conflicts if they are links, or --kind edges.")
    is_listed_once = graph.kind == "packets" and len(link_lists.by_ends(graph.arcs)) == len(graph.arcs)
    # A list of links may have columns for a date and a length too, which makes it look like a packet log.
    if is_listed_once and slot_time is None and "header" not in graph.form:
        warn("It is read as a list of links. Confirm with --kind edges, or for a packet log give --slot-time.")
        graph.form = "an edge list"
        return "edges"
    return graph.kind


def _final_arcs(
    links: Attributes, choice: Choice, options: Mapping[str, Any], slot_time: float | None
) -> tuple[list[Arc], Any]:
    """Return the links that can carry packets, and their capacities over time if `repeats` is "play", or else None.

    The attributes of each returned link are the fields of `choice` that are set.
    """
    how = one_of("way to treat repeats:", options["repeats"], link_lists.REPEATS) if "repeats" in options else None
    if how is None:
        link_lists.warn_of_repeats(links.arcs, has(links.names, "time") or has(links.names, "slot"))
    listed = {arc[:2] for arc in links.arcs}
    if options.get("both_ways"):
        swaps = link_lists.opposites(links.names)
        others = [swaps[value.name] for value in choice if value and value.name in swaps]
        links.parse(map(links.take, others))
        links.arcs = link_lists.with_reverses(links.arcs, swaps)
    loops = [arc for arc in links.arcs if arc.sender == arc.receiver]
    rows = [arc for arc in links.arcs if arc.sender != arc.receiver]
    columns = {
        key: it.of(rows, at_most=1) if key == "delivery" else it.of(rows) for key, it in choice._asdict().items() if it
    }
    records = zip(*columns.values(), strict=True)
    arcs = [arc._replace(attributes=dict(zip(columns, it, strict=True))) for arc, it in zip(rows, records, strict=True)]
    if how not in (None, "keep"):
        arcs = link_lists.merged(arcs, "mean" if how == "play" else how, columns)
    useless = {arc[:2] for arc in arcs if 0 in (arc.attributes["capacity"], arc.attributes.get("delivery"))}
    # Silently drop the added reverse of a link that is useless both ways, so that the warnings count that link once.
    arcs = [arc for arc in arcs if arc[:2] in listed or not {arc[:2], (arc.receiver, arc.sender)} <= useless]
    arcs = [arc for arc, _ in usable(arcs + loops, "capacity")]
    if undeliverable := sum(arc.attributes.get("delivery") == 0 for arc in arcs):
        warn(f"Dropped {undeliverable} link{'s' if undeliverable > 1 else ''} of delivery 0.")
        arcs = [arc for arc in arcs if arc.attributes["delivery"] > 0]
    if how != "play" or not arcs:
        return arcs, None
    return arcs, _capacities_over_time(links, choice, rows, columns["capacity"], arcs, slot_time)


def _capacities_over_time(
    links: Attributes,
    choice: Choice,
    rows: Sequence[Arc],
    capacities: Sequence[float],
    arcs: Sequence[Arc],
    slot_time: float | None,
) -> Floats:
    """Return the capacities of `arcs`, of shape (slots, links). Each of the file's `rows` measured one capacity."""
    if (time := links.take_if_present("slot") or links.take_if_present("time")) is None or choice.capacity.name is None:
        raise InputError("--repeats play needs a column for the time, and one for the capacity: see --capacity.")
    keys = [time, *(name for name in links.names if name != time and canonical_name(name) == "time")]
    cells = [Row(arc.line or 0, [str(arc.attributes.get(key, "")) for key in keys]) for arc in rows]
    moments = clock.with_dates(cells, keys, 0)
    slot_time = 1 if slot_time is None and canonical_name(time) == "slot" else slot_time
    slots = clock.sample_slots(clock.times_of(moments, 0, links.delimiter or ","), slot_time, len(arcs))
    places = link_lists.by_ends(rows)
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
