"""One run of an experiment, with what theory predicts for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.arrays import Floats
from mprk_cli.ensemble.chunks import EnsembleResult
from mprk_cli.solution import Solution


@dataclass(frozen=True)
class Outcome:
    """For an ensemble, ``solution`` and ``y0`` are means over the members."""

    label: str
    dt: float | None
    y0: Floats
    solution: Solution
    spectrum: Spectrum | None = None
    linear: bool = True
    ensemble: EnsembleResult | None = None

    def predicted_decay(self, t: Floats, distance: Floats) -> tuple[Floats, Any] | None:
        """The distance to the steady state, shrinking by the spectral radius with each step.

        A nonlinear model obeys that only near its steady state, so there the line goes through
        the last distance that is clear of rounding, not through the first.
        """
        clear = np.flatnonzero(distance > 1e-10 * np.linalg.norm(self.y0))
        if not (self.spectrum and self.dt and len(clear)) or self.spectrum.verdict != "stable":
            return None
        anchor = clear[0 if self.linear else -1]
        steps = (t - t[anchor]) / self.dt
        return t, distance[anchor] * np.power(self.spectrum.radius, steps)
