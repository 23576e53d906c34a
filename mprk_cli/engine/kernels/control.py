"""Choosing the next step: how a step's error is measured, and the size that follows from it."""

import math
from typing import Any

from mprk_cli.engine.codegen.blocks import block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import (
    ROUNDER,
    at_least,
    magnitude,
    nearest_exponent,
    nearest_mantissa,
    square_root,
    two_to_the,
)
from mprk_cli.engine.codegen.structs import Reals, Value, Values
from mprk_cli.engine.kernels.data import SMALLEST, TIME_ROUNDING, Machine
from mprk_cli.engine.kernels.fixed import next_fixed_step
from mprk_cli.engine.kernels.slope import probe_slope
from mprk_cli.engine.kernels.switches import cut_at_switch

_SAFETY = 0.85
_MOST_GROWTH = 8.0
_MOST_SHRINKAGE = 0.1
_SMALLEST_STEP = 1e-305
# Steps too short to move t carry a run through a fast transient or over a jump, but would also
# carry it over a pole or hold it at the edge of a rate's domain. So each adds strain, and the run
# ends after many steps, some failures or a few jumps.
_MOST_STRAIN = 300_000
_FAILURE_STRAIN = _MOST_STRAIN // 40
_JUMP_STRAIN = _MOST_STRAIN // 4
# A method of higher order can hover for ever at a kink or a jump that the lower one gets past. So
# that one takes over after repeated rejections, and now and then, and stays while it is guarded.
_CAREFUL_STEPS = 6
_CAREFUL_EVERY = 256


@inlined
def takes_higher_order(m: Machine, clock: Any) -> bool:
    return bool(m.higher != 0 and clock.careful == 0 and m.pins.count[0] == 0)


@inlined
def choose_order(clock: Any, replaced: bool) -> None:
    if clock.steps % _CAREFUL_EVERY == _CAREFUL_EVERY - 1 or (replaced and clock.careful > 0):
        clock.careful = _CAREFUL_STEPS
    else:
        clock.careful = max(clock.careful - 1, 0)


@inlined
def next_step(m: Machine, clock: Any, stops: Reals) -> tuple[float, float, float]:
    """Its size, its end, and where the run resumes: just after the end, if a rate switches.

    A step shorter than the rounding of t is *instant*: it ends at t, and all its stages see t.
    """
    t, m.horizon[0] = clock.t, math.inf
    if clock.dt > 0.0:
        return next_fixed_step(m, clock, stops[clock.stop])
    last = min(clock.stop_count, clock.stop + clock.row_room - clock.rows) - 1  # that has a row
    stop = stops[last if may_pass_stops(m, clock) else clock.stop]
    h, stop = min(clock.h, clock.dt_max), min(stop, clock.cap)
    if h < min(TIME_ROUNDING * abs(t), stop - t):
        m.horizon[0] = t
        return h, t, min(t + (clock.t_rest + h), stop)
    end = resume = stop if stop - t <= min(1.05 * h, clock.dt_max) else min(t + h, stop)
    if m.switches.count > 0:
        end, resume = cut_at_switch(m, t, end)
    return end - t, end, resume


@inlined
def may_pass_stops(m: Machine, clock: Any) -> bool:
    """The error of a curve is not known where a species is held at zero or on a jump."""
    return bool(clock.interpolates and not clock.dipping and m.pins.count[0] == 0)


@inlined
def after_rejection(m: Machine, clock: Any, h: float, end: float, error: float) -> bool:
    """Returns whether there is a shorter step to try."""
    clock.rejected += 1
    clock.retries += 1
    clock.careful = _CAREFUL_STEPS if clock.retries > 1 else clock.careful
    factor = _SAFETY * error ** (-1 / m.program.order) if error == error else 0.0
    clock.h = h * max(_MOST_SHRINKAGE, factor)
    if end == clock.t:
        clock.strain += 1 if error == error else _FAILURE_STRAIN
    return bool(clock.dt == 0.0 and h > _SMALLEST_STEP and not overstrained(clock))


