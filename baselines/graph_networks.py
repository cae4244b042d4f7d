"""The generated meshes on which the scripts for `GraphPolicy` train."""

from typing import Any

import networkx as nx
import numpy as np

from mgmw_gym import Network, Scenario, load_scenario
from mgmw_gym.learning import SB3VecEnv


def random_mesh(rng: np.random.Generator, fewest_edges: int, most_edges: int) -> Scenario:
    """Draw a mesh with hubs and triangles at load 0.9. Most have unequal capacities and multiuser links."""
    while True:
        seed, nodes = int(rng.integers(2**31)), int(rng.integers(4, most_edges + 2))
        if rng.random() < 0.5:
            shape = nx.random_geometric_graph(nodes, rng.uniform(0.9, 1.6) / np.sqrt(nodes), seed=seed)
        else:
            shape = nx.powerlaw_cluster_graph(nodes, int(rng.integers(1, 3)), 0.6, seed)
        if fewest_edges <= shape.size() <= most_edges:
            break
    graph, flip_chance, weakest = nx.DiGraph(), rng.choice([0, 0.2, 0.5]), rng.choice([1, 0.6, 0.2, 0.05])
    for edge in shape.edges:
        graph.add_edge(*edge[:: -1 if rng.random() < flip_chance else 1], capacity=min(1, rng.uniform(weakest, 1.5)))
    multiuser = (None, 0.65, 0.75, 0.75, 0.85)[rng.integers(5)]
    return load_scenario(Network.from_graph(graph, capacity="capacity", multiuser=multiuser), 0.9)


def graph_envs(meshes: list[Scenario], copies: int, **settings: Any) -> SB3VecEnv:
    """Return environments for `GraphPolicy`, in which each episode draws one of these meshes."""
    return SB3VecEnv(
        meshes[0],
        copies,
        action="weights",
        observation="graph",
        vary=lambda rng: meshes[rng.integers(len(meshes))],
        max_edges=max(len(it.network.edges) for it in meshes),
        max_pairs=max(it.network.conflict_index.shape[1] for it in meshes) // 2,  # which has both directions
        **settings,
    )
