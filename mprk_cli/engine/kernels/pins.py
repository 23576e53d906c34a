"""Species that rest on a jump of their own rate, such as an empty pool under ``1 if A > 0 else 0``.

Just above the jump the species falls, and just below it rises, so no step size follows it. It is
*pinned* instead: it stays where it is, and the rates are a blend of those on both sides (Filippov).
The blend's *share* takes the species' place as an unknown, whose equation is that the species does
not move. A Rosenbrock method solves such an equation at its full order.
"""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel, shared
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.control import tolerance
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.jacobian import (
    assemble,
    factor_matrix,
    linearise,
    solve,
)
from mprk_cli.engine.kernels.rosenbrock import begin_stage, finish_step, prepare_step
from mprk_cli.engine.kernels.slope import probe_slope
from mprk_cli.engine.kernels.stages import stage_time

# How many tolerances away a jump may be.
_REACH = 4.0
_LOOSEST = 1e-3
_SWEEPS = 20
# Two species on one jump give a singular matrix. This keeps it finite, and one share gets absurd.
_SEPARATION = 1e-12
_ABSURD = 1e3


@shared
def find_pins(m: Machine, x: Values) -> None:
    """After a rejection, examine the species whose error was a good part of their change."""
    pins, clock, y, error, largest = m.pins, m.clock, m.work, m.ledger.error, 0.0
    for j in range(m.model.size):
        largest = max(largest, error[j])
    for j in range(m.model.size):
        allowed, slot = tolerance(m, min(clock.rtol, _LOOSEST), j, 0.0), pins.count[0]
        suspect = error[j] > max(0.003 * abs(x[j] - y[j]), 0.01 * min(allowed, largest))
        if not suspect or pins.slot[j] > 0 or slot == data.MOST_PINS:
            continue
        low, high = y[j] - _REACH * allowed, y[j] + _REACH * allowed
        low = low if m.model.signed[j] else max(low, 0.0)
        above = _own_slope(m, clock.t, j, high)
        below = _own_slope(m, clock.t, j, low) if above < 0.0 else 0.0
        # A steep but smooth rate goes on changing beyond.
        if (
            below > 0.0
            and above < -1e-9 * below
            and abs(_own_slope(m, clock.t, j, 2 * high - low) - above) < 0.01 * (below - above)
        ):
            pins.species[slot], pins.low[slot], pins.high[slot] = j, low, high
            pins.rest[slot], pins.share[slot] = y[j], below / (below - above)
            pins.slot[j] = pins.count[0] = slot + 1


@kernel
def _own_slope(m: Machine, t: float, j: int, value: float) -> float:
    _fill_start(m)
    m.pins.start[j] = value
    _blended_slope(m, t, math.inf, m.pins.start, m.probed)
    return float(m.probed[j])


@kernel
def _fill_start(m: Machine) -> None:
    pins = m.pins
    for j in range(m.model.size):
        pins.start[j] = pins.share[pins.slot[j] - 1] if pins.slot[j] > 0 else m.work[j]


@kernel
def _above_all(m: Machine, x: Values) -> Values:
    pins = m.pins
    for j in range(m.model.size):
        pins.state[j] = pins.high[pins.slot[j] - 1] if pins.slot[j] > 0 else x[j]
    return pins.state


@kernel
def _blended_slope(m: Machine, t: float, h: float, x: Values, slope: Values) -> None:
    """x holds shares. What a species has beyond its rest leaves it over the step h."""
    pins, n, state = m.pins, m.model.size, _above_all(m, x)
    above, below = pins.slopes, at(pins.slopes, n)
    probe_slope(m, t, state, above)
    for i in range(n):
        slope[i] = above[i]
    for slot in range(pins.count[0]):
        j = pins.species[slot]
        state[j] = pins.low[slot]
        probe_slope(m, t, state, below)
        state[j] = pins.high[slot]
        for i in range(n):
            slope[i] -= (1.0 - x[j]) * (above[i] - below[i])
        slope[j] += (m.work[j] - pins.rest[slot]) / h


@shared
def pinned_step(m: Machine, t: float, h: float, end: float) -> None:
    """A Rosenbrock step, whose result holds shares."""
    tableau, pins = m.tableau, m.pins
    _prepare_pins(m, t, h, end)
    prepare_step(m, h)
    assemble(m, m.jacobian.partials)
    _set_share_columns(m)
    factor_matrix(m, m.jacobian.pivots)
    for stage in range(tableau.stages):
        u = begin_stage(m, pins.start, stage, h, end > t)
        _blended_slope(m, stage_time(m, t, h, end, tableau.times[stage]), h, tableau.result, u)
        for slot in range(pins.count[0]):  # A share has no inertia.
            j = pins.species[slot]
            tableau.right[j] = (
                h * tableau.d[stage] * m.jacobian.time_derivative[j] if end > t else 0.0
            )
        solve(m, tableau.right, u)
    finish_step(m)


