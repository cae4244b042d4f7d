"""From the positions in a file to a radio network."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show, warn
from mgmw_gym.io.formats import kinds, units
from mgmw_gym.io.formats.graph import Graph
from mgmw_gym.io.formats.names import find
from mgmw_gym.io.importing.attributes import Attributes
from mgmw_gym.io.importing.reading_log import format_range, format_size, log_reading
from mgmw_gym.model import Network
from mgmw_gym.model.geometry import REACH, least_distance, nearest_gaps
from mgmw_gym.model.graphs import Arc

_SIGNALS = ("power", "path_loss", "noise", "bandwidth", "sinr", "gap", "modes", "power_control", "max_sinr")
PHYSICS = ("reach", "interference_range", "min_distance", *_SIGNALS)

_EARTH_RADIUS = 6_371_008.8  # mean radius in metres
_NEGLIGIBLE_CAPACITY = 1e-3  # bits per unit of bandwidth; a lower median gets a warning
_DEGREES_OFFSET_RATIO = 20  # coordinates up to 180 look like degrees if they lie this many times their spread from 0
_MAX_FLAT_ANGLE = 0.25  # radians from the centre; beyond it, the projection is off by over 1%
_MAX_REACH_PER_GAP = 10  # the default reach suits a file if it is 1 to this many times the median gap between nodes
_REACH_MARGIN = 1.006  # so that rounding the reach to three digits cannot put it below the largest gap


def allows_multiuser(options: Mapping[str, Any]) -> bool:
    """Whether none of these settings excludes multiuser links."""
    return "modes" not in options and not (options.get("power_control") or options.get("max_sinr"))


def position_network(path: Path, graph: Graph, options: Mapping[str, Any], edges: Any) -> Network:
    """Return the radio network for a file of positions, and log what was understood.

    Its links are `edges`, or else the file's if it has any, or else join any two nodes within reach.
    """
    nodes = Attributes([_with_coordinates(node) for node in graph.node_records()], delimiter=graph.delimiter)
    keys, points, unit = _points(nodes)
    settings = {name: options[name] for name in (*PHYSICS, "hops", "both_ways") if name in options}
    edges = edges or [arc[:2] for arc in graph.arcs if arc.sender != arc.receiver] or None
    if edges and "reach" in settings:
        raise InputError("The links are listed, so --reach does not apply. Leave it out.")
    if not edges and "reach" not in settings:
        settings["reach"] = _default_reach(points)
    if options.get("multiuser", 1) not in (0, 1):
        raise InputError("Positions give Gaussian regions, not a share. Leave --multiuser out, or give 0 for none.")
    places = {node.sender: tuple(point) for node, point in zip(nodes.arcs, points.tolist(), strict=True)}
    settings["multiuser"] = bool(options.get("multiuser", allows_multiuser(options)))
    network = Network.from_positions(places, edges, **settings)
    if np.median(network.capacities) < _NEGLIGIBLE_CAPACITY * settings.get("bandwidth", 1):
        warn("Most capacities are close to 0 at these distances. Raise --power, or lower --noise or --path-loss.")
    facts = [format_size(network) + ("" if edges else f" within reach {settings['reach']:g}{unit}")]
    if len(set(places.values())) < len(places):
        least = least_distance(places, settings.get("min_distance"))
        facts.append(f"nodes in one place count as {least:g}{unit} apart, which --min-distance sets")
    facts.append(f"capacities {format_range(network.capacities)} from the distances")
    unused = [*nodes.unused(), *Attributes(graph.arcs).unused(), *graph.unused]
    log_reading(path, f"positions ({', '.join(keys)}), in {graph.form}", facts, unused)
    return network


def _points(nodes: Attributes) -> tuple[list[str], Floats, str]:
    """Return the attributes that are coordinates, the nodes' points, and their unit: that of x, or else metres."""
    axes = next((it for it in kinds.AXES if all(find(axis, nodes.names) for axis in it)), None)
    if axes is None or len(nodes.arcs) < 2:
        raise InputError("Positions need two nodes or more, each with x and y, or with latitude and longitude.")
    keys, height = [nodes.take(axis) for axis in axes], find("z", nodes.names)
    heights = {str(node.attributes.get(str(height))) for node in nodes.arcs}
    if "None" in heights and len(heights) > 1:
        warn(f"Not every node has a {height!r}, so heights are left out of the distances.")
    elif len(heights) > 1:
        keys.append(nodes.take(str(height)))
    nodes.parse(keys, signed=True)
    points = np.array([[_coordinate(node, key) for key in keys] for node in nodes.arcs])
    stated, flat = [units.unit_of(key) for key in keys], points[:, :2]
    is_like_degrees = 0 < np.ptp(flat, axis=0).max() < abs(flat).max() / _DEGREES_OFFSET_RATIO
    is_like_degrees &= not stated[0] and (np.sort(abs(flat).max(axis=0)) <= (90, 180)).all()
    if axes[0] == "longitude" and "rad" not in str(stated[0]):
        points[:, :2], stated[:2] = _in_metres(flat), ["m", "m"]
    elif is_like_degrees or str(stated[0])[:3] in ("deg", "rad"):
        raise InputError("These may be angles. Name them lon and lat if degrees, or x_m and y_m, as by --columns.")
    if len({it or "m" for it in stated}) > 1 and None in stated[::2]:
        raise InputError(f"Only some of {show(keys)} have a unit. Give each one, in the file or with --columns.")
    points *= [units.factor(it, stated[0] or it, repr(key)) for key, it in zip(keys, stated, strict=True)]
    return keys, points, f" {stated[0]}" if stated[0] else ""


