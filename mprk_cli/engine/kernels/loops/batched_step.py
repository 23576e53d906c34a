"""One adaptive step of all lanes of a batch: the usual way through ``adaptive.py``.

A lane whose step would go another way is left as it was, with ``is_usual`` at 0.
"""

from collections.abc import Sequence

from mprk_cli.engine.codegen.jit import inlined, separate_on_lanes
from mprk_cli.engine.codegen.primitives import (
    WIDTH,
    any_lane,
    as_reals,
    at,
    at_least,
    at_most,
    negated,
    where,
)
from mprk_cli.engine.codegen.structs import Struct, Value, Values, Words
from mprk_cli.engine.kernels.control.dense_error import (
    add_change,
    add_defects,
    dense_error_norm,
    lower_levels,
    start_dense_error,
    start_levels,
)
from mprk_cli.engine.kernels.control.growth import (
    finds_growth,
    is_due,
    is_routine,
    note_low_species,
)
from mprk_cli.engine.kernels.control.local_error import add_held_gains, stage_errors
from mprk_cli.engine.kernels.control.observables import (
    heeds_observables,
    keep_peaks,
    observed_error,
)
from mprk_cli.engine.kernels.control.tolerance import error_norm, record_step
from mprk_cli.engine.kernels.control.vanishing_ratios import count_vanished, harmless_count
from mprk_cli.engine.kernels.discontinuities.thresholds import may_cross
from mprk_cli.engine.kernels.events.schedule import has_come
from mprk_cli.engine.kernels.loops.instant import reach_event
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator
from mprk_cli.engine.kernels.loops.next_step import (
    adapt_to_acceptance,
    adapt_to_rejection,
    choose_step,
    needs_fallback,
)
from mprk_cli.engine.kernels.loops.reading import sketch_dense_output
from mprk_cli.engine.kernels.loops.trial import has_failed, try_rosenbrock
from mprk_cli.engine.kernels.model.right_hand_side import probe_rhs
from mprk_cli.engine.kernels.positivity.guard import (
    guard_control_point,
    is_negative,
    loses_invariants,
)
from mprk_cli.engine.kernels.positivity.monitor import accept_state, note_least, sum_invariants
from mprk_cli.engine.kernels.run import move_to, next_output_time, save_row, span_of
from mprk_cli.engine.kernels.steps.dense_output import (
    CONTROL_POINTS,
    control_point,
    interpolate,
    set_control_points,
)
from mprk_cli.engine.kernels.steps.rosenbrock import is_rosenbrock, tableau_of
from mprk_cli.engine.kernels.steps.stages import run_stages

# No lane's step is so short that its rejection could end the run.
_SHORTEST = 1e-290


class Batch(Struct):
    wide: AdaptiveIntegrator
    singles: Sequence[AdaptiveIntegrator]  # one for each lane
    member: Words  # in each lane, or -1
    parameter_count: int
    # One value each, for the step that is being tried:
    t: Values
    h: Values
    end: Values
    resume: Values
    horizon: Values
    earliest: Values
    output_time: Values  # the next one
    is_refined: Values
    is_routine: Values  # see ``growth.py``
    vanished_count: Values  # see ``vanishing_ratios.py``: the harmless one, then the new one
    is_usual: Values
    is_accurate: Values  # whether the error was small enough but for that of the dense output
    error: Values
    scratch: Values


@separate_on_lanes
def take_batched_step(batch: Batch) -> None:
    wide, step = batch.wide, batch.wide.step
    _choose_steps(batch)
    usual = batch.is_usual[0] > 0.0
    if not any_lane(usual):
        return
    is_implicit = is_rosenbrock(wide.rosenbrock)
    if is_implicit:
        error, usual = _try_rosenbrock(wide, usual, usual & (batch.is_refined[0] > 0.0))
    else:
        _try_stages(batch)
        error, usual = batch.error[0], batch.is_usual[0] > 0.0
    if wide.thresholds.conditions.count > 0:
        _find_crossings(batch)
        usual &= batch.scratch[0] == 0.0
    batch.is_accurate[0] = where(error <= 1.0, 1.0, 0.0)
    passes = usual & (error <= 1.0) & (batch.output_time[0] < step.resume)
    if any_lane(passes):
        error, usual = _with_dense_output(batch, error, usual, passes)
    if wide.observables.count > 0:
        drains, sliding = wide.undershoot.drains, wide.sliding.slot
        observed = observed_error(wide.observables, wide.tolerance, step, drains, sliding)
        error = where(error <= 1.0, at_least(error, observed), error)
    # After other rejections, sliding modes are looked for.
    is_smooth = wide.model.is_polynomial or not (
        is_implicit or wide.thresholds.conditions.count > 0
    )
    usual &= (error <= 1.0) | ((error > 1.0) & is_smooth)
    batch.is_usual[0], batch.error[0] = where(_accept(batch, usual, error <= 1.0), 1.0, 0.0), error
    for lane in range(WIDTH):
        if as_reals(batch.is_usual)[lane] > 0.0:
            _move_on(batch, lane)