@kernel
def _prepare_pins(m: Machine, t: float, h: float, end: float) -> None:
    """Find the shares at the start, free the species that leave, and blend the partials."""
    pins, n, above = m.pins, m.model.size, m.pins.slopes
    leaving = 0
    while leaving >= 0 and pins.count[0] > 0:
        state = _above_all(m, m.work)
        probe_slope(m, t, state, above)
        for slot in range(pins.count[0]):
            state[pins.species[slot]] = pins.low[slot]
            probe_slope(m, t, state, m.probed)
            state[pins.species[slot]] = pins.high[slot]
            for i in range(n):
                pins.jump[slot * n + i] = above[i] - m.probed[i]
        leaving = _settle_shares(m, above)
        if leaving >= 0:
            _release(m, leaving)
    _fill_start(m)

    state, partials, count = _above_all(m, m.work), m.jacobian.partials, m.jacobian.count
    at_high, at_low = pins.partials, at(pins.partials, count)
    linearise(m, t, end, state, at_high)
    for p in range(count):
        partials[p] = at_high[p]
    for slot in range(pins.count[0]):
        j = pins.species[slot]
        state[j] = pins.low[slot]
        linearise(m, t, end, state, at_low)
        state[j] = pins.high[slot]
        for p in range(count):
            partials[p] -= (1.0 - pins.share[slot]) * (at_high[p] - at_low[p])
        # A pool drains to zero, at half the speed that its rates have to spare.
        jump = pins.jump[slot * n + j]
        spare = (1.0 - pins.share[slot]) * jump if pins.low[slot] == 0.0 else 0.0
        pins.rest[slot] = max(m.work[j] + h * spare / 2, min(m.work[j], 0.0))
        pins.start[j] -= (m.work[j] - pins.rest[slot]) / h / jump


@inlined
def _settle_shares(m: Machine, above: Values) -> int:
    """Returns a slot whose species no share between 0 and 1 holds still, or -1."""
    pins, n, leaving = m.pins, m.model.size, -1
    for _ in range(min(_SWEEPS, pins.count[0] ** 4)):
        leaving = -1
        for slot in range(pins.count[0]):
            j = pins.species[slot]
            slope = above[j]
            for other in range(pins.count[0]):
                slope -= (1.0 - pins.share[other]) * pins.jump[other * n + j]
            share = pins.share[slot] - slope / pins.jump[slot * n + j]
            if not (0.0 <= share <= 1.0 and pins.jump[slot * n + j] < 0.0):
                leaving = slot
            pins.share[slot] = min(share, 1.0) if share > 0.0 else 0.0
    return leaving


@kernel
def _release(m: Machine, slot: int) -> None:
    pins, j = m.pins, m.pins.species[slot]
    if pins.share[slot] == 1.0 and m.work[j] >= 0.0:  # It rises, so it starts above its jump.
        m.work[j] = max(m.work[j], m.model.floor)
    last = pins.count[0] = pins.count[0] - 1
    pins.species[slot], pins.share[slot] = pins.species[last], pins.share[last]
    pins.low[slot], pins.high[slot] = pins.low[last], pins.high[last]
    pins.rest[slot] = pins.rest[last]
    pins.slot[pins.species[slot]] = slot + 1
    pins.slot[j] = 0


@kernel
def _set_share_columns(m: Machine) -> None:
    """In the matrix, a pinned species' column is the derivative by its share, with no shift."""
    pins, jacobian, terms, n = m.pins, m.jacobian, m.jacobian.terms, m.model.size
    for i in range(n):
        for k in range(terms.start[i], terms.start[i + 1]):
            slot = pins.slot[jacobian.species[terms.index[k]]] - 1
            if slot >= 0:
                m.factors[jacobian.position[k]] = -pins.jump[slot * n + i]
    for slot in range(pins.count[0] if pins.count[0] > 1 else 0):
        m.factors[jacobian.diagonal[pins.species[slot]]] *= 1.0 + _SEPARATION


@kernel
def finish_pins(m: Machine, clock: Any, h: float, x: Values, estimate: Values) -> None:
    """Put each species back in its share's place, with the error of having held it."""
    pins, absurd = m.pins, -1
    for slot in range(pins.count[0]):
        j = pins.species[slot]
        moved = h * abs(pins.jump[slot * m.model.size + j])
        outside = max(x[j] - 1.0, -x[j], 0.0)
        unsure = abs(estimate[j]) * min(moved, tolerance(m, clock.rtol, j, 0.0) / (10 * clock.rtol))
        absurd = slot if x[j] > _ABSURD and pins.count[0] > 1 else absurd
        x[j], m.ledger.error[j] = pins.rest[slot], max(outside * moved / 2, unsure)
    if absurd >= 0:
        pins.share[absurd] = 1.0
        _release(m, absurd)


@kernel
def release_all(m: Machine) -> None:
    for j in range(m.model.size):
        m.pins.slot[j] = 0
    m.pins.count[0] = 0
