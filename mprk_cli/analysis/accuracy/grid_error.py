"""The error that comes from the size of the cells, from a run on other cells.

A small model is run again with each cell cut in three. The middle one has the same centre, so
nothing is interpolated, and the difference is most of the error whatever the order is. A large
model is run with its cells merged in pairs, which takes less time than the run did. In both, a face
is moved onto each place where the model jumps.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mprk_cli.analysis.accuracy.deviations import Samples
from mprk_cli.analysis.accuracy.estimate import (
    Budget,
    NoReference,
    landing_on,
    telling_rows,
)
from mprk_cli.analysis.accuracy.grid_comparison import (
    VISIBLE,
    GridEstimate,
    GridRun,
    compare_grids,
    least_peaks,
)
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.events.schedule import Unfinished
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.plan import Plan, default_dt_max
from mprk_cli.errors import MPRKError
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.space import regridding
from mprk_cli.systems.space.features import jump_places, throttled_sides, unseen_peak
from mprk_cli.systems.space.geometry import Grid, show_place
from mprk_cli.systems.space.system import SpaceSystem

_PARTS = 3
_FEWEST_MERGED = 12
_MOST_WORK = 1_500_000  # values on the finer cells, times steps
_GENEROUS = 30
_TYPICAL_STEPS = 100
_PLANE_COST = 4  # of a value, against one on a line
_MOST_ROWS = 128
# Tolerances fall until the difference is clear of them, or is too small to matter.
_FIRST_RTOL, _TIGHT_ENOUGH, _TIGHTEST = 1e-5, 1e-7, 1e-9
_CLEARANCE = 30
_SHARE = 0.7  # of the time that is left, so that coarser cells can still be tried
_GOAL = 0.01
_VISIBLE_IN_A_MEAN = 0.1
_LEFT_OUT = "the error of its cells was not estimated, since that would take too long."
_CANNOT_TELL = "the grid is too coarse to tell how wrong it is."


def verify_grid(system: SpaceSystem, plan: Plan, y0: Floats, run: Solution, budget: Budget) -> None:
    """Set the run's ``grid_error``, and add to its warnings."""
    if not isinstance(system.geometry, Grid) or not len(run.t):
        return
    try:
        with np.errstate(all="ignore"):
            found = GridCheck(system, plan, y0, run, budget).estimate()
    except NoReference:
        run.warn(_LEFT_OUT + budget.remedy)
    except MPRKError as error:
        run.warn(f"the grid may be too coarse, since the run fails on other cells: {error}")
    else:
        run.grid_error = found.error
        doubts = doubts_of(found, system.geometry, system.transport.is_limited)
        run.warn(*_missed_by_both(system, system.geometry, run) or doubts)


def _missed_by_both(system: SpaceSystem, grid: Grid, run: Solution) -> list[str]:
    """Two grids agree on that, or differ by far less than they are wrong."""
    with np.errstate(all="ignore"):
        if place := unseen_peak(system, grid, run.events):
            return [
                f"{_CANNOT_TELL} A formula has a narrow peak or dip at {show_place(place)}, "
                "between the centres of the cells. Use cells that are narrower than it, as "
                "`edges` can give."
            ]
        for side in throttled_sides(system, grid, run.t_end, run.y_end):
            return [
                f"{_CANNOT_TELL} At {side}, the area times the diffusion is far less than at the "
                "centre of the cell, so too little crosses there. Use `edges` for cells that get "
                "ever thinner toward that boundary."
            ]
    return []


def doubts_of(found: GridEstimate, grid: Grid, is_limited: bool) -> list[str]:
    if found.error <= VISIBLE and not found.is_stuck:
        name, gap = found.worst_mean
        if not gap > _VISIBLE_IN_A_MEAN:
            return []
        return [
            f"the grid is too coarse: on other cells, the mean of {name} differs by {gap:.0%} of "
            "its largest value. Use thinner cells where it has a narrow peak, as `edges` can give."
        ]
    where = f"{found.place}, t = {found.time:.4g}" if found.place else f" at t = {found.time:.4g}"
    if found.is_stuck:
        text = (
            f"{_CANNOT_TELL} {found.name} jumps from one cell to the next{where}, where its front "
            f"may be stuck. Try {_cells(grid, 10)} cells or more"
        )
    elif not found.is_clear:
        text = (
            f"{_CANNOT_TELL} On other cells, {found.name} differs by {found.difference:.0%} of "
            f"its peak{where}. Try {_cells(grid, 4)} cells or more"
        )
    else:
        order = 2 if not found.is_upwind else 1.4 if is_limited else 1  # at a flattened peak
        factor = (found.error / _GOAL) ** (1 / order)
        text = (
            f"the grid is too coarse: {found.name} is off by about {found.error:.0%} of its peak"
            f"{where}. About {_cells(grid, factor)} cells would bring that to {_GOAL:.0%}"
        )
    if found.is_upwind and not is_limited:
        text += ". The current smears it out, which `advection: limited` does far less"
    if found.settled is not None:
        text += f". From t = {found.settled:.4g} on, the error is under {VISIBLE:.0%}"
    return [f"{text}."]


def _cells(grid: Grid, factor: float) -> str:
    return " x ".join(f"{math.ceil(float(f'{side * factor:.2g}')):,}" for side in grid.shape)


def _worth_a_run(rtol: float, tightest: float) -> float:
    """A tolerance near the tightest saves too little to risk another run after it."""
    return rtol if rtol > _CLEARANCE * tightest else tightest


