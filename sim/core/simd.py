"""Eight numbers at once, as a value that kernels compute with like a scalar.

The values are LLVM's portable vectors, so the same kernels become AVX, SSE or NEON code. Spelling
them out keeps the speed from resting on the auto-vectoriser.

`load(array, *index)` takes the axes that `index` leaves: (8,) of float32, uint32 or uint64 gives
that kind, and (2, 8) of float32 gives complex numbers. Arithmetic, bit operators, `<` and `>` work
lane by lane, and a scalar operand is repeated on every lane. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_FLOATS, _FLOATS])
_I32 = ir.IntType(32)
_CONTRACT = ("contract",)


class Lanes(types.Type):
    """The numba type of eight values of one scalar type."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Lanes({scalar})")


REAL, COMPLEX = Lanes(types.float32), Lanes(types.complex64)
WORD, WIDE, MASK = Lanes(types.uint32), Lanes(types.uint64), Lanes(types.boolean)


def _llvm(kind: Lanes) -> Any:
    if kind in (REAL, COMPLEX):
        return _FLOATS if kind == REAL else _PAIR
    return ir.VectorType(ir.IntType(1 if kind == MASK else kind.scalar.bitwidth), LANES)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _llvm(kind))


def _join(builder: Any, re: Any, im: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [re, im])


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in (0, 1)] if value.type == _PAIR else [value]


def _kind(given: Any, partner: Any = None) -> Lanes:
    """The lane type that a value is broadcast to. An integer takes the type of `partner`."""
    if isinstance(given, Lanes):
        return given
    if isinstance(given, types.Complex):
        return COMPLEX
    whole = isinstance(given, types.Integer) and partner in (WORD, WIDE)
    return partner if whole else REAL


def _spread(context: Any, builder: Any, value: Any, given: Any, partner: Any = None) -> Any:
    if isinstance(given, Lanes):
        return value
    kind = _kind(given, partner)
    value = context.cast(builder, value, given, kind.scalar)
    parts = [builder.extract_value(value, i) for i in (0, 1)] if kind == COMPLEX else [value]
    zeros = ir.Constant(ir.VectorType(_I32, LANES), None)
    for i, part in enumerate(parts):
        blank = ir.Constant(ir.VectorType(part.type, LANES), ir.Undefined)
        parts[i] = builder.shuffle_vector(
            builder.insert_element(blank, part, _I32(0)), blank, zeros
        )
    return _join(builder, *parts) if kind == COMPLEX else parts[0]


