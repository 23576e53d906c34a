"""Bundles of arrays that kernels receive as one pointer.

Handing numba thirty arrays costs more than a short run, and slows compilation. A ``Struct``
instead writes its fields into a table of machine words once; kernels read them as attributes.
Arrays arrive as bare pointers, so nothing checks an index.
"""

from typing import Annotated, Any, dataclass_transform, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from mprk_cli.engine.codegen.lanes import LANES, WIDTH

Indices = Annotated[Any, "int32"]
Reals = Annotated[Any, "float64"]
Values = Annotated[Any, "one float64 for each lane"]
Value = Any

_WORD = ir.IntType(64)
_FIELDS: dict[type, dict[str, Any]] = {}


@dataclass_transform(kw_only_default=True)
class Struct:
    """Fields are ``int``, ``float``, ``Indices``, ``Reals``, ``Values`` or other structs."""

    def __init_subclass__(cls) -> None:
        _FIELDS[cls] = get_type_hints(cls, include_extras=True)

    def __init__(self, **fields: Any) -> None:
        kinds = _FIELDS[type(self)]
        self.table = np.zeros(len(kinds), dtype=np.int64)
        for slot, (name, kind) in enumerate(kinds.items()):
            value = fields[name]
            if kind in (Indices, Reals):
                value = np.ascontiguousarray(value, dtype=get_args(kind)[1])
            setattr(self, name, value)
            if kind is float:
                self.table.view(np.float64)[slot] = value
            elif kind is int:
                self.table[slot] = value
            else:
                self.table[slot] = (value.table if isinstance(value, Struct) else value).ctypes.data


def allocate(count: int, width: int) -> Any:
    """Zeroed ``Values`` of shape (count, width), aligned for vector loads."""
    raw = np.zeros(count * width + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + count * width].reshape(count, width)


class _StructType(types.Type):
    def __init__(self, layout: type, value: Any) -> None:
        self.layout, self.value = layout, value
        super().__init__(f"{layout.__name__}[{value}]")

    def field(self, name: str) -> Any:
        kind = _FIELDS[self.layout][name]
        plain = {
            int: types.int64,
            float: types.float64,
            Indices: types.CPointer(types.int32),
            Reals: types.CPointer(types.float64),
            Values: types.CPointer(self.value),
        }
        return plain[kind] if kind in plain else _StructType(kind, self.value)


register_model(_StructType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.field(name)


@lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    slot = list(_FIELDS[struct.layout]).index(name)
    word = builder.gep(builder.bitcast(address, _WORD.as_pointer()), [_WORD(slot)])
    kind = context.get_value_type(struct.field(name))
    field = builder.load(builder.bitcast(word, kind.as_pointer()))
    # Tables never change, which lets LLVM keep their fields in registers.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    # Kernels that read structs have short or indexed loops, where LLVM's unrolling and
    # vectorising only cost time. The dense loops take bare arrays, and so keep both.
    builder.function.attributes.add("optsize")
    return field


def type_of(layout: type) -> Any:
    """For the signature of a kernel on single values."""
    return _StructType(layout, types.float64)


def opener(layout: type, wide: bool) -> Any:
    """A kernel function that turns a struct's ``table`` back into the struct."""

    @intrinsic
    def open_table(context: Any, table: Any) -> Any:
        result = _StructType(layout, LANES if wide else types.float64)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(table)(context, builder, args[0]).data
            return builder.bitcast(data, context.get_value_type(result))

        return result(table), generate

    return open_table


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
    """Call the C function ``void f(...)`` at ``address`` with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate
