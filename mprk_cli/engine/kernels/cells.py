"""One fixed step of a host model's cells, in place. A call costs little more than the step."""

import math
from typing import Any

from numba import float64, int64, uint64

from mprk_cli.engine.codegen.jit import entry, kernel
from mprk_cli.engine.codegen.lanes import WIDTH, any_lane, where
from mprk_cli.engine.codegen.structs import Reals, as_reals, at
from mprk_cli.engine.kernels.data import open_cells
from mprk_cli.engine.kernels.fixed import next_fixed_step, take_fixed_step
from mprk_cli.engine.kernels.rates import prepare_parameters


@entry(int64(int64, float64[:, :], float64, float64))
def advance_cells(address: int, y: Any, t: float, dt: float) -> int:
    """Returns how many cells failed. Those stay as they were."""
    cells, failures = open_cells(address), 0
    m = cells.wide
    clock, state, failed = m.clock, as_reals(m.work), as_reals(m.failed)
    clock.origin, clock.dt, clock.cap = t, dt, math.inf
    for first in range(cells.first, cells.last, WIDTH):
        used = min(WIDTH, cells.last - first)
        m.fault[0], sound = 0.0, True
        _gather(y, first, used, state)
        for j in range(m.model.size):
            sound &= (m.work[j] >= 0.0) & (m.work[j] < math.inf)
        for row in range(cells.given):
            given = at(cells.values, row * cells.count + first)
            for lane in range(WIDTH):
                as_reals(m.check)[lane] = given[min(lane, used - 1)]
            sound &= (m.check[0] >= cells.least[row]) & (m.check[0] < math.inf)
            if cells.parameter[row] >= 0:
                m.parameters[cells.parameter[row]] = m.check[0]
        m.failed[0] = where(sound, 0.0, math.nan)
        if cells.given > 0 or first == cells.first:
            prepare_parameters(m)
        clock.t, clock.inside, clock.cut = t, 0, 1
        while clock.cut:
            h, end, resume = next_fixed_step(m, clock, t + dt)
            if h > 0.0:
                take_fixed_step(m, clock.t, h, end)
            clock.t, clock.inside = resume, clock.cut
        if not any_lane(m.failed[0] != 0.0):
            _scatter(state, y, first, used)
            continue
        for lane in range(used):
            if failed[lane] == 0.0:
                _scatter(at(state, lane), y, first + lane, 1)
            else:
                cells.bad[first + lane], failures = 1, failures + 1
    return failures


@kernel
def _gather(y: Any, first: int, used: int, state: Reals) -> None:
    """Unsigned indices spare the test for negative ones. Idle lanes copy the last cell."""
    for j in range(y.shape[1]):
        if used == WIDTH:
            for lane in range(WIDTH):
                state[j * WIDTH + lane] = y[uint64(first + lane), uint64(j)]
        else:
            for lane in range(WIDTH):
                state[j * WIDTH + lane] = y[uint64(first + min(lane, used - 1)), uint64(j)]


@kernel
def _scatter(state: Reals, y: Any, first: int, used: int) -> None:
    for j in range(y.shape[1]):
        for lane in range(used):
            y[uint64(first + lane), uint64(j)] = state[j * WIDTH + lane]
