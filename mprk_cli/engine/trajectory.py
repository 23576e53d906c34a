"""One trajectory, in as many passes as it takes."""

from dataclasses import replace

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.course import Course
from mprk_cli.engine.failures import failure
from mprk_cli.engine.kernels import data
from mprk_cli.engine.plan import Plan, Progress
from mprk_cli.engine.tolerance import Tolerance
from mprk_cli.engine.workspace import Workspace, borrow
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.function import FunctionSystem, Outgrown

_MOST_PASSES = 10
# A further pass may take this many times the steps of the first, and this much work more.
_PASS_STEPS = 20
_PASS_WORK = 100_000_000


def run_single(
    system: System, plan: Plan, y0: Floats, parameters: Floats, progress: Progress | None = None
) -> Solution:
    while True:
        space, idle = borrow(system, plan.scheme, plan.mode(system), 1)
        if plan.dt:
            status, solution = _run_pass(system, space, plan, y0, parameters, 0.0, progress)
        else:
            status, solution = _run_until_resolved(system, space, plan, y0, parameters, progress)
        if not isinstance(space.functions.error, Outgrown):
            break
        system = space.functions.error.successor
    if status != data.DONE:
        raise failure(status, system, plan, space, solution)
    idle.append(space)
    return solution


def _run_until_resolved(
    system: System,
    space: Workspace,
    plan: Plan,
    y0: Floats,
    parameters: Floats,
    progress: Progress | None,
) -> tuple[int, Solution]:
    """Run again with a lower atol for as long as the ledger shows that it was too large."""
    m, tolerance = space.machine, Tolerance(system, plan, y0, parameters)
    tolerance.apply(m)
    status, solution = _run_pass(system, space, plan, y0, parameters, tolerance.depth, progress)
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
        outcome, again = _run_pass(
            system, space, limited, y0, parameters, tolerance.depth, progress
        )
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
    parameters: Floats,
    depth: float,
    progress: Progress | None,
) -> tuple[int, Solution]:
    course = Course(system, space, plan, y0, parameters, depth)
    if not isinstance(system, FunctionSystem):
        return course.run(progress), course.solution()
    system.forget()
    with np.errstate(all="ignore"):  # A stage outside a function's domain is no fault.
        return course.run(progress), course.solution()
