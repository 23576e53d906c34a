"""Where a rate changes branch with time alone, as ``1 if t < 5 else 0`` does at 5."""

import math

from mprk_cli.engine.codegen.jit import kernel
from mprk_cli.engine.codegen.primitives import where
from mprk_cli.engine.codegen.structs import Struct
from mprk_cli.engine.kernels.discontinuities.search import Conditions, differ, evaluate, find_change
from mprk_cli.engine.kernels.steps.step import Step

_BEYOND_ROUNDING = 1 + 1e-9


class Breakpoints(Struct):
    conditions: Conditions
    reach: float  # the latest time of a stage, in steps
    reach_back: float  # the earliest, or 0


@kernel
def cut_at_breakpoint(
    breakpoints: Breakpoints, step: Step, t: float, end: float
) -> tuple[float, float]:
    """Neighbouring times on either side of the first one up to ``end``; else ``end`` twice.

    It also sets the model's horizon, since a stage beyond the step must not see the next branch.
    Nor must one before the step see the last branch.
    """
    conditions = breakpoints.conditions
    evaluate(conditions, t, step.y, conditions.reference)
    find_change(conditions, step, 0.0, 1.0, t, end, 0.0)
    before, after = conditions.before, conditions.after
    if breakpoints.reach_back < 0.0:
        earliest = t + breakpoints.reach_back * (before - t) * _BEYOND_ROUNDING
        evaluate(conditions, earliest, step.y, conditions.values)
        conditions.model.earliest = where(differ(conditions), t, -math.inf)
    if before == end and breakpoints.reach > 1.0:
        reach = t + breakpoints.reach * (end - t) * _BEYOND_ROUNDING
        find_change(conditions, step, 0.0, 1.0, end, reach, 0.0)
    conditions.model.horizon = conditions.before
    return before, after
