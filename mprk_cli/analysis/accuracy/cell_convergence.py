"""The error of a grid as its cells are halved, and the order that it shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.analysis.accuracy.estimate import Budget, NoReference
from mprk_cli.analysis.accuracy.grid_comparison import GridEstimate
from mprk_cli.analysis.accuracy.grid_error import GridCheck
from mprk_cli.analysis.arguments import checked_start
from mprk_cli.analysis.integration import run_plan
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.plan import Progress, Span, checked_span, plan_run
from mprk_cli.errors import InputError, IntegrationError, raise_warnings
from mprk_cli.systems.base import System
from mprk_cli.systems.space import regridding
from mprk_cli.systems.space.features import jump_places
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import SpaceSystem

_LEVELS = 4
_MOST_VALUES = 20_000  # on the finest level, unless the model's own grid has more
_FEWEST_CELLS = 4  # along an axis that is merged
_TIMES = 101
_CLEARANCE = 10
_RTOL = 1e-8
_LOOSE_RTOL = 1e-5  # in a plane, where steps are dear and errors larger


@dataclass(frozen=True)
class CellConvergence:
    """The errors of a grid, as its cells are halved.

    Attributes
    ----------
    cells : list of tuple of int
        Along each axis, from the coarsest grid on.
    errors : list of float
        The ``grid_error`` of each.
    orders : list of float
        ``orders[k]`` is observed between ``cells[k]`` and ``cells[k + 1]``.
    warnings : list of str
    """

    cells: list[tuple[int, ...]]
    errors: list[float]
    warnings: list[str]

    @property
    def orders(self) -> list[float]:
        with np.errstate(all="ignore"):
            halvings = np.diff(np.log(np.max(self.cells, axis=1)))
            orders = -np.diff(np.log(self.errors)) / halvings
        return list(np.where(np.isfinite(orders), orders, np.nan).tolist())


def analyze_cells(
    system: System,
    t_span: Span,
    y0: ArrayLike | None,
    *,
    t_eval: ArrayLike | None = None,
    progress: Progress | None = None,
) -> CellConvergence:
    """Find the ``grid_error`` of a model in space on four grids, its own among them.

    Parameters
    ----------
    system : the ``system`` of ``load(config)``
    t_span : pair of float
    y0 : array_like or None
        None takes the config's.
    t_eval : array_like, optional
        The times over which the error is the largest. By default 101, evenly spaced.
    progress : callable, optional

    Returns
    -------
    CellConvergence
    """
    found = halve_cells(system, checked_span(t_span), checked_start(system, y0), t_eval, progress)
    raise_warnings(found.warnings)
    return found


def halve_cells(
    system: System,
    t_span: tuple[float, float],
    y0: Floats,
    times: ArrayLike | None,
    progress: Progress | None,
) -> CellConvergence:
    if not (isinstance(system, SpaceSystem) and isinstance(system.geometry, Grid)):
        raise InputError("the cells can be halved only on a grid. Add `space` with `cells`.")
    levels, found = _levels(system, system.geometry), dict[tuple[int, ...], GridEstimate]()
    times = np.linspace(*t_span, _TIMES) if times is None else times
    for edges in levels:
        model, start = regridding.on_other_cells(system, y0, edges)
        plan = plan_run(
            model, t_span, "rodas", rtol=_RTOL if len(edges) == 1 else _LOOSE_RTOL, t_eval=times
        )
        run = run_plan(model, plan, start, model.parameter_values())
        try:
            with np.errstate(all="ignore"):
                check = GridCheck(model, plan, start, run, Budget(run._seconds, generous=True))
                found[model.geometry.shape] = check.estimate()
        except NoReference:
            raise IntegrationError("the run on other cells takes too long. End earlier.") from None
        if progress:
            progress(len(found) / len(levels))
    errors, doubts = [estimate.error for estimate in found.values()], []
    if unclear := [shape for shape, estimate in found.items() if not estimate.is_clear]:
        cells = " x ".join(f"{side:,}" for side in unclear[-1])
        doubts.append(f"{cells} cells are too few to tell the error, which may be far larger.")
    if min(errors) < _CLEARANCE * plan.rtol:
        doubts.append("the error reaches that of the steps in time, where orders mean nothing.")
    return CellConvergence(list(found), errors, doubts)


def _levels(system: SpaceSystem, grid: Grid) -> list[list[Floats]]:
    """The model's own grid, finer ones while they are small, and else coarser ones."""
    levels, growth = [list(grid.edges)], 2 ** len(grid.shape)
    while len(levels) < _LEVELS and system.size * growth ** len(levels) <= _MOST_VALUES:
        levels.append([regridding.split(edges, 2) for edges in levels[-1]])
    jumps = [jump_places(system, grid, k) for k in range(len(grid.shape))]
    while len(levels) < _LEVELS and max(map(len, levels[0])) > 2 * _FEWEST_CELLS:
        each = zip(levels[0], jumps, strict=True)
        levels.insert(
            0, [regridding.merged(e, at) if len(e) > 2 * _FEWEST_CELLS else e for e, at in each]
        )
    return levels
