"""The loop of steps that may be retried: try one, guard it, choose the next."""

from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry, kernel
from mprk_cli.engine.codegen.structs import at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.control import after_acceptance, after_rejection, first_step, next_step
from mprk_cli.engine.kernels.data import RUN_ARGUMENTS, open_machine
from mprk_cli.engine.kernels.fixed import save_row, tick
from mprk_cli.engine.kernels.guard import guard
from mprk_cli.engine.kernels.trial import try_rosenbrock, try_stages
from mprk_cli.engine.kernels.watch import accept, start_watch


@entry(int64(*RUN_ARGUMENTS, float64[:, ::1], int64))
def advance_adaptive(
    table: Any, clocks: Any, stops: Any, rows: Any, history: Any, budget: int
) -> int:
    """Try up to ``budget`` steps, saving (t, y) in ``rows`` and a sample of (t, h) in
    ``history``. Returns why it stopped. With ``clock.dt`` set, no step is rejected."""
    m, clock = open_machine(table), clocks[0]
    if clock.steps + clock.rejected == 0:
        start_watch(m)
        clock.h = first_step(m, clock, stops[len(stops) - 1])
    for _ in range(budget):
        if clock.rows == len(rows):
            return data.FULL
        if clock.steps + clock.rejected >= clock.max_steps:
            return data.STEP_LIMIT
        t = clock.t
        h, end, resume = next_step(m, clock, stops[clock.stop])

        x, error, replaced = m.work, 0.0, False
        if h > 0.0 and m.tableau.stages > 0:
            error = try_rosenbrock(m, clock, t, h, end)
            x, error, replaced = guard(m, clock, t, h, end, error)
        elif h > 0.0:
            x, error = try_stages(m, clock, t, h, end, at(m.work, m.program.embedded))

        if not error <= 1.0:
            if after_rejection(m, clock, h, error):
                continue
            if m.fault[0] != 0.0:
                return data.BAD_RATE
            return data.TINY_STEP if error == error else data.OVERFLOW

        after_acceptance(m, clock, h, error)
        clock.replaced += replaced
        accept(m, x)
        _sample_step(clock, history, resume, resume - t)
        if tick(clock, stops, resume):
            save_row(m, clock, rows)
            if clock.stop == len(stops):
                return data.DONE
    return data.PAUSED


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
