"""Steps chosen by error control, and Rosenbrock steps with their safety net."""

import math
from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry, kernel
from mprk_cli.engine.codegen.structs import Values, at, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import RUN_ARGUMENTS, SMALLEST, Machine, open_machine
from mprk_cli.engine.kernels.fixed import TIME_ROUNDING, next_fixed_step, save_row, tick
from mprk_cli.engine.kernels.rates import evaluate_slope
from mprk_cli.engine.kernels.rosenbrock import rosenbrock_step
from mprk_cli.engine.kernels.stages import fault_of, stage_time
from mprk_cli.engine.kernels.watch import accept, invariant, start_watch

_SAFETY = 0.9
_MOST_GROWTH = 8.0
_MOST_SHRINKAGE = 0.1
_SMALLEST_STEP = 1e-290
_SWITCH_SAMPLES = 8
# How much of an invariant one step may lose. Beyond that a Rosenbrock step is done again with
# refined solves, which get more room; a replacement step is retried smaller.
_STEP_DRIFT = 2e-15
_REFINED_DRIFT = 1e-14
_REFINED_STEPS = 10
# An error that makes the controller halve a step of fourth order.
_RETRY_SMALLER = 10.0


@entry(int64(*RUN_ARGUMENTS, float64[:, ::1], int64))
def advance_adaptive(
    table: Any, clocks: Any, stops: Any, rows: Any, history: Any, budget: int
) -> int:
    """Try up to ``budget`` steps, saving (t, y) in ``rows`` and a sample of (t, h) in
    ``history``. Returns why it stopped. With ``clock.dt`` set, no step is rejected."""
    m, clock = open_machine(table), clocks[0]
    if clock.steps + clock.rejected == 0:
        start_watch(m)
        clock.h = _first_step(m, clock, stops[len(stops) - 1])
    for _ in range(budget):
        if clock.rows == len(rows):
            return data.FULL
        if clock.steps + clock.rejected >= clock.max_steps:
            return data.STEP_LIMIT
        t, stop = clock.t, stops[clock.stop]
        if clock.dt > 0.0:
            h, end = next_fixed_step(clock, stop)
            resume = end
        else:
            h = max(min(clock.h, clock.dt_max), _least_step(t))
            end = stop if stop - t <= min(1.05 * h, clock.dt_max) else min(t + h, stop)
            end, resume = _first_switch(m, t, end)
            h = end - t

        result, error, replaced = m.work, 0.0, False
        if h > 0.0:
            result, error, replaced = _attempt(m, clock, t, h, end)
        if not error <= 1.0:
            clock.rejected += 1
            clock.retries += 1
            clock.h = h * _step_factor(clock, error, m.program.order)
            if clock.dt > 0.0 or h < 2.0 * _least_step(t):
                if m.fault[0] != 0.0:
                    return data.BAD_RATE
                return data.TINY_STEP if error == error else data.OVERFLOW
            continue

        proposed = h * _step_factor(clock, error, m.program.order)
        # A step cut short by a stop or a switch says little about the next one.
        clock.h = max(proposed, clock.h) if h < 0.9 * min(clock.h, clock.dt_max) else proposed
        clock.error, clock.retries = max(error, 1e-4), 0
        clock.replaced += replaced
        accept(m, result)
        _sample_step(clock, history, resume, resume - t)
        if tick(clock, stops, resume):
            save_row(m, clock, rows)
            if clock.stop == len(stops):
                return data.DONE
    return data.PAUSED


@kernel
def _least_step(t: float) -> float:
    return max(TIME_ROUNDING * abs(t), _SMALLEST_STEP)


@kernel
def _step_factor(clock: Any, error: float, order: int) -> float:
    """A PI controller (Gustafsson), which does not grow the step just after a rejection."""
    if not error <= 1.0:
        return max(_MOST_SHRINKAGE, _SAFETY * error ** (-1 / order) if error == error else 0.0)
    factor = _SAFETY * max(error, 1e-20) ** (-0.85 / order) * clock.error ** (0.2 / order)
    return float(min(factor, 1.0 if clock.retries else _MOST_GROWTH))


