"""The named arrays in files of NumPy, SciPy, MATLAB and JSON, and the graph in them. Nothing is unpickled."""

import contextlib
import io
import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mgmw_gym._support.checks import InputError, warn
from mgmw_gym.io.formats import kinds
from mgmw_gym.io.formats.delimited import Row
from mgmw_gym.io.formats.graph import Graph, Hints, choose
from mgmw_gym.io.formats.matrices import Matrix, dense, matrix_graph
from mgmw_gym.io.formats.names import canonical_name, has
from mgmw_gym.io.formats.tables import named_graph, rows_graph
from mgmw_gym.model.graphs import check_size
from mgmw_gym.model.sinr.gains import COMPLEX_ADVICE, filled

MAX_ENTRIES = 100_000_000  # numbers that a file may unpack to
_BYTES_PER_ENTRY = 8
_MAX_VECTOR_LENGTH = 10**7  # a vector this long is not considered as a column
_NOT_PICKLED = "It holds Python objects, which we do not unpickle. Save plain numbers, or use scipy.sparse.save_npz."


def read_arrays(data: bytes, suffix: str) -> dict[str, Any] | None:
    """Return a file's dense or sparse arrays by name, or None if its first bytes show no format for arrays."""
    try:
        if data.startswith(b"\x93NUMPY"):
            return {"array": np.load(io.BytesIO(data), allow_pickle=False)}
        if data.startswith(b"PK\3\4") and b".npy" in data[:300]:
            return _npz(data)
        # MATLAB's format 4 has no signature. It begins with small binary integers, which have zero bytes.
        if data.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in data[:4] and b"\0\0" in data[:20]):
            return _matlab(data)
        return _matrix_market(data) if re.match(rb"(\xef\xbb\xbf)?\s*%+MatrixMarket", data) else None
    except (InputError, Warning):  # a warning that a filter turned into an error does not mean damage
        raise
    except Exception as error:  # these parsers raise many types of error on a damaged file
        cause = _NOT_PICKLED if "allow_pickle" in str(error) else f"It is damaged or cut short: {error}"
        raise InputError(cause) from None


def _check_entries(count: float) -> None:
    if count > MAX_ENTRIES:
        raise InputError(f"It unpacks to more than {MAX_ENTRIES:,} numbers. Save the matrix as a sparse one.")


def _npz(data: bytes) -> dict[str, Any]:
    from scipy import sparse

    _check_entries(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) / _BYTES_PER_ENTRY)
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            matrix = _with_checked_indices(sparse.load_npz(io.BytesIO(data)))
            return {"matrix": _without_repeats(matrix, is_pattern=False) if matrix.ndim == 2 else matrix}
        return dict(archive)


