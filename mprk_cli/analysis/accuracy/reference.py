"""A solution to measure errors against, with an estimate of its own error."""

from dataclasses import dataclass

import numpy as np

from mprk_cli.analysis.accuracy.exact import exact_solution, has_exact_solution
from mprk_cli.analysis.integration import integrate
from mprk_cli.common.arrays import Floats
from mprk_cli.errors import IntegrationError
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

# Relative errors count species below this part of the largest one as that size.
SMALLEST_COUNTED = 1e-20
_EXACT_ACCURACY = 1e-14


@dataclass(frozen=True)
class Reference:
    y: Floats
    error: Floats
    method: str
    y0: Floats
    t_end: float | None = None  # where events may stop a run early

    def lateness(self, run: Solution, t_span: tuple[float, float]) -> float:
        """The error in the time of a stop, over the span. The state may be right by the trigger."""
        return 0.0 if self.t_end is None else abs(run.t_end - self.t_end) / (t_span[1] - t_span[0])

    @property
    def y_end(self) -> Floats:
        return self.y

    @property
    def summary(self) -> dict[str, object]:
        return {"method": self.method, "accuracy": self.accuracy, "y_end": self.y}

    @property
    def scale(self) -> float:
        """The largest component, at the start or the end."""
        return float(max(abs(self.y).max(), abs(self.y0).max())) or 1.0

    @property
    def accuracy(self) -> float:
        """The largest error, over ``scale``."""
        return float(self.error.max()) / self.scale


def reference_solution(system: System, t_span: tuple[float, float], y0: Floats) -> Reference:
    """At the end of the span."""
    if has_exact_solution(system):
        y = exact_solution(system, y0, np.array([t_span[1] - t_span[0]]))[:, 0]
        if not np.isfinite(y).all():
            raise IntegrationError(f"the solution overflows before t = {t_span[1]:g}. End earlier.")
        return Reference(y, _EXACT_ACCURACY * abs(y), "the matrix exponential", y0)
    rtol = 1e-13 if system.size <= 100 else 1e-10
    small = (1e-3 * SMALLEST_COUNTED if system.size <= 100 else rtol * 1e-6) * (
        abs(y0).max() or 1.0
    )
    fine, coarse = (
        integrate(system, t_span, y0, rtol=k * rtol, atol=k * small, t_eval=t_span[1:])
        for k in (1, 10)
    )
    error = abs(fine.y_end - coarse.y_end) + _EXACT_ACCURACY * abs(fine.y_end)
    error += abs(fine.t_end - coarse.t_end) / (t_span[1] - t_span[0]) * abs(fine.y_end)
    method = f"rodas at rtol {rtol:g}, checked against rtol {10 * rtol:g}"
    return Reference(fine.y_end, error, method, y0, fine.t_end if system.events else None)
