"""Trying a step: a new state and its error, which change nothing until they are accepted.

Errors are in tolerances, and NaN if the step failed. Fixed steps have none.

A species far below its tolerance can be *held* there by a step: by a steep derivative, or by a
tiny denominator. Its increment and its error estimate then vanish together, though it should rise.
Where there are signs of that, its error is what the step kept it from gaining.
"""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at, call_address
from mprk_cli.engine.kernels.control import error_norm
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.dips import find_drains
from mprk_cli.engine.kernels.nonstiff import explicit_step
from mprk_cli.engine.kernels.pins import finish_pins
from mprk_cli.engine.kernels.rates import probe_slope
from mprk_cli.engine.kernels.rosenbrock import rosenbrock_step
from mprk_cli.engine.kernels.stages import fault_of

_LEAP = 1e3


@kernel
def try_stages(
    m: Machine, clock: Any, t: float, h: float, end: float, compared: Values
) -> tuple[Values, float]:
    """A step of the scheme's stages, whose error is its distance to ``compared``."""
    m.fault[0] = 0.0
    call_address(m.stage_function, (m, t, h, end))
    x, ledger, small = at(m.work, m.program.result), m.ledger, False
    if fault_of(m, x) != 0.0:
        return x, math.nan
    if clock.dt > 0.0:
        return x, 0.0
    for j in range(m.model.size):
        ledger.error[j] = abs(x[j] - compared[j])
        m.probe[j] = x[j] if x[j] > max(ledger.atol[j], 1e30 * m.model.floor) else 0.0
        small |= m.probe[j] == 0.0
    if small and (m.model.rate_function != 0 or m.program.nets_at_zeros or m.program.reach > 1.0):
        find_drains(m, clock, end, x)
        for j in range(m.model.size):
            if m.probe[j] == 0.0 and x[j] > 1.2 * m.work[j]:
                ledger.error[j] = max(ledger.error[j], h * m.probed[j] - x[j])
    return x, error_norm(m, clock.rtol, x)


@kernel
def try_rosenbrock(m: Machine, clock: Any, t: float, h: float, end: float) -> float:
    """Leaves the state in ``tableau.result``."""
    m.fault[0], tableau, x, n = 0.0, m.tableau, m.tableau.result, m.model.size
    if clock.explicit:
        explicit_step(m, clock, t, h, end)
        return error_norm(m, clock.rtol, x) if fault_of(m, x) == 0.0 else math.nan
    estimate = rosenbrock_step(m, t, h, end, clock.refine > 0)
    if fault_of(m, x) != 0.0:
        return math.nan
    if clock.dt > 0.0:
        return 0.0
    # The last two stages are Newton steps on one equation. If they do not contract, the Jacobian
    # does not hold over them, and only the residual tells the error.
    earlier, leaps = at(estimate, -n), False
    for j in range(n):
        error = abs(estimate[j])
        if (
            estimate[j] > 1e-3 * max(abs(m.work[j]), abs(x[j]))
            and 0.0 < earlier[j] < 2.0 * estimate[j]
        ):
            error = max(error, tableau.gamma * h * tableau.right[j])
        m.ledger.error[j] = error
        leaps |= 0.0 < _LEAP * m.work[j] < abs(x[j])
    if m.pins.count[0] > 0:
        finish_pins(m, clock, h, x, estimate)
    elif leaps and m.model.rate_function != 0:
        _hold_to_slopes(m, t, h, end, x)
    return error_norm(m, clock.rtol, x)


@inlined
def _hold_to_slopes(m: Machine, t: float, h: float, end: float, x: Values) -> None:
    """A derivative by a species that leaps up from next to nothing may be far too large, and carry
    others off with no sign in the estimate. Nothing moves much faster than its slopes allow."""
    before, after = m.probe, m.probed
    probe_slope(m, t, m.work, before)
    probe_slope(m, end, x, after)
    for j in range(m.model.size):
        beyond = abs(x[j] - m.work[j]) - 2 * h * max(abs(before[j]), abs(after[j]))
        m.ledger.error[j] = max(m.ledger.error[j], beyond)
