"""Guarding a Rosenbrock step, which by itself is neither positive nor exactly conservative."""

from typing import Any

from mprk_cli.engine.codegen.blocks import any_species, block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import where
from mprk_cli.engine.codegen.structs import Value, Values, at
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.projection import project
from mprk_cli.engine.kernels.trial import try_rosenbrock, try_stages
from mprk_cli.engine.kernels.watch import HARMLESS_DRIFT, drifts, sum_invariants

# How much of an invariant one step may lose, once the harmless drift is spent. Beyond that a
# Rosenbrock step is done again with refined solves, which get more room; a replacement step is
# retried smaller.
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
    loses = error <= 1.0 and loses_invariants(m, x, clock.refine > 0)
    if loses and clock.refine == 0 and not (pinned or clock.explicit):
        clock.refine = _REFINED_STEPS
        error = try_rosenbrock(m, clock, t, h, end)
        loses = loses_invariants(m, x, True)
    if error > 1.0:
        return x, error, False

    finite = error == error
    conserves = finite and not loses
    clock.refine -= conserves and clock.refine > 0
    if conserves and not is_negative(m, x):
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
    if error > 1.0 or loses_invariants(m, x, False):
        error = max(_RETRY_SMALLER, min(error, 1e3))
    return x, error, True


@kernel
def loses_invariants(m: Machine, x: Values, refined: Value) -> Value:
    """It leaves the sums at x in ``offered``."""
    sum_invariants(m, x, m.watch.offered)
    return drifts(m, m.watch.offered, where(refined, _REFINED_DRIFT, _STEP_DRIFT), HARMLESS_DRIFT)


@inlined
def is_negative(m: Machine, x: Values) -> Value:
    found = False
    for b in range(block_count(m, m.model.size)):
        found |= (blocks(x)[b] < 0.0) & (blocks(m.model.signed)[b] == 0.0)
    return any_species(m, found)


@inlined
def _has_signed(m: Machine) -> bool:
    found = False
    for j in range(m.model.size):
        found |= m.model.signed[j] != 0.0
    return found
