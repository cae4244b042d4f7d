"""A matrix with its labels, and the graph that it stands for."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgmw_gym._support.checks import LARGEST, InputError, show, warn
from mgmw_gym.io.formats.graph import Graph
from mgmw_gym.io.formats.names import SIDES, canonical_name, plain_name
from mgmw_gym.model.graphs import Arc, check_size

ENTRY = "its entries"  # the name of the link attribute that holds a matrix's entries
_SYMMETRY_TOLERANCE = 1e-12  # relative to each entry


class Matrix(NamedTuple):
    """A file's numbers, with NaN for an empty cell, and whatever labels they have."""

    values: Any  # dense or sparse
    rows: Sequence[Hashable] | None = None
    columns: Sequence[Hashable] | None = None
    corner: str = ""
    title: str = ""  # the lines above a table, or the name of an array

    @property
    def has_two_sets_of_names(self) -> bool:
        """Whether the rows and the columns both have names, and different ones."""
        return self.rows is not None and self.columns is not None and set(self.rows) != set(self.columns)

    def rows_send(self) -> bool | None:
        """Return whether the rows are the senders, if a corner such as "tx\\rx" or names such as "tx1" say so."""
        rows, columns = (side_of(it or [""]) for it in (self.rows, self.columns))
        by_names = None if rows == columns else rows == "source" or columns == "target"
        words = [it for it in re.findall("[a-z]+", self.corner.lower()) if side_of([it])]
        side = side_of(words[:1] if len(words) > 1 else [plain_name(self.corner)])  # "Tx power" names no side
        return by_names if side is None else side == "source"

    def aligned(self) -> tuple[Any, Sequence[Hashable]]:
        """Return a square with the same names in one order on both sides, and those names. Added cells are empty."""
        if self.rows is None or self.columns is None:
            return self.values, self.rows or self.columns or range(self.values.shape[0])
        places = {name: place for place, name in enumerate(dict.fromkeys([*self.rows, *self.columns]))}
        check_size(len(places) ** 2 // 100)
        values = np.full((len(places), len(places)), np.nan)
        values[np.ix_([places[it] for it in self.rows], [places[it] for it in self.columns])] = self.values
        return values, list(places)


def side_of(labels: Sequence[Hashable]) -> str | None:
    """Return "source" or "target" if all labels begin with a word for that."""
    words = {re.sub("(s|id|node|mac)?([^a-z].*)?$", "", str(label).lower(), count=1) for label in labels}
    return next((side for side, known in SIDES.items() if words <= set(known.split())), None)


def matrix_graph(matrix: Matrix, kind: str | None, beside: Mapping[str, Any]) -> Graph:
    """Return a graph with an edge for each entry that is not 0 or empty, or for each such pair if it is symmetric.

    The arrays in `beside` become attributes: of the links if they have the matrix's shape or a number for each link,
    and of the nodes if they have a number for each node. Gains are not turned into links here.
    """
    from scipy import sparse

    title = f"{matrix.title} {matrix.corner}"
    if kind == "gains":
        return Graph("a matrix", [], kind=kind, matrix=matrix, title=title, unused=list(beside))
    values, names = matrix.aligned()
    check_size(size := len(names))
    values = values if sparse.issparse(values) else np.where(np.isnan(values), 0, values)
    check_size(int((values != 0).sum()) // 2)
    entries = sparse.csr_array(values, dtype=float)
    entries = entries.T.tocsr() if matrix.rows_send() is False else entries
    entries.sum_duplicates()
    # Some people write Inf on the diagonal to say that there is no link.
    entries.data[(entries.data >= LARGEST) & (entries.tocoo().row == entries.indices)] = 0
    entries.eliminate_zeros()
    is_symmetric = (abs(entries - entries.T) > _SYMMETRY_TOLERANCE * abs(entries)).nnz == 0
    rates = next((dense(it) for key, it in beside.items() if canonical_name(key) == "capacity"), np.zeros(0))
    is_symmetric &= rates.shape != entries.shape or not (rates * rates.T * (rates != rates.T)).any()
    _check_entries(entries.tocoo(), names, kind, is_symmetric)
    listed = (sparse.triu(entries, format="csr") if is_symmetric else entries).tocoo()
    graph = Graph(f"a {'symmetric ' if is_symmetric else ''}{size} × {size} matrix", [], {name: {} for name in names})
    columns, graph.title = {ENTRY: listed.data}, title
    for key, other in beside.items():
        length = max(other.shape, default=0) if other.dtype.kind in "biuf" else 0
        is_vector = length and other.shape in ((length,), (length, 1), (1, length))
        if length and other.shape == entries.shape and listed.nnz:
            columns[key] = np.ravel(sparse.csr_array(other, dtype=float)[listed.row, listed.col])
        elif is_vector and length == listed.nnz and kind != "conflicts":
            columns[key] = dense(other).ravel()
        elif is_vector and length == size:
            for name, value in zip(names, dense(other).ravel().tolist(), strict=True):
                graph.nodes[name] = {**graph.nodes[name], key: value}
        else:
            graph.unused = [*graph.unused, key]
    records = zip(*(column.tolist() for column in columns.values()), strict=True)
    for row, column, record in zip(listed.row.tolist(), listed.col.tolist(), records, strict=True):
        graph.arcs.append(Arc(names[row], names[column], dict(zip(columns, record, strict=True))))
    graph.kind = "conflicts" if kind == "conflicts" else "edges"
    return graph


def dense(array: Any) -> Any:
    """Return a sparse matrix as a NumPy array, and anything else unchanged."""
    return array.toarray() if hasattr(array, "toarray") else array


def _check_entries(entries: Any, names: Sequence[Hashable], kind: str | None, is_symmetric: bool) -> None:
    for place in np.flatnonzero(~((entries.data > 0) & (entries.data <= LARGEST)))[:1]:
        raise InputError(
            f"The entry from {show(names[entries.row[place]])} to {show(names[entries.col[place]])} is "
            f"{entries.data[place]:g}. An entry is a capacity, or 0 for no link. For gains or RSSI, give --kind gains."
        )
    if kind is None and entries.diagonal().all():
        raise InputError(
            "The matrix has no 0 on its diagonal, as if its rows were links. If they are, give --kind conflicts or "
            "--kind gains. If they are nodes, give --kind matrix."
        )
    if kind == "conflicts" and len(np.unique(entries.data[entries.row != entries.col])) > 1:
        warn("The matrix has entries of different sizes. Each that is not 0 is read as a conflict, however small.")
    elif kind == "conflicts" and not is_symmetric and {-1, 1} <= set(np.sign(entries.row - entries.col)):
        warn("The matrix is not symmetric. An entry in either direction is read as a conflict.")
