"""The eigenvalues of a step's Jacobian, and how far they can be trusted.

Everything is computed twice, the second time with the model's rates disturbed in their 13th
digit. A conclusion stands only if it is far larger than the difference. Where doubles cannot
decide and the model is small, the work is done again in high precision.
"""

import math
import operator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from mprk_cli.analysis.stability.eigenvalues import eigenvalues
from mprk_cli.analysis.stability.function import StabilityFunction, precise, why_no_function
from mprk_cli.analysis.stability.steady import fastest_rate
from mprk_cli.analysis.stability.tangent import Operators, step_derivative
from mprk_cli.common.arrays import Floats
from mprk_cli.schemes.stages import Patankar, Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources

ALWAYS_PRECISE = 8
LARGEST_PRECISE = 24
LARGEST_JACOBIAN = 400
LARGEST_SPECTRUM = 1200
_JITTER = 1e-13
_TRUST = 30
_DIGITS = 120
_LARGE_WEIGHT = 1e4
_MOST_ENTRIES = 1_000_000  # in the matrices that are worked on at once


@dataclass(frozen=True)
class Spectrum:
    """``rest`` leaves out the k eigenvalues ``ones``. ``margin`` is 1 minus its spectral radius,
    kept apart because it may be far below the rounding of the radius."""

    ones: list[complex]
    rest: list[complex]
    margin: float
    uncertainty: float

    @property
    def radius(self) -> float:
        return float(max(map(abs, self.rest), default=0.0))

    @property
    def leftmost(self) -> float:
        """The least real part."""
        return min((value.real for value in self.rest), default=1.0)

    @property
    def oscillates(self) -> bool:
        return self.leftmost < -1e-10 - self.uncertainty

    @property
    def verdict(self) -> str:
        if not abs(self.margin) > self.uncertainty:
            return "inconclusive"
        return "stable" if self.margin > 0 else "unstable"

    @classmethod
    def joined(cls, parts: "list[Spectrum]") -> "Spectrum":
        """Of a block triangular map. The worst part decides."""
        order = ["unstable", "inconclusive", "stable"]
        worst = min(
            parts, key=lambda s: (order.index(s.verdict), s.margin), default=cls([], [], 1, 0)
        )
        rest = sorted((value for part in parts for value in part.rest), key=lambda v: -abs(v))
        ones = [value for part in parts for value in part.ones]
        return cls(ones, rest, worst.margin, worst.uncertainty)


_UNKNOWN = Spectrum([], [], math.nan, math.inf)


