"""A numba type that holds one number for each of eight replicas, or of sixteen.

Arithmetic on it is written like scalar arithmetic and always compiles to packed instructions:
LLVM maps the vector to AVX2, AVX-512 or NEON. Plain numbers are copied to every lane.
An array of such values is a C-contiguous float32, float64 or uint32 array of shape
(rows, fields, 8). Sixteen lanes have the shape (rows, fields, 2, 8), since numba's types know an
array's axes but not their lengths. Where float32 meets float64, the result is float64.
To write a kernel you need the names below, not their bodies.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_CACHE_LINE = 64  # bytes
Lanes = Any  # a vector of floats or of 32-bit words; it exists only inside kernels


def widest_lanes() -> int:
    """As many float32 as one instruction takes on the CPU that kernels are compiled for."""
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 2 * LANES if "+avx512f" in features else LANES


def aligned(array: np.ndarray, dtype: Any = np.float32) -> np.ndarray:
    """A copy in which no vector straddles two cache lines. numpy does not promise that."""
    room: np.ndarray = np.empty(array.size + _CACHE_LINE, dtype)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    copy = room[first : first + array.size].reshape(array.shape)
    copy[...] = array
    return copy


def as_lanes(array: np.ndarray, dtype: Any) -> np.ndarray:
    """An array (…, rows, fields, 8 or 16) as a kernel takes it."""
    copy = aligned(array, dtype)
    return copy if array.shape[-1] == LANES else copy.reshape(*array.shape[:-1], 2, LANES)


def require_whole_lanes(count: int) -> None:
    """A kernel checks no bounds, and would run past the end of a vector that is part empty."""
    if count % LANES:
        raise ValueError(f"a kernel takes trajectories in groups of {LANES}, and not {count}")


class Vector(types.Type):
    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(f"{element}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _like(vector: Any, element: Any) -> Any:
    """LLVM's type for as many lanes of another element."""
    return ir.VectorType(element, vector.type.count)


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    wanted = context.get_value_type(vector)
    if given == vector:
        return value
    if isinstance(given, Vector):
        convert = builder.fpext if vector.element == types.float64 else builder.fptrunc
        return convert(value, wanted)
    element = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(wanted(None), element, ir.IntType(32)(0))
    return builder.shuffle_vector(first, wanted(None), _like(first, ir.IntType(32))(None))


def _instruction(emit: Callable[..., Any], takes: Any = None, gives: Any = None) -> Any:
    """A function of lanes whose code is `emit(builder, *arguments)`. `takes` and `gives` are the
    types of one lane, which are reals by default."""

    def typer(_: Any, *given: Any) -> Any:
        vectors = [each for each in given if isinstance(each, Vector)]
        is_double = any(each.element == types.float64 for each in vectors)
        width = vectors[0].width if vectors else LANES
        vector = Vector(takes or (types.float64 if is_double else types.float32), width)
        result = gives if gives == types.boolean else Vector(gives or vector.element, width)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], strict=True)
            return emit(builder, *(_spread(context, builder, *each, vector) for each in values))

        return result(types.StarArgTuple.from_types(given)), generate

    return intrinsic(typer)


def _operator(symbol: Any, on_reals: str | None, on_words: str | None) -> None:
    """Gives lanes a Python operator, by the names of LLVM's instructions. An `overload` would do
    too, but numba takes 30 ms to compile each use of one."""

    @type_callable(symbol)
    def _(context: Any) -> Any:
        def result_type(a: Any, b: Any) -> Vector | None:
            allowed = [types.float64, types.float32] * bool(on_reals)
            allowed += [types.uint32] * bool(on_words)
            vectors = {each.element: each for each in (a, b) if isinstance(each, Vector)}
            return next((vectors[each] for each in allowed if each in vectors), None)

        return result_type

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, Vector, types.Number)
    @lower_builtin(symbol, types.Number, Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        typed = zip(arguments, signature.args, strict=True)
        a, b = (_spread(context, builder, *each, vector) for each in typed)
        if vector.element == types.uint32:
            return getattr(builder, str(on_words))(a, b)
        return getattr(builder, str(on_reals))(a, b, flags=["contract"])


_operator(operator.add, "fadd", "add")
_operator(operator.sub, "fsub", "sub")
_operator(operator.mul, "fmul", "mul")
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
        lambda ll, a: _call(ll, f"llvm.{name}.v{a.type.count}{a.type.element.intrinsic_name}", a)
    )


def one_by_one(name: str) -> Any:
    """The C library's function of this name, on each lane in turn. It is right, and slow."""

    def emit(ll: Any, *vectors: Any) -> Any:
        result = vectors[0]
        suffix = "f" if result.type.element == ir.FloatType() else ""
        for lane in map(ir.IntType(32), range(result.type.count)):
            value = _call(ll, name + suffix, *(ll.extract_element(each, lane) for each in vectors))
            result = ll.insert_element(result, value, lane)
        return result

    return _instruction(emit)


def _any_less(ll: Any, a: Any, b: Any) -> Any:
    mask = ir.IntType(a.type.count)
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
bits_of = _instruction(
    lambda ll, a: ll.bitcast(a, _like(a, ir.IntType(32))), types.float32, types.uint32
)
from_bits = _instruction(
    lambda ll, a: ll.bitcast(a, _like(a, ir.FloatType())), types.uint32, types.float32
)
signed_value = _instruction(
    lambda ll, a: ll.sitofp(a, _like(a, ir.FloatType())), types.uint32, types.float32
)


