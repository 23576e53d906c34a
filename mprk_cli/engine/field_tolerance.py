"""The default atol in space. It follows each species' peak in any cell, not each cell's own: the
far tail of a front is not worth resolving."""

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.kernels.data import Ledger
from mprk_cli.engine.kernels.ledger import NEGLIGIBLE, SMALL, UNRESOLVED
from mprk_cli.engine.plan import Plan
from mprk_cli.expressions.printing import show_list
from mprk_cli.solution import Solution
from mprk_cli.systems.space.system import SpaceSystem

_DEEP = 100  # times atol
_GROWTH = 2.0  # powers of e
_EXAMINED_ROWS = 8


def guess_atol(ledger: Ledger, system: SpaceSystem, plan: Plan, y0: Floats) -> None:
    peaks = system.pooled(abs(y0))
    guess = SMALL * plan.rtol * np.where(peaks > 0, peaks, peaks.max() or 1.0)
    ledger.first_atol[:] = np.minimum(ledger.given, guess if plan.atol is None else np.inf)


def judge_atol(ledger: Ledger, system: SpaceSystem, plan: Plan) -> None:
    """What ``kernels.ledger.close_ledger`` does for each species, for each field."""
    peaks, worst = map(system.pooled, (ledger.peak, np.minimum(ledger.worst, ledger.atol)))
    counted = peaks > NEGLIGIBLE * peaks.max()
    ledger.unresolved[0] = (
        plan.atol is None and (counted & (worst > UNRESOLVED * plan.rtol * peaks)).any()
    )
    ledger.lowered[:] = np.where(
        counted, np.minimum(ledger.first_atol, SMALL * plan.rtol * peaks), ledger.first_atol
    )


def doubts_of_growth(ledger: Ledger, system: SpaceSystem, solution: Solution) -> list[str]:
    """Of species that lie under their atol in all cells, and can multiply there."""
    atol, peaks = (system.by_cell(values).max(axis=1) for values in (ledger.atol, ledger.peak))
    highest = abs(solution.y).reshape(-1, system.cell.size, len(solution.t)).max(axis=0)
    deep = (highest < _DEEP * atol[:, None]) & (peaks > 0)[:, None]
    rows = np.flatnonzero(deep.any(axis=0) & (solution.t > solution.t[:1]))
    for row in rows[:: -max(1, len(rows) // _EXAMINED_ROWS)].tolist():
        t, span = float(solution.t[row]), float(solution.t[row] - solution.t[max(rows[0] - 1, 0)])
        if system.fastest_growth(t, solution.y[:, row], deep[:, row]) * span > _GROWTH:
            names = show_list(
                [system.cell.species[j] for j in np.flatnonzero(deep[:, row])], most=3
            )
            return [
                f"{names} can multiply at t = {t:g} while below atol in every cell, so the growth "
                "may come at the wrong time or not at all. Set a far lower atol."
            ]
    return []
