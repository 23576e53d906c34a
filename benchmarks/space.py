"""Reactions in space."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from subprocess import run
from timeit import repeat, timeit

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.command_line import python
from benchmarks.measure import CONFIGS, Row, best_times, duration, speedup
from mprk_cli import load, solve

# Hairer and Wanner's two problems, on cells.
LINE = """
odes: {u: 1 + u^2 * v - 4 * u, v: 3 * u - u^2 * v}
space: {cells: [500], length: [1], diffusion: 0.02, boundary: {value: {u: 1, v: 3}}}
y0: {u: 1 + sin(2 * pi * x), v: 3}
t_end: 10
"""
PLANE = """
odes: {u: 1 + u^2 * v - 4.4 * u, v: 3.4 * u - u^2 * v}
space: {cells: [64, 64], length: [1, 1], diffusion: 0.002}
y0: {u: 0.5 + y, v: 1 + 5 * x}
t_end: 11.5
"""
ERRORS = (1e-3, 1e-6)
RTOLS = 10.0 ** np.arange(-2, -10.1, -0.5)
RING = """
odes: {u: 0}
space: {length: [10], cells: [1], velocity: [1], boundary: periodic}
y0: {u: exp(-(x - 5)^2)}
t_end: 10
dt: 1
"""
WITHOUT_GRID_ERROR = """
from mprk_cli.analysis.accuracy import verification
from mprk_cli.commands.main import main
verification.verify_grid = lambda *arguments: None
main()
"""
FIRST_STEP = """
import sys, time
began = time.perf_counter()
from mprk_cli import load, solve
model = load(sys.argv[1], "space={cells: [%s], length: [100], diffusion: 1}" % sys.argv[2])
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
solve(model.system, (0, 0.02), model.y0, "mprk22", dt=0.02)
started = time.perf_counter()
solve(model.system, (0, 1), model.y0, "mprk22", dt=0.02, t_eval=[1])
print(started - began, time.perf_counter() - started, peak())
"""


def _laplacian(cells, fixed):
    """With fixed values at both edges, or closed."""
    matrix = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells)).tolil()
    matrix[0, 0] = matrix[-1, -1] = -3 if fixed else -1
    return cells**2 * matrix.tocsr()


def _bdf(model, transport, inflow, b):
    """u of all cells and then v, with a vectorised right-hand side and the exact Jacobian."""
    cells, both = transport.shape[0], sparse.block_diag([transport] * 2, "csr")

    def slope(_, y):
        u, v = y[:cells], y[cells:]
        made = u * u * v - b * u
        return both @ y + np.concatenate([1 - u + made, -made]) + inflow

    def jacobian(_, y):
        u, v = y[:cells], y[cells:]
        by_u, by_v = 2 * u * v - b, u * u
        diagonals = [np.append(by_u - 1, -by_v), by_v, -by_u]
        return (both + sparse.diags_array(diagonals, offsets=[0, cells, -cells])).tocsc()

    def integrate(rtol):
        y0, span = model.y0.reshape(-1, 2).T.ravel(), model.t_span
        found = solve_ivp(slope, span, y0, "BDF", span[1:], rtol=rtol, atol=rtol, jac=jacobian)
        return found.y.reshape(2, -1).T.ravel()

    return integrate


def _loosest(integrate, reference):
    """For each error in turn, the run at the first tolerance that reaches it."""
    errors = list(ERRORS)
    for rtol in RTOLS:
        error = abs(integrate(rtol) - reference).max() / reference.max()
        while errors and error <= errors[0]:
            errors.pop(0)
            yield partial(integrate, rtol)


def space():
    """The Brusselator with diffusion: time to reach an error (the largest at the end, over the
    largest value), against SciPy's BDF. Each has its loosest tolerance that does."""
    edges = np.zeros(500)
    edges[[0, -1]] = 2 * 0.02 * 500**2
    side = 0.002 * _laplacian(64, False)
    cases = {
        "500 cells": (LINE, 0.02 * _laplacian(500, True), np.append(edges, 3 * edges), 3, 5),
        "64 x 64 cells": (PLANE, sparse.kronsum(side, side), 0, 3.4, 2),
    }
    for name, (text, *peer, target) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.yaml").write_text(f"{text}rtol: 1e-6")
            model = load(Path(folder, "model.yaml"))

        def ours(rtol, model=model):
            span = model.t_span
            return solve(model.system, span, model.y0, rtol=rtol, atol=rtol, t_eval=span[1:]).y_end

        reference = ours(1e-9)  # BDF confirms it, by converging to it.
        runs = (_loosest(integrate, reference) for integrate in (ours, _bdf(model, *peer)))
        for error, *pair in zip(ERRORS, *runs, strict=False):
            times = best_times(*pair) if text is LINE else [timeit(task, number=1) for task in pair]
            yield speedup(f"{name}, {error:.0e}", *times, target, "BDF")


