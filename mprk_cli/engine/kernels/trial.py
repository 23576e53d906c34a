"""Trying a step: a new state and its error, which change nothing until they are accepted."""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at, call_address
from mprk_cli.engine.kernels.control import error_norm
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.rosenbrock import rosenbrock_step
from mprk_cli.engine.kernels.stages import fault_of


@inlined
def try_stages(
    m: Machine, clock: Any, t: float, h: float, end: float, compared: Values
) -> tuple[Values, float]:
    """The error is the distance to ``compared`` in tolerances, or NaN if the step failed."""
    m.fault[0] = 0.0
    call_address(m.stage_function, (m, t, h, end))
    x = at(m.work, m.program.result)
    if fault_of(m, x) != 0.0:
        return x, math.nan
    return x, error_norm(m, clock.rtol, x, compared, True) if clock.dt == 0.0 else 0.0


@kernel
def try_rosenbrock(m: Machine, clock: Any, t: float, h: float, end: float) -> float:
    """Leaves the state in ``tableau.result``, and returns its error like ``try_stages``."""
    m.fault[0], x = 0.0, m.tableau.result
    estimate = rosenbrock_step(m, t, h, end, clock.refine > 0)
    if fault_of(m, x) != 0.0:
        return math.nan
    return error_norm(m, clock.rtol, x, estimate, False) if clock.dt == 0.0 else 0.0
