"""The default atol in space. It follows each species' peak in any cell, not each cell's own: the
far tail of a front is not worth resolving."""

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.engine.kernels.control.tolerance import NEGLIGIBLE, SMALL, UNRESOLVED, Tolerance
from mprk_cli.engine.plan import Plan
from mprk_cli.expressions.printing import show_list
from mprk_cli.solution import Solution
from mprk_cli.systems.space.system import SpaceSystem

_MARGIN = 100  # times atol
_GROWTH = 2.0  # powers of e
_EXAMINED_ROWS = 8


def guess_atol(tolerance: Tolerance, system: SpaceSystem, plan: Plan, y0: Floats) -> None:
    peaks, tolerance.is_by_field = system.pooled(abs(y0)), True
    guess = SMALL * plan.rtol * np.where(peaks > 0, peaks, peaks.max() or 1.0)
    tolerance.first_atol[:] = np.minimum(tolerance.given, guess if plan.atol is None else np.inf)


def judge_atol(tolerance: Tolerance, system: SpaceSystem, plan: Plan) -> None:
    """What ``review_atol`` does for each species, for each field."""
    peaks, worst = map(
        system.pooled, (tolerance.peak, np.minimum(tolerance.worst_error, tolerance.atol))
    )
    counted = peaks > NEGLIGIBLE * peaks.max()
    tolerance.is_unresolved = bool(
        plan.atol is None and (counted & (worst > UNRESOLVED * plan.rtol * peaks)).any()
    )
    tolerance.lowered_atol[:] = np.where(
        counted, np.minimum(tolerance.first_atol, SMALL * plan.rtol * peaks), tolerance.first_atol
    )


def doubts_of_growth(tolerance: Tolerance, system: SpaceSystem, solution: Solution) -> list[str]:
    """Of species that lie under their atol in all cells, and can multiply there."""
    atol, peaks = (
        system.by_cell(values).max(axis=1) for values in (tolerance.atol, tolerance.peak)
    )
    highest = abs(solution.y).reshape(system.geometry.count, system.cell.size, -1).max(axis=0)
    low = (highest < _MARGIN * atol[:, None]) & (peaks > 0)[:, None]
    rows = np.flatnonzero(low.any(axis=0) & (solution.t > solution.t[:1]))
    for row in rows[:: -max(1, len(rows) // _EXAMINED_ROWS)].tolist():
        t, span = float(solution.t[row]), float(solution.t[row] - solution.t[max(rows[0] - 1, 0)])
        if system.fastest_growth(t, solution.y[:, row], low[:, row]) * span > _GROWTH:
            names = show_list([system.cell.species[j] for j in np.flatnonzero(low[:, row])], most=3)
            return [
                f"{names} can multiply at t = {t:g} while below atol in every cell, so the growth "
                "may come at the wrong time or not at all. Set a far lower atol."
            ]
    return []
