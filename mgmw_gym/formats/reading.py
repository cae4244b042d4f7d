"""From a file in any format to what it says."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mgmw_gym.formats import edge_lists, kinds
from mgmw_gym.formats.arrays import read_arrays
from mgmw_gym.formats.delimited import Row
from mgmw_gym.formats.dimacs import is_dimacs, read_dimacs
from mgmw_gym.formats.foreign import refuse_foreign
from mgmw_gym.formats.gml import read_gml
from mgmw_gym.formats.graph import Graph, Hints, choose
from mgmw_gym.formats.graphml import read_graphml
from mgmw_gym.formats.matrices import dense, matrix_graph
from mgmw_gym.formats.names import meaning
from mgmw_gym.formats.node_link import parse_json, read_node_link
from mgmw_gym.formats.tables import rows_graph, table_graph
from mgmw_gym.network.graphs import check_size
from mgmw_gym.support.checks import InputError
from mgmw_gym.support.collector import collector_paused
from mgmw_gym.support.files import decode, read_bytes, suffix_of

_TEXT = ".csv .tsv .txt .dat .edges .edgelist .el .mat .mtx .col .clq .mis .gr .dimacs"


@collector_paused()
def read_graph(path: Path, hints: Hints) -> Graph:
    data, suffix = read_bytes(path), suffix_of(path)
    if (arrays := read_arrays(data, suffix)) is not None:
        return _from_arrays(arrays, hints)
    refuse_foreign(suffix, data)
    if suffix in (".npy", ".npz"):
        raise InputError("This is not an array of NumPy's. Save it again with numpy.save.")
    if suffix in (".graphml", ".xml"):
        return read_graphml(data, hints)
    is_known = suffix in (".json", ".gml", ".adjlist", *_TEXT.split())
    if not (is_known or hints.kind):
        raise InputError(
            f"We do not know the file type {suffix!r}. If it is a table in text, say what it holds with --kind. "
            "If not, convert it to CSV, GraphML, GML, node-link JSON or .npy."
        )
    text = decode(data, hints.encoding)
    if suffix == ".gml":
        return read_gml(text, hints)
    if hints.graph is not None:
        raise InputError("--graph chooses among the graphs of a file, and this format holds one. Leave it out.")
    if suffix == ".json":
        document = parse_json(text)
        is_table = isinstance(document, list) and bool(document) and all(type(row) is list and row for row in document)
        return _from_rows(document, hints) if is_table else read_node_link(document)
    if suffix == ".adjlist":
        return edge_lists.read_adjacency_list(text)
    if is_dimacs(text):
        return read_dimacs(text)
    return edge_lists.read_with_dicts(text) if edge_lists.has_dicts(text) else table_graph(text, hints)


def _from_rows(rows: list[list[Any]], hints: Hints) -> Graph:
    cells = [[str(int(it) if isinstance(it, bool) else it) for it in row] for row in rows]
    return rows_graph([Row(*row) for row in enumerate(cells, 1)], ",", hints._replace(header=False))


def _from_arrays(arrays: Mapping[str, Any], hints: Hints) -> Graph:
    """The file's one square matrix, or else its one table. A stack of matrices counts as several."""
    plain = {name: it for name, it in arrays.items() if it.dtype.kind in "biuf"}
    tables = {name: it for name, it in arrays.items() if it.ndim == 2 and it.dtype.kind in "biufU" and it.shape[1] > 1}
    for name, stack in plain.items():
        if stack.ndim == 3:
            stack = stack if stack.shape[1] == stack.shape[2] else np.moveaxis(stack, 2, 0)  # as MATLAB stacks them
            tables |= {f"{name}[{place}]" if len(arrays) > 1 else str(place): it for place, it in enumerate(stack)}
    if hints.graph is None:
        squares = {name: it for name, it in tables.items() if it.shape[0] == it.shape[1]}
        tables = (
            {name: it for name, it in tables.items() if name not in squares} if hints.kind == "positions" else squares
        ) or tables
        tables = {name: it for name, it in tables.items() if meaning(name) != "capacity"} or tables
    name = choose({name: name for name in tables}, hints.graph, "matrices or tables of real numbers")
    array, (height, width) = tables[name], tables[name].shape
    if hints.kind is None and "conflict" in name.lower():
        hints = hints._replace(kind="conflicts")
    is_numeric_square = height == width and array.dtype.kind != "U" and hints.kind in (None, "matrix", "conflicts")
    if is_numeric_square and (
        height > kinds.WIDEST_LIST
        or not array.diagonal().any()
        or kinds.is_matrix(dense(array).astype(float), hints.kind)
    ):
        graph = matrix_graph(array, hints.kind, beside={key: it for key, it in plain.items() if key != name})
    else:
        if height == 2 and width > kinds.WIDEST_LIST:  # a row of sources and a row of targets
            array = array.T
        check_size(math.prod(array.shape) // kinds.WIDEST_LIST)
        graph = _from_rows(dense(array).tolist() or [[""]], hints)
    graph.form += f" ({name})" * (len(arrays) > 1)
    return graph
