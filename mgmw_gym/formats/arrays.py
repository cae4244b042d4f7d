"""The named arrays in files of NumPy, SciPy and MATLAB. Nothing is unpickled."""

import contextlib
import io
import math
import re
import zipfile
from typing import Any

import numpy as np

from mgmw_gym.support.checks import InputError, warn

MAX_ENTRIES = 100_000_000  # numbers that a file may unpack to
_BYTES_PER_ENTRY = 8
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
