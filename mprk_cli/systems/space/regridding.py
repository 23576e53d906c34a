"""The same model on other cells, and values from one grid on another."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import SpaceSystem

_ON_A_FACE, _NEAR = 1e-6, 0.3  # of a cell


def split(edges: Floats, parts: int) -> Floats:
    """Each cell into so many equal ones."""
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def merged(edges: Floats, kept: Sequence[float] | Floats = ()) -> Floats:
    """Pairs of cells. The faces nearest to ``kept`` stay, and a cell that is left over lies midway
    between two of those."""
    faces: list[int] = []
    for first, last in pairwise(np.union1d([0, len(edges) - 1], _nearest(edges, np.asarray(kept)))):
        middle = first + 2 * ((last - first) // 4)
        faces += [*range(first, middle + 1, 2), *range(last, middle, -2)]
    return edges[np.unique(faces)]


def aligned(edges: Floats, jumps: Floats) -> Floats:
    """With a face on each jump, in the place of one that is near."""
    faces = _nearest(edges, jumps)
    gaps = (
        abs(edges[faces] - jumps)
        / np.diff(edges)[np.clip(np.searchsorted(edges, jumps), 1, len(edges) - 1) - 1]
    )
    is_off = gaps > _ON_A_FACE
    replaced = np.setdiff1d(faces[is_off & (gaps < _NEAR)], [0, len(edges) - 1, *faces[~is_off]])
    return np.union1d(np.delete(edges, replaced), jumps[is_off])


def _nearest(places: Floats, wanted: Floats) -> Integers:
    return np.searchsorted((places[1:] + places[:-1]) / 2, wanted)


def on_other_cells(
    system: SpaceSystem, y0: Floats, edges: Sequence[Floats]
) -> tuple[SpaceSystem, Floats]:
    """The system and its start. A field that follows its formula is evaluated anew."""
    grid = system.geometry
    assert isinstance(grid, Grid)
    other = replace(grid, edges=tuple(edges))
    data = {n: transferred(v, grid, other) for n, v in system.local.items() if n not in grid.names}
    local = {**other.centres.values, **data}
    moved = SpaceSystem(system.cell, other, local, system.transport).with_values(
        system.parameter_values()
    )
    assert isinstance(moved, SpaceSystem)
    fields = []
    for j, field in enumerate(system.by_cell(y0)):
        formula = system.written_out(system.cell.initial.get(j, tree.ZERO))
        own, anew = (
            evaluate(formula, {**system.named(), **values}) for values in (system.local, local)
        )
        is_allowed = np.isfinite(anew).all() and (np.min(anew) >= 0 or bool(system.signed))
        follows = is_allowed and np.allclose(own, field, rtol=1e-12, atol=0)
        fields.append(
            np.broadcast_to(anew, other.count) if follows else transferred(field, grid, other)
        )
    return moved, np.column_stack(fields).ravel()


def transferred(values: Floats, grid: Grid, other: Grid) -> Floats:
    """Means over the other cells, of lines through each cell that make no new peak or trough."""
    field = values.reshape(grid.shape)
    volumes = grid.true_volumes.reshape(grid.shape)
    for axis, (edges, new) in enumerate(zip(grid.edges, other.edges, strict=True)):
        field, volumes = np.moveaxis(field, axis, -1), np.moveaxis(volumes, axis, -1)
        pieces, centres = np.union1d(edges, new), (edges[1:] + edges[:-1]) / 2
        cell = np.searchsorted(edges, pieces[:-1], "right") - 1
        slopes = np.pad(np.diff(field) / np.diff(centres), [(0, 0)] * (field.ndim - 1) + [(1, 1)])
        behind, ahead = slopes[..., :-1], slopes[..., 1:]
        slope = np.clip(behind, np.minimum(ahead, 0), np.maximum(ahead, 0))
        inside = field[..., cell] + slope[..., cell] * (
            (pieces[1:] + pieces[:-1]) / 2 - centres[cell]
        )
        shares, starts = (
            volumes[..., cell] * np.diff(pieces) / np.diff(edges)[cell],
            np.searchsorted(pieces, new[:-1]),
        )
        volumes = np.add.reduceat(shares, starts, axis=-1)
        field = np.add.reduceat(inside * shares, starts, axis=-1) / volumes
        field, volumes = np.moveaxis(field, -1, axis), np.moveaxis(volumes, -1, axis)
    return np.asarray(np.clip(field, values.min(), values.max()).ravel())


def nearest_interpolation(
    fields: Floats, grid: Grid, other: Grid, jumps: Sequence[Floats], wanted: Floats
) -> tuple[Floats, Floats]:
    """The fields at the other grid's centres, and how far they are open to doubt. Their first axes
    run over the cells.

    A parabola can lean to either side. One that crosses a kink would pass for an error of the grid,
    so each value is the one that lies nearer to the ``wanted`` one.
    """
    sides = [
        [_stencil(grid.axes[name], other.axes[name], layers, lean) for lean in (1, 2)]
        for name, layers in zip(grid.names, jumps, strict=True)
    ]
    best, farthest = np.full(wanted.shape, np.inf), np.zeros(wanted.shape)
    for stencils in product(*sides):
        found = fields
        for axis, (cells, weights) in enumerate(stencils):
            spread = (len(cells), *[1] * (fields.ndim - axis - 1))
            found = sum(
                found.take(c, axis) * w.reshape(spread)
                for c, w in zip(cells.T, weights.T, strict=True)
            )  # type: ignore[assignment]
        best = np.where(abs(found - wanted) < abs(best - wanted), found, best)
        farthest = np.maximum(farthest, abs(found - wanted))
    return best, farthest - abs(best - wanted)


def _stencil(centres: Floats, places: Floats, jumps: Floats, lean: int) -> tuple[Integers, Floats]:
    """For each place, three cells of its own layer, and their Lagrange weights. In a thinner layer
    a cell is repeated, with the weight 0."""
    layer, layers = np.searchsorted(jumps, places), np.searchsorted(jumps, centres)
    first = np.minimum(np.searchsorted(layers, layer), len(centres) - 1)
    last = np.maximum(np.searchsorted(layers, layer, "right") - 1, first)
    start = np.maximum(np.minimum(np.searchsorted(centres, places) - lean, last - 2), first)
    cells = start[:, None] + np.arange(3)
    is_used, nodes = cells <= last[:, None], centres[np.minimum(cells, last[:, None])]
    weights = 1.0 * is_used
    for i, j in product(range(3), repeat=2):
        both = is_used[:, i] & is_used[:, j] & (i != j)
        weights[both, i] *= (places - nodes[:, j])[both] / (nodes[:, i] - nodes[:, j])[both]
    return np.minimum(cells, last[:, None]), weights