@inlined
def _choose_steps(batch: Batch) -> None:
    """The order is that which most lanes need. The others step alone."""
    wide, votes = batch.wide, 0
    for lane in range(WIDTH):
        if batch.member[lane] >= 0:
            votes += 1 if needs_fallback(batch.singles[lane]) else -1
    wide.rosenbrock.falls_back = votes >= 0
    for lane in range(WIDTH):
        as_reals(batch.is_usual)[lane] = batch.member[lane] >= 0 and _choose_step(batch, lane)
    wide.step.t, wide.step.h, wide.step.end = batch.t[0], batch.h[0], batch.end[0]
    wide.step.resume, wide.model.horizon = batch.resume[0], batch.horizon[0]
    wide.model.earliest = batch.earliest[0]


@inlined
def _choose_step(batch: Batch, lane: int) -> bool:
    """Returns whether the lane can take part."""
    single = batch.singles[lane]
    run, step, steps = single.run, single.step, single.run.counts.accepted
    is_held = single.undershoot.is_active or single.sliding.count > 0 or single.tiny_steps.cost > 0
    is_shortened = run.progress.limit < run.progress.next_event
    if is_held or is_shortened or needs_fallback(single) != batch.wide.rosenbrock.falls_back:
        return False
    choose_step(single)
    if (
        step.end == step.t
        or step.h < _SHORTEST
        or steps + run.counts.rejected >= run.settings.max_steps
    ):
        return False
    if single.observables.count > 0 and not heeds_observables(
        single.controller.retries, step.t, step.h
    ):
        return False
    as_reals(batch.t)[lane], as_reals(batch.h)[lane] = step.t, step.h
    as_reals(batch.end)[lane], as_reals(batch.resume)[lane] = step.end, step.resume
    as_reals(batch.horizon)[lane] = single.model.horizon
    as_reals(batch.earliest)[lane] = single.model.earliest
    as_reals(batch.output_time)[lane] = next_output_time(run)
    as_reals(batch.is_refined)[lane] = single.guard.refined_steps
    as_reals(batch.is_routine)[lane] = is_routine(steps, step.h, span_of(run))
    as_reals(batch.vanished_count)[lane] = harmless_count(single.ratios, steps)
    return True


@inlined
def _try_rosenbrock(wide: AdaptiveIntegrator, usual: Value, refine: Value) -> tuple[Value, Value]:
    """The error, and where the guard has nothing to do."""
    error, y_new = try_rosenbrock(wide, refine), wide.step.y_new
    needs_guard = loses_invariants(wide.monitor, y_new, refine) | is_negative(wide.model, y_new)
    return error, usual & negated(needs_guard & (error <= 1.0))


@separate_on_lanes
def _try_stages(batch: Batch) -> None:
    """Set the error. A lane in which an empty species is drained is not usual."""
    wide, model, step, stages = batch.wide, batch.wide.model, batch.wide.step, batch.wide.stages
    model.fault, probe = 0.0, wide.local_error.probe
    run_stages(stages, step.t, step.h, step.end)
    usual = (batch.is_usual[0] > 0.0) & negated(has_failed(model, step))
    embedded = at(stages.work, stages.program.embedded)
    if any_lane(stage_errors(wide.local_error, wide.tolerance, step, embedded)):
        probe_rhs(model, step.end, probe.state, probe.rhs)
        for j in range(model.size):
            usual &= negated((probe.state[j] == 0.0) & (probe.rhs[j] < 0.0))
        add_held_gains(wide.local_error, step)
    sum_invariants(wide.monitor, step.y_new, wide.monitor.offered)
    batch.error[0], batch.is_usual[0] = error_norm(wide.tolerance, step), where(usual, 1.0, 0.0)


@separate_on_lanes
def _find_crossings(batch: Batch) -> None:
    """``scratch`` becomes 1 where the step may cross a threshold."""
    wide = batch.wide
    sketch_dense_output(wide.step, wide.rosenbrock, not is_rosenbrock(wide.rosenbrock))
    batch.scratch[0] = where(may_cross(wide.thresholds.conditions, wide.step), 1.0, 0.0)


