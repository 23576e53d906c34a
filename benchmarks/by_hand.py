"""MPRK22 on `real`, against the step written out in C by hand."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.fixed_steps import stepper
from benchmarks.measure import Row, best_times, duration, example

# The vector version of pow needs fast maths.
FLAGS = {1: [], 16: ["-ffast-math"], 32: ["-ffast-math"]}


def compiled(folder, alpha, lanes):
    library = Path(folder, f"mprk22_{alpha}_{lanes}.so")
    source, code = Path(__file__).with_name("mprk22.c"), library.with_suffix(".o")
    options = ["-O3", "-march=native", f"-DALPHA={alpha}", f"-DLANES={lanes}", *FLAGS[lanes]]
    command = ["cc", *options, "-fPIC", "-c", source, "-o", code]
    if subprocess.run([*command, "-mprefer-vector-width=512"], capture_output=True).returncode:
        subprocess.run(command, check=True)
    # Linked without fast maths, which would flush subnormal numbers in the whole process.
    subprocess.run(["cc", "-shared", code, "-o", library, "-lm"], check=True)
    advance = ctypes.CDLL(library).advance
    array = np.ctypeslib.ndpointer(float, flags="C")
    advance.argtypes = [array, ctypes.c_double, ctypes.c_long, ctypes.c_long, array]

    def run(A, y0, steps):
        y = y0.copy()
        advance(A, 5.0, steps, y.size // 3, y)
        return y

    return run


def by_hand():
    """Time a step and member of MPRK22 on `real`, over that of C written out by hand. On lanes the
    C is vectorised, at the better of two widths."""
    if not shutil.which("cc"):
        print("There is no C compiler, so this group is skipped.")
        return
    real = example("real")
    A = real.system.matrix.toarray("C")
    cases = {
        "one trajectory": (real.y0, 2_000_000, [1], 1.5),
        "on lanes": (problems.start(32_000, 3), 200, [16, 32], 2),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (y0, steps, widths, target) in cases.items():
            for alpha in (1, 5):
                runs = [stepper(real.system, y0, 5.0, alpha, threads=1)]
                runs += [partial(compiled(folder, alpha, lanes), A, y0) for lanes in widths]
                for peer in runs[1:]:
                    np.testing.assert_allclose(runs[0](2), peer(2), rtol=1e-10)
                times = best_times(*(partial(run, steps) for run in runs))
                ours, *peers = (time / steps / (y0.size // 3) for time in times)
                shown = duration(ours), duration(min(peers))
                yield Row(f"{name}, alpha = {alpha}", *shown, ours / min(peers), at_most=target)
