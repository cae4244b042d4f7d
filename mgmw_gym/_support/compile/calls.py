"""Joining separately compiled functions into one slot.

A `Call` is a compiled function together with its arguments, or a sequence of those. Python can run it, and so can
another compiled function, which gets it as an argument and passes it to `run`. That function sees only addresses, so it
is compiled once for whatever it calls. Every stage, weight rule and picker is thus compiled once, and not once for each
combination in which it is used.

>>> def add(values, amount):
...     values[0] += amount
>>> def twice(call):
...     run(call, 0)
...     run(call, 0)
>>> values = np.zeros(1)
>>> _ = Call(twice, Call(add, values, 1.5) + Call(add, values, 10.0))()
>>> values
array([23.])
"""

import contextlib
import functools
import hashlib
import inspect
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from mgmw_gym._support.compile import kernel_cache
from mgmw_gym._support.compile.jit import OPTIONS, cache_key, compiling, inline, kernel
from mgmw_gym._support.compile.packed_arguments import (
    WORD,
    Layout,
    Packed,
    Unpacker,
    first_places,
    kinds_in,
    numba_type,
    python_value,
)

_ENTRY_ARGUMENTS = (types.int64, types.int64)  # the address of the packed arguments, and the number of the copy
_ALLOCATION_ERRORS = ("NRT required", "returning of array")  # in numba's messages
_LIBRARIES: list[Any] = []  # keeps the machine code alive


class _Signature(NamedTuple):
    function: Callable[..., Any]
    layout: Layout  # of its arguments


class _Step(NamedTuple):
    """One function of a call."""

    signature: _Signature
    address: int  # of its machine code
    arguments: Packed
    words: NDArray[np.int64]  # those of the arguments


class Call:
    """A function with fixed arguments. `first + second` runs one and then the other, and `Call()` does nothing.

    Args:
        function: One that numba can compile, or a method of a named tuple. It returns None, a bool or a whole number.
        *arguments: What `packed_arguments` takes, and other calls. Arrays are shared, so a change to their entries
            reaches the function.
    """

    def __init__(self, function: Callable[..., Any] | None = None, *arguments: Any) -> None:
        self.steps: list[_Step] = []
        if function is not None:
            if inspect.ismethod(function):
                arguments = (function.__self__, *arguments)
                function = function.__func__
            packed = Packed(arguments)
            signature = _Signature(getattr(function, "py_func", function), packed.layout)
            address = 0 if numba.config.DISABLE_JIT else _entry_address((signature,))
            self.steps.append(_Step(signature, address, packed, np.array(packed.words, np.int64)))

    def __add__(self, other: "Call") -> "Call":
        joined = Call()
        joined.steps = self.steps + other.steps
        return joined

    def __call__(self) -> int:
        """Run it for copy 0, without the GIL. Returns the bitwise or of what its functions return."""
        return self.quick()

    @functools.cached_property
    def quick(self) -> Callable[[], int]:
        """`__call__` without the overhead of a method, for use in every slot."""
        if numba.config.DISABLE_JIT:
            return functools.partial(run, self, 0)
        return _callable(self._table, self.steps)

    def repeated(self, count: NDArray[np.int64], fused: bool = False) -> Callable[[], int]:
        """A function that runs this call `count[0]` times, for copy 0.

        With `fused`, the whole loop is compiled as one piece. That takes a second or two for each combination of
        functions, and saves some tens of nanoseconds in each round.
        """
        if not fused or numba.config.DISABLE_JIT:
            return Call(_repeat, self, count).quick
        arguments = [Packed(count), *(step.arguments for step in self.steps)]
        words = np.array([word for packed in arguments for word in packed.words], np.int64)
        address = _entry_address(tuple(step.signature for step in self.steps), first_places(arguments))
        return _callable(np.array([address, words.ctypes.data]), (self.steps, words, count))

    @functools.cached_property
    def packed(self) -> Packed:
        """How it stands among the arguments of another call."""
        packed = Packed(self._table)
        packed.value = self._table, self.steps
        return packed

    @functools.cached_property
    def _table(self) -> NDArray[np.int64]:
        """For each function, its address and then that of its arguments."""
        return np.array([(step.address, step.words.ctypes.data) for step in self.steps], np.int64).ravel()

    def __reduce__(self) -> NoReturn:
        raise TypeError("A compiled call holds addresses, and cannot be copied. Make a new one.")


def in_sequence(calls: Iterable[Call]) -> Call:
    """One call that runs all of these, in order."""
    return sum(calls, Call())


def _callable(table: NDArray[np.int64], owners: Any) -> Callable[[], int]:
    """A Python function that runs a table of addresses. It keeps alive the `owners` of what those refer to."""
    entry = _run_from_python.compile((types.int64, types.int64))  # type: ignore[attr-defined]
    function: Any = functools.partial(entry, table.ctypes.data, len(table))
    function.owners = table, owners
    return function


def _repeat(call: Call, count: NDArray[np.int64]) -> None:
    for _ in range(count[0]):
        run(call, 0)


def _run_compiled(call: Any, copy: int) -> int:
    """Run a `Call` from compiled code, for one copy of a run. Returns the bitwise or of what its functions return."""
    result = 0
    for place in range(np.uint64(len(call) >> 1)):
        result |= _invoke(call[np.uint64(2) * place], call[np.uint64(2) * place + np.uint64(1)], copy)
    return result


