"""The C functions through which kernels evaluate a system, whatever its kind."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.codegen.expressions import compile_expressions
from mprk_cli.engine.codegen.structs import allocate
from mprk_cli.engine.kernels.data import Switches
from mprk_cli.expressions.tree import ZERO, Expr, call, number
from mprk_cli.systems.base import System
from mprk_cli.systems.function import FunctionSystem
from mprk_cli.systems.reactions import ReactionSystem

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


class Functions:
    """Addresses for the rates, the slope and the partials; 0 where none is needed."""

    def __init__(self, system: System, width: int, slope: bool, partials: bool) -> None:
        self.rates = self.slope = self.partials = 0
        self.error: BaseException | None = None
        # For a Python function: the times that it may be asked for, and what is small for it.
        self.span, self.atol = (-math.inf, math.inf), np.empty(0)
        self._alive: list[Any] = []
        if isinstance(system, ReactionSystem):
            self.rates = self._compile(system, system.rate_laws, width)
            if slope:
                self.slope = self._compile(system, _slope_laws(system), width)
            if partials:
                self.partials = self._compile(system, system.partial_laws, width)
        elif isinstance(system, FunctionSystem):
            self.rates = self._wrap(system.rates, system.size, system.rate_count)
            self.partials = self._wrap(
                lambda t, y: system.partials(t, y, self.atol), system.size, system.partial_count
            )

    def switches(self, system: System, steps: tuple[Expr, ...], width: int) -> Switches:
        function = (
            self._compile(system, steps, width)
            if steps and isinstance(system, ReactionSystem)
            else 0
        )
        return Switches(count=len(steps), function=function, values=allocate(3 * len(steps), width))

    def _compile(self, system: ReactionSystem, outputs: tuple[Expr, ...], width: int) -> int:
        names = tuple(system.species), tuple(system.parameters)
        self._alive.append(compile_expressions(outputs, *names, width))
        return int(self._alive[-1].address)

    def _wrap(self, function: Callable[[float, Floats], Floats], size: int, count: int) -> int:
        """An exception cannot cross a kernel, so it is kept and the rates become NaN."""
        state, result = ctypes.c_double * size, ctypes.c_double * count

        def callback(t: float, y_address: int, _: int, out_address: int) -> None:
            y, out = (
                np.frombuffer(memoryview(state.from_address(y_address))),
                np.frombuffer(memoryview(result.from_address(out_address))),
            )
            out[:] = np.nan
            if self.error or not np.isfinite(y).all():
                return
            try:
                with np.errstate(all="ignore"):
                    out[:] = function(min(max(t, self.span[0]), self.span[1]), y)
            except (ArithmeticError, ValueError) as error:
                # A Rosenbrock stage may leave the function's domain; that only rejects the step.
                # At a zero, the function is asked again just above it.
                if y.min() > 0:
                    self.error = error
            except BaseException as error:
                self.error = error

        self._alive.append(_SIGNATURE(callback))
        return ctypes.cast(self._alive[-1], ctypes.c_void_p).value or 0


def _slope_laws(system: ReactionSystem) -> tuple[Expr, ...]:
    """``rates.add_rows`` written out for one network, which runs several times faster."""
    laws = []
    for terms in system.equations(system.rate_laws).values():
        total, lost = ZERO, ZERO
        for count, (coefficient, rate) in enumerate(terms, 1):
            term = -rate if coefficient == -1 else number(coefficient) * rate
            if abs(math.frexp(coefficient)[0]) != 0.5:  # Only powers of two multiply exactly.
                lost += call("llvm.fma", number(coefficient), rate, -term)
            grown = total + term
            if 1 < count < len(terms):  # The last rounding is small against the result anyway.
                taken = grown - total
                lost += (total - (grown - taken)) + (term - taken)
            total = grown
        laws.append(total + lost)
    return tuple(laws)
