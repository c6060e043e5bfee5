"""A numba type that holds one number for each of eight replicas.

Arithmetic on it is written like scalar arithmetic and always compiles to packed instructions:
LLVM maps the vector to AVX2, AVX-512 or NEON. Plain numbers are copied to every lane.
An array of such values is a C-contiguous float32, float64 or uint32 array of shape
(rows, fields, LANES). Where float32 meets float64, the result is float64.
To write a kernel you need the names below, not their bodies.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any  # a vector of floats or of 32-bit words; it exists only inside kernels


def aligned(array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """A copy in which no vector straddles two cache lines. numpy does not promise that."""
    room: np.ndarray = np.empty(array.size + LANES, dtype)
    first = -room.ctypes.data // room.itemsize % LANES
    copy = room[first : first + array.size].reshape(array.shape)
    copy[...] = array
    return copy


def require_whole_lanes(count: int) -> None:
    """A kernel checks no bounds, and would run past the end of a vector that is part empty."""
    if count % LANES:
        raise ValueError(f"a kernel takes trajectories in groups of {LANES}, and not {count}")


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"{element}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


FLOATS = _Vector(types.float32)
DOUBLES = _Vector(types.float64)
_WORDS = _Vector(types.uint32)
_FLOATS_IR = ir.VectorType(ir.FloatType(), LANES)
_WORDS_IR = ir.VectorType(ir.IntType(32), LANES)


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    wanted = context.get_value_type(vector)
    if given == vector:
        return value
    if isinstance(given, _Vector):
        convert = builder.fpext if vector == DOUBLES else builder.fptrunc
        return convert(value, wanted)
    element = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(wanted(None), element, ir.IntType(32)(0))
    return builder.shuffle_vector(first, wanted(None), _WORDS_IR(None))


def _instruction(emit: Callable[..., Any], takes: Any = None, gives: Any = None) -> Any:
    """A function of lanes whose code is `emit(builder, *arguments)`; by default on reals."""

    def typer(_: Any, *given: Any) -> Any:
        vector = takes or (DOUBLES if DOUBLES in given else FLOATS)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], strict=True)
            return emit(builder, *(_spread(context, builder, *each, vector) for each in values))

        return (gives or vector)(types.StarArgTuple.from_types(given)), generate

    return intrinsic(typer)


def _operator(symbol: Any, on_reals: str | None, on_words: str | None) -> None:
    """Gives lanes a Python operator, by the names of LLVM's instructions. An `overload` would do
    too, but numba takes 30 ms to compile each use of one."""

    @type_callable(symbol)
    def _(context: Any) -> Any:
        def result_type(a: Any, b: Any) -> _Vector | None:
            allowed = [DOUBLES, FLOATS] * bool(on_reals) + [_WORDS] * bool(on_words)
            return next((vector for vector in allowed if vector in (a, b)), None)

        return result_type

    @lower_builtin(symbol, _Vector, _Vector)
    @lower_builtin(symbol, _Vector, types.Number)
    @lower_builtin(symbol, types.Number, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        typed = zip(arguments, signature.args, strict=True)
        a, b = (_spread(context, builder, *each, vector) for each in typed)
        if vector == _WORDS:
            return getattr(builder, str(on_words))(a, b)
        return getattr(builder, str(on_reals))(a, b, flags=["contract"])


_operator(operator.add, "fadd", "add")
_operator(operator.sub, "fsub", "sub")
_operator(operator.mul, "fmul", None)
_operator(operator.truediv, "fdiv", None)
_operator(operator.xor, None, "xor")
_operator(operator.or_, None, "or_")
_operator(operator.and_, None, "and_")
_operator(operator.lshift, None, "shl")
_operator(operator.rshift, None, "lshr")


def _call(ll: Any, name: str, *values: Any) -> Any:
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    return ll.call(cgutils.get_or_insert_function(ll.module, shape, name), values)


def _llvm(name: str) -> Any:
    return _instruction(
        lambda ll, a: _call(ll, f"llvm.{name}.v{LANES}{a.type.element.intrinsic_name}", a)
    )


def one_by_one(name: str) -> Any:
    """The C library's function of this name, on each lane in turn. It is right, and slow."""

    def emit(ll: Any, *vectors: Any) -> Any:
        result, suffix = vectors[0], "f" * (vectors[0].type == _FLOATS_IR)
        for lane in map(ir.IntType(32), range(LANES)):
            value = _call(ll, name + suffix, *(ll.extract_element(each, lane) for each in vectors))
            result = ll.insert_element(result, value, lane)
        return result

    return _instruction(emit)


def _any_less(ll: Any, a: Any, b: Any) -> Any:
    mask = ir.IntType(LANES)
    return ll.icmp_unsigned("!=", ll.bitcast(ll.fcmp_ordered("<", a, b), mask), mask(0))


def _comparison(symbol: str) -> Any:
    """1 where it holds, and else 0."""
    return _instruction(
        lambda ll, a, b: ll.select(ll.fcmp_ordered(symbol, a, b), a.type(1), a.type(0))
    )


spread = _instruction(lambda ll, a: a)
sqrt, nearest_integer, floor, absolute = map(_llvm, ("sqrt", "rint", "floor", "fabs"))
any_less = _instruction(_any_less, gives=types.boolean)
less, less_or_equal, equal = map(_comparison, ("<", "<=", "=="))
if_less = _instruction(lambda ll, a, b, yes, no: ll.select(ll.fcmp_ordered("<", a, b), yes, no))
# Both give their second argument if either is NaN.
minimum = _instruction(lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b))
maximum = _instruction(lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b))
bits_of = _instruction(lambda ll, a: ll.bitcast(a, _WORDS_IR), FLOATS, _WORDS)
from_bits = _instruction(lambda ll, a: ll.bitcast(a, _FLOATS_IR), _WORDS, FLOATS)
signed_value = _instruction(lambda ll, a: ll.sitofp(a, _FLOATS_IR), _WORDS, FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [*arguments[1:3], context.get_constant(types.intp, 0)]
    shape = [
        *cgutils.unpack_tuple(builder, array.shape)[:2],
        context.get_constant(types.intp, LANES),
    ]
    first = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", index)
    return builder.bitcast(first, context.get_value_type(_Vector(kind.dtype)).as_pointer())


def _holds_lanes(array: Any) -> bool:
    return array.ndim == 3 and array.layout == "C" and array.dtype.bitwidth >= 32


@intrinsic
def load(_: Any, array: Any, row: Any, field: Any) -> Any:
    """array[row, field, :]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    if _holds_lanes(array):
        return _Vector(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, field: Any, value: Any) -> Any:
    """array[row, field, :] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, arguments[3], value, _Vector(array.dtype))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    if _holds_lanes(array):
        return types.void(array, types.intp, types.intp, value), generate
