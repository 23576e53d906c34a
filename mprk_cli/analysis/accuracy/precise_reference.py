"""A solution in as many digits as mpmath is set to. It shares no step with any scheme.

A matrix has its exponential. Other models take the midpoint rule, extrapolated to a step of zero
(Bulirsch and Stoer 1966).
"""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

from mprk_cli.analysis.integration import integrate
from mprk_cli.analysis.stability.steady import fastest_rate
from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.precise import State, as_meant, precise_function
from mprk_cli.errors import InputError
from mprk_cli.systems.base import System
from mprk_cli.systems.linear import LinearSystem
from mprk_cli.systems.reactions import ReactionSystem

Slope = Callable[[Any, Any], Any]

# The span, in units of the model's shortest time scale. The midpoint rule has to resolve that.
_STIFFEST = 2000
_MOST_STRETCHES = 600
_MOST_HALVINGS = 30


def require_smooth_and_small(system: System, t_span: tuple[float, float], y0: Floats) -> None:
    if not isinstance(system, LinearSystem | ReactionSystem) or system.events or system.signed.auto:
        raise InputError(
            "more digits are for a matrix, reactions or equations, without events, `space` or "
            "`signed: auto`."
        )
    limits.require_at_most(system.size, limits.PRECISE_SPECIES, "species for more digits")
    if isinstance(system, LinearSystem):
        return
    run = integrate(system, t_span, y0, rtol=1e-8, max_rows=2000)
    # A branch may begin or end just where the span does.
    middles = (run.t[1:] + run.t[:-1]) / 2, (run.y[:, 1:] + run.y[:, :-1]) / 2
    branches = system.evaluate(
        [*system.switches, *system.thresholds], *middles, system.parameter_values()
    )
    if (changed := (abs(branches - branches[:, :1]) > 0).any(axis=0)).any():
        raise InputError(
            f"a rate has a jump or a kink near t = {run.t[changed.argmax()]:.3g}, where no scheme "
            "keeps its order. For more digits, end before that with t_end."
        )
    rows = np.linspace(0, len(run.t) - 1, 20).astype(int)
    speed = max(fastest_rate(system, run.t[k], run.y[:, k]) for k in rows.tolist())
    if speed * (t_span[1] - t_span[0]) > _STIFFEST:
        raise InputError(
            f"the model is too stiff for a reference in more digits, and for a scheme to show its "
            f"order. Its shortest time scale is {1 / speed:.2g}. Choose a t_end that is nearer."
        )


def precise_solution(system: System, t_span: tuple[Any, Any], y0: State) -> tuple[State, str]:
    """The state at the end, and the name of its method."""
    digits = mpmath.mp.dps
    # Extrapolation magnifies rounding.
    with mpmath.extradps(20 + digits // 3):
        slope = _slope_of(system)
        if isinstance(system, LinearSystem):
            columns = [slope(0, unit).tolist() for unit in np.eye(system.size, dtype=int).tolist()]
            exponential = mpmath.expm(mpmath.matrix(columns).T * (t_span[1] - t_span[0]))
            return list(exponential * mpmath.matrix(y0)), "the matrix exponential"
        return _follow(slope, t_span, np.array(y0), digits + 5), "the extrapolated midpoint rule"


def _slope_of(system: System) -> Slope:
    """From the flows, whose coefficients may be rounded otherwise than those of the equations."""
    flows, weights = system.flows, np.array(list(map(as_meant, system.weights.tolist())))
    rates_at = (
        precise_function(system, system.rate_laws)
        if isinstance(system, ReactionSystem)
        else lambda t, y: y
    )
    columns = flows.rate[flows.channel], flows.sign[flows.channel] > 0, flows.origin, flows.target
    each = list(
        zip(*(c.tolist() for c in columns), map(as_meant, flows.coefficient.tolist()), strict=True)
    )
    reversible = set(flows.rate[flows.sign < 0].tolist())

    def slope(t: Any, y: Any) -> Any:
        rates, total = rates_at(t, y), [mpmath.mp.zero] * (system.size + 1)
        for rate, is_forward, origin, target, coefficient in each:
            if rate not in reversible or (rates[rate] < 0) != is_forward:
                amount = coefficient * (rates[rate] if is_forward else -rates[rate])
                total[origin] -= amount
                total[target] += amount
        return np.array(total[:-1]) / weights

    return slope


def _follow(slope: Slope, t_span: tuple[Any, Any], y: Any, digits: int) -> State:
    (t, end), length, columns = t_span, t_span[1] - t_span[0], 8 + digits // 3
    shortest = length / 2**_MOST_HALVINGS
    for _ in range(_MOST_STRETCHES):
        is_last, stretch = length >= end - t, min(length, end - t)
        reached, used = _extrapolated(slope, t, y, stretch, columns, digits)
        if reached is not None and is_last:
            return list(reached)
        if reached is not None:
            t, y, length = t + stretch, reached, stretch * (2 if used < 0.8 * columns else 1)
        elif (length := stretch / 2) < shortest:
            break
    raise InputError(
        f"no reference in so many digits was found beyond t = {float(t):.6g}, where the model is "
        "stiff or not smooth. Ask for fewer digits, or choose another span."
    )


def _extrapolated(
    slope: Slope, t: Any, y: Any, length: Any, columns: int, digits: int
) -> tuple[Any, int]:
    """The state after this length and the columns that it took; or None."""
    row: list[Any] = []
    first, change = slope(t, y), mpmath.inf
    for k in range(1, columns + 1):
        h = length / (2 * k)
        before, now = y, y + first * h
        for step in range(1, 2 * k):
            before, now = now, before + slope(t + step * h, now) * (2 * h)
        earlier, row = row, [now]
        for j, other in enumerate(earlier, 1):
            row.append(
                row[-1] + (row[-1] - other) * (mpmath.mpf((k - j) ** 2) / (k**2 - (k - j) ** 2))
            )
        if not all(map(mpmath.isfinite, row[-1])):
            break
        if earlier:
            size = max(*abs(y), *abs(row[-1])) or 1
            previous, change = change, max(abs(row[-1] - earlier[-1])) / size
            if max(change, previous / 1000) < mpmath.mpf(10) ** -digits:
                return row[-1], k
            # At half the columns, about half the digits must be there.
            if k == columns // 2 and change > mpmath.mpf(10) ** (-digits / 3):
                break
    return None, columns
