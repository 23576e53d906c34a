"""Published models, against CVODE in libRoadRunner. BIOMODELS names their folder."""

import contextlib
import gzip
import os
import random
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from time import perf_counter

import libsbml
import numpy as np
import roadrunner

from benchmarks.measure import Row, duration, without_cached_models
from mprk_cli import MPRKError, load, solve

TIMES = np.linspace(0, 97.3, 101)
ERRORS = (1e-3, 1e-6)
# The most species of each class, and its target.
CLASSES = {
    "up to 10 species": (10, 4),
    "11 to 30": (30, 4),
    "31 to 100": (100, 3),
    "over 100": (np.inf, 2),
}
SAMPLE = 15
RTOLS = 10.0 ** np.arange(-1.5, -11.1, -0.5)
# atol over rtol, in units of each variable's peak. None is a solver's default.
ATOL_FACTORS = (10.0, 1.0, 0.1, 1e-3, None)
_SLOWEST_SECONDS = 1.0


def _load(path):
    return load(path, f"t_end={TIMES[-1]}", "signed=auto")


class Ours:
    def __init__(self, path):
        self.experiment = _load(path)
        self.system = self.experiment.system

    def prepare(self, rtol, atol):
        """What to do untimed before each run, and the run."""
        arguments = (self.system, (0, TIMES[-1]), self.experiment.y0)
        return lambda: None, partial(solve, *arguments, rtol=rtol, atol=atol, t_eval=TIMES)

    def table(self, solution):
        columns = dict(zip(solution.species, solution.y, strict=True)) | solution.outputs
        return np.array([columns[name] for name in self.system.species])


class Cvode:
    def __init__(self, path, names):
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        self.runner = runner = roadrunner.RoadRunner(str(path))
        self.names, self.default = names, runner.integrator.absolute_tolerance
        runner.integrator.maximum_num_steps = 200_000
        document = libsbml.readSBMLFromFile(str(path))
        self.volumes = {
            species.getId(): runner[species.getCompartment()]
            for species in document.getModel().getListOfSpecies()
            if not species.getHasOnlySubstanceUnits()
        }
        runner.timeCourseSelections = [f"[{n}]" if n in self.volumes else n for n in names]
        size = len(runner.integrator.getAbsoluteToleranceVector())
        self.state = [runner.model.getStateVectorId(k) for k in range(size)]

    def prepare(self, rtol, atol):
        runner, integrator = self.runner, self.runner.integrator
        runner.resetAll()
        integrator.relative_tolerance = float(rtol)
        integrator.absolute_tolerance = self.default
        if atol is not None:  # It integrates amounts.
            wanted = dict(zip(self.names, atol.tolist(), strict=True))
            amounts = [wanted.get(n, atol.min()) * self.volumes.get(n, 1) for n in self.state]
            integrator.setValue("absolute_tolerance", amounts)
        return runner.resetAll, partial(runner.simulate, 0, TIMES[-1], len(TIMES))

    def table(self, result):
        return np.array(result).T


def peaks_of(table):
    """As in the corpus check, none is under 1e-12 of the smaller of 1 and the largest."""
    peaks = abs(table).max(axis=1)
    return np.maximum(peaks, 1e-12 * min(1, peaks.max()) or 1e-300)


def error_of(table, reference):
    return float((abs(table - reference)[:, 1:].max(axis=1) / peaks_of(reference)).max())


def least_time(reset, run, seconds=0.005):
    times = []
    while len(times) < 2 or (sum(times) < seconds and len(times) < 20):
        reset()
        began = perf_counter()
        run()
        times.append(perf_counter() - began)
    return min(times)


def quickest(solver, reference):
    """For each of the errors, the tolerances that reach it soonest, or None."""
    reached, peaks = [], peaks_of(reference)
    for factor in ATOL_FACTORS:
        for rtol in RTOLS:
            setting, error = (rtol, factor and rtol * factor * peaks), np.inf
            began = perf_counter()
            with contextlib.suppress(RuntimeError, MPRKError):
                error = error_of(solver.table(solver.prepare(*setting)[1]()), reference)
            if error <= ERRORS[0]:
                reached.append((error, setting))
            if error <= ERRORS[-1] / 3 or perf_counter() - began > _SLOWEST_SECONDS:
                break
    timed = [(least_time(*solver.prepare(*setting)), k) for k, (_, setting) in enumerate(reached)]
    within = ([pair for pair in timed if reached[pair[1]][0] <= error] for error in ERRORS)
    return [reached[min(found)[1]][1] if found else None for found in within]


