"""What a scan finds at its points. This is the part that runs on threads or on a cluster."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mprk_cli.analysis.accuracy.convergence import ConvergenceStudy
from mprk_cli.analysis.stability.basin import CONVERGING, UNDECIDED, map_basin
from mprk_cli.analysis.stability.sampling import Sampling
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.plan import checked_step, require_signs
from mprk_cli.engine.workspace import forget
from mprk_cli.errors import InputError, MPRKError
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

# The columns of each measure, with their values at a point that has failed.
COLUMNS: dict[str, dict[str, Any]] = {
    "stability": {
        "verdict": "failed",
        "spectral_radius": math.nan,
        "oscillates": None,
        "least_real_part": math.nan,
    },
    "basin": {
        "converged_share": math.nan,
        "still_converging_share": math.nan,
        "drifted_share": math.nan,
        "undecided_share": math.nan,
        "verdict": "failed",
    },
    "error": {"error": math.nan},
}
# mpmath has one precision for all threads.
_ANALYSING = threading.Lock()
_MODELS_KEPT = 8

Values = dict[str, Any]


class Model(NamedTuple):
    system: System
    y0: Floats
    t_span: tuple[float, float] | None
    steady_state: Floats | None
    dt: float | None


class Task(NamedTuple):
    """Points with one model, which has this ``number``: each scheme, with its step sizes."""

    number: int
    model: Model
    lines: list[tuple[Scheme, list[float]]]


@dataclass
class Measure:
    """``threads`` are for the starts of one basin."""

    name: str
    sampling: Sampling
    threads: int
    _studies: dict[int, Any] = field(default_factory=dict)

    def __call__(self, task: Task) -> list[Values]:
        """For each point, its columns or else its ``failure``."""
        with np.errstate(all="ignore"):
            return [found for line in task.lines for found in self._along(task, *line)]

    def _along(self, task: Task, scheme: Scheme, dts: list[float]) -> list[Values]:
        try:
            return list(self._values(task, scheme, np.array(list(map(checked_step, dts)))))
        except (MPRKError, ArithmeticError, np.linalg.LinAlgError) as error:
            if len(dts) == 1:
                return [{"failure": str(error)}]
            return [found for dt in dts for found in self._along(task, scheme, [dt])]

    def _values(self, task: Task, scheme: Scheme, dts: Floats) -> Iterator[Values]:
        with _ANALYSING:
            study, starts = self._study_for(task)
        system = study.system
        require_signs(scheme, system.signed, system.species)
        if self.name == "error":
            yield from ({"error": study.error(scheme, dt)} for dt in dts.tolist())
        elif self.name == "stability":
            with _ANALYSING:
                verdicts = study.verdicts(scheme, dts)
            yield from (verdict._asdict() for verdict in verdicts)
        else:
            yield from (self._basin(study, starts, scheme, dt) for dt in dts.tolist())
        forget(system, keep=scheme)

    def _study_for(self, task: Task) -> tuple[Any, Any]:
        if task.number not in self._studies:
            if len(self._studies) >= _MODELS_KEPT:
                del self._studies[next(iter(self._studies))]
            try:
                self._studies[task.number] = self._new_study(task.model)
            except MPRKError as error:  # The search for a steady state may have taken seconds.
                self._studies[task.number] = str(error)
        if isinstance(known := self._studies[task.number], str):
            raise InputError(known)
        return known[0], known[1]

    def _new_study(self, model: Model) -> tuple[Any, Any]:
        """With the starts of a basin."""
        system, y0, span = model.system, model.y0, model.t_span
        if self.name == "error":
            assert span
            return ConvergenceStudy(system, span, y0), None
        start = span[0] if span else 0.0
        study = StabilityStudy.in_the_long_run(system, start, y0, model.steady_state)
        if self.name == "stability":
            if study.steady.y is None:
                raise InputError(f"there is no steady state to test: {study.steady.reason}.")
            return study, None
        self.sampling.require_room(system)
        return study, self.sampling.starts(study)

    def _basin(self, study: StabilityStudy, starts: Floats, scheme: Scheme, dt: float) -> Values:
        with _ANALYSING:
            report = study.report(scheme, dt)
        basin = map_basin(study.system, scheme, report, starts, self.sampling, self.threads)
        return {
            "converged_share": basin.converged_share,
            "still_converging_share": float(
                np.mean((basin.outcome == CONVERGING) & ~basin.drifted)
            ),
            "drifted_share": float(basin.drifted.mean()),
            "undecided_share": float(np.mean((basin.outcome == UNDECIDED) & ~basin.drifted)),
            "verdict": basin.verdict,
            "counterexample": basin.counterexample,
        }
