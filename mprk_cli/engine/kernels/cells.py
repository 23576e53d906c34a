"""One fixed step of a host model's cells, in place. A call costs little more than the step."""

import math
from typing import Any

from numba import float64, int64

from mprk_cli.engine.codegen.jit import entry
from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.codegen.structs import as_reals
from mprk_cli.engine.kernels.data import open_cells
from mprk_cli.engine.kernels.fixed import next_fixed_step, take_fixed_step
from mprk_cli.engine.kernels.rates import prepare_parameters


@entry(int64(int64, float64[:, :], float64, float64))
def advance_cells(address: int, y: Any, t: float, dt: float) -> int:
    """Returns how many cells failed. Those stay as they were."""
    cells, failures = open_cells(address), 0
    m = cells.wide
    clock, n, state, failed = m.clock, m.model.size, as_reals(m.work), as_reals(m.failed)
    clock.origin, clock.dt, clock.cap = t, dt, math.inf
    for first in range(cells.first, cells.last, WIDTH):
        used = min(WIDTH, cells.last - first)
        m.fault[0] = m.failed[0] = 0.0
        for j in range(n):
            for lane in range(WIDTH):
                state[j * WIDTH + lane] = value = y[first + min(lane, used - 1), j]
                if not 0.0 <= value < math.inf:
                    failed[lane] = math.nan
        for row in range(cells.given):
            for lane in range(WIDTH):
                value = cells.values[row * cells.count + first + min(lane, used - 1)]
                if not cells.least[row] <= value < math.inf:
                    failed[lane] = math.nan
                if cells.parameter[row] >= 0:
                    as_reals(m.parameters)[cells.parameter[row] * WIDTH + lane] = value
        if cells.given > 0 or first == cells.first:
            prepare_parameters(m)
        clock.t, clock.inside, clock.cut = t, 0, 1
        while clock.cut:
            h, end, resume = next_fixed_step(m, clock, t + dt)
            if h > 0.0:
                take_fixed_step(m, clock.t, h, end)
            clock.t, clock.inside = resume, clock.cut
        for lane in range(used):
            cells.bad[first + lane] = bad = failed[lane] != 0.0
            failures += bad
            for j in range(0 if bad else n):
                y[first + lane, j] = state[j * WIDTH + lane]
    return failures