def _run_interpreted(call: Any, copy: int) -> int:
    """The same in Python, for debugging under NUMBA_DISABLE_JIT=1."""
    result = 0
    for step in call.steps:
        result |= int(step.signature.function(*python_value(step.arguments, copy)) or 0)
    return result


run = _run_interpreted if numba.config.DISABLE_JIT else inline(_run_compiled)


@kernel
def _run_from_python(table: int, size: int) -> int:
    words, result = _as_pointer(table), 0
    for place in range(0, size, 2):
        result |= _invoke(words[place], words[place + 1], 0)
    return result


@numba.extending.intrinsic
def _as_pointer(typing: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), build


@numba.extending.intrinsic
def _invoke(typing: Any, function: Any, arguments: Any, copy: Any) -> Any:
    """Call the entry at the address `function`. What it raises passes on to the caller."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.int64, _ENTRY_ARGUMENTS)
        entry = builder.inttoptr(values[0], kind.as_pointer())
        return _call_and_check(context, builder, entry, types.int64, _ENTRY_ARGUMENTS, values[1:])

    return types.int64(types.int64, *_ENTRY_ARGUMENTS), build


def _call_and_check(context: Any, builder: Any, function: Any, result: Any, argument_types: Any, values: Any) -> Any:
    status, answer = context.call_conv.call_function(builder, function, result, argument_types, values)
    with builder.if_then(status.is_error, likely=False):
        context.call_conv.return_status_propagate(builder, status)
    return answer


@functools.cache
def _entry_address(signatures: tuple[_Signature, ...], loop_places: tuple[int, ...] = ()) -> int:
    """The address of an *entry*: machine code that unpacks the arguments of these functions, and runs them in order.

    With `loop_places` it runs them over and over for copy 0. Its words then begin with those of an array that holds the
    number of rounds, and `loop_places` are the `first_places` of all the words.
    """
    names = [cache_key(function, numba_type(layout)) for function, layout in signatures]
    kinds = [list(kinds_in(layout)) for _, layout in signatures]
    key = None if None in names else f"call {loop_places} {names} {kinds}"
    name = f"mgmw_call_{hashlib.sha256(key.encode()).hexdigest()[:32] if key else uuid.uuid4().hex}"
    with compiling():
        context = cpu_target.target_context
        context.refresh()
        if stored := key and kernel_cache.load(key):
            library = context.codegen().unserialize_library(stored)
        else:
            library = _compile(signatures, loop_places, name)
            if key and not library.has_dynamic_globals:
                kernel_cache.save(key, library.serialize_using_object_code())
        _LIBRARIES.append(library)
        return int(library.get_pointer_to_function(name))


def _compile(signatures: Sequence[_Signature], loop_places: Sequence[int], name: str) -> Any:
    """A library of numba's with the entry `name`. The functions are compiled into it, and optimised only there."""
    library = cpu_target.target_context.codegen().create_library(name)
    library.enable_object_caching()
    flags, options = compiler.Flags(), {"nopython": True, "forceinline": True, "no_cpython_wrapper": True, **OPTIONS}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = True  # leaves the library open, for the entry
    results = [_compile_into(library, signature, flags) for signature in signatures]
    context, module = results[0].target_context, library.create_ir_module(name)
    with context.push_code_library(library):
        entry = ir.Function(module, context.call_conv.get_function_type(types.int64, _ENTRY_ARGUMENTS), name)
        _write_entry(context, entry, results, [layout for _, layout in signatures], loop_places)
    library.add_ir_module(module)
    for result in results:
        library.get_function(result.fndesc.llvm_func_name).linkage = "internal"
    library.finalize()
    return library


def _compile_into(library: Any, signature: _Signature, flags: Any) -> Any:
    """Add one function to the library, and return numba's record of it."""
    contexts, (function, layout) = (cpu_target.typing_context, cpu_target.target_context), signature
    try:
        return compiler.compile_extra(*contexts, function, tuple(numba_type(layout)), None, flags, {}, library=library)
    except numba.NumbaError as error:
        if not any(words in str(error) for words in _ALLOCATION_ERRORS):
            raise
        raise TypeError(
            f"{function.__qualname__} is compiled code, which can neither create an array, as np.sqrt(queues) does, "
            "nor return one. Loop over the entries, and write to an array that it is given, such as work.edge_values."
        ) from None


def _write_entry(
    context: Any, entry: Any, results: Sequence[Any], layouts: Sequence[Layout], loop_places: Sequence[int]
) -> None:
    """Write its LLVM instructions. `results` are numba's records of the compiled functions."""
    builder = ir.IRBuilder(entry.append_basic_block())
    (address, copy), is_loop = context.call_conv.get_arguments(entry), bool(loop_places)
    unpacker = Unpacker(context, builder, address, WORD(0) if is_loop else copy, loop_places)
    if is_loop:
        count_address, _ = unpacker.word(), unpacker.word()  # the second is that array's length
        rounds = builder.load(builder.inttoptr(count_address, WORD.as_pointer()))
    arguments = [[unpacker.value(part) for part in layout.parts] for layout in layouts]
    answer = WORD(0)
    with cgutils.for_range(builder, rounds) if is_loop else contextlib.nullcontext():
        for result, values in zip(results, arguments, strict=True):
            callee, signature = context.declare_function(entry.module, result.fndesc), result.signature
            returned = _call_and_check(context, builder, callee, signature.return_type, signature.args, values)
            if signature.return_type != types.none and not is_loop:
                answer = context.cast(builder, returned, signature.return_type, types.int64)
    context.call_conv.return_value(builder, answer)
