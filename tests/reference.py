"""Slow, obvious twins of the fast code, written from the paper and using only a network's public description."""

import itertools

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from mgmw_gym import Network
from mgmw_gym.schedulers.base import decision_call

# Two networks on which Theorem 1 is false
IDLE_MEMBERS = Network([1] * 6, [(0, 1), (2, 3)], {(0, 3, 4): (0.6,) * 3, (1, 2, 5): (0.6,) * 3})
OUTSIDE_LINK = Network([1] * 5, [(0, 2), (0, 4), (1, 3), (1, 4)], {(2, 4): (1, 1), (2, 3): (1, 0.75)})


def random_network(seed, edges=(2, 8), multiuser=True, density=0.35, whole_numbers=True):
    """Small whole capacities and quarter shares, so that ties are common and sums are exact."""
    rng = np.random.default_rng(seed)
    count = rng.integers(edges[0], edges[1] + 1)
    capacities = rng.integers(1, 5, count).astype(float) if whole_numbers else rng.uniform(0.2, 5, count)
    conflicts, links = [], {}
    for pair in itertools.combinations(range(count), 2):
        if rng.random() < density:
            if multiuser and rng.random() < 0.45:
                shares = [(0.75, 0.75), (0.75, 0.5), (0.5, 0.75), (1, 0.5)][rng.integers(4)]
                links[pair] = tuple(capacities[list(pair)] * shares)
            else:
                conflicts.append(pair)
    return Network(capacities, conflicts, links)


def random_mesh(seed):
    """Ten edges among eight nodes, with capacities over three decades and multiuser pairs."""
    graph, rng = nx.gnm_random_graph(8, 10, seed=seed), np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: 10 ** rng.uniform(-2, 1) for edge in graph.edges}, "capacity")
    return Network.from_graph(graph, capacity="capacity", multiuser=0.75)


def link_weights(scheduler, queues, delivery=1.0):
    """What the scheduler's rule makes each link weigh. This is the thing under test, and no twin."""
    work = scheduler.network.compiled.workspace()
    work.edge_info.delivery[:] = delivery
    decision_call(scheduler.make_plan(), scheduler.network.compiled.tables, work, queues)()
    return work.weights


def random_queues(network, seed, count=10):
    rng = np.random.default_rng(seed)
    size = (count, len(network.edges))
    return np.where(np.arange(count)[:, None] % 2, rng.integers(0, 4, size), rng.exponential(5, size))


def interference_sets(network):
    """X ∪ Y of each edge."""
    near = {edge: set() for edge in network.edges}
    for group in [*network.conflicts, *network.multiuser]:
        for a, b in itertools.permutations(group, 2):
            near[a].add(b)
    return near


def in_conflict(near, link, other):
    return any(a == b or b in near[a] for a in link for b in other)


def link_vector(network, link):
    rates = dict(zip(link, network.multiuser[link], strict=True)) if len(link) > 1 else {}
    rates = rates or {link[0]: network.capacities[network.edges.index(link[0])]}
    return np.array([rates.get(edge, 0.0) for edge in network.edges])


def free_sets(network):
    """Every subset of links is tried."""
    near, found = interference_sets(network), [[]]
    for link in network.links:
        found += [[*links, link] for links in found if not any(in_conflict(near, link, it) for it in links)]
    return found


def allocations(network):
    near = interference_sets(network)
    return np.array(
        [
            sum(link_vector(network, link) for link in links)
            for links in free_sets(network)
            if all(any(in_conflict(near, other, link) for link in links) for other in network.links)
        ]
    )


def mgmw(network, queues, weight=np.dot, boosts=None, links=None):
    """Section III, step by step."""
    near = interference_sets(network)
    vectors = {link: link_vector(network, link) for link in links or network.links}
    weights = {link: weight(queues, vector) for link, vector in vectors.items()}
    if boosts is not None:
        weights = {link: weights[link] * boost for link, boost in zip(network.links, boosts, strict=True)}
    rates, unselected = np.zeros(len(queues)), list(vectors)
    while unselected:
        highest = max(weights[link] for link in unselected)
        tied = [link for link in unselected if weights[link] == highest]
        selected = next((link for link in tied if len(link) == 1), tied[0])
        rates += vectors[selected]
        unselected = [link for link in unselected if not in_conflict(near, link, selected)]
    return rates


def load(rows, rates):
    return linprog(np.ones(len(rows)), A_ub=-rows.T, b_ub=-np.asarray(rates, float)).fun


def as_set(rows):
    return {tuple(row) for row in np.round(rows, 9)}