@inlined
def _with_dense_output(
    batch: Batch, error: Value, usual: Value, passes: Value
) -> tuple[Value, Value]:
    """The larger error, and where the control points need no projection."""
    wide, is_kept = batch.wide, passes
    step, method, dense = wide.step, wide.rosenbrock, wide.dense_error
    set_control_points(step, tableau_of(method), method.increments, 1.0)
    start_dense_error(dense, step)
    add_defects(dense, method, step)
    for k in range(CONTROL_POINTS):
        is_kept &= guard_control_point(wide.guard, step, control_point(step, k), is_kept)
        add_change(
            dense, step, control_point(step, k), wide.guard.unguarded, wide.undershoot.drains
        )
    _lower_levels(batch, is_kept)
    of_dense = dense_error_norm(dense, wide.tolerance, step, is_kept)
    is_kept &= of_dense == of_dense
    return where(is_kept, at_least(error, of_dense), error), usual & (is_kept | negated(passes))


@inlined
def _lower_levels(batch: Batch, chosen: Value) -> None:
    """At each output time that a lane passes."""
    step, dense, time, later = batch.wide.step, batch.wide.dense_error, batch.output_time[0], 0
    start_levels(dense, step)
    while any_lane(chosen & (time < step.end)):
        lower_levels(dense, step, (time - step.t) / (step.end - step.t), chosen & (time < step.end))
        later += 1
        for lane in range(WIDTH):
            run = batch.singles[lane].run
            k = min(run.progress.next_output + later, run.settings.output_count - 1)
            as_reals(batch.scratch)[lane] = run.settings.output_times[k]
        time = batch.scratch[0]


@inlined
def _accept(batch: Batch, usual: Value, is_acceptable: Value) -> Value:
    """Returns which lanes are still usual: not those whose species below atol need a closer
    look."""
    wide, step, tolerance, method = (
        batch.wide,
        batch.wide.step,
        batch.wide.tolerance,
        batch.wide.rosenbrock,
    )
    is_implicit, growth, is_examined = is_rosenbrock(method), wide.growth, is_acceptable & False
    if growth.size > 0:
        due = is_due(growth, tolerance, method, step, batch.is_routine[0] > 0.0, is_implicit, True)
        is_examined = usual & is_acceptable & due
        if any_lane(is_examined):
            usual &= negated(finds_growth(growth, tolerance, step, is_examined, is_implicit))
    if wide.ratios.size > 0:
        count = count_vanished(tolerance, step.y_new)
        usual &= negated(is_acceptable & (count > batch.vanished_count[0]))
        batch.vanished_count[0] = count
    taken = usual & is_acceptable
    shown = where((batch.output_time[0] <= step.resume) | (not is_implicit), 1.0, 0.0)
    _save_passed_times(batch, taken)
    note_low_species(growth, tolerance, step, is_examined, taken)
    record_step(tolerance, step, method.inverse_pivots, tableau_of(method).gamma, shown, taken)
    keep_peaks(wide.observables, taken)
    accept_state(wide.monitor, step.y, step.y_new, taken)
    return usual


@inlined
def _save_passed_times(batch: Batch, taken: Value) -> None:
    step, values = batch.wide.step, batch.wide.dense_error.probe.state
    while any_lane(taken & (batch.output_time[0] < step.resume)):
        has_passed = taken & (batch.output_time[0] < step.resume)
        interpolate(
            step, at_most((batch.output_time[0] - step.t) / (step.end - step.t), 1.0), values
        )
        note_least(batch.wide.monitor, values, has_passed)
        batch.scratch[0] = where(has_passed, 1.0, 0.0)
        for lane in range(WIDTH):
            if as_reals(batch.scratch)[lane] > 0.0:
                run = batch.singles[lane].run
                save_row(
                    run.output, next_output_time(run), at(as_reals(values), lane), step.size, WIDTH
                )
                run.progress.next_output += 1
                as_reals(batch.output_time)[lane] = next_output_time(run)


@inlined
def _move_on(batch: Batch, lane: int) -> None:
    single, error = batch.singles[lane], as_reals(batch.error)[lane]
    run, step = single.run, single.step
    if single.guard.refined_steps > 0 and as_reals(batch.is_accurate)[lane] > 0.0:
        single.guard.refined_steps -= 1
    if error > 1.0:
        adapt_to_rejection(single, error)
        return
    if single.ratios.size > 0:
        single.ratios.vanished_count = as_reals(batch.vanished_count)[lane]
    adapt_to_acceptance(single, error)
    y = at(as_reals(batch.wide.step.y), lane)
    if move_to(run, step.h, step.resume):
        save_row(run.output, step.resume, y, step.size, WIDTH)
    if has_come(run.progress.next_event, step.resume):
        reach_event(single, y, WIDTH)
