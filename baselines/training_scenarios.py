"""The generated scenarios on which biased_max_weight.py trains, meant to be as varied as those that users bring."""

import dataclasses

import networkx as nx
import numpy as np

from mgmw_gym import Network, Scenario, SinrNetwork, channels, fading, flows, load_scenario, theory, traffic
from mgmw_gym.evaluation.efficiency.hard_traffic import Adversary
from mgmw_gym.theory.stability_region.load import approximate_load


def random_capacities(rng: np.random.Generator, count: int) -> np.ndarray:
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


def random_conflicts(rng: np.random.Generator, size: int) -> Network:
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


def large_conflict_graph(rng: np.random.Generator) -> Network:
    """Draw 70 to 130 links with random conflicts, with hubs, or in a plane. A third have unequal capacities."""
    kind, half_degree, seed = rng.random(), int(rng.choice([1, 2, 2, 3, 4, 5, 5, 7])), int(rng.integers(2**31))
    size = int(rng.integers(70, 131))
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
    edges = [(edge, size + edge) for edge in range(size)]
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


def random_extensions(rng: np.random.Generator, network: Network) -> dict:
    """Draw the scenario's other settings: mostly none, and otherwise losses, flows or fading."""
    kind, capacities = rng.random(), network.capacities
    if kind < 0.25:
        qualities = np.minimum(1, rng.uniform(rng.choice([0.05, 0.3]), 1.4, len(capacities)))
        is_capacity = capacities.max() <= 1 and capacities.min() > 0.05 and np.ptp(capacities) and rng.random() < 0.7
        return {"delivery": capacities if is_capacity else qualities}
    if network.endpoints and kind < 0.35:
        return {"flows": flows.random_flows(network, min(len(capacities), 5), int(rng.integers(2**31)))}
    if len(capacities) < 13 and kind > 0.8:
        poor, leave = rng.choice([0, 0.4]), rng.choice([0.5, 0.1])
        return {"fading": fading.Markov([poor, 1], [[1 - leave, leave], [leave, 1 - leave]])}
    return {}


def with_random_traffic(
    rng: np.random.Generator, network: Network, default_chance: float, parts: dict | None = None
) -> Scenario:
    """Draw default, balanced or skewed rates, a load from 0.5 to 0.97, and batches, Poisson arrivals or bursts."""
    parts, kind = random_extensions(rng, network) if parts is None else parts, rng.random()
    sources = len(parts.get("flows", network.edges))
    idle = Scenario(network, traffic.Poisson(np.full(sources, 1e-6)), **parts)
    load = rng.choice([rng.uniform(0.5, 0.85), 0.9, 0.9, 0.9, 0.9, rng.uniform(0.85, 0.95), 0.97])
    is_balanced = kind > 0.75 and network.endpoints is not None and parts.keys() <= {"delivery"}
    scenario = load_scenario(idle, load, traffic="balanced" if is_balanced else "default")
    rates, batches = scenario.traffic.rates, scenario.traffic.batch
    if kind > default_chance and not is_balanced:
        rates = batches * rng.uniform(0.02, 1, sources) ** rng.choice([1, 1, 2])
        rates *= load / theory.load(scenario, rates)
    batches, kind = np.maximum(batches * rng.choice([1] * 8 + [0.5, 2]), 1.01 * rates), rng.random()
    arrivals = traffic.Bernoulli(rates, batches)
    if kind < 0.08:
        arrivals = traffic.OnOff(rates, rng.uniform(3, 15), np.maximum(batches, 1.5 * rates))
    elif kind < 0.2 and batches.min() > 0.02:  # on a weaker link, one packet would take too long for a training run
        arrivals = traffic.Poisson(rates)
    return dataclasses.replace(scenario, traffic=arrivals)


def mixed_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario on a mesh, or on a small conflict graph."""
    if rng.random() < 0.72:
        return with_random_traffic(rng, random_mesh(rng), default_chance=0.55)
    size = int(rng.integers(3, 13) if rng.random() < 0.75 else rng.integers(13, 31))
    return with_random_traffic(rng, random_conflicts(rng, size), default_chance=0.4)


def region_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario on a network with rate regions."""
    return with_random_traffic(rng, random_regions(rng), default_chance=0.6, parts={} if rng.random() < 0.8 else None)


