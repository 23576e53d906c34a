"""Bundles of arrays that kernels receive as one pointer.

Handing numba thirty arrays costs more than a short run, and slows compilation. A ``Struct``
instead writes its fields into a table of machine words once; kernels read them as attributes.
Arrays arrive as bare pointers, so nothing checks an index.
"""

from types import NoneType
from typing import Annotated, Any, Self, dataclass_transform, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from mprk_cli.engine.codegen.lanes import LANES, WIDTH, broadcast

Indices = Annotated[Any, "int32"]
Words = Annotated[Any, "int64"]
Reals = Annotated[Any, "float64"]
Values = Annotated[Any, "one float64 for each lane"]
Value = Any
Address = Annotated[Any, "a struct that kernels open by its address, or 0"]

_WORD = ir.IntType(64)
FIELDS: dict[type, dict[str, Any]] = {}


@dataclass_transform(kw_only_default=True)
class Struct:
    """Fields are ``int``, ``float``, other structs, ``Values``, constant ``Indices`` and ``Reals``,
    ``Words``, or a record that is annotated with its dtype."""

    def __init_subclass__(cls) -> None:
        FIELDS[cls] = get_type_hints(cls, include_extras=True)

    def __init__(self, **fields: Any) -> None:
        kinds = FIELDS[type(self)]
        self.table = np.zeros(len(kinds), dtype=np.int64)
        self.address: int = self.table.ctypes.data
        for slot, (name, kind) in enumerate(kinds.items()):
            value = fields[name]
            if kind in (Indices, Reals):
                value = np.ascontiguousarray(value, dtype=get_args(kind)[1])
            setattr(self, name, value)
            if kind is float:
                self.table.view(np.float64)[slot] = value
            elif isinstance(value, Struct):
                self.table[slot] = value.address
            else:
                self.table[slot] = value if kind is int or kind is Address else value.ctypes.data

    def changed(self, **fields: Any) -> Self:
        """Another struct, which shares all other fields with this one."""
        return type(self)(**{**vars(self), **fields})


def path_to(struct: Struct, field: str) -> tuple[int, ...]:
    """The slots that lead to a field such as "jacobian.spare"."""
    name, _, rest = field.partition(".")
    slot = list(FIELDS[type(struct)]).index(name)
    return (slot, *path_to(getattr(struct, name), rest)) if rest else (slot,)


def padded(count: int, width: int) -> int:
    """The length of an array that can be read in whole blocks."""
    return count if width > 1 else -(-count // WIDTH) * WIDTH


def allocate(count: int, width: int) -> Any:
    """Zeroed ``Values`` of shape (count,) or (count, width), aligned and padded for blocks."""
    raw = np.zeros(padded(count, width) * width + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    values = raw[skip : skip + count * width]
    return values.reshape(count, width) if width > 1 else values


class _StructType(types.Type):
    def __init__(self, layout: type, value: Any) -> None:
        self.layout, self.value = layout, value
        super().__init__(f"{layout.__name__}[{value}]")

    def field(self, name: str) -> Any:
        return type_for(FIELDS[self.layout][name], self.value == LANES)


register_model(_StructType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.field(name)


@lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    slot = list(FIELDS[struct.layout]).index(name)
    word = builder.gep(builder.bitcast(address, _WORD.as_pointer()), [_WORD(slot)])
    kind = context.get_value_type(struct.field(name))
    field = builder.load(builder.bitcast(word, kind.as_pointer()))
    # Tables never change, which lets LLVM keep their fields in registers.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    # Kernels that read structs have short or indexed loops, where LLVM's unrolling and
    # vectorising only cost time. The dense loops take bare arrays, and so keep both.
    builder.function.attributes.add("optsize")
    return field


def type_for(annotation: Any, wide: bool = False) -> Any:
    """Of a field or an argument."""
    value = LANES if wide else types.float64
    if get_args(annotation) and isinstance(dtype := get_args(annotation)[1], np.dtype):
        return from_dtype(dtype)
    plain = {
        NoneType: types.void,
        int: types.int64,
        Address: types.int64,
        float: types.float64,
        Indices: types.CPointer(types.int32),
        Words: types.CPointer(types.int64),
        Reals: types.CPointer(types.float64),
        Values: types.CPointer(value),
    }
    return plain[annotation] if annotation in plain else _StructType(annotation, value)


def is_wide(kind: Any) -> bool:
    """Of a struct or an array: whether its values are lanes."""
    return bool(getattr(kind, "value", getattr(kind, "dtype", None)) == LANES)


def opener(layout: type, wide: bool) -> Any:
    """A kernel function that turns a struct's ``address`` back into the struct."""

    @intrinsic
    def open_table(context: Any, address: Any) -> Any:
        result = _StructType(layout, LANES if wide else types.float64)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(result))

        return result(types.int64), generate

    return open_table


@intrinsic
def start_of(context: Any, array: Any) -> Any:
    """A NumPy array as a bare pointer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def at(context: Any, pointer: Any, offset: Any) -> Any:
    """The array that starts ``offset`` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def as_reals(context: Any, pointer: Any) -> Any:
    """``Values`` as plain floats: element i of lane l is at i * width + l."""
    result = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(pointer), generate


@intrinsic
def is_same(context: Any, a: Any, b: Any) -> Any:
    """Whether two arrays are one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_unsigned("==", *(builder.ptrtoint(arg, _WORD) for arg in args))

    return types.boolean(a, b), generate


@intrinsic
def call_address(context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at ``address`` with a tuple of arguments. Its result, if it has one, is
    an integer. Where arrays hold lanes, so do the other values, and they go by reference."""
    wide = any(map(is_wide, arguments))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        for k, kind in enumerate(arguments):
            if wide and kind in (LANES, types.float64):
                values[k] = cgutils.alloca_once_value(builder, broadcast(builder, values[k], WIDTH))
        function = ir.FunctionType(_WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(types.int64, arguments), generate
