"""Fixed steps, for one trajectory or for ensemble members side by side."""

from typing import Any

from numba import int64

from mprk_cli.engine.codegen.jit import entry, inlined
from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.codegen.structs import as_reals, at, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import (
    RUN_ARGUMENTS,
    TIME_ROUNDING,
    Machine,
    open_machine,
    open_wide_machine,
)
from mprk_cli.engine.kernels.stages import fault_of, run_wide_stages
from mprk_cli.engine.kernels.switches import cut_at_switch
from mprk_cli.engine.kernels.watch import accept, start_watch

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
def save_row(m: Machine, clock: Any, rows: Any) -> None:
    rows[clock.rows, 0] = clock.t
    for j in range(m.model.size):
        rows[clock.rows, 1 + j] = m.work[j]
    clock.rows += 1


@entry(int64(*RUN_ARGUMENTS, int64))
def advance_fixed(table: Any, clocks: Any, stops: Any, rows: Any, budget: int) -> int:
    """Take up to ``budget`` steps, saving (t, y) in ``rows``. Returns why it stopped."""
    m, clock = open_machine(table), clocks[0]
    result = at(m.work, m.program.result)
    if not clock.started:
        clock.started = 1
        start_watch(m)
    for _ in range(budget):
        if clock.rows == len(rows):
            return data.FULL
        h, end, resume = next_fixed_step(m, clock, stops[clock.stop])
        if h > 0.0:
            call_address(m.stage_function, (m, clock.t, h, end))
            if fault_of(m, result) != 0.0:
                return data.BAD_RATE if m.fault[0] != 0.0 else data.OVERFLOW
            accept(m, result)
        if tick(clock, stops, h, resume):
            save_row(m, clock, rows)
            if clock.stop == len(stops):
                return data.DONE
    return data.PAUSED


@entry()
def advance_members(
    table: Any,
    clocks: Any,
    stops: Any,
    y0: Any,
    parameters: Any,
    states: Any,
    watched: Any,
    cancel: Any,
) -> None:
    """Run the members y0[member] to the end, ``WIDTH`` at a time.

    ``clocks`` holds the clock at the start and a spare one. Results go to
    ``states[member, species, row]`` and ``watched[:, member]``: the fault, the least value, and
    each invariant's drift. A failing lane affects no other. Switches must be the same for all.
    """
    m, clock, members = open_wide_machine(table), clocks[1], len(y0)
    n, watch, result = m.model.size, m.watch, at(m.work, m.program.result)
    state, invariants = as_reals(m.work), watch.invariants.count
    for first in range(0, members, WIDTH):
        used = min(WIDTH, members - first)
        for lane in range(WIDTH):
            member = first + min(lane, used - 1)
            for j in range(n):
                state[j * WIDTH + lane] = y0[member, j]
            for j in range(parameters.shape[1]):
                as_reals(m.parameters)[j * WIDTH + lane] = parameters[member, j]
        clocks[1] = clocks[0]
        start_watch(m)
        while clock.stop < len(stops):
            if cancel[0]:
                return
            h, end, resume = next_fixed_step(m, clock, stops[clock.stop])
            if h > 0.0:
                run_wide_stages(m, clock.t, h, end)
                m.fault[0] = fault_of(m, result)
                accept(m, result)
            if tick(clock, stops, h, resume):
                for lane in range(used):
                    for j in range(n):
                        states[first + lane, j, clock.rows] = state[j * WIDTH + lane]
                clock.rows += 1
        for lane in range(used):
            member = first + lane
            watched[0, member] = as_reals(m.fault)[lane]
            watched[1, member] = as_reals(watch.least)[lane]
            for k in range(invariants):
                place = k * WIDTH + lane
                watched[2 + k, member] = (
                    as_reals(watch.deviation)[place] / as_reals(watch.size)[place]
                )
