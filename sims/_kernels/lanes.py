"""A numba type that holds one number for each of eight replicas.

Arithmetic on it is written like scalar arithmetic and always compiles to packed instructions:
LLVM maps the vector to AVX2, AVX-512 or NEON. Plain numbers are copied to every lane.
An array of such values is a C-contiguous float32 or uint32 array of shape (rows, fields, LANES).
To write a kernel you need the names below, not their bodies.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
Lanes = Any  # a vector of floats or of 32-bit words; it exists only inside kernels


def aligned(array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """A copy in which no vector straddles two cache lines. numpy does not promise that."""
    room: np.ndarray = np.empty(array.size + LANES, dtype)
    first = -room.ctypes.data // room.itemsize % LANES
    copy = room[first : first + array.size].reshape(array.shape)
    copy[...] = array
    return copy


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"{element}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


_FLOATS, _WORDS = _Vector(types.float32), _Vector(types.uint32)
_FLOATS_IR, _WORDS_IR = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if given == vector:
        return value
    element = context.cast(builder, value, given, vector.element)
    empty = context.get_value_type(vector)(None)
    first = builder.insert_element(empty, element, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _WORDS_IR(None))


def _instruction(takes: _Vector, gives: Any, emit: Callable[..., Any]) -> Any:
    """A function of lanes whose code is `emit(builder, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        arguments = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], strict=True)
        return emit(builder, *(_spread(context, builder, *each, takes) for each in arguments))

    def typer(_: Any, *given: Any) -> Any:
        return gives(types.StarArgTuple.from_types(given)), generate

    return intrinsic(typer)


def _operator(symbol: Any, vector: _Vector, name: str, **options: Any) -> None:
    apply = _instruction(vector, vector, lambda ll, a, b: getattr(ll, name)(a, b, **options))

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if vector in (a, b) else None


for _symbol, _name in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _symbol), _FLOATS, _name, flags=["contract"])
for _symbol in ("add", "sub", "xor", "or_", "and_"):
    _operator(getattr(operator, _symbol), _WORDS, _symbol)
_operator(operator.lshift, _WORDS, "shl")
_operator(operator.rshift, _WORDS, "lshr")


def _llvm(name: str) -> Callable[..., Any]:
    def emit(ll: Any, value: Any) -> Any:
        shape = ir.FunctionType(_FLOATS_IR, [_FLOATS_IR])
        function = cgutils.get_or_insert_function(ll.module, shape, f"llvm.{name}.v{LANES}f32")
        return ll.call(function, [value])

    return emit


def _any_less(ll: Any, a: Any, b: Any) -> Any:
    mask = ir.IntType(LANES)
    return ll.icmp_unsigned("!=", ll.bitcast(ll.fcmp_ordered("<", a, b), mask), mask(0))


spread = _instruction(_FLOATS, _FLOATS, lambda ll, a: a)
sqrt = _instruction(_FLOATS, _FLOATS, _llvm("sqrt"))
nearest_integer = _instruction(_FLOATS, _FLOATS, _llvm("rint"))
any_less = _instruction(_FLOATS, types.boolean, _any_less)
# Both give their second argument if either is NaN.
minimum = _instruction(
    _FLOATS, _FLOATS, lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b)
)
maximum = _instruction(
    _FLOATS, _FLOATS, lambda ll, a, b: ll.select(ll.fcmp_ordered(">", a, b), a, b)
)
bits_of = _instruction(_FLOATS, _WORDS, lambda ll, a: ll.bitcast(a, _WORDS_IR))
from_bits = _instruction(_WORDS, _FLOATS, lambda ll, a: ll.bitcast(a, _FLOATS_IR))
signed_value = _instruction(_WORDS, _FLOATS, lambda ll, a: ll.sitofp(a, _FLOATS_IR))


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
    return array.ndim == 3 and array.layout == "C" and array.dtype.bitwidth == 32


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
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    if _holds_lanes(array):
        return types.void(array, types.intp, types.intp, _Vector(array.dtype)), generate
