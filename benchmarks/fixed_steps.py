"""Time for a step of MPRK22: one trajectory, ensembles, and large systems."""

from functools import partial

import numpy as np

from benchmarks import baselines, problems
from benchmarks.measure import Row, best_times, duration, example, speedup
from mprk_cli import LinearSystem, solve

MEMBERS = 100_000


def stepper(system, y0, dt, alpha=1, **options):
    def run(steps):
        end = steps * dt
        return solve(system, (0, end), y0, f"mprk22({alpha})", dt=dt, t_eval=[end], **options).y_end

    return run


def against(case, ours, our_steps, peer, peer_steps, at_least=None, members=1, rounds=7):
    """Both must compute the same thing before their times are compared."""
    np.testing.assert_allclose(ours(2), peer(2), rtol=1e-8)
    times = best_times(partial(ours, our_steps), partial(peer, peer_steps), rounds=rounds)
    return speedup(case, times[0] / our_steps / members, times[1] / peer_steps / members, at_least)


def trajectory():
    """One trajectory, time a step, against a NumPy loop of two `linalg.solve` calls."""
    real = example("real")
    A = real.system.matrix.toarray()
    for alpha in (1, 0.5, 5):
        peer = partial(baselines.numpy_loop, A, real.y0, 5.0, alpha=alpha)
        ours = stepper(real.system, real.y0, 5.0, alpha)
        yield against(
            f"N = 3, alpha = {alpha}", ours, 300_000, peer, 2000, 100 if alpha == 1 else None
        )
    for size, steps in ((10, 30_000), (30, 3000), (100, 300)):
        A, y0 = problems.dense(size), problems.start(size)
        peer = partial(baselines.numpy_loop, A, y0, 0.1)
        yield against(f"N = {size}, dense", stepper(LinearSystem(A), y0, 0.1), steps, peer, 300)
    npzd = example("npzd")
    peer = partial(baselines.npzd_loop, npzd.y0, 0.005)
    yield against("`npzd`", stepper(npzd.system, npzd.y0, 0.005), 200_000, peer, 1000, 60)


def ensemble():
    """100,000 members on two threads, time a step and member, against batched NumPy."""
    real, npzd = example("real").system, example("npzd").system
    y0, A = problems.start(MEMBERS, 3), real.matrix.toarray()
    for alpha in (1, 5):
        peer = partial(baselines.numpy_batch, A, y0, 5.0, alpha=alpha)
        ours, target = stepper(real, y0, 5.0, alpha, threads=2), 35 if alpha == 1 else None
        yield against(f"`real`, alpha = {alpha}", ours, 200, peer, 4, target, MEMBERS)
    starts = problems.start(MEMBERS, 4)
    peer = partial(baselines.npzd_batch, starts, 0.02)
    yield against("`npzd`", stepper(npzd, starts, 0.02, threads=2), 100, peer, 3, None, MEMBERS, 3)
    two, one = best_times(
        *(partial(stepper(real, y0, 5.0, threads=n), 200) for n in (2, 1)), rounds=15
    )
    yield speedup("`real`, against one thread", two / 200 / MEMBERS, one / 200 / MEMBERS, 1.7)


def large():
    """Large systems, time a step, against loops of `splu` and `linalg.solve`. Each of mprk's runs
    starts from the matrix, so its time includes the checks and the analysis of the pattern."""
    cases = (
        ("chain of 100,000", problems.chain(100_000), baselines.splu_loop, 50, 4),
        ("grid of 200 x 200", problems.grid(200), baselines.splu_loop, 20, 1.5),
        ("dense N = 1,000", problems.dense(1000), baselines.numpy_loop, 50, 1),
    )
    for case, A, loop, steps, target in cases:
        y0 = problems.start(A.shape[0])

        def ours(steps, A=A, y0=y0):
            return stepper(LinearSystem(A), y0, 0.5)(steps)

        yield against(
            f"{case}, {steps} steps", ours, steps, partial(loop, A, y0, 0.5), 4, target, rounds=3
        )


def scaling():
    """Time for ten times the size, over the time for the size."""
    real = example("real")

    def chain(size):
        A, y0 = problems.chain(size), problems.start(size)
        return lambda: stepper(LinearSystem(A), y0, 0.5)(20)

    cases = {
        "chain of 100,000 to 1,000,000": (chain(10**5), chain(10**6)),
        "100,000 to 1,000,000 members": [
            partial(stepper(real.system, problems.start(n, 3), 5.0), 50) for n in (10**5, 10**6)
        ],
        "300,000 to 3,000,000 steps": [
            partial(stepper(real.system, real.y0, 5.0), n) for n in (300_000, 3_000_000)
        ],
    }
    for case, tasks in cases.items():
        small, big = best_times(*tasks, rounds=4)
        yield Row(case, duration(big), duration(small), big / small, at_most=13)