def _intrinsic(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


# Operators


def _arithmetic(builder: Any, name: str, left: Any, right: Any) -> Any:
    a, b = _parts(builder, left), _parts(builder, right)

    def apply(x: Any, y: Any, how: str = name) -> Any:
        return getattr(builder, how)(x, y, flags=_CONTRACT)

    if len(a) == len(b) == 1:
        return apply(left, right)
    if name in ("fadd", "fsub"):
        a, b = ([*parts, _FLOATS(None)][:2] for parts in (a, b))
        return _join(builder, apply(a[0], b[0]), apply(a[1], b[1]))
    if len(b) == 1:
        return _join(builder, apply(a[0], right), apply(a[1], right))
    if name == "fdiv":
        raise TypeError("divide by a complex value through its conjugate and its power")
    if len(a) == 1:
        return _join(builder, apply(left, b[0]), apply(left, b[1]))
    re = apply(apply(a[0], b[0]), apply(a[1], b[1]), "fsub")
    return _join(builder, re, apply(apply(a[0], b[1]), apply(a[1], b[0]), "fadd"))


def _binary(function: Any, on_floats: str, on_words: str) -> None:
    compares = function in (operator.lt, operator.gt)

    def result(a: Any, b: Any) -> Any:
        if not isinstance(a, Lanes) and not isinstance(b, Lanes):
            return None
        return MASK if compares else COMPLEX if _kind(b, a) == COMPLEX else _kind(a, b)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = signature.args
        left = _spread(context, builder, values[0], a, b)
        right = _spread(context, builder, values[1], b, a)
        if compares:
            return builder.fcmp_ordered(on_floats, left, right)
        if signature.return_type in (REAL, COMPLEX):
            return _arithmetic(builder, on_floats, left, right)
        return getattr(builder, on_words)(left, right)

    type_callable(function)(lambda context: result)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(lower)


for _row in (
    (operator.add, "fadd", "add"),
    (operator.iadd, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", "udiv"),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.xor, "", "xor"),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
    (operator.lt, "<", ""),
    (operator.gt, ">", ""),
):
    _binary(*_row)


# Functions


def _define(result: Callable[..., Any], lower: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, from the rule for its type and the code that it becomes."""

    def name(*_: Any) -> None:
        raise TypeError("lane functions exist only inside kernels")

    class Typing(AbstractTemplate):
        key = name

        def generic(self, given: Any, keywords: Any) -> Any:
            return result(*given)(*given)

    infer_global(name, types.Function(Typing))
    lower_builtin(name, types.VarArg(types.Any))(lower)
    return name


def _lanewise(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Define a function that broadcasts scalars. A `result` of None is the last argument's type."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

        return _define(lambda *given: result or _kind(given[-1]), lower)

    return define


def _power(builder: Any, value: Any) -> Any:
    re, im = (builder.fmul(part, part, flags=_CONTRACT) for part in _parts(builder, value))
    return builder.fadd(re, im, flags=_CONTRACT)


def _conj(builder: Any, value: Any) -> Any:
    re, im = _parts(builder, value)
    return _join(builder, re, builder.fneg(im))


def _times_j(builder: Any, value: Any) -> Any:
    re, im = _parts(builder, value)
    return _join(builder, builder.fneg(im), re)


def _multiply_add(builder: Any, x: Any, y: Any, total: Any) -> Any:
    """x·y + total for complex values, ordered so that it is four fused operations."""
    (a, b), (c, d), (re, im) = (_parts(builder, value) for value in (x, y, total))

    def add(to: Any, left: Any, right: Any) -> Any:
        return builder.fadd(to, builder.fmul(left, right, flags=_CONTRACT), flags=_CONTRACT)

    return _join(builder, add(add(re, a, c), b, builder.fneg(d)), add(add(im, a, d), b, c))


def _where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    pairs = zip(_parts(builder, yes), _parts(builder, no), strict=True)
    chosen = [builder.select(mask, *pair) for pair in pairs]
    return _join(builder, *chosen) if len(chosen) == 2 else chosen[0]


def _swap(builder: Any, value: Any, distance: int) -> Any:
    order = ir.Constant(ir.VectorType(_I32, LANES), [lane ^ distance for lane in range(LANES)])
    return builder.shuffle_vector(value, value, order)


def _largest(builder: Any, value: Any) -> Any:
    for distance in (1, 2, 4):
        other = _swap(builder, value, distance)
        value = builder.select(builder.fcmp_ordered(">", value, other), value, other)
    return builder.extract_element(value, _I32(0))


spread = _lanewise(None)(lambda b, x: x)
join = _lanewise(COMPLEX)(_join)
real = _lanewise(REAL)(lambda b, z: b.extract_value(z, 0))
imag = _lanewise(REAL)(lambda b, z: b.extract_value(z, 1))
conj = _lanewise(COMPLEX)(_conj)
times_j = _lanewise(COMPLEX)(_times_j)
multiply_add = _lanewise(COMPLEX)(_multiply_add)
power = _lanewise(REAL)(_power)
sqrt = _lanewise(REAL)(lambda b, x: _intrinsic(b, f"llvm.sqrt.v{LANES}f32", x))
where = _lanewise(None)(_where)
maximum = _lanewise(REAL)(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
minimum = _lanewise(REAL)(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
popcount = _lanewise(WORD)(lambda b, x: _intrinsic(b, f"llvm.ctpop.v{LANES}i32", x))
# Conversions by value treat words as signed, which every instruction set does in one step.
to_real = _lanewise(REAL)(lambda b, x: b.sitofp(x, _FLOATS))
to_word = _lanewise(WORD)(lambda b, x: b.fptosi(x, _llvm(WORD)))
as_real = _lanewise(REAL)(lambda b, x: b.bitcast(x, _FLOATS))
as_word = _lanewise(WORD)(lambda b, x: b.bitcast(x, _llvm(WORD)))
low_word = _lanewise(WORD)(lambda b, x: b.trunc(x, _llvm(WORD)))
# Lane i of a mask becomes bit i of a byte (on little-endian processors, as numba's all are).
mask_byte = _lanewise(types.uint8)(lambda b, x: b.bitcast(x, ir.IntType(8)))
magnitude = _lanewise(REAL)(lambda b, x: _intrinsic(b, f"llvm.fabs.v{LANES}f32", x))
# These three work across the lanes.
swap_neighbours = _lanewise(REAL)(lambda b, x: _swap(b, x, 1))
swap_halves = _lanewise(REAL)(lambda b, x: _swap(b, x, LANES // 2))
largest = _lanewise(types.float32)(_largest)


# Memory


def _stored_kind(array: Any, *index: Any) -> Lanes:
    if array.layout != "C" or array.ndim - len(index) not in (1, 2):
        raise TypeError(f"cannot take lanes from {array} with {len(index)} indices")
    return COMPLEX if array.ndim - len(index) == 2 else Lanes(array.dtype)


def _pointers(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    kind = _stored_kind(*given)
    array = context.make_array(given[0])(context, builder, values[0])
    offset = cgutils.intp_t(0)
    shape = cgutils.unpack_tuple(builder, array.shape)
    for length, value, index in zip(shape, values[1:], given[1:], strict=False):
        step = context.cast(builder, value, index, types.intp)
        offset = builder.add(builder.mul(offset, length), step)
    count, vector = (2, _FLOATS) if kind == COMPLEX else (1, _llvm(kind))
    first = builder.gep(array.data, [builder.mul(offset, cgutils.intp_t(count * LANES))])
    parts = (builder.gep(first, [cgutils.intp_t(i * LANES)]) for i in range(count))
    return [builder.bitcast(part, vector.as_pointer()) for part in parts]


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [builder.load(p, align=4) for p in _pointers(context, builder, signature.args, values)]
    return _join(builder, *parts) if len(parts) == 2 else parts[0]


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[-1] != _stored_kind(*signature.args[:-1]):
        raise TypeError(f"cannot store {signature.args[-1]} in {signature.args[0]}")
    pointers = _pointers(context, builder, signature.args[:-1], values[:-1])
    for pointer, part in zip(pointers, _parts(builder, values[-1]), strict=True):
        builder.store(part, pointer, align=4)
    return context.get_dummy_value()


def _lookup(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    found = ir.Constant(_llvm(signature.return_type), ir.Undefined)
    for lane in map(_I32, range(LANES)):
        place = builder.zext(builder.extract_element(values[1], lane), cgutils.intp_t)
        found = builder.insert_element(found, builder.load(builder.gep(table.data, [place])), lane)
    return found


def _load_pair(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    pointer = builder.gep(array.data, [values[1]])
    pair = builder.load(
        builder.bitcast(pointer, ir.VectorType(ir.FloatType(), 2).as_pointer()), align=4
    )
    order = ir.Constant(ir.VectorType(_I32, LANES), [lane % 2 for lane in range(LANES)])
    return builder.shuffle_vector(pair, pair, order)


def _load_run(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    pointer = builder.bitcast(builder.gep(array.data, [values[1]]), _FLOATS.as_pointer())
    return builder.load(pointer, align=4)


def _transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def rows(first: int) -> list[Any]:
        array, starts = (
            context.make_array(signature.args[i])(context, builder, values[i])
            for i in (first, first + 1)
        )
        floats = builder.bitcast(array.data, ir.FloatType().as_pointer())
        shifted = builder.gep(floats, [values[first + 2]])
        places = (builder.load(builder.gep(starts.data, [_I32(i)])) for i in range(LANES))
        return [builder.bitcast(builder.gep(shifted, [p]), _FLOATS.as_pointer()) for p in places]

    vectors, targets = [builder.load(pointer, align=4) for pointer in rows(0)], rows(3)
    for bit in (1, 2, 4):  # each round exchanges this bit of the row's number and of the lane's
        low = [lane ^ bit | LANES if lane & bit else lane for lane in range(LANES)]
        masks = [ir.Constant(ir.VectorType(_I32, LANES), [i | b for i in low]) for b in (0, bit)]
        vectors = [
            builder.shuffle_vector(vectors[i & ~bit], vectors[i | bit], masks[bool(i & bit)])
            for i in range(LANES)
        ]
    for vector, pointer in zip(vectors, targets, strict=True):
        builder.store(vector, pointer, align=4)
    return context.get_dummy_value()


# transpose(source, starts, shift, target, starts, shift) transposes eight runs of eight floats.
# Each run lies at its int64 start plus the shift, counted in floats from its array's first element.
transpose = _define(lambda *given: types.none, _transpose)
load = _define(_stored_kind, _load)
store = _define(lambda *given: types.none, _store)  # store(array, *index, value)
lookup = _define(lambda table, index: Lanes(table.dtype), _lookup)  # table[index], lane by lane
load_pair = _define(lambda floats, i: REAL, _load_pair)  # floats[i], floats[i + 1], four times
load_run = _define(lambda floats, i: REAL, _load_run)  # floats[i : i + 8]
