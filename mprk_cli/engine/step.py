"""One step of any scheme, and the watch over its result."""

from functools import cache
from typing import Any

from numba import float64, void
from numba.core.compiler_lock import global_compiler_lock

from mprk_cli.engine import layout
from mprk_cli.engine.compiler import inlined, kernel, shared
from mprk_cli.engine.explicit import advance_stage, damped_stage, throttled_stage
from mprk_cli.engine.lanes import any_lane, at_least, at_most, magnitude, where
from mprk_cli.engine.layout import Machine, Sums
from mprk_cli.engine.patankar import (
    geometric_stage,
    loss_stage,
    patankar_stage,
    ratio_stage,
    unconserved_stage,
)
from mprk_cli.engine.rates import evaluate_channels, evaluate_slope
from mprk_cli.engine.structs import Value, Values, at, type_of


@inlined
def stage_time(t: float, h: float, end: float, fraction: float) -> float:
    """The end is exact, because a rate may switch just after it."""
    return end if fraction == 1.0 else t + fraction * h


def run_stages(m: Machine, t: float, h: float, end: float) -> None:
    """Step from the state at the start of ``work``, which stays as it is."""
    program, work = m.program, m.work
    for stage in range(program.count):
        kind, argument, first = program.kind[stage], program.argument[stage], program.start[stage]
        x, a = at(work, program.target[stage]), at(work, program.input[first])
        if kind == layout.RATES:
            evaluate_channels(m, stage_time(t, h, end, argument), a, x)
        elif kind == layout.PATANKAR:
            patankar_stage(m, stage, h, x)
        elif kind == layout.GEOMETRIC:
            geometric_stage(m, a, at(work, program.input[first + 1]), argument, x)
        else:
            _run_rarer_stage(m, stage, stage_time(t, h, end, argument), h, a, x)


run_wide_stages = kernel(run_stages)


@cache
def _single_stages() -> Any:
    return shared(run_stages, void(type_of(Machine), float64, float64, float64))


def stage_function() -> int:
    with global_compiler_lock:
        return int(_single_stages().address)


@kernel
def _run_rarer_stage(m: Machine, stage: int, t: float, h: float, a: Values, x: Values) -> None:
    program, work = m.program, m.work
    kind, first = program.kind[stage], program.start[stage]
    b, c = at(work, program.input[first + 1]), at(work, program.input[first + 2])
    if kind == layout.SUM:
        for j in range(m.model.size):
            total = 0.0
            for k in range(first, program.start[stage + 1]):
                total += program.weight[k] * work[program.input[k] + j]
            x[j] = total
    elif kind == layout.RATIO:
        ratio_stage(m, a, b, c, x)
    elif kind == layout.UNCONSERVED:
        unconserved_stage(m, a, b, h * program.argument[stage], x)
    elif kind == layout.SLOPE:
        evaluate_slope(m, t, a, x)
    elif kind == layout.LOSS:
        loss_stage(m, a, x)
    elif kind == layout.DAMPED:
        damped_stage(m, a, b, h, x)
    elif kind == layout.THROTTLED:
        throttled_stage(m, a, b, h, x)
    else:
        advance_stage(m, a, h, x)


@inlined
def fault_of(m: Machine, x: Values) -> Value:
    """NaN if a rate was not finite or x is not, else 0."""
    fault = m.fault[0]
    for j in range(m.model.size):
        fault += x[j] - x[j]
    return fault


@inlined
def invariant(invariants: Sums, row: int, y: Values) -> tuple[Value, Value]:
    """Its value and the size of its terms. The rounding of a long sum must not pass for drift."""
    first, last = invariants.start[row], invariants.start[row + 1]
    total, lost, size = 0.0, 0.0, 0.0
    for k in range(first, last):
        term = invariants.coefficient[k] * y[invariants.index[k]]
        grown = total + term
        taken = grown - total
        lost += (total - (grown - taken)) + (term - taken)
        total = grown
        size += magnitude(term)
    return total + lost, size


@kernel
def start_watch(m: Machine) -> None:
    watch = m.watch
    m.fault[0], watch.least[0] = 0.0, layout.LARGEST * 1e8
    for row in range(watch.invariants.count):
        watch.initial[row], size = invariant(watch.invariants, row, m.work)
        watch.deviation[row], watch.size[row] = 0.0, at_least(size, layout.SMALLEST)
    accept(m, m.work)


@inlined
def accept(m: Machine, x: Values) -> None:
    """Make x the state."""
    watch, least = m.watch, m.watch.least[0]
    for j in range(m.model.size):
        m.work[j] = x[j]
        least = at_most(least, x[j])
    watch.least[0] = least
    for row in range(watch.invariants.count):
        value, size = invariant(watch.invariants, row, x)
        watch.current[row] = value
        watch.deviation[row] = at_least(watch.deviation[row], magnitude(value - watch.initial[row]))
        if watch.mixed[row] or any_lane(watch.initial[row] < layout.SMALLEST):
            by_value = (watch.initial[row] > 0.0) & (watch.mixed[row] == 0)
            watch.size[row] = where(by_value, watch.size[row], at_least(watch.size[row], size))
