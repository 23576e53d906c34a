"""The loop of steps that may be retried: try one, guard it, choose the next."""

from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry, inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at, is_same
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.control import (
    after_acceptance,
    after_rejection,
    first_step,
    next_step,
    overstrained,
)
from mprk_cli.engine.kernels.curve import keep_piece, on_curve, shape_curve, shape_line
from mprk_cli.engine.kernels.data import RUN_ARGUMENTS, TIME_ROUNDING, Machine, open_machine
from mprk_cli.engine.kernels.dips import TOO_DEEP, dips_too_far, forget_drains
from mprk_cli.engine.kernels.fixed import save_row, tick
from mprk_cli.engine.kernels.guard import guard, least_of
from mprk_cli.engine.kernels.ledger import close_ledger, record_step, start_ledger
from mprk_cli.engine.kernels.nonstiff import choose_kind
from mprk_cli.engine.kernels.pins import find_pins, release_all
from mprk_cli.engine.kernels.thresholds import single_change
from mprk_cli.engine.kernels.trial import try_rosenbrock, try_stages
from mprk_cli.engine.kernels.triggers import first_change, has_changed, time_at
from mprk_cli.engine.kernels.watch import accept, rebase_watch, start_watch

# In place of an error: the step was sound, but a shorter one has been chosen.
_SHORTENED = -1.0
_CLOSEST_EVENTS = 1e-13  # of the span


@entry(int64(*RUN_ARGUMENTS, float64[:, ::1], float64[:, ::1], int64))
def advance_adaptive(
    table: Any, clocks: Any, stops: Any, rows: Any, history: Any, pieces: Any, budget: int
) -> int:
    """Try up to ``budget`` steps, saving (t, y) in ``rows``, a sample of (t, h) in ``history`` and
    curves in ``pieces``. Returns why it stopped. With ``clock.dt`` set, no error is too large."""
    m, clock, t_end = open_machine(table), clocks[0], stops[len(stops) - 1]
    _resume(m, clock, t_end)
    for _ in range(budget):
        if clock.stop == len(stops):
            break
        if clock.rows == len(rows) or (clock.dense and clock.pieces == len(pieces)):
            return data.FULL
        if clock.steps + clock.rejected >= clock.max_steps:
            return data.STEP_LIMIT
        if overstrained(clock):
            return data.TINY_STEP
        t = clock.t
        h, end, resume = next_step(m, clock, stops[clock.stop])

        if h > 0.0:
            x, error, replaced = _try(m, clock, h, end, t_end)
            if clock.dipping == TOO_DEEP:
                return data.NEGATIVE
            part = 1.0
            if m.locates and 0.0 <= error <= 1.0:
                part, error = _up_to_trigger(m, clock, end, t_end, x, error)
            if error == _SHORTENED:
                clock.rejected += 1
                continue
            if not error <= 1.0:
                if not after_rejection(m, clock, h, end, error):
                    return _why_it_failed(m, error)
                if clock.explicit:  # A jump or a root needs the other kind of step.
                    clock.explicit, clock.strained = clock.retries < 8, clock.strained + 1
                elif m.tableau.stages > 0 and m.model.rate_function != 0:
                    find_pins(m, clock, x)
                continue
            if clock.dense and resume > t:
                keep_piece(m, clock, resume, x, pieces)
            if part < 1.0:
                on_curve(m, x, part, x)
                resume, clock.cut = time_at(t, end, part), clock.dt > 0.0
            if clock.dipping and dips_too_far(m, clock, part * h, x):
                return data.NEGATIVE

            if clock.dt == 0.0:
                shown = clock.dense != 0 or resume == stops[clock.stop]
                record_step(m, clock, h, t_end - clock.t_start, shown, x)
                if m.explicit.stages > 0:
                    choose_kind(m, clock, h, x, not replaced and resume == end)
                after_acceptance(m, clock, h, end, resume, error)
                _sample_step(clock, history, resume, max(part * h, resume - t))
            clock.replaced += replaced
            clock.jumped = 0
            accept(m, x)
        clock.cap = clock.pause
        if tick(clock, stops, h, resume):
            save_row(m, clock, rows)
        due = clock.pause - resume <= 4 * TIME_ROUNDING * abs(resume)
        if due or (m.triggers.count > 0 and has_changed(m, resume, m.work)):
            return data.EVENT
    if clock.stop < len(stops):
        return data.PAUSED
    close_ledger(m, clock)
    return data.DONE


@inlined
def _resume(m: Machine, clock: Any, t_end: float) -> None:
    if clock.jumped or not clock.started:
        release_all(m)
        clock.cap, clock.known_slope = clock.pause, 0
    if not clock.started:
        clock.started, clock.explicit = 1, m.explicit.stages > 0
        start_watch(m)
        start_ledger(m, clock)
        clock.h = clock.h if clock.h > 0.0 else first_step(m, clock, t_end)
    elif clock.jumped:
        rebase_watch(m)


@inlined
def _try(m: Machine, clock: Any, h: float, end: float, t_end: float) -> tuple[Values, float, bool]:
    """The state to offer, its error, and whether the guard has changed it."""
    t = clock.t
    if clock.dipping:
        forget_drains(m)
    if m.tableau.stages > 0:
        x, error, replaced = guard(m, clock, t, h, end, try_rosenbrock(m, clock, t, h, end))
    else:
        x, error = try_stages(m, clock, t, h, end, at(m.work, m.program.embedded))
        replaced = False
    if m.thresholds.count > 0:
        error = _over_thresholds(m, clock, h, end, t_end, x, error)
    if (clock.dense or m.locates) and 0.0 <= error <= 1.0:
        curved = m.tableau.stages > 0 and is_same(x, m.tableau.result)
        error = max(error, shape_curve(m, clock, t, h, end, x) if curved else shape_line(m, x))
    return x, error, replaced


@kernel
def _over_thresholds(
    m: Machine, clock: Any, h: float, end: float, t_end: float, x: Values, error: float
) -> float:
    # Across a jump the error falls only with h, and a step that is too short never gets there.
    shortest = h <= 256 * TIME_ROUNDING * max(abs(clock.t), t_end - clock.t_start)
    if not (error <= 1.0 or (shortest and clock.retries > 0 and error == error)):
        return error
    part = single_change(m, m.thresholds, clock.t, end, x)
    if shortest:
        return min(error, 1.0) if part > 0.0 and least_of(m, x) == 0.0 else error
    return _shorten(clock, end, min(part, 0.9), error) if 0.0 < part < 1.0 else error


@kernel
def _up_to_trigger(
    m: Machine, clock: Any, end: float, t_end: float, x: Values, error: float
) -> tuple[float, float]:
    """The part of the step to keep, and its error. A curve is trusted only near the step's ends."""
    part, near = first_change(m, clock, end, x), 1e-3 if m.tableau.stages > 0 else 1e-6
    if clock.jumped:  # Events that pile up toward one time would otherwise never get past it.
        part = min(max(part, _CLOSEST_EVENTS * (t_end - clock.t_start) / (end - clock.t)), 1.0)
    if near < part < 1.0 - near:
        return part, _shorten(clock, end, part * (1 + near / 2), error)
    return part, error


@inlined
def _shorten(clock: Any, end: float, part: float, error: float) -> float:
    """The next try ends there, unless that would be lost in the rounding of t."""
    cap = time_at(clock.t, end, part)
    if min(cap - clock.t, end - cap) <= 16 * TIME_ROUNDING * abs(end):
        return error
    clock.cap = cap
    return _SHORTENED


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
