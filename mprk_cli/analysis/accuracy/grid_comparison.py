"""How far two runs on different cells are apart, and what that says of the error of the first."""

from dataclasses import dataclass, replace

import numpy as np

from mprk_cli.analysis.accuracy.deviations import Samples, output_deviations
from mprk_cli.analysis.accuracy.estimate import (
    MISSED_PEAK,
)
from mprk_cli.common.arrays import Flags, Floats
from mprk_cli.engine.plan import Plan
from mprk_cli.expressions import tree
from mprk_cli.solution import Solution
from mprk_cli.systems.space import regridding
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import SpaceSystem

# The error over the difference, for the orders 1 and 2. For cells cut in three it is
# 1 / (1 - 3^-p), and for merged pairs 1 / (2^p - 1). These lean toward each other.
_OF_FINER, _OF_COARSER = {1: 1.5, 2: 1.2}, {1: 1.1, 2: 0.45}
_UPWIND_PECLET = 4
_ROUGH = 0.5
_ABOVE_ATOL = 100
_JUMP, _LEAST_MEAN = 0.7, 1e-4  # of the peak

VISIBLE = 0.03
# At a jump that the cells smear out, two grids differ by this much, and both are far more wrong.
_TOO_DIFFERENT = 0.06


@dataclass(frozen=True)
class GridEstimate:
    """``name`` is off by ``error`` of its peak at this ``time`` and ``place``. From the time
    ``settled`` on, nothing is visibly off. Advection that ``is_upwind`` lowers the order to 1. A
    front that ``is_stuck`` is a jump on both grids, which can then agree and both be wrong.
    ``worst_mean`` has the species whose mean over the volume differs most, and by how much."""

    error: float
    difference: float
    name: str
    time: float
    place: str
    is_upwind: bool
    settled: float | None
    is_stuck: bool = False
    worst_mean: tuple[str, float] = ("", 0.0)

    @property
    def is_clear(self) -> bool:
        return self.difference <= _TOO_DIFFERENT and not self.is_stuck


@dataclass(frozen=True)
class GridRun:
    system: SpaceSystem
    samples: Samples

    @property
    def grid(self) -> Grid:
        assert isinstance(self.system.geometry, Grid)
        return self.system.geometry

    @property
    def fields(self) -> Floats:
        """With the shape (*cells, species, times)."""
        return self.samples.states.reshape(*self.grid.shape, self.system.cell.size, -1)

    @property
    def peaks(self) -> Floats:
        return np.asarray(self.system.by_cell(abs(self.samples.states).max(axis=1)).max(axis=1))

    def means(self, fields: Floats) -> Floats:
        """With the shape (species, times)."""
        by_cell = fields.reshape(self.grid.count, *fields.shape[-2:])
        return self.system.means(np.moveaxis(by_cell, 0, -1))

    def steepest_front(self, j: int) -> tuple[float, int]:
        """At the last time, a species' largest step between two cells in which it diffuses, and the
        first of those."""
        times, states, parameters = self.samples
        field, found = self.fields[..., j, -1].ravel(), [(0.0, 0)]
        for k, axis in enumerate(self.system.transport.axes):
            formula, pairs = (
                self.system.written_out(axis.diffusion[j]),
                self.grid.faces(k, False).cells,
            )
            diffusion = self.system.evaluate([formula], times[-1:], states[:, -1:], parameters[-1:])
            steps = np.ptp(field[pairs], axis=1) * (diffusion.ravel()[pairs] > 0).all(axis=1)
            found += [(float(steps.max()), int(pairs[steps.argmax(), 0]))] if len(steps) else []
        return max(found)

    def peclet_number(self, cell: int, row: int) -> float:
        """The largest of any species in that cell, at a few times up to that row."""
        rows, found = np.unique(np.linspace(0, row, 4).astype(int)), 0.0
        times, states, parameters = self.samples
        for k, axis in enumerate(self.system.transport.axes):
            formulas = list(map(self.system.written_out, [*axis.velocity, *axis.diffusion]))
            values = self.system.evaluate(formulas, times[rows], states[:, rows], parameters[rows])
            speeds, diffusions = np.split(abs(values[:, cell]), 2)
            numbers = speeds * self.grid.by_cell(k, self.grid.widths[k])[cell] / diffusions
            found = max(found, float(np.nan_to_num(numbers).max()))
        return found


