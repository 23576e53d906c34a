"""The C functions through which kernels evaluate a system, whatever its kind."""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.events import triggers_of
from mprk_cli.engine.laws import Laws, compile_laws
from mprk_cli.engine.swept_laws import SweptLaws
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import equalities, switches_in
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.base import System
from mprk_cli.systems.function import FunctionSystem, ShapeError
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.space.system import SpaceSystem

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


class Functions:
    """Addresses for the rates, the partials and the switches; 0 where none is needed."""

    def __init__(self, system: System, width: int, partials: bool, adaptive: bool) -> None:
        self.error: BaseException | None = None
        # For a Python function: the times that it may be asked for, and what is small for it.
        self.span, self.atol = (-math.inf, math.inf), np.empty(0)
        self.signed = np.zeros(0)
        self._alive: list[Any] = []
        steps = _switches(system, adaptive)
        laws: tuple[tuple[Expr, ...], ...] = ((), ())
        if isinstance(system, ReactionSystem):
            laws = (system.rate_laws, system.partial_laws if partials else ())
        names = (tuple(system.species) if any((*laws, *steps)) else ()), tuple(system.parameters)
        self.laws: Laws = (
            SweptLaws(system, partials)
            if isinstance(system, SpaceSystem)
            else compile_laws((*laws, *steps), *names, width)
        )
        self.rates, self.partials, *addresses = self.laws.addresses
        # How many there are of each kind, and their function.
        self.triggers, self.switches, self.thresholds = zip(map(len, steps), addresses, strict=True)
        self.locates = bool(steps[0]) and not set(system.species).isdisjoint(
            tree.names_in(*steps[0])
        )
        if isinstance(system, FunctionSystem):
            self.rates = self._wrap(system.rates, system.size, system.rate_count)
            self.partials = self._wrap(
                lambda t, y: system.partials(t, y, self.atol), system.size, system.partial_count
            )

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


def _switches(system: System, adaptive: bool) -> tuple[tuple[Expr, ...], ...]:
    """The triggers, and the switches of time and of the state, of the rates and the triggers."""
    triggers = triggers_of(system)
    nodes, species = (
        tree.walk(event.trigger for event in system.events if event.trigger),
        set(system.species if triggers else ()),
    )
    of_time, of_state = switches_in(nodes, species)
    # A trigger may hold at one instant, and steps must land on just that one.
    instants = [tree.call("lt", *test.args) for test in equalities(nodes, species)[0]]
    instants += [tree.call("lt", *test.args[::-1]) for test in instants]
    # Triggers that are just one comparison each are located anyway.
    if set(of_state) <= {event.trigger for event in system.events}:
        of_state = ()
    rates = system.thresholds if adaptive else ()
    return triggers, (*system.switches, *of_time, *instants), (*rates, *of_state)
