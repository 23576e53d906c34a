"""Drive the kernels through one trajectory, in slices so that Ctrl-C and progress get a turn."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.engine.failures import failure
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.adaptive import advance_adaptive
from mprk_cli.engine.kernels.fixed import advance_fixed
from mprk_cli.engine.plan import Plan, Progress
from mprk_cli.engine.tolerance import Tolerance
from mprk_cli.engine.workspace import Workspace, borrow
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

_SLICE_SECONDS = 0.05
_HISTORY = 4096
_MOST_PASSES = 10
# A further pass may take this many times the steps of the first, and this much work more.
_PASS_STEPS = 20
_PASS_WORK = 100_000_000


def run_single(
    system: System, plan: Plan, y0: Floats, parameters: Floats, progress: Progress | None = None
) -> Solution:
    space, idle = borrow(system, plan.scheme, not plan.dt, 1)
    space.parameters[:], space.functions.span = parameters, (plan.t_start, plan.t_end)
    if plan.dt:
        status, solution = _run_pass(system, space, plan, y0, 0.0, progress)
    else:
        status, solution = _run_until_resolved(system, space, plan, y0, progress)
    if status != data.DONE or space.functions.error:
        raise failure(status, system, plan, space, solution)
    idle.append(space)
    return solution


def _run_until_resolved(
    system: System, space: Workspace, plan: Plan, y0: Floats, progress: Progress | None
) -> tuple[int, Solution]:
    """Run again with a lower atol for as long as the ledger shows that it was too large."""
    m, tolerance = space.machine, Tolerance(system, plan, y0, space.parameters)
    tolerance.apply(m)
    status, solution = _run_pass(system, space, plan, y0, tolerance.depth, progress)
    if not m.ledger.doubtful[0]:
        return status, solution
    budget = _PASS_STEPS * (solution.steps + solution.rejected_steps) + _PASS_WORK // space.cost
    doubts = tolerance.doubts(m.ledger)
    for _ in range(_MOST_PASSES):
        stuck = space.functions.error or status in (data.STEP_LIMIT, data.FULL)
        if stuck or not tolerance.lower(m.ledger, solution, finished=status == data.DONE):
            break
        tolerance.apply(m)
        limited = replace(plan, max_steps=min(plan.max_steps, budget))
        outcome, again = _run_pass(system, space, limited, y0, tolerance.depth, progress)
        if status == data.DONE and outcome in (data.STEP_LIMIT, data.TINY_STEP, data.FULL):
            solution.rejected_steps += again.steps + again.rejected_steps
            break
        again._seconds += solution._seconds
        again.rejected_steps += solution.steps + solution.rejected_steps
        status, solution, doubts = outcome, again, tolerance.doubts(m.ledger)
    if status == data.DONE:
        solution.warn(*doubts)
    return status, solution


def _run_pass(
    system: System,
    space: Workspace,
    plan: Plan,
    y0: Floats,
    depth: float,
    progress: Progress | None,
) -> tuple[int, Solution]:
    m, clock = space.machine, plan.clock(depth)
    space.state[:] = y0
    rows = np.empty((plan.expected_rows(), 1 + len(y0)))
    rows[0, 0], rows[0, 1:] = plan.t_start, y0
    controlled = not plan.dt or plan.scheme.rosenbrock
    history = np.empty((_HISTORY if controlled else 0, 2))

    budget, started = space.first_budget, perf_counter()
    while True:
        began = perf_counter()
        if controlled:
            status = advance_adaptive(m.table, clock, plan.stops, rows, history, budget)
        else:
            status = advance_fixed(m.table, clock, plan.stops, rows, budget)
        if status == data.FULL:
            rows, status = _make_room(plan, clock[0], rows)
        elif status == data.PAUSED:
            budget = max(1, int(budget * min(4, _SLICE_SECONDS / (perf_counter() - began))))
        if status != data.PAUSED or space.functions.error:
            break
        if progress:
            progress((clock[0]["t"] - plan.t_start) / (plan.t_end - plan.t_start))

    now = data.Clock(*clock.item())
    saved = now.rows - (status == data.DONE and not plan.save_end)
    watch = m.watch
    return status, Solution(
        rows[:saved, 0],
        rows[:saved, 1:].T,
        system.species,
        plan.scheme.label,
        now.t,
        space.state.copy(),
        now.steps,
        now.rejected,
        now.replaced,
        watch.least.item(),
        system.invariants.names,
        (watch.deviation / watch.size).ravel(),
        space.kept,
        history[: 0 if plan.dt else now.sampled],
        now.every,
        _seconds=perf_counter() - started,
        _peaks=None if plan.dt else m.ledger.peak.copy(),
    )


def _make_room(plan: Plan, clock: Any, rows: Floats) -> tuple[Floats, int]:
    """Grow the rows, or at ``max_rows`` drop every other one and save half as often."""
    count = len(rows)
    if plan.max_rows and count >= plan.max_rows:
        clock["rows"], clock["every"] = (count + 1) // 2, 2 * clock["every"]
        rows[: clock["rows"]] = rows[::2]
        return rows, data.PAUSED
    most = min(plan.max_rows or limits.STEPS, limits.SAVED_VALUES // rows.shape[1])
    if count >= most:
        return rows, data.FULL
    grown = np.empty((min(8 * count, most), rows.shape[1]))
    grown[:count] = rows
    return grown, data.PAUSED
