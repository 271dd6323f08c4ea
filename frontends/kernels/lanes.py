"""A numba type that holds one value for each of up to 32 channels, in vector registers.

A converter's time loop is serial, so speed has to come from running channels side by side. With
this type a kernel reads like its scalar equations and is always vectorized, on any CPU that LLVM
knows. Arithmetic, comparisons and bit operators work as on scalars. A scalar operand takes the
lanes' type, so float32 is never widened by accident. Nothing is reassociated or fused unless the
kernel says `fma`, so every lane rounds as IEEE 754 prescribes.

NaN differs from NumPy's: every comparison with it is false, `!=` too, and so `min` and `max` give
their right operand and `clip` its lower bound. Masks cannot be loaded from or stored to bool
arrays: use uint8.

A kernel loops over `range(0, width, NUM_LANES)`, then over time. If so many lanes overflow the
registers, it loops over `groups(width, ...)` instead: `load`, `gather` and `full` give as many
lanes as their `lane` stands for, and lanes of unequal number do not mix. Arrays are padded to
`NUM_LANES` on every processor. Only `NUM_LANES`, `empty`, `padded` and `target` are for use outside
compiled code.

No other file of `frontends` uses numba's private modules or builds LLVM instructions.
tests/frontends/test_lane_operators.py and test_lanes.py fail if either library changes them.
"""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable
from numpy.typing import ArrayLike, DTypeLike, NDArray

NUM_LANES = 32
_CACHE_LINE_BYTES = 64

# This has no type, as an intrinsic is called without the first argument of its definition.
intrinsic: Any = numba.extending.intrinsic


