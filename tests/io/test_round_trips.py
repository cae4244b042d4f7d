"""Random networks, written by other libraries in each format, come back the same."""

import gzip
import json
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rustworkx as rx
import scipy.io
from scipy import sparse

from mgmw_gym import Network, load_scenario

NAMES = {
    "numbers": lambda node: node,
    "words": lambda node: f"n{node}",
    "spaces": lambda node: f"Bad Tölz {node}",
    "pairs": lambda node: divmod(node, 3),
}
ANY, PLAIN, NUMBERS = list(NAMES), ["numbers", "words"], ["numbers"]


def random_graph(seed, names, directed):
    """Connected, of 3 to 12 nodes, in no order, with whole or real capacities."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 13))
    pairs = [(int(rng.integers(node)), node) for node in range(1, count)]
    pairs += [(a, b) for a in range(count) for b in range(a) if (b, a) not in pairs and rng.random() < 0.2]
    graph, order = nx.DiGraph() if directed else nx.Graph(), rng.permutation(count).tolist()
    graph.add_nodes_from(map(NAMES[names], order if names != "numbers" else range(count)))
    for a, b in pairs:
        capacity = float(rng.integers(1, 60) if seed % 2 else rng.uniform(0.1, 2000))
        graph.add_edge(NAMES[names](order[a]), NAMES[names](order[b]), capacity=capacity)
    return graph


def matrix(graph):
    return nx.to_numpy_array(graph, weight="capacity")


def frame(graph):
    return nx.to_pandas_edgelist(graph)


def rusty(graph):
    converted = rx.PyDiGraph() if graph.is_directed() else rx.PyGraph()
    places = {node: converted.add_node({"name": str(node)}) for node in graph}
    converted.add_edges_from([(places[a], places[b], data) for a, b, data in graph.edges(data=True)])
    return converted


def as_text(data):
    return {key: str(value) for key, value in data.items()}


def dimacs(graph, path):
    lines = [f"a {a} {b} {value}" for a, b, value in graph.edges(data="capacity")]
    path.write_text("\n".join(["c a remark", f"p max {len(graph)} {len(lines)}", *lines]))


# For each: the file's name, its writer, and the kinds of names that the format can hold
WRITERS = {
    "nx.edgelist": (nx.write_edgelist, [*PLAIN, "pairs"]),
    "nx.csv": (lambda graph, path: nx.write_edgelist(graph, path, delimiter=","), ANY),
    "nx.tsv": (lambda graph, path: nx.write_edgelist(graph, path, delimiter="\t"), ANY),
    "nx-columns.txt": (lambda graph, path: nx.write_edgelist(graph, path, data=["capacity"]), [*PLAIN, "pairs"]),
    "nx-columns.csv": (lambda graph, path: nx.write_edgelist(graph, path, delimiter=",", data=["capacity"]), ANY),
    "nx-columns.tsv": (lambda graph, path: nx.write_edgelist(graph, path, delimiter="\t", data=["capacity"]), ANY),
    "nx.edgelist.bz2": (nx.write_edgelist, PLAIN),
    "nx.gml": (nx.write_gml, ANY),
    "nx.graphml": (nx.write_graphml, ANY),
    "nx.graphml.gz": (nx.write_graphml, PLAIN),
    "nx.json": (lambda graph, path: path.write_text(json.dumps(node_link(graph))), ANY),
    "pandas.csv": (lambda graph, path: frame(graph).to_csv(path), ANY),
    "pandas.csv.xz": (lambda graph, path: frame(graph).to_csv(path, index=False), ANY),
    "pandas-german.csv": (lambda graph, path: frame(graph).to_csv(path, sep=";", decimal=","), ANY),
    "pandas-bare.csv": (lambda graph, path: pd.DataFrame(frame(graph).to_numpy()).to_csv(path), ANY),
    "pandas-numbered.csv": (lambda graph, path: pd.DataFrame(frame(graph).to_numpy()).to_csv(path, index=False), ANY),
    "pandas.json": (lambda graph, path: frame(graph).to_json(path, orient="records", double_precision=15), ANY),
    "pandas-matrix.csv": (lambda graph, path: square(graph).to_csv(path), [*PLAIN, "spaces"]),
    "pandas-gaps.csv": (lambda graph, path: square(graph).replace(0, np.nan).to_csv(path), PLAIN),
    "pandas-headed.csv": (lambda graph, path: square(graph).to_csv(path, index=False), [*PLAIN, "spaces"]),
    "numpy.txt": (lambda graph, path: np.savetxt(path, matrix(graph)), NUMBERS),
    "numpy.csv.gz": (lambda graph, path: np.savetxt(path, matrix(graph), delimiter=","), NUMBERS),
    "numpy-list.txt": (lambda graph, path: np.savetxt(path, frame(graph).to_numpy()), NUMBERS),
    "numpy.npy": (lambda graph, path: np.save(path, matrix(graph)), NUMBERS),
    "numpy-list.npy": (lambda graph, path: np.save(path, frame(graph).to_numpy()), NUMBERS),
    "numpy.npz": (lambda graph, path: np.savez_compressed(path, links=matrix(graph), seed=3), NUMBERS),
    "numpy.json": (lambda graph, path: path.write_text(json.dumps(matrix(graph).tolist())), NUMBERS),
    "scipy.npz": (lambda graph, path: sparse.save_npz(path, sparse.csr_array(matrix(graph))), NUMBERS),
    "scipy.mtx": (lambda graph, path: scipy.io.mmwrite(path, sparse.coo_array(matrix(graph))), NUMBERS),
    "scipy.mat": (lambda graph, path: scipy.io.savemat(path, {"A": matrix(graph), "N": len(graph)}), NUMBERS),
    "scipy-4.mat": (lambda graph, path: scipy.io.savemat(path, {"A": matrix(graph)}, format="4"), NUMBERS),
    "scipy-sparse.mat": (lambda graph, path: scipy.io.savemat(path, {"A": sparse.csc_array(matrix(graph))}), NUMBERS),
    "rustworkx.json": (lambda graph, path: rx.node_link_json(rusty(graph), str(path), None, as_text, as_text), NUMBERS),
    "rustworkx.txt": (
        lambda graph, path: rusty(graph).write_edge_list(str(path), weight_fn=lambda data: str(data["capacity"])),
        NUMBERS,
    ),
    "plain.dimacs": (dimacs, NUMBERS),
}


def node_link(graph):
    with warnings.catch_warnings(action="ignore"):  # some releases warn of their default key
        return nx.node_link_data(graph)


def square(graph):
    return nx.to_pandas_adjacency(graph, weight="capacity")


def links_of(network, directed):
    ends = network.edges if directed else map(frozenset, network.edges)
    return dict(zip(ends, network.capacities, strict=True))


def read(path, **options):
    """pandas' numbers for unnamed columns could be a link, which must be asked about."""
    header = True if path.name == "pandas-numbered.csv" else None
    return load_scenario(path, 0.5, header=header, **options).network