def _vector_in(array: Any) -> Vector:
    if array.ndim not in (3, 4) or array.layout != "C" or array.dtype.bitwidth < 32:
        raise TypeError(f"{array} holds no lanes")
    return Vector(array.dtype, LANES * (array.ndim - 2))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, further: int = 0) -> Any:
    """That of array[row, field + further], which are the first three arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, field = arguments[1:3]
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), field)
    vector = context.get_value_type(_vector_in(signature.args[0]))
    first = builder.bitcast(array.data, ir.PointerType(vector))
    return builder.gep(first, [builder.add(place, place.type(further))], source_etype=vector)


def _load(context: Any, builder: Any, signature: Any, arguments: Any, further: int = 0) -> Any:
    vector = context.get_value_type(_vector_in(signature.args[0]))
    address = _address(context, builder, signature, arguments, further)
    return builder.load(address, align=4, typ=vector)


@intrinsic
def load(_: Any, array: Any, row: Any, field: Any) -> Any:
    """array[row, field, :]"""
    return _vector_in(array)(array, types.intp, types.intp), _load


@intrinsic
def store(_: Any, array: Any, row: Any, field: Any, value: Any) -> Any:
    """array[row, field, :] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, arguments[3], value, _vector_in(array))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, types.intp, value), generate


def _gathered(
    context: Any, builder: Any, signature: Any, first: Any, count: Any, index: Any, stride: int
) -> Any:
    """Each lane's first[index], with the index held below `count`. NaN counts as 0. With a
    `stride`, the entries are vectors, and each lane reads its own part."""
    last = builder.sub(count, count.type(1))
    highest = _spread(context, builder, last, types.intp, signature.args[-1])
    held = builder.select(builder.fcmp_ordered(">", index, highest.type(0)), index, highest.type(0))
    held = builder.select(builder.fcmp_ordered("<", held, highest), held, highest)
    whole = builder.fptosi(held, _like(held, ir.IntType(32)))
    element = context.get_value_type(signature.args[0].dtype)
    entries = builder.bitcast(first, ir.PointerType(element))
    result = _like(index, element)(None)
    for lane in map(ir.IntType(32), range(index.type.count)):
        place = builder.extract_element(whole, lane)
        if stride:
            place = builder.add(builder.mul(place, lane.type(stride)), lane)
        value = builder.load(builder.gep(entries, [place], source_etype=element), typ=element)
        result = builder.insert_element(result, value, lane)
    return result


@intrinsic
def gather(_: Any, array: Any, row: Any, first: Any, count: Any, index: Any) -> Any:
    """array[row, first + index[lane], lane], with each index held below `count`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        count, indices = arguments[3:]
        return _gathered(context, builder, signature, address, count, indices, index.width)

    return _vector_in(array)(array, types.intp, types.intp, types.intp, index), generate


@intrinsic
def look_up(_: Any, array: Any, index: Any) -> Any:
    """array[index[lane]] of a plain array, in the precision of the index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        plain = context.make_array(array)(context, builder, arguments[0])
        found = _gathered(context, builder, signature, plain.data, plain.nitems, arguments[1], 0)
        return _spread(context, builder, found, Vector(array.dtype, index.width), index)

    return index(array, index), generate


# A tuple of lanes is a position or a force, in any number of dimensions.


@intrinsic
def load_tuple(_: Any, array: Any, row: Any, field: Any, like: Any) -> Any:
    """As many fields as `like` has entries, from this one on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = [_load(context, builder, signature, arguments, k) for k in range(len(like))]
        return context.make_tuple(builder, signature.return_type, entries)

    result = types.UniTuple(_vector_in(array), len(like))
    return result(array, types.intp, types.intp, like), generate


@intrinsic
def store_tuple(_: Any, array: Any, row: Any, field: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for k, value in enumerate(cgutils.unpack_tuple(builder, arguments[3])):
            lanes = _spread(context, builder, value, values[k], _vector_in(array))
            builder.store(lanes, _address(context, builder, signature, arguments, k), align=4)

    return types.void(array, types.intp, types.intp, values), generate


def _entry_by_entry(name: str) -> Any:
    """LLVM's instruction on the entries of two tuples. The result has the type of the first."""

    def typer(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = (cgutils.unpack_tuple(builder, each) for each in arguments)
            right = [_spread(context, builder, right[k], b[k], a[k]) for k in range(len(a))]
            pairs = zip(left, right, strict=True)
            entries = [getattr(builder, name)(*each, flags=["contract"]) for each in pairs]
            return context.make_tuple(builder, a, entries)

        return a(a, b), generate

    return intrinsic(typer)


plus, minus = map(_entry_by_entry, ("fadd", "fsub"))


@intrinsic
def require_fields(_: Any, array: Any, count: Any) -> Any:
    """Promises the length of an array's second axis, which saves a multiplication in each
    address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        shape = context.make_array(array)(context, builder, arguments[0]).shape
        builder.assume(builder.icmp_signed("==", builder.extract_value(shape, 1), arguments[1]))

    return types.void(array, types.intp), generate
