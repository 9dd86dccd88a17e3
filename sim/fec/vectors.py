"""Vectors of any width and of signed integers or floats, for the decoders' kernels.

`core/simd.py` puts eight frames side by side. These hold the parts of one frame: the paths of a
list, or the checks of a layer. They are LLVM's portable vectors too. Arithmetic and bit operators
work lane by lane, a scalar on the right is repeated, and `>>` keeps the sign. Memory is addressed
by the element, whatever the array's shape, and nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, scalar: Any, width: int) -> None:
        self.scalar, self.width, self.real = scalar, width, scalar == types.float32
        super().__init__(f"Vector({scalar}, {width})")

    def llvm(self) -> Any:
        element = ir.FloatType() if self.real else ir.IntType(self.scalar.bitwidth)
        return ir.VectorType(element, self.width)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(order))(order))


def _repeat(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    value = context.cast(builder, value, given, kind.scalar)
    first = builder.insert_element(kind.llvm()(None), value, _I32(0))
    return _shuffle(builder, first, first, [0] * kind.width)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = values[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(result, [value.type for value in values]),
        f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}",
    )
    return builder.call(function, values)


def _operator(function: Any, on_integers: str, on_floats: str = "") -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, other = signature.args
        right = _repeat(context, builder, values[1], other, kind)
        return getattr(builder, on_floats if kind.real else on_integers)(values[0], right)

    type_callable(function)(lambda context: lambda a, b: a if isinstance(a, Vector) else None)
    for right in (Vector, types.Number):
        lower_builtin(function, Vector, right)(lower)


_operator(operator.add, "add", "fadd")
_operator(operator.sub, "sub", "fsub")
_operator(operator.mul, "mul", "fmul")
_operator(operator.and_, "and_")
_operator(operator.or_, "or_")
_operator(operator.xor, "xor")
_operator(operator.lshift, "shl")
_operator(operator.rshift, "ashr")


def _pairwise(emit: Callable[..., Any]) -> Any:
    """Make an intrinsic f(a, b) that has the type of the vector a. b is a vector or a scalar."""

    def function(typing: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, values[0], _repeat(context, builder, values[1], b, a))

        return a(a, b), lower

    return intrinsic(function)


def _unary(result: Callable[[Vector], Any], emit: Callable[..., Any]) -> Any:
    def function(typing: Any, a: Any) -> Any:
        return result(a)(a), lambda context, builder, _, values: emit(builder, values[0], result(a))

    return intrinsic(function)


def _less(builder: Any, a: Any, b: Any) -> Any:
    real = isinstance(a.type.element, ir.FloatType)
    return (builder.fcmp_ordered if real else builder.icmp_signed)("<", a, b)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, b, a), a, b)


def _sorted(builder: Any, value: Any, rising: bool) -> Any:
    """Sort a vector's lanes with the bitonic sorting network of Batcher (1968)."""
    lanes = range(value.type.count)
    for stage in range(1, len(lanes).bit_length()):
        for gap in (1 << power for power in reversed(range(stage))):
            other = _shuffle(builder, value, value, [i ^ gap for i in lanes])
            high = [(bool(i & gap) ^ bool(i >> stage & 1)) == rising for i in lanes]
            pair = _lesser(builder, value, other), _greater(builder, value, other)
            value = _shuffle(builder, *pair, [i + len(lanes) * high[i] for i in lanes])
    return value


def _named(name: str) -> Any:
    return _pairwise(lambda builder, a, b: _call(builder, name, a.type, a, b))


def _reduction(name: str) -> Any:
    return _unary(
        lambda kind: kind.scalar,
        lambda builder, a, _: _call(builder, f"vector.reduce.{name}", a.type.element, a),
    )


def _recast(scalar: Any) -> Any:
    return _unary(
        lambda kind: Vector(scalar, kind.width),
        lambda builder, a, kind: builder.bitcast(a, kind.llvm()),
    )


lesser, greater = _pairwise(_lesser), _pairwise(_greater)
filled = _pairwise(lambda builder, like, value: value)  # filled(like, scalar)
# The smaller half of all the lanes of two vectors, unsorted: the first step of a bitonic merge.
least_half = _pairwise(
    lambda builder, a, b: _lesser(builder, _sorted(builder, a, True), _sorted(builder, b, False))
)
as_float, as_integer = _recast(types.float32), _recast(types.int32)
# For integers only. The last three read them as unsigned.
lowest, highest = _reduction("smin"), _reduction("smax")
add_saturating, subtract_saturating = _named("sadd.sat"), _named("ssub.sat")
excess, capped = _named("usub.sat"), _named("umin")  # max(a - b, 0) and min(a, b)
shift_down = _pairwise(lambda builder, a, b: builder.lshr(a, b))


@intrinsic
def vector(typing: Any, values: Any) -> Any:
    """Convert a tuple of integers to 32-bit lanes. Its length fixes the width at compile time."""
    kind = Vector(types.int32, len(values))

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        out = kind.llvm()(None)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, given[0])):
            value = context.cast(builder, value, values[lane], types.int32)
            out = builder.insert_element(out, value, _I32(lane))
        return out

    return kind(values), lower


@intrinsic
def permute(typing: Any, value: Any, order: Any) -> Any:
    """Lane i takes 32-bit lane order[i] of `value`. An order of None changes nothing."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        out = given[0]
        if not isinstance(order, Vector):
            return out
        if value.width <= 8 and "+avx2" in context.codegen().magic_tuple()[2]:
            # One instruction, which LLVM does not always find in the portable form below.
            words, lanes = ir.VectorType(_I32, 8), list(range(value.width))
            function = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(words, [words, words]), "llvm.x86.avx2.permd"
            )
            pair = builder.bitcast(out, order.llvm()), given[1]
            wide = [_shuffle(builder, x, x, lanes * (8 // value.width)) for x in pair]
            moved = builder.call(function, wide)
            return builder.bitcast(_shuffle(builder, moved, moved, lanes), out.type)
        for lane in map(_I32, range(value.width)):
            taken = builder.extract_element(given[0], builder.extract_element(given[1], lane))
            out = builder.insert_element(out, taken, lane)
        return out

    return value(value, order), lower


def _pointer(context: Any, builder: Any, array: Any, values: Any, kind: Vector) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.llvm().as_pointer())


@intrinsic
def read(typing: Any, array: Any, at: Any, like: Any) -> Any:
    """Load a vector from the index `at`. It has as many lanes as `like`, a vector or a tuple."""
    kind = Vector(array.dtype, like.width if isinstance(like, Vector) else len(like))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values, kind), align=1)

    return (kind(array, types.intp, like), lower) if array.layout == "C" else None


@intrinsic
def write(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values, value), align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and array.dtype == value.scalar
    return (types.none(array, types.intp, value), lower) if fits else None
