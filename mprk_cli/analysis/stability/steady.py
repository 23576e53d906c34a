"""The steady state that an initial state leads to."""

from dataclasses import dataclass

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.errors import MPRKError
from mprk_cli.solver import solve
from mprk_cli.systems.base import System
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources
from mprk_cli.systems.reactions import ReactionSystem

_LARGEST_SEARCH = 500
_DECADES = 60
_SEARCH_WORK = 1_000_000


@dataclass(frozen=True)
class SteadyState:
    """``y`` is None if there is none or it was not found; ``reason`` then says why."""

    y: Floats | None
    reason: str = ""

    @property
    def positive(self) -> bool:
        return self.y is not None and bool((self.y > 0).all())


def fastest_rate(system: System, t: float, y: Floats) -> float:
    """The largest rate at which a species relaxes or grows: a cheap measure of stiffness."""
    matrix = system.matrix if isinstance(system, LinearSystem) else system.jacobian(t, y)
    rates = abs(matrix.diagonal())
    return float(rates[np.isfinite(rates)].max(initial=0))


def find_steady_state(system: System, y0: Floats) -> SteadyState:
    if isinstance(system, ReactionSystem) and system.depends_on_time:
        return SteadyState(None, "the rates depend on time")
    if is_matrix_without_sources(system):
        return _long_time_limit(system, y0)
    if system.size > _LARGEST_SEARCH:
        return SteadyState(None, f"it is not sought beyond {_LARGEST_SEARCH} species")
    return _follow(system, y0)


def _long_time_limit(system: LinearSystem, y0: Floats) -> SteadyState:
    """Two implicit Euler steps of all but infinite length, which the engine takes accurately."""
    lasting = system.classes.lasting[system.classes.label]
    if not lasting.any():
        return SteadyState(np.zeros(system.size))
    step = min(limits.STEP_SIZE, 1e200 / (fastest_rate(system, 0, y0) or 1.0))
    try:
        end = solve(system, (0, 2 * step), y0, "mpe", dt=step, t_eval=[2 * step]).y_end
        return SteadyState(end * lasting)
    except MPRKError as error:
        return SteadyState(None, str(error))


def _follow(system: System, y0: Floats) -> SteadyState:
    """Integrate for ten times longer each round, until every species rests or vanishes."""
    scale = float(y0.max()) or 1.0
    span, steps_left = 1 / (fastest_rate(system, 0, y0) or 1.0), _SEARCH_WORK // (system.size + 5)
    y, peak, was_fading = y0, y0, np.zeros(system.size, dtype=bool)
    for _ in range(_DECADES):
        try:
            run = solve(
                system,
                (0, span),
                y,
                rtol=1e-8,
                atol=1e-48 * scale,
                max_steps=steps_left,
                dt_max=span,
            )
        except MPRKError as error:
            if error.partial is not None and error.partial.y_end.max() > 1e30 * scale:
                return SteadyState(None, "the solution grows without bound")
            break
        before, y, peak = y, run.y_end, np.maximum(peak, run.y.max(axis=1))
        if y.max() > 1e40 * scale:
            return SteadyState(None, "the solution grows without bound")
        fading = (y <= 1e-40 * scale) | ((y < 1e-9 * peak) & (y < 0.7 * before))
        net, gross = system.slope(0, y)
        resting = abs(y - before) <= 1e-7 * y
        # A species at rest is in balance, or fed only by what is fading.
        feeds = system.slope(0, y * ~fading)[1] if fading.any() else gross
        resting &= (abs(net) <= 1e-7 * gross) | (feeds == 0)
        if (resting | (fading & was_fading)).all():
            return SteadyState(y * ~fading if fading.any() else _polish(system, y))
        span, steps_left, was_fading = 10 * span, max(1, steps_left - run.steps), fading
    return SteadyState(None, "the solution was not seen to settle")


def bordered_solve(system: System, y: Floats, slope: Floats, totals: Floats) -> Floats:
    """The change v with J v = ``slope`` that moves the invariants by ``totals``; columns of both
    are separate problems. Rows and columns are scaled, so that small species count."""
    rows = (
        np.vstack([system.jacobian(0, y).toarray(), system.found_invariants.vectors.toarray()]) * y
    )
    sizes = abs(rows).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    scaled = np.linalg.lstsq(rows / sizes, np.vstack([slope, totals]) / sizes, rcond=1e-15)[0]
    return np.asarray(scaled * y[:, None])


def _polish(system: System, y: Floats) -> Floats:
    """Newton's method, within the states that share y's invariants."""
    unchanged = np.zeros((len(system.found_invariants), 1))
    if not np.isfinite(system.partials(0, y)).all():
        return y
    for _ in range(3):
        change = bordered_solve(system, y, -system.slope(0, y)[0][:, None], unchanged)[:, 0]
        if not (abs(change) < 1e-4 * y).all():
            break
        y = y + change
    return y
