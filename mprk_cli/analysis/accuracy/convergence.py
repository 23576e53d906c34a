"""Error against step size, and the order that it shows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_UP, Context

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.analysis.accuracy.precise_reference import precise_solution, require_smooth_and_small
from mprk_cli.analysis.accuracy.reference import Reference, reference_solution
from mprk_cli.analysis.arguments import checked_start
from mprk_cli.analysis.integration import integrate
from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import real_array, whole_number
from mprk_cli.engine.plan import Progress, Span, checked_span, checked_step, require_signs
from mprk_cli.engine.precise import PreciseSteps, as_meant
from mprk_cli.errors import InputError, raise_warnings
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

_LEVELS = 7
_MOST_WORK = 2**21  # steps times species
_MOST_PRECISE_WORK = 2**20  # steps times species times stages
_FEWEST_DIGITS = 16
# An error counts only if it is this many times that of the reference and of rounding.
_CLEARANCE = 20
_COEFFICIENT_ROUNDING = 1e-16


@dataclass(frozen=True)
class Convergence:
    """The errors of one scheme, as its step size falls.

    Attributes
    ----------
    scheme : str
    order : int
        The one that the scheme has in theory.
    dts, errors : list of float
        An error is the largest at the end, over the largest component at the start or the end.
    orders : list of float
        ``orders[k]`` is observed between ``dts[k]`` and ``dts[k + 1]``.
    t_span : pair of float
    reference : Reference
        With its ``method``, its ``accuracy``, and its state ``y_end``.
    digits : int or None
    warnings : list of str
    """

    scheme: str
    order: int
    t_span: tuple[float, float]
    reference: Reference
    digits: int | None
    dts: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def orders(self) -> list[float]:
        with np.errstate(all="ignore"):
            return list((np.diff(np.log(self.errors)) / np.diff(np.log(self.dts))).tolist())


def analyze_convergence(
    system: System,
    t_span: Span,
    y0: ArrayLike | None,
    scheme: str | Scheme,
    *,
    dts: ArrayLike = (),
    digits: int | None = None,
) -> Convergence:
    """Measure a scheme's errors at the end of the span, and the orders that they show.

    Parameters
    ----------
    system : LinearSystem, or the ``system`` of ``load(config)``
    t_span : pair of float
        Keep it short: errors die away as a solution settles, and then show no order.
    y0 : array_like or None
        None takes the config's.
    scheme : str
    dts : array_like, optional
        By default the step is halved until the order has settled or the error is lost in that of
        the reference, and the last few step sizes are kept.
    digits : int, optional
        Step and compare in so many decimal digits. This is for small, smooth models.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> system = LinearSystem([[-5, 1], [5, -1]])
    >>> round(analyze_convergence(system, (0, 0.2), [0.9, 0.1], "mprk43i").orders[-1])
    3
    """
    start, chosen = checked_start(system, y0), get_scheme(scheme)
    steps = sorted(set(map(checked_step, real_array(dts, "dts").ravel())), reverse=True)
    found = ConvergenceStudy(system, checked_span(t_span), start, digits).measure(chosen, steps)
    found.warnings[:0] = chosen.remarks or ()
    raise_warnings(found.warnings)
    return found


def transient(system: System, t_span: tuple[float, float], y0: Floats) -> tuple[float, float]:
    """The part of the span in which the solution does most of its moving. Later on, errors die
    away with the transient and show no order."""
    start, end = t_span
    rough = integrate(system, t_span, y0, rtol=1e-4, max_rows=max(20, 10**6 // system.size))
    distance = abs(rough.y - y0[:, None]).max(axis=0)
    level = 0.63 * distance.max()
    last = int(np.argmax(distance >= level))
    step = slice(max(last - 1, 0), last + 1)
    length = 2 * (np.interp(level, distance[step], rough.t[step]) - start)
    rounded = float(Context(1, ROUND_UP).create_decimal(length))
    return (start, start + rounded) if 0 < 2 * length < end - start else t_span


class ConvergenceStudy:
    """Shares one reference among schemes."""

    def __init__(
        self, system: System, t_span: tuple[float, float], y0: Floats, digits: int | None = None
    ) -> None:
        self.system, self.t_span, self.y0, self.digits = system, t_span, y0, digits
        if digits is None:
            self.reference = reference_solution(system, t_span, y0)
            return
        self.digits = digits = whole_number(digits, "digits", least=_FEWEST_DIGITS)
        limits.require_at_most(digits, limits.DIGITS, "digits")
        require_smooth_and_small(system, t_span, y0)
        with mpmath.workdps(digits):
            self._span = as_meant(t_span[0]), as_meant(t_span[1])
            self._start = list(map(as_meant, y0.tolist()))
            self._end, method = precise_solution(system, self._span, self._start)
        y = np.array(self._end, dtype=float)
        self.reference = Reference(y, 10.0**-digits * abs(y), f"{method} in {digits} digits", y0)

    def error(self, scheme: Scheme, dt: float) -> float:
        """In doubles."""
        run = integrate(self.system, self.t_span, self.y0, scheme, dt=dt, t_eval=self.t_span[1:])
        error = float(abs(run.y_end - self.reference.y).max() / self.reference.scale)
        return max(error, self.reference.lateness(run, self.t_span))

    def measure(
        self, scheme: Scheme, dts: Sequence[float] = (), progress: Progress | None = None
    ) -> Convergence:
        """``dts`` fall."""
        require_signs(scheme, self.system.signed, self.system.species)
        if dts and dts[0] > (self.t_span[1] - self.t_span[0]) * (1 + 1e-9):
            raise InputError(f"dt = {dts[0]:g} is longer than the run. Lower it, or raise t_end.")
        found = Convergence(scheme.label, scheme.order, self.t_span, self.reference, self.digits)
        error_at, report = self._error_function(scheme), progress or (lambda _: None)
        for dt in dts:
            found.dts.append(dt)
            found.errors.append(error_at(dt))
            report(dts[-1] / dt)
        if not dts:
            self._halve(found, scheme, error_at, report)
        if doubt := self._doubt(found, scheme):
            found.warnings.append(f"{scheme.label}: {doubt}.")
        return found

    def _error_function(self, scheme: Scheme) -> Callable[[float], float]:
        if not (digits := self.digits):
            return lambda dt: self.error(scheme, dt)
        with mpmath.workdps(digits):
            steps = PreciseSteps(self.system, scheme)

        def error_at(dt: float) -> float:
            length = self.t_span[1] - self.t_span[0]
            limits.require_at_most(
                length / dt, 8 * self._most_steps(scheme), "steps in more digits", "Raise dt."
            )
            with mpmath.workdps(digits):
                count = round(length / dt)
                divides = math.isclose(count * dt, length, rel_tol=1e-12)
                h = (self._span[1] - self._span[0]) / count if divides else as_meant(dt)
                end = steps.end_state(self._span, self._start, h)
                error = max(abs(a - b) for a, b in zip(end, self._end, strict=True))
            return float(error) / self.reference.scale

        return error_at

    def _most_steps(self, scheme: Scheme) -> int:
        if not self.digits:
            return max(256, _MOST_WORK // self.system.size) // 2
        return max(64, _MOST_PRECISE_WORK // (self.system.size * len(scheme.stages)))

    def _floor(self, scheme: Scheme, steps: float = 1) -> float:
        """Errors below this show no order."""
        rounding = 10.0**-self.digits if self.digits else 2e-17
        coefficients = _COEFFICIENT_ROUNDING * bool(self.digits and scheme.has_rounded_coefficients)
        return _CLEARANCE * max(self.reference.accuracy, rounding * steps, coefficients)

    def _halve(
        self,
        found: Convergence,
        scheme: Scheme,
        error_at: Callable[[float], float],
        progress: Progress,
    ) -> None:
        # A step in more digits is a thousand times as dear, and its errors have no noise.
        closeness = (
            np.clip(0.02 * scheme.order, 0.05, 0.2) * np.array([2.5, 1])
            if self.digits
            else np.full(5, 0.05)
        )
        levels = self._most_steps(scheme).bit_length()
        for level in range(levels):
            dt = (self.t_span[1] - self.t_span[0]) / 2**level
            error = error_at(dt)
            if error < self._floor(scheme, 2**level) and len(found.dts) >= 2:
                break
            found.dts.append(dt)
            found.errors.append(error)
            progress((level + 1) / levels)
            if level < len(closeness) + 2:
                continue
            latest = np.array(found.orders[-len(closeness) :])
            # Zeros in y0 may lower it for good.
            stays_lower = self.digits and level > _LEVELS + 1 and np.ptp(found.orders[-3:]) < 0.02
            if stays_lower or (abs(latest - scheme.order) < closeness).all():
                break
        del found.dts[:-_LEVELS], found.errors[:-_LEVELS]

    def _doubt(self, found: Convergence, scheme: Scheme) -> str:
        if min(found.errors) <= self._floor(scheme):
            return (
                "the error reaches that of the reference or of rounding, where orders mean nothing"
            )
        if not found.orders or found.orders[-1] > scheme.order - 0.3:
            return ""
        doubt = (
            f"it shows order {found.orders[-1]:.1f}, not {scheme.order}. Stiffness, zeros in y0 "
            "and steps that are too long all lower it"
        )
        if found.errors[-1] < 2 ** (scheme.order + 3) * self._floor(scheme):
            doubt += ". Shorter steps would need more --digits"
        return doubt
