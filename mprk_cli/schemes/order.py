"""A scheme's order, from running its graph on power series in h.

The step is compared with the solution, term by term, on one system with nothing special about it:
three species, a flow between each pair, sources and sinks, all nonlinear in every species and in
time. An order condition that fails shows there, unless its terms cancel by sheer chance.
"""

import math
from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mprk_cli.schemes import series
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.series import Series, number, product, quotient, times_h
from mprk_cli.schemes.stages import START, Rosenbrock, Scheme, Stage

HIGHEST_ORDER = 64
_SIZE = 3
_DIGITS = 75
# A term differs if it is off by more than this part. Floats are taken as the roundings of what
# their author meant, and fractions as exact.
_EXACT_TOLERANCE, _ROUNDED_TOLERANCE = Decimal("1e-45"), Decimal("1e-9")


def _decimals(digits: str, shape: tuple[int, ...]) -> Any:
    return np.reshape([Decimal(digit) for digit in digits[: math.prod(shape)]], shape)


# The flow from j to i is STRENGTH[i, j] / (1 + SLOPES[i, j] . (y - y0, t)). The outside is last.
# These are just digits of pi and of e.
_Y0 = np.array([Decimal("0.9"), Decimal("1.3"), Decimal("0.7")])
_STRENGTH = _decimals("3141592653589793", (_SIZE + 1,) * 2) * (1 - np.eye(_SIZE + 1, dtype=int))
_SLOPES = _decimals(
    "2718281828459045235360287471352662497757247093699959574966967627", (_SIZE + 1,) * 3
)


def _flows(y: Series, time: Any) -> Series:
    """At the time ``time`` h."""
    moved = np.vstack([y, times_h(series.constant([number(time)], y.shape[-1]))])
    moved[:-1, 0] -= _Y0
    denominators = (_SLOPES - Decimal("4.5")) @ moved / 5
    denominators[..., 0] += 1
    return quotient(series.constant(_STRENGTH / 7, y.shape[-1]), denominators)


def _gain(flows: Series) -> Series:
    return flows.sum(axis=1)[:-1]


def _loss(flows: Series) -> Series:
    return flows.sum(axis=0)[:-1]


def _slope(y: Series, time: Any) -> Series:
    flows = _flows(y, time)
    return _gain(flows) - _loss(flows)


@lru_cache(maxsize=16)
def _solution(length: int) -> Series:
    y = series.constant(_Y0, length)
    for k in range(1, length):
        y[:, k] = _slope(y[:, :k], 1)[:, -1] / k
    return y


def _weighted(flows: Series, weight: Any) -> Series:
    return (flows if weight > 0 else flows.swapaxes(0, 1)) * abs(number(weight))


def _expand(stage: Stage, of: dict[Stage, Series], rounding: Decimal) -> Series:
    """``of`` has the series of its inputs."""
    y = of[START]
    one = series.constant(Decimal(1), y.shape[-1])
    match stage:
        case st.Rates(state, time):
            return _flows(of[state], time)
        case st.Slope(state, time):
            return _slope(of[state], time)
        case st.Patankar(base, weights, denominators, source_scale):
            flows: Series = sum(_weighted(of[rates], w) for rates, w in weights.items() if w)
            matrix = flows[:-1, :-1].copy()
            matrix[range(_SIZE), range(_SIZE)] -= _loss(flows)
            supplied = of[base] + times_h(flows[:-1, -1]) * number(source_scale)
            return series.solve(quotient(matrix, of[denominators]), supplied)
        case st.Unconserved(rates, weight):
            flows, state = times_h(_weighted(of[rates], weight)), of[rates.state]
            return quotient(state + _gain(flows), one + quotient(_loss(flows), state))
        case st.Sum(weights):
            return sum(of[part] * number(w) for part, w in weights.items() if w)
        case st.Geometric(first, second, power):
            return product(of[first], series.power(quotient(of[second], of[first]), number(power)))
        case st.Ratio(factor, numerator, denominator):
            return quotient(product(of[factor], of[numerator]), of[denominator])
        case st.Loss(rates):
            return _loss(of[rates])
        case st.Damped(slope, by):
            total = quotient(of[by] * series.is_positive(of[by], rounding), y).sum(axis=0)
            phi = [Decimal((-1) ** k) / math.factorial(k + 1) for k in range(len(total))]
            return product(of[slope], series.composed(phi, times_h(total)))
        case st.Throttled(slope, denominators):
            falling, factor = series.is_positive(-of[slope], rounding)[:, 0], one
            for _ in range(len(one)):  # Each round makes one more term right.
                reached, factor = y + times_h(product(of[slope], factor)), one
                for ratio in quotient(reached, of[denominators])[falling]:
                    factor = product(factor, ratio)
            return product(of[slope], factor)
        case st.Advance(slope):
            return y + times_h(of[slope])
    raise NotImplementedError(f"{type(stage).__name__} has no power series")


