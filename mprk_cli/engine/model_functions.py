"""The C functions through which kernels evaluate a system, whatever its kind."""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.codegen.expressions import compile_expressions
from mprk_cli.engine.codegen.structs import allocate
from mprk_cli.engine.kernels.data import Switches
from mprk_cli.expressions.tree import ZERO, Expr, call, number
from mprk_cli.systems.base import System
from mprk_cli.systems.function import FunctionSystem, ShapeError
from mprk_cli.systems.reactions import ReactionSystem

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


class Functions:
    """Addresses for the rates, the slope and the partials; 0 where none is needed."""

    def __init__(self, system: System, width: int, slope: bool, partials: bool) -> None:
        self.rates = self.slope = self.partials = 0
        self.error: BaseException | None = None
        # For a Python function: the times that it may be asked for, and what is small for it.
        self.span, self.atol = (-math.inf, math.inf), np.empty(0)
        self.signed = np.zeros(0)
        self._alive: list[Any] = []
        if isinstance(system, ReactionSystem):
            self.rates = self._compile(system, system.rate_laws, width)
            if slope:
                self.slope = self._compile(system, _slope_laws(system), width)
            if partials:
                self.partials = self._compile(system, system.partial_laws, width)
        elif isinstance(system, FunctionSystem):
            self.rates = self._wrap(system.rates, system.size, system.rate_count)
            self.slope = self.rates if system.rates_are_slope and slope else 0
            self.partials = self._wrap(
                lambda t, y: system.partials(t, y, self.atol), system.size, system.partial_count
            )

    def switches(self, system: System, steps: tuple[Expr, ...], width: int) -> Switches:
        function = self._compile(system, steps, width) if steps else 0
        return Switches(count=len(steps), function=function, values=allocate(3 * len(steps), width))

    def _compile(self, system: System, outputs: tuple[Expr, ...], width: int) -> int:
        names = tuple(system.species), tuple(system.parameters)
        self._alive.append(compile_expressions(outputs, *names, width))
        return int(self._alive[-1].address)

    def _wrap(self, function: Callable[[float, Floats], Floats], size: int, count: int) -> int:
        """An exception cannot cross a kernel, so it is kept and the rates become NaN."""

        @cache
        def views(y_address: int, out_address: int) -> list[Floats]:
            places = ((size, y_address), (count, out_address))
            return [
                np.frombuffer(memoryview((ctypes.c_double * n).from_address(at)))
                for n, at in places
            ]

        def callback(t: float, y_address: int, _: int, out_address: int) -> None:
            y, out = views(y_address, out_address)
            try:
                if not self.error and (y.dot(y) < math.inf or np.isfinite(y).all()):
                    out[:] = function(min(max(t, self.span[0]), self.span[1]), y)
                    return
            except (ArithmeticError, ValueError) as error:
                # A stage may leave the function's domain; that only rejects the step. At a zero,
                # the function is asked again just above it.
                if y.min(where=self.signed == 0, initial=1) > 0 or isinstance(error, ShapeError):
                    self.error = error
            except BaseException as error:
                self.error = error
            out[:] = np.nan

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
