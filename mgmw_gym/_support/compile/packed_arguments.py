"""A function's arguments as one row of 64-bit words, and the machine code that reads them back.

numba passes an array as seven numbers, and a named tuple as all of its fields. A slot's arguments come to hundreds of
numbers that way, which makes calls slow, and compiling slower still. A row of words is passed as a single address, and
compiled code loads only the words that it uses.

Arguments may be arrays, numbers, None, and tuples or named tuples of those. Arrays are not copied: the row holds their
addresses. Each value has a *layout*, which says what its words mean.
"""

import functools
import struct
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

WORD = ir.IntType(64)


@dataclass(frozen=True)
class RowOfCopy:
    """Stands for one row of an array that has a row for each copy of a run: that of the copy which the call is for."""

    rows: NDArray[Any]


class _CopyNumber:
    """The type of `COPY`."""


COPY: Any = _CopyNumber()  # stands for the number of the copy that the call is for


class Layout(NamedTuple):
    """What a value's words mean."""

    kind: str  # "array", "strided", "row", "number", "none", "copy" or "tuple"
    dtype: Any = None  # or for a tuple, its class
    dimensions: int = 0
    is_writable: bool = True
    parts: tuple["Layout", ...] = ()


class Packed:
    """A value with its words and its layout. It keeps the value alive, and may stand for it among other arguments."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.words: list[int] = []
        self.origins: list[Hashable] = []  # for each word, what it describes; None for a number
        self.layout = self._add(value)

    def _add(self, value: Any) -> Layout:
        if isinstance(value, np.ndarray):
            is_plain = value.flags.c_contiguous
            self.words += (value.ctypes.data, *value.shape, *(() if is_plain else value.strides))
            self._note_origin(id(value))
            return Layout("array" if is_plain else "strided", value.dtype, value.ndim, value.flags.writeable)
        if isinstance(value, tuple):
            return Layout("tuple", type(value), parts=tuple(map(self._add, value)))
        if isinstance(getattr(value, "packed", value), Packed):
            packed = getattr(value, "packed", value)
            self.words += packed.words
            self.origins += packed.origins
            return packed.layout
        if isinstance(value, RowOfCopy):
            rows = value.rows
            assert rows.flags.c_contiguous
            self.words += (rows.ctypes.data, rows.strides[0], *rows.shape[1:])
            self._note_origin(("row", id(rows)))
            return Layout("row", rows.dtype, rows.ndim - 1, rows.flags.writeable)
        if value is None or value is COPY:
            return Layout("none" if value is None else "copy")
        dtype = np.asarray(value).dtype
        if dtype.kind not in "biuf" or np.ndim(value):
            raise TypeError(f"Compiled code takes arrays, numbers, None and tuples of those, not {value!r}.")
        self.words.append(struct.unpack("q", struct.pack("d", value))[0] if dtype.kind == "f" else _as_signed(value))
        self.origins.append(None)
        return Layout("number", dtype)

    def _note_origin(self, array: Hashable) -> None:
        self.origins += [(array, place) for place in range(len(self.words) - len(self.origins))]


def python_value(value: Any, copy: int) -> Any:
    """What compiled code would see for this value in a call for this copy, as Python objects."""
    if isinstance(value, Packed):
        return python_value(value.value, copy)
    if isinstance(value, tuple):
        parts = [python_value(part, copy) for part in value]
        return tuple(parts) if type(value) is tuple else type(value)(*parts)
    if isinstance(value, RowOfCopy):
        return value.rows[copy]
    return copy if value is COPY else value


def first_places(arguments: Iterable[Packed]) -> tuple[int, ...]:
    """For these words laid end to end: for each, the place of the first that says the same about the same array."""
    first: dict[Hashable, int] = {}
    origins = (origin for packed in arguments for origin in packed.origins)
    return tuple(place if origin is None else first.setdefault(origin, place) for place, origin in enumerate(origins))


def _as_signed(value: Any) -> int:
    return (int(value) + 2**63) % 2**64 - 2**63


@functools.cache
def numba_type(layout: Layout) -> Any:
    """The type that compiled code sees for a value with this layout."""
    match layout.kind:
        case "none":
            return types.none
        case "copy":
            return types.int64
        case "number":
            return numba.from_dtype(layout.dtype)
        case "tuple":
            named = None if layout.dtype is tuple else layout.dtype
            return types.BaseTuple.from_types([numba_type(part) for part in layout.parts], named)
    order = "A" if layout.kind == "strided" else "C"
    return types.Array(numba.from_dtype(layout.dtype), layout.dimensions, order, readonly=not layout.is_writable)


def kinds_in(layout: Layout) -> Iterator[str]:
    """The kinds of all the values in a layout, in order. With its numba type, they say all there is to say of it."""
    yield layout.kind
    for part in layout.parts:
        yield from kinds_in(part)


class Unpacker:
    """Writes the LLVM instructions that rebuild values from the words at `address`, for the copy with number `copy`.

    With `places`, as from `first_places`, each word is read from there. LLVM then knows which arrays are the same.
    """

    def __init__(self, context: Any, builder: Any, address: Any, copy: Any, places: Sequence[int] = ()) -> None:
        self._places = places
        self._context, self._builder, self._copy = context, builder, copy
        self._words, self._position = builder.inttoptr(address, WORD.as_pointer()), 0

    def value(self, layout: Layout) -> Any:
        """The next value, which has this layout."""
        context, builder, kind = self._context, self._builder, numba_type(layout)
        match layout.kind:
            case "none":
                return context.get_dummy_value()
            case "copy":
                return self._copy
            case "tuple":
                return context.make_tuple(builder, kind, [self.value(part) for part in layout.parts])
            case "number" if layout.dtype.kind == "f":
                return context.cast(builder, builder.bitcast(self.word(), ir.DoubleType()), types.float64, kind)
            case "number":
                return context.cast(builder, self.word(), types.int64, kind)
        return self._array(layout, kind)

    def _array(self, layout: Layout, kind: Any) -> Any:
        builder, address = self._builder, self.word()
        if layout.kind == "row":
            address = builder.add(address, builder.mul(self._copy, self.word()))
        shape, item_size = [self.word() for _ in range(layout.dimensions)], WORD(layout.dtype.itemsize)
        strides = [item_size] * len(shape)
        if layout.kind == "strided":
            strides = [self.word() for _ in shape]
        else:
            for axis in range(len(shape) - 2, -1, -1):
                strides[axis] = builder.mul(strides[axis + 1], shape[axis + 1])
        array = self._context.make_array(kind)(self._context, builder)
        data = builder.inttoptr(address, array.data.type)
        self._context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
        return array._getvalue()

    def word(self) -> Any:
        """The next word."""
        place = self._places[self._position] if self._places else self._position
        self._position += 1
        return self._builder.load(self._builder.gep(self._words, [WORD(place)]))
