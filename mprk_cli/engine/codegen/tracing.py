"""Specialise a kernel for one model, by running its Python source on ``Traced`` values.

Loops and index arrays vanish, and the arithmetic stays as it was, so the result rounds exactly like
the generic kernel. A branch on data becomes an exit to that kernel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from inspect import unwrap
from typing import Any, get_type_hints

import numpy as np

from mprk_cli.engine.codegen.jit import Rebinding
from mprk_cli.engine.codegen.primitives import address_of
from mprk_cli.engine.codegen.routine import Place, Routine
from mprk_cli.engine.codegen.structs import (
    FIELDS,
    MUTABLE_NUMBERS,
    MUTABLE_VALUE,
    Indices,
    Reals,
    Struct,
    Values,
)
from mprk_cli.engine.codegen.traced import FUNCTIONS, Operand, Traced, expr_of, value_of
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr

# What lies at an address that kernels call: a routine, or a stand-in.
Callees = Mapping[int, Routine | Callable[..., Any]]
Path = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class _Pointer:
    trace: Trace
    path: Path
    offset: int = 0

    def __add__(self, offset: int) -> _Pointer:
        return _Pointer(self.trace, self.path, self.offset + offset)

    def __getitem__(self, index: int) -> Operand:
        place, trace = (self.path, self.offset + index), self.trace
        return trace.stored[place] if place in trace.stored else trace.leaf(*place)

    def __setitem__(self, index: int, value: Operand) -> None:
        self.trace.stored[self.path, self.offset + index] = value


class _Fields:
    """A struct, in which all but the values are known."""

    def __init__(self, trace: Trace, struct: Struct, path: Path) -> None:
        vars(self).update(_trace=trace, _struct=struct, _path=path, _kinds=FIELDS[type(struct)])

    def __getattr__(self, name: str) -> Any:
        kind, value = self._kinds[name], getattr(self._struct, name)
        if kind == MUTABLE_VALUE:
            return self._pointer(name)[0]
        if kind in MUTABLE_NUMBERS:
            raise TypeError(f"a kernel that is specialised cannot read the mutable {name}")
        if isinstance(value, Struct):
            value = _Fields(self._trace, value, self._path_to(name))
        elif kind == Values:
            value = self._pointer(name)
        elif kind in (Indices, Reals):
            value = value.ravel().tolist()
        vars(self)[name] = value
        return value

    def __setattr__(self, name: str, value: Operand) -> None:
        self._pointer(name)[0] = value

    def _path_to(self, name: str) -> Path:
        return (*self._path, list(self._kinds).index(name))

    def _pointer(self, name: str) -> Any:
        return self._trace.pointer_to(getattr(self._struct, name), self._path_to(name))


class Trace:
    """One run of a kernel. If it is ``thorough``, it enters the branches marked ``perhaps``."""

    def __init__(self, callees: Callees, thorough: bool) -> None:
        self.stored: dict[tuple[Path, int], Operand] = {}
        self.places: dict[Expr, Place] = {}
        self.arrays: dict[Path, np.ndarray] = {}
        self._paths: dict[int, Path] = {}  # by the identity of each array's owner
        self._exit: Any = False
        self._by_value: list[bool] = []
        self._callees = callees
        branches = {
            "any_lane": self._leave_if,
            "perhaps": (lambda _: True) if thorough else self._leave_if,
        }
        self.in_python = Rebinding(FUNCTIONS | branches | {"call_address": self._call})

    def leaf(self, path: Path, index: int | None) -> Traced:
        leaf = Expr("name", value=(path, index))
        self.places[leaf] = Place(path, index)
        return Traced(leaf)

    def struct(self, struct: Struct, argument: int) -> Any:
        return _Fields(self, struct, (argument,))

    def pointer_to(self, array: np.ndarray, path: Path) -> _Pointer:
        """Structs share memory, so all parts of one allocation go by the first path to it."""
        path = self._paths.setdefault(id(array.base), path)
        distance = address_of(array) - address_of(self.arrays.setdefault(path, array))
        return _Pointer(self, path, distance // array.strides[0])

    def run(self, kernel: Callable[..., Any], *structs: Struct) -> None:
        """Its other arguments follow the structs, and are ``Values`` or a ``Value``."""
        kinds = list(get_type_hints(unwrap(kernel), include_extras=True).values())[:-1]
        self._by_value = [kind != Values and kind not in FIELDS for kind in kinds]
        arguments = [self.struct(struct, k) for k, struct in enumerate(structs)]
        for k in range(len(structs), len(kinds)):
            arguments.append(self.leaf((k,), None) if self._by_value[k] else _Pointer(self, (k,)))
        self.in_python(kernel)(*arguments)

    def routine(self, scratch: Iterable[np.ndarray], kept: Iterable[np.ndarray] = ()) -> Routine:
        """It stores nothing in the ``scratch`` arrays, but for their parts that are ``kept``."""
        dropped = {self._paths.get(id(array.base)) for array in scratch}
        needed = {
            (pointer.path, pointer.offset + k)
            for array in kept
            for pointer in [self.pointer_to(array, ())]
            for k in range(len(array))
        }
        stores = [
            (Place(*place), expr_of(value))
            for place, value in self.stored.items()
            if (place[0] not in dropped or place in needed) and expr_of(value).value != place
        ]
        return Routine(self._by_value, self.places, stores, expr_of(self._exit))

    def _leave_if(self, mask: Any) -> bool:
        if not isinstance(mask, Traced):
            return bool(mask)
        self._exit |= mask
        return False

    def _call(self, address: int, arguments: tuple[Any, ...]) -> None:
        callee = self._callees[address]
        if not isinstance(callee, Routine):
            callee(*arguments)
            return

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node not in callee.places:
                return Expr(node.op, tuple(args), node.value)
            (argument,), index = callee.places[node]
            return expr_of(arguments[argument] if index is None else arguments[argument][index])

        results = tree.fold([value for _, value in callee.stores], visit)
        for (place, _), result in zip(callee.stores, results, strict=True):
            arguments[place.path[0]][place.element] = value_of(result)
