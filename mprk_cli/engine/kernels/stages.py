"""One step of any scheme: its stages in turn."""

from numba import float64, types, void

from mprk_cli.engine.codegen.jit import Shared, inlined, kernel, writable
from mprk_cli.engine.codegen.lanes import LANES, at_most
from mprk_cli.engine.codegen.structs import Value, Values, at, call_address, type_for
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.explicit import advance_stage, damped_stage, throttled_stage
from mprk_cli.engine.kernels.patankar import (
    geometric_stage,
    loss_stage,
    patankar_stage,
    ratio_stage,
    unconserved_stage,
)
from mprk_cli.engine.kernels.rates import evaluate_channels, fault_in
from mprk_cli.engine.kernels.slope import evaluate_slope


@inlined
def stage_time(m: Machine, t: Value, h: Value, end: Value, fraction: float) -> Value:
    """The end is exact, because a rate may switch just after it."""
    return end if fraction == 1.0 else at_most(t + fraction * h, m.horizon[0])


@kernel
def each_stage(m: Machine, t: Value, h: Value, end: Value) -> None:
    """Step from the state at the start of ``work``, which stays as it is."""
    for stage in range(m.program.count):
        run_stage(m, stage, t, h, end)


@inlined
def run_stage(m: Machine, stage: int, t: Value, h: Value, end: Value) -> None:
    program, work = m.program, m.work
    kind, argument, first = program.kind[stage], program.argument[stage], program.start[stage]
    x, a = at(work, program.target[stage]), at(work, program.input[first])
    if kind == data.RATES:
        evaluate_channels(m, stage_time(m, t, h, end, argument), a, x)
    elif kind == data.PATANKAR:
        patankar_stage(m, stage, h, x)
    elif kind == data.GEOMETRIC:
        geometric_stage(m, a, at(work, program.input[first + 1]), argument, x)
    else:
        _run_rarer_stage(m, stage, stage_time(m, t, h, end, argument), h, a, x)


def _each_wide_stage(m: Machine, t: Values, h: Values, end: Values) -> None:
    each_stage(m, t[0], h[0], end[0])


# By whether the machine is on lanes.
STAGE_FUNCTIONS = {
    False: Shared(each_stage, void(type_for(Machine), float64, float64, float64)),
    True: Shared(_each_wide_stage, void(type_for(Machine, True), *[types.CPointer(LANES)] * 3)),
}


@writable(data.STAGES)
def run_stages(m: Machine, t: Value, h: Value, end: Value) -> None:
    call_address(m.stage_function, (m, t, h, end))


@kernel
def _run_rarer_stage(m: Machine, stage: int, t: Value, h: Value, a: Values, x: Values) -> None:
    program, work = m.program, m.work
    kind, first = program.kind[stage], program.start[stage]
    b, c = at(work, program.input[first + 1]), at(work, program.input[first + 2])
    if kind == data.SUM:
        for j in range(m.model.size):
            total = 0.0
            for k in range(first, program.start[stage + 1]):
                total += program.weight[k] * work[program.input[k] + j]
            x[j] = total
    elif kind == data.RATIO:
        ratio_stage(m, a, b, c, x)
    elif kind == data.UNCONSERVED:
        unconserved_stage(m, a, b, h * program.argument[stage], x)
    elif kind == data.SLOPE:
        evaluate_slope(m, t, a, x)
    elif kind == data.LOSS:
        loss_stage(m, a, x)
    elif kind == data.DAMPED:
        damped_stage(m, a, b, h, x)
    elif kind == data.THROTTLED:
        throttled_stage(m, a, b, h, x)
    else:
        advance_stage(m, a, h, x)


@inlined
def fault_of(m: Machine, x: Values) -> Value:
    """NaN if a rate was not finite or x is not, else 0."""
    return m.fault[0] + fault_in(x, m.model.size)
