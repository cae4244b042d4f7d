"""Calling a user's numba function, or a Python function, from a kernel through its address.

The kernel then does not depend on the function. So it is compiled once for all users' functions, and numba's cache of
it holds only this package's code.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from mgmw_gym._support.compile.jit import compiling

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(_DOUBLES, _DOUBLES, types.int64, _DOUBLES, types.int64)


@functools.cache  # the cache also keeps the machine code from being freed
def _trampoline(function: Callable[..., Any], takes_second: bool) -> Any:
    """Compile a function with a fixed signature that calls `function` and copies its result to `out`."""
    adapted = function if takes_second else numba.njit(lambda first, second: function(first))

    def call(first: Any, second: Any, size: int, out: Any, out_size: int) -> int:
        values = adapted(numba.carray(first, size), numba.carray(second, size))
        for index in range(min(len(values), out_size)):
            out[index] = values[index]
        return len(values)

    with compiling():
        return numba.njit(_SIGNATURE)(call).overloads[_SIGNATURE.args]


def address_of(function: Callable[..., Any], takes_second: bool) -> int:
    """Return an address for `call_at`. The function takes one vector, or two of one size, and returns a vector."""
    compiled = _trampoline(function, takes_second)
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@numba.extending.intrinsic
def call_at(typing: Any, address: Any, first: Any, second: Any, out: Any) -> Any:
    """Write as much of the function's answer as fits to `out`, and return the answer's length.

    What the function raises passes through the kernels, to their caller.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c = (context.make_array(signature.args[it])(context, builder, values[it]) for it in (1, 2, 3))
        arguments, kinds = [a.data, b.data, a.nitems, c.data, c.nitems], (_SIGNATURE.return_type, _SIGNATURE.args)
        function = builder.inttoptr(values[0], context.call_conv.get_function_type(*kinds).as_pointer())
        status, length = context.call_conv.call_function(builder, function, *kinds, arguments)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return length

    return types.int64(address, first, second, out), build


def handle_of(function: Callable[[], object]) -> NDArray[np.intp]:
    """Return a handle through which `call_python` calls the function.

    The function is kept alive only as long as this array object is, so never use a copy of the array.
    """
    handle = np.array([id(function)], np.intp)
    weakref.finalize(handle, id, function).atexit = False
    return handle


@numba.extending.intrinsic
def call_python(typing: Any, handle: Any) -> Any:
    """Take the GIL, and call a Python function. What it raises passes through the kernels, to their caller."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        address = builder.load(context.make_array(handle)(context, builder, values[0]).data)
        lock = python.gil_ensure()
        answer = python.call_function_objargs(builder.inttoptr(address, python.pyobj), ())
        has_raised = cgutils.is_null(builder, answer)
        python.decref(answer)
        python.gil_release(lock)
        with builder.if_then(has_raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(handle), build
