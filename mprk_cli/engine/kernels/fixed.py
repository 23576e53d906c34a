"""Fixed steps, for one trajectory or for ensemble members side by side."""

from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry, inlined, writable
from mprk_cli.engine.codegen.lanes import WIDTH, any_lane
from mprk_cli.engine.codegen.structs import Reals, Value, Words, as_reals, at, start_of
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.clock import CLOCK_WORDS
from mprk_cli.engine.kernels.data import TIME_ROUNDING, Machine, open_machine, open_wide_machine
from mprk_cli.engine.kernels.rates import prepare_parameters
from mprk_cli.engine.kernels.stages import fault_of, run_stages
from mprk_cli.engine.kernels.sums import check_of
from mprk_cli.engine.kernels.switches import cut_at_switch
from mprk_cli.engine.kernels.watch import accept, report_watch, start_watch, sum_invariants

# A remainder under this part of a step is joined to the step before it.
SLIVER = 1e-9


@inlined
def next_fixed_step(m: Machine, clock: Any, stop: float) -> tuple[float, float, float]:
    """The size and end of the next step, and where the run resumes after it.

    Ends are counted, not added up, so they do not drift. A switch cuts a step in two, and the
    steps after it stay where they were. A part that only rounding made has the size 0.
    """
    t, h, end = clock.t, clock.dt, clock.origin + (clock.since_origin + 1) * clock.dt
    rounding = TIME_ROUNDING * max(abs(stop), abs(clock.origin))
    if end >= stop - (SLIVER * h + rounding):
        h, end = (h if abs(end - stop) <= rounding else stop - t), stop
    if m.switches.count == 0 and end <= clock.cap and not clock.inside:
        clock.cut = 0
        return h, end, end
    before = after = min(end, clock.cap)
    if m.switches.count > 0:
        before, after = cut_at_switch(m, t, before)
    h = end - t if clock.inside else h
    clock.cut = end - after > 2 * TIME_ROUNDING * abs(end)
    if not clock.cut:
        return h, before, end
    return (before - t if before - t > 2 * TIME_ROUNDING * abs(t) else 0.0), before, after


@inlined
def tick(clock: Any, stops: Any, h: float, end: float) -> bool:
    """Count a step that reached ``end``. Returns whether to save its state."""
    moved, clock.t = end > clock.t, end
    clock.steps += h > 0.0
    clock.inside = clock.cut
    if clock.cut or not moved:
        return False
    clock.ticks += 1
    clock.since_origin += 1
    landed = end == stops[clock.stop]
    if landed:
        clock.origin, clock.since_origin = end, 0
        clock.stop += 1
    return bool(landed or (clock.every > 0 and clock.ticks % clock.every == 0))


@inlined
def save_row(clock: Any, rows: Reals, t: float, values: Reals, size: int, spacing: int) -> None:
    row = at(rows, clock.rows * (1 + size))
    row[0] = t
    for j in range(size):
        row[1 + j] = values[j * spacing]
    clock.rows += 1


@writable(data.FIXED_STEP)
def take_fixed_step(m: Machine, t: Value, h: Value, end: Value) -> None:
    """A member that fails stays where it was, and ``failed`` becomes NaN."""
    run_stages(m, t, h, end)
    x, sound = at(m.work, m.program.result), True
    if any_lane(m.fault[0] + check_of(x, m.model.size) != 0.0):
        m.failed[0] += fault_of(m, x)
        sound = m.failed[0] == 0.0
    sum_invariants(m, x, m.watch.offered)
    accept(m, x, sound)


@entry(int64(int64, float64[::1], float64[:, ::1], int64))
def advance_fixed(address: int, stops: Any, rows: Any, budget: int) -> int:
    """Take up to ``budget`` steps, saving (t, y) in ``rows``. Returns why it stopped."""
    m, status = open_machine(address), data.PAUSED
    clock = m.clock
    if not clock.started:
        clock.started = 1
        prepare_parameters(m)
        start_watch(m)
    for _ in range(budget):
        if clock.rows == len(rows):
            status = data.FULL
            break
        h, end, resume = next_fixed_step(m, clock, stops[clock.stop])
        if h > 0.0:
            take_fixed_step(m, clock.t, h, end)
            if m.failed[0] != 0.0:
                status = data.BAD_RATE if m.fault[0] != 0.0 else data.OVERFLOW
                break
        if tick(clock, stops, h, resume):
            save_row(clock, start_of(rows), clock.t, m.work, m.model.size, 1)
            if clock.stop == len(stops):
                status = data.DONE
                break
    report_watch(m)
    return status


@entry()
def advance_members(
    address: int,
    start: Any,
    stops: Any,
    y0: Any,
    parameters: Any,
    states: Any,
    watched: Any,
    cancel: Any,
) -> None:
    """Run the members y0[member] to the end, ``WIDTH`` at a time, each from the clock ``start``.

    Results go to ``states[member, species, row]`` and ``watched[:, member]``: the fault, then the
    watch's report. A failing lane affects no other. Switches must be the same for all.
    """
    m, members = open_wide_machine(address), len(y0)
    clock, n, state = m.clock, m.model.size, as_reals(m.work)
    for first in range(0, members, WIDTH):
        used = min(WIDTH, members - first)
        for lane in range(WIDTH):
            member = first + min(lane, used - 1)
            for j in range(n):
                state[j * WIDTH + lane] = y0[member, j]
            for j in range(parameters.shape[1]):
                as_reals(m.parameters)[j * WIDTH + lane] = parameters[member, j]
        reset_clock(m, start_of(start))
        prepare_parameters(m)
        start_watch(m)
        while clock.stop < len(stops):
            if cancel[0]:
                return
            h, end, resume = next_fixed_step(m, clock, stops[clock.stop])
            if h > 0.0:
                take_fixed_step(m, clock.t, h, end)
            if tick(clock, stops, h, resume):
                for lane in range(used):
                    for j in range(n):
                        states[first + lane, j, clock.rows] = state[j * WIDTH + lane]
                clock.rows += 1
        report_watch(m)
        for lane in range(used):
            watched[0, first + lane] = as_reals(m.failed)[lane]
            for k in range(len(watched) - 1):
                watched[1 + k, first + lane] = as_reals(m.watch.report)[k * WIDTH + lane]


@inlined
def reset_clock(m: Machine, words: Words) -> None:
    for k in range(CLOCK_WORDS):
        m.clock_words[k] = words[k]
