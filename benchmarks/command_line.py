"""Whole commands, each in a new process."""

import compileall
import os
import random
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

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


def python(folder, *arguments, cache=None):
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, text=True
    )


def _with_empty_cache(task):
    with tempfile.TemporaryDirectory() as cache:
        task(cache=cache)


def _cost(case, ours, peer, at_most=None):
    return Row(case, duration(ours), duration(peer), ours / peer, at_most=at_most)


def start_up():
    """Whole commands. The peer is a script that saves three empty matplotlib figures, or for an
    empty cache the same command with a full one."""
    # As pip does on installing; a checkout has no bytecode if Python is told not to write any.
    compileall.compile_dir(CONFIGS.parent / "mprk_cli", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        mprk = partial(python, folder, "-m", "mprk_cli")
        script = partial(python, folder, "-c", EMPTY_FIGURES)
        real = partial(mprk, "run", CONFIGS / "real.yaml")
        warm, peer, help_time = best_times(real, script, partial(mprk, "--help"), rounds=5)
        yield _cost("warm `mprk run real.yaml`", warm, peer, 3)
        imports = python(folder, "-X", "importtime", "-m", "mprk_cli", "--help").stderr
        heavy = [name for name in ("numba", "scipy", "matplotlib") if f" {name}\n" in imports]
        assert not heavy, f"mprk --help imports {heavy}"
        yield _cost("`mprk --help`, no heavy import", help_time, peer)
        stability = partial(mprk, "stability", "--alpha", 0.5)
        for name, task in (("run real.yaml", real), ("stability --alpha 0.5", stability)):
            cold, warm = best_times(partial(_with_empty_cache, task), task, rounds=3)
            yield _cost(f"`mprk {name}`, empty cache", cold, warm, 2)

        # Other numbers in its reactions make it a model that no cache has seen.
        def pollu(change=0.0):
            text = (CONFIGS / "pollu.yaml").read_text()
            Path(folder, "new.yaml").write_text(text.replace("k: ", f"k: {1 + change} * "))
            mprk("run", "new.yaml", "--no-plots")

        new, again, start = best_times(
            lambda: pollu(random.random() / 100), pollu, partial(real, "--no-plots"), rounds=3
        )
        case = "a new 25-reaction model adds, over a warm start without plots"
        yield _cost(case, max(new - again, 0), start, 3)


def scan():
    """A map of verdicts on `real`, with its picture, over one `mprk stability` on that config."""
    with tempfile.TemporaryDirectory() as folder:
        mprk, config = partial(python, folder, "-m", "mprk_cli"), CONFIGS / "real.yaml"
        maps = {
            "alpha and dt": "--vary alpha=-2:5:100 --vary dt=1e-4:1e2:100:log",
            "alpha and beta": "--scheme mprk43i --vary alpha=0.1:2:100 --vary beta=0.1:1:100",
        }
        for name, options in maps.items():
            tasks = (
                partial(mprk, "scan", config, *options.split()),
                partial(mprk, "stability", config),
            )
            yield _cost(f"100 x 100 verdicts, over {name}", *best_times(*tasks, rounds=2), 10)


def memory():
    """Peak memory of `mprk run`, plots included, on Linux."""
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "A.npz"), problems.chain(10**6))
        np.save(Path(folder, "y0.npy"), problems.start(10**6))
        Path(folder, "chain.yaml").write_text("{A: A.npz, y0: y0.npy, dt: 0.5, steps: 100}")
        peak = int(python(folder, "-c", WITH_PEAK, "run", "chain.yaml", "-q").stdout) * 1024 / 1e9
        yield Row("chain of 1,000,000, 100 steps", f"{peak:.2f} GB", "2 GB", peak / 2, at_most=1)
