"""The rows for exact max-weight and for `load=`. Where another library is the reference, the weights must agree."""

import functools
import warnings
from collections.abc import Callable, Iterator

import networkx as nx
import numpy as np

from benchmarks.meshes import community_mesh, hub_mesh
from benchmarks.solvers import matching_for, milp_for
from benchmarks.timing import Mesh, Row, race
from mgmw_gym import ModelWarning, Network, load_scenario, simulate, theory
from mgmw_gym.model.cliques import covering_cliques
from mgmw_gym.pickers.exact.layout import crowded_circuit, layout_of
from mgmw_gym.schedulers import MGMW, MaxWeight
from mgmw_gym.theory.stability_region import solver

GEOMETRIC = nx.random_geometric_graph(100, 0.18, seed=1)


def plain_graphs() -> dict[str, Callable[[], Network]]:
    graphs = {
        "a 32×32 switch": nx.complete_bipartite_graph(32, 32),
        "a 20×20 grid": nx.grid_2d_graph(20, 20),
        "100 scattered nodes": GEOMETRIC,
        "500 scattered nodes": nx.random_geometric_graph(500, 0.08, seed=1),
    }
    return {name: functools.partial(Network.from_graph, graph) for name, graph in graphs.items()}


def meshes(mesh: Mesh) -> dict[str, Callable[[], Network]]:
    graphs = {
        "a community of 200": community_mesh(200),
        "a community of 2,000": community_mesh(2000, [40] * 4),
        "four hubs of 150": hub_mesh(1000, [140, 150, 155, 160]),
        "a hub of 400": hub_mesh(2000, [400, 200]),
    }
    build = functools.partial(Network.from_graph, capacity="capacity", multiuser=0.75)
    generated = {name: functools.partial(build, graph) for name, graph in graphs.items()}
    return {"the mesh": functools.partial(mesh, multiuser=0.75)} | generated


def against(network: Network, states: np.ndarray, theirs: Callable[[], list[float]]) -> tuple[float, ...]:
    scheduler = MaxWeight(network)

    def ours() -> list[float]:
        return [scheduler(queues) @ queues for queues in states]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-7, err_msg="the weights differ")
    return race(ours, theirs, len(states), turns=5)


def matchings(mesh: Mesh) -> Iterator[Row]:
    for name, build in ({"the mesh": mesh} | plain_graphs()).items():
        network, rng = build(), np.random.default_rng(0)
        size = 20, len(network.edges)
        for kind, states in (("real", rng.exponential(5, size)), ("whole", 1.0 * rng.integers(1, 20, size))):
            times = against(network, states, matching_for(network, states))
            yield Row(f"a decision on {name}, {kind} queues", "`rustworkx.max_weight_matching`", *times)


def loaded_states(network: Network) -> np.ndarray:
    """Twenty that max-weight meets at load 0.9."""
    scheduler, seen = MaxWeight(network), []

    def watch(queues: np.ndarray) -> np.ndarray:
        seen.append(queues.copy())
        return scheduler(queues)

    simulate(load_scenario(network, 0.9), watch, 2_000)
    return np.array(seen[1_000::50])


def packings(mesh: Mesh) -> Iterator[Row]:
    for hops in (1, 2):
        network = mesh(multiuser=0.75, hops=hops)
        states = np.random.default_rng(0).exponential(5, (20, len(network.edges)))
        times = against(network, states, functools.partial(by_milp, milp_for(network, hops), states))
        yield Row(f"a decision on the mesh, multiuser, `hops={hops}`, real queues", "`scipy.optimize.milp`", *times)
    network = Network.from_graph(GEOMETRIC, multiuser=0.75)
    states = loaded_states(network)
    times = against(network, states, functools.partial(by_milp, milp_for(network, 1), states))
    yield Row("a decision on 100 scattered nodes, multiuser, load 0.9", "`scipy.optimize.milp`", *times)


def by_milp(milp: Callable[[np.ndarray], float], states: np.ndarray) -> list[float]:
    return list(map(milp, states))


def mesh_slots(mesh: Mesh) -> Iterator[Row]:
    for name, build in meshes(mesh).items():
        network = build()
        slots = int(np.clip(2e7 // len(network.links), 1_000, 10_000))
        for traffic, words in (("default", "load 0.9"), ("balanced", "balanced at load 0.9")):
            with warnings.catch_warnings(action="ignore", category=ModelWarning):  # large meshes' rates are approximate
                scenario = load_scenario(network, 0.9, traffic=traffic)
            runs = [functools.partial(simulate, scenario, kind(network), slots) for kind in (MaxWeight, MGMW)]
            yield Row(f"a slot on {name}, {words}", "MGMW's", *race(*runs, slots, 3))


def prepare(network: Network) -> None:
    """All that a new process would do before its first slot, but for loading the code."""
    for cache in (layout_of, crowded_circuit, covering_cliques, solver._answers):
        cache.cache_clear()
    MaxWeight(network)(np.zeros(len(network.edges)))
    theory.load(network, network.capacities)


def loads(mesh: Mesh) -> Iterator[Row]:
    geometric = {"100 scattered nodes, multiuser": functools.partial(Network.from_graph, GEOMETRIC, multiuser=0.75)}
    for name, build in (meshes(mesh) | plain_graphs() | geometric).items():
        times = race(functools.partial(prepare, build()), build, turns=3)
        yield Row(f"preparing and `load=` on {name}", "building it", *times)


def mesh_scaling(mesh: Mesh) -> Iterator[Row]:
    def run(graph: nx.Graph) -> None:
        network = Network.from_graph(graph, capacity="capacity", multiuser=0.75)
        prepare(network)
        simulate(load_scenario(network, 0.9), MaxWeight(network), 1_000)

    parts = [community_mesh(1000, [40] * 2, seed) for seed in range(10)]
    runs = [functools.partial(run, graph) for graph in (nx.disjoint_union_all(parts), parts[0])]
    yield Row("building, `load=` and 1,000 slots on ten communities of 1,000", "on one", *race(*runs, turns=3))
