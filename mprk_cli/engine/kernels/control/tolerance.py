"""Each species' tolerance, and the record that shows whether its atol was small enough.

Below about its atol, a species' error is not controlled. That is harmless unless it stays there
throughout, which this file looks for, or multiplies there (``growth.py``), or decides a rate from
there (``vanishing_ratios.py``). ``engine/tolerance.py`` then has the run done again.

In this model B stays far below the guess at its size, which is that of A:

    reactions: [{equation: A -> A + B, k: 1e-12}, {equation: B ->, k: 50}, {equation: A ->, k: 1}]
    y0: {A: 1}
    t_end: 5
"""

import math

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.primitives import (
    at_least,
    at_most,
    block_count,
    blocks,
    magnitude,
    square_root,
    where,
)
from mprk_cli.engine.codegen.structs import Mutable, Reals, Struct, Value, Values
from mprk_cli.engine.kernels.constants import SMALLEST
from mprk_cli.engine.kernels.model.rates import Model
from mprk_cli.engine.kernels.model.right_hand_side import probe_rhs
from mprk_cli.engine.kernels.steps.step import Step

# The default atol is rtol times this part of a species' peak.
SMALL = 1e-6
# Under this part of the least initial value, a species is not worth a second run.
NEGLIGIBLE = 1e-30
# A species is unresolved if one step's error was over this many times rtol of its peak.
UNRESOLVED = 30
# Even an error that dies at once may not be over 0.05% of the peak in a step that is saved.
_SHOWN = UNRESOLVED / 0.0005
# A species that still grows as a higher power of t is the foot of a front that has not arrived.
_FRONT = 6


class Tolerance(Struct):
    model: Model
    # Python sets these.
    rtol: Mutable[float]
    is_default: Mutable[bool]  # whether the user has left atol out
    is_by_field: Mutable[bool]  # In space, Python sets the default for all cells alike.
    margin: Mutable[float]  # Under this many times its atol, a species counts as below it.
    given: Reals  # the user's atol, or a bound on the default
    # atol rises to this part of the species. If it is negative, atol ends once it is passed.
    follow: Values
    floor: Values  # under the first atol, for a host's cell
    # These belong to one pass.
    first_atol: Reals
    atol: Values
    peak: Values
    worst_error: Values
    least_start: Mutable[float]  # the least initial value above zero
    is_unresolved: Mutable[bool]  # whether a species stayed far below the guess at its size
    lowered_atol: Reals  # for the next pass, if so
    scratch: Values


@inlined
def allowed_error(tolerance: Tolerance, rtol: float, y: Values, j: int) -> float:
    return tolerance.atol[j] + rtol * abs(y[j]) + SMALLEST


@inlined
def error_norm(tolerance: Tolerance, step: Step) -> Value:
    """A step is accepted if this is at most 1."""
    return norm_between(tolerance, step.y, step.y_new, step.errors)


@kernel
def norm_between(tolerance: Tolerance, y: Values, y_new: Values, errors: Values) -> Value:
    """The root mean square of the errors, each over atol + rtol times the larger of two states. It
    is NaN if ``y_new`` is not finite."""
    size, rtol, squares = tolerance.model.size, tolerance.rtol, tolerance.scratch
    for b in range(block_count(tolerance, size)):
        new = magnitude(blocks(y_new)[b])
        larger = at_least(new, magnitude(blocks(y)[b]))
        ratio = blocks(errors)[b] / (blocks(tolerance.atol)[b] + rtol * larger + SMALLEST)
        blocks(squares)[b] = ratio * ratio + (new - new)
    even, odd = 0.0, 0.0
    for j in range(size):
        even, odd = odd, even + squares[j]
    return square_root((even + odd) * (1.0 / size))


@kernel
def start_tolerance(tolerance: Tolerance, y: Values, has_first_atol: bool) -> None:
    largest, least = 0.0, math.inf
    for j in range(tolerance.model.size):
        tolerance.peak[j] = size = abs(y[j])
        tolerance.worst_error[j] = 0.0
        largest, least = max(largest, size), min(least, size if size > 0.0 else math.inf)
    tolerance.least_start, tolerance.is_unresolved = least if largest > 0.0 else 1.0, False
    for j in range(tolerance.model.size):
        if not has_first_atol:
            tolerance.first_atol[j] = first_atol(tolerance, y, j, largest)
        tolerance.atol[j] = tolerance.first_atol[j]