def lossy_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario on a mesh in which a few links lose most packets. In half, each capacity is the delivery."""
    shape = random_mesh(rng)
    count = len(shape.edges)
    qualities = np.where(
        rng.random(count) < 0.2, rng.uniform(0.07, 0.3, count), rng.uniform(0.3, 1.3, count).clip(0, 1)
    )
    graph, capacities = nx.DiGraph(), qualities if rng.random() < 0.5 else shape.capacities
    graph.add_weighted_edges_from(((*edge, it) for edge, it in zip(shape.edges, capacities, strict=True)), "capacity")
    network = Network.from_graph(graph, capacity="capacity", multiuser=0.75 if shape.multiuser else None)
    parts = {"delivery": dict(zip(shape.edges, qualities, strict=True))}
    return with_random_traffic(rng, network, default_chance=0.8, parts=parts)


def hostile_scenario(rng: np.random.Generator) -> Scenario:
    """Draw hard traffic on a small network: the paper's adversary of MGMW, a mix of allocations, or skewed rates."""
    kind, load = rng.random(), rng.uniform(0.9, 0.97)
    while True:
        network = random_conflicts(rng, int(rng.integers(4, 7)))
        if network.multiuser and (kind > 0.4 or (pooling := theory.local_pooling(network, 1)).upper < 0.96):
            break
    if kind <= 0.4:
        scenario = Adversary(network, pooling.upper_witness)(max(load, pooling.upper + 0.02))
        tying = network.compiled.vector("tying", pooling.upper_witness.tying)
        return dataclasses.replace(
            scenario, initial_queues=tying * rng.uniform(10, 150) / (tying / network.capacities).max()
        )
    allocations, skewed = network.allocations(), network.capacities * rng.uniform(0.02, 1, len(network.edges)) ** 2
    rates = rng.dirichlet(np.full(len(allocations), 0.5)) @ allocations if kind < 0.7 else skewed
    return Scenario(network, traffic.Bernoulli(rates * load / theory.load(network, rates), network.capacities))


def conflict_graph_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario on a large random conflict graph."""
    return with_random_traffic(rng, large_conflict_graph(rng), default_chance=0.8)


def sinr_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario under SINR, with default or skewed rates. On a large network its load is only estimated."""
    network = random_sinr_network(rng)
    count, capacities = len(network.edges), network.capacities
    delivery = rng.uniform(0.2, 1.4, count).clip(0, 1) if rng.random() < 0.1 else None
    idle = Scenario(network, traffic.Poisson(np.full(count, 1e-6)), delivery=delivery)
    rates = capacities * (1 if rng.random() < 0.6 else rng.uniform(0.02, 1, count))
    rates *= rng.choice([rng.uniform(0.5, 0.85), 0.87, 0.87]) / approximate_load(idle, rates)
    arrivals = traffic.Poisson(rates) if rng.random() < 0.15 else traffic.Bernoulli(rates, capacities)
    return dataclasses.replace(idle, traffic=arrivals)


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
    multiuser_share = rng.choice([None, None, 0.75]) if max(dict(shape.degree).values()) < 10 else None
    return Network.from_graph(graph, 1 + (rng.random() < 0.1), "capacity", multiuser_share)


def routed_scenario(rng: np.random.Generator) -> Scenario:
    """Draw a scenario with dynamic routing, with random flows or gateways, at a load from 0.1 to 0.97."""
    network, seed = random_routing_network(rng), int(rng.integers(2**31))
    nodes = list(dict.fromkeys(sender for sender, _ in network.endpoints.values()))
    if rng.random() < 0.35:
        gateways = [nodes[it] for it in rng.permutation(len(nodes))[: rng.integers(1, 4)]]
        drawn = flows.gateway_flows(network, gateways)
    else:
        drawn = flows.random_flows(network, int(rng.integers(1, min(len(nodes), 16))), seed)
    parts = random_extensions(rng, network) | {"flows": drawn, "routing": "dynamic"}
    if isinstance(network, SinrNetwork):
        parts.pop("fading", None)
    elif "fading" not in parts and len(network.edges) <= 26 and rng.random() < 0.2:
        parts["fading"] = fading.Independent([rng.choice([0, 0.4]), 1])
    scenario = with_random_traffic(rng, network, default_chance=0.6, parts=parts)
    if rng.random() < 0.1:
        rates, batches = scenario.traffic.rates, scenario.compiled.routing.batches
        bursts = traffic.OnOff(rates, rng.uniform(3, 15), np.maximum(batches, 1.5 * rates))
        scenario = dataclasses.replace(scenario, traffic=bursts)
    lighter = scenario.traffic.scaled(rng.uniform(0.12, 0.8))
    return dataclasses.replace(scenario, traffic=lighter) if rng.random() < 0.4 else scenario