@kernel
def _attempt(m: Machine, clock: Any, t: float, h: float, end: float) -> tuple[Values, float, bool]:
    """The new state, its error in units of the tolerance, and whether the safety net took it."""
    controlled, guarded = clock.dt == 0.0, m.tableau.stages > 0
    compared, error = at(m.work, m.program.embedded), 0.0
    while guarded:
        m.fault[0], refined = 0.0, clock.refine > 0
        estimate, x = rosenbrock_step(m, t, h, end, refined), m.tableau.result
        if fault_of(m, x) != 0.0:
            break
        error = _error_norm(m, clock.rtol, x, estimate, False) if controlled else 0.0
        least = 0.0
        for j in range(m.model.size):
            least = min(least, x[j])
        if error > 1.0:
            return x, error, False
        compared, drift = x, _step_drift(m, x)
        if least == 0.0 and drift <= (_REFINED_DRIFT if refined else _STEP_DRIFT):
            clock.refine -= refined
            return x, error, False
        if least < 0.0 or refined:
            break
        clock.refine = _REFINED_STEPS

    m.fault[0] = 0.0
    call_address(m.stage_function, (m, t, h, end))
    x = at(m.work, m.program.result)
    if fault_of(m, x) != 0.0:
        return x, math.nan, False
    if controlled:
        error = max(error, _error_norm(m, clock.rtol, x, compared, True))
        if guarded and (error > 1.0 or _step_drift(m, x) > _STEP_DRIFT):
            error = max(_RETRY_SMALLER, min(error, 1e3))
    return x, error, guarded


@kernel
def _error_norm(m: Machine, rtol: float, x: Values, other: Values, subtract: bool) -> float:
    total = 0.0
    for j in range(m.model.size):
        error = x[j] - other[j] if subtract else other[j]
        tolerance = m.atol[j] + rtol * max(m.work[j], x[j])
        total += (error / (tolerance + SMALLEST)) ** 2
    return math.sqrt(total / m.model.size)


@kernel
def _step_drift(m: Machine, x: Values) -> float:
    watch, drift = m.watch, 0.0
    for row in range(watch.invariants.count):
        if watch.conserved[row]:
            value, size = invariant(watch.invariants, row, x)
            drift = max(drift, abs(value - watch.current[row]) / max(size, watch.size[row]))
    return drift


@kernel
def _first_step(m: Machine, clock: Any, t_end: float) -> float:
    """A step over which the state changes by about rtol^(1/order) of itself."""
    y, slope, span = m.work, m.tableau.result, t_end - clock.t
    evaluate_slope(m, clock.t, y, slope)
    size, speed = 1.0, 0.0
    for j in range(m.model.size):
        tolerance = m.atol[j] + clock.rtol * y[j] + SMALLEST
        size, speed = max(size, y[j] / tolerance), max(speed, abs(slope[j]) / tolerance)
    step = size ** (1 - 1 / m.program.order) / speed
    return float(min(step, 0.01 * span) if step > 0.0 else 1e-6 * span)


@kernel
def _first_switch(m: Machine, t: float, end: float) -> tuple[float, float]:
    """Neighbouring times on either side of the first switch of a rate; else ``end`` twice."""
    if m.switch_count == 0:
        return end, end
    call_address(m.switch_function, (t, m.work, m.parameters, m.switch_values))
    before = t
    for sample in range(1, _SWITCH_SAMPLES + 1):
        after = stage_time(t, end - t, end, sample / _SWITCH_SAMPLES)
        if _has_switched(m, after):
            while after - before > TIME_ROUNDING * max(abs(after), 1e-10 * (end - t)):
                middle = before + (after - before) / 2
                before, after = (before, middle) if _has_switched(m, middle) else (middle, after)
            return before, after
        before = after
    return end, end


@kernel
def _has_switched(m: Machine, t: float) -> bool:
    start, now = m.switch_values, at(m.switch_values, m.switch_count)
    call_address(m.switch_function, (t, m.work, m.parameters, now))
    switched = False
    for k in range(m.switch_count):
        switched |= abs(now[k] - start[k]) > 0.0
    return switched


@kernel
def _sample_step(clock: Any, history: Any, t: float, h: float) -> None:
    """Keep every ``stride``-th step size; when the history is full, drop every other one."""
    if clock.sampled == len(history):
        clock.sampled //= 2
        clock.stride *= 2
        for k in range(clock.sampled):
            history[k, 0], history[k, 1] = history[2 * k, 0], history[2 * k, 1]
    if clock.steps % clock.stride == 0:
        history[clock.sampled, 0], history[clock.sampled, 1] = t, h
        clock.sampled += 1
