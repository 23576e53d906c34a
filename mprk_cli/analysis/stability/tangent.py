"""The derivative of a step at a steady state y*, from the stages that the engine runs.

At y* every stage is a multiple of y* (its *level*) and every slope is zero. So each stage has a
short exact derivative, and the factors that GeCo and BBKS put on a slope drop out with their
kinks. The same rules give the Jacobian, on matrices, and the stability function, on numbers.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

from mprk_cli.schemes import stages as st
from mprk_cli.schemes.stages import START, Coefficient, Rosenbrock, Scheme, Stage


@dataclass(frozen=True)
class Operators:
    """A system at y*, times the step size, in some arithmetic. The defaults are for numbers.

    ``jacobian`` is h df/dy. ``forward`` and ``backward`` are the rate matrices of the flows and
    of the reversed flows, times h. ``drain`` is the diagonal part of -``forward``, and
    ``damping`` is phi of its trace.
    """

    jacobian: Any
    forward: Any
    number: Callable[[Coefficient], Any]
    backward: Any = 0
    drain: Any = 0
    damping: Any = 1
    one: Any = 1
    times: Callable[[Any, Any], Any] = operator.mul
    solve: Callable[[Any, Any], Any] = lambda matrix, right: right / matrix


def step_derivative(scheme: Scheme, at: Operators) -> Any:
    if scheme.rosenbrock:
        return _rosenbrock_derivative(scheme.rosenbrock, at)
    levels, derivatives = scheme.levels(at.number), {START: at.one}
    for stage in scheme.stages[1:]:
        derivatives[stage] = _differentiate(stage, at, levels, derivatives)
    return derivatives[scheme.result]


def _differentiate(
    stage: Stage, at: Operators, level: dict[Stage, Any], d: dict[Stage, Any]
) -> Any:
    """For ``Rates``, the derivative is that of h f."""
    number, value = at.number, level[stage]
    match stage:
        case st.Rates(state) | st.Slope(state):
            return at.times(at.jacobian, d[state])
        case st.Patankar(base, weights, sigma):
            used = [(number(weight), rates) for rates, weight in weights.items() if weight]
            shares = [weight * level[rates] / level[sigma] for weight, rates in used]
            ratio = value / level[sigma]
            flows = at.forward * sum(share for share in shares if share > 0)
            if any(share < 0 for share in shares):
                flows = flows - at.backward * sum(share for share in shares if share < 0)
            right = d[base] - at.times(flows, d[sigma]) * ratio
            for weight, rates in used:
                right = right + d[rates] * (weight * ratio)
            return at.solve(at.one - flows, right)
        case st.Unconserved(rates, weight):
            w = number(weight)  # At y* the gain equals the loss, so swapping them changes nothing.
            return d[rates.state] + at.solve(at.one + at.drain * abs(w), d[rates] * w)
        case st.Sum(weights):
            terms = (d[part] * number(weight) for part, weight in weights.items() if weight)
            return reduce(operator.add, terms)
        case st.Geometric(a, b, power):
            q = number(power)
            return d[a] * (value * (1 - q) / level[a]) + d[b] * (value * q / level[b])
        case st.Ratio(a, b, c):
            factor, above, below = (d[part] * (value / level[part]) for part in (a, b, c))
            return factor + above - below
        case st.Damped(slope, by):
            return d[slope] * at.damping if isinstance(by, st.Loss) else d[slope]
        case st.Throttled(slope):
            return d[slope]
        case st.Advance(slope):
            return at.one + d[slope]
        case st.Loss():
            return None
    raise NotImplementedError(f"{type(stage).__name__} has no derivative rule")


def _rosenbrock_derivative(method: Rosenbrock, at: Operators) -> Any:
    matrix = at.one / at.number(method.gamma) - at.jacobian
    increments: list[Any] = []
    for a, c in zip(method.a, method.c, strict=True):
        state = at.one
        for weight, u in zip(a, increments, strict=True):
            state = state + u * at.number(weight)
        right = at.times(at.jacobian, state)
        for weight, u in zip(c, increments, strict=True):
            right = right + u * at.number(weight)
        increments.append(at.solve(matrix, right))
    return state + increments[-1]
