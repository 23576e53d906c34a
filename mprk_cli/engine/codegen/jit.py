"""The decorators that make a function a kernel.

A kernel is plain Python, and stays callable as such. The decorator says how it is compiled.
"""

import builtins
from collections.abc import Callable, Mapping
from inspect import unwrap
from types import CellType, CodeType, FunctionType
from typing import Any, TypeVar, cast

from mprk_cli.engine.codegen.dispatch import Separate
from mprk_cli.engine.codegen.primitives import FEW, WIDTH, call_address

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """It is compiled into each separate kernel that calls it."""
    vars(function)["is_inlined"] = False
    return function


def inlined(function: F) -> F:
    """A kernel whose code is merged into that of its callers."""
    vars(function)["is_inlined"] = True
    return function


def separate(function: F) -> F:
    """A kernel for one trajectory that is compiled and cached by itself, when it is first needed.
    Only such a kernel may be called from outside the kernels. Its result is one number at most.
    From a kernel on lanes, a call to it does nothing."""
    return cast(F, Separate(function, (1,)))


def separate_on_lanes(function: F) -> F:
    return cast(F, Separate(function, (WIDTH,)))


def separate_on_few_lanes(function: F) -> F:
    return cast(F, Separate(function, (FEW,)))


def separate_at_any_width(function: F) -> F:
    """Its first argument is a struct, whose width it takes."""
    return cast(F, Separate(function, (1, WIDTH)))


def specialisable(slot: int) -> Callable[[F], F]:
    """A separate kernel that may be specialised for one model; see ``tracing.py``.

    That code is at ``specialised[slot]`` of its first argument, and runs in its place unless it
    returns 0. Results go to arrays.
    """

    def decorate(function: F) -> F:
        generic = separate_at_any_width(function)

        def choose(part: Any, *args: Any) -> None:
            address = part.specialised[slot]
            if address == 0 or call_address(address, (part, *args)) == 0:
                generic(part, *args)

        vars(choose).update(__wrapped__=function, slot=slot)
        return cast(F, inlined(choose))

    return decorate


def is_kernel(value: object) -> bool:
    return isinstance(value, FunctionType) and "is_inlined" in vars(value)


def rebound(function: Any, replace: Callable[[str, Any], Any]) -> FunctionType:
    """The same code, with each thing that it names from outside replaced."""
    code: CodeType = function.__code__
    known = vars(builtins) | function.__globals__
    names = {name: replace(name, known[name]) for name in code.co_names if name in known}
    free = zip(code.co_freevars, function.__closure__ or (), strict=True)
    cells = tuple(CellType(replace(name, cell.cell_contents)) for name, cell in free)
    return FunctionType(code, names | {"__name__": function.__module__}, closure=cells)


class Rebinding:
    """Kernels as plain Python for another kind of value, which brings its own ``primitives``."""

    def __init__(self, primitives: Mapping[str, Callable[..., Any]]) -> None:
        self._primitives, self._kernels = primitives, dict[Any, Any]()

    def __call__(self, kernel: Any) -> Any:
        if kernel not in self._kernels:
            self._kernels[kernel] = rebound(unwrap(kernel), self._translated)
        return self._kernels[kernel]

    def _translated(self, name: str, value: Any) -> Any:
        if name in self._primitives:
            return self._primitives[name]
        return self(value) if is_kernel(value) or isinstance(value, Separate) else value
