"""Teaches Numba one type, a vector of 16 numbers, and its arithmetic.

LLVM turns each operation into one AVX-512 instruction, two of AVX2 or four of NEON, so a kernel's speed does not
hang on the auto-vectoriser. A *dual* vector carries its derivative along by the chain rule: the same source, given
dual inputs, yields analytic derivatives.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLAGS = ("contract", "nnan", "ninf", "nsz")


class LanesType(types.Type):
    def __init__(self, bits: int, dual: bool) -> None:
        self.bits, self.dual = bits, dual
        super().__init__(name=f"{'Dual' if dual else 'Lanes'}{bits}")


def vector_type(bits: int) -> Any:
    return ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), WIDTH)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        vector = vector_type(kind.bits)
        super().__init__(manager, kind, ir.ArrayType(vector, 2) if kind.dual else vector)


def common_type(*kinds: Any) -> LanesType | None:
    """Scalars take the precision of the vectors that they meet, so a Python constant never widens a loop."""
    vectors = [kind for kind in kinds if isinstance(kind, LanesType)]
    if not vectors or not all(isinstance(kind, LanesType | types.Number) for kind in kinds):
        return None
    return LanesType(max(kind.bits for kind in vectors), any(kind.dual for kind in vectors))


@dataclass(frozen=True)
class Code:
    """A vector while code is being generated: arithmetic on it emits instructions. No slope means zero."""

    builder: Any
    bits: int
    value: Any
    slope: "Code | None" = None

    @classmethod
    def unpack(cls, context: Any, builder: Any, kind: Any, value: Any, bits: int) -> "Code":
        if not isinstance(kind, LanesType):
            scalar = context.cast(builder, value, kind, types.float32 if bits == 32 else types.float64)
            first = builder.insert_element(ir.Constant(vector_type(bits), None), scalar, ir.IntType(32)(0))
            return cls(builder, bits, first).shuffle(None, [0] * WIDTH)
        if not kind.dual:
            return cls(builder, kind.bits, value).to(bits)
        slope = cls(builder, kind.bits, builder.extract_value(value, 1))
        return cls(builder, kind.bits, builder.extract_value(value, 0), slope).to(bits)

    def pack(self, dual: bool) -> Any:
        return cgutils.pack_array(self.builder, [self.value, self.slope_or_zero.value]) if dual else self.value

    @property
    def plain(self) -> "Code":
        return self.make(self.value)

    @property
    def slope_or_zero(self) -> "Code":
        return self.slope or self.lift(0.0)

    def make(self, value: Any, slope: "Code | None" = None) -> "Code":
        return Code(self.builder, self.bits, value, slope)

    def lift(self, other: "Code | float") -> "Code":
        if isinstance(other, Code):
            return other
        return self.make(ir.Constant(vector_type(self.bits), [float(other)] * WIDTH))

    def to(self, bits: int) -> "Code":
        if bits == self.bits:
            return self
        convert = self.builder.fpext if bits > self.bits else self.builder.fptrunc
        return Code(self.builder, bits, convert(self.value, vector_type(bits)), self.slope and self.slope.to(bits))

    def shuffle(self, other: "Code | None", lanes: Sequence[int]) -> "Code":
        mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(lanes))
        return self.make(self.builder.shuffle_vector(self.value, (other or self).value, mask))

    def call(self, name: str) -> "Code":
        """One of LLVM's elementwise functions, on the value alone."""
        signature = ir.FunctionType(self.value.type, [self.value.type])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{WIDTH}f{self.bits}")
        return self.make(self.builder.call(function, [self.value]))

    def if_below(self, bound: "Code | float", yes: "Code | float", no: "Code | float") -> "Code":
        yes, no = self.lift(yes), self.lift(no)
        below = self.builder.fcmp_ordered("<", self.value, self.lift(bound).value, flags=_FLAGS[1:])
        slope = self.if_below(bound, yes.slope_or_zero, no.slope_or_zero) if yes.slope or no.slope else None
        return self.make(self.builder.select(below, yes.value, no.value), slope)

    def __add__(self, other: "Code | float") -> "Code":
        other = self.lift(other)
        return self.make(self.builder.fadd(self.value, other.value, flags=_FLAGS), _sum(self.slope, other.slope))

    def __neg__(self) -> "Code":
        return self.make(self.builder.fsub(self.lift(-0.0).value, self.value, flags=_FLAGS), self.slope and -self.slope)

    def __sub__(self, other: "Code | float") -> "Code":
        return self + -self.lift(other)

    def __mul__(self, other: "Code | float") -> "Code":
        other = self.lift(other)
        slope = _sum(self.slope and self.slope * other.plain, other.slope and other.slope * self.plain)
        return self.make(self.builder.fmul(self.value, other.value, flags=_FLAGS), slope)

    def __truediv__(self, other: "Code") -> "Code":
        if not (self.slope or other.slope):
            return self.make(self.builder.fdiv(self.value, other.value, flags=_FLAGS))
        inverse = self.lift(1.0) / other.plain
        ratio = self.plain * inverse
        change = self.slope_or_zero - ratio * other.slope_or_zero
        return self.make(ratio.value, change * inverse)


def _sum(first: Code | None, second: Code | None) -> Code | None:
    return first + second if first and second else first or second


def generator(rule: Callable[..., Code]) -> Callable[..., Any]:
    """Numba's code generator for a rule written on `Code` values of the result's precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = signature.return_type
        pairs = zip(signature.args, arguments, strict=True)
        return rule(*(Code.unpack(context, builder, *pair, result.bits) for pair in pairs)).pack(result.dual)

    return generate


def _define_operators() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        rule = getattr(operator, name)
        for symbol in (rule, getattr(operator, f"i{name}")):
            type_callable(symbol)(lambda context: lambda left, right: common_type(left, right))
            for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
                lower_builtin(symbol, *operands)(generator(rule))
    type_callable(operator.neg)(lambda context: lambda operand: common_type(operand))
    lower_builtin(operator.neg, LanesType)(generator(operator.neg))


_define_operators()
