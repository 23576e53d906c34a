"""Whole commands, each in a new process."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy import sparse

from benchmarks import problems
from benchmarks.measure import CONFIGS, Row, best_times, duration

EMPTY_FIGURES = """
import matplotlib
matplotlib.use("Agg")
import matplotlib.pyplot as plt
for k in range(3):
    plt.figure().savefig(f"empty{k}.png")
"""
# A child's ru_maxrss starts from its parent's, so the command reports its own peak.
WITH_PEAK = """
import atexit, pathlib
from mprk_cli.commands.main import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(status.read_text().split("VmHWM:")[1].split()[0]))
main()
"""


def _python(folder, *arguments):
    """With its own caches, so that the first run is a real one."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, text=True
    )


def _once(task):
    began = perf_counter()
    task()
    return perf_counter() - began


def start_up():
    """Whole commands. The peer is a script that saves three empty matplotlib figures."""
    # As pip does on installing; a checkout has no bytecode if Python is told not to write any.
    compileall.compile_dir(CONFIGS.parent / "mprk_cli", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        mprk = partial(_python, folder, "-m", "mprk_cli")
        script, real = (
            partial(_python, folder, "-c", EMPTY_FIGURES),
            partial(mprk, "run", CONFIGS / "real.yaml"),
        )
        script()
        first = _once(real)
        warm, peer, help_time = best_times(real, script, partial(mprk, "--help"), rounds=9)
        yield Row(
            "warm `mprk run real.yaml`", duration(warm), duration(peer), warm / peer, at_most=3
        )
        yield Row(
            "first run, empty cache",
            duration(first),
            duration(peer),
            first / peer,
            at_most=20,
            threads=(2, 1),
        )
        imports = _python(folder, "-X", "importtime", "-m", "mprk_cli", "--help").stderr
        heavy = [name for name in ("numba", "scipy", "matplotlib") if f" {name}\n" in imports]
        assert not heavy, f"mprk --help imports {heavy}"
        yield Row(
            "`mprk --help`, no heavy import", duration(help_time), duration(peer), help_time / peer
        )

        # The first model with reactions, a sparse pattern and adaptive steps in this cache.
        pollu = partial(mprk, "run", CONFIGS / "pollu.yaml", "--no-plots")
        new = _once(pollu)
        again, start = best_times(pollu, partial(real, "--no-plots"), rounds=3)
        added = max(new - again, 0)
        case = "a new 25-reaction model adds, over a warm start without plots"
        yield Row(case, duration(added), duration(start), added / start, at_most=3)


def memory():
    """Peak memory of `mprk run`, plots included, on Linux."""
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "A.npz"), problems.chain(10**6))
        np.save(Path(folder, "y0.npy"), problems.start(10**6))
        Path(folder, "chain.yaml").write_text("{A: A.npz, y0: y0.npy, dt: 0.5, steps: 100}")
        peak = int(_python(folder, "-c", WITH_PEAK, "run", "chain.yaml", "-q").stdout) * 1024 / 1e9
        yield Row("chain of 1,000,000, 100 steps", f"{peak:.2f} GB", "2 GB", peak / 2, at_most=1)