def empty(num_rows: int, width: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Return an array that starts on a cache line, so that no vector load straddles two."""
    num_bytes = num_rows * width * np.dtype(dtype).itemsize
    raw = np.empty(num_bytes + _CACHE_LINE_BYTES, np.uint8)
    # NumPy's `raw.ctypes.data` takes twice as long.
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE_BYTES
    return np.ndarray((num_rows, width), dtype, raw, skip)


def padded(values: ArrayLike, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Return a copy of rows × channels, padded to whole vectors by repeating the last channel."""
    rows = np.asarray(values)
    num_channels = rows.shape[1]
    result = empty(len(rows), num_channels + -num_channels % NUM_LANES, dtype)
    result[:, :num_channels] = rows
    result[:, num_channels:] = rows[:, -1:]
    return result


class Lanes(types.Type):
    """The type of a vector of `count` values, one for each channel."""

    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype: Any = dtype
        self.count = count
        super().__init__(name=f"Lanes({dtype}, {count})")

    def of(self, dtype: types.Type) -> Lanes:
        return Lanes(dtype, self.count)


class Group(types.Type):
    """The index of the first of `count` lanes. It has no arithmetic, which would lose the count."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Group({count})")


@register_model(Group)
class _GroupModel(models.PrimitiveModel):
    def __init__(self, manager: Any, group: Group) -> None:
        super().__init__(manager, group, cgutils.intp_t)


lower_cast(Group, types.intp)(lambda context, builder, given, wanted, index: index)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _like(given: Any, dtype: types.Type) -> Lanes:
    """Return a type with as many lanes as `given`; a plain number stands for `NUM_LANES`."""
    return Lanes(dtype, given.count if isinstance(given, Lanes | Group) else NUM_LANES)


def _is_mask(given: Any) -> bool:
    return isinstance(given, Lanes) and given.dtype == types.boolean


def _common_type(*operands: Any) -> Lanes | None:
    """Return the lanes type that all vectors among the operands have, or None if there is none."""
    vectors = {operand for operand in operands if isinstance(operand, Lanes)}
    known = all(isinstance(each, Lanes | types.Number | types.Boolean) for each in operands)
    return vectors.pop() if known and len(vectors) == 1 else None


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """Return a vector as it is, and a scalar repeated in every lane."""
    if isinstance(given, Lanes):
        return value
    blank = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _operands(context: Any, builder: Any, given: Any, values: Any) -> tuple[Lanes, list[Any]]:
    lanes = _common_type(*given)
    assert lanes is not None
    return lanes, [
        _spread(context, builder, *pair, lanes) for pair in zip(values, given, strict=True)
    ]


def _is_float(lanes: Lanes) -> bool:
    return isinstance(lanes.dtype, types.Float)


def _is_signed(lanes: Lanes) -> bool:
    return bool(getattr(lanes.dtype, "signed", False))


def _llvm_call(builder: Any, name: str, lanes: Lanes, *values: Any) -> Any:
    function_type = ir.FunctionType(values[-1].type, [value.type for value in values])
    full_name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, function_type, full_name), values
    )


def _compare(builder: Any, symbol: str, lanes: Lanes, left: Any, right: Any) -> Any:
    if _is_float(lanes):
        return builder.fcmp_ordered(symbol, left, right)
    compare = builder.icmp_signed if _is_signed(lanes) else builder.icmp_unsigned
    return compare(symbol, left, right)


def _define_binary(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            lanes = _common_type(left, right)
            return lanes.of(types.boolean) if lanes is not None and gives_mask else lanes

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, operands = _operands(context, builder, signature.args, values)
        return emit(builder, lanes, *operands)

    lower_builtin(function, Lanes, Lanes)(lower)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(function, Lanes, scalar)(lower)
        lower_builtin(function, scalar, Lanes)(lower)


def _define_unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda value: value if isinstance(value, Lanes) else None)
    lower_builtin(function, Lanes)(
        lambda _, builder, signature, values: emit(builder, signature.args[0], values[0])
    )


def _instruction(for_float: str, for_signed: str, for_unsigned: str = "") -> Callable[..., Any]:
    def emit(builder: Any, lanes: Lanes, *values: Any) -> Any:
        for_integer = for_signed if _is_signed(lanes) else for_unsigned or for_signed
        return getattr(builder, for_float if _is_float(lanes) else for_integer)(*values)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, lanes, left, right: _compare(builder, symbol, lanes, left, right)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, lanes, left, right: builder.select(
        _compare(builder, symbol, lanes, left, right), left, right
    )


def _absolute(builder: Any, lanes: Lanes, value: Any) -> Any:
    if _is_float(lanes):
        return _llvm_call(builder, "fabs", lanes, value)
    return _extreme(">")(builder, lanes, value, builder.neg(value)) if _is_signed(lanes) else value


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "xor": ("", "xor"),
    "lshift": ("", "shl"),
    "rshift": ("", "ashr", "lshr"),
}.items():
    _define_binary(getattr(operator, f"__{_name}__"), _instruction(*_instructions))
    _define_binary(getattr(operator, f"__i{_name}__"), _instruction(*_instructions))
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define_binary(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
_define_binary(min, _extreme("<"))
_define_binary(max, _extreme(">"))
_define_unary(operator.neg, _instruction("fneg", "neg"))
_define_unary(operator.invert, _instruction("", "not_"))
_define_unary(abs, _absolute)


def _float_function(name: str) -> Any:
    def function(_: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _llvm_call(builder, name, signature.return_type, *values)

        return value(value), lower

    function.__name__ = name
    return intrinsic(function)


sqrt = _float_function("sqrt")
floor = _float_function("floor")
rint = _float_function("rint")


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return left × right + addend, rounded once."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, operands = _operands(context, builder, signature.args, values)
        return _llvm_call(builder, "fma", lanes, *operands)

    lanes = _common_type(left, right, addend)
    return None if lanes is None else (lanes(left, right, addend), lower)


@intrinsic
def clip(_: Any, value: Any, low: Any, high: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, (vector, lowest, highest) = _operands(context, builder, signature.args, values)
        raised = _extreme(">")(builder, lanes, vector, lowest)
        return _extreme("<")(builder, lanes, raised, highest)

    lanes = _common_type(value, low, high)
    return None if lanes is None else (lanes(value, low, high), lower)


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values lane by lane. If both are scalars, the result is float32."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = zip(values[1:], signature.args[1:], strict=True)
        spread = [_spread(context, builder, *pair, signature.return_type) for pair in choices]
        return builder.select(values[0], *spread)

    lanes = _common_type(if_true, if_false) or _like(mask, types.float32)
    return (lanes(mask, if_true, if_false), lower) if mask == lanes.of(types.boolean) else None


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return (types.boolean(mask), lower) if _is_mask(mask) else None


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """Return `condition`, and tell LLVM to keep its registers for the case that it is false."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bit = values[0].type
        function_type = ir.FunctionType(bit, [bit, bit])
        expect = cgutils.get_or_insert_function(builder.module, function_type, "llvm.expect.i1")
        return builder.call(expect, [values[0], bit(0)])

    return types.boolean(types.boolean), lower


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """Return the number of bits in a scalar that is not negative, as `int.bit_length` does."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), lower


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if not isinstance(given, Lanes):
        return _spread(context, builder, value, given, wanted)
    target = context.get_value_type(wanted)
    if value.type == target:
        return value
    if _is_float(given) and _is_float(wanted):
        name = "fpext" if wanted.dtype.bitwidth == 64 else "fptrunc"
    elif _is_float(given):
        name = "fptosi" if _is_signed(wanted) else "fptoui"
    elif _is_float(wanted):
        name = "sitofp" if _is_signed(given) else "uitofp"
    elif target.element.width < value.type.element.width:
        name = "trunc"
    else:
        name = "sext" if _is_signed(given) else "zext"
    return getattr(builder, name)(value, target)


@intrinsic
def cast(_: Any, value: Any, dtype: Any) -> Any:
    """Convert lanes to `dtype`, such as `np.float32`. A scalar is repeated in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _converted(context, builder, values[0], signature.args[0], signature.return_type)

    return _like(value, dtype.instance_type)(value, dtype), lower


@intrinsic
def full(_: Any, lane: Any, value: Any, dtype: Any) -> Any:
    """Return a scalar repeated in as many lanes as `load` returns for `lane`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], value, signature.return_type)

    return _like(lane, dtype.instance_type)(lane, value, dtype), lower


@intrinsic
def view(_: Any, value: Any, dtype: Any) -> Any:
    """Return the same bits as another type of the same width."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return value.of(dtype.instance_type)(value, dtype), lower


def _is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _align_stack(builder: Any) -> None:
    """Make LLVM align the lanes that it spills to the stack, so that none straddles cache lines.

    It does so only in a function with an aligned variable. The empty assembly keeps that alive.
    """
    if not builder.function.scope.is_used("aligned"):
        slot = cgutils.alloca_once(builder, ir.IntType(8), name="aligned")
        slot.align = _CACHE_LINE_BYTES
        with builder.goto_entry_block():
            builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)


