"""Models that are Python functions, against SciPy on the same function."""

import warnings
from functools import partial
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.integrate import odeint, solve_ivp

from benchmarks import problems
from benchmarks.measure import speedup
from mprk_cli import ProductionDestructionSystem, solve


def _quickest(solver, reference, error, settings):
    """The least time of a setting that reaches the error, in units of the largest value."""
    best = np.inf
    for series in settings:
        for setting in series:
            times = []
            while len(times) < 7 and sum(times) < 0.5:
                began = perf_counter()
                reached = abs(solver(*setting) - reference).max() <= error * reference.max()
                times.append(perf_counter() - began if reached else np.inf)
            best = min(best, *times)
            if reached:
                break
    return best


def _settings(scale, first, last):
    rtols = 10.0 ** -np.arange(first, last, 0.5)
    return [[(rtol, rtol * scale * factor) for rtol in rtols] for factor in (1, 1e-2, 1e-5)]


def _epidemic():
    _, f, y0 = problems.age_groups()
    span = (0, 365)
    reference = solve_ivp(f, span, y0, "DOP853", rtol=1e-13, atol=1e-10).y[:, -1]
    solvers = {
        "mprk": lambda r, a: solve(f, span, y0, rtol=r, atol=a, dt_max=365, t_eval=[365]).y_end,
        "LSODA": lambda r, a: solve_ivp(f, span, y0, "LSODA", rtol=r, atol=a).y[:, -1],
        "odeint": lambda r, a: odeint(f, y0, span, rtol=r, atol=a, tfirst=True, mxstep=10**5)[-1],
    }
    for error in (1e-3, 1e-6):
        race = partial(_quickest, reference=reference, error=error, settings=_settings(1e6, 2, 11))
        times = {name: race(solver) for name, solver in solvers.items()}
        for peer in ("LSODA", "odeint"):
            yield speedup(
                f"64 species as a plain `f`, {error:.0e}", times["mprk"], times[peer], 1 / 3, peer
            )


def _porous_medium():
    flows, f, y0, _ = problems.porous_medium(2000)
    pattern = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(2000, 2000))

    def bdf(rtol, atol):
        return solve_ivp(f, (1, 2), y0, "BDF", [2], rtol=rtol, atol=atol, jac_sparsity=pattern).y[
            :, -1
        ]

    def ours(rtol, atol):
        system = ProductionDestructionSystem(flows)
        return solve(system, (1, 2), y0, rtol=rtol, atol=atol, dt_max=1, t_eval=[2]).y_end

    reference = bdf(1e-8, 1e-10)
    for error in (1e-3, 1e-5):
        times = (
            _quickest(solver, reference, error, _settings(1, 2, 8)[:2]) for solver in (ours, bdf)
        )
        yield speedup(f"porous medium, 2,000 cells, {error:.0e}", *times, 1, "BDF")


def functions():
    """Time to reach an error (the largest at the end, over the largest value), each solver at its
    best tolerances and with no bound on its steps. BDF gets the pattern; mprk finds it, and that is
    timed."""
    warnings.simplefilter("ignore")
    yield from _epidemic()
    yield from _porous_medium()
