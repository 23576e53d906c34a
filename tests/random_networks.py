"""Random networks that are hard to get right, and SciPy's solutions of them.

python -m tests.random_networks FIRST LAST judges more seeds than the tests do.
"""

import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from mprk_cli import IntegrationError, load, solve

TIMES = np.linspace(0, 20, 21)
FAR = 1e-3


class Network:
    """Species on scales over 20 decades. Each rate is text that mprk and Python both read."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.size = size = int(rng.integers(2, 7))
        self.scales = 10.0 ** rng.uniform(-10, 10, size).round(2)
        self.y0 = self.scales * rng.uniform(0.1, 2, size) * (rng.random(size) < 0.55)
        self.breaks, self.reactions = {0.0, 20.0}, []
        for _ in range(rng.integers(size, 3 * size)):
            self.reactions.append(self._reaction(*rng.choice(size, 2, replace=False)))

    def _level(self, i, powers):
        return f"(X{i} / {self.scales[i]:.17g})**{self.rng.choice(powers)}"

    def _reaction(self, i, j):
        rng, scales = self.rng, self.scales
        k, kind = 10 ** rng.uniform(-1.5, 1.5), rng.integers(6)
        control = self._level(j, [0.4, 0.5, 1, 2, 2.5])
        hill = f"{control} / (1 + {control})"
        drain = self._level(i, [0.4, 0.5, 0.8, 1, 1, 1, 1.5, 2])
        donor, target, rate = [
            (None, i, f"{k * scales[i]:.17g}"),
            (None, i, f"{k * scales[i]:.17g} * {hill}"),
            (i, None, f"{k * scales[i]:.17g} * {drain}"),
            (i, None, f"{k * scales[i]:.17g} * {drain} * {hill}"),
            (i, j, f"{k * min(scales[i], 10 * scales[j]):.17g} * {drain}"),
            (None, i, f"{min(k, 3):.17g} * X{i} / (1 + {self._level(i, [1, 2])} + {control})"),
        ][kind]
        if rng.random() < (0.7 if kind == 0 else 0.2):
            start = round(rng.uniform(0, 18), 3)
            end = round(start + 10 ** rng.uniform(-2, 1), 3)
            self.breaks |= {start, min(end, 20.0)}
            rate = f"({rate}) * (5 if {start} < t < {end} else 0)"
        return donor, target, rate

    def config(self):
        def side(i):
            return "" if i is None else f"X{i}"

        lines = [
            f"- {{equation: '{side(a)} -> {side(b)}', rate: '{r}'}}" for a, b, r in self.reactions
        ]
        species = ", ".join(map(side, range(self.size)))
        return "\n".join(
            [
                "reactions:",
                *lines,
                f"species: [{species}]",
                f"y0: {self.y0.tolist()}",
                "t_end: 20",
                "rtol: 1e-6",
            ]
        )

    def reference(self):
        """None unless two runs with very different tolerances agree."""
        try:
            rough = self._integrate(1e-8, 1e-12 * self.scales)
            peaks = np.maximum(rough.max(axis=1), 1e-12 * self.scales)
            middle = self._integrate(1e-8, 1e-13 * peaks, floor=1e-60)
            fine = self._integrate(1e-10, 1e-19 * peaks)
        except TimeoutError:
            return None
        return fine if self.error(middle, fine) < 1e-5 else None

    def _integrate(self, rtol, atol, floor=0.0):
        """With a floor, no species dies out. If that matters, SciPy cannot solve the model."""
        names = ", ".join(f"X{i}" for i in range(self.size))
        rates = eval(f"lambda t, {names}: [{', '.join(r for _, _, r in self.reactions)}]")
        change = np.zeros((self.size + 1, len(self.reactions)))
        for k, (donor, target, _) in enumerate(self.reactions):
            change[-1 if donor is None else donor, k] -= 1
            change[-1 if target is None else target, k] += 1
        calls, y, rows = iter(range(60_000)), self.y0, {0.0: self.y0}
        self.peaks = y

        for a, b in pairwise(sorted(self.breaks | set(TIMES))):
            least = floor * self.scales * (self.peaks > 0)

            def slope(_, y, middle=(a + b) / 2, least=least):
                if next(calls, None) is None:
                    raise TimeoutError
                return change[:-1] @ rates(middle, *np.maximum(y, least).tolist())

            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = solve_ivp(slope, (0, b - a), y, "LSODA", rtol=rtol, atol=atol)
            if not result.success or not np.isfinite(result.y).all():
                raise TimeoutError
            rows[b] = y = np.maximum(result.y[:, -1], 0)
            self.peaks = np.maximum(self.peaks, result.y.max(axis=1))
        return np.array([rows[t] for t in TIMES]).T

    def error(self, y, expected):
        """In units of each species' peak, down to what the reference resolves."""
        peaks = np.maximum(expected.max(axis=1), 1e-15 * self.scales + 1e-6 * self.peaks)
        return min(1.0, (abs(y - expected).max(axis=1) / peaks).max())


def judge(seed):
    """The outcome of each way to solve the network, with its detail."""
    network = Network(seed)
    expected = network.reference()
    if expected is None:
        return [("no reference", "")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.yaml").write_text(network.config())
        model = load(Path(folder, "m.yaml"))
    ways = [
        {"max_steps": 300_000},
        {"scheme": "mprk43i", "rtol": 1e-5, "max_steps": 300_000, "verify": True},
        {"dt": 0.02, "verify": True},
    ]
    return [_judge_run(network, model, expected, options) for options in ways]


def _judge_run(network, model, expected, options):
    try:
        run = solve(model.system, model.t_span, model.y0, t_eval=TIMES, **options)
    except IntegrationError as stop:
        return "stops", f"{options}: {stop}"
    found = network.error(run.y, expected)
    detail = f"{options}: off by {found:.1e}, estimated {run.estimated_error}, {run.warnings}"
    if found <= FAR:
        return "right", ""
    said = (run.estimated_error or 0) > found / 5 or run.warnings
    return ("far, and says so", "") if said else ("far in silence", detail)


def main(first, last):
    counts, seeds = Counter(), range(int(first), int(last))
    with ProcessPoolExecutor() as pool:
        for seed, outcomes in zip(seeds, pool.map(judge, seeds, chunksize=5), strict=True):
            for outcome, detail in outcomes:
                counts[outcome] += 1
                if detail:
                    print(f"seed {seed}: {outcome}: {detail}", flush=True)
    print("; ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return 1 if counts["far in silence"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
