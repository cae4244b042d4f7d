"""Random networks of the kinds that the suite's tracks have."""

import networkx as nx
import numpy as np

from mgmw_gym import channels
from mgmw_gym._support.checks import Floats
from mgmw_gym.model import Network


def random_capacities(rng: np.random.Generator, count: int) -> Floats:
    """Draw capacities: equal ones, link qualities as in a real mesh, or a spread over up to three decades."""
    kind = rng.random()
    if kind < 0.25:
        return np.ones(count)
    if kind < 0.65:
        return np.minimum(1, rng.uniform(rng.choice([0.6, 0.2, 0.05]), rng.choice([1.1, 1.5]), count))
    decades = rng.uniform(0.5, 3)
    if kind < 0.85:  # a few very weak links among strong ones
        return np.where(rng.random(count) < 0.2, 10 ** -rng.uniform(0, decades, count), rng.choice([1, 1, 0.9], count))
    return 10 ** -rng.uniform(0, decades, count)


def random_mesh(rng: np.random.Generator) -> Network:
    """Draw a mesh: nodes in a plane, a hub, or a dense cluster with trees, small cliques and perhaps a hub attached."""
    seed, kind = int(rng.integers(2**31)), rng.random()
    if kind < 0.17:
        nodes = int(rng.integers(10, 25))
        shape = nx.random_geometric_graph(nodes, rng.uniform(0.9, 1.4) / np.sqrt(nodes), seed=seed)
    elif kind < 0.27:
        shape = nx.star_graph(int(rng.integers(2, 13)))
    else:
        shape = nx.gnp_random_graph(int(rng.integers(3, 10)), rng.uniform(0.4, 0.95), seed)
        hub_chance = rng.choice([0, 0, 0.4])
        for node in range(len(shape), len(shape) + rng.integers(20)):
            parent = 0 if rng.random() < hub_chance else int(rng.integers(node))
            clique_mates = list(shape[parent])[-1:] if rng.random() < 0.25 else []
            shape.add_edges_from((node, other) for other in [parent, *clique_mates])
    shape.add_edges_from([(0, 1), (0, 2)])
    flip_chance, graph = rng.choice([0, 0.2, 0.5]), nx.DiGraph()
    for edge, capacity in zip(shape.edges, random_capacities(rng, shape.size()), strict=True):
        graph.add_edge(*(edge[::-1] if rng.random() < flip_chance else edge), capacity=float(capacity))
    multiuser_share = (None, None, 0.65, 0.75, 0.75, 0.75, 0.75, 0.85)[rng.integers(8)]
    return Network.from_graph(graph, 1 + (rng.random() < 0.08), "capacity", multiuser_share)


def random_small_network(rng: np.random.Generator, size: int) -> Network:
    """Draw a conflict graph with this many edges. In most small ones, some conflicts are multiuser pairs."""
    shape = nx.gnp_random_graph(size, rng.uniform(1.5, 5) / size, int(rng.integers(2**31)))
    nx.add_path(shape, range(size if rng.random() < 0.5 else 2))
    is_whole = rng.random() < 0.7
    capacities = np.ceil(rng.choice([1, 4, 12]) * (1 - rng.random(size))) if is_whole else random_capacities(rng, size)
    pair_chance = rng.choice([0, 0.3, 0.3, 0.5]) if size < 13 else 0
    pairs = {
        pair: tuple(capacities[list(pair)] * rng.choice([0.55, 0.67, 0.75, 0.75, 0.85], 2))
        for pair in shape.edges
        if rng.random() < pair_chance
    }
    return Network(capacities, [pair for pair in shape.edges if pair not in pairs], pairs)


def random_regions(rng: np.random.Generator) -> Network:
    """Draw a network with Gaussian rate regions: nodes in a plane, or one base station with two to four users."""
    if rng.random() < 0.55:
        nodes = int(rng.integers(4, 13))
        edges = [(int(rng.integers(node)), node)[:: rng.choice([1, -1])] for node in range(1, nodes)]
        edges += [(node - 2, node) for node in range(2, nodes) if rng.random() < 0.3]
        return Network.from_positions(nodes, edges, power=10 ** rng.uniform(1, 2.5), seed=int(rng.integers(2**31)))
    gains = 10 ** (rng.uniform(-0.3, 1.5) + rng.uniform(0, rng.choice([0.6, 1.5]), rng.integers(2, 5)))
    region = channels.GaussianMAC(gains, 1) if rng.random() < 0.6 else channels.GaussianBC(1, 1 / gains)
    return Network(region.capacities, multiuser={tuple(range(len(gains))): region})