def least_peaks(system: SpaceSystem, plan: Plan, y0: Floats, run: Solution) -> Floats:
    """By species. Saved times can miss a peak, and near the user's atol no digit counts."""
    peaks = abs(y0) if run._peaks is None else np.maximum(abs(y0), MISSED_PEAK * run._peaks)
    floor = 1e-280 if plan.atol is None else np.maximum(_ABOVE_ATOL * plan.atol, 1e-280)
    return np.asarray(system.by_cell(np.maximum(peaks, floor)).max(axis=1))


def compare_grids(own: GridRun, other: GridRun, jumps: list[Floats], least: Floats) -> GridEstimate:
    """A narrow start makes every later error small beside its peak, but not so in the mean."""
    sizes = np.maximum(own.means(abs(own.fields)), other.means(abs(other.fields))).max(axis=1)
    gaps = abs(own.means(own.fields) - other.means(other.fields)).max(axis=1)
    gaps /= np.maximum(sizes, _LEAST_MEAN * least)
    worst = own.system.cell.species[int(gaps.argmax())], float(gaps.max())
    return replace(_compare_fields(own, other, jumps, least), worst_mean=worst)


def _compare_fields(
    own: GridRun, other: GridRun, jumps: list[Floats], least: Floats
) -> GridEstimate:
    """At the centres of the grid that has fewer cells."""
    coarse, fine = sorted((own, other), key=lambda run: run.system.size)
    found, doubt = regridding.nearest_interpolation(
        fine.fields, fine.grid, coarse.grid, jumps, coarse.fields
    )
    found = np.maximum(found, np.minimum(fine.fields.min(), 0))
    peaks = np.max([own.peaks, other.peaks, least], axis=0)[:, None]
    gaps = (abs(found - coarse.fields) / peaks).reshape(coarse.grid.count, len(peaks), -1)
    cell, j, row = map(int, np.unravel_index(gaps.argmax(), gaps.shape))

    is_upwind = coarse.peclet_number(cell, row) > _UPWIND_PECLET * (1 if coarse is own else 2)
    # Where the parabolas disagree, the cells do not resolve the solution, or it has a kink.
    order = 1 if is_upwind or (doubt / peaks).max() > _ROUGH * gaps.max() else 2
    finer = [theirs > ours for ours, theirs in zip(own.grid.shape, other.grid.shape, strict=True)]
    factor = _OF_FINER[order] if all(finer) else 1.0 if any(finer) else _OF_COARSER[order]

    better = coarse.samples._replace(states=found.reshape(coarse.system.size, -1))
    outputs = output_deviations(coarse.system, coarse.samples, better)
    if (
        output := max(outputs, key=lambda one: one.error, default=None)
    ) and output.error > gaps.max():
        gap, name = min(output.error, 1.0), f"the output {output.name}"
        return GridEstimate(factor * gap, gap, name, output.time, "", is_upwind, None)
    if factor * gaps.max() <= VISIBLE and (stuck := _stuck_front(coarse, fine, peaks[:, 0])):
        return replace(stuck, error=factor * float(gaps.max()))
    gap, name, times = float(gaps.max()), own.system.cell.species[j], own.samples.times
    place = coarse.system.describe_place(coarse.grid.centres, cell)
    settled = _settling_time(times, factor * gaps.max(axis=(0, 1)) > VISIBLE)
    return GridEstimate(factor * gap, gap, name, float(times[row]), place, is_upwind, settled)


def _stuck_front(coarse: GridRun, fine: GridRun, peaks: Floats) -> GridEstimate | None:
    """A nonlinear reaction moves a front only if some cells lie within it."""
    system, reactions = coarse.system, coarse.system.sweeps[0]
    if reactions.variables.keys().isdisjoint(tree.names_in(*reactions.by_species)):
        return None
    for j, name in enumerate(system.cell.species):
        (step, cell), (finer_step, _) = coarse.steepest_front(j), fine.steepest_front(j)
        if finer_step > _JUMP * peaks[j]:
            place = system.describe_place(coarse.grid.centres, cell)
            time = float(coarse.samples.times[-1])
            return GridEstimate(0.0, step / peaks[j], name, time, place, False, None, is_stuck=True)
    return None


def _settling_time(times: Floats, is_off: Flags) -> float | None:
    """If only the first half has a visible error."""
    if not is_off.any() or is_off[len(is_off) // 2 :].any():
        return None
    return float(times[np.flatnonzero(is_off)[-1] + 1])
