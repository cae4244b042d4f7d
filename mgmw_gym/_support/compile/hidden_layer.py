"""A neural network with one hidden layer of 16 units, as vector instructions.

numba would evaluate the units one at a time, which takes several times as long. The order of all operations is fixed,
so every processor gives the same result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym._support.compile.jit import OPTIONS

UNITS = 16  # The first two are linear, and belong to one output each. The others are ReLUs.
LOG_INPUTS = 10
B_FACTOR = 0.15  # the second output is multiplied by this
MOST_EXPONENT = 60.0  # `power_of_two` keeps its exponents between minus this and this

_INITIAL_DEVIATION = 0.25  # the standard deviation of the ReLUs' weights before training
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), UNITS), ir.VectorType(ir.IntType(32), UNITS)
# For t in [0, 1], log2(1 + t) is within 2e-5 of t + t (1 − t) × the polynomial with these coefficients, highest first.
_LOG_COEFFICIENTS = (-0.0442437, 0.1470188, -0.2665363, 0.4418359)


def split_by_shapes(weights: Floats, shapes: Sequence[tuple[int, ...]]) -> list[Floats]:
    """Return consecutive views of the weights, with these shapes. The last takes all that remain."""
    starts = np.cumsum([np.prod(shape) for shape in shapes[:-1]])
    return [part.reshape(shape) for part, shape in zip(np.split(weights, starts), shapes, strict=True)]


def power_of_two(exponents: Floats) -> Floats:
    """Return 2 to the power of each exponent, within limits."""
    return np.exp2(exponents.clip(-MOST_EXPONENT, MOST_EXPONENT))


def randomise_relus(layers: Sequence[Floats], seed: int) -> None:
    """Draw the weights that lead to the ReLUs, in arrays that have a column for each unit."""
    generator = np.random.default_rng(seed)
    for layer in layers:
        layer[:, 2:] = generator.normal(0, _INITIAL_DEVIATION, layer[:, 2:].shape)


def new_layers(
    first: Floats, last: Floats, offsets: Floats, centres: Floats, factors: Floats
) -> tuple[Singles, Singles]:
    """Return the `layers` of `evaluate`, and a row of its `offsets` for each of these.

    `first` holds the weights from the inputs to the units, where an input is (a logarithm − its centre) × its factor.
    `last` holds those from the ReLUs to the outputs.
    """
    first, last = factors[:, None] * first, np.hstack([np.eye(2), last]) * [[1], [B_FACTOR]]
    return np.vstack([first, last]).astype(np.float32), (offsets - centres @ first).astype(np.float32)


def evaluate(values: Singles, offsets: Singles, layers: Singles) -> Any:
    """Return the two outputs. The inputs are the base-2 logarithms of the first `LOG_INPUTS` values.

    All arrays are contiguous. `values` holds `UNITS` positive numbers, and `offsets` what is added to each unit.
    `layers` has a row of `UNITS` weights for each input, and then one for each output.

    Kernels run `_vector_code` in place of these lines.
    """
    units = np.log2(values[:LOG_INPUTS]) @ layers[:LOG_INPUTS] + offsets
    units[2:] = units[2:].clip(0)
    return layers[LOG_INPUTS:] @ units


@overload(evaluate, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _compiled_evaluate(values: Any, offsets: Any, layers: Any) -> Any:
    return lambda values, offsets, layers: _vector_code(values, offsets, layers)


@intrinsic
def _vector_code(typing_context: Any, values: Any, offsets: Any, layers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(argument: int, index: int = 0) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, arguments[argument]).data
            return builder.load(builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [_index(index)]), align=4)

        inputs = _log2(builder, row(0))
        terms = [builder.fmul(_shuffled(builder, inputs, [at] * UNITS), row(2, at)) for at in range(LOG_INPUTS)]
        terms.append(row(1))
        while len(terms) > 1:  # added in pairs, so that few additions wait for each other
            terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
        floor = ir.Constant(_FLOATS, [-1e30] * 2 + [0.0] * (UNITS - 2))
        units = builder.select(builder.fcmp_ordered(">", terms[0], floor), terms[0], floor)
        outputs = [_total(builder, builder.fmul(units, row(2, LOG_INPUTS + output))) for output in range(2)]
        return context.make_tuple(builder, signature.return_type, outputs)

    return types.UniTuple(types.float32, 2)(values, offsets, layers), generate


def take_logarithms(values: Singles) -> None:
    """Replace `UNITS` contiguous, positive numbers by their base-2 logarithms, as `evaluate` computes them."""
    np.log2(values, out=values)


@overload(take_logarithms, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _compiled_logarithms(values: Any) -> Any:
    return lambda values: _vector_logarithms(values)


@intrinsic
def _vector_logarithms(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = builder.bitcast(data, _FLOATS.as_pointer())
        builder.store(_log2(builder, builder.load(vector, align=4)), vector, align=4)
        return context.get_dummy_value()

    return types.none(values), generate


def _index(value: int) -> Any:
    return ir.Constant(ir.IntType(32), value)


def _shuffled(builder: Any, vector: Any, places: Any) -> Any:
    """Return the vector of the entries at these places."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places)))


def _total(builder: Any, vector: Any) -> Any:
    """Return the sum of a vector's entries."""
    while half := vector.type.count // 2:
        vector = builder.fadd(*(_shuffled(builder, vector, range(start, start + half)) for start in (0, half)))
    return builder.extract_element(vector, _index(0))


def _log2(builder: Any, vector: Any) -> Any:
    """Return each entry's base-2 logarithm, from the exponent and the fraction in its bits."""

    def integers(value: int) -> Any:
        return ir.Constant(_INTEGERS, [value] * UNITS)

    def floats(value: float) -> Any:
        return ir.Constant(_FLOATS, [value] * UNITS)

    bits = builder.bitcast(vector, _INTEGERS)
    exponent = builder.sitofp(builder.sub(builder.lshr(bits, integers(23)), integers(127)), _FLOATS)
    fraction = builder.fmul(builder.sitofp(builder.and_(bits, integers(2**23 - 1)), _FLOATS), floats(2.0**-23))
    polynomial = floats(_LOG_COEFFICIENTS[0])
    for coefficient in _LOG_COEFFICIENTS[1:]:
        polynomial = builder.fadd(builder.fmul(polynomial, fraction), floats(coefficient))
    arch = builder.fmul(fraction, builder.fsub(floats(1.0), fraction))
    return builder.fadd(builder.fadd(exponent, fraction), builder.fmul(arch, polynomial))
