"""Where nodes and edges go in a picture."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.support.checks import Floats

if TYPE_CHECKING:
    pass


def place_edges(network: Network) -> tuple[Floats, dict[Hashable, Floats]]:
    """Each edge's two ends, shape (edges, 2, 2), and the nodes' places."""
    if network.endpoints is None:
        edges, tables = range(len(network.edges)), network.compiled.tables
        places = _layout(
            edges, zip(np.repeat(edges, np.diff(tables.neighbour_start)), tables.neighbours.tolist(), strict=True)
        )
        return np.array([[places[edge] - (0.27, 0), places[edge] + (0.27, 0)] for edge in edges]), {}
    ends = list(network.endpoints.values())
    nodes = dict.fromkeys(node for pair in ends for node in pair)
    places = {node: np.array(network.positions[node]) for node in nodes} if network.positions else _layout(nodes, ends)
    segments = np.array([[places[sender], places[receiver]] for sender, receiver in ends])
    twins: dict[frozenset[Hashable], list[int]] = {}
    for edge, pair in enumerate(ends):
        twins.setdefault(frozenset(pair), []).append(edge)
    for group in twins.values():  # side by side
        across = np.diff(segments[group[0]], axis=0)[0, ::-1] * (0.12, -0.12)
        segments[group] += (np.arange(len(group)) - (len(group) - 1) / 2)[:, None, None] * across
    return segments, places


def _layout(nodes: Any, pairs: Any) -> dict[Hashable, Floats]:
    """Each component on its own, with edges about 1 long, then packed in rows."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pairs)
    order, parts = {node: index for index, node in enumerate(graph)}, []
    for component in sorted(nx.connected_components(graph), key=len, reverse=True):
        part = nx.Graph()
        part.add_nodes_from(sorted(component, key=order.__getitem__))  # a set's order would change from run to run
        part.add_edges_from(graph.edges(part))
        places = _spread(part)
        points = np.array([places[node] for node in part])
        points -= points.mean(axis=0)
        points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long side lies flat
        points /= np.median([math.dist(places[a], places[b]) for a, b in part.edges] or [1])
        points = _curled(points)
        parts.append((list(part), points - points.min(axis=0)))
    sizes = [points.max(axis=0) + 1 for _, points in parts]
    width = max(sizes[0][0], math.sqrt(2.2 * sum(size.prod() for size in sizes)))
    packed: dict[Hashable, Floats] = {}
    x = y = tallest = 0.0
    for (names, points), size in zip(parts, sizes, strict=True):
        if x and x + size[0] > width:
            x, y, tallest = 0.0, y + tallest, 0.0
        packed |= zip(names, (points + np.array([x, y])) * (1, -1), strict=True)
        x, tallest = x + size[0], max(tallest, size[1])
    return packed


def _curled(points: Floats) -> Floats:
    """A long thin part, such as a chain, bent into a horseshoe. Straight, its edges would be too short for labels."""
    length, height = np.ptp(points, axis=0)
    if length < 6.5 or length < 6 * height:
        return points
    angles = (points[:, 0] - points[:, 0].min() - length / 2) * 5 / length
    return np.column_stack([np.sin(angles), -np.cos(angles)]) * (length / 5 + points[:, 1:])


def _spread(graph: Any) -> dict[Hashable, Any]:
    import networkx as nx

    if len(graph) > 400:
        return nx.spring_layout(graph, seed=0)
    for a, b in graph.edges:  # dense clusters get more room
        graph.edges[a, b]["length"] = (len({*graph[a]} | {*graph[b]}) / 2) ** 0.8
    start = dict(zip(nx.dfs_preorder_nodes(graph), nx.circular_layout(graph).values(), strict=True))
    return nx.kamada_kawai_layout(graph, pos=start, weight="length") if len(graph) > 1 else start
