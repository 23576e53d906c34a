"""The paper's theorem at a positive steady state, and its extension to curved sets of them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mprk_cli.analysis.integration import integrate
from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.balance import free_dimensions
from mprk_cli.analysis.stability.function import StabilityFunction
from mprk_cli.analysis.stability.spectrum import (
    LARGEST_JACOBIAN,
    LARGEST_SPECTRUM,
    Linearisation,
    Spectrum,
)
from mprk_cli.analysis.stability.steady import LARGEST_SEARCH, bordered_solve
from mprk_cli.analysis.stability.sweep import LARGEST_SWEEP
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.common.arrays import Floats
from mprk_cli.errors import MPRKError
from mprk_cli.schemes.stages import Advance, Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources
from mprk_cli.systems.signs import Signs


def take_step(system: System, scheme: Scheme, dt: float, y: Floats) -> Floats:
    """Of one state or of several; NaN where it fails."""
    try:
        return integrate(system, (0, dt), y, scheme, dt=dt, signed=Signs(), threads=1).y_end
    except MPRKError:
        return np.full_like(y, np.nan)


def lost_invariants(system: System, scheme: Scheme) -> list[str]:
    invariants = system.found_invariants
    kept = system.kept_by_patankar(invariants, scheme.reverses_flows) & scheme.conserves
    kept |= scheme.keeps_all_invariants
    return [name for name, is_kept in zip(invariants.names, kept, strict=True) if not is_kept]


class PositiveState:
    """``extra_dimensions`` are those of the set of steady states beyond one for each invariant."""

    def __init__(
        self,
        system: System,
        y: Floats,
        doubt: Floats | float,
        step: Callable[[Scheme, float, Floats], Floats],
    ) -> None:
        self.system, self.y, self.step = system, y, step
        self.linear, self.extra_dimensions = Linearisation(system, y, doubt), 0
        doubtful = system.size <= LARGEST_SEARCH and not is_matrix_without_sources(system)
        if doubtful and self.linear.differentiable:
            self.extra_dimensions = max(
                0, free_dimensions(system, y) - len(system.found_invariants)
            )
        if self.extra_dimensions:
            self.linear = Linearisation(system, y, 0.0, self.extra_dimensions)

    @cached_property
    def model_verdict(self) -> str:
        if is_matrix_without_sources(self.system):  # Its discs lie to the left of 0.
            return "stable"
        within_reach = self.system.size <= LARGEST_SPECTRUM
        return self.linear.model_verdict if within_reach else "inconclusive"

    def time_scales(self, scheme: Scheme) -> Floats | None:
        """The rates of all modes, if a search over dt is within reach."""
        too_large = self.system.size > LARGEST_SWEEP and not self.linear.scalar_decides(scheme)
        if too_large or not self.linear.within_reach(scheme):
            return None
        values, resolved = self.linear.model_eigenvalues()
        if not resolved:
            return None
        return np.append(abs(values), [max(self.linear.speed, *abs(values))] if len(values) else [])

    def quick_spectra(self, scheme: Scheme, dts: Floats) -> list[Spectrum]:
        return self.linear.spectra(scheme, dts, quick=True)

    def spectrum_decides(self, scheme: Scheme) -> bool:
        """Whether the hypotheses that could overrule it hold at every dt."""
        is_plain = scheme.rests_at_steady_states and self.linear.within_reach(scheme)
        return is_plain and self._is_resolved

    @cached_property
    def _is_resolved(self) -> bool:
        """Whether the model's other eigenvalues can be told from 0."""
        return is_matrix_without_sources(self.system) or self.linear.model_eigenvalues()[1]

    def judge(self, report: StabilityReport, scheme: Scheme, dt: float) -> None:
        report.kernel_dimension = self.linear.kernel_dimension
        self._check_kernel(report)
        lost = lost_invariants(self.system, scheme)
        report.check(
            verdict.CONSERVED,
            not lost,
            f"the scheme keeps all {len(self.system.found_invariants)}",
            f"the scheme does not keep {', '.join(lost[:3])} exactly",
        )
        if not self.linear.within_reach(scheme):
            self._bound_spectrum(report, scheme, dt)
            return
        spectrum = self.linear.spectrum(scheme, dt)
        self._check_step(report, scheme, dt, spectrum.radius)
        report.conclude(spectrum)
        # The theorem needs a step that is twice differentiable.
        if report.basis == verdict.THEOREM and scheme.count(Advance):
            report.basis = verdict.LINEARISATION

    @cached_property
    def _kernel(self) -> Floats:
        """Directions along the steady states, relative to y*, with largest entry 1."""
        system, y = self.system, self.y
        if is_matrix_without_sources(system):
            return np.asarray(np.eye(system.classes.count)[system.classes.label])
        k = len(system.found_invariants)
        directions = bordered_solve(system, y, np.zeros((system.size, k)), np.eye(k)) / y[:, None]
        return np.asarray(directions / abs(directions).max(axis=0, initial=1e-300))

    def _check_kernel(self, report: StabilityReport) -> None:
        system, k = self.system, len(self.system.found_invariants)
        resolved = self._is_resolved
        report.check(
            verdict.KERNEL,
            resolved and not self.extra_dimensions,
            f"k = {k}, one dimension for each invariant",
            f"the model has more zero eigenvalues than invariants, of which it has {k}",
        )
        if self.extra_dimensions and resolved:
            text = f"to rounding, the states tried fill {k + self.extra_dimensions} dimensions"
            report.check(verdict.SMOOTH, True, text, text)
        if isinstance(system, LinearSystem) or not k:
            return
        # A subspace holds its multiples, and the states along its directions.
        mixed = self._kernel @ np.random.default_rng(0).uniform(0.5, 1, k)
        moves = [np.ones(system.size), mixed / (abs(mixed).max() or 1)]
        slopes = [system.slope(0, self.y * (1 + 0.01 * move)) for move in moves]
        report.check(
            verdict.SUBSPACE,
            all((abs(net) <= 1e-9 * gross).all() for net, gross in slopes),
            "f vanishes along the kernel",
            "the steady states lie on a curved set",
        )

    def _check_step(
        self, report: StabilityReport, scheme: Scheme, dt: float, radius: float
    ) -> None:
        y = self.y
        moved = abs(self.step(scheme, dt, y) / y - 1).max()
        # Explicit stages multiply the rounding of y* by dt times the rates.
        explicit = 1 + dt * self.linear.speed if scheme.keeps_all_invariants else 1
        text = f"a step from the steady state moves it by {moved:.1e} of itself"
        report.check(verdict.FIXED, moved <= 1e-6 * max(radius, explicit), text, text)
        if self.system.size > LARGEST_JACOBIAN:
            return
        try:
            jacobian, rounding = self.linear.step_jacobian(scheme, dt)
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return
        if np.isfinite(jacobian).all():
            report.jacobian = y[:, None] * jacobian / y
            residual = abs(jacobian @ self._kernel - self._kernel).max(initial=0)
            text = f"Dg v differs from v by {residual:.1e}"
            report.check(verdict.IDENTITY, residual <= 1e4 * rounding, text, text)

    def _bound_spectrum(self, report: StabilityReport, scheme: Scheme, dt: float) -> None:
        """Without sources, the eigenvalues of A lie in the disc |lambda + d| <= d (Gershgorin),
        where d is the largest rate on its diagonal."""
        left_out = f"The spectrum of {self.system.size:,} species was left out"
        bounded = isinstance(self.system, LinearSystem) and self.linear.scalar_decides(scheme)
        if bounded and StabilityFunction(scheme).damps_disc(dt * self.linear.speed):
            report.verdict, report.basis = "stable", verdict.THEOREM
            report.reason = f"{left_out}, but |R| < 1 on a disc that holds all of dt lambda."
        else:
            report.verdict = "inconclusive"
            report.reason = f"{left_out}, and no bound decides. Try a coarser model."