@inlined
def first_atol(tolerance: Tolerance, y: Values, j: int, largest: Value) -> Value:
    """A species that starts at zero has no peak yet, so it borrows the largest initial value."""
    size = where(y[j] != 0.0, magnitude(y[j]), where(largest > 0.0, largest, 1.0))
    guess = where(tolerance.is_default, SMALL * tolerance.rtol * size, math.inf)
    return at_least(at_most(guess, tolerance.given[j]), tolerance.floor[j])


@inlined
def resolve_seeds(tolerance: Tolerance, y: Values, before: Values) -> None:
    """A species that an event has raised is resolved like one that starts at that value."""
    for j in range(tolerance.model.size):
        size = abs(y[j])
        if size > abs(before[j]):
            tolerance.peak[j] = max(tolerance.peak[j], size)
            tolerance.least_start = min(tolerance.least_start, size)
            if tolerance.is_default and not tolerance.is_by_field:
                guess = max(SMALL * tolerance.rtol * size, SMALLEST)
                tolerance.atol[j] = min(tolerance.atol[j], guess)


@inlined
def shown_part(tolerance: Tolerance, saves_steps: bool) -> float:
    """The least part of an implicit step's error that counts, if it passes no output time."""
    return tolerance.rtol * _SHOWN if saves_steps else 0.0


@kernel
def record_step(
    tolerance: Tolerance,
    step: Step,
    inverse_pivots: Values,
    gamma: float,
    shown: Value,
    taken: Value,
) -> None:
    """Of a stiff species' error only a part outlasts the step, which its pivot tells. No less than
    the part ``shown`` counts."""
    peak, atol, worst = (
        blocks(tolerance.peak),
        blocks(tolerance.atol),
        blocks(tolerance.worst_error),
    )
    shift, margin = 1.0 / (gamma * step.h), tolerance.margin
    for b in range(block_count(step, step.size)):
        lasting = at_most(at_least(shown, magnitude(blocks(inverse_pivots)[b]) * shift), 1.0)
        worst[b] = at_least(worst[b], where(taken, blocks(step.errors)[b] * lasting, 0.0))
        size, follow = (
            where(taken, magnitude(blocks(step.y_new)[b]), 0.0),
            blocks(tolerance.follow)[b],
        )
        peak[b] = at_least(peak[b], size)
        has_ended = (follow < 0.0) & (size > margin * atol[b])
        atol[b] = at_least(where(has_ended, SMALLEST, atol[b]), follow * size)


@inlined
def looks_unresolved(tolerance: Tolerance, j: int) -> Value:
    error = at_most(tolerance.worst_error[j], tolerance.atol[j])
    return error > UNRESOLVED * tolerance.rtol * tolerance.peak[j]


@kernel
def review_atol(tolerance: Tolerance, t: float, y: Values, elapsed: float) -> None:
    """At the end: find whether a species was unresolved, and a lower atol for that."""
    rtol, peak, rhs, has_rhs = tolerance.rtol, tolerance.peak, tolerance.scratch, False
    negligible = NEGLIGIBLE * tolerance.least_start
    for j in range(tolerance.model.size if tolerance.is_default else 0):
        # A species that never left zero, yet had an error, may be as large as that.
        size = peak[j] if peak[j] > 0.0 else tolerance.worst_error[j]
        tolerance.lowered_atol[j] = min(
            tolerance.first_atol[j], SMALL * rtol * max(size, negligible)
        )
        if not looks_unresolved(tolerance, j) or size <= negligible:
            continue
        if y[j] == peak[j] > 0.0:
            if not has_rhs:
                probe_rhs(tolerance.model, t, y, rhs)
                has_rhs = True
            if rhs[j] * elapsed > _FRONT * y[j]:
                continue
        tolerance.is_unresolved = True