def random_conflict_graph(rng: np.random.Generator) -> Network:
    """Draw 14 to 130 links with random conflicts, with hubs, or in a plane. Nearly half have unequal capacities."""
    kind, half_degree, seed = rng.random(), int(rng.choice([1, 2, 2, 3, 4, 5, 5, 7])), int(rng.integers(2**31))
    size = int(rng.integers(14, 61) if rng.random() < 0.6 else rng.integers(61, 131))
    half_degree = min(half_degree, size // 6)
    if kind < 0.45:
        graph = nx.barabasi_albert_graph(size, half_degree, seed)
    elif kind < 0.9:
        graph = nx.gnp_random_graph(size, 2 * half_degree / size, seed)
    else:
        graph = nx.random_geometric_graph(size, np.sqrt(2 * half_degree / (np.pi * size)), seed=seed)
    return Network(random_capacities(rng, size) if rng.random() < 0.45 else np.ones(size), graph.edges)


def random_sinr_network(rng: np.random.Generator) -> Network:
    """Draw pairs of nodes in a plane, or a mesh. The density, the path loss, the power and the rates all vary."""
    size, path_loss = int(rng.integers(4, 13) if rng.random() < 0.35 else rng.integers(13, 41)), rng.uniform(2.2, 4)
    is_mesh, has_modes = rng.random() < 0.25, rng.random() < 0.2
    senders = rng.uniform(0, np.sqrt(size) * rng.uniform(0.7, 2.5), (size, 2))
    lengths, angles = rng.uniform(rng.choice([0.03, 0.3]), 1, (size, 1)), rng.uniform(0, 2 * np.pi, size)
    places = np.vstack([senders, senders + lengths * np.column_stack([np.cos(angles), np.sin(angles)])])
    edges: list[tuple[int, ...]] = [(edge, size + edge) for edge in range(size)]
    if is_mesh:  # each node is joined to the nearest of the nodes before it
        distances = np.linalg.norm(senders[:, None] - senders, axis=2)
        edges = [(node, int(distances[node, :node].argmin()))[:: rng.choice([1, -1])] for node in range(1, size)]
    longest = max(np.linalg.norm(places[a] - places[b]) for a, b in edges)
    modes = [(5, 1), (12, 2), (20, 4)][: rng.integers(1, 4)] if has_modes else None
    rates = {
        "modes": modes,
        "gap": 1 if has_modes else rng.choice([1, 4]),
        "multiuser": is_mesh and not has_modes and rng.random() < 0.5,
    }
    power = 10 ** rng.uniform(0.7, 7) * longest**path_loss
    return Network.from_positions(places, edges, sinr=True, power=power, path_loss=path_loss, **rates)


def random_routing_network(rng: np.random.Generator) -> Network:
    """Draw a connected network whose links work both ways: nodes in a plane, a grid, a ring, or a `random_mesh`."""
    seed, kind = int(rng.integers(2**31)), rng.random()
    if kind < 0.4:
        nodes = int(rng.integers(8, 36))
        shape = nx.random_geometric_graph(nodes, rng.uniform(1.1, 1.6) / np.sqrt(nodes), seed=seed)
    elif kind < 0.55:
        shape = nx.convert_node_labels_to_integers(nx.grid_2d_graph(int(rng.integers(2, 6)), int(rng.integers(3, 8))))
    elif kind < 0.7:
        shape = nx.newman_watts_strogatz_graph(int(rng.integers(4, 20)), 2, rng.choice([0, 0.15, 0.4]), seed)
    else:
        shape = nx.Graph(random_mesh(rng).edges)
    graph = shape.subgraph(max(nx.connected_components(shape), key=len)).to_directed()
    if len(graph) < 4:
        return random_routing_network(rng)
    if kind < 0.07:
        places, has_groups = {node: shape.nodes[node]["pos"] for node in graph}, rng.random() < 0.3
        power = 10 ** rng.uniform(-1, 2)
        if graph.size() <= 24:
            return Network.from_positions(places, list(graph.edges), sinr=True, power=power, multiuser=has_groups)
    capacities = rng.uniform(10, 42, graph.size()) if rng.random() < 0.15 else random_capacities(rng, graph.size())
    for (sender, receiver), capacity in zip(graph.edges, capacities.tolist(), strict=True):
        graph.edges[sender, receiver]["capacity"] = graph.edges[receiver, sender]["capacity"] = capacity
    multiuser_share = (None, None, 0.75)[rng.integers(3)] if max(dict(shape.degree).values()) < 10 else None
    return Network.from_graph(graph, 1 + (rng.random() < 0.1), "capacity", multiuser_share)
