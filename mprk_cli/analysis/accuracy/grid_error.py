"""The error that comes from the size of the cells, from a run on other cells.

A small model is run again with each cell cut in three. The middle one has the same centre, so
nothing is interpolated, and the difference is most of the error whatever the order is. A large
model is run with its cells merged in pairs, which takes less time than the run did. In both, a face
is moved onto each place where the model jumps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mprk_cli.analysis.accuracy.deviations import Samples, output_deviations
from mprk_cli.analysis.accuracy.estimate import (
    MISSED_PEAK,
    Budget,
    NoReference,
    landing_on,
    telling_rows,
)
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.plan import Plan, default_dt_max
from mprk_cli.errors import MPRKError
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.space import regridding
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import SpaceSystem

_PARTS = 3
# The error over the difference, for the orders 1 and 2. It lies between 1 / (1 - 3^-p) for finer
# cells, and is about 1 / (2^p - 1) for coarser ones.
_OF_FINER, _OF_COARSER = {1: 1.5, 2: 1.2}, {1: 1.1, 2: 0.45}
_FEWEST_MERGED = 12
_MOST_WORK = 1_500_000  # values on the finer cells, times steps
_GENEROUS = 30
_TYPICAL_STEPS = 100
_PLANE_COST = 4  # of a value, against one on a line
_MOST_ROWS = 128
_FIRST_RTOL, _TIGHTEST = 1e-5, 1e-9
_CLEARANCE = 30
_UPWIND_PECLET = 4
_ROUGH = 0.5

_VISIBLE = 0.03
_GOAL = 0.01
# At a jump that the cells smear out, two grids differ by this much, and both are far more wrong.
_TOO_DIFFERENT = 0.06


@dataclass(frozen=True)
class GridEstimate:
    """``name`` is off by ``error`` of its peak at this ``time`` and ``place``. From the time
    ``settled`` on, nothing is visibly off. ``is_upwind`` says that advection lowers the order to
    1."""

    error: float
    difference: float
    name: str
    time: float
    place: str
    is_upwind: bool
    settled: float | None

    @property
    def is_clear(self) -> bool:
        return self.difference <= _TOO_DIFFERENT


def verify_grid(system: SpaceSystem, plan: Plan, y0: Floats, run: Solution, budget: Budget) -> None:
    """Set the run's ``grid_error``, and add to its warnings."""
    if not isinstance(system.geometry, Grid) or not len(run.t):
        return
    try:
        with np.errstate(all="ignore"):
            found = GridCheck(system, plan, y0, run, budget).estimate()
    except NoReference:
        more = "" if budget.generous else " `verify: true` allows more time."
        run.warn(f"the error of its cells was not estimated, since that would take too long.{more}")
    except MPRKError as error:
        run.warn(f"the grid may be too coarse, since the run fails on other cells: {error}")
    else:
        run.grid_error = found.error
        run.warn(*doubts_of(found, system.geometry, system.transport.is_limited))


def doubts_of(found: GridEstimate, grid: Grid, is_limited: bool) -> list[str]:
    if found.error <= _VISIBLE:
        return []
    where = f"{found.place}, t = {found.time:.4g}" if found.place else f" at t = {found.time:.4g}"
    if not found.is_clear:
        text = (
            f"the grid is too coarse to tell how wrong it is. On other cells, {found.name} differs "
            f"by {found.difference:.0%} of its peak{where}. Try {_cells(grid, 4)} cells or more"
        )
    else:
        factor = (found.error / _GOAL) ** (1 if found.is_upwind else 0.5)
        text = (
            f"the grid is too coarse: {found.name} is off by about {found.error:.0%} of its peak"
            f"{where}. About {_cells(grid, factor)} cells would bring that to {_GOAL:.0%}"
        )
    if found.is_upwind and not is_limited:
        text += ". The current smears it out, which `advection: limited` does far less"
    if found.settled is not None:
        text += f". From t = {found.settled:.4g} on, the error is under {_VISIBLE:.0%}"
    return [f"{text}."]


