"""Write a kernel out for one model, by running its Python source on ``Traced`` values.

Loops and index arrays vanish, and the arithmetic stays as it was, so the result rounds exactly like
the general kernel. A branch on data becomes an exit to that kernel.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import unwrap
from types import FunctionType
from typing import Any, get_type_hints

from numba.core.dispatcher import Dispatcher

from mprk_cli.engine.codegen.routine import Place, Routine
from mprk_cli.engine.codegen.structs import FIELDS, Indices, Reals, Struct, Values
from mprk_cli.engine.codegen.traced import FUNCTIONS, Operand, Traced, expr_of, value_of
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr

# What lies at an address that kernels call: a routine, another kernel, or a stand-in.
Callees = Mapping[int, Routine | Callable[..., Any]]


@dataclass(frozen=True, slots=True)
class _Pointer:
    trace: Trace
    path: tuple[int, ...]
    offset: int = 0

    def __add__(self, offset: int) -> _Pointer:
        return _Pointer(self.trace, self.path, self.offset + offset)

    def __getitem__(self, index: int) -> Operand:
        place, trace = (self.path, self.offset + index), self.trace
        return trace.stored[place] if place in trace.stored else trace.leaf(*place)

    def __setitem__(self, index: int, value: Operand) -> None:
        self.trace.stored[self.path, self.offset + index] = value


class _Fields:
    """A struct, in which all but the ``Values`` are known."""

    def __init__(self, trace: Trace, struct: Struct, path: tuple[int, ...]) -> None:
        self._trace, self._struct, self._path = trace, struct, path

    def __getattr__(self, name: str) -> Any:
        kinds, value = FIELDS[type(self._struct)], getattr(self._struct, name)
        path = (*self._path, list(kinds).index(name))
        if isinstance(value, Struct):
            value = _Fields(self._trace, value, path)
        elif kinds[name] == Values:
            value = _Pointer(self._trace, path)
        else:
            value = (
                value.ravel().tolist() if kinds[name] in (Indices, Reals) else kinds[name](value)
            )
        setattr(self, name, value)
        return value


class Trace:
    """One run of a kernel. If it is ``thorough``, it enters the branches marked ``perhaps``."""

    def __init__(self, machine: Struct, callees: Callees, thorough: bool) -> None:
        self.machine: Any = _Fields(self, machine, (0,))
        self.stored: dict[tuple[tuple[int, ...], int], Operand] = {}
        self.places: dict[Expr, Place] = {}
        self._exit: Any = False
        self._by_value: list[bool] = []
        self._callees, self._modules = callees, dict[str, dict[str, Any]]()
        self._functions = FUNCTIONS | {
            "any_lane": self._leave_if,
            "perhaps": (lambda _: True) if thorough else self._leave_if,
            "call_address": self._call,
        }

    def leaf(self, path: tuple[int, ...], index: int | None) -> Traced:
        leaf = Expr("name", value=(path, index))
        self.places[leaf] = Place(path, index)
        return Traced(leaf)

    def run(self, kernel: Callable[..., Any]) -> None:
        """Its arguments after the machine are arrays where they are annotated as ``Values``."""
        kinds = get_type_hints(unwrap(kernel), include_extras=True)
        self._by_value = [kind != Values for name, kind in kinds.items() if name != "return"]
        self._by_value[0] = False
        arguments = [
            self.leaf((k,), None) if by_value else _Pointer(self, (k,))
            for k, by_value in enumerate(self._by_value)
        ]
        self.invoke(kernel, *arguments[1:])

    def invoke(self, kernel: Callable[..., Any], *arguments: Any) -> None:
        self._in_python(kernel)(self.machine, *arguments)

    def routine(self, is_scratch: Callable[[tuple[int, ...], int], bool]) -> Routine:
        stores = [
            (Place(*place), expr_of(value))
            for place, value in self.stored.items()
            if not is_scratch(*place) and expr_of(value).value != place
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
            (self._in_python(callee) if isinstance(callee, Dispatcher) else callee)(*arguments)
            return

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node not in callee.places:
                return Expr(node.op, tuple(args), node.value)
            (argument,), index = callee.places[node]
            return expr_of(arguments[argument] if index is None else arguments[argument][index])

        results = tree.fold([value for _, value in callee.stores], visit)
        for (place, _), result in zip(callee.stores, results, strict=True):
            arguments[place.path[0]][place.element] = value_of(result)

    def _in_python(self, kernel: Any) -> Any:
        """The kernel's source, in a copy of its module where kernels and primitives are traced."""
        source = unwrap(kernel)
        if source.__module__ not in self._modules:
            names = self._modules[source.__module__] = dict(source.__globals__)
            for name, value in source.__globals__.items():
                if name in self._functions:
                    names[name] = self._functions[name]
                elif isinstance(value, Dispatcher):
                    names[name] = self._in_python(value)
        return FunctionType(source.__code__, self._modules[source.__module__])