def _graph_step(scheme: Scheme, result: Stage, length: int, rounding: Decimal) -> Series:
    values = {START: series.constant(_Y0, length)}
    for stage in scheme.stages[1 : scheme.stages.index(result) + 1]:
        values[stage] = _expand(stage, values, rounding)
    return values[result]


def _rosenbrock_step(method: Rosenbrock, length: int) -> Series:
    y, at_rest = series.constant(_Y0, length), series.constant(_Y0, 2)
    moves = (times_h(series.constant(unit, 2)) for unit in np.eye(_SIZE, dtype=int).astype(object))
    jacobian = np.column_stack([_slope(at_rest + move, 0)[:, 1] for move in moves])
    by_time, gamma = series.constant(_slope(at_rest, 1)[:, 1], length), number(method.gamma)
    increments: list[Series] = []
    for a, c, time, d in zip(method.a, method.c, method.times, method.d, strict=True):
        state = y + sum(u * number(weight) for u, weight in zip(increments, a, strict=True))
        right = times_h(_slope(state, time) + times_h(by_time) * number(d))
        right += sum(u * number(weight) for u, weight in zip(increments, c, strict=True))
        increments.append(series.solve(series.constant(jacobian * gamma, length), right * gamma))
    return state + increments[-1]


def _order(step: Callable[[int], Series], guess: int, tolerance: Decimal, lost: int = 0) -> int:
    """The last power of h up to which the step is right; 0 if it is not consistent. So many digits
    may be ``lost`` by cancellation."""
    length = min(max(guess, 0), 32) + 2
    with localcontext(prec=_DIGITS + lost):
        while True:
            exact = _solution(length)
            sizes = abs(exact).max(axis=0)
            try:
                differs = abs(step(length) - exact).max(axis=0) > tolerance * sizes
            except ArithmeticError:  # It divides by 0 where nothing moves.
                return 0
            if differs.any() or length > HIGHEST_ORDER:
                return max(int(differs.argmax()) - 1, 0) if differs.any() else HIGHEST_ORDER
            length = min(2 * length, HIGHEST_ORDER + 1)


def order_of_tableau(method: Rosenbrock, guess: int) -> int:
    return _order(lambda length: _rosenbrock_step(method, length), guess, _ROUNDED_TOLERANCE)


def order_of_stage(scheme: Scheme, stage: Stage, guess: int) -> int:
    """``guess`` only saves time."""
    tolerance = _ROUNDED_TOLERANCE if scheme.has_rounded_coefficients else _EXACT_TOLERANCE
    step = partial(_graph_step, scheme, stage, rounding=tolerance)
    return _order(step, guess, tolerance, 6 * int(math.log10(scheme.largest_weight)))


@lru_cache(maxsize=256)
def computed_order(scheme: Scheme) -> int:
    guess = int(scheme.order)
    if scheme.rosenbrock:
        return order_of_tableau(scheme.rosenbrock, guess)
    return order_of_stage(scheme, scheme.result, guess)
