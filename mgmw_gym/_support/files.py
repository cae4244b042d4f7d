"""Reading text files in common encodings and compressions, and writing files so that nothing is lost."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeAlias

from mgmw_gym._support.checks import InputError, warn, warnings_prefixed_with

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 64 * 2**20  # the largest file that is read, before or after decompression
MAX_DEPTH = 100  # the deepest nesting of lists or elements

# By suffix: the bytes with which such a file begins, and the module that decompresses it
_COMPRESSIONS = {".gz": (b"\x1f\x8b", gzip), ".bz2": (b"BZh", bz2), ".xz": (b"\xfd7zXZ", lzma)}

# Short tables are too little evidence for any other code page: with all allowed, Western names often came out wrong.
_MARKED = ("utf-8-sig", "utf-16", "utf-32")  # these files state their encoding
_ENCODINGS = ("utf-8", *_MARKED, "utf-16-le", "utf-16-be", "cp1252")


@contextlib.contextmanager
def errors_prefixed_with(path: PathLike) -> Iterator[None]:
    """Put the file's name before every error and warning about its contents."""
    try:
        with warnings_prefixed_with(path):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: The file is nested too deeply.") from None


def unpacked_name(path: Path) -> Path:
    """Return the path without a compression suffix such as ".gz"."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSIONS else path


def suffix_of(path: Path) -> str:
    """Return the file's suffix in lower case, ignoring a compression suffix: ".csv" for "a.CSV.gz"."""
    return unpacked_name(path).suffix.lower()


def read_bytes(path: Path) -> bytes:
    """Return the file's contents, decompressed if it is compressed."""
    if not path.is_file():
        raise InputError("This is a folder or a device, not a file." if path.exists() else "There is no such file.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"The file has {size / 2**20:,.0f} MiB; the limit is {MAX_BYTES // 2**20} MiB.")
    data = path.read_bytes()
    for mark, module in _COMPRESSIONS.values():
        if data.startswith(mark):
            try:
                with module.open(io.BytesIO(data)) as file:
                    data = file.read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"It cannot be unpacked, and may be damaged or cut short: {error}") from None
            if len(data) > MAX_BYTES:
                raise InputError(f"The file unpacks to more than the limit of {MAX_BYTES // 2**20} MiB.")
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text, with \\n for line ends. `encoding` overrules the one that is detected, but not a stated one."""
    import chardet

    found = (chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"] or "utf-8").lower()
    name = encoding if encoding and found not in _MARKED else found
    try:
        text = io.TextIOWrapper(io.BytesIO(data), name).read()
    except (LookupError, UnicodeError):
        raise InputError(f"It cannot be read as {name}. Name its --encoding, such as cp1251 or shift_jis.") from None
    if "\0" in text:
        raise InputError("This is not a text file. Export it as text first, or name its --encoding.")
    if not (encoding or name.startswith("utf") or text.isascii()):
        warn(f"It is not UTF-8, and is read as {name}. If names look wrong, set --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the file's text, decompressed and decoded as in `decode`."""
    return decode(read_bytes(path), encoding)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file for writing, which replaces `path` only if the `with` block succeeds."""
    path = path.resolve()  # a symbolic link stays one
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_target(path: PathLike) -> Path:
    """Return the path, or raise `InputError` if it cannot be written. Call this before long work, to fail early."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only.")
    return path


def check_renewable(path: PathLike, what: str, is_ours: Callable[[bytes], bool]) -> Path:
    """Return `check_target(path)`, but refuse a file that holds anything but a `what`, which `is_ours` recognises."""
    size = path.stat().st_size if (path := check_target(path)).is_file() else 0
    if size > MAX_BYTES or (size and not is_ours(path.read_bytes())):
        raise InputError(
            f"{path} exists, and is not a {what} as mgmw writes it, so it is left alone. Name another file, or remove "
            "this one."
        )
    return path


@contextlib.contextmanager
def locked(path: Path, refusal: str | None = None) -> Iterator[None]:
    """Keep other processes and threads from writing `path` during the `with` block, by a hidden file beside it.

    If another is writing, wait for it, or else raise an `InputError` with the message `refusal`.
    """
    import filelock

    path = path.resolve()
    try:
        lock = filelock.FileLock(path.with_name(f".{path.name}.lock")).acquire(blocking=refusal is None)
    except filelock.Timeout:
        raise InputError(refusal) from None
    with lock:
        yield


def check_format(found: object, current: int, what: str) -> None:
    """Raise `InputError` unless a file's format version, `found`, is a whole number from 1 to `current`."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        has = "none" if found is None else f"{found!r}, in quotes" if isinstance(found, str) else repr(found)
        raise InputError(f"A {what} must state its version as a whole number, format = {current}; this one has {has}.")
    if found > current:
        raise InputError(f"This {what} has format {found}, and this release reads up to {current}. Upgrade mgmw-gym.")
