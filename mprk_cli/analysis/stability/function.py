"""The scalar stability function R(z), for the schemes that have one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
from numpy.polynomial import polynomial

from mprk_cli.analysis.stability.tangent import Operators, step_derivative
from mprk_cli.errors import InputError, raise_warnings
from mprk_cli.expressions.printing import show_sum
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.stages import Coefficient, Scheme

DETAILED_BALANCE = (
    "only where each flow equals the opposite one at the steady state, as for any two species"
)


def _exact(value: Coefficient) -> Fraction:
    return value if isinstance(value, Fraction) else Fraction(value)


def precise(value: Coefficient) -> Any:
    exact = _exact(value)
    return mpmath.mpf(exact.numerator) / exact.denominator


def why_no_function(scheme: Scheme) -> str:
    """Empty if the step's Jacobian is R(dt A) on every conservative y' = A y."""
    if scheme.count(st.Unconserved):
        return "its non-conservative stage depends on the diagonal of A, not on eigenvalues alone"
    if scheme.count(st.Loss):
        return "its damping factor depends on the trace of A, not on each eigenvalue alone"
    if scheme.reverses_flows and not scheme.rosenbrock:
        return "its negative weights reverse flows, which brings in a second matrix beside A"
    return ""


def needs_detailed_balance(scheme: Scheme) -> bool:
    """Whether reversed flows are all that keeps R(z) from deciding. Where each flow equals the
    opposite one at the steady state, reversing them changes nothing."""
    return bool(why_no_function(scheme)) and not scheme.count(st.Unconserved, st.Loss)


def stability_function(scheme: str | Scheme) -> "StabilityFunction":
    """Give R(z), by which a step multiplies a mode of y' = A y with z = dt times its eigenvalue.

    Parameters
    ----------
    scheme : str or Scheme

    Returns
    -------
    StabilityFunction
        Call it with numbers or arrays. It has a ``formula``, its ``limit_at_infinity``, and says
        whether it is ``a_stable``.

    Raises
    ------
    InputError
        No function of z alone describes the scheme, as for ``mprk22ncs`` and GeCo.

    Warns
    -----
    MPRKWarning
        If the scheme has a negative weight. R then holds only under detailed balance.

    Examples
    --------
    >>> R = stability_function("mprk22(1)")
    >>> R.formula, complex(R(-1)), R.limit_at_infinity
    ('(1 - z - 0.5 z^2) / (1 - z)^2', (0.375+0j), -0.5)
    """
    chosen = get_scheme(scheme)
    is_limited = needs_detailed_balance(chosen)
    if (reason := why_no_function(chosen)) and not is_limited:
        raise InputError(f"{chosen.label} has no R(z), because {reason}. Use analyze_stability.")
    limit = f"R(z) of {chosen.label} holds {DETAILED_BALANCE}, because {reason}."
    raise_warnings([*(chosen.remarks or ()), *[limit] * is_limited])
    return StabilityFunction(chosen)


@dataclass(frozen=True)
class StabilityFunction:
    scheme: Scheme

    def __call__(self, z: Any) -> Any:
        """For NumPy values; a pole gives infinity or NaN."""
        with np.errstate(all="ignore"):
            return self._at(np.asarray(z, dtype=complex), float)

    def precisely(self, z: Any) -> Any:
        """At mpmath's working precision."""
        return self._at(z, precise)

    def _at(self, z: Any, number: Callable[[Coefficient], Any]) -> Any:
        return step_derivative(self.scheme, Operators(z, z, number, backward=z))

    @cached_property
    def fraction(self) -> tuple[list[Fraction], list[Fraction]]:
        """R = (polynomial with these coefficients) / (product of 1 - a z over these a)."""
        if method := self.scheme.rosenbrock:
            poles = [Fraction(method.gamma)] * len(method.times)
        else:
            level = self.scheme.levels(_exact)
            poles = [
                Fraction(
                    sum(abs(_exact(w)) * level[rates] for rates, w in stage.weights.items() if w)
                )
                / Fraction(level[stage.denominators])
                for stage in self.scheme.stages
                if isinstance(stage, st.Patankar)
            ]
        # Lagrange interpolation of R times its denominator, in exact arithmetic.
        points = [Fraction(-k) for k in range(len(poles) + self.scheme.count(st.Slope) + 1)]
        numerator: Any = np.array([Fraction(0)])
        for z in points:
            value = self._at(z, _exact)
            basis: Any = np.array([Fraction(value) * math.prod(1 - a * z for a in poles)])
            for other in (point for point in points if point != z):
                basis = polynomial.polymul(basis, [-other / (z - other), 1 / (z - other)])
            numerator = polynomial.polyadd(numerator, basis)
        for a in list(poles):
            quotient, rest = polynomial.polydiv(numerator, [Fraction(1), -a])
            if not any(rest):
                numerator = quotient
                poles.remove(a)
        # Coefficients given to 16 digits leave specks where terms should cancel.
        size = math.prod(poles)
        while len(numerator) > 1 and abs(numerator[-1]) < 1e-12 * size:
            numerator = numerator[:-1]
        return list(numerator), poles

    @property
    def formula(self) -> str:
        """
        >>> from mprk_cli.schemes.catalog import get_scheme
        >>> StabilityFunction(get_scheme("mprk22(1)")).formula
        '(1 - z - 0.5 z^2) / (1 - z)^2'
        """
        coefficients, poles = self.fraction
        powers = ["", "z", *(f"z^{k}" for k in range(2, len(coefficients)))]
        top = show_sum((float(c), z) for c, z in zip(coefficients, powers, strict=False) if c)
        factors = [f"({show_sum([(1, ''), (-float(a), 'z')])})" for a in poles]
        shown = [
            f + (f"^{n}" if (n := factors.count(f)) > 1 else "") for f in dict.fromkeys(factors)
        ]
        if not shown:
            return top
        bottom = shown[0] if len(shown) == 1 else f"({' '.join(shown)})"
        return f"({top}) / {bottom}" if " " in top else f"{top} / {bottom}"

    @property
    def limit_at_infinity(self) -> float:
        coefficients, poles = self.fraction
        if len(coefficients) - 1 != len(poles):
            return math.inf if len(coefficients) > len(poles) else 0.0
        return float(coefficients[-1] / math.prod(-a for a in poles))

    @cached_property
    def a_stable(self) -> bool | None:
        """|R| <= 1 on the imaginary axis; with all poles on the right, then left of it too. It is
        None under detailed balance, which leaves only real z."""
        if needs_detailed_balance(self.scheme):
            return None
        on_axis = abs(self(1j * np.logspace(-3, 8, 4000))).max()
        return bool(abs(self.limit_at_infinity) <= 1 and on_axis <= 1 + 1e-12)

    def damps_disc(self, radius: float) -> bool:
        """Whether |R| < 1 on the rim of |z + radius| <= radius, 0 aside, and so inside it."""
        decades = abs(math.log10(radius))
        with mpmath.workdps(60 + 3 * int(decades)):
            angles = np.append(np.logspace(-3 - decades, 0, 300), np.linspace(1, math.pi, 100))
            rim = (mpmath.expm1(1j * mpmath.mpf(angle)) * radius for angle in angles)
            return all(abs(self.precisely(z)) < 1 for z in rim)