@inlined
def after_acceptance(
    m: Machine, clock: Any, h: float, end: float, resume: float, error: float
) -> None:
    """A PI controller (Gustafsson), which does not grow the step just after a rejection."""
    t, log_error = clock.t, _rough_log2(max(error, 1e-20))
    factor = _SAFETY * _rough_exp2((0.2 * clock.log_error - 0.85 * log_error) / m.program.order)
    proposed = h * min(factor, 1.0 if clock.retries else _MOST_GROWTH)
    # A step cut short by a stop or a switch says little about the next one.
    clock.h = max(proposed, clock.h) if h < 0.9 * min(clock.h, clock.dt_max) else proposed
    clock.log_error, clock.retries = max(log_error, math.log2(1e-4)), 0
    if end == t and h > 0.0:
        clock.t_rest += h - (resume - t)
        clock.strain += _JUMP_STRAIN if resume > t and _jumps(m, clock, resume) else 1
    elif h > 1000 * TIME_ROUNDING * abs(t):
        clock.t_rest, clock.strain = 0.0, 0


@inlined
def _rough_log2(x: float) -> float:
    """Within 0.2%, which is plenty for a step size, in a fraction of the C library's time."""
    f = nearest_mantissa(x) - 1.0
    return float(nearest_exponent(x) - ROUNDER + f * (1.4452 + f * (-0.7541 + f * 0.4451)))


@inlined
def _rough_exp2(x: float) -> float:
    rounded = x + ROUNDER
    f = x - (rounded - ROUNDER)
    return float(two_to_the(rounded) * (1.0 + f * (0.7029 + f * 0.2399)))


@inlined
def overstrained(clock: Any) -> bool:
    return bool(clock.strain > _MOST_STRAIN)


@kernel
def _jumps(m: Machine, clock: Any, later: float) -> bool:
    """Whether the slope changes so much by ``later`` that the rounding of t matters."""
    now, then, jumps = m.probe, m.probed, False
    probe_slope(m, clock.t, m.work, now)
    probe_slope(m, later, m.work, then)
    for j in range(m.model.size):
        jumps |= abs(then[j] - now[j]) * (later - clock.t) > tolerance(m, clock.rtol, j, 0.0)
    return jumps


@inlined
def tolerance(m: Machine, rtol: float, j: int, new: float) -> float:
    return float(m.ledger.atol[j] + rtol * max(abs(m.work[j]), abs(new)) + SMALLEST)


@inlined
def error_norm(m: Machine, rtol: float, x: Values, errors: Values) -> Value:
    return norm_between(m, rtol, m.work, x, errors)


@kernel
def norm_between(m: Machine, rtol: float, y: Values, x: Values, errors: Values) -> Value:
    """The root mean square of the errors, in tolerances of the larger of two states; NaN if x is
    not finite."""
    for b in range(block_count(m, m.model.size)):
        new = magnitude(blocks(x)[b])
        size = at_least(new, magnitude(blocks(y)[b]))
        ratio = blocks(errors)[b] / (blocks(m.ledger.atol)[b] + rtol * size + SMALLEST)
        blocks(m.spare)[b] = ratio * ratio + (new - new)
    even, odd = 0.0, 0.0
    for j in range(m.model.size):
        even, odd = odd, even + m.spare[j]
    return square_root((even + odd) * (1.0 / m.model.size))


@kernel
def first_step(m: Machine, clock: Any, t_end: float) -> float:
    """A step over which the state changes by about rtol^(1/order) of itself."""
    y, slope, span = m.work, m.probed, t_end - clock.t
    probe_slope(m, clock.t, y, slope)
    size, speed = 1.0, 0.0
    for j in range(m.model.size):
        allowed = tolerance(m, clock.rtol, j, 0.0)
        size, speed = max(size, abs(y[j]) / allowed), max(speed, abs(slope[j]) / allowed)
    step = size ** (1 - 1 / m.program.order) / speed
    return float(min(step, 0.01 * span) if step > 0.0 else 1e-6 * span)
