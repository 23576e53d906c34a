"""Choosing the next step: how a step's error is measured, and the size that follows from it."""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values
from mprk_cli.engine.kernels.data import SMALLEST, Machine
from mprk_cli.engine.kernels.fixed import TIME_ROUNDING, next_fixed_step
from mprk_cli.engine.kernels.rates import evaluate_slope
from mprk_cli.engine.kernels.switches import first_switch

_SAFETY = 0.9
_MOST_GROWTH = 8.0
_MOST_SHRINKAGE = 0.1
_SMALLEST_STEP = 1e-290


@inlined
def next_step(m: Machine, clock: Any, stop: float) -> tuple[float, float, float]:
    """Its size, its end, and where the run resumes: just after the end, if a rate switches."""
    t = clock.t
    if clock.dt > 0.0:
        h, end = next_fixed_step(clock, stop)
        return h, end, end
    h = max(min(clock.h, clock.dt_max), _least_step(t))
    end = stop if stop - t <= min(1.05 * h, clock.dt_max) else min(t + h, stop)
    end, resume = first_switch(m, t, end)
    return end - t, end, resume


@inlined
def after_rejection(m: Machine, clock: Any, h: float, error: float) -> bool:
    """Returns whether there is a shorter step to try."""
    clock.rejected += 1
    clock.retries += 1
    factor = _SAFETY * error ** (-1 / m.program.order) if error == error else 0.0
    clock.h = h * max(_MOST_SHRINKAGE, factor)
    return bool(clock.dt == 0.0 and h >= 2.0 * _least_step(clock.t))


@inlined
def after_acceptance(m: Machine, clock: Any, h: float, error: float) -> None:
    """A PI controller (Gustafsson), which does not grow the step just after a rejection."""
    order = m.program.order
    factor = _SAFETY * max(error, 1e-20) ** (-0.85 / order) * clock.error ** (0.2 / order)
    proposed = h * min(factor, 1.0 if clock.retries else _MOST_GROWTH)
    # A step cut short by a stop or a switch says little about the next one.
    clock.h = max(proposed, clock.h) if h < 0.9 * min(clock.h, clock.dt_max) else proposed
    clock.error, clock.retries = max(error, 1e-4), 0


@kernel
def _least_step(t: float) -> float:
    return max(TIME_ROUNDING * abs(t), _SMALLEST_STEP)


@kernel
def error_norm(m: Machine, rtol: float, x: Values, other: Values, subtract: bool) -> float:
    total = 0.0
    for j in range(m.model.size):
        error = x[j] - other[j] if subtract else other[j]
        tolerance = m.atol[j] + rtol * max(m.work[j], x[j])
        total += (error / (tolerance + SMALLEST)) ** 2
    return math.sqrt(total / m.model.size)


@kernel
def first_step(m: Machine, clock: Any, t_end: float) -> float:
    """A step over which the state changes by about rtol^(1/order) of itself."""
    y, slope, span = m.work, m.tableau.result, t_end - clock.t
    evaluate_slope(m, clock.t, y, slope)
    size, speed = 1.0, 0.0
    for j in range(m.model.size):
        tolerance = m.atol[j] + clock.rtol * y[j] + SMALLEST
        size, speed = max(size, y[j] / tolerance), max(speed, abs(slope[j]) / tolerance)
    step = size ** (1 - 1 / m.program.order) / speed
    return float(min(step, 0.01 * span) if step > 0.0 else 1e-6 * span)
