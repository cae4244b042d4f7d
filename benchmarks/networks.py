"""Random networks and scenarios that are meant to be awkward. The other benchmarks and the tests draw on them."""

import itertools
import warnings

import networkx as nx
import numpy as np

from mgmw_gym import ModelWarning, Network, Scenario, channels, fading, flows, theory, traffic

KINDS = ("plain", "hub", "bursts", "fading", "flows")


def lopsided_scenario(seed: int, load: float) -> tuple[str, Scenario]:
    """Return one of `KINDS` and a random scenario of that kind at this load.

    It has up to 12 edges, whose capacities differ by a factor of 1 to 1,000.
    """
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    ratio, size = 1000 ** rng.random(), int(rng.integers(2, 13))
    capacities = ratio ** (rng.random(size) if rng.random() < 0.5 else rng.integers(2, size=size))
    capacities[:2] = rng.permutation([1, ratio])
    if kind == "hub":  # one edge in conflict with all the others, which are free of each other
        network = Network(capacities, [(0, leaf) for leaf in range(1, size)])
    else:
        nodes = int(rng.integers(np.ceil(0.5 + np.sqrt(0.25 + 2 * size)), size + 2))
        graph = nx.gnm_random_graph(nodes, size, seed=seed)
        nx.set_edge_attributes(graph, dict(zip(graph.edges, capacities, strict=True)), "capacity")
        network = Network.from_graph(graph, capacity="capacity", multiuser=[None, 0.75][rng.integers(2)])
    batches, parts = network.capacities, {}
    if kind == "flows":
        parts["flows"] = flows.random_flows(network, min(size, int(rng.integers(1, 5))), seed)
        batches = np.array([min(batches[network.edges.index(it)] for it in flow.route) for flow in parts["flows"]])
    if kind == "fading":
        leave = 0.5 * 0.1 ** rng.random()
        chain = fading.Markov([rng.choice([0, 0.3]), 1], [[1 - leave, leave], [leave, 1 - leave]])
        parts["fading"] = [fading.Independent([0, 1]), chain][rng.integers(2)]
    direction = batches * rng.uniform(0.05, 1, len(batches)) ** rng.integers(3)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # some fading is sampled
        rates = direction * load / theory.load(Scenario(network, traffic.Poisson(direction), **parts))
    batches = np.maximum(batches, 1.5 * rates)
    if kind == "bursts":
        return kind, Scenario(network, traffic.OnOff(rates, rng.uniform(3, 50), batches))
    arrivals = traffic.Poisson(rates) if rng.random() < 0.5 else traffic.Bernoulli(rates, batches)
    return kind, Scenario(network, arrivals, **parts)


def coded_network(seed: int) -> Network:
    """Return a random network of four to seven edges, with multiuser links of two or three edges.

    Some of their rates equal the full capacity. For one seed in five, the multiuser links have rate regions.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 8))
    capacities = np.ones(size) if rng.random() < 0.5 else rng.choice([1.0, 2, 3, 8], size)
    multiuser: dict = {}
    unused = rng.permutation(size).tolist() if seed % 5 == 4 else []
    while len(unused) > 1 and len(multiuser) < 2:
        link = tuple(unused.pop() for _ in range(min(len(unused), rng.integers(2, 4))))
        gains = 10 ** rng.uniform(-1, 2, len(link))
        multiuser[link] = [channels.GaussianMAC(gains, 1), channels.GaussianBC(1, 1 / gains)][rng.integers(2)]
        capacities[list(link)] = multiuser[link].capacities
    for _ in range(0 if multiuser else rng.integers(1, 4)):
        link = tuple(sorted(rng.choice(size, rng.choice([2, 2, 3]), replace=False).tolist()))
        multiuser[link] = tuple(capacities[list(link)] * rng.choice([0.55, 0.6, 0.75, 1], len(link)))
    joined = {frozenset(pair) for link in multiuser for pair in itertools.combinations(link, 2)}
    density = rng.uniform(0.2, 0.6)
    pairs = [pair for pair in itertools.combinations(range(size), 2) if frozenset(pair) not in joined]
    return Network(capacities, [pair for pair in pairs if rng.random() < density], multiuser)


def published_scenario(seed: int) -> Scenario:
    """Draw the set-up of Zhao and others (2023): 50 nodes in a square, with 20 light flows and dynamic routing."""
    rng = np.random.default_rng(seed)
    while True:
        graph = nx.random_geometric_graph(50, 1, pos=dict(enumerate(rng.random((50, 2)) * np.sqrt(50 * np.pi / 8))))
        if nx.is_connected(graph):
            break
    nx.set_edge_attributes(graph, {edge: rng.uniform(10, 42) for edge in graph.edges}, "capacity")
    ends = rng.permutation(50)[:40].reshape(20, 2).tolist()
    network = Network.from_graph(graph.to_directed(), capacity="capacity")
    return Scenario(network, traffic.Poisson(rng.uniform(0.2, 1, 20)), flows=ends, routing="dynamic")
