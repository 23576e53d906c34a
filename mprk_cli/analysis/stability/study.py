"""The stability theorem, applied to a scheme on a system."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli import limits
from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.function import StabilityFunction
from mprk_cli.analysis.stability.spectrum import LARGEST_JACOBIAN, Linearisation, Spectrum
from mprk_cli.analysis.stability.steady import SteadyState, bordered_solve, find_steady_state
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.arrays import Floats
from mprk_cli.checks import check_state, real_array
from mprk_cli.engine.plan import checked_step
from mprk_cli.errors import InputError, MPRKError
from mprk_cli.integration import integrate
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources
from mprk_cli.systems.signs import Signs

SWEEP_POINTS = 120
_LARGEST_SWEEP = 60


@dataclass(frozen=True)
class Sweep:
    """The spectral radius over step sizes. ``largest_stable_dt`` is where the first stable range
    ends; it is None if none of the step sizes tried is unstable."""

    dts: Floats
    radii: Floats
    largest_stable_dt: float | None
    all_stable: bool

    @property
    def conclusion(self) -> str:
        if self.largest_stable_dt:
            return f"stable up to dt = {self.largest_stable_dt:.6g}"
        tried = f"every dt tried, from {self.dts[0]:.2g} to {self.dts[-1]:.2g}"
        return f"stable at {tried}" if self.all_stable else f"not shown to be stable at {tried}"


def analyze_stability(
    system: System, y0: ArrayLike, scheme: str | Scheme, dt: float
) -> StabilityReport:
    """Test a scheme's stability at the steady state that ``y0`` leads to.

    Parameters
    ----------
    system : LinearSystem, or the ``system`` of ``load(config)``
    y0 : array_like
    scheme : str
    dt : float

    Returns
    -------
    StabilityReport

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> system = LinearSystem([[-25, 25], [25, -25]])
    >>> report = analyze_stability(system, [1, 1], "mprk22ncs(0.5)", 0.2)
    >>> report.verdict, round(report.spectral_radius, 4)
    ('unstable', 1.2078)
    """
    if not isinstance(system, System) or system.in_python:
        raise InputError("this takes a matrix or reactions. For a function, use analyze_map.")
    start, dt = real_array(y0, "y0").ravel(), checked_step(dt)
    check_state(start, system.sized(len(start)).species, system.signed.indices)
    return StabilityStudy(system, start).report(get_scheme(scheme), dt)


class StabilityStudy:
    """Shares the steady state and its linearisation among schemes and step sizes."""

    def __init__(self, system: System, y0: Floats) -> None:
        self.system, self.y0 = system, y0

    @cached_property
    def steady(self) -> SteadyState:
        return find_steady_state(self.system, self.y0)

    @cached_property
    def linear(self) -> Linearisation | None:
        if self.steady.y is None or not self.steady.positive:
            return None
        linear = Linearisation(self.system, self.steady.y, self.steady.doubt)
        return linear if linear.differentiable else None

    def report(self, scheme: Scheme, dt: float) -> StabilityReport:
        system, y, linear = self.system, self.steady.y, self.linear
        report = StabilityReport(y, len(system.found_invariants), scheme.label, dt)
        if not report.check(verdict.POSITIVE, linear, "every species is above 0", self._obstacle()):
            return report
        assert linear is not None
        self._check_kernel(report, linear)
        invariants = system.found_invariants
        kept = (
            system.kept_by_patankar(invariants, scheme.reverses_flows) | scheme.keeps_all_invariants
        )
        lost = [name for name, is_kept in zip(invariants.names, kept, strict=True) if not is_kept]
        report.check(
            verdict.CONSERVED,
            not lost,
            f"the scheme keeps all {len(invariants)}",
            f"the scheme does not keep {', '.join(lost[:3])} exactly",
        )
        if not linear.within_reach(scheme):
            self._bound_spectrum(report, linear, scheme, dt)
            return report
        spectrum = linear.spectrum(scheme, dt)
        self._check_step(report, linear, scheme, dt, spectrum.radius)
        report.conclude(spectrum)
        return report

    def quick_spectrum(self, scheme: Scheme, dt: float) -> Spectrum | None:
        """Where it costs next to nothing."""
        unknown = self.system.depends_on_time or self.system.size > _LARGEST_SWEEP
        if unknown or not self.linear:
            return None
        return self.linear.spectrum(scheme, dt, quick=True)

    def _obstacle(self) -> str:
        if self.steady.y is None:
            return f"there is no positive steady state to test: {self.steady.reason}"
        empty = [self.system.species[i] for i in np.flatnonzero(self.steady.y == 0)]
        if not empty:
            return "the rates have no finite derivative at the steady state"
        others = f" and {len(empty) - 3} more" if len(empty) > 3 else ""
        return f"there is no positive steady state: it is 0 in {', '.join(empty[:3])}{others}"

    @cached_property
    def _kernel(self) -> Floats:
        """Directions along the steady states, relative to y*, with largest entry 1."""
        system, y = self.system, self.steady.y
        assert y is not None
        if is_matrix_without_sources(system):
            return np.asarray(np.eye(system.classes.count)[system.classes.label])
        k = len(system.found_invariants)
        directions = bordered_solve(system, y, np.zeros((system.size, k)), np.eye(k)) / y[:, None]
        return np.asarray(directions / abs(directions).max(axis=0, initial=1e-300))

    def _check_kernel(self, report: StabilityReport, linear: Linearisation) -> None:
        system, k = self.system, report.kernel_dimension
        report.check(
            verdict.KERNEL,
            is_matrix_without_sources(system) or linear.model_eigenvalues()[1],
            f"k = {k}, one dimension for each invariant",
            f"the model has more zero eigenvalues than its {k} invariants explain",
        )
        if isinstance(system, LinearSystem) or not k:
            return
        # A subspace holds its multiples, and the states along its directions.
        mixed = self._kernel @ np.random.default_rng(0).uniform(0.5, 1, k)
        moves = [np.ones(system.size), mixed / (abs(mixed).max() or 1)]
        slopes = [system.slope(0, linear.steady * (1 + 0.01 * move)) for move in moves]
        report.check(
            verdict.SUBSPACE,
            all((abs(net) <= 1e-9 * gross).all() for net, gross in slopes),
            "f vanishes along the kernel",
            "the steady states lie on a curved set",
        )

    def _check_step(
        self,
        report: StabilityReport,
        linear: Linearisation,
        scheme: Scheme,
        dt: float,
        radius: float,
    ) -> None:
        y = linear.steady
        try:
            moved = abs(
                integrate(self.system, (0, dt), y, scheme, dt=dt, signed=Signs()).y_end / y - 1
            ).max()
        except MPRKError:
            moved = math.inf
        # Explicit stages multiply the rounding of y* by dt times the rates.
        explicit = 1 + dt * linear.speed if scheme.keeps_all_invariants else 1
        text = f"a step from the steady state moves it by {moved:.1e} of itself"
        report.check(verdict.FIXED, moved <= 1e-6 * max(radius, explicit), text, text)
        if self.system.size > LARGEST_JACOBIAN:
            return
        try:
            jacobian, rounding = linear.step_jacobian(scheme, dt)
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return
        if np.isfinite(jacobian).all():
            report.jacobian = y[:, None] * jacobian / y
            residual = abs(jacobian @ self._kernel - self._kernel).max(initial=0)
            text = f"Dg v differs from v by {residual:.1e}"
            report.check(verdict.IDENTITY, residual <= 1e4 * rounding, text, text)

    def _bound_spectrum(
        self, report: StabilityReport, linear: Linearisation, scheme: Scheme, dt: float
    ) -> None:
        """Without sources, the eigenvalues of A lie in the disc |lambda + d| <= d (Gershgorin),
        where d is the largest rate on its diagonal."""
        left_out = f"The spectrum of {self.system.size:,} species was left out"
        bounded = isinstance(self.system, LinearSystem) and linear.scalar_decides(scheme)
        if bounded and StabilityFunction(scheme).damps_disc(dt * linear.speed):
            report.verdict = "stable"
            report.reason = f"{left_out}, but |R| < 1 on a disc that holds all of dt lambda."
        else:
            report.verdict = "inconclusive"
            report.reason = f"{left_out}, and no bound decides. Try a coarser model."

    def sweep(self, scheme: Scheme, dts: list[float]) -> Sweep | None:
        """Over the model's time scales and ``dts``; None where that is out of reach."""
        linear = self.linear
        if linear is None or not linear.within_reach(scheme):
            return None
        if self.system.size > _LARGEST_SWEEP and not linear.scalar_decides(scheme):
            return None
        rates = abs(linear.model_eigenvalues()[0])
        if not len(rates) or not linear.model_eigenvalues()[1]:
            return None
        shortest = min(0.01 / max(rates.max(), linear.speed), *dts)
        grid = np.geomspace(shortest, max(1e4 / rates.min(), *dts), SWEEP_POINTS)
        # A few far points, since |R| may pass 1 only near infinity.
        grid = np.append(grid, np.minimum(grid[-1] * np.logspace(1, 8, 8), limits.STEP_SIZE))
        spectra = [linear.spectrum(scheme, dt, quick=True) for dt in grid]
        verdicts = [spectrum.verdict for spectrum in spectra]
        radii = np.array([s.radius if s.verdict != "inconclusive" else np.nan for s in spectra])
        if "unstable" not in verdicts or verdicts[0] == "unstable":
            return Sweep(grid, radii, None, set(verdicts) == {"stable"})
        first = verdicts.index("unstable")
        stable, unstable = grid[first - 1], grid[first]
        while unstable / stable > 1 + 1e-9:
            middle = math.sqrt(stable) * math.sqrt(unstable)
            if linear.spectrum(scheme, middle, quick=True).margin > 0:
                stable = middle
            else:
                unstable = middle
        return Sweep(grid, radii, float(stable) if verdicts[first - 1] == "stable" else None, False)
