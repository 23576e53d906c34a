"""Error against computing time, for mprk's schemes and SciPy's solvers."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from mprk_cli.analysis.accuracy import peers
from mprk_cli.analysis.accuracy.reference import SMALLEST_COUNTED, Reference, reference_solution
from mprk_cli.analysis.arguments import checked_positive, checked_start
from mprk_cli.analysis.integration import integrate
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import real_array
from mprk_cli.engine.plan import Progress, Span, checked_span, checked_step, default_dt_max
from mprk_cli.errors import InputError, MPRKError, raise_warnings
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

PEERS = ("LSODA", "BDF", "Radau", "RK45")
_LARGEST_FOR_LSODA = 2000
_REPEAT_SECONDS = 0.2
_STEP_COUNTS = (1e2, 1e3, 1e4, 1e5)


@dataclass(frozen=True)
class Point:
    """One run, with ``dt`` or ``rtol``. If ``failure`` is set, the measures are NaN."""

    solver: str
    dt: float | None
    rtol: float | None
    failure: str = ""
    seconds: float = math.nan
    error: float = math.nan
    steps: float = math.nan
    min_value: float = math.nan
    max_invariant_drift: float = math.nan


class _OutOfTime(Exception):
    pass


# Runs once, calling the guard now and then if there is one. Returns a way to measure the run:
# its error, the steps, the least value and the drift.
Attempt = Callable[[Callable[..., None] | None], Callable[[], tuple[float, int, float, float]]]


@dataclass(frozen=True)
class Comparison:
    """Error against computing time.

    Attributes
    ----------
    runs : list of Point
        Each with ``solver``, ``dt``, ``rtol``, ``seconds``, ``error``, ``steps``, ``min_value``,
        ``max_invariant_drift`` and ``failure``.
    reference : Reference
        With its ``method`` and its state ``y_end``.
    accuracy : float
        Of the reference, in the units of the errors.
    warnings : list of str
    """

    runs: list[Point]
    reference: Reference
    accuracy: float
    warnings: list[str]


def compare_solvers(
    system: System,
    t_span: Span,
    y0: ArrayLike | None,
    schemes: str | Scheme | Sequence[str | Scheme] = (),
    *,
    rtols: ArrayLike = (1e-2, 1e-4, 1e-6, 1e-8),
    dts: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    dt_max: float | None = None,
    time_limit: float = 3.0,
    progress: Progress | None = None,
) -> Comparison:
    """Time schemes and ``rodas`` beside SciPy's LSODA, BDF, Radau and RK45, and find their errors.

    Parameters
    ----------
    system : LinearSystem, or the ``system`` of ``load(config)``
    t_span : pair of float
    y0 : array_like or None
        None takes the config's.
    schemes : str or sequence of str, optional
    rtols : array_like
    dts : array_like, optional
        With these, all schemes but ``rodas`` take fixed steps. One without an error estimate always
        does, by default 100 to 100,000 of them.
    atol : float or array_like, optional
        By default rtol times each species' value at the end.
    dt_max, progress
        As for ``solve``.
    time_limit : float
        The seconds after which a run is given up.

    Returns
    -------
    Comparison
    """
    start, span = checked_start(system, y0), checked_span(t_span)
    if system.in_space:
        raise InputError("solvers are compared on one cell. Remove `space` from the model.")
    given = [schemes] if isinstance(schemes, str | Scheme) else schemes
    chosen = [get_scheme(scheme) for scheme in given]
    tolerances = [checked_positive(rtol, "rtol") for rtol in real_array(rtols, "rtols").ravel()]
    if not tolerances:
        raise InputError("rtols is empty. Give at least one.")
    steps = None if dts is None else list(map(checked_step, real_array(dts, "dts").ravel()))
    contest = Contest(system, span, start, checked_positive(time_limit, "time_limit"), atol)
    found = contest.run(chosen, tolerances, steps, dt_max, progress)
    found.warnings[:0] = [remark for scheme in chosen for remark in scheme.remarks or ()]
    raise_warnings(found.warnings)
    return found


class Contest:
    """Every solver gets the same tolerances. The first run of each, which may compile, is not
    timed, and it is given up after ``time_limit`` seconds."""

    def __init__(
        self, system: System, t_span: tuple[float, float], y0: Floats, time_limit: float, atol: Any
    ) -> None:
        self.system, self.t_span, self.y0, self.time_limit = system, t_span, y0, time_limit
        self.reference = reference_solution(system, t_span, y0)
        self.scale = np.maximum(abs(self.reference.y), SMALLEST_COUNTED * self.reference.scale)
        self.accuracy = float((self.reference.error / self.scale).max())
        self._atol = atol

    def run(
        self,
        schemes: Sequence[Scheme],
        rtols: Sequence[float],
        dts: Sequence[float] | None,
        dt_max: float | None,
        progress: Progress | None,
    ) -> Comparison:
        """Empty ``dts`` ask for fixed steps of the usual sizes."""
        length = self.t_span[1] - self.t_span[0]
        steps = dts or [length / count for count in _STEP_COUNTS]
        dt_max = dt_max or default_dt_max(self.system, length)
        all_series = [
            self.scheme(scheme, "dt", steps)
            if scheme.embedded is None or (dts is not None and not scheme.rosenbrock)
            else self.scheme(scheme, "rtol", rtols, dt_max)
            for scheme in {s.label: s for s in (*schemes, get_scheme("rodas"))}.values()
        ]
        all_series += [self.peer(method, rtols, dt_max) for method in PEERS]
        points: list[Point] = []
        for done, series in enumerate(all_series, 1):
            points += series
            if progress:
                progress(done / len(all_series))
        own = [point for point in points if not point.failure and point.solver not in PEERS]
        doubt = "the end state is too easy to tell solvers apart. Try an earlier --set t_end=T."
        is_easy = all(point.error < 1e-11 for point in own)
        return Comparison(points, self.reference, self.accuracy, [doubt] * is_easy)

    def atol(self, rtol: float) -> Any:
        """The config's, or else small enough for the relative error of every species."""
        return rtol * self.scale if self._atol is None else self._atol

    def scheme(
        self, scheme: Scheme, key: str, values: Sequence[float], dt_max: float | None = None
    ) -> Iterator[Point]:
        """Runs with ``key``, "dt" or "rtol", set to each value."""

        def attempt_at(value: float) -> Attempt:
            options: dict[str, Any] = {key: value, "t_eval": np.array(self.t_span[1:])}
            if key == "rtol":
                options |= {"atol": self.atol(value), "dt_max": dt_max}

            def attempt(guard: Callable[..., None] | None) -> Any:
                s = integrate(self.system, self.t_span, self.y0, scheme, progress=guard, **options)
                return lambda: (
                    max(self._error(s.y_end), self.reference.lateness(s, self.t_span)),
                    s.steps,
                    s.min_value,
                    s.max_invariant_drift,
                )

            return attempt

        return self._series(scheme.label, key, values, attempt_at)

    def peer(self, method: str, rtols: Sequence[float], dt_max: float | None) -> Iterator[Point]:
        if self.system.events:
            return iter([Point(method, None, rtols[0], "left out: it cannot run events")])
        if method == "LSODA" and self.system.size > _LARGEST_FOR_LSODA:
            return iter([Point(method, None, rtols[0], "left out: it needs a dense Jacobian")])
        slope = peers.right_hand_side(self.system)
        options = {} if method == "RK45" else {"jac": peers.jacobian(self.system, method)}
        options["max_step"] = dt_max or math.inf

        def attempt_at(rtol: float) -> Attempt:
            atol = self.atol(rtol)

            def attempt(guard: Callable[..., None] | None) -> Any:
                def guarded(t: float, y: Floats) -> Any:
                    assert guard is not None
                    guard()
                    return slope(t, y)

                f = guarded if guard else slope
                s = solve_ivp(f, self.t_span, self.y0, method, rtol=rtol, atol=atol, **options)
                if not s.success or not np.isfinite(s.y).all():
                    raise MPRKError(s.message if not s.success else "its solution is not finite")
                drift = self.system.invariants.drift
                return lambda: (
                    self._error(s.y[:, -1]),
                    len(s.t) - 1,
                    np.delete(s.y, list(self.system.signed.indices), axis=0).min(initial=math.inf),
                    drift(self.y0, s.y).max(initial=0),
                )

            return attempt

        return self._series(method, "rtol", rtols, attempt_at)

    def _error(self, y: Floats) -> float:
        return float((abs(y - self.reference.y) / self.scale).max())

    def _series(
        self, solver: str, key: str, values: Sequence[float], attempt_at: Callable[[float], Attempt]
    ) -> Iterator[Point]:
        for value in sorted(values, reverse=True):
            dt, rtol = (value, None) if key == "dt" else (None, value)
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    point = Point(solver, dt, rtol, "", *self._measure(attempt_at(value)))
            except _OutOfTime:
                yield Point(solver, dt, rtol, f"given up after {self.time_limit:g} s")
                return  # Tighter settings would take longer still.
            except Exception as error:  # A solver may fail in any way; that is a result.
                point = Point(solver, dt, rtol, str(error) or repr(error))
            yield point

    def _measure(self, attempt: Attempt) -> tuple[float, float, int, float, float]:
        deadline = math.inf

        def guard(*_: float) -> None:
            nonlocal deadline
            # The clock starts at the first call, after any compilation.
            deadline = min(deadline, perf_counter() + self.time_limit)
            if perf_counter() > deadline:
                raise _OutOfTime

        error, steps, least, drift = attempt(guard)()
        times: list[float] = []
        while sum(times) < _REPEAT_SECONDS and len(times) < 20:
            began = perf_counter()
            attempt(None)
            times.append(perf_counter() - began)
        return (
            min(times),
            error,
            steps,
            float(least if least < math.inf else math.nan),
            float(drift),
        )
