"""Hold verdicts on published models against iterating the engine:

python -m tests.verdicts FOLDER [ID ...]
"""

import os
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from mprk_cli import MPRKError, load, solve
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.schemes.catalog import get_scheme

SCHEME = os.environ.get("SCHEME", "mprk22(1)")
STEPS = (0.01, 1.0, 100.0)
MOST_SPECIES = 100
WANTED = 0.8
_MOST_STEPS = 20_000


def contradicts(system, report, scheme, rng):
    """Disturb every species a little, also those at zero, and see how far the iterates stray."""
    y = report.steady_state
    scale = y[y > 0].min() if y.any() else 1.0
    steps = int(min(40 / max(abs(report.margin or 0), 1e-9), _MOST_STEPS)) + 50
    starts = y * (1 + 1e-11 * rng.uniform(-1, 1, (4, len(y))))
    starts += 1e-14 * scale * rng.lognormal(-1, 1, starts.shape) * (y == 0)
    span = (0, steps * report.dt)
    try:
        run = solve(system, span, starts, scheme, dt=report.dt, save_every=1 + steps // 2000)
    except MPRKError:
        return report.verdict == "stable"
    away = abs(run.y - y[:, None]) / np.where(y > 0, y, y.max() or 1.0)[:, None]
    strayed = np.nan_to_num(away, nan=np.inf).max()
    if report.verdict == "stable":
        return strayed > 1e-3
    traces = run.y[:, y == 0].max(initial=0) / scale
    return steps < _MOST_STEPS and strayed < 1e-8 and traces < 1e-10


def settles(model):
    """By a long run alone, with none of the analysis."""
    try:
        run = solve(model.system, (0, 1e8), model.y0, rtol=1e-8, max_steps=200_000)
    except MPRKError:
        return False
    late = run.y[:, np.searchsorted(run.t, 1e7) - 1 :]
    return not run.signed and (np.ptp(late, axis=1) <= 1e-4 * run.y.max(axis=1)).all()


def judge(path):
    """An outcome and its detail for each step size; none for a model that is left out."""
    warnings.simplefilter("ignore")
    try:
        model = load(path, "t_end=1")
    except MPRKError:
        return []
    system = model.system
    if system.size > MOST_SPECIES or system.events or system.signed or not settles(model):
        return []
    study = StabilityStudy.in_the_long_run(system, 0, model.y0, None)
    rng, found = np.random.default_rng(0), []
    for dt in STEPS:
        report = study.report(get_scheme(SCHEME), dt)
        if not report.basis:
            found.append(("undecided", report.reason))
        elif contradicts(study.system, report, SCHEME, rng):
            found.append(("contradicted", f"{report.spectral_radius}: {report.reason}"))
        else:
            found.append((report.verdict, ""))
    return found


def main(folder, *chosen):
    paths = sorted(Path(folder).glob("*.xml.gz"))
    paths = [p for p in paths if not chosen or str(int(p.name[5:-7])) in chosen]
    counts = {dt: Counter() for dt in STEPS}
    with ProcessPoolExecutor() as pool:
        for path, found in zip(paths, pool.map(judge, paths), strict=True):
            for dt, (outcome, detail) in zip(STEPS, found, strict=False):
                counts[dt][outcome] += 1
                if detail:
                    print(f"{path.name}, dt = {dt:g}: {outcome}: {detail}", flush=True)
    for dt, count in counts.items():
        print(f"dt = {dt:g}:", "; ".join(f"{n} {outcome}" for outcome, n in count.most_common()))
    return any(
        count["contradicted"] or count["undecided"] >= (1 - WANTED) * count.total()
        for count in counts.values()
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
