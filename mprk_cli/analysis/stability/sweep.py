"""A scheme's spectrum over all step sizes that matter to a model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats

SWEEP_POINTS = 120
LARGEST_SWEEP = 60


@dataclass(frozen=True)
class Sweep:
    """The spectral radius over step sizes. ``largest_stable_dt`` is where the first stable range
    ends, and ``oscillation_dt`` where an eigenvalue first gets a negative real part. Each is None
    if that happens at none of the step sizes tried."""

    dts: Floats
    radii: Floats
    largest_stable_dt: float | None
    all_stable: bool
    oscillation_dt: float | None = None
    first_unstable_dt: float | None = None

    @property
    def conclusion(self) -> str:
        if self.largest_stable_dt:
            return f"stable up to dt = {self.largest_stable_dt:.6g}"
        tried = f"dt tried, from {self.dts[0]:.2g} to {self.dts[-1]:.2g}"
        if self.all_stable:
            return f"stable at every {tried}"
        if self.first_unstable_dt:
            return (
                f"unstable at dt = {self.first_unstable_dt:.2g}, and not shown stable just below it"
            )
        return f"not shown unstable at any {tried}, but some of them are inconclusive"


def sweep_steps(
    spectra_at: Callable[[Floats], list[Spectrum]], rates: Floats, dts: list[float]
) -> Sweep:
    """Over the time scales of these ``rates``, and ``dts``."""
    shortest = min(0.01 / rates.max(), *dts)
    grid = np.geomspace(shortest, max(1e4 / rates.min(), *dts), SWEEP_POINTS)
    # A few far points, since |R| may pass 1 only near infinity.
    grid = np.append(grid, np.minimum(grid[-1] * np.logspace(1, 8, 8), limits.STEP_SIZE))
    spectra = spectra_at(grid)

    def boundary(first: int, holds: Callable[[Spectrum], bool]) -> float:
        low, high = grid[first - 1], grid[first]
        while high / low > 1 + 1e-10:
            middle = math.sqrt(low) * math.sqrt(high)
            below = holds(spectra_at(np.array([middle]))[0])
            low, high = (middle, high) if below else (low, middle)
        return float(low)

    verdicts = [spectrum.verdict for spectrum in spectra]
    radii = np.array([s.radius if s.verdict != "inconclusive" else np.nan for s in spectra])
    unstable = verdicts.index("unstable") if "unstable" in verdicts else 0
    ends = unstable and verdicts[unstable - 1] == "stable"
    turned = next((k for k, s in enumerate(spectra) if s.oscillates), 0)
    return Sweep(
        grid,
        radii,
        boundary(unstable, lambda spectrum: spectrum.margin > 0) if ends else None,
        set(verdicts) == {"stable"},
        boundary(turned, lambda spectrum: spectrum.leftmost >= 0) if turned else None,
        float(grid[unstable]) if "unstable" in verdicts else None,
    )
