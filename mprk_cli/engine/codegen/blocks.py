"""Loops over the species that use the vector units whatever the width.

A *block* is a vector's worth of an array. For one trajectory it holds ``WIDTH`` species, and the
last one is padded with zeros. On lanes it holds one species of ``WIDTH`` members.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mprk_cli.engine.codegen.lanes import LANES, MASK, WIDTH, broadcast, mask_bits
from mprk_cli.engine.codegen.structs import is_wide

_WORD, _REAL = ir.IntType(64), ir.DoubleType()


@intrinsic
def blocks(context: Any, values: Any) -> Any:
    result = types.CPointer(LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(values), generate


@intrinsic
def block_count(context: Any, struct: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if is_wide(struct):
            return args[1]
        return builder.udiv(builder.add(args[1], _WORD(WIDTH - 1)), _WORD(WIDTH))

    return types.int64(struct, types.int64), generate


@intrinsic
def any_species(context: Any, struct: Any, mask: Any) -> Any:
    """From a mask over blocks, whether it holds somewhere in each member."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if is_wide(struct):
            return broadcast(builder, args[1], WIDTH)
        return builder.icmp_unsigned("!=", mask_bits(builder, args[1]), _WORD(0))

    return (MASK if is_wide(struct) else types.boolean)(struct, mask), generate


@intrinsic
def count_species(context: Any, struct: Any, mask: Any) -> Any:
    """From the mask of one block, how often it holds in each member."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if is_wide(struct):
            return builder.uitofp(args[1], ir.VectorType(_REAL, WIDTH))
        return builder.uitofp(builder.ctpop(mask_bits(builder, args[1])), _REAL)

    return (LANES if is_wide(struct) else types.float64)(struct, MASK), generate
