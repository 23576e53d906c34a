"""Trying a step: a new state and its error, which change nothing until they are accepted.

Errors are in tolerances, and NaN if the step failed. Fixed steps have none.

A species far below its tolerance can be *held* there by a step: by a steep derivative, or by a
tiny denominator. Its increment and its error estimate then vanish together, though it should rise.
Where there are signs of that, its error is what the step kept it from gaining.
"""

import math
from typing import Any

from mprk_cli.engine.codegen.blocks import any_species, block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, at_least, magnitude, where
from mprk_cli.engine.codegen.structs import Value, Values, at, call_address
from mprk_cli.engine.kernels.control import error_norm
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.dips import find_drains
from mprk_cli.engine.kernels.pins import finish_pins
from mprk_cli.engine.kernels.rosenbrock import increment, rosenbrock_step
from mprk_cli.engine.kernels.slope import probe_slope
from mprk_cli.engine.kernels.stages import fault_of, run_stages

_LEAP = 1e3


@kernel
def try_stages(
    m: Machine, clock: Any, t: float, h: float, end: float, compared: Values
) -> tuple[Values, float]:
    """A step of the scheme's stages, whose error is its distance to ``compared``."""
    m.fault[0] = 0.0
    run_stages(m, t, h, end)
    x = at(m.work, m.program.result)
    if fault_of(m, x) != 0.0:
        return x, math.nan
    if clock.dt > 0.0:
        return x, 0.0
    if compare_stages(m, x, compared):
        find_drains(m, clock, end, x)
        add_held_gains(m, h, x)
    return x, error_norm(m, clock.rtol, x, m.ledger.error)


@inlined
def compare_stages(m: Machine, x: Values, compared: Values) -> Value:
    """Set the errors. Returns whether a species may be held; those are 0 in ``probe``."""
    small = False
    for j in range(m.model.size):
        m.ledger.error[j] = magnitude(x[j] - compared[j])
        m.probe[j] = where(x[j] > at_least(m.ledger.atol[j], 1e30 * m.model.floor), x[j], 0.0)
        small |= m.probe[j] == 0.0
    holds = m.model.rate_function != 0 or m.program.nets_at_zeros != 0 or m.program.reach > 1.0
    return small & holds


@inlined
def add_held_gains(m: Machine, h: Value, x: Values) -> None:
    """``probed`` has the slope at ``probe``."""
    errors = m.ledger.error
    for j in range(m.model.size):
        rises = (m.probe[j] == 0.0) & (x[j] > 1.2 * m.work[j])
        errors[j] = at_least(errors[j], where(rises, h * m.probed[j] - x[j], 0.0))


@kernel
def try_rosenbrock(m: Machine, clock: Any, t: float, h: float, end: float) -> float:
    """Leaves the state in ``tableau.result``."""
    if not clock.explicit and m.pins.count[0] == 0:
        error = try_free_step(m, clock.rtol, t, h, end, clock.refine > 0)
        return 0.0 if clock.dt > 0.0 and error == error else error
    m.fault[0], x = 0.0, m.tableau.result
    if clock.explicit:
        call_address(m.rare.explicit_step, (m, t, h, end))
    else:
        call_address(m.rare.pinned_step, (m, t, h, end))
    if fault_of(m, x) != 0.0:
        return math.nan
    if not clock.explicit:
        _estimate_errors(m, h)
        finish_pins(m, clock, h, x, increment(m, m.tableau.stages - 1))
    return float(error_norm(m, clock.rtol, x, m.ledger.error))


@kernel
def try_free_step(m: Machine, rtol: float, t: Value, h: Value, end: Value, refine: Value) -> Value:
    """A Rosenbrock step with no species pinned."""
    m.fault[0] = 0.0
    rosenbrock_step(m, t, h, end, refine)
    leaps = _estimate_errors(m, h)
    if rtol > 0.0 and not m.model.polynomial and any_lane(leaps):
        _hold_to_slopes(m, t, h, end, leaps)
    return m.fault[0] + error_norm(m, rtol, m.tableau.result, m.ledger.error)


@kernel
def _estimate_errors(m: Machine, h: Value) -> Value:
    """Returns whether a species leaps up.

    The last two stages are Newton steps on one equation. If they do not contract, the Jacobian
    does not hold over them, and only the residual tells the error."""
    tableau, leaps = m.tableau, False
    for b in range(block_count(m, m.model.size)):
        y, x = blocks(m.work)[b], magnitude(blocks(tableau.result)[b])
        earlier = blocks(increment(m, tableau.stages - 2))[b]
        last = blocks(increment(m, tableau.stages - 1))[b]
        held = (last > 1e-3 * at_least(magnitude(y), x)) & (earlier > 0.0) & (earlier < 2.0 * last)
        residual = where(held, tableau.gamma * h * blocks(tableau.right)[b], 0.0)
        blocks(m.ledger.error)[b] = at_least(magnitude(last), residual)
        leaps |= (y > 0.0) & (_LEAP * y < x)
    return any_species(m, leaps)


@inlined
def _hold_to_slopes(m: Machine, t: Value, h: Value, end: Value, chosen: Value) -> None:
    """A derivative by a species that leaps up from next to nothing may be far too large, and carry
    others off with no sign in the estimate. Nothing moves much faster than its slopes allow."""
    x, errors = m.tableau.result, blocks(m.ledger.error)
    probe_slope(m, t, m.work, m.probe)
    probe_slope(m, end, x, m.probed)
    for b in range(block_count(m, m.model.size)):
        fastest = at_least(magnitude(blocks(m.probe)[b]), magnitude(blocks(m.probed)[b]))
        beyond = magnitude(blocks(x)[b] - blocks(m.work)[b]) - 2.0 * h * fastest
        errors[b] = at_least(errors[b], where(chosen, beyond, 0.0))
