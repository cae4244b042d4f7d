"""From a square matrix to a graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym.formats import kinds
from mgmw_gym.formats.graph import Graph
from mgmw_gym.network.graphs import Arc, check_size
from mgmw_gym.support.checks import LARGEST, InputError, show, warn

ENTRY = "its entries"  # as an attribute


def matrix_graph(
    matrix: Any, kind: str | None, names: Sequence[Hashable] | None = None, beside: Mapping[str, Any] | None = None
) -> Graph:
    """One edge for each entry that is not 0 or empty, or for each pair if the matrix is symmetric.

    Arrays `beside` it are attributes: of the links if they have its shape, and of the nodes if they have its length.
    """
    from scipy import sparse

    size = matrix.shape[0]
    check_size(size)
    check_size((matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix) - np.isnan(matrix).sum()) // 2)
    entries = sparse.csr_array(
        matrix if sparse.issparse(matrix) else np.where(np.isnan(matrix), 0, matrix), dtype=float
    )
    entries.sum_duplicates()
    entries.data[(entries.data >= LARGEST) & (entries.tocoo().row == entries.indices)] = 0  # as some mark the diagonal
    entries.eliminate_zeros()
    names = range(size) if names is None else names
    _check_entries(entries.tocoo(), names)
    kind = kinds.of_matrix(entries, kind)
    is_symmetric = (abs(entries - entries.T) > 1e-12 * abs(entries)).nnz == 0
    if kind == "conflicts":
        _warn_of_doubtful_conflicts(entries, is_symmetric)
    listed = (sparse.triu(entries, format="csr") if is_symmetric else entries).tocoo()
    values = {ENTRY: listed.data}
    nodes: dict[Hashable, Any] = {name: {} for name in names}
    for key, other in (beside or {}).items():
        if other.shape == entries.shape and listed.nnz:
            values[key] = np.ravel(sparse.csr_array(other, dtype=float)[listed.row, listed.col])
        elif other.shape in ((size,), (size, 1), (1, size)):
            for name, value in zip(names, dense(other).ravel().tolist(), strict=True):
                nodes[name][key] = value
    records = zip(*(column.tolist() for column in values.values()), strict=True)
    arcs = [
        Arc(names[row], names[column], dict(zip(values, record, strict=True)))
        for row, column, record in zip(listed.row.tolist(), listed.col.tolist(), records, strict=True)
    ]
    return Graph(f"a {'symmetric ' * is_symmetric}{size} × {size} matrix", arcs, nodes, kind)


def dense(array: Any) -> Any:
    return array.toarray() if hasattr(array, "toarray") else array


def _check_entries(entries: Any, names: Sequence[Hashable]) -> None:
    for place in np.flatnonzero(~((entries.data > 0) & (entries.data <= LARGEST)))[:1]:
        raise InputError(
            f"The entry from {show(names[entries.row[place]])} to {show(names[entries.col[place]])} is "
            f"{entries.data[place]:g}. An entry is a capacity, or 0 for no link; convert dBm or distances first."
        )


def _warn_of_doubtful_conflicts(entries: Any, is_symmetric: bool) -> None:
    from scipy import sparse

    above, below = sparse.triu(entries, 1), sparse.tril(entries, -1)
    if len(np.unique(np.concatenate([above.data, below.data]))) > 1:
        warn("The matrix has entries of different sizes. Each that is not 0 is read as a conflict, however small.")
    elif not is_symmetric and above.nnz and below.nnz:
        warn("The matrix is not symmetric. An entry in either direction is read as a conflict.")
