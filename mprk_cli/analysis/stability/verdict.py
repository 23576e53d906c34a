"""The stability theorem's report on one map at one fixed point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.analysis.stability.sweep import Sweep
from mprk_cli.common.arrays import Floats

POSITIVE = "positive steady state"
KERNEL = "kernel of dimension k"
FIXED = "steady states are fixed points"
SUBSPACE = "steady states form a subspace"
SMOOTH = "steady states form a smooth set"
IDENTITY = "Dg v = v on the kernel"
CONSERVED = "invariants conserved"

# The arguments that a verdict can rest on.
THEOREM = "the paper's theorem"
CURVED = "curved set of steady states"
VANISHING = "vanishing species"
LINEARISATION = "linearisation"


def show_radius(radius: float, margin: float) -> str:
    if 0 < abs(margin) < 1e-5:
        return f"1 {'-' if margin > 0 else '+'} {abs(margin):.3g}"
    return f"{radius:.6g}"


@dataclass(frozen=True)
class Hypothesis:
    name: str
    holds: bool
    detail: str


class Verdict(NamedTuple):
    verdict: str
    spectral_radius: float = math.nan
    oscillates: bool | None = None
    least_real_part: float = math.nan


class Outlook(Protocol):
    """What a report knows beyond its own step size and the neighbourhood of the steady state."""

    @property
    def order(self) -> int | None: ...

    @property
    def sweep(self) -> Sweep | None: ...

    def approach(self, report: "StabilityReport") -> tuple[int | None, list[str]]:
        """The steps from y0 to the tolerance, and the warnings."""


@dataclass(frozen=True)
class _FixedOutlook:
    order: int | None = None
    sweep: Sweep | None = None
    steps: int | None = None
    warnings: Sequence[str] = ()

    def approach(self, report: "StabilityReport") -> tuple[int | None, list[str]]:
        return self.steps, list(self.warnings)


@dataclass
class StabilityReport:
    """What the theorem says about a step g at a steady state.

    Attributes
    ----------
    verdict : str
        ``stable``, ``unstable``, ``inconclusive`` or ``not-applicable``.
    reason : str
    basis : str or None
        The argument that gave ``stable`` or ``unstable``.
    model_verdict : str
        ``stable``, ``unstable`` or ``inconclusive``, for the differential equation itself.
    hypotheses : list of Hypothesis
        Each with ``name``, ``holds`` and ``detail``.
    steady_state : ndarray or None
    kernel_dimension : int
        k, the dimension of the set of steady states: as a rule, the number of linear invariants.
    eigenvalues : ndarray of complex
        All those of Dg: the k that are 1, then the others by falling modulus.
    spectral_radius : float or None
        Of the others. The growth factor of vanishing species counts as one of them.
    margin : float or None
        1 minus the spectral radius, accurate even where the radius rounds to 1.
    jacobian : ndarray or None
        Dg.
    order : int or None
        The scheme's, as ``order_of`` computes it.
    steps_to_tolerance : int or None
        How many steps bring y0 within the tolerance of the steady state. None if it is not seen
        to get there.
    largest_stable_dt : float or None
        Where the first range of stable step sizes ends, if it does.
    oscillation_dt : float or None
        The least dt at which an eigenvalue has a negative real part, if there is one.
    warnings : list of str

    The last five take longer to find, and are computed when they are first read. They are None
    or empty for a map of your own.
    """

    steady_state: Floats | None
    kernel_dimension: int
    scheme: str = ""
    dt: float | None = None
    verdict: str = "not-applicable"
    reason: str = ""
    hypotheses: list[Hypothesis] = field(default_factory=list)
    eigenvalues: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=complex))
    spectral_radius: float | None = None
    margin: float | None = None
    jacobian: Floats | None = None
    basis: str | None = None
    model_verdict: str = "inconclusive"

    def __post_init__(self) -> None:
        self.outlook: Outlook = _FixedOutlook()

    def __getstate__(self) -> dict[str, object]:
        """A copy does not take the model along."""
        known = _FixedOutlook(self.order, self.outlook.sweep, *self.outlook.approach(self))
        return vars(self) | {"outlook": known}

    @property
    def order(self) -> int | None:
        return self.outlook.order

    @property
    def steps_to_tolerance(self) -> int | None:
        return self.outlook.approach(self)[0]

    @property
    def largest_stable_dt(self) -> float | None:
        return sweep.largest_stable_dt if (sweep := self.outlook.sweep) else None

    @property
    def oscillation_dt(self) -> float | None:
        return sweep.oscillation_dt if (sweep := self.outlook.sweep) else None

    @property
    def warnings(self) -> list[str]:
        return self.outlook.approach(self)[1]

    @property
    def in_brief(self) -> Verdict:
        if self.spectral_radius is None:
            return Verdict(self.verdict)
        least = float(self.eigenvalues.real.min(initial=1))
        return Verdict(self.verdict, self.spectral_radius, least < -1e-10, least)

    def check(self, name: str, holds: object, if_true: str, if_false: str) -> bool:
        self.hypotheses.append(Hypothesis(name, bool(holds), if_true if holds else if_false))
        if not holds and not self.reason:
            self.reason = f"{if_false[0].upper()}{if_false[1:]}."
        return bool(holds)

    def steps_to_shrink(self, factor: float) -> int | None:
        """How many steps the linearisation needs to shrink a distance by ``factor`` >= 1."""
        if self.verdict != "stable" or self.margin is None or self.spectral_radius is None:
            return None
        if factor <= 1 or not self.spectral_radius:
            return int(factor > 1)
        rate = -math.log1p(-self.margin) if self.margin < 0.5 else -math.log(self.spectral_radius)
        steps = math.log(factor) / rate if rate else math.inf
        return math.ceil(steps) if math.isfinite(steps) else None

    def conclude(self, spectrum: Spectrum) -> None:
        """Set the verdict from the spectrum and the hypotheses checked so far."""
        failed = {h.name: h.detail for h in self.hypotheses if not h.holds}
        if math.isfinite(spectrum.margin):
            self.eigenvalues = np.array(spectrum.ones + spectrum.rest, dtype=complex)
            self.spectral_radius, self.margin = spectrum.radius, spectrum.margin
        self.verdict, smooth = spectrum.verdict, any(h.name == SMOOTH for h in self.hypotheses)
        if self.verdict == "unstable":
            self.basis = LINEARISATION
            self.reason = (
                "An eigenvalue lies outside the unit circle: some nearby iterates move away."
            )
        elif self.verdict == "inconclusive" or (KERNEL in failed and not smooth):
            self.verdict = "inconclusive"
            self.reason = (
                f"{failed[KERNEL].capitalize()}, so the linearisation cannot decide."
                if KERNEL in failed and not smooth
                else "The spectral radius cannot be told from 1 at the accuracy of the data."
            )
        elif failed.keys() & {IDENTITY, FIXED}:
            self.verdict = "not-applicable"
            self.reason = (
                f"The eigenvalues lie inside the unit circle, but {' and '.join(failed.values())}."
            )
        elif smooth:
            self.basis = CURVED
            self.reason = (
                "There are more steady states than the invariants explain, which the paper's "
                "theorem does not cover. Samples show a smooth set of them, and the other "
                "eigenvalues lie inside the unit circle. So nearby iterates stay near, and end at "
                "one of those states."
            )
        else:
            self.basis = (
                CURVED
                if SUBSPACE in failed
                else THEOREM
                if self.kernel_dimension
                else LINEARISATION
            )
            self.reason = "The other eigenvalues lie inside the unit circle, so nearby iterates "
            if CONSERVED in failed:
                self.reason += (
                    f"stay near. But {failed[CONSERVED]}: they may end at another steady state."
                )
            else:
                self.reason += "with the same invariants " * bool(self.kernel_dimension)
                self.reason += "converge to the steady state."
            if SUBSPACE in failed:
                self.reason += (
                    " The steady states are curved, which the paper's theorem does not cover. This "
                    "rests on their forming a smooth set with one dimension for each invariant."
                )

    def set_beside(self, model_verdict: str) -> None:
        self.model_verdict = model_verdict
        if model_verdict == "unstable" and self.verdict == "stable":
            self.reason += (
                " But the model itself is unstable there: this step hides that, and its solution "
                "would move away. Use a smaller dt."
            )
        elif model_verdict == "unstable" and self.verdict == "unstable":
            self.reason += " So does the model's own solution, so dt is not to blame."
