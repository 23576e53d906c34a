"""Drive the kernels through one trajectory, in slices so that Ctrl-C and progress get a turn."""

from time import perf_counter
from typing import Any

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.adaptive import advance_adaptive
from mprk_cli.engine.kernels.fixed import advance_fixed
from mprk_cli.engine.plan import Plan, Progress
from mprk_cli.engine.workspace import Workspace, borrow
from mprk_cli.errors import InputError, IntegrationError, MPRKError
from mprk_cli.expressions.printing import show_state
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

_SLICE_SECONDS = 0.05
_HISTORY = 4096
# Without atol, species count as small below this part of the largest initial value.
_SMALL = 1e-6


def run_single(
    system: System, plan: Plan, y0: Floats, parameters: Floats, progress: Progress | None = None
) -> Solution:
    space, idle = borrow(system, plan.scheme, not plan.dt, 1)
    m, clock = space.machine, plan.clock()
    space.state[:], space.parameters[:] = y0, parameters
    if not plan.dt:
        m.atol[:] = plan.rtol * _SMALL * (y0.max() or 1.0) if plan.atol is None else plan.atol
    rows = np.empty((plan.expected_rows(), 1 + len(y0)))
    rows[0, 0], rows[0, 1:] = plan.t_start, y0
    controlled = not plan.dt or plan.scheme.rosenbrock
    history = np.empty((_HISTORY if controlled else 0, 2))

    budget = space.first_budget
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
    solution = Solution(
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
    )
    if status != data.DONE or space.functions.error:
        raise _failure(status, system, plan, space, solution)
    idle.append(space)
    return solution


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


def _failure(
    status: int, system: System, plan: Plan, space: Workspace, partial: Solution
) -> BaseException:
    raised = space.functions.error
    if raised and not isinstance(raised, Exception):
        return raised
    state = show_state(system.species, partial.y_end, 24)
    if raised:
        why = str(raised) if isinstance(raised, MPRKError) else f"the model raised {raised!r}."
    elif status == data.BAD_RATE:
        t, index, value, *y = space.machine.fault_place
        why = (
            f"{system.describe_rate(int(index))} is {value} at t = {t:g}, with "
            f"{show_state(system.species, y, 24)}. Check it for a division by zero, an overflow, "
            "or a root or logarithm of a negative number."
        )
    else:
        why = {
            data.OVERFLOW: f"the solution overflows after {state}. It may grow without bound; "
            "check the sources, or end earlier.",
            data.TINY_STEP: f"the step size shrank to the rounding of t, at {state}. The "
            "solution may blow up here, or a rate jump. Check the model, or loosen rtol and atol.",
            data.STEP_LIMIT: f"it reached the limit of {plan.max_steps:,} steps. Raise max_steps"
            + (" or loosen rtol and atol." if plan.scheme.rosenbrock else ", or try rodas."),
            data.FULL: f"it saved the limit of {limits.SAVED_VALUES:,} values. Save fewer times.",
        }[status]
    partial.message = f"{plan.scheme.label} stopped at t = {partial.t_end:g}: {why}"
    error = (InputError if isinstance(raised, InputError) else IntegrationError)(partial.message)
    error.partial, error.__cause__ = partial, raised
    return error
