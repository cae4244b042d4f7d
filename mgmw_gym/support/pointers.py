"""Calling a user's numba function from a kernel, by its address.

The kernel then knows nothing of the function. So it is compiled once for all of them, and its cache stays our own.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from numba import types

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(_DOUBLES, _DOUBLES, types.int64, _DOUBLES, types.int64)


@functools.cache  # which also keeps the code alive
def _trampoline(function: Callable[..., Any], takes_second: bool) -> Any:
    adapted = function if takes_second else numba.njit(lambda first, second: function(first))

    def call(first: Any, second: Any, size: int, out: Any, room: int) -> int:
        try:
            values = adapted(numba.carray(first, size), numba.carray(second, size))
        except Exception:
            return -1
        for index in range(min(len(values), room)):
            out[index] = values[index]
        return len(values)

    return numba.cfunc(_SIGNATURE)(call)


def address_of(function: Callable[..., Any], takes_second: bool) -> int:
    """For `call_at`. The function takes one vector, or two of one size, and returns a vector."""
    return _trampoline(function, takes_second).address


@numba.extending.intrinsic
def call_at(typing: Any, address: Any, first: Any, second: Any, out: Any) -> Any:
    """Write as much of the function's answer as fits to `out`. Returns the answer's length, or -1 if it raised."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        a, b, c = (context.make_array(signature.args[it])(context, builder, values[it]) for it in (1, 2, 3))
        arguments = [a.data, b.data, a.nitems, c.data, c.nitems]
        kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.int64(address, first, second, out), build
