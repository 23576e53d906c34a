"""The same model on other cells, and values from one grid on another."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate, evaluate_all
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.space.geometry import Grid, jumps_in
from mprk_cli.systems.space.system import SpaceSystem

_SAMPLES_IN_A_CELL = 6
_HALVINGS = 50
_ON_A_FACE = 1e-6  # of a cell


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
    """With the nearest inner face moved onto each jump, so that it is where the model has it."""
    moved, faces = edges.copy(), _nearest(edges, jumps)
    is_inner = (faces > 0) & (faces < len(edges) - 1)
    is_off = abs(edges[faces] - jumps) > _ON_A_FACE * np.diff(edges)[np.maximum(faces, 1) - 1]
    moved[faces[is_inner & is_off]] = jumps[is_inner & is_off]
    return moved if (np.diff(moved) > 0).all() else edges


def _nearest(places: Floats, wanted: Floats) -> Integers:
    return np.searchsorted((places[1:] + places[:-1]) / 2, wanted)


def jump_places(system: SpaceSystem, grid: Grid, axis: int) -> Floats:
    """Where some formula of the model changes stepwise with this coordinate alone."""
    name, constants = grid.names[axis], system.named()
    written = [*system.cell.rate_laws, *system.cell.initial.values(), grid.area]
    written += [formula for _, formula in system.transport.formulas]
    written += [formula for event in system.cell.events for formula in event.formulas]
    steps = [
        step
        for step in jumps_in(list(map(system.written_out, written)), name)
        if all(_is_fixed(leaf, [name, *constants]) for leaf in tree.walk([step]) if not leaf.args)
    ]

    def branches(places: Floats) -> Floats:
        return np.reshape(
            evaluate_all(steps, {**constants, name: places}), (len(steps), len(places))
        )

    samples = split(grid.edges[axis], _SAMPLES_IN_A_CELL) if steps else np.zeros(1)
    changes = np.flatnonzero(np.diff(branches(samples)).any(axis=0))
    low, high = samples[changes], samples[changes + 1]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (low + high) / 2
        is_before = (branches(middle) == branches(low)).all(axis=0)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high


def _is_fixed(leaf: Expr, names: Sequence[str]) -> bool:
    return leaf.op == "number" or (leaf.op == "name" and leaf.value in names)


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
