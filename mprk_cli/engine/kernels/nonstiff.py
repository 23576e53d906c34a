"""Explicit steps for a Python function, for as long as it is not stiff.

Its Jacobian takes a call for each group of species, so a Rosenbrock step may cost ten explicit
ones. The same guard holds both kinds.
"""

import math

from mprk_cli.engine.codegen.jit import kernel, shared
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.slope import evaluate_slope
from mprk_cli.engine.kernels.stages import stage_time

# The pair is stable while h times the fastest rate is under 3.3.
_NEARLY_UNSTABLE = 2.5


@shared
def explicit_step(m: Machine, t: float, h: float, end: float) -> None:
    """Its last stage is at its result. ``increments`` holds the slopes."""
    pair, n, stride, x = m.explicit, m.model.size, m.model.stride, m.tableau.result
    clock, slopes, last = m.clock, pair.increments, pair.stages - 1
    for stage in range(clock.known_slope, pair.stages):
        for j in range(n):
            moved = 0.0
            for k in range(stage):
                moved += pair.a[stage * pair.stages + k] * slopes[k * stride + j]
            pair.result[j], x[j] = x[j], m.work[j] + h * moved
        evaluate_slope(
            m, stage_time(m, t, h, end, pair.times[stage]), x, at(slopes, stage * stride)
        )
    clock.known_slope = m.fault[0] == 0.0
    for j in range(n):
        error = 0.0
        for k in range(last + 1):
            error += pair.d[k] * slopes[k * stride + j]
        m.ledger.error[j] = abs(h * error)
        m.fault[0] += 0.0 if error == error else math.nan


@shared
def choose_kind(m: Machine, h: float, x: Values, unchanged: int) -> None:
    """After an accepted step. ``unchanged`` says that the next one starts just where it ended."""
    clock, pair, n = m.clock, m.explicit, m.model.size
    # How many explicit steps cost as much as one Rosenbrock step.
    ratio = 1 + m.jacobian_cost / 6
    if not clock.explicit:
        # It waits for some steps, in which the Rosenbrock method can show how long they may be.
        clock.strained, clock.known_slope = max(clock.strained - 2, 0), 0
        if clock.strained == 0 and m.pins.count[0] == 0:
            clock.explicit = clock.h * _fastest_rate(m) < 0.5 * _NEARLY_UNSTABLE * ratio
        return
    # The last two stages are at one time, so their differences give the fastest rate.
    last, before = (
        at(pair.increments, (pair.stages - 1) * m.model.stride),
        at(pair.increments, (pair.stages - 2) * m.model.stride),
    )
    change, distance = 0.0, 0.0
    for j in range(n):
        scale = m.ledger.atol[j] + clock.rtol * abs(x[j]) + 1e-150
        change += ((last[j] - before[j]) / scale) ** 2
        distance += ((x[j] - pair.result[j]) / scale) ** 2
        pair.increments[j] = last[j]
    clock.known_slope = unchanged
    strained = h * h * change > _NEARLY_UNSTABLE**2 * distance or (clock.retries > 1)
    clock.strained = max(clock.strained + (2 if strained else -1), 0)
    clock.explicit = clock.strained < 12 + 4 * ratio


@kernel
def _fastest_rate(m: Machine) -> float:
    """The largest sum of |df/dy| over a row, which is a bound."""
    terms, fastest = m.jacobian.terms, 0.0
    for i in range(m.model.size):
        total = 0.0
        for k in range(terms.start[i], terms.start[i + 1]):
            total += abs(terms.coefficient[k] * m.jacobian.partials[terms.index[k]])
        fastest = max(fastest, total / terms.divisor[i])
    return fastest
