"""From a file of gains, between edges or between nodes, to an SINR network."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, one_of, show, warn
from mgmw_gym.io.formats.delimited import Row, numbers
from mgmw_gym.io.formats.graph import Graph
from mgmw_gym.io.formats.matrices import Matrix
from mgmw_gym.io.formats.names import node_name
from mgmw_gym.io.importing.attributes import Attributes
from mgmw_gym.io.importing.reading_log import format_count, format_range, format_size, log_reading
from mgmw_gym.io.importing.tidying import MERGES, by_ends
from mgmw_gym.model import SinrNetwork
from mgmw_gym.model.graphs import edge_names, with_reverse_pairs
from mgmw_gym.model.sinr import gains as checks

GAIN_OPTIONS = ("decibels", "gain", "min_gain", "unheard", "rows")  # these say how to read the numbers
RADIO_OPTIONS = ("power", "noise", "bandwidth", "gap", "modes", "multiuser", "power_control", "max_sinr")
ROWS = ("senders", "receivers")

_GAIN_NAME = re.compile(r"gain|rss|si?nr|signal|(rx|received).?power|loss|attenuation|(?<![a-z])dbm?\b", re.I)
_MERGES = {how: merge for how, merge in MERGES.items() if how != "sum"}
_THERMAL_NOISE = 1e-10  # mW, or -100 dBm: about that of a channel of 20 MHz

Pair = tuple[Hashable, Hashable]


def gain_network(path: Path, graph: Graph, options: Mapping[str, Any], edges: Sequence[Pair] | None) -> SinrNetwork:
    """Return the network for a file of gains, and log what was understood. `edges` are those that carry traffic."""
    settings = {name: options[name] for name in RADIO_OPTIONS if name in options}
    has_nodes = bool(edges) or "min_gain" in options
    gains, is_decibels, origin = _tabled(graph, options, has_nodes) if graph.matrix else _listed(graph, options)
    if isinstance(gains, Matrix):
        names, between = gains.rows, "edges"
        pairs: Any = [it if isinstance(it, tuple) else node_name(re.split("->|→", str(it))) for it in names or ()]
        ends = pairs if {*map(len, pairs)} == {2} else None
        if options.get("both_ways") or (settings.get("multiuser") and not ends):
            raise InputError("--both-ways needs gains between nodes. --multiuser needs those, or rows named as a->b.")
        network = SinrNetwork(gains.values, endpoints=ends, names=ends or names, **settings)
    else:
        heard = 10 * np.log10([*gains.values()] or [1])
        is_dbm = is_decibels and heard.max() < 0 and not re.search("si?nr", graph.title + origin, re.I)
        settings = {"noise": _THERMAL_NOISE if is_dbm else 1} | settings
        network, between = _between_nodes(gains, edges, is_decibels, settings, options), "nodes"
        origin += f"; {format_count(len(gains), 'pair')} heard, at {format_range(heard)} dB"
    ratios = 10 * np.log10(network.snr.diagonal())
    if np.median(ratios) < (-30 if between == "edges" else 0):
        warn("Most signals are below the noise. Set --power and --noise, in one linear unit such as mW.")
    signals = f"signals {format_range(ratios.round(1))} dB above the noise of {format_range(settings.get('noise', 1))}"
    size = format_size(network) if network.endpoints else format_count(len(network.edges), "link")
    form = f"{'gains in dB' if is_decibels else 'linear gains'} between {between}"
    log_reading(path, form, [size, origin, signals, f"capacities {format_range(network.capacities)}"], graph.unused)
    return network


def _listed(graph: Graph, options: Mapping[str, Any]) -> tuple[Any, bool, str]:
    """Return the linear gain of each pair that is heard, whether the file is in dB, and where it has the gains."""
    links = Attributes(graph.arcs, graph.columns, graph.delimiter)
    links.select(options.get("where", {}))
    found = [options["gain"]] if "gain" in options else [*filter(_GAIN_NAME.search, links.names)] or links.unused()
    if len(found) != 1:
        raise InputError(f"A list of gains needs one column for them, and has {show(found)}. Name it with --gain.")
    links.parse([name := links.take(found[0])], signed=True)
    graph.unused = [*links.unused(), *graph.unused]
    if graph.delimiter:
        values = np.array([arc.attributes.get(name, np.nan) for arc in links.arcs], float)
    else:  # `parse` reads only a table's text. Other formats have a decimal point.
        rows = [Row(arc.line or 0, [str(arc.attributes.get(name, ""))]) for arc in links.arcs]
        values = numbers(rows, [0], ",", ".").values[:, 0]
    options = {"decibels": True, **options} if re.search("dB|(?<![a-z])dbm?\\b", name) else options
    linear, is_decibels = _as_linear(values, f"{graph.title} {name}", options)
    arcs, gains = [arc for arc, it in zip(links.arcs, linear, strict=True) if it > 0], {}
    linear, merge = linear[linear > 0], _MERGES[one_of("way to merge gains:", options.get("repeats", "last"), _MERGES)]
    for pair, places in by_ends(arcs).items():
        if pair[0] == pair[1]:
            raise InputError(f"{show(pair[0])} hears itself. Give --unheard, or write gains between edges as a matrix.")
        if np.ptp(its := linear[places].tolist()) and "repeats" not in options:
            raise InputError(f"{show(pair)} has several gains. Merge them with --repeats mean, or choose with --where.")
        gains[pair] = np.exp(merge(np.log(its).tolist())) if is_decibels else merge(its)
    return gains, is_decibels, f"from {name!r}"


def _tabled(graph: Graph, options: Mapping[str, Any], has_nodes: bool) -> tuple[Any, bool, str]:
    """Like `_listed`. But no node hears itself, so a matrix with a diagonal is between edges, unless `has_nodes`.

    That is returned as a `Matrix` of linear gains whose rows are the receivers.
    """
    for name in options.keys() & {"gain", "where", "repeats"}:
        raise InputError(f"--{name} applies to a list of gains, and this is a matrix. Leave it out.")
    stated, rows, columns = (matrix := graph.matrix).rows_send(), matrix.rows or (), matrix.columns or ()
    rows_send = one_of("rows:", options["rows"], ROWS) == "senders" if "rows" in options else stated
    if stated not in (None, rows_send):
        raise InputError(f"Its labels say that the rows are not the {options['rows']}. Leave out --rows.")
    matrix = matrix._replace(values=checks.filled(matrix.values, -np.inf))
    tails = [[re.sub(r"^[a-z]+[ _]?", "", str(it).lower()) for it in side] for side in (rows, columns)]
    is_apart, counting = set(rows).isdisjoint(columns), [list(range(first, first + len(rows))) for first in (0, 1)]
    is_full = not has_nodes and np.nan_to_num(matrix.values.diagonal(), neginf=0).all()
    is_by_place = (is_full or counting[0] in (rows, columns)) if is_apart else rows in counting and columns in counting
    if matrix._replace(corner="").rows_send() is not None and sorted(tails[0]) == sorted({*tails[1]}) and is_apart:
        matrix = matrix._replace(columns=[rows[tails[0].index(it)] for it in tails[1]])  # tx1 and rx1 belong together
    elif len(rows) == len(columns) and is_by_place:
        matrix = matrix._replace(columns=None)  # each row belongs to the column in its place
    values, names = matrix.aligned()
    values = np.where(np.eye(len(values), dtype=bool) & has_nodes, np.nan, values)
    values, is_decibels = _as_linear(values, graph.title, options)
    is_of_edges = (values.diagonal() > 0).any()
    rows_send = not is_of_edges if rows_send is None else rows_send
    values, origin = values.T if rows_send else values, f"rows are {'senders' if rows_send else 'receivers'}"
    if is_of_edges and matrix.has_two_sets_of_names:
        raise InputError(f"The columns, {show(columns)}, and the rows, {show(rows)}, name different edges.")
    if is_of_edges:
        return Matrix(values, names), is_decibels, origin
    return {(names[a], names[b]): values[b, a] for a, b in np.argwhere(values.T > 0).tolist()}, is_decibels, origin


def _as_linear(values: Floats, label: str, options: Mapping[str, Any]) -> tuple[Floats, bool]:
    """Return a vector or a square of numbers as linear gains, and whether they were in dB. `label` is their name."""
    unheard, label = np.ravel(np.array(options.get("unheard", []), object)).tolist(), label.lower()
    markers = [_number("unheard", it) for it in unheard if it != "none"]
    values = np.where(np.isinf(values) | np.isin(values, markers), -np.inf, values)
    heard = values[np.isfinite(values) & (values != 0)]
    own = values.diagonal() if values.ndim == 2 and np.nan_to_num(values.diagonal(), neginf=0).any() else None
    if not heard.size:
        raise InputError("No gain is given: each is empty or 0.")
    is_loss = options.get("kind") == "losses" or (re.search(r"path.?loss|attenuation", label) and np.median(heard) > 1)
    is_in_mw = re.search(r"(?<![a-z])mw\b", label) and not (is_loss or re.search(r"dbm?\b", label))
    stated = options.get("decibels", False if "linear" in label or is_in_mw else None)
    may_be_decibels = bool(re.search(r"dbm?\b|rss|si?nr|signal", label))
    is_decibels = bool(is_loss or (may_be_decibels and heard.min() < 0)) if stated is None else stated
    if stated is None and may_be_decibels and not is_decibels and heard.max() > 1:
        raise InputError("The numbers may be in dB or linear. Give --decibels or --no-decibels.")
    if not is_loss and stated is not False and "snr" not in label and checks.are_losses(values, own):
        raise InputError("These look like path losses in dB. If so, give --kind losses. If not, head them SNR.")
    if heard.min() < 0 and (is_loss or not is_decibels):
        raise InputError(f"The negative numbers look like dB. Give {'--kind gains ' if is_loss else ''}--decibels.")
    if not is_decibels:
        return np.power(values, -1.0 if is_loss else 1, out=np.maximum(values, 0), where=values > 0), False
    if heard.min() > 0 and heard.max() < 1:
        raise InputError("These look like linear gains, not dB: all lie between 0 and 1. Leave out --decibels.")
    values = np.where(np.isinf(values) | (not is_loss), values, -values)
    if "none" not in unheard and checks.zero_is_unheard(values):
        values[values == 0] = -np.inf
    is_filler = own is not None and np.ptp(heard) and (values.diagonal() == np.nanmin(values)).all()
    if "none" not in unheard and (is_filler or (values == 0).any()):
        filler = f"{own[0] if own is not None and is_filler else 0:g}"
        raise InputError(f"{filler} may be in dB, or mean not heard. Add --unheard none or --unheard {filler}.")
    return 10 ** (np.minimum(values, 3000) / 10), True


def _number(what: str, value: Any) -> float:
    if not isinstance(value, int | float):
        raise InputError(f"{what} must be a number, not {show(value)}.")
    return value


def _between_nodes(gains: Any, edges: Any, is_decibels: bool, settings: Any, options: Mapping[str, Any]) -> SinrNetwork:
    """Return the network of these `edges`, or else of all pairs that reach `min_gain`. Other pairs only interfere."""
    least = _number("min_gain", options.get("min_gain", -np.inf))
    least = 10 ** (min(least, 3000) / 10) if is_decibels else least
    if options.get("both_ways"):
        gains = gains | {(b, a): gains[a, b] for a, b in gains if (b, a) not in gains}
        edges = edges and with_reverse_pairs(edges)
    for pair in (pair for pair in edges or () if pair not in gains):
        hint = " --both-ways would take its gain from the other direction." if pair[::-1] in gains else ""
        raise InputError(f"The edge {show(pair)} is not heard.{hint}")
    ends = [pair for pair in edges or gains if gains[pair] >= least * (1 - 1e-9)]
    if not 0 < len(ends) <= checks.MAX_EDGES:
        raise InputError(f"{len(ends):,} pairs would be links. Choose 1 to {checks.MAX_EDGES:,}, with --min-gain.")
    heard = {b: np.array([gains.get((a, b), 0) for a, _ in ends]) for b in {b for _, b in ends}}
    return SinrNetwork(np.array([heard[b] for _, b in ends]), endpoints=ends, names=edge_names(ends), **settings)
