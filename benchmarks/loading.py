"""How the time to load a network grows with its size."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, best_times, duration, without_cached_models
from mprk_cli import load, solve


def random_network(reactions):
    rng = np.random.default_rng(0)
    triples = (rng.choice(reactions // 2, 3, replace=False) for _ in range(reactions))
    return ["X{} + X{} -> X{}".format(*triple) for triple in triples]


def chain(reactions):
    return [f"X{k} -> X{k + 1}" for k in range(reactions)]


def first_step(path):
    with without_cached_models():
        model = load(path)
        solve(model.system, (0, 1e-3), model.y0, dt=1e-3)


def loading():
    """Time from a YAML file to the end of the first step, for ten times the reactions over the time
    for the reactions. The random ones are A + B -> C, among half as many species."""
    with tempfile.TemporaryDirectory() as folder:
        for name, network, size in (("random", random_network, 100), ("a chain", chain, 3000)):
            paths = [Path(folder, f"{reactions}.yaml") for reactions in (size, 10 * size)]
            for path in paths:
                equations = network(int(path.stem))
                lines = "".join(
                    f"- {{equation: {e}, k: {1 + k % 7}}}\n" for k, e in enumerate(equations)
                )
                first = equations[0].split()[0]
                path.write_text(f"reactions:\n{lines}y0: {{{first}: 1}}\ndt: 0.001\nsteps: 1\n")
            small, big = best_times(*(partial(first_step, path) for path in paths), rounds=2)
            case = f"{size:,} to {10 * size:,}, {name}"
            yield Row(case, duration(big), duration(small), big / small, at_most=15)