def _with_coordinates(node: Arc) -> Arc:
    """Split an attribute "pos" or "position", in which networkx keeps a node's coordinates, into x, y and z."""
    place = node.attributes.get("pos", node.attributes.get("position"))
    place = re.findall(r"[^\s,()\[\]]+", place) if isinstance(place, str) else place
    if isinstance(place, list) and len(place) in (2, 3):
        return node._replace(attributes={**dict(zip("xyz", place, strict=False)), **node.attributes})
    return node


def _coordinate(node: Arc, key: str) -> float:
    try:
        if math.isfinite(value := float(node.attributes[key])):
            return value
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    line = f" (line {node.line})" if node.line else ""
    raise InputError(f"Node {show(node.sender)}{line} needs a finite number as its {key!r}. Fill it in, or remove it.")


def _in_metres(degrees: Floats) -> Floats:
    """Turn (longitude, latitude) into metres east and north of the centre, by the azimuthal equidistant projection."""
    if (abs(degrees) > (360, 90)).any():
        raise InputError("A latitude lies within ±90 degrees, and a longitude within ±360. Are the columns swapped?")
    east, north = np.radians(degrees).T
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    x, y, z = points.sum(axis=0)
    longitude, up = math.atan2(y, x), np.array([x, y, z]) / math.hypot(x, y, z)
    eastward = np.array([-math.sin(longitude), math.cos(longitude), 0])
    flat = points @ np.column_stack([eastward, np.cross(up, eastward)])
    angles = np.arctan2(np.linalg.norm(flat, axis=1), points @ up)
    if angles.max() > _MAX_FLAT_ANGLE:
        kilometres = _EARTH_RADIUS * angles.max() / 1000
        warn(f"A node lies {kilometres:,.0f} km from the centre, where a flat map is off by over 1%.")
    return _EARTH_RADIUS * flat / np.sinc(angles / np.pi)[:, None]


def _default_reach(points: Floats) -> float:
    """Return the default reach if it suits the file's scale, or else one that just gives each node a neighbour."""
    gaps = nearest_gaps(points)
    if REACH / _MAX_REACH_PER_GAP <= np.median(gaps) <= REACH or len(gaps) < 2:
        return REACH
    reach = float(f"{gaps.max() * _REACH_MARGIN:.3g}")
    warn(f"Nodes within {reach:g} are linked, which just gives each a neighbour. To choose, set --reach.")
    return reach
