"""Fixed steps in as many digits as mpmath is set to, by the kernels that step in doubles.

A float of the model or the scheme stands for the simple fraction or the decimal that rounds to it.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath

from mprk_cli.engine.building.instructions import coefficients_of
from mprk_cli.engine.codegen.precise import PreciseCopies, precise_kernels
from mprk_cli.engine.kernels.linear.pattern import PLAIN
from mprk_cli.engine.kernels.loops.fixed import SLIVER
from mprk_cli.engine.kernels.steps.rosenbrock import rosenbrock_step
from mprk_cli.engine.kernels.steps.stages import run_stages
from mprk_cli.engine.plan import Mode
from mprk_cli.engine.workspace import Workspace
from mprk_cli.errors import IntegrationError
from mprk_cli.expressions import tree
from mprk_cli.expressions.precise import PreciseProgram
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.rational import as_fraction
from mprk_cli.systems.reactions import ReactionSystem

State = Sequence[Any]


def as_meant(value: Fraction | float) -> Any:
    if not math.isfinite(value):
        return mpmath.mpf(value)
    exact = value if isinstance(value, Fraction) else as_fraction(value)
    return mpmath.mpf(exact.numerator) / exact.denominator


def precise_function(
    system: System, formulas: Sequence[tree.Expr]
) -> Callable[[Any, State], State]:
    """Of t and y."""
    leaves = [tree.TIME, *map(tree.name, [*system.species, *system.parameters])]
    program = PreciseProgram(formulas, leaves, as_meant)
    parameters = list(map(as_meant, system.parameter_values().tolist()))
    return lambda t, y: program([t, *y[: system.size], *parameters])


class PreciseSteps:
    def __init__(self, system: System, scheme: Scheme) -> None:
        self._system, self._scheme = system, scheme
        self._workspace = space = Workspace(system, scheme, Mode.FIXED, 1)
        self._integrator = integrator = PreciseCopies(as_meant).of(space.integrator)
        program, matrices = integrator.stages.program, [integrator.stages.matrix]
        program.weight, program.argument = (list(map(as_meant, c)) for c in coefficients_of(scheme))
        if scheme.rosenbrock:
            matrices.append(integrator.rosenbrock.iteration.matrix)
        for matrix in matrices:  # The other ways call BLAS.
            matrix.pattern.factor_way = matrix.pattern.substitute_way = PLAIN
        callees = {}
        if isinstance(system, ReactionSystem):
            callees[space.functions.rates] = self._filling(system.rate_laws)
            if scheme.rosenbrock:
                callees[space.functions.partials] = self._filling(system.linearisation.laws)
        self._precisely = precise_kernels(callees)

    def _filling(self, formulas: Sequence[tree.Expr]) -> Callable[..., None]:
        function = precise_function(self._system, formulas)

        def fill(t: Any, y: State, _: Any, out: Any) -> None:
            out[: len(formulas)] = function(t, y)

        return fill

    def end_state(self, t_span: tuple[Any, Any], y0: State, dt: Any) -> State:
        """The last step is cut short, if dt does not divide the span."""
        (start, end), step, size = t_span, self._integrator.step, self._system.size
        count = max(1, int(mpmath.ceil((end - start) / dt - SLIVER)))
        step.y[:size], self._integrator.model.fault = y0, 0
        for k in range(count):
            step.t = start + k * dt
            step.h, step.end = (dt, step.t + dt) if k < count - 1 else (end - step.t, end)
            if not self._try_step():
                raise IntegrationError(
                    f"{self._scheme.label} has no finite step of {float(dt):g} at "
                    f"t = {float(step.t):g}."
                )
            step.y[:size] = step.y_new[:size]
        return list(step.y[:size])

    def _try_step(self) -> bool:
        integrator, step = self._integrator, self._integrator.step
        result, signed = step.y_new[: self._system.size], self._system.signed.indices
        try:
            if self._scheme.rosenbrock:
                self._precisely(rosenbrock_step)(integrator.rosenbrock, step, True, False)
            if not self._scheme.rosenbrock or any(
                value < 0 and j not in signed for j, value in enumerate(result)
            ):
                integrator.model.fault = 0
                self._precisely(run_stages)(integrator.stages, step.t, step.h, step.end)
        except ZeroDivisionError:
            return False
        return integrator.model.fault == 0 and all(map(mpmath.isfinite, result))
