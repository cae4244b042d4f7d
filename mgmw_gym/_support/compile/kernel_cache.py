"""Keeping compiled code on disk.

numba's own cache does not suit us. It keeps one index for all the versions of a function, which two processes can mix
up, so that the wrong code loads without an error. It also misses changes in the functions that a kernel calls.

Here each compiled version is one file, which is named after all that decides its code, and is written whole or not at
all. The folder is named after all of the package's source.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[2]
_UNUSED_SECONDS = 30 * 24 * 3600  # after which the folder of another installation is removed
_STAMP = "source.txt"  # marks a folder as ours, with the digest of the source
_DIGEST = "[0-9a-f]{24}"  # the form of what `_digest` returns


def load(key: str) -> Any:
    """What was saved under this key, or None."""
    try:
        return pickle.loads(path.read_bytes()) if (path := _path(key)) else None
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def save(key: str, compiled: Any) -> None:
    """Keep something under this key, if that is possible. A full disk or a removed folder is no error."""
    if path := _path(key):
        with contextlib.suppress(OSError):
            _write_whole(path, dumps(compiled))


@functools.cache
def cache_folder() -> Path | None:
    """A folder in the first writable of NUMBA_CACHE_DIR, the package and the user's cache folder. Else None."""
    own, user = _PACKAGE / "__pycache__", Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    bases = [Path(numba.config.CACHE_DIR).resolve() / "mgmw-gym"] if numba.config.CACHE_DIR else []
    for base in (*bases, own, *([user / "mgmw-gym"] if user.is_absolute() else [])):
        # Several installations may share the other places, so there a folder's name says whose it is.
        prefix = "kernels-" if base == own else f"kernels-{_digest(os.fsencode(_PACKAGE))[:8]}-"
        with contextlib.suppress(OSError):
            return _folder_in(base, prefix)
    return None


def _folder_in(base: Path, prefix: str) -> Path:
    """Raises `OSError` if `base` cannot be written to."""
    folder = base / (prefix + _SOURCE_DIGEST)
    folder.mkdir(parents=True, exist_ok=True)
    _write_whole(folder / _STAMP, _SOURCE_DIGEST.encode())  # which shows that it is in use, and writable
    for other in base.glob("kernels-*"):
        with contextlib.suppress(OSError):
            is_unused = time.time() - other.stat().st_mtime > _UNUSED_SECONDS
            if other != folder and (other.name.startswith(prefix) or is_unused):
                _remove_own_files(other)
    return folder


def _remove_own_files(folder: Path) -> None:
    """If this module made the folder, remove the files that it wrote there, and then the folder if that is empty."""
    is_ours = re.fullmatch(f"kernels-([0-9a-f]{{8}}-)?{_DIGEST}", folder.name) and not folder.is_symlink()
    if is_ours and re.fullmatch(_DIGEST.encode(), (folder / _STAMP).read_bytes()):
        for path in folder.iterdir():
            if re.fullmatch(rf"{_DIGEST}\.(pickle|\w+\.draft)", path.name):
                path.unlink()
        (folder / _STAMP).unlink()
        folder.rmdir()


def _path(key: str) -> Path | None:
    if (folder := cache_folder()) is None:
        return None
    machine = numba.__version__, sys.implementation.cache_tag, cpu_target.target_context.codegen().magic_tuple()
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    return folder / f"{_digest(repr((key, machine, settings)).encode())}.pickle"


def _write_whole(path: Path, data: bytes) -> None:
    descriptor, temporary = tempfile.mkstemp(".draft", f"{_digest(data)}.", path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


# Read on import, so that it is the source that runs, even if the files are edited later.
_SOURCE_DIGEST = _digest(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))))