@pytest.mark.parametrize("name", WRITERS)
def test_networks(name, tmp_path):
    write, kinds = WRITERS[name]
    for seed in range(12):
        directed = seed % 3 == 0
        graph = random_graph(seed, kinds[seed % len(kinds)], directed)
        write(graph, tmp_path / name)
        found, expected = read(tmp_path / name), Network.from_graph(graph, capacity="capacity")
        assert links_of(found, directed) == pytest.approx(links_of(expected, directed), rel=1e-12), seed
        assert len(found.conflicts) == len(expected.conflicts)


@pytest.mark.parametrize("name", WRITERS)
def test_conflict_graphs(name, tmp_path):
    write, kinds = WRITERS[name]
    for seed in range(4):
        graph = random_graph(seed, kinds[seed % len(kinds)], False)
        nx.set_edge_attributes(graph, 1.0, "capacity")
        write(graph, tmp_path / name)
        found = read(tmp_path / name, kind="conflicts")
        assert sorted(found.edges) == sorted(graph), seed
        assert set(map(frozenset, found.conflicts)) == set(map(frozenset, graph.edges)), seed


@pytest.mark.parametrize("name", ["named.csv", "bare.txt", "bare.npy", "nodes.graphml", "nodes.json", "named.csv.gz"])
def test_positions(name, tmp_path):
    physics = {"reach": 1.5, "power": 7, "path_loss": 2.5, "noise": 0.5, "bandwidth": 2, "interference_range": 1.7}
    for seed in range(4):
        points, path = np.random.default_rng(seed).uniform(-1.5, 1.5, (6 + seed, 2)), tmp_path / name
        graph = nx.Graph()
        graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in enumerate(points.tolist()))
        if name.startswith("named"):
            pd.DataFrame(points, columns=["X (m)", "y_m"]).to_csv(path)
        elif name == "bare.txt":
            np.savetxt(path, np.column_stack([np.arange(len(points)), points]))
        elif name == "bare.npy":
            np.save(path, points)
        elif name == "nodes.graphml":
            nx.write_graphml(graph, path)
        else:
            path.write_text(json.dumps({"nodes": [{"id": at, "pos": it} for at, it in enumerate(points.tolist())]}))
        assert load_scenario(path, 0.5, **physics).network == Network.from_positions(points, **physics)


@pytest.mark.parametrize("seed", range(6))
def test_packet_logs_against_pandas(seed, tmp_path):
    rng, graph = np.random.default_rng(seed), random_graph(seed, ANY[seed % 4], True)
    edges = list(graph.edges)
    which = rng.integers(len(edges), size=200)
    log = pd.DataFrame(
        {"Time": rng.uniform(0, 5, 200).round(6) + seed % 2 * 1.7e9, "Size": rng.integers(60, 1500, 200)}
    )
    log["src"], log["dst"] = ([edges[at][end] for at in which] for end in (0, 1))
    (tmp_path / "log.csv.gz").write_bytes(gzip.compress(log.to_csv(index=False).encode()))
    sums = log.Size.groupby([(log.Time // 0.25).astype(int), which]).sum().unstack(fill_value=0) / 1500
    expected = sums.reindex(
        index=range(sums.index.min(), sums.index.max() + 1), columns=range(len(edges)), fill_value=0
    )
    network = Network.from_graph(graph, capacity=1)
    scenario = load_scenario(network, trace=tmp_path / "log.csv.gz", slot_time=0.25, packet_size=1500)
    np.testing.assert_allclose(scenario.traffic.settings["arrivals"], expected)
    alone = load_scenario(tmp_path / "log.csv.gz", slot_time=0.25, packet_size=1500)
    order = [edges.index(edge) for edge in alone.network.edges]
    np.testing.assert_allclose(alone.traffic.settings["arrivals"], expected[order])
