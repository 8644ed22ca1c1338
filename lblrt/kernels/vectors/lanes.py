"""What kernels can do with vectors besides arithmetic.

An array of vectors is C-contiguous with shape (n, 16), or (n, 2, 16) if they are dual.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lblrt.kernels.vectors.lanes_type import WIDTH, Code, LanesType, common_type, generator, vector_type
from lblrt_base.model import Array

Lanes = Any
"""A vector inside a kernel: of single or double precision, plain or dual."""


def vectors(*shape: int, dtype: Any = np.float32, dual: bool = False, zeroed: bool = True) -> Array:
    """An array of vectors that start on cache lines."""
    shape = (*shape, 2, WIDTH) if dual else (*shape, WIDTH)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = (np.zeros if zeroed else np.empty)(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _element_type(array: Any) -> LanesType:
    return LanesType(array.dtype.bitwidth, array.ndim == 3)


def _address(context: Any, builder: Any, kinds: Any, arguments: Any, part: int = 0) -> Any:
    """Of vector ``arguments[1]`` of the array ``arguments[0]``."""
    data = context.make_array(kinds[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], kinds[1], types.intp)
    index = builder.add(builder.mul(index, index.type(kinds[0].ndim - 1)), index.type(part))
    vector = vector_type(kinds[0].dtype.bitwidth)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    kind = _element_type(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = [_address(context, builder, signature.args, arguments, part) for part in range(1 + kind.dual)]
        parts = [builder.load(address, align=4) for address in addresses]
        return cgutils.pack_array(builder, parts) if kind.dual else parts[0]

    return kind(array, index), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a vector that is soon to be written. The index may lie past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature.args, arguments), pointer)
        builder.call(function, [address, whole(1), whole(3), whole(1)])  # to write, into the nearest cache, as data
        return context.get_dummy_value()

    return types.none(array, index), generate


def _writer(array: Any, index: Any, value: Any, adding: bool) -> Any:
    kind = _element_type(array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = Code.unpack(context, builder, signature.args[2], arguments[2], kind.bits)
        for part, new in enumerate([code.plain, code.slope_or_zero][: 1 + kind.dual]):
            address = _address(context, builder, signature.args, arguments, part)
            total = new + new.make(builder.load(address, align=4)) if adding else new
            builder.store(total.value, address, align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    return _writer(array, index, value, adding=False)


@intrinsic
def add_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    return _writer(array, index, value, adding=True)


@intrinsic
def transpose(typing: Any, source: Any, first: Any, target: Any) -> Any:
    """Lane i of ``source[first + j]`` becomes lane j of ``target[i]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = (signature.args[0], types.intp)
        start = context.cast(builder, arguments[1], signature.args[1], types.intp)
        for part in range(source.ndim - 1):
            places = [(arguments[0], builder.add(start, start.type(row))) for row in range(WIDTH)]
            loaded = [builder.load(_address(context, builder, kinds, place, part), align=4) for place in places]
            rows = [Code(builder, source.dtype.bitwidth, vector) for vector in loaded]
            for stride in (8, 4, 2, 1):
                low = [lane - stride + WIDTH if lane & stride else lane for lane in range(WIDTH)]
                high = [lane + WIDTH if lane & stride else lane + stride for lane in range(WIDTH)]
                rows = [
                    rows[row & ~stride].shuffle(rows[row | stride], high if row & stride else low)
                    for row in range(WIDTH)
                ]
            for row, code in enumerate(rows):
                place = (arguments[2], start.type(row))
                builder.store(code.value, _address(context, builder, kinds, place, part), align=4)
        return context.get_dummy_value()

    return types.none(source, first, target), generate


@intrinsic
def like(typing: Any, value: Any, model: Any) -> Any:
    """``value``, a scalar or vector, in the type of the vector ``model``."""
    return model(value, model), generator(lambda code, _: code)


@intrinsic
def single(typing: Any, value: Any) -> Any:
    return LanesType(32, getattr(value, "dual", False))(value), generator(lambda code: code)


@intrinsic
def double(typing: Any, value: Any) -> Any:
    return LanesType(64, getattr(value, "dual", False))(value), generator(lambda code: code)


@intrinsic
def plain(typing: Any, value: Any) -> Any:
    return LanesType(value.bits, False)(value), generator(lambda code: code.plain)


@intrinsic
def slope(typing: Any, value: Any) -> Any:
    """The derivative that a dual vector carries; zero for a plain one."""
    return LanesType(value.bits, False)(value), generator(lambda code: code.slope_or_zero)


