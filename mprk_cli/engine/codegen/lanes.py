"""A number type that holds one value for each of several ensemble members.

Kernels are written once, on "values". Compiled for ``float64`` they step one trajectory;
compiled for ``LANES`` the same source steps ``WIDTH`` members on the vector units, with the same
roundings. The functions below work on both, and replace ``if`` where members may differ.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_cast
from numba.extending import intrinsic, models, overload, register_model

# Two AVX-512 registers or four AVX2 ones: enough independent work to hide a division.
WIDTH = 16


class _Lanes(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if (self, other) in ((LANES, types.float64), (MASK, types.boolean)) else None


LANES, MASK = _Lanes("lanes"), _Lanes("mask")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = ir.DoubleType() if kind == LANES else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def broadcast(builder: Any, value: Any, width: int) -> Any:
    if width == 1 or isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    )


def call_math(builder: Any, function: str, *args: Any) -> Any:
    """Call an LLVM intrinsic on whole vectors, or a C library function lane by lane."""
    kind = args[0].type
    width = kind.count if isinstance(kind, ir.VectorType) else 1
    if function.startswith("llvm."):
        function += ".f64" if width == 1 else f".v{width}f64"
    elif width > 1:
        result = ir.Constant(kind, None)
        for lane in map(ir.IntType(32), range(width)):
            value = call_math(builder, function, *(builder.extract_element(a, lane) for a in args))
            result = builder.insert_element(result, value, lane)
        return result
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, function), args)


@lower_cast(types.float64, _Lanes)
@lower_cast(types.boolean, _Lanes)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return broadcast(builder, value, WIDTH)


def _typed(emit: Callable[..., Any], operands: tuple[Any, ...], truth: bool = False) -> Any:
    """Signature and code for ``emit``, on lanes if any operand has them and else on floats."""
    wide = any(isinstance(kind, _Lanes) for kind in operands)
    given = [k if isinstance(k, _Lanes | types.Boolean) else types.float64 for k in operands]
    result = (MASK if truth else LANES) if wide else (types.boolean if truth else types.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(broadcast(builder, arg, WIDTH if wide else 1) for arg in args))

    return result(*given), generate


def _define(emit: Callable[..., Any], truth: bool, *operators: Any) -> None:
    @intrinsic
    def operation(context: Any, a: Any, b: Any) -> Any:
        return _typed(emit, (a, b), truth)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(a, _Lanes) or isinstance(b, _Lanes):
            return lambda a, b: operation(a, b)

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define(ir.IRBuilder.fadd, False, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, False, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, False, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, False, operator.truediv)
_define(ir.IRBuilder.and_, True, operator.and_)
_define(ir.IRBuilder.or_, True, operator.or_, operator.ior)
_define(lambda builder, a, b: builder.fcmp_ordered("<", a, b), True, operator.lt)
_define(lambda builder, a, b: builder.fcmp_ordered(">", a, b), True, operator.gt)
_define(lambda builder, a, b: builder.fcmp_unordered("!=", a, b), True, operator.ne)


@intrinsic
def where(context: Any, condition: Any, a: Any, b: Any) -> Any:
    return _typed(ir.IRBuilder.select, (condition, a, b))


@intrinsic
def at_least(context: Any, value: Any, bound: Any) -> Any:
    """The larger one; a NaN value stays NaN."""
    return _typed(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x), (value, bound))


@intrinsic
def at_most(context: Any, value: Any, bound: Any) -> Any:
    """The smaller one; a NaN value stays NaN."""
    return _typed(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x), (value, bound))


@intrinsic
def magnitude(context: Any, x: Any) -> Any:
    return _typed(lambda builder, x: call_math(builder, "llvm.fabs", x), (x,))


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c with one rounding."""
    return _typed(lambda builder, *args: call_math(builder, "llvm.fma", *args), (a, b, c))


@intrinsic
def power(context: Any, x: Any, y: Any) -> Any:
    return _typed(lambda builder, *args: call_math(builder, "pow", *args), (x, y))


@intrinsic
def expm1(context: Any, x: Any) -> Any:
    return _typed(lambda builder, x: call_math(builder, "expm1", x), (x,))


@intrinsic
def any_lane(context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if mask != MASK:
            return args[0]
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate
