"""Guarding a Rosenbrock step, which by itself is neither positive nor exactly conservative."""

from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.projection import project
from mprk_cli.engine.kernels.trial import try_rosenbrock, try_stages
from mprk_cli.engine.kernels.watch import invariant

# How much of an invariant one step may lose. Beyond that a Rosenbrock step is done again with
# refined solves, which get more room; a replacement step is retried smaller.
_STEP_DRIFT = 2e-15
_REFINED_DRIFT = 1e-14
_REFINED_STEPS = 10
# An error that makes the controller halve a step of fourth order.
_RETRY_SMALLER = 10.0


@kernel
def guard(
    m: Machine, clock: Any, t: float, h: float, end: float, error: float
) -> tuple[Values, float, bool]:
    """The state to offer, its error, and whether it replaces the Rosenbrock step's own."""
    x, pinned = m.tableau.result, m.pins.count[0] > 0
    drift = _step_drift(m, x) if error <= 1.0 else 0.0
    if drift > _STEP_DRIFT and clock.refine == 0 and not (pinned or clock.explicit):
        clock.refine = _REFINED_STEPS
        error = try_rosenbrock(m, clock, t, h, end)
        drift = _step_drift(m, x)
    if error > 1.0:
        return x, error, False

    finite = error == error
    conserves = finite and drift <= (_REFINED_DRIFT if clock.refine else _STEP_DRIFT)
    clock.refine -= conserves and clock.refine > 0
    if conserves and least_of(m, x) == 0.0:
        return x, error, False
    signs = clock.frees or _has_signed(m)  # Then no Patankar step can stand in.
    if finite and (
        signs or ((conserves or pinned or clock.explicit) and m.projects and clock.dt == 0.0)
    ):
        error = project(m, clock, end, x)
        if clock.dt > 0.0:
            return x, 0.0 if error == error else error, True
        return x, error if error == error else _RETRY_SMALLER, True
    if signs or clock.explicit:
        return x, error, False

    # A Patankar step, held against the Rosenbrock step if that is finite.
    x, distance = try_stages(m, clock, t, h, end, x if finite else at(m.work, m.program.embedded))
    if clock.dt > 0.0 or distance != distance:
        return x, distance, True
    error = max(error, distance) if finite else distance
    if error > 1.0 or _step_drift(m, x) > _STEP_DRIFT:
        error = max(_RETRY_SMALLER, min(error, 1e3))
    return x, error, True


@inlined
def least_of(m: Machine, x: Values) -> float:
    least = 0.0
    for j in range(m.model.size):
        least = min(least, 0.0 if m.model.signed[j] else x[j])
    return least


@inlined
def _has_signed(m: Machine) -> bool:
    found = False
    for j in range(m.model.size):
        found |= m.model.signed[j] != 0
    return found


@kernel
def _step_drift(m: Machine, x: Values) -> float:
    watch, drift = m.watch, 0.0
    for row in range(watch.invariants.count):
        if watch.conserved[row]:
            value, size = invariant(watch.invariants, row, x)
            drift = max(drift, abs(value - watch.current[row]) / max(size, watch.size[row]))
    return drift
