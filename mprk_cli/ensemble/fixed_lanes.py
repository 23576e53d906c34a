"""Members that take the same fixed steps, side by side."""

from time import perf_counter

import numpy as np

from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.kernels.fixed import advance_members
from mprk_cli.engine.plan import Mode
from mprk_cli.engine.workspace import borrow
from mprk_cli.ensemble.batch import Batch
from mprk_cli.solution import Solution

_SECONDS_PER_COST = 2e-10  # of a step of one member, at the least


def run_fixed_lanes(batch: Batch) -> Solution:
    system, plan = batch.system, batch.plan
    space, idle = borrow(system, plan.scheme, Mode.FIXED, WIDTH)
    m, watched = space.machine, np.empty((2 + len(system.invariants), len(batch)))
    space.state[:] = batch.y0[0, :, None]
    space.writer.consider(m, _SECONDS_PER_COST * space.cost * plan.fixed_steps() * len(batch))
    clock, began = np.frombuffer(plan.clock, np.int64).copy(), perf_counter()
    # Copies are contiguous and writable, so that the kernel is compiled for one signature.
    members = batch.y0.copy(), batch.parameters.copy(), batch.states, watched
    advance_members(m.address, clock, plan.stops, *members, batch.cancel)
    batch.check_cancel()
    space.writer.note(m, perf_counter() - began, batch.later / len(batch), system.solves)
    steps = int(m.clock[0]["steps"])
    idle.append(space)
    return batch.solution(space, (steps, 0, 0), watched[1:].T, np.flatnonzero(watched[0] != 0))
