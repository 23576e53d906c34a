"""One step of any scheme that is a graph of stages."""

from mprk_cli.engine.codegen.jit import inlined, separate_at_any_width, specialisable
from mprk_cli.engine.codegen.primitives import at
from mprk_cli.engine.codegen.structs import Value
from mprk_cli.engine.kernels import slots
from mprk_cli.engine.kernels.model.flows import evaluate_channels
from mprk_cli.engine.kernels.model.right_hand_side import evaluate_rhs
from mprk_cli.engine.kernels.steps.patankar import (
    geometric_stage,
    loss_stage,
    patankar_stage,
    ratio_stage,
    unconserved_stage,
)
from mprk_cli.engine.kernels.steps.program import (
    DAMPED,
    GEOMETRIC,
    LOSS,
    PATANKAR,
    RATES,
    RATIO,
    SLOPE,
    SUM,
    THROTTLED,
    UNCONSERVED,
    Stages,
)
from mprk_cli.engine.kernels.steps.scaled_slopes import advance_stage, damped_stage, throttled_stage
from mprk_cli.engine.kernels.steps.step import stage_time


@specialisable(slots.STAGES)
def run_stages(stages: Stages, t: Value, h: Value, end: Value) -> None:
    """Step from the state at the start of ``work``, which stays as it is."""
    for stage in range(stages.program.count):
        run_stage(stages, stage, t, h, end)


@inlined
def run_stage(stages: Stages, stage: int, t: Value, h: Value, end: Value) -> None:
    model, program, work = stages.model, stages.program, stages.work
    kind, argument, first = program.kind[stage], program.argument[stage], program.start[stage]
    x, a = at(work, program.target[stage]), at(work, program.input[first])
    if kind == RATES:
        evaluate_channels(model, stages.flows, stage_time(model, t, h, end, argument), a, x)
    elif kind == PATANKAR:
        patankar_stage(stages, stage, h, x)
    elif kind == GEOMETRIC:
        geometric_stage(model, a, at(work, program.input[first + 1]), argument, x)
    elif kind == SUM:
        for j in range(model.size):
            total = 0.0
            for k in range(first, program.start[stage + 1]):
                total += program.weight[k] * work[program.input[k] + j]
            x[j] = total
    else:
        _run_rarer_stage(stages, stage, stage_time(model, t, h, end, argument), h)


@separate_at_any_width
def _run_rarer_stage(stages: Stages, stage: int, t: Value, h: Value) -> None:
    model, program, y = stages.model, stages.program, stages.work
    kind, inputs = program.kind[stage], at(program.input, program.start[stage])
    x, a, b = at(y, program.target[stage]), at(y, inputs[0]), at(y, inputs[1])
    if kind == RATIO:
        ratio_stage(model, a, b, at(y, inputs[2]), x)
    elif kind == UNCONSERVED:
        unconserved_stage(stages, a, b, program.argument[stage], h, x)
    elif kind == SLOPE:
        evaluate_rhs(model, t, a, x)
    elif kind == LOSS:
        loss_stage(model, stages.flows, a, x)
    elif kind == DAMPED:
        damped_stage(model, y, a, b, h, x)
    elif kind == THROTTLED:
        throttled_stage(model, y, a, b, h, x)
    else:
        advance_stage(model, y, a, h, x)