@intrinsic
def with_slope(typing: Any, value: Any, derivative: Any) -> Any:
    kind = LanesType(value.bits, True)
    return kind(value, derivative), generator(lambda code, change: code.make(code.value, change))


@intrinsic
def is_single(typing: Any, value: Any) -> Any:
    """Known when compiling, so a branch on it costs nothing."""
    return types.boolean(value), lambda *_: cgutils.true_bit if value.bits == 32 else cgutils.false_bit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return LanesType(32, False)(), lambda *_: ir.Constant(vector_type(32), [float(lane) for lane in range(WIDTH)])


@intrinsic
def if_below(typing: Any, value: Any, bound: Any, yes: Any, no: Any) -> Any:
    """``yes if value < bound else no`` in each lane."""
    kind: Any = common_type(value, bound, yes, no)
    return kind(value, bound, yes, no), generator(Code.if_below)


@intrinsic
def all_below(typing: Any, value: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        left, right = (Code.unpack(context, builder, *pair, value.bits) for pair in pairs)
        mask = builder.bitcast(builder.fcmp_ordered("<", left.value, right.value), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", mask, mask.type(2**WIDTH - 1))

    return types.boolean(value, bound), generate


def _larger(first: Code, second: Code | float) -> Code:
    return first.lift(second).if_below(first, first, second)


def _smaller(first: Code, second: Code | float) -> Code:
    return first.if_below(second, first, second)


def _exponential_parts(code: Code) -> tuple[Code, Code]:
    """2ⁿ and e^r − 1, where x = n ln 2 + r. The clamp keeps later products clear of slow denormal numbers."""
    low, high, degree, fraction_bits, bias = (-60, 80, 7, 23, 127) if code.bits == 32 else (-700, 700, 13, 52, 1023)
    x = _smaller(_larger(code.plain, low), high)
    # Adding 1.5 × 2^fraction_bits rounds to a whole number and leaves it in the low bits.
    magic = 1.5 * 2.0**fraction_bits + bias
    shifted = x * math.log2(math.e) + magic
    n = shifted - magic
    r = x - n * 0.693359375 - n * -2.1219444005469058e-4  # ln 2 in two parts (Cody and Waite)
    series = code.lift(1 / math.factorial(degree))
    for power in range(degree - 1, 0, -1):
        series = series * r + 1 / math.factorial(power)
    integers = ir.VectorType(ir.IntType(code.bits), WIDTH)
    builder = code.builder
    exponent = builder.shl(builder.bitcast(shifted.value, integers), ir.Constant(integers, [fraction_bits] * WIDTH))
    return code.make(builder.bitcast(exponent, code.value.type)), series * r


def _exponential(code: Code, minus: float) -> Code:
    """eˣ − ``minus``, summed so that eˣ − 1 keeps its precision near zero."""
    scale, rest = _exponential_parts(code)
    result = scale * rest + (scale - minus)
    return code.make(result.value, code.slope and code.slope * (scale * rest + scale))


def _elementwise(rule: Callable[[Code], Code]) -> Any:
    return intrinsic(lambda typing, value: (value(value), generator(rule)))


exp = _elementwise(lambda code: _exponential(code, 0.0))
expm1 = _elementwise(lambda code: _exponential(code, 1.0))
nearest_whole = _elementwise(lambda code: code.call("rint"))
absolute = _elementwise(lambda code: code.if_below(0.0, -code, code) if code.slope else code.call("fabs"))


def _pairwise(rule: Callable[[Code, Code], Code]) -> Any:
    def define(typing: Any, first: Any, second: Any) -> Any:
        kind: Any = common_type(first, second)
        return kind(first, second), generator(rule)

    return intrinsic(define)


maximum = _pairwise(_larger)
minimum = _pairwise(_smaller)


def _across_lanes(rule: Callable[[Code, Code], Code]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.args[0]
        code = Code.unpack(context, builder, kind, arguments[0], kind.bits).plain
        for stride in (8, 4, 2, 1):
            code = rule(code, code.shuffle(None, [lane ^ stride for lane in range(WIDTH)]))
        return builder.extract_element(code.to(64).value, ir.IntType(32)(0))

    return intrinsic(lambda typing, value: (types.float64(value), generate))


lane_sum = _across_lanes(Code.__add__)
lane_max = _across_lanes(_larger)
lane_min = _across_lanes(_smaller)


@intrinsic
def floor_log2(typing: Any, number: Any) -> Any:
    """Of a positive scalar, read from its exponent bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)
        return builder.sub(builder.lshr(builder.bitcast(arguments[0], whole), whole(52)), whole(1023))

    return types.int64(types.float64), generate
