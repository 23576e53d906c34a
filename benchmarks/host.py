"""mprk inside another simulation."""

import numpy as np

from benchmarks import problems
from benchmarks.measure import Row, best_times, duration, example
from mprk_cli import Stepper, solve


def stepper():
    """1,000 calls of `Stepper.advance` on 100 `npzd` cells, over one `solve` of the same steps that
    saves only its end."""
    system, y0, dt = example("npzd").system, problems.start(100, 4), 0.01
    host = Stepper(system, "mprk22(1)", cells=100)

    def calls():
        y = y0.copy()
        for k in range(1000):
            host.advance(y, k * dt, dt)
        return y

    def at_once():
        return solve(system, (0, 10), y0, dt=dt, t_eval=[10], threads=1).y_end

    np.testing.assert_allclose(calls(), at_once(), rtol=1e-12)
    ours, peer = best_times(calls, at_once, rounds=30)
    yield Row("100 cells, 1,000 steps", duration(ours), duration(peer), ours / peer, at_most=3)
