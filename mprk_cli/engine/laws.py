"""A model's formulas as machine code: f(t, y, parameters, out) for each group of them."""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.codegen.native import NativeCode
from mprk_cli.engine.codegen.routine import Routine, evaluating
from mprk_cli.engine.kernels.elementary import library
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr

Names = tuple[str, ...]
_CALL = ctypes.PYFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


class Laws:
    """``addresses`` has one for each group, or 0 for an empty one.

    What depends on parameters alone is computed once, by the function at ``prepare``, and follows
    them in their array.
    """

    def __init__(
        self, groups: tuple[tuple[Expr, ...], ...], species: Names, parameters: Names, width: int
    ) -> None:
        state, given = ([tree.name(name) for name in names] for names in (species, parameters))
        constant = parts_without([law for group in groups for law in group], [tree.TIME, *state])
        derived = [part for part in constant if part.args]
        routines = [evaluating(group, state, [*given, *derived]) for group in groups]
        routines.append(evaluating(derived, state, given, first=len(given)))
        used = [routine for routine in routines if routine.stores]
        self._code = NativeCode(used, width, library) if used else None
        found = self._code.addresses if self._code else []
        self.routines: dict[int, Routine] = dict(zip(found, used, strict=True))
        each = iter(found)
        *self.addresses, self.prepare = [next(each) if r.stores else 0 for r in routines]
        self.parameter_count = len(given) + len(derived)
        self.constants: Floats = np.empty(0)  # that end the parameters' array
        self.operations = self._code.operations if self._code else 0


compile_laws = lru_cache(maxsize=64)(Laws)


def parts_without(laws: Sequence[Expr], leaves: Iterable[Expr]) -> list[Expr]:
    """The largest parts that hold none of these leaves."""
    varying, parts = set(leaves), list(laws)
    for node in tree.walk(laws):
        if not varying.isdisjoint(node.args):
            varying.add(node)
            parts += node.args
    return [part for part in dict.fromkeys(parts) if part not in varying]


@lru_cache(maxsize=64)
def compile_for_python(
    outputs: tuple[Expr, ...], species: Names, parameters: Names, optimised: bool = False
) -> Callable[..., None]:
    """It takes the time, and the addresses of y, the parameters and the outputs."""
    state, given = ([tree.name(name) for name in names] for names in (species, parameters))
    code = NativeCode([evaluating(outputs, state, given)], 1, library, optimised)
    function = _CALL(code.addresses[0])
    vars(function)["code"] = code
    return function
