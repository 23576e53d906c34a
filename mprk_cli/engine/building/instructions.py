"""A scheme's graph of stages, laid out as a list of instructions over one work array."""

from collections import defaultdict
from collections.abc import Mapping

from mprk_cli.engine.codegen.structs import padded
from mprk_cli.engine.kernels.steps import program
from mprk_cli.engine.kernels.steps.program import Program
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.stages import START, Coefficient, Scheme, Stage

# Stages whose inputs are just their fields, in order.
_PLAIN = {
    st.Ratio: program.RATIO,
    st.Loss: program.LOSS,
    st.Damped: program.DAMPED,
    st.Throttled: program.THROTTLED,
    st.Advance: program.ADVANCE,
}
Inputs = list[tuple[Stage, Coefficient]]


def lay_out(
    scheme: Scheme, size: int, channels: int, linear: bool, width: int
) -> tuple[Program, int]:
    """The program, and the length of work array that it needs."""
    stages = scheme.stages[1:]
    instructions = [_instruction(stage) for stage in stages]
    last_use = {used: k for k, (_, inputs, _) in enumerate(instructions) for used, _ in inputs}
    for kept in (START, scheme.result, scheme.embedded):
        last_use[kept or START] = len(stages)

    def length(stage: Stage) -> int:
        return channels if isinstance(stage, st.Rates) else size

    offsets, free, end = {START: 0}, defaultdict[int, list[int]](list), padded(size, width)
    for k, (stage, (_, inputs, _)) in enumerate(zip(stages, instructions, strict=True)):
        if not free[length(stage)]:
            free[length(stage)].append(end)
            end += padded(length(stage), width)
        offsets[stage] = free[length(stage)].pop()
        for used in dict(inputs):
            if last_use[used] == k:
                free[length(used)].append(offsets[used])

    constant = [stage for stage in stages if linear and _has_constant_matrix(stage)]
    inputs = [pair for _, inputs, _ in instructions for pair in inputs]
    (weights, arguments), start = coefficients_of(scheme), [0]
    for _, used_inputs, _ in instructions:
        start.append(start[-1] + len(used_inputs))
    instructed = Program(
        count=len(stages),
        kind=[kind for kind, _, _ in instructions],
        target=[offsets[stage] for stage in stages],
        start=start,
        input=[offsets[used] for used, _ in inputs] + [0, 0],  # Kernels read three at once.
        weight=list(map(float, weights)),
        argument=list(map(float, arguments)),
        kept_factors=[constant.index(stage) + 1 if stage in constant else 0 for stage in stages],
        result=offsets[scheme.result],
        embedded=offsets[scheme.embedded or START],
        order=scheme.order,
        nets_at_zeros=scheme.nets_at_zeros,
    )
    return instructed, end


def coefficients_of(scheme: Scheme) -> tuple[list[Coefficient], list[Coefficient]]:
    """The program's ``weight`` and ``argument``, before they are rounded."""
    instructions = [_instruction(stage) for stage in scheme.stages[1:]]
    weights = [weight for _, inputs, _ in instructions for _, weight in inputs]
    return weights, [argument for _, _, argument in instructions]


def _instruction(stage: Stage) -> tuple[int, Inputs, Coefficient]:
    plain: Inputs = [(used, 1) for used in stage.inputs]
    match stage:
        case st.Rates():
            return program.RATES, plain, stage.time
        case st.Slope():
            return program.SLOPE, plain, stage.time
        case st.Geometric():
            return program.GEOMETRIC, plain, stage.power
        case st.Unconserved():
            return program.UNCONSERVED, [*plain, (stage.rates.state, 1)], stage.weight
        case st.Sum():
            return program.SUM, _nonzero(stage.weights), 0
        case st.Patankar():
            fixed: Inputs = [(stage.base, 1), (stage.denominators, 1)]
            return program.PATANKAR, fixed + _nonzero(stage.weights), stage.source_scale
    return _PLAIN[type(stage)], plain, 0


def _nonzero(weights: Mapping[Stage, Coefficient] | Mapping[st.Rates, Coefficient]) -> Inputs:
    return [(stage, weight) for stage, weight in weights.items() if weight]


def _has_constant_matrix(stage: Stage) -> bool:
    """On y' = A y, flows divided by the state they were taken at are the entries of A."""
    return isinstance(stage, st.Patankar) and all(
        weight >= 0 and rates.state is stage.denominators for rates, weight in stage.weights.items()
    )