def grid_error():
    """`mprk run` without plots, with the estimate of the grid's error (mprk) over the same run
    without it (peer)."""
    cases = {
        "`sphere`": [CONFIGS / "sphere.yaml"],
        "`water_column`": [CONFIGS / "water_column.yaml"],
        "`water_column`, 5,000 cells": [CONFIGS / "water_column.yaml", "--set", "space.cells=5000"],
        "Brusselator, 500 cells": ["line.yaml"],
        "Brusselator, 20,000 cells": ["line.yaml", "--set", "space.cells=20000"],
        "`gray_scott`": [CONFIGS / "gray_scott.yaml"],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.yaml").write_text(f"{LINE}rtol: 1e-6")
        for name, arguments in cases.items():
            tasks = (
                partial(python, folder, *start, "run", *arguments, "--no-plots")
                for start in (("-m", "mprk_cli"), ("-c", WITHOUT_GRID_ERROR))
            )
            ours, without = best_times(*tasks, rounds=2)
            yield Row(name, duration(ours), duration(without), ours / without, at_most=1.6)


def advection():
    """Time to carry a Gaussian once around a ring with an error of 1%: limited advection (mprk)
    against upwind (peer). Each has the cells, the scheme and the steps that are quickest for it."""
    tolerances = [
        {"rtol": r, "atol": a * r} for r in (3e-3, 1e-3, 3e-4, 1e-4) for a in (1, 0.1, 0.01)
    ]
    fixed = [
        {"scheme": scheme, "dt": 10 / steps}
        for scheme in ("mprk22", "mprk22(0.5)", "mprk43i", "rodas")
        for steps in (20, 30, 45, 70, 100, 150, 220, 330, 500)
    ]
    grids = {
        "limited": (160, 200, 240, 280, 330, 400, 500),
        "upwind": (6_000, 8_000, 10_000, 12_000, 16_000),
    }
    choices = {"any steps": [*tolerances, *fixed], "`rodas` with tolerances": tolerances}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "ring.yaml")).write_text(RING)
        for (case, steps), target in zip(choices.items(), (10, None), strict=True):
            (ours, own), (peer, other) = (_quickest(path, *grid, steps) for grid in grids.items())
            yield speedup(f"{case}: {own}", *best_times(ours, peer), target, f"with {other}")


def _quickest(path, advection, counts, steps):
    found = []
    for count in counts:
        model = load(path, f"space.cells={count}", f"space.advection={advection}")
        for options in steps:
            task = partial(solve, model.system, (0, 10), model.y0, t_eval=[10], **options)
            if abs(task().y_end - model.y0).max() <= 0.01:
                shown = [v if k == "scheme" else f"{k} {v:.2g}" for k, v in options.items()]
                seconds = min(repeat(task, number=1, repeat=2))
                found.append((seconds, task, ", ".join([f"{count:,} cells", *shown])))
    return min(found, key=lambda entry: entry[0])[1:]


def cells():
    """`npzd` with diffusion on 100,000 cells (mprk) over 10,000 (peer), each in a new process."""

    def measure(count):
        command = [sys.executable, "-c", FIRST_STEP, CONFIGS / "npzd.yaml", str(count)]
        runs = (run(command, check=True, capture_output=True, text=True) for _ in range(3))
        return np.min([list(map(float, done.stdout.split())) for done in runs], axis=0)

    (_, few, small), (start, many, large) = measure(10_000), measure(100_000)
    yield Row("50 steps", duration(many), duration(few), many / few, at_most=13)
    yield Row("memory", f"{large / 1e9:.2f} GB", f"{small / 1e9:.2f} GB", large / small, at_most=13)
    yield Row("from the import to the end of a step", duration(start), "5 s", start / 5, at_most=1)