def _address(context: Any, builder: Any, given: Any, values: Any) -> Any:
    _align_stack(builder)
    array = context.make_array(given[0])(context, builder, values[0])
    indices = [context.cast(builder, values[at], given[at], types.intp) for at in (1, 2)]
    element = cgutils.get_item_pointer(context, builder, given[0], array, indices)
    vector = context.get_value_type(_like(given[2], given[0].dtype))
    return builder.bitcast(element, vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, lane: Any) -> Any:
    """Return the lanes that start at array[row, lane] of a C-contiguous array, unchecked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=1)

    return (_like(lane, array.dtype)(array, row, lane), lower) if _is_rows(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    """Write `value` to the lanes that start at array[row, lane], cast to the array's type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = _like(lane, array.dtype)
        vector = _converted(context, builder, values[3], signature.args[3], wanted)
        builder.store(vector, _address(context, builder, signature.args, values), align=1)
        return context.get_dummy_value()

    fits = not isinstance(value, Lanes) or value == _like(lane, value.dtype)
    return (types.none(array, row, lane, value), lower) if _is_rows(array) and fits else None


@intrinsic
def gather(_: Any, array: Any, rows: Any, lane: Any) -> Any:
    """Load each lane from a different row. `rows` holds the row of each lane, as int32."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = context.make_array(array)(context, builder, values[0])
        width = _spread(context, builder, builder.extract_value(table.shape, 1), types.intp, rows)
        offsets = builder.mul(values[1], width)
        first = builder.gep(table.data, [context.cast(builder, values[2], lane, types.intp)])
        # Reading the offsets back from memory is faster than a gather instruction, or than
        # extracting them from a register. The empty assembly keeps LLVM from doing the latter.
        slot = cgutils.alloca_once(builder, offsets.type)
        builder.store(offsets, slot)
        slots = builder.bitcast(slot, offsets.type.element.as_pointer())
        builder.asm(ir.FunctionType(ir.VoidType(), [slots.type]), "", "r,~{memory}", [slots], True)
        result = context.get_value_type(signature.return_type)(ir.Undefined)
        for index in map(ir.IntType(32), range(rows.count)):
            offset = builder.load(builder.gep(slots, [index]))
            element = builder.gep(builder.gep(first, [index]), [offset])
            result = builder.insert_element(result, builder.load(element), index)
        return result

    known = _is_rows(array) and rows == _like(lane, types.int32)
    return (rows.of(array.dtype)(array, rows, lane), lower) if known else None


class _Groups(types.SimpleIteratorType):
    def __init__(self, count: int) -> None:
        super().__init__(f"Groups({count})", Group(count))


@register_model(_Groups)
class _GroupsModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Groups) -> None:
        members = [("next", types.EphemeralPointer(types.intp)), ("stop", types.intp)]
        super().__init__(manager, kind, members)


@lower_builtin("iternext", _Groups)
@iternext_impl(RefType.UNTRACKED)
def _next_group(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    kind = signature.args[0]
    iterator = context.make_helper(builder, kind, values[0])
    lane = builder.load(iterator.next)
    result.set_valid(builder.icmp_signed("<", lane, iterator.stop))
    result.yield_(lane)
    builder.store(builder.add(lane, lane.type(kind.yield_type.count)), iterator.next)


def group_iterator(num_lanes: Callable[[int], int]) -> Any:
    """Return the intrinsic behind `groups`, which steps by `num_lanes(floats_per_lane)` lanes."""

    def groups(_: Any, width: Any, floats_per_lane: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            iterator = context.make_helper(builder, signature.return_type)
            iterator.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
            iterator.stop = context.cast(builder, values[0], width, types.intp)
            return iterator._getvalue()

        if not isinstance(floats_per_lane, types.IntegerLiteral):
            return None
        return _Groups(num_lanes(floats_per_lane.literal_value))(width, floats_per_lane), lower

    return intrinsic(prefer_literal=True)(groups)


def target() -> tuple[str, str, str]:
    """Return the target triple, the processor and the features that numba compiles for."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, processor, features
