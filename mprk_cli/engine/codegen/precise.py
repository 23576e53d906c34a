"""Kernels on mpmath's numbers, at its working precision."""

from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import numpy as np

from mprk_cli.engine.codegen.jit import Rebinding
from mprk_cli.engine.codegen.primitives import address_of
from mprk_cli.engine.codegen.structs import (
    FIELDS,
    MUTABLE_VALUE,
    Indices,
    Reals,
    Struct,
    Values,
    Words,
)

_PRIMITIVES: dict[str, Callable[..., Any]] = {
    "multiply_add": lambda a, b, c: a * b + c,
    "subtract_product": lambda c, a, b: c - a * b,
    "product_error": lambda a, b: 0,
    "power": mpmath.power,
    "expm1": mpmath.expm1,
    "square_root": mpmath.sqrt,
}


def precise_kernels(callees: Mapping[int, Callable[..., None]]) -> Rebinding:
    """``callees`` stand in for the machine code at those addresses."""
    return Rebinding(_PRIMITIVES | {"call_address": lambda address, args: callees[address](*args)})


class PreciseCopies:
    """Of structs. What they share, their copies share. ``number`` converts a float."""

    def __init__(self, number: Callable[[float], Any]) -> None:
        self._number, self._copies = number, dict[int, Any]()

    def of(self, struct: Struct) -> Any:
        if id(struct) not in self._copies:
            self._copies[id(struct)] = _Copy(struct, self)
        return self._copies[id(struct)]

    def field(self, kind: Any, value: Any) -> Any:
        if kind in (Values, MUTABLE_VALUE):
            values = self._shared(value)
            return values if kind == Values else values[0]
        if kind in (Indices, Words):
            return value.tolist()
        if kind == Reals:
            return list(map(self._number, value.ravel().tolist()))
        if isinstance(value, Struct):
            return self.of(value)
        return mpmath.mpf(value) if isinstance(value, float) else value

    def _shared(self, array: np.ndarray) -> Any:
        whole: Any = array.base
        if id(whole) not in self._copies:
            self._copies[id(whole)] = np.array(list(map(mpmath.mpf, whole.tolist())), dtype=object)
        first = (address_of(array) - address_of(whole)) // whole.itemsize
        return self._copies[id(whole)][first:]


class _Copy:
    """A field is copied when it is first read."""

    def __init__(self, struct: Struct, copies: PreciseCopies) -> None:
        self._struct, self._copies = struct, copies
        if "specialised" in FIELDS[type(struct)]:  # That code is for doubles.
            self.specialised = [0] * len(vars(struct)["specialised"])

    def __getattr__(self, name: str) -> Any:
        kind = FIELDS[type(self._struct)][name]
        return vars(self).setdefault(name, self._copies.field(kind, getattr(self._struct, name)))
