"""Time for a step of MPRK22: one trajectory, ensembles, and large systems."""

from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import baselines, problems
from benchmarks.measure import Row, best_times, duration, example, speedup
from mprk_cli import LinearSystem, solve

MEMBERS = 100_000


def stepper(system, y0, dt, alpha=1, **options):
    def run(steps):
        end = steps * dt
        return solve(system, (0, end), y0, f"mprk22({alpha})", dt=dt, t_eval=[end], **options).y_end

    return run


def against(case, ours, our_steps, peer, peer_steps, at_least=None, members=1, rounds=7, **row):
    """Both must compute the same thing before their times are compared."""
    np.testing.assert_allclose(ours(2), peer(2), rtol=1e-8)
    times = best_times(partial(ours, our_steps), partial(peer, peer_steps), rounds=rounds)
    our_time, peer_time = times[0] / our_steps / members, times[1] / peer_steps / members
    return speedup(case, our_time, peer_time, at_least, **row)


def trajectory():
    """One trajectory, time a step, against a Python loop that calls LAPACK."""
    real = example("real")
    A = real.system.matrix.toarray()
    for alpha in (1, 0.5, 5):
        peer = partial(baselines.lapack_loop, A, real.y0, 5.0, alpha=alpha)
        ours = stepper(real.system, real.y0, 5.0, alpha)
        yield against(
            f"N = 3, alpha = {alpha}", ours, 300_000, peer, 2000, 100 if alpha == 1 else None
        )
    for size, steps in ((10, 30_000), (30, 3000), (100, 300)):
        A, y0 = problems.dense(size), problems.start(size)
        peer = partial(baselines.lapack_loop, A, y0, 0.1)
        yield against(f"N = {size}, dense", stepper(LinearSystem(A), y0, 0.1), steps, peer, 300)
    npzd = example("npzd")
    peer = partial(baselines.npzd_loop, npzd.y0, 0.005)
    yield against("`npzd`", stepper(npzd.system, npzd.y0, 0.005), 200_000, peer, 1000, 60)


def ensemble():
    """100,000 members, time a step and member, against batched NumPy, which has one thread."""
    real, npzd = example("real").system, example("npzd").system
    y0, A = problems.start(MEMBERS, 3), real.matrix.toarray()
    for alpha, threads in product((1, 5), (1, 2)):
        peer = partial(baselines.numpy_batch, A, y0, 5.0, alpha=alpha)
        ours = stepper(real, y0, 5.0, alpha, threads=threads)
        case, target = f"`real`, alpha = {alpha}", 35 if (alpha, threads) == (1, 2) else None
        yield against(case, ours, 200, peer, 4, target, MEMBERS, threads=(threads, 1))
    starts = problems.start(MEMBERS, 4)
    peer = partial(baselines.npzd_batch, starts, 0.02)
    for threads in (1, 2):
        ours = stepper(npzd, starts, 0.02, threads=threads)
        yield against("`npzd`", ours, 100, peer, 3, None, MEMBERS, 3, threads=(threads, 1))
    times = best_times(
        *(partial(stepper(real, y0, 5.0, threads=n), 200) for n in (2, 1)), rounds=15
    )
    two, one = (time / 200 / MEMBERS for time in times)
    yield speedup("`real`, against itself", two, one, 1.7, threads=(2, 1))


def large():
    """Large systems, time a step, against loops of `splu` and LAPACK. Both sides start from the
    matrix, so their times include ordering it and factoring the first stage."""
    cases = (
        ("chain of 100,000", problems.chain(100_000), baselines.splu_loop, 50, 6, 1),
        ("grid of 200 x 200", problems.grid(200), baselines.splu_loop, 20, 3, 1),
        ("dense N = 1,000", problems.dense(1000), baselines.lapack_loop, 50, 1, 1),
        ("dense N = 1,000", problems.dense(1000), baselines.lapack_loop, 50, 1, 2),
    )
    for name, A, loop, steps, target, threads in cases:
        y0 = problems.start(A.shape[0])

        def ours(steps, A=A, y0=y0):
            return stepper(LinearSystem(A), y0, 0.5)(steps)

        case, peer = f"{name}, {steps} steps", partial(loop, A, y0, 0.5)
        with threadpool_limits(threads):
            row = against(case, ours, steps, peer, steps, target, rounds=3, threads=(threads,) * 2)
        yield row


def scaling():
    """Time for ten times the size, over the time for the size."""
    real = example("real")

    def chain(size):
        A, y0 = problems.chain(size), problems.start(size)
        return lambda: stepper(LinearSystem(A), y0, 0.5)(20)

    cases = {
        "chain of 100,000 to 1,000,000": (chain(10**5), chain(10**6)),
        "100,000 to 1,000,000 members": [
            partial(stepper(real.system, problems.start(n, 3), 5.0, threads=2), 50)
            for n in (10**5, 10**6)
        ],
        "300,000 to 3,000,000 steps": [
            partial(stepper(real.system, real.y0, 5.0), n) for n in (300_000, 3_000_000)
        ],
    }
    for case, tasks in cases.items():
        small, big = best_times(*tasks, rounds=4)
        threads = (2, 2) if "members" in case else (1, 1)
        yield Row(case, duration(big), duration(small), big / small, at_most=13, threads=threads)
