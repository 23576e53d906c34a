"""The stability theorem's report on one map at one fixed point."""

import math
from dataclasses import dataclass, field

import numpy as np

from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.arrays import Floats

POSITIVE = "positive steady state"
KERNEL = "kernel of dimension k"
FIXED = "steady states are fixed points"
SUBSPACE = "steady states form a subspace"
IDENTITY = "Dg v = v on the kernel"
CONSERVED = "invariants conserved"


@dataclass(frozen=True)
class Hypothesis:
    name: str
    holds: bool
    detail: str


@dataclass
class StabilityReport:
    """What the theorem says about a step g at a steady state.

    Attributes
    ----------
    verdict : str
        ``stable``, ``unstable``, ``inconclusive`` or ``not-applicable``.
    reason : str
    hypotheses : list of Hypothesis
        Each with ``name``, ``holds`` and ``detail``.
    steady_state : ndarray or None
    kernel_dimension : int
        k, the number of independent linear invariants.
    eigenvalues : ndarray of complex
        All those of Dg: the k that are 1, then the others by falling modulus.
    spectral_radius : float or None
        Of the others.
    margin : float or None
        1 minus the spectral radius, accurate even where the radius rounds to 1.
    jacobian : ndarray or None
        Dg.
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
        steps = math.log(factor) / rate
        return math.ceil(steps) if math.isfinite(steps) else None

    def conclude(self, spectrum: Spectrum) -> None:
        """Set the verdict from the spectrum and the hypotheses checked so far."""
        failed = {h.name: h.detail for h in self.hypotheses if not h.holds}
        if math.isfinite(spectrum.margin):
            self.eigenvalues = np.array(spectrum.ones + spectrum.rest, dtype=complex)
            self.spectral_radius, self.margin = spectrum.radius, spectrum.margin
        self.verdict = spectrum.verdict
        if self.verdict == "unstable":
            self.reason = (
                "An eigenvalue lies outside the unit circle: some nearby iterates move away."
            )
        elif self.verdict == "inconclusive" or KERNEL in failed:
            self.verdict = "inconclusive"
            self.reason = (
                f"{failed[KERNEL].capitalize()}, so the linearisation cannot decide."
                if KERNEL in failed
                else "The spectral radius cannot be told from 1 at the accuracy of the data."
            )
        elif failed.keys() & {IDENTITY, FIXED} or {SUBSPACE, CONSERVED} <= failed.keys():
            self.verdict = "not-applicable"
            self.reason = (
                f"The eigenvalues lie inside the unit circle, but {' and '.join(failed.values())}."
            )
        else:
            self.reason = "The other eigenvalues lie inside the unit circle, so nearby iterates "
            if CONSERVED in failed:
                self.reason += (
                    f"stay near. But {failed[CONSERVED]}: they may end at another steady state."
                )
            else:
                self.reason += "with the same invariants converge to the steady state."
            if SUBSPACE in failed:
                self.reason += (
                    " The steady states are curved, so this rests on the classical theorem, "
                    "applied among the states with the same invariants."
                )