def reference_for(ours, cvode):
    """CVODE's tightest result, if mprk's confirms it."""
    with contextlib.suppress(RuntimeError, MPRKError):
        mine = ours.table(ours.prepare(1e-10, None)[1]())
        theirs = cvode.table(cvode.prepare(1e-12, 1e-14 * peaks_of(mine))[1]())
        if error_of(mine, theirs) <= ERRORS[-1] / 10:
            return theirs
    return None


def race(ours, cvode, reference):
    """Both times for each error. A solver that does not reach it takes for ever."""
    for settings in zip(quickest(ours, reference), quickest(cvode, reference), strict=True):
        pairs = list(zip((ours, cvode), settings, strict=True))
        turns = [
            [least_time(*solver.prepare(*found)) if found else np.inf for solver, found in pairs]
            for _ in range(5)
        ]
        yield np.min(turns, axis=0)


@cache
def shuffled():
    """Each class's packed models, in a seeded order."""
    classes = {name: [] for name in CLASSES}
    for table in sorted(Path(os.environ.get("BIOMODELS", "")).glob("BIOMD*.csv")):
        size = table.read_text().partition("\n")[0].count(",")
        name = next(name for name, (most, _) in CLASSES.items() if size <= most)
        classes[name].append(table.with_suffix(".xml.gz"))
    for models in classes.values():
        random.Random(int(os.environ.get("SEED", 0))).shuffle(models)
    return classes


@contextlib.contextmanager
def unpacked(packed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, packed.stem)
        path.write_bytes(gzip.decompress(packed.read_bytes()))
        yield path


def _median_row(case, times, at_least=None, at_most=None):
    """The worst tenth is the tenth percentile of a lead, and the ninetieth of a cost."""
    ours, peer = np.array(times).T
    ratios = peer / ours if at_least else ours / peer
    worst = np.percentile(ratios, 10 if at_least else 90, method="nearest")
    shown = (duration(np.median(side)) for side in (ours, peer))
    case = f"{case} ({len(ratios)} models, worst tenth {worst:.2g})"
    return Row(case, *shown, float(np.median(ratios)), at_least, at_most)


def published():
    """Time to reach an error at 101 saved times (each variable in units of its peak), each side at
    its best tolerances, against CVODE in libRoadRunner. Medians of a seeded sample."""
    warnings.simplefilter("ignore")
    for name, models in shuffled().items():
        races = []
        for packed in models:
            with unpacked(packed) as path, contextlib.suppress(RuntimeError, MPRKError):
                ours = Ours(path)
                cvode = Cvode(path, ours.system.species)
                if (reference := reference_for(ours, cvode)) is not None:
                    races.append(list(race(ours, cvode, reference)))
            if len(races) == SAMPLE:
                break
        for k, error in enumerate(ERRORS if races else ()):
            yield _median_row(f"{name}, {error:.0e}", [r[k] for r in races], CLASSES[name][1])


def first_results(path):
    """Seconds from the file to a result, for both. Neither has seen the model."""
    with without_cached_models():
        began = perf_counter()
        Ours(path).prepare(1e-6, None)[1]()
        middle = perf_counter()
    roadrunner.RoadRunner(str(path)).simulate(0, TIMES[-1], len(TIMES))
    return middle - began, perf_counter() - middle


def first_result():
    """Time from an SBML file to its first result at rtol 1e-6, with no cached model, against
    libRoadRunner. Both have run other models before."""
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    for name, models in shuffled().items():
        times = []
        for packed in models[:SAMPLE]:
            with unpacked(packed) as path, contextlib.suppress(RuntimeError, MPRKError):
                Ours(path).prepare(1e-3, None)[1]()  # Whatever it imports and loads, but its code.
                times.append(np.min([first_results(path) for _ in range(3)], axis=0))
        if times:
            yield _median_row(name, times, at_most=1.5)