def _cells(grid: Grid, factor: float) -> str:
    return " x ".join(f"{math.ceil(float(f'{side * factor:.2g}')):,}" for side in grid.shape)


class GridCheck:
    def __init__(
        self, system: SpaceSystem, plan: Plan, y0: Floats, run: Solution, budget: Budget
    ) -> None:
        assert isinstance(system.geometry, Grid)
        self.system, self.grid, self.plan, self.y0 = system, system.geometry, plan, y0
        self.run, self.budget = run, budget
        self.jumps = [
            regridding.jump_places(system, self.grid, k) for k in range(len(self.grid.shape))
        ]
        rows = telling_rows(run.y, system.pooled(abs(run.y).max(axis=1)), _MOST_ROWS)
        # The row just before an event cannot be asked of another run.
        rows = rows[(np.diff(run.t, append=math.inf) > SAME_TIME * abs(run.t))[rows]]
        self.own = self._samples(run, run.t[rows], run.y[:, rows])
        self.landing = replace(landing_on(plan, self.own.times), interpolates=plan.interpolates)

    def _samples(self, run: Solution, times: Floats, states: Floats) -> Samples:
        return Samples(times, states, run.parameters_at(times, self.system.parameter_values()))

    def estimate(self) -> GridEstimate:
        if any(earlier.field_infusions for earlier in self.plan.unfinished):
            raise NoReference
        if self._can_refine():
            with suppress(NoReference):
                return self._on(refined=[True] * len(self.jumps), share=0.7)
        return self._on(refined=[side < _FEWEST_MERGED for side in self.grid.shape], share=1.0)

    def _can_refine(self) -> bool:
        axes = len(self.grid.shape)
        # Looser steps would do, and fixed ones are not repeated.
        steps = (
            _TYPICAL_STEPS
            if self.plan.dt
            else self.run.steps * min(1, self.plan.rtol / _FIRST_RTOL) ** 0.2
        )
        work = (
            self.system.size * _PARTS**axes * _PLANE_COST ** (axes - 1) * max(steps, _TYPICAL_STEPS)
        )
        return bool(work <= _MOST_WORK * (_GENEROUS if self.budget.generous else 1))

    def _on(self, refined: list[bool], share: float) -> GridEstimate:
        edges = [
            regridding.aligned(
                regridding.split(e, _PARTS) if finer else regridding.merged(e, jumps), jumps
            )
            for e, jumps, finer in zip(self.grid.edges, self.jumps, refined, strict=True)
        ]
        other, start = regridding.on_other_cells(self.system, self.y0, edges)
        plan, own = self.landing, self.own
        if plan.dt and not all(refined):  # With the same steps, most of their error cancels.
            return self._compare(own, other, self._solve(other, plan, start, share), refined)
        tightest, rtol = max(plan.rtol, _TIGHTEST), max(plan.rtol, _FIRST_RTOL)
        while True:
            adaptive = self._adaptive(rtol)
            if plan.dt or not plan.scheme.rosenbrock:  # Its own error in time would not cancel.
                own = self._solve(self.system, adaptive, self.y0, share)
            found = self._compare(own, other, self._solve(other, adaptive, start, share), refined)
            if (
                found.difference > _CLEARANCE * rtol
                or rtol == tightest
                or (not all(refined) and rtol < _FIRST_RTOL)
            ):
                return found
            rtol = max(min(found.difference, rtol) / (3 * _CLEARANCE), tightest)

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

    def _solve(self, system: SpaceSystem, plan: Plan, y0: Floats, share: float) -> Samples:
        atol = plan.atol
        if isinstance(atol, np.ndarray) and atol.ndim:
            atol = np.tile(self.system.by_cell(atol).min(axis=1), system.geometry.count)
        freed = {index % system.cell.size for index in plan.signed.indices}
        indices = tuple(
            k for k in range(system.size if freed else 0) if k % system.cell.size in freed
        )
        moved = replace(plan, atol=atol, signed=replace(plan.signed, indices=indices))
        run = self.budget.run(system, moved, y0, share)
        return self._samples(run, run.t, run.y)

    def _compare(
        self, own: Samples, other: SpaceSystem, theirs: Samples, refined: list[bool]
    ) -> GridEstimate:
        """At the centres of the grid that has fewer cells."""
        (coarse, at_centres), (fine, finer) = sorted(
            [(self.system, own), (other, theirs)], key=lambda pair: pair[0].size
        )
        assert isinstance(coarse.geometry, Grid) and isinstance(fine.geometry, Grid)
        wanted, fields = (
            run.states.reshape(*system.geometry.shape, system.cell.size, -1)
            for system, run in ((coarse, at_centres), (fine, finer))
        )
        found, doubt = regridding.nearest_interpolation(
            fields, fine.geometry, coarse.geometry, self.jumps, wanted
        )
        found = found if self.plan.signed else np.maximum(found, 0)
        peaks = np.maximum(self._peaks(own.states, self.y0[:, None]), self._peaks(theirs.states))
        gaps = (abs(found - wanted) / peaks[:, None]).reshape(coarse.geometry.count, len(peaks), -1)
        cell, j, row = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        worst = float(gaps.max()), coarse.cell.species[j], float(own.times[row])
        place = coarse.describe_place(coarse.geometry.centres, cell)
        better = at_centres._replace(states=found.reshape(coarse.size, -1))
        for output in output_deviations(coarse, at_centres, better):
            if output.error > worst[0]:
                worst, place = (
                    (min(output.error, 1.0), f"the output {output.name}", output.time),
                    "",
                )
        is_upwind = self._peclet_number(coarse, at_centres, cell, row) > _UPWIND_PECLET * (
            1 if all(refined) else 2
        )
        # Where the parabolas disagree, the cells do not resolve the solution, or it has a kink.
        is_rough = (doubt / peaks[:, None]).max() > _ROUGH * gaps.max()
        order = 1 if is_upwind or is_rough else 2
        factor = (
            (_OF_FINER if all(refined) else _OF_COARSER)[order] if len(set(refined)) == 1 else 1.0
        )
        is_off = factor * gaps.max(axis=(0, 1)) > _VISIBLE
        settles = place and is_off.any() and not is_off[len(is_off) // 2 :].any()
        settled = float(own.times[np.flatnonzero(is_off)[-1] + 1]) if settles else None
        return GridEstimate(factor * worst[0], *worst, place, is_upwind, settled)

    def _peaks(self, *states: Floats) -> Floats:
        """By species. One that lies within the user's atol has no digit to compare."""
        size, atol = self.system.cell.size, self.plan.atol
        peaks = np.max(
            [abs(y).reshape(-1, size, y.shape[1]).max(axis=(0, 2)) for y in states], axis=0
        )
        if self.run._peaks is not None:  # Saved times can miss a peak altogether.
            peaks = np.maximum(
                peaks, MISSED_PEAK * self.system.by_cell(self.run._peaks).max(axis=1)
            )
        floor = 0 if atol is None else np.broadcast_to(atol, self.system.size)[:size] / _GOAL**2
        return np.asarray(np.maximum(np.maximum(peaks, floor), 1e-280))

    def _peclet_number(self, system: SpaceSystem, run: Samples, cell: int, row: int) -> float:
        """The largest of any species in that cell, up to that row."""
        grid, found = system.geometry, 0.0
        assert isinstance(grid, Grid)
        rows = np.unique(np.linspace(0, row, 4).astype(int))
        for k, axis in enumerate(system.transport.axes):
            formulas = list(map(system.written_out, [*axis.velocity, *axis.diffusion]))
            values = system.evaluate(
                formulas, run.times[rows], run.states[:, rows], run.parameters[rows]
            )
            speeds, diffusions = np.split(abs(values[:, cell]), 2)
            numbers = speeds * grid.by_cell(k, grid.widths[k])[cell] / diffusions
            found = max(found, float(np.nan_to_num(numbers).max()))
        return found
