"""The step that is being tried."""

from mprk_cli.engine.codegen.jit import inlined
from mprk_cli.engine.codegen.primitives import at_least, at_most, magnitude, where
from mprk_cli.engine.codegen.structs import Mutable, Struct, Value, Values
from mprk_cli.engine.kernels.constants import SMALLEST
from mprk_cli.engine.kernels.model.rates import Model


class Step(Struct):
    """``y`` is the state of the run. It changes only when a step is accepted."""

    size: int
    stride: int  # between the control points
    t: Mutable[Value]
    h: Mutable[Value]
    end: Mutable[Value]  # t + h. It is t itself if the step is shorter than the rounding of t
    resume: Mutable[Value]  # where the run goes on: at the end, or just after a breakpoint there
    y: Values
    y_new: Values
    errors: Values  # an estimate for each species
    control_points: Values  # three, for the solution within the step; see ``dense_output.py``
    is_replaced: Mutable[bool]  # whether the guard has changed y_new
    is_patankar: Mutable[bool]  # Then its dense output is only a straight line.
    kept_part: Mutable[float]  # below 1 if an event cuts it short


@inlined
def stage_time(model: Model, t: Value, h: Value, end: Value, fraction: float) -> Value:
    """The end is exact, because a rate may jump just after it."""
    if fraction < 0.0:
        return at_least(t + fraction * h, model.earliest)
    return end if fraction == 1.0 else at_most(t + fraction * h, model.horizon)


@inlined
def time_at(t: float, end: float, part: float) -> float:
    return end if part == 1.0 else min(t + part * (end - t), end)


@inlined
def flushed(x: Value) -> Value:
    """Underflow straight to zero, because subnormal arithmetic is some fifty times slower."""
    return where(magnitude(x) < SMALLEST, 0.0, x)
