"""Where iterates go from all over the positive states that share y0's invariants."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.analysis.integration import integrate
from mprk_cli.analysis.stability.reports import study_of, whole_reports
from mprk_cli.analysis.stability.sampling import Sampling
from mprk_cli.analysis.stability.theorem import lost_invariants
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.common.arrays import Flags, Floats, Integers
from mprk_cli.engine.plan import Progress, checked_step
from mprk_cli.errors import IntegrationError, raise_warnings
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

OUTCOMES = ("converged", "still converging", "periodic", "another fixed point", "undecided")
CONVERGED, CONVERGING, PERIODIC, OTHER_FIXED_POINT, UNDECIDED = range(5)
_OVERDUE = 10  # times the steps that the linearisation predicts
_FAR = 1e-6
_AT_REST = 1e-7
DRIFTED = (
    "come to rest at another steady state of the model. Either it has a whole line of them, or the "
    "scheme does not keep every invariant. They count as converged in the share."
)
_WINDOW = 32
_LONGEST_PERIOD = _WINDOW // 2
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Counterexample:
    """A start that does not converge, although the verdict is ``stable``. ``cycle`` has the states
    that it goes on to repeat, if there are any. If it ``ends_at_steady_state``, the model itself
    has a second one. ``parameters`` are those of the model that a scan has varied."""

    scheme: str
    dt: float
    y0: Floats
    outcome: str
    cycle: Floats
    ends_at_steady_state: bool
    parameters: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Basin:
    """Where the iterates of one scheme go.

    Attributes
    ----------
    scheme, dt, verdict, steady_state
        As in ``report``, the local verdict.
    counts : dict
        How many starts have each outcome.
    converged_share : float
        Those that have converged, are still converging, or have ``drifted``.
    most_steps : int or None
        That any start took to converge.
    counterexample : Counterexample or None
    starts : ndarray, shape (samples, species)
    outcome, steps, period, distance : ndarray
        For each start: an index into the keys of ``counts``, the steps it took to converge (else
        0), its period (else 0), and its last distance to the steady state, relative to that state.
    drifted : ndarray of bool
        Which starts rest at another steady state of the model, on a line of them or after the
        scheme has changed an invariant.
    warnings : list of str
    """

    report: StabilityReport
    starts: Floats
    outcome: Integers
    steps: Integers
    period: Integers
    distance: Floats
    drifted: Flags
    counterexample: Counterexample | None = None

    @property
    def scheme(self) -> str:
        return self.report.scheme

    @property
    def dt(self) -> float | None:
        return self.report.dt

    @property
    def verdict(self) -> str:
        return self.report.verdict

    @property
    def steady_state(self) -> Floats | None:
        return self.report.steady_state

    @property
    def counts(self) -> dict[str, int]:
        return {name: int((self.outcome == k).sum()) for k, name in enumerate(OUTCOMES)}

    @property
    def converged_share(self) -> float:
        return float((np.isin(self.outcome, (CONVERGED, CONVERGING)) | self.drifted).mean())

    @property
    def warnings(self) -> list[str]:
        run = f"{self.scheme}, dt = {show_number(self.dt or 0)}"
        return [f"{run}: {self.drifted.sum():,} starts {DRIFTED}"] * bool(self.drifted.any())

    @property
    def most_steps(self) -> int | None:
        return int(self.steps.max()) or None


def analyze_basin(
    system: System,
    y0: ArrayLike | None,
    scheme: str | Scheme,
    dt: float,
    *,
    samples: int = 2000,
    max_steps: int = 20_000,
    tolerance: float = 1e-8,
    seed: int = 0,
    steady_state: ArrayLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Basin:
    """Iterate from many positive states that share y0's invariants, and see which converge.

    Parameters
    ----------
    system, y0, scheme, dt, steady_state
        As for ``analyze_stability``.
    samples : int
        How many starts. `seed` picks them.
    max_steps : int
        From each start.
    tolerance : float
        A start has converged within this part of the steady state's size.
    threads, progress
        As for ``solve``.

    Returns
    -------
    Basin

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> system = LinearSystem([[-20, 20], [20, -20]])
    >>> analyze_basin(system, [0.5, 0.5], "mprk22(1)", 1, samples=20).converged_share
    1.0
    """
    study, chosen = study_of(system, y0, steady_state), get_scheme(scheme)
    sampling = Sampling.checked(samples, max_steps, tolerance, seed)
    sampling.require_room(system)
    starts = sampling.starts(study)
    (report,) = whole_reports(study, [(chosen, checked_step(dt))], tolerance)
    basin = map_basin(study.system, chosen, report, starts, sampling, threads, progress)
    raise_warnings([*(chosen.remarks or ()), *basin.warnings])
    return basin


def map_basin(
    system: System,
    scheme: Scheme,
    report: StabilityReport,
    starts: Floats,
    sampling: Sampling,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Basin:
    """Iterate in rounds of doubling length, each ending with a window of consecutive steps."""
    steady, dt, count = report.steady_state, report.dt, len(starts)
    assert steady is not None and dt
    max_steps, tolerance = sampling.max_steps, sampling.tolerance
    size = np.linalg.norm(steady) or np.linalg.norm(starts, axis=1).max()
    steps, period = np.zeros((2, count), int)
    basin = Basin(
        report,
        starts,
        np.full(count, UNDECIDED),
        steps,
        period,
        np.zeros(count),
        np.zeros(count, bool),
    )
    active, states, done = np.arange(count), starts, 0
    close_since = np.zeros(count, int)
    envelopes, ends = [np.linalg.norm(starts - steady, axis=1) / size], [0]
    while len(active) and done < max_steps:
        length = max(_WINDOW, min(done, max_steps - done))
        marks = np.append(np.linspace(1, length, _WINDOW).astype(int), length - np.arange(_WINDOW))
        marks = np.unique(marks)
        try:
            span = (0, length * dt)
            y = integrate(system, span, states, scheme, dt=dt, t_eval=marks * dt, threads=threads).y
        except IntegrationError:
            basin.distance[active] = np.nan
            return basin
        with np.errstate(over="ignore"):
            distance = np.linalg.norm(y - steady[:, None], axis=1) / size
        basin.distance[active] = distance[:, -1]
        envelopes.append(np.full(count, np.nan))
        envelopes[-1][active] = distance[:, -_LONGEST_PERIOD:].max(axis=1)

        # The first step since which a start has stayed close; 0 while it is far.
        staying = np.logical_and.accumulate(distance[:, ::-1] <= tolerance, axis=1).sum(axis=1)
        since = np.where(staying, done + marks[-np.maximum(staying, 1)], 0)
        unbroken = (staying == len(marks)) & (close_since[active] > 0)
        close_since[active] = np.where(unbroken, close_since[active], since)
        # Passing close by an unstable state is no convergence.
        arrived = (staying >= _LONGEST_PERIOD) & (report.verdict != "unstable")
        basin.outcome[active[arrived]] = CONVERGED
        basin.steps[active[arrived]] = close_since[active[arrived]]
        going = ~arrived & np.isfinite(distance[:, -1])
        active, window, done = active[going], y[going, :, -_WINDOW:], done + length
        states = window[:, :, -1]
        ends.append(done)
        if progress:
            progress(done / max_steps)
    if len(active):
        history = np.array(envelopes)[:, active]
        basin.outcome[active], basin.period[active] = _classify(
            window / size, history, ends, report
        )
        if report.verdict != "unstable":
            loses = bool(lost_invariants(system, scheme))
            basin.drifted[active] = [
                _has_drifted(system, report, loses, *pair)
                for pair in zip(starts[active], window, strict=True)
            ]
        found = _counterexample(system, basin, active, window, max_steps)
        basin = replace(basin, counterexample=found)
    return basin


def _has_drifted(
    system: System, report: StabilityReport, loses_invariants: bool, start: Floats, window: Floats
) -> bool:
    if not _is_steady(system, start, window):
        return False
    end, invariants = window[:, -1:], system.found_invariants
    if loses_invariants and invariants.drift(start, end).max() > _ROUNDING:
        return True
    way = np.reshape(np.asarray(report.steady_state), (-1, 1)) - end
    is_joined = abs(way).max() > _FAR * end.max() and _is_steady(system, start, end + way / np.e)
    return bool(is_joined or report.kernel_dimension > len(invariants))


def _is_steady(system: System, start: Floats, window: Floats) -> bool:
    """Whether these last steps rest at a steady state of the model itself."""
    end, trace = window[:, -1], _AT_REST * abs(window).max()
    if np.ptp(window, axis=1).max() > trace:
        return False
    net, gross = system.slope(0, end)
    without_traces = system.slope(0, end * (abs(end) > trace))[0]
    least = min(abs(net).max(), abs(without_traces).max())
    return bool(least <= _AT_REST * max(gross.max(), system.slope(0, start)[1].max()))


def _counterexample(
    system: System, basin: Basin, left: Integers, window: Floats, max_steps: int
) -> Counterexample | None:
    """Among the starts that are ``left``, one of middling distance with the clearest outcome."""
    report, needed = basin.report, basin.report.steps_to_shrink(1e8)
    if report.verdict != "stable" or report.steady_state is None:
        return None
    # One that is undecided may just be slow.
    is_overdue = needed is not None and _OVERDUE * needed < max_steps
    for outcome in (PERIODIC, OTHER_FIXED_POINT, *[UNDECIDED] * is_overdue):
        is_astray = (basin.distance[left] > _FAR) & ~basin.drifted[left]
        found = np.flatnonzero((basin.outcome[left] == outcome) & is_astray)
        if len(found):
            distances = np.linalg.norm(basin.starts[left[found]] - report.steady_state, axis=1)
            k = found[np.argsort(distances)[len(found) // 2]]
            length = basin.period[left[k]] or int(outcome == OTHER_FIXED_POINT)
            start, cycle = basin.starts[left[k]], window[k].T[_WINDOW - length :]
            is_steady = _is_steady(system, start, window[k])
            return Counterexample(
                report.scheme, report.dt or 0, start, OUTCOMES[outcome], cycle, is_steady
            )
    return None


def _classify(
    window: Floats, envelopes: Floats, ends: list[int], report: StabilityReport
) -> tuple[Integers, Integers]:
    """For starts that have not converged, from their last steps and their distance so far."""
    outcome, period = np.full(len(window), UNDECIDED), np.zeros(len(window), int)
    distance = envelopes[-1]
    if report.verdict != "unstable" and len(envelopes) >= 3:
        with np.errstate(all="ignore"):
            gains = -np.diff(np.log(envelopes[-3:]), axis=0)
        rates = gains / np.diff(ends[-3:])[:, None]
        # On the way to a cycle the distance falls too, but ever more slowly.
        outcome[(gains[-1] > 1e-10) & (rates[-1] > 0.2 * rates[-2])] = CONVERGING

    # A return counts only if it is much closer than slow convergence would bring it. Where that
    # is below rounding, no number of steps can tell the two apart.
    contraction = abs(report.margin) if report.margin is not None else 1e-6
    closeness = np.minimum(1e-3 * contraction, 1e-8) * distance
    resolved = closeness > _ROUNDING / 100
    for p in range(_LONGEST_PERIOD, 0, -1):
        gap = np.linalg.norm(window[:, :, p:] - window[:, :, :-p], axis=1).max(axis=1)
        returns = resolved & (gap <= closeness) & (outcome != CONVERGING)
        outcome[returns], period[returns] = (PERIODIC, p) if p > 1 else (OTHER_FIXED_POINT, 0)
    return outcome, period