def _matlab(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("This is MATLAB's format 7.3, which we do not read. Save it again with save(..., '-v7').")
    contents = whosmat(io.BytesIO(data))
    _check_entries(sum(math.prod(shape) for _, shape, kind in contents if kind not in ("sparse", "logical")))
    names = [name for name, _, kind in contents if kind not in ("cell", "struct", "object", "function", "char")]
    if not names:
        raise InputError("It holds no plain matrix. Take the matrix out of its struct or cell, and save it alone.")
    loaded = loadmat(io.BytesIO(data), variable_names=names, spmatrix=False)
    others = {name: np.empty(0, object) for name, _, kind in contents if kind in ("cell", "struct")}  # to be named
    return {name: _with_checked_indices(loaded[name]) for name in names} | others


def _matrix_market(data: bytes) -> dict[str, Any]:
    from scipy.io import mminfo, mmread

    data = b"%%" + data[data.index(b"MatrixMarket") :].rstrip() + b"\n"  # some collections write one %
    _, _, entries, layout, field, _ = mminfo(io.BytesIO(data))
    if entries > len(data):
        raise InputError("It declares more entries than it holds. Is it complete?")
    matrix = mmread(io.BytesIO(data), spmatrix=False)
    return {"matrix": _without_repeats(matrix, field == "pattern") if layout == "coordinate" else matrix}


def _without_repeats(matrix: Any, is_pattern: bool) -> Any:
    """Merge the entries that a matrix in coordinate form lists several times, and warn. SciPy adds them silently."""
    matrix = matrix.tocoo()
    listed = matrix.nnz
    matrix.sum_duplicates()
    if is_pattern:
        matrix.data[:] = 1
    if repeats := listed - matrix.nnz:
        outcome = "A pattern has no values, so each counts once" if is_pattern else "Their values are added up"
        warn(f"{repeats:,} of the {listed:,} entries repeat an earlier one. {outcome}.")
    return matrix


def _with_checked_indices(array: Any) -> Any:
    """Return the array, after checking its indices if it is sparse. SciPy's compiled code does not check them."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array


def arrays_in_json(document: Any) -> dict[str, Any] | None:
    """Return the numbers in an object such as {"gains": [[3, 1], [1, 7]]} by name, or None if it holds no matrix."""
    arrays = {}
    for name, value in document.items() if isinstance(document, dict) else ():
        if isinstance(value, list) and value and isinstance(value[0], dict):  # nodes or links
            return None
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            is_text = isinstance(value[0] if isinstance(value, list) and value else value, str)
            arrays[name] = np.array(value, str if is_text else float)
    return arrays if any(it.ndim > 1 for it in arrays.values()) else None


def listed_graph(rows: Sequence[Sequence[Any]], hints: Hints) -> Graph:
    """Return the graph in a list of rows, which is read like a table without a header."""
    return rows_graph(_as_text(rows), ",", hints._replace(header=False))


def array_graph(arrays: Mapping[str, Any], hints: Hints) -> Graph:
    """Return the graph in a file's one square matrix, or else its one table, or else its vectors taken as columns."""
    vectors = {
        name: dense(it).ravel()
        for name, it in arrays.items()
        if it.dtype.kind in "biuf" and 1 < math.prod(it.shape) == max(it.shape, default=0) < _MAX_VECTOR_LENGTH
    }
    if hints.graph is None and len(vectors) > 1 and _candidates(arrays, hints).keys() <= vectors.keys():
        names = [{"s": "source", "t": "target"}.get(it, it) if {"s", "t"} <= vectors.keys() else it for it in vectors]
        if kinds.of_header(names) and len({len(it) for it in vectors.values()}) == 1:
            graph = named_graph(names, _as_text(np.column_stack([*vectors.values()]).tolist()), ",", hints.kind)
            graph.unused = [key for key in arrays if key not in vectors]
            return graph
    name, array = _chosen(arrays, hints)
    hints = hints._replace(kind=hints.kind or kinds.of_array(name))
    others = {key: it for key, it in arrays.items() if key != name}
    if array.dtype.kind == "c":
        raise InputError(f"The array is complex, and {COMPLEX_ADVICE if hints.kind == 'gains' else 'must be real.'}")
    if not hints.columns and _is_matrix(array, name, hints.kind):
        graph = matrix_graph(Matrix(array, title=name), hints.kind, others)
    else:
        check_size(math.prod(array.shape) // kinds.WIDEST_LIST)
        graph = listed_graph(_transposed_if_needed(dense(array), name, hints.kind).tolist() or [[""]], hints)
        beside = {key: it.tolist() for key, it in vectors.items() if key != name and len(it) == len(graph.arcs)}
        for place, arc in enumerate(graph.arcs if beside else ()):
            own = {key: it for key, it in arc.attributes.items() if not has(beside, canonical_name(key))}
            graph.arcs[place] = arc._replace(attributes=own | {key: it[place] for key, it in beside.items()})
        graph.unused = [key for key in others if key not in beside]
    graph.title = " ".join([name, *(str(it) for it in others.values() if it.dtype.kind == "U" and not it.ndim)])
    graph.form += f" ({name})" if len(arrays) > 1 else ""
    return graph


def _as_text(rows: Sequence[Sequence[Any]]) -> list[Row]:
    return [Row(line, [str(int(it) if isinstance(it, bool) else it) for it in row]) for line, row in enumerate(rows, 1)]


def _candidates(arrays: Mapping[str, Any], hints: Hints) -> dict[str, Any]:
    """Return the arrays and stacks that could hold the graph. Prefer those whose shape suits `hints.kind`."""
    found = {name: it for name, it in arrays.items() if it.ndim in (2, 3) and it.dtype.kind in "biufcU"}
    found = {name: it for name, it in found.items() if it.shape[1] > 1 or len(arrays) == 1}
    if hints.graph is not None:
        return found
    found = {name: it for name, it in found.items() if it.shape[0] > 1} or found
    is_square = hints.kind != "positions"
    found = {name: it for name, it in found.items() if (it.shape[1] in it.shape[::2]) == is_square} or found
    return {name: it for name, it in found.items() if canonical_name(name) != "capacity"} or found


def _chosen(arrays: Mapping[str, Any], hints: Hints) -> tuple[str, Any]:
    """Return the name of the array that `hints.graph` asks for, and that array, or the layer of it if it is a stack."""
    layers: dict[str, tuple[str, Any]] = {}
    wanted = str(hints.graph).replace(" ", "") if ":" in str(hints.graph) else hints.graph
    for name, it in _candidates(arrays, hints).items():
        if it.ndim == 2:
            layers[name] = name, it
            continue
        # Square layers show the axis. In a cube, NumPy stacks on the first, but a MATLAB file may come from either.
        axes = [axis for axis in (0, 2) if it.shape[1] == it.shape[2 - axis]][: 2 if np.isfortran(it) else 1]
        is_plain = len(axes) == 1 and ":" not in str(wanted)
        for axis in axes if is_plain else (0, 2):
            for place, layer in enumerate(np.moveaxis(it, axis, 0)):
                index = str(place) if is_plain else f":,:,{place}" if axis else f"{place},:,:"
                layers[f"{name}[{index}]" if len(arrays) > 1 else index] = name, layer
        if not (is_plain or ":" in str(wanted) or str(wanted).partition("[")[0] in arrays.keys() - {name}):
            first, last = (f"{name}[{index}]" if len(arrays) > 1 else index for index in ("0,:,:", ":,:,0"))
            raise InputError(
                f"The array of shape {it.shape} may be a stack on its first or its last axis. Give --graph '{first}' "
                f"as NumPy stacks, or --graph '{last}' as MATLAB does."
            )
    return choose(layers, wanted, "matrices or tables of numbers")


def _is_matrix(array: Any, name: str, kind: str | None) -> bool:
    height, width = array.shape
    if height != width or array.dtype.kind == "U" or kind not in (None, "matrix", "conflicts", "gains"):
        return height == width > kinds.WIDEST_LIST and kind == kinds.of_array(name) == "edges"
    return height > kinds.WIDEST_LIST or not array.diagonal().any() or kinds.is_matrix(filled(array, 0), kind)


def _transposed_if_needed(array: Any, name: str, kind: str | None) -> Any:
    """Transpose an array whose two rows are meant as two columns: sources and targets, or x and y."""
    height, width = array.shape
    if height == 2 and (width > kinds.WIDEST_LIST or "index" in name.lower() or (kind == "positions" and width > 2)):
        return array.T
    if height == 2 < width and kind is None and array.dtype.kind in "iu":
        raise InputError("Its two rows may be two links, or sources and targets. Give --kind edges, or transpose it.")
    return array
