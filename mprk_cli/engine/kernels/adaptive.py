"""The loop of steps that may be retried: try one, guard it, choose the next."""

from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry, inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.control import (
    after_acceptance,
    after_rejection,
    first_step,
    next_step,
    overstrained,
)
from mprk_cli.engine.kernels.data import RUN_ARGUMENTS, TIME_ROUNDING, Machine, open_machine
from mprk_cli.engine.kernels.dips import TOO_DEEP, dips_too_far, forget_drains
from mprk_cli.engine.kernels.fixed import save_row, tick
from mprk_cli.engine.kernels.guard import guard, least_of
from mprk_cli.engine.kernels.ledger import close_ledger, record_step, start_ledger
from mprk_cli.engine.kernels.pins import find_pins
from mprk_cli.engine.kernels.thresholds import single_change
from mprk_cli.engine.kernels.trial import try_rosenbrock, try_stages
from mprk_cli.engine.kernels.watch import accept, start_watch


@entry(int64(*RUN_ARGUMENTS, float64[:, ::1], int64))
def advance_adaptive(
    table: Any, clocks: Any, stops: Any, rows: Any, history: Any, budget: int
) -> int:
    """Try up to ``budget`` steps, saving (t, y) in ``rows`` and a sample of (t, h) in
    ``history``. Returns why it stopped. With ``clock.dt`` set, no step is rejected."""
    m, clock = open_machine(table), clocks[0]
    t_end, rosenbrock = stops[len(stops) - 1], m.tableau.stages > 0
    if not clock.started:
        clock.started = 1
        start_watch(m)
        start_ledger(m, clock)
        clock.h = first_step(m, clock, t_end)
    for _ in range(budget):
        if clock.rows == len(rows):
            return data.FULL
        if clock.steps + clock.rejected >= clock.max_steps:
            return data.STEP_LIMIT
        if overstrained(clock):
            return data.TINY_STEP
        t = clock.t
        h, end, resume = next_step(m, clock, stops[clock.stop])

        if h > 0.0:
            if clock.dipping:
                forget_drains(m)
            if rosenbrock:
                error = try_rosenbrock(m, clock, t, h, end)
                x, error, replaced = guard(m, clock, t, h, end, error)
            else:
                x, error = try_stages(m, clock, t, h, end, at(m.work, m.program.embedded))
                replaced = False

            if clock.dipping == TOO_DEEP:
                return data.NEGATIVE
            if m.thresholds.count > 0 and clock.dt == 0.0:
                error = _over_thresholds(m, clock, h, end, t_end, x, error)
                if error < 0.0:
                    continue
            if not error <= 1.0:
                if not after_rejection(m, clock, h, end, error):
                    return _why_it_failed(m, error)
                if rosenbrock and m.model.rate_function != 0:
                    find_pins(m, clock, x)
                continue
            if clock.dipping and dips_too_far(m, clock, h, x):
                return data.NEGATIVE

            if clock.dt == 0.0:
                record_step(m, clock, h, t_end - clock.t_start, resume == stops[clock.stop], x)
                after_acceptance(m, clock, h, end, resume, error)
                _sample_step(clock, history, resume, max(h, resume - t))
            clock.replaced += replaced
            accept(m, x)
        if tick(clock, stops, h, resume):
            save_row(m, clock, rows)
            if clock.stop == len(stops):
                close_ledger(m, clock)
                return data.DONE
    return data.PAUSED


@kernel
def _over_thresholds(
    m: Machine, clock: Any, h: float, end: float, t_end: float, x: Values, error: float
) -> float:
    """The error that counts; below 0 if a shorter step has been chosen."""
    # Across a jump the error falls only with h, and a step that is too short never gets there.
    shortest = h <= 256 * TIME_ROUNDING * max(abs(clock.t), t_end - clock.t_start)
    if not (error <= 1.0 or (shortest and clock.retries > 0 and error == error)):
        return error
    part = single_change(m, m.thresholds, clock.t, end, x)
    if shortest:
        return min(error, 1.0) if part > 0.0 and least_of(m, x) == 0.0 else error
    if 0.0 < part < 1.0:
        clock.rejected += 1
        clock.h = 0.95 * part * h if part > 0.9 else part * h
        return -1.0
    return error


@inlined
def _why_it_failed(m: Machine, error: float) -> int:
    if m.fault[0] != 0.0:
        return data.BAD_RATE
    return data.TINY_STEP if error == error else data.OVERFLOW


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