class GridCheck:
    def __init__(
        self, system: SpaceSystem, plan: Plan, y0: Floats, run: Solution, budget: Budget
    ) -> None:
        assert isinstance(system.geometry, Grid)
        self.system, self.grid, self.plan, self.y0 = system, system.geometry, plan, y0
        self.run, self.budget = run, budget
        self.jumps = [
            jump_places(system, self.grid, k, run.events) for k in range(len(self.grid.shape))
        ]
        rows = telling_rows(run.y, system.pooled(abs(run.y).max(axis=1)), _MOST_ROWS)
        # The row just before an event cannot be asked of another run.
        rows = rows[(np.diff(run.t, append=math.inf) > SAME_TIME * abs(run.t))[rows]]
        self.own = self._sampled(system, run, run.t[rows], run.y[:, rows])
        self.landing = replace(landing_on(plan, run.t[rows]), interpolates=plan.interpolates)
        self.least = least_peaks(system, plan, y0, run)

    def _sampled(
        self, system: SpaceSystem, run: Solution, times: Floats, states: Floats
    ) -> GridRun:
        parameters = run.parameters_at(times, self.system.parameter_values())
        return GridRun(system, Samples(times, states, parameters))

    def estimate(self) -> GridEstimate:
        if self._can_refine():
            with suppress(NoReference):
                return self._on_finer_cells()
        return self._on_coarser_cells()

    def _can_refine(self) -> bool:
        axes, looser = len(self.grid.shape), min(1, self.plan.rtol / _FIRST_RTOL)
        steps = max(self.run.steps * looser**0.2, _TYPICAL_STEPS)  # of rodas
        work = self.system.size * _PARTS**axes * _PLANE_COST ** (axes - 1) * steps
        return bool(work <= _MOST_WORK * (_GENEROUS if self.budget.generous else 1))

    def _other_cells(self, fewest_merged: float) -> tuple[SpaceSystem, Floats]:
        """An axis with fewer cells than that has them cut in three."""
        edges = [
            regridding.merged(own, jumps)
            if len(own) > fewest_merged
            else regridding.split(own, _PARTS)
            for own, jumps in zip(self.grid.edges, self.jumps, strict=True)
        ]
        aligned = list(map(regridding.aligned, edges, self.jumps))
        return regridding.on_other_cells(self.system, self.y0, aligned)

    def _on_finer_cells(self) -> GridEstimate:
        """Both grids take steps whose own error does not show."""
        plan, (other, start) = self.plan, self._other_cells(math.inf)
        tightest = max(min(plan.rtol or 1, _TIGHT_ENOUGH), _TIGHTEST)

        def at(rtol: float) -> GridEstimate:
            own, adaptive = self.own, self._adaptive(rtol)
            if not (plan.scheme.rosenbrock and 0 < plan.rtol <= rtol):
                own = self._solve(self.system, adaptive, self.y0, _SHARE)
            theirs = self._solve(other, adaptive, start, _SHARE)
            return compare_grids(own, theirs, self.jumps, self.least)

        found = at(rtol := _FIRST_RTOL)
        with suppress(NoReference):
            while found.difference < _CLEARANCE * rtol and rtol > tightest:
                found = at(rtol := _worth_a_run(found.difference / (3 * _CLEARANCE), tightest))
        return found

    def _on_coarser_cells(self) -> GridEstimate:
        """With the run's own scheme, so that much of its error cancels."""
        plan, (other, start) = self.landing, self._other_cells(_FEWEST_MERGED)

        def at(rtol: float) -> GridEstimate:
            theirs = self._solve(other, replace(plan, rtol=rtol), start)
            return compare_grids(self.own, theirs, self.jumps, self.least)

        found = at(rtol := _worth_a_run(_FIRST_RTOL, plan.rtol) if plan.rtol else 0.0)
        if found.difference < _CLEARANCE * rtol and plan.rtol < rtol:
            with suppress(NoReference):
                return at(_worth_a_run(found.difference / (3 * _CLEARANCE), plan.rtol))
        return found

    def _adaptive(self, rtol: float) -> Plan:
        plan, rodas = self.landing, get_scheme("rodas")
        longest = default_dt_max(self.system, plan.t_end - plan.t_start) or math.inf
        return replace(
            plan,
            scheme=rodas,
            dt=0.0,
            rtol=rtol,
            dt_max=min(plan.dt_max, longest),
            interpolates=True,
        )

    def _carried_over(self, earlier: Unfinished, system: SpaceSystem) -> Unfinished:
        grid = system.geometry
        assert isinstance(grid, Grid)
        running = [
            one._replace(rates=regridding.transferred(one.rates, self.grid, grid))
            for one in earlier.field_infusions
        ]
        return earlier._replace(field_infusions=running)

    def _solve(self, system: SpaceSystem, plan: Plan, y0: Floats, share: float = 1.0) -> GridRun:
        atol = plan.atol
        if isinstance(atol, np.ndarray) and atol.ndim:
            atol = np.tile(self.system.by_cell(atol).min(axis=1), system.geometry.count)
        freed = {index % system.cell.size for index in plan.signed.indices}
        indices = tuple(
            k for k in range(system.size if freed else 0) if k % system.cell.size in freed
        )
        unfinished = [self._carried_over(earlier, system) for earlier in plan.unfinished]
        moved = replace(
            plan, atol=atol, signed=replace(plan.signed, indices=indices), unfinished=unfinished
        )
        run = self.budget.run(system, moved, y0, share)
        return self._sampled(system, run, run.t, run.y)
