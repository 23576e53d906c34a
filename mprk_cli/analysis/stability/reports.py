"""Whole reports: the verdict at one dt, the step sizes that matter, and the way from y0."""

import math
from functools import cached_property

from numpy.typing import ArrayLike

from mprk_cli.analysis.arguments import checked_positive, checked_start
from mprk_cli.analysis.stability.approach import Miss, find_miss
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.analysis.stability.sweep import Sweep
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.common.checks import real_array
from mprk_cli.engine.plan import checked_step
from mprk_cli.errors import raise_warnings
from mprk_cli.expressions.printing import show_list, show_number
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.order import computed_order
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System


def analyze_stability(
    system: System,
    y0: ArrayLike | None,
    scheme: str | Scheme,
    dt: float,
    *,
    steady_state: ArrayLike | None = None,
    tolerance: float = 1e-8,
) -> StabilityReport:
    """Test a scheme's stability at the steady state that ``y0`` leads to.

    Parameters
    ----------
    system : LinearSystem, or the ``system`` of ``load(config)``
    y0 : array_like or None
        None takes the config's.
    scheme : str
    dt : float
    steady_state : array_like, optional
        The state to examine instead, to within 2%. It may be unstable.
    tolerance : float
        For ``steps_to_tolerance``, as a part of the steady state's size.

    Returns
    -------
    StabilityReport

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> system = LinearSystem([[-25, 25], [25, -25]])
    >>> report = analyze_stability(system, [1, 1], "mprk22ncs(0.5)", 0.2)
    >>> report.verdict, round(report.spectral_radius, 4), round(report.largest_stable_dt, 4)
    ('unstable', 1.2078, 0.1425)
    """
    study, chosen = study_of(system, y0, steady_state), get_scheme(scheme)
    tolerance = checked_positive(tolerance, "tolerance")
    raise_warnings(chosen.remarks or ())
    return whole_reports(study, [(chosen, checked_step(dt))], tolerance)[0]


def study_of(
    system: System, y0: ArrayLike | None, steady_state: ArrayLike | None
) -> StabilityStudy:
    """From a caller's arguments."""
    start = checked_start(system, y0)
    named = None if steady_state is None else real_array(steady_state, "steady_state").ravel()
    return StabilityStudy.in_the_long_run(system, 0, start, named)


def whole_reports(
    study: StabilityStudy, steps: list[tuple[Scheme, float]], tolerance: float
) -> list[StabilityReport]:
    reports, dts = (
        [study.report(*step) for step in steps],
        list(dict.fromkeys(dt for _, dt in steps)),
    )
    applies = {report.scheme for report in reports if report.verdict != "not-applicable"}
    outlooks = {
        scheme.label: _Outlook(study, scheme, dts if scheme.label in applies else [], tolerance)
        for scheme, _ in steps
    }
    for report in reports:
        report.outlook = outlooks[report.scheme]
    return reports


class _Outlook:
    def __init__(
        self, study: StabilityStudy, scheme: Scheme, dts: list[float], tolerance: float
    ) -> None:
        self._study, self._scheme, self._dts, self._tolerance = study, scheme, dts, tolerance
        self._approaches: dict[float | None, tuple[int | None, list[str]]] = {}

    @property
    def order(self) -> int:
        return computed_order(self._scheme)

    @cached_property
    def sweep(self) -> Sweep | None:
        return self._study.sweep(self._scheme, self._dts) if self._dts else None

    def approach(self, report: StabilityReport) -> tuple[int | None, list[str]]:
        if report.dt not in self._approaches:
            steps, warnings = self._predicted_steps(report), list(self._scheme.remarks or ())
            if (
                steps
                and report.dt
                and (miss := find_miss(self._study, self._scheme, report.dt, steps))
            ):
                run = f"{report.scheme}, dt = {show_number(report.dt)}"
                steps = None
                warnings.append(
                    f"{run}: `stable` is local, and y0 does not get there. {_fate(miss)}"
                )
            self._approaches[report.dt] = steps, warnings
        return self._approaches[report.dt]

    def _predicted_steps(self, report: StabilityReport) -> int | None:
        y, y0 = report.steady_state, self._study.y0
        if y is None or not report.dt or not (size := math.hypot(*y) or math.hypot(*y0)):
            return None
        steps = report.steps_to_shrink(math.dist(y0, y) / size / self._tolerance)
        return None if steps is None else steps + self._study.steps_of_change(report.dt)


def _fate(miss: Miss) -> str:
    away = f"{miss.distance:.2g} of the steady state's size away"
    fate = (
        f"The run fails after {miss.steps:,} steps"
        if math.isinf(miss.distance)
        else f"It comes to rest at another steady state, {away}"
        if miss.at_rest
        else f"After {miss.steps:,} steps it is {away}, and comes no nearer"
    )
    cause = (
        f"The run has changed {show_list(miss.drifted, most=3)}, which the model keeps. Use a "
        "smaller dt, or rodas with rtol."
        if miss.drifted
        else "`mprk basin` shows which starts do."
    )
    return f"{fate}. {cause}"