class Linearisation:
    """A system at a positive steady state, in the variables y / y*. Its kernel has a dimension for
    each invariant, and ``extra`` more."""

    def __init__(
        self, system: System, steady: Floats, doubt: Floats | float = 0.0, extra: int = 0
    ) -> None:
        self.system, self.steady = system, steady
        self.kernel_dimension = len(system.found_invariants) + extra
        self.speed = fastest_rate(system, 0, steady) or 1.0
        self._rates, self._partials = system.rates(0, steady), system.partials(0, steady)
        self._other_partials = system.partials(0, steady * (1 + doubt))
        self._matrices: dict[tuple[bool, bool], Any] = {}
        self._eigenvalues: dict[tuple[bool, bool], Any] = {}

    @property
    def differentiable(self) -> bool:
        return bool(np.isfinite(self._partials).all())

    def scalar_decides(self, scheme: Scheme) -> bool:
        """Whether the step's eigenvalues are R(dt lambda), for the eigenvalues of df/dy."""
        system = self.system
        flows_are_jacobian = is_matrix_without_sources(system)
        uses_flows = scheme.count(Patankar) and not scheme.rosenbrock
        return not why_no_function(scheme) and (flows_are_jacobian or not uses_flows)

    def within_reach(self, scheme: Scheme) -> bool:
        return self.system.size <= (
            LARGEST_SPECTRUM if self.scalar_decides(scheme) else LARGEST_JACOBIAN
        )

    def model_eigenvalues(self) -> tuple[Any, bool]:
        """Those of df/dy without the k zeros, and whether all of them are surely not zero."""
        exact = self.system.size <= ALWAYS_PRECISE
        while True:
            values, other = (
                np.array(self._lambdas(exact, j), dtype=complex) for j in (False, True)
            )
            least, other_least = (abs(v).min(initial=math.inf) for v in (values, other))
            noise = self.speed * (1e-60 if exact else 1e-13)
            resolved = not len(values) or least > _TRUST * abs(least - other_least) + noise
            if resolved or exact or self.system.size > LARGEST_PRECISE:
                return values, bool(resolved)
            exact = True

    @cached_property
    def model_verdict(self) -> str:
        """From the angle of each eigenvalue, so that slow modes count like fast ones."""
        resolved = self.model_eigenvalues()[1]
        exact = (True, False) in self._eigenvalues
        angles, growth = [], []
        for jitter in (False, True):
            values = np.array(self._lambdas(exact, jitter), dtype=complex)
            values = values if resolved else values[abs(values) > 1e-7 * self.speed]
            angles.append((values.real / abs(values)).max(initial=-1))
            growth.append(values.real.max(initial=0))
        if not resolved and not growth[0] > _TRUST * abs(growth[0] - growth[1]):
            return "inconclusive"
        if not abs(angles[0]) > _TRUST * abs(angles[0] - angles[1]) + 1e-12:
            return "inconclusive"
        return "unstable" if angles[0] > 0 else "stable" if resolved else "inconclusive"

    def spectrum(self, scheme: Scheme, dt: float, quick: bool = False) -> Spectrum:
        return self.spectra(scheme, np.array([dt]), quick)[0]

    def spectra(self, scheme: Scheme, dts: Floats, quick: bool = False) -> list[Spectrum]:
        """``quick`` turns to high precision only for a verdict, not for more digits."""
        size, scalar = self.system.size, self.scalar_decides(scheme)
        affordable = scalar or size <= (ALWAYS_PRECISE if quick else LARGEST_PRECISE)
        at_once = max(1, _MOST_ENTRIES // (size if scalar else size**2 * len(scheme.stages)))
        spectra, cancels = [], scheme.largest_weight > _LARGE_WEIGHT
        for first in range(0, len(dts), at_once):
            spectra += self._in_doubles(scheme, dts[first : first + at_once])
        for k, found in enumerate(spectra):
            rough = not quick and (
                size <= ALWAYS_PRECISE or not found.uncertainty < 1e-9 * found.radius
            )
            if affordable and (rough or cancels or found.verdict == "inconclusive"):
                spectra[k] = self._precisely(scheme, float(dts[k]))
        return spectra

    def step_jacobian(self, scheme: Scheme, dt: float) -> tuple[Floats, float]:
        """Dg in the variables y / y*, and a bound on the rounding of its entries."""
        exact = self.system.size <= LARGEST_PRECISE
        with self._precision(scheme, dt), np.errstate(all="ignore"):
            matrix = step_derivative(scheme, self._operators(dt, exact, False))
            matrix = np.array(matrix.tolist(), dtype=float)
        return matrix, 1e-13 * (1 + abs(matrix).sum(axis=1).max()) * (
            1 if exact else 1 + dt * self.speed
        )

    def _precision(self, scheme: Scheme, dt: float) -> AbstractContextManager[Any]:
        decades = abs(math.log10(dt) + math.log10(self.speed)) + math.log10(scheme.largest_weight)
        context: AbstractContextManager[Any] = mpmath.workdps(_DIGITS + 4 * int(decades))
        return context

    def _in_doubles(self, scheme: Scheme, dts: Floats) -> list[Spectrum]:
        noise = np.full(len(dts), 1e-14 * self.system.size * scheme.largest_weight)
        with np.errstate(all="ignore"):
            try:
                if self.scalar_decides(scheme):
                    function, ones = (
                        StabilityFunction(scheme),
                        np.ones((len(dts), self.kernel_dimension)),
                    )
                    both = [
                        np.hstack([ones, function(np.outer(dts, self._lambdas(False, j)))])
                        for j in (False, True)
                    ]
                else:
                    noise *= 1 + dts * self.speed / 100
                    both = [self._step_eigenvalues(scheme, dts, j) for j in (False, True)]
            except (np.linalg.LinAlgError, ZeroDivisionError):
                each = dts[:, None] if len(dts) > 1 else ()
                return [self._in_doubles(scheme, dt)[0] for dt in each] or [_UNKNOWN]
        return list(map(self._compared, both[0].tolist(), both[1].tolist(), noise.tolist()))

    def _step_eigenvalues(self, scheme: Scheme, dts: Floats, jitter: bool) -> Any:
        """A row for each dt. The k that belong to the kernel come first."""
        steps = step_derivative(scheme, self._operators(dts[:, None, None], False, jitter))
        values = eigenvalues(np.broadcast_to(steps, (len(dts), *steps.shape[-2:])), jitter)
        return np.take_along_axis(values, np.argsort(abs(values - 1), kind="stable"), axis=1)

    def _precisely(self, scheme: Scheme, dt: float) -> Spectrum:
        def values(jitter: bool) -> list[Any]:
            if not self.scalar_decides(scheme):
                matrix = step_derivative(scheme, self._operators(dt, True, jitter))
                return sorted(_eigenvalues(matrix, jitter), key=lambda value: abs(value - 1))
            function = StabilityFunction(scheme)
            lambdas = self._lambdas(self.system.size <= LARGEST_PRECISE, jitter)
            return [1] * self.kernel_dimension + [
                function.precisely(mpmath.mpc(value) * dt) for value in lambdas
            ]

        with self._precision(scheme, dt), np.errstate(all="ignore"):
            try:
                noise = 10.0 ** -min(300, mpmath.mp.dps // 2)
                return self._compared(values(False), values(True), noise)
            except (np.linalg.LinAlgError, ZeroDivisionError, RuntimeError):
                return _UNKNOWN

    def _compared(self, values: list[Any], disturbed: list[Any], noise: float) -> Spectrum:
        k = self.kernel_dimension
        margin, other_margin = (1 - max(map(abs, v[k:]), default=0) for v in (values, disturbed))
        # Rounding moves a cluster of n sensitive eigenvalues by its n-th root, so a larger
        # disturbance shows only a part of the error.
        uncertainty = float(max(_TRUST, self.system.size) * abs(margin - other_margin) + noise)
        rest = sorted(map(complex, values[k:]), key=lambda value: (-abs(value), -value.imag))
        return Spectrum(list(map(complex, values[:k])), rest, float(margin), uncertainty)

    def _lambdas(self, exact: bool, jitter: bool) -> Any:
        if (exact, jitter) not in self._eigenvalues:
            with mpmath.workdps(_DIGITS):
                values = sorted(_eigenvalues(self._assemble(exact, jitter)[0], jitter), key=abs)
            self._eigenvalues[exact, jitter] = values[self.kernel_dimension :]
        return self._eigenvalues[exact, jitter]

    def _operators(self, dt: Any, exact: bool, jitter: bool) -> Operators:
        """In doubles, ``dt`` may have the shape (count, 1, 1), which gives stacks of matrices."""
        if exact or (exact, jitter) not in self._matrices:  # Precision varies with dt.
            self._matrices[exact, jitter] = self._assemble(exact, jitter)
        jacobian, forward, backward = self._matrices[exact, jitter]
        library = mpmath if exact else np
        losses = [-forward[i, i] for i in range(self.system.size)]
        total = sum(losses) * dt
        return Operators(
            jacobian=jacobian * dt,
            forward=forward * dt,
            backward=backward * dt,
            drain=library.diag(losses) * dt,
            damping=-library.expm1(-total) / total if sum(losses) else 1,
            number=precise if exact else float,
            one=library.eye(len(losses)),
            times=operator.mul if exact else operator.matmul,
            solve=(lambda matrix, right: matrix**-1 * right) if exact else np.linalg.solve,
        )

    def _assemble(self, exact: bool, jitter: bool) -> list[Any]:
        """df/dy and the rate matrices of the flows, forwards and reversed. Diagonals are summed
        from the flows, so that the matrices conserve to the working precision."""
        system, flows, n = self.system, self.system.flows, self.system.size
        noise = np.random.default_rng(0)

        def lift(values: Floats, disturbed: bool = False) -> Any:
            if disturbed and jitter:
                values = values * (1 + _JITTER * noise.uniform(-1, 1, len(values)))
            return np.array([mpmath.mpf(v) for v in values], dtype=object) if exact else values

        y, amounts = lift(self.steady), lift(system.weights) * lift(self.steady)
        channels = np.maximum(flows.sign * self._rates[flows.rate], 0)
        carried = lift(flows.coefficient, True) * lift(channels)[flows.channel]

        def rate_matrix(donors: Any, targets: Any, drained: Any) -> Any:
            """Each flow scales with the species ``drained``; row and column N are the outside."""
            matrix = lift(np.zeros((n + 1) ** 2)).reshape(n + 1, n + 1)
            np.add.at(matrix, (targets, drained), carried)
            np.subtract.at(matrix, (donors, drained), carried)
            return matrix[:n, :n] / amounts[:, None]

        origin, target = flows.origin, flows.target
        if isinstance(system, LinearSystem):
            jacobian = rate_matrix(origin, target, flows.rate[flows.channel])
        else:
            terms, jacobian = system.jacobian_terms, lift(np.zeros(n * n)).reshape(n, n)
            partials = self._other_partials if jitter else self._partials
            entries = lift(terms.coefficient) * lift(partials, True)[terms.index]
            np.add.at(jacobian, (terms.row, terms.column), entries)
            jacobian = jacobian * y / (y * lift(terms.divisor))[:, None]
        matrices = [
            jacobian,
            rate_matrix(origin, target, origin),
            rate_matrix(target, origin, target),
        ]
        return [mpmath.matrix(matrix.tolist()) for matrix in matrices] if exact else matrices


def _eigenvalues(matrix: Any, jitter: bool) -> list[Any]:
    if isinstance(matrix, np.ndarray):
        return list(eigenvalues(matrix, jitter).tolist())
    if matrix.rows == 1:
        return [matrix[0, 0]]
    try:
        return list(mpmath.eig(matrix, right=False))
    except (
        RuntimeError
    ):  # Its iteration can stall on a repeated eigenvalue, by the luck of rounding.
        with mpmath.extradps(17):
            return list(mpmath.eig(matrix.T, right=False))
