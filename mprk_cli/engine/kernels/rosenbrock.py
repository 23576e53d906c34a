"""One Rosenbrock step. It leaves the new state in ``tableau.result``."""

from mprk_cli.engine.codegen.blocks import any_species, block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, at_least, magnitude, multiply_add, where
from mprk_cli.engine.codegen.structs import Value, Values, at, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.jacobian import (
    apply_jacobian,
    factorise,
    linearise,
    solve,
    sum_time_derivative,
)
from mprk_cli.engine.kernels.patankar import flushed
from mprk_cli.engine.kernels.slope import quick_slope, stage_slope
from mprk_cli.engine.kernels.stages import stage_time
from mprk_cli.engine.kernels.watch import is_worn

# A diagonal entry over its pivot is the factor by which the step magnifies rounding. It is large
# where a fast exchange hides a slow mode. Up to the first of these, plain sums do, and up to the
# second, one refinement.
_SLIGHT_CANCELLATION = 100.0
_MODERATE_CANCELLATION = 1e6
_MOST_REFINEMENTS = 3


@kernel
def rosenbrock_step(m: Machine, t: Value, h: Value, end: Value, refine: Value) -> None:
    tableau, jacobian = m.tableau, m.jacobian
    linearise(m, t, end, m.work, jacobian.partials)
    prepare_step(m, h)
    factorise(m, jacobian.partials, jacobian.pivots)
    cancellation = 0.0
    for b in range(block_count(m, m.model.size)):
        ratio = blocks(jacobian.diagonals)[b] * blocks(jacobian.pivots)[b]
        cancellation = at_least(cancellation, magnitude(ratio))
    exact = refine | any_species(m, cancellation > _SLIGHT_CANCELLATION) | is_worn(m)
    tableau.exact[0] = where(exact | (m.quick_sums == 0), 1.0, 0.0)

    written = m.written[data.QUICK_STAGES]
    if written != 0 and m.higher == 0 and not any_lane(exact):
        call_address(written, (m, t, h, end))
        if not any_lane(m.check[0] != 0.0):
            return
    for stage in range(tableau.stages):
        u = begin_stage(m, m.work, stage, h, end > t)
        stage_slope(m, stage_time(m, t, h, end, tableau.times[stage]), tableau.result, u)
        solve(m, tableau.right, u)
        if any_lane(refine):
            _refine(m, u, refine, refine & any_species(m, cancellation > _MODERATE_CANCELLATION))
    finish_step(m)


def quick_stages(m: Machine, t: Value, h: Value, end: Value) -> None:
    """The stages of the usual step, with plain sums, as one piece to write out for a small model.
    They hold only if ``check`` is 0, and are those of the machine's highest order."""
    tableau, check = m.tableau, 0.0
    for stage in range(tableau.stages):
        u = begin_stage(m, m.work, stage, h, end > t)
        quick_slope(m, stage_time(m, t, h, end, tableau.times[stage]), tableau.result, u)
        check += m.check[0]
        solve(m, tableau.right, u)
    finish_step(m)
    m.check[0] = check


vars(quick_stages)["slot"] = data.QUICK_STAGES


@inlined
def prepare_step(m: Machine, h: Value) -> None:
    if m.jacobian.by_time != data.TIMELESS:
        sum_time_derivative(m)
    shift = 1.0 / (m.tableau.gamma * h)
    for b in range(block_count(m, m.model.size)):
        blocks(m.jacobian.shifts)[b] = shift


@inlined
def increment(m: Machine, stage: int) -> Values:
    return at(m.tableau.increments, stage * m.model.stride)


@inlined
def begin_stage(m: Machine, y: Values, stage: int, h: Value, time_passes: Value) -> Values:
    """Set its state and what earlier stages add to its right-hand side. Returns its increment."""
    tableau, count = m.tableau, block_count(m, m.model.size)
    a, c = at(tableau.a, stage * tableau.stages), at(tableau.c, stage * tableau.stages)
    drift, rate = where(time_passes, h * tableau.d[stage], 0.0), 1.0 / h
    for b in range(count):
        moved, carried = 0.0, 0.0
        for k in range(stage):
            u = blocks(increment(m, k))[b]
            moved, carried = multiply_add(a[k], u, moved), multiply_add(c[k], u, carried)
        blocks(tableau.result)[b] = blocks(y)[b] + moved
        if m.jacobian.by_time == data.TIMELESS:
            blocks(tableau.right)[b] = rate * carried
        else:
            driven = drift * blocks(m.jacobian.time_derivative)[b]
            blocks(tableau.right)[b] = multiply_add(rate, carried, driven)
    return increment(m, stage)


@inlined
def finish_step(m: Machine) -> None:
    x, last = blocks(m.tableau.result), blocks(increment(m, m.tableau.stages - 1))
    for b in range(block_count(m, m.model.size)):
        x[b] = flushed(x[b] + last[b])


@kernel
def _refine(m: Machine, u: Values, once: Value, again: Value) -> None:
    """Where h J is huge, LU rounds the shift away, and the slow modes and invariants with it.
    The residual restores them."""
    tableau, count, chosen = m.tableau, block_count(m, m.model.size), once
    change, shifted = blocks(tableau.applied), blocks(m.spare)
    for _ in range(_MOST_REFINEMENTS if any_lane(again) else 1):
        apply_jacobian(m, u, tableau.applied)
        for b in range(count):
            change[b] += blocks(tableau.right)[b]
            shifted[b] = 0.0 - blocks(m.jacobian.shifts)[b] * blocks(u)[b]
        solve(m, m.spare, tableau.applied)
        for b in range(count):
            blocks(u)[b] = where(chosen, blocks(u)[b] + change[b], blocks(u)[b])
        chosen = again
