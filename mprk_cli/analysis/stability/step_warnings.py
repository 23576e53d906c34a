"""Warnings that a scheme or its step size will make a run oscillate, stall or fail to settle."""

import math
from contextlib import suppress

import numpy as np

from mprk_cli.analysis.integration import integrate
from mprk_cli.analysis.stability.function import StabilityFunction, why_no_function
from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.analysis.stability.steady import fastest_rate
from mprk_cli.common.arrays import Floats
from mprk_cli.errors import MPRKError
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import OUTSIDE, System

# A mode that keeps more than this of itself, with its sign flipped, rings visibly.
_RINGING = -0.9
_TRACE = 1e-150  # stands for the limit from above


def step_warnings(
    system: System,
    t: float,
    y0: Floats,
    scheme: Scheme,
    dt: float | None,
    spectrum: Spectrum | None,
    model_verdict: str = "",
) -> list[str]:
    """``spectrum`` is that of the step at the steady state, if it is known."""
    found = []
    if spectrum and model_verdict == "unstable":
        found.append(
            "the model itself is unstable at its steady state, "
            + (
                "but this dt makes that look stable. Use a smaller one."
                if spectrum.verdict == "stable"
                else "so the least disturbance grows, whatever dt is."
            )
        )
    elif spectrum and spectrum.verdict == "unstable":
        found.append(
            f"the steady state is unstable at this dt (spectral radius {spectrum.radius:.4g}), "
            "so the iterates will not settle. `mprk stability` finds the largest stable dt."
        )
    elif dt and (factor := _stiffest_factor(system, t, y0, scheme, dt, spectrum)) < _RINGING:
        decay = -math.log(-factor)
        steps = f"about {math.log(1000) / decay:,.0f}" if decay > 1e-12 else "countless"
        found.append(
            f"the solution will oscillate. Each step multiplies a stiff mode by {factor:.5g}, so "
            f"it takes {steps} steps to fall by 1000. Use a smaller dt, or mprk22 with alpha >= 1."
        )
    if dt and not y0.all() and (effect := _effect_of_zeros(system, t, y0, scheme, dt)):
        found.append(
            f"y0 has zeros, from which this scheme {effect}. mprk22(1) and rodas suit zeros."
        )
    for cause in [] if scheme.keeps_all_invariants else system.uneven_limits(t, y0)[:1]:
        found.append(
            f"{cause}. If that happens, this scheme holds back only that species' part of the "
            "reaction, and the result is wrong. Use rodas."
        )
    return found


def _effect_of_zeros(system: System, t: float, y0: Floats, scheme: Scheme, dt: float) -> str:
    """Only zeros that fill up do harm: their weights are then far from 1 for some steps."""
    may_stall = scheme.count(st.Slope) > 1
    if scheme.rosenbrock or not (may_stall or scheme.reverses_flows or scheme.count(st.Ratio)):
        return ""
    filling = (y0 == 0) & (system.slope(t, np.where(y0 == 0, _TRACE, y0))[0] > _TRACE**0.5)
    if not filling.any():
        return ""
    if may_stall:
        with suppress(MPRKError):
            moved = integrate(system, (t, t + dt), y0, scheme, dt=dt).y_end[filling]
            return "stalls" if moved.max() < _TRACE else ""
        return ""
    if scheme.nets_at_zeros:
        return "loses order" if scheme.order > 1 else ""
    # A species' weight acts on what it loses, and if reversed on what other species give it.
    flows = system.flows
    is_fed = np.isin(flows.target[flows.origin != OUTSIDE], np.flatnonzero(filling)).any()
    is_drained = (system.jacobian(t, y0).diagonal()[filling] < 0).any()
    loses = is_drained or (scheme.reverses_flows and is_fed)
    return "has order 2 at best" if loses and scheme.order > 2 else ""


def _stiffest_factor(
    system: System, t: float, y0: Floats, scheme: Scheme, dt: float, spectrum: Spectrum | None
) -> float:
    if spectrum:
        return min((v.real for v in spectrum.rest if abs(v.imag) < 0.1), default=0.0)
    if why_no_function(scheme) or scheme.keeps_all_invariants:
        return 0.0
    z = -min(dt * fastest_rate(system, t, y0), 1e100)
    return float(np.real(StabilityFunction(scheme)(z)))
