"""The stages of GeCo and BBKS schemes, which scale a slope by one factor."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.primitives import any_lane, at_least, at_most, expm1, where
from mprk_cli.engine.codegen.structs import Value, Values
from mprk_cli.engine.kernels.constants import LARGEST
from mprk_cli.engine.kernels.model.rates import Model
from mprk_cli.engine.kernels.steps.step import flushed

_JUST_UNDER_ONE = 1.0 - 2.0**-51
_NEWTON_LIMIT = 2000


@inlined
def _longest_step(model: Model, y: Values, slope: Values) -> Value:
    """How far the slope can be followed with every species above zero, rounding included."""
    longest = LARGEST
    for j in range(model.size):
        falls = slope[j] < 0.0
        longest = at_most(longest, where(falls, y[j] / where(falls, 0.0 - slope[j], 1.0), LARGEST))
    return longest * _JUST_UNDER_ONE


@kernel
def advance_stage(model: Model, y: Values, slope: Values, h: Value, x: Values) -> None:
    # In exact arithmetic h is below the bound; the bound takes over where rounding hides that.
    step = at_most(h, _longest_step(model, y, slope))
    for j in range(model.size):
        x[j] = flushed(y[j] + step * slope[j])


@kernel
def damped_stage(model: Model, y: Values, slope: Values, by: Values, h: Value, x: Values) -> None:
    total = 0.0
    for j in range(model.size):
        total += at_least(by[j], 0.0) / at_least(y[j], model.floor)
    exponent = 0.0 - h * total
    phi = where(exponent != 0.0, expm1(exponent) / where(exponent != 0.0, exponent, 1.0), 1.0)
    for j in range(model.size):
        x[j] = phi * slope[j]


@kernel
def throttled_stage(
    model: Model, y: Values, slope: Values, denominators: Values, h: Value, x: Values
) -> None:
    """product(m) - m is convex and falling, so Newton's method climbs from 0 to its root."""
    floor, bound, factor = model.floor, _longest_step(model, y, slope) / h, 0.0
    for _ in range(_NEWTON_LIMIT):
        product, steepness = 1.0, 0.0
        for j in range(model.size):
            reached = at_least(y[j] + (h * factor) * slope[j], floor)
            ratio = where(slope[j] < 0.0, reached / at_least(denominators[j], floor), 1.0)
            product = at_most(product * ratio, LARGEST)
            steepness -= at_most(slope[j], 0.0) / reached
        improved = at_most(
            factor + (1.0 - factor / product) / (h * steepness + 1.0 / product), bound
        )
        climbing = improved > factor
        if not any_lane(climbing):
            break
        factor = where(climbing, improved, factor)
    for j in range(model.size):
        x[j] = factor * slope[j]
