"""Choosing where nodes and edges go in a picture."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats

# Lengths are in the picture's coordinates, in which an automatic layout makes a typical edge 1 long.
_HALF_ARROW = 0.27  # half the length of an edge's arrow, in a network without endpoints
_PARALLEL_GAP = 0.12  # between edges that join the same two nodes, as a share of their length
_ASPECT_RATIO = 2.2  # the width / height to aim for when packing components in rows
_LEAST_BENT_LENGTH = 6.5  # a component is bent if it is at least this long,
_LEAST_BENT_RATIO = 6  # and at least this many times as long as it is high
_BEND_ANGLE = 5  # radians of the arc that it is bent into
_MOST_KAMADA_KAWAI_NODES = 400  # a larger component gets a spring layout
_DEGREE_POWER = 0.8  # an edge's desired length grows with this power of the number of nodes around it


def place_edges(network: Network) -> tuple[Floats, dict[Hashable, Floats]]:
    """Return the (x, y) of each edge's sender and receiver, with shape (edges, 2, 2), and the (x, y) of each node.

    A network without endpoints has no nodes. Its edges are short arrows, placed by a layout of its conflict graph.
    """
    if network.endpoints is None:
        edges, tables = range(len(network.edges)), network.compiled.tables
        places = _layout(
            edges, zip(np.repeat(edges, np.diff(tables.neighbour_start)), tables.neighbours.tolist(), strict=True)
        )
        return np.array([[places[edge] - (_HALF_ARROW, 0), places[edge] + (_HALF_ARROW, 0)] for edge in edges]), {}
    ends = list(network.endpoints.values())
    nodes = dict.fromkeys(node for pair in ends for node in pair)
    places = (
        {node: np.array(network.positions[node][:2]) for node in nodes} if network.positions else _layout(nodes, ends)
    )
    segments = np.array([[places[sender], places[receiver]] for sender, receiver in ends])
    parallel: dict[frozenset[Hashable], list[int]] = {}
    for edge, pair in enumerate(ends):
        parallel.setdefault(frozenset(pair), []).append(edge)
    for group in parallel.values():  # edges between the same two nodes are drawn side by side
        across = np.diff(segments[group[0]], axis=0)[0, ::-1] * (_PARALLEL_GAP, -_PARALLEL_GAP)
        segments[group] += (np.arange(len(group)) - (len(group) - 1) / 2)[:, None, None] * across
    return segments, places


def _layout(nodes: Any, pairs: Any) -> dict[Hashable, Floats]:
    """Return the (x, y) of each node. Components are laid out separately, with edges about 1 long, and put in rows."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pairs)
    order, parts = {node: index for index, node in enumerate(graph)}, []
    for component in sorted(nx.connected_components(graph), key=len, reverse=True):
        part = nx.Graph()
        part.add_nodes_from(sorted(component, key=order.__getitem__))  # a set's order would change from run to run
        part.add_edges_from(graph.edges(part))
        places = _component_layout(part)
        points = np.array([places[node] for node in part])
        points -= points.mean(axis=0)
        points = (
            points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        )  # rotate so that the longest extent is horizontal
        points /= np.median([math.dist(places[a], places[b]) for a, b in part.edges] or [1])
        points = _bend_if_long(points)
        parts.append((list(part), points - points.min(axis=0)))
    sizes = [points.max(axis=0) + 1 for _, points in parts]
    largest_width, _ = sizes[0]
    width = max(largest_width, math.sqrt(_ASPECT_RATIO * sum(size.prod() for size in sizes)))
    packed: dict[Hashable, Floats] = {}
    x = y = tallest = 0.0
    for (names, points), (part_width, part_height) in zip(parts, sizes, strict=True):
        if x and x + part_width > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        packed |= zip(names, (points + np.array([x, y])) * (1, -1), strict=True)
        x, tallest = x + part_width, max(tallest, part_height)
    return packed


def _bend_if_long(points: Floats) -> Floats:
    """Bend a long, thin component such as a chain into an arc. If straight, its edges would be too short for labels."""
    length, height = np.ptp(points, axis=0)
    if length < _LEAST_BENT_LENGTH or length < _LEAST_BENT_RATIO * height:
        return points
    angles = (points[:, 0] - points[:, 0].min() - length / 2) * _BEND_ANGLE / length
    return np.column_stack([np.sin(angles), -np.cos(angles)]) * (length / _BEND_ANGLE + points[:, 1:])


def _component_layout(graph: Any) -> dict[Hashable, Any]:
    """Return the (x, y) of each node of a connected graph, from a force-directed layout."""
    import networkx as nx

    if len(graph) > _MOST_KAMADA_KAWAI_NODES:
        return nx.spring_layout(graph, seed=0)
    for a, b in graph.edges:  # dense clusters get more room
        graph.edges[a, b]["length"] = (len({*graph[a]} | {*graph[b]}) / 2) ** _DEGREE_POWER
    start = dict(zip(nx.dfs_preorder_nodes(graph), nx.circular_layout(graph).values(), strict=True))
    return nx.kamada_kawai_layout(graph, pos=start, weight="length") if len(graph) > 1 else start
