"""When kernels are written out for one model.

That code is several times as fast and gives the same bits, but takes from 20 ms to seconds to
compile. So it is made only once the work that lies ahead pays for it.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mprk_cli.engine.codegen.native import NativeCode
from mprk_cli.engine.codegen.routine import Routine
from mprk_cli.engine.codegen.structs import path_to
from mprk_cli.engine.codegen.tracing import Trace
from mprk_cli.engine.kernels import data, jacobian
from mprk_cli.engine.kernels.data import Machine, Pattern
from mprk_cli.engine.kernels.elementary import library
from mprk_cli.engine.kernels.fixed import take_fixed_step
from mprk_cli.engine.kernels.growth import among_deep
from mprk_cli.engine.kernels.rosenbrock import quick_stages
from mprk_cli.engine.kernels.slope import exact_slope, quick_slope
from mprk_cli.engine.kernels.stages import each_stage, run_stages
from mprk_cli.engine.kernels.watch import sum_invariants
from mprk_cli.engine.model_functions import Functions
from mprk_cli.schemes.stages import Patankar, Rates, Scheme, Slope, Throttled
from mprk_cli.systems.base import System

_SECONDS = 0.005
_SECONDS_PER_OPERATION = 1e-4
# Longer code no longer fits the processor's caches, and a loop is as fast.
_MOST_OPERATIONS = 60_000
# The part of the time that written code saves, at least.
_SAVING = 0.5
_PATIENCE = 16
# Up to so many, the values of all Rosenbrock stages mostly stay in registers.
_FEW_SPECIES = 9
_SCRATCH = ("rates", "lifted", "scales", "column", "jacobian.spare")
_SCRATCH_OF_STAGES = ("factors", "factored_for")


class Writer:
    """All workspaces of one system, scheme, mode and width share one, and its ``addresses``."""

    def __init__(self) -> None:
        self.addresses = np.zeros(len(data.WRITABLE), dtype=np.int64)
        self.spent = 0.0  # seconds in general kernels
        self.price = np.inf  # how many such seconds must lie ahead
        self._kernels: list[Any] | None = None
        self._callees: dict[int, Routine | Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def prepare(
        self,
        m: Machine,
        functions: Functions,
        system: System,
        scheme: Scheme,
        controlled: bool,
        width: int,
    ) -> None:
        self._callees.update({**functions.laws.routines, m.stage_function: each_stage})
        if self._kernels is not None or system.in_python:
            return
        sizes = _sizes(m, functions.laws.operations, scheme, controlled, width)
        self._kernels = [kernel for kernel, size in sizes.items() if size <= _MOST_OPERATIONS]
        self._width, self._controlled = width, controlled
        if operations := sum(sizes[kernel] for kernel in self._kernels):
            self.price = (_SECONDS + _SECONDS_PER_OPERATION * operations) / _SAVING

    def note(self, m: Machine, seconds: float, more: float, solves: int) -> None:
        """Work has taken so long, and ``more`` times as much is to follow."""
        if self.price < math.inf:
            self.spent += seconds
            # A caller who has come back often will go on.
            self.consider(m, seconds * (more + _PATIENCE * max(solves - 1, 0) ** 2))

    def consider(self, m: Machine, ahead: float) -> None:
        """``ahead`` guesses the seconds of work to come. What was spent is a guess too."""
        if max(ahead, self.spent) > self.price:
            self.write(m)

    def write(self, m: Machine) -> None:
        with self._lock:
            kernels, self._kernels, self.price = self._kernels, [], np.inf
            if kernels:
                routines = [self._trace(m, kernel) for kernel in kernels]
                self._code = NativeCode(routines, self._width, library, optimised=True)
                self.addresses[[kernel.slot for kernel in kernels]] = self._code.addresses

    def _trace(self, m: Machine, kernel: Callable[..., Any]) -> Routine:
        # A matrix's stored factors hold for one step size, and rate laws need more care at zeros.
        zeros = bool((m.work[: m.model.size] < m.model.floor).any())
        if kernel is quick_stages and isinstance(twin := vars(m)["higher"], Machine):
            m = twin
        trace = Trace(m, self._callees, zeros if m.model.rate_function else self._controlled)
        trace.run(kernel)
        stages = kernel in (run_stages, take_fixed_step)
        scratch = {(0, *path_to(m, name)) for name in _SCRATCH + _SCRATCH_OF_STAGES * stages}
        if kernel is take_fixed_step:
            scratch.add((0, *path_to(m, "watch.offered")))
        work = (0, *path_to(m, "work"))
        states = (m.program.result, m.program.embedded) if kernel is run_stages else (0,)

        def is_scratch(path: tuple[int, ...], index: int) -> bool:
            if path == work:
                return not any(0 <= index - first < m.model.size for first in states)
            return path in scratch

        return trace.routine(is_scratch)


def _sizes(m: Machine, laws: int, scheme: Scheme, controlled: bool, width: int) -> dict[Any, int]:
    """The kernels that are worth writing, each with about its count of operations."""
    n, slope, terms = m.model.size, len(m.slope.index), len(m.jacobian.terms.index)
    rates = laws // (3 if m.jacobian.function else 1)
    plain = not m.pattern.factor_function and m.pattern.length <= _MOST_OPERATIONS
    elimination = elimination_size(m.pattern) if plain else _MOST_OPERATIONS + 1
    sums = 8 * len(m.watch.invariants.index)
    sizes: dict[Any, int] = {}
    if not scheme.rosenbrock and not scheme.count(Throttled):  # Its iterations vary.
        sizes[run_stages if controlled else take_fixed_step] = (
            scheme.count(Rates) * (rates + 4 * m.model.channel_count)
            + scheme.count(Slope) * (rates + 6 * slope)
            + scheme.count(Patankar) * (elimination + 2 * m.model.flow_count + m.pattern.length)
            + 10 * n * len(scheme.stages)
            + sums
        )
    if controlled:
        sizes |= {sum_invariants: sums, exact_slope: rates + 6 * slope}
    if scheme.rosenbrock:
        sizes |= {
            quick_slope: rates + slope,
            jacobian.factorise: terms + elimination + m.pattern.length,
            jacobian.apply_jacobian: 6 * terms,
        }
        if not m.pattern.substitute_function:
            sizes[jacobian.solve] = 2 * m.pattern.length + 4 * n
            if n <= _FEW_SPECIES and width == 1:
                sizes[quick_stages] = 8 * (sizes[quick_slope] + sizes[jacobian.solve] + 8 * n)
        if m.jacobian.function:
            sizes[jacobian.evaluate_partials] = laws - rates
        if m.jacobian.by_time != data.TIMELESS:
            sizes[jacobian.sum_time_derivative] = slope
        if m.ledger.watches_growth:
            sizes[among_deep] = 4 * terms
    return sizes


def elimination_size(pattern: Pattern) -> int:
    if pattern.kind != data.SPARSE:
        return pattern.size**3 // 3
    below = np.append(pattern.start[1:] - pattern.diagonal, 0)
    columns = np.repeat(np.arange(len(pattern.diagonal)), np.diff(pattern.start))
    return int(below[pattern.row[pattern.row < columns]].sum())
