"""Each species' error in a step, which goes to ``step.errors``.

It is the distance to an embedded result of lower order, with two exceptions. A species far below
its tolerance can be *held* there by a step: by a steep derivative, or by a tiny denominator. Its
increment and its estimate then vanish together, though it should rise. Where there are signs of
that, its error is what the step kept it from gaining.

A scheme whose stages all lie early in the step, or before it, cannot see the rates change later.
Its error is at least what that change makes.
"""

from mprk_cli.engine.codegen.jit import inlined, kernel, separate_at_any_width
from mprk_cli.engine.codegen.primitives import (
    any_species,
    at_least,
    block_count,
    blocks,
    magnitude,
    where,
)
from mprk_cli.engine.codegen.structs import Struct, Value, Values
from mprk_cli.engine.kernels.control.tolerance import Tolerance
from mprk_cli.engine.kernels.model.rates import Model
from mprk_cli.engine.kernels.model.right_hand_side import Probe, probe_rhs
from mprk_cli.engine.kernels.steps.rosenbrock import Rosenbrock, increment, tableau_of
from mprk_cli.engine.kernels.steps.step import Step

# A species *leaps* if one step multiplies it by more than this.
_LEAP = 1e3
# A stage that moves a species by under this part of it has converged.
_CONVERGED = 1e-3
# Up to this many times the floor, a species may be the floor itself, magnified by a step.
_NEAR_FLOOR = 1e30
_CLEAR_RISE = 1.2


class LocalError(Struct):
    model: Model
    stages_may_hold: bool
    stages_are_early: bool
    probe: Probe


@kernel
def rosenbrock_errors(method: Rosenbrock, step: Step) -> Value:
    """Returns whether a species leaps.

    The last two stages are Newton steps on one equation. If they do not contract, the Jacobian
    does not hold over them, and only the residual tells the error."""
    tableau, leaps = tableau_of(method), False
    for b in range(block_count(step, step.size)):
        y, y_new = blocks(step.y)[b], magnitude(blocks(step.y_new)[b])
        earlier = blocks(increment(method, tableau.stages - 2))[b]
        last = blocks(increment(method, tableau.stages - 1))[b]
        is_held = (last > _CONVERGED * at_least(magnitude(y), y_new)) & (earlier > 0.0)
        residual = tableau.gamma * step.h * blocks(method.right)[b]
        residual = where(is_held & (earlier < 2.0 * last), residual, 0.0)
        blocks(step.errors)[b] = at_least(magnitude(last), residual)
        leaps |= (y > 0.0) & (_LEAP * y < y_new)
    return any_species(step, leaps)


@separate_at_any_width
def add_leap_errors(estimate: LocalError, step: Step, leaps: Value) -> None:
    """A derivative by a species that leaps up from next to nothing may be far too large, and carry
    others off with no sign in the estimate. Nothing moves much faster than its rhs allows."""
    first, last, errors = estimate.probe.rhs, estimate.probe.other_rhs, blocks(step.errors)
    probe_rhs(estimate.model, step.t, step.y, first)
    probe_rhs(estimate.model, step.end, step.y_new, last)
    for b in range(block_count(step, step.size)):
        fastest = at_least(magnitude(blocks(first)[b]), magnitude(blocks(last)[b]))
        beyond = magnitude(blocks(step.y_new)[b] - blocks(step.y)[b]) - 2.0 * step.h * fastest
        errors[b] = at_least(errors[b], where(leaps > 0.0, beyond, 0.0))


@inlined
def stage_errors(estimate: LocalError, tolerance: Tolerance, step: Step, compared: Values) -> Value:
    """Returns whether a species may be held. The probe's state is y_new, with those at 0."""
    state, least, has_small = estimate.probe.state, _NEAR_FLOOR * estimate.model.floor, False
    for j in range(step.size):
        y_new = step.y_new[j]
        step.errors[j] = magnitude(y_new - compared[j])
        state[j] = where(y_new > at_least(tolerance.atol[j], least), y_new, 0.0)
        has_small |= state[j] == 0.0
    if estimate.stages_are_early:
        _add_unseen_changes(estimate, step)
    return has_small & estimate.stages_may_hold


@separate_at_any_width
def _add_unseen_changes(estimate: LocalError, step: Step) -> None:
    first, last = estimate.probe.rhs, estimate.probe.other_rhs
    probe_rhs(estimate.model, step.t, step.y, first)
    probe_rhs(estimate.model, step.end, step.y, last)
    for j in range(step.size):
        step.errors[j] = at_least(step.errors[j], 0.5 * step.h * magnitude(last[j] - first[j]))


@inlined
def add_held_gains(estimate: LocalError, step: Step) -> None:
    """The probe must have the right-hand side at its state."""
    probe = estimate.probe
    for j in range(step.size):
        rises = (probe.state[j] == 0.0) & (step.y_new[j] > _CLEAR_RISE * step.y[j])
        missed = where(rises, step.h * probe.rhs[j] - step.y_new[j], 0.0)
        step.errors[j] = at_least(step.errors[j], missed)
