"""Where the cells lie, and which of them touch."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from mprk_cli.common.arrays import Flags, Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import depending_on
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.printing import show
from mprk_cli.expressions.tree import ONE, Expr

BOX = "box"
_JUMPS = ("lt", "le", "floor", "ceil")
_ROUNDING = 2e-15
_ROUNDED_ZERO = 1e-11
_INSIDE = " inside"
# On a cell of width 1 around 0. It is exact for an area of degree 7.
_GAUSS_RULE = (np.transpose(np.polynomial.legendre.leggauss(4)) / 2).tolist()

Place = Mapping[str, float]


@dataclass(frozen=True)
class Sites:
    """Places where laws act. ``cells`` has a row for each: one cell, the two on either side of a
    face, or those and one more. ``values`` are by name, such as the coordinates."""

    cells: Integers
    values: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.cells)

    def chosen(self, rows: Flags) -> "Sites":
        return Sites(self.cells[rows], {name: v[rows] for name, v in self.values.items()})


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells between the ``edges`` of each axis, numbered with the last axis running fastest.

    ``area`` is a formula of the coordinates that weights volumes and faces. ``parameters`` are
    those whose values went into it or into the edges, and ``sized_by`` those in ``cells`` and
    ``length``.
    """

    edges: tuple[Floats, ...]
    names: tuple[str, ...]
    area: Expr = ONE
    parameters: frozenset[str] = frozenset()
    sized_by: frozenset[str] = frozenset()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(float(edges[-1] - edges[0]) for edges in self.edges)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def widths(self) -> list[Floats]:
        """Along each axis. Those that differ only by rounding are made equal."""
        found = []
        for edges, length in zip(self.edges, self.lengths, strict=True):
            widths = np.diff(edges)
            are_equal = np.ptp(widths) <= _ROUNDING * abs(edges).max()
            found.append(np.full(len(widths), length / len(widths)) if are_equal else widths)
        return found

    def has_equal_cells(self, axis: int) -> bool:
        return not np.ptp(self.widths[axis])

    @property
    def is_plain(self) -> bool:
        return self.area is ONE and all(map(self.has_equal_cells, range(len(self.shape))))

    @cached_property
    def axes(self) -> dict[str, Floats]:
        """The centres along each."""
        return {
            name: edges[0] + (np.arange(n) + 0.5) * self.lengths[k] / n
            if self.has_equal_cells(k)
            else (edges[:-1] + edges[1:]) / 2
            for k, (name, edges, n) in enumerate(
                zip(self.names, self.edges, self.shape, strict=True)
            )
        }

    def by_cell(self, axis: int, values: Floats) -> Floats:
        """From a value for each layer of cells along the axis."""
        shape = [-1 if k == axis else 1 for k in range(len(self.shape))]
        return np.broadcast_to(values.reshape(shape), self.shape).ravel()

    @cached_property
    def centres(self) -> Sites:
        values = {name: self.by_cell(k, self.axes[name]) for k, name in enumerate(self.names)}
        return Sites(np.arange(self.count)[:, None], values)

    def samples(self, axis: int | None = None) -> Iterator[tuple[float, dict[str, Floats]]]:
        """The weights and places of Gauss's rule in each cell, along every axis but this one."""
        others = [k for k in range(len(self.shape)) if k != axis]
        for rule in product(_GAUSS_RULE if self.area is not ONE else [(0, 1)], repeat=len(others)):
            places = {
                self.names[k]: self.by_cell(k, self.axes[self.names[k]] + node * self.widths[k])
                for k, (node, _) in zip(others, rule, strict=True)
            }
            yield math.prod(weight for _, weight in rule), places

    def _extent(self, axis: int | None = None) -> Any:
        """Of each cell, along every axis but this one."""
        return math.prod(self.by_cell(k, w) for k, w in enumerate(self.widths) if k != axis)

    @cached_property
    def true_volumes(self) -> Floats:
        mean = sum(weight * evaluate(self.area, places) for weight, places in self.samples())
        return np.asarray(mean * self._extent())

    @cached_property
    def volumes(self) -> Floats:
        """In units of the largest."""
        return np.asarray(self.true_volumes / self.true_volumes.max())

    def face_areas(self, axis: int, high: bool) -> Floats:
        """Of each cell's low or high face, in the units of ``volumes``. If the area jumps there, it
        is the one within the cell."""
        name, (face, inside) = self.names[axis], self.face_places(axis, high)
        on_face = with_branches_at(self.area, name, tree.name(_INSIDE))
        total = np.zeros(self.count)
        for weight, places in self.samples(axis):
            area = evaluate(on_face, places | {name: face, _INSIDE: inside})
            within = evaluate(self.area, places | {name: inside})
            if not np.all(area >= 0):  # The face may lie beyond a zero, by rounding alone.
                nearer = face + np.sign(inside - face) * _ROUNDING * abs(self.edges[axis]).max()
                is_zero = evaluate(on_face, places | {name: nearer, _INSIDE: inside}) >= 0
                area = np.where(~(area >= 0) & is_zero, 0, area)
            if on_face is not self.area:  # That branch may have no value as far as the face.
                area = np.where(area >= 0, area, within)
            # sin(pi x) is a rounded zero at its ends.
            total += weight * np.where(abs(area) < _ROUNDED_ZERO * within, 0, area)
        return np.asarray(total * self._extent(axis) / self.true_volumes.max())

    def face_places(self, axis: int, high: bool) -> tuple[Floats, Floats]:
        """For each cell, that face's coordinate, and the one halfway between it and the centre."""
        face = self.by_cell(axis, self.edges[axis][1:] if high else self.edges[axis][:-1])
        return face, (face + self.centres.values[self.names[axis]]) / 2

    def neighbours(self, cells: Integers, axis: int, step: int, periodic: bool) -> Integers:
        """So many cells further along the axis; -1 beyond its ends."""
        stride, side = math.prod(self.shape[axis + 1 :]), self.shape[axis]
        layer = cells // stride % side
        moved = cells + ((layer + step) % side - layer) * stride
        return np.where(periodic | ((layer + step >= 0) & (layer + step < side)), moved, -1)

    def faces(self, axis: int, periodic: bool) -> Sites:
        """Between each cell and the next along the axis."""
        low = np.arange(self.count)
        high = self.neighbours(low, axis, 1, periodic and self.shape[axis] > 1)
        return self._beside(np.column_stack([low, high])[high >= 0], axis, True)

    def boundary(self, axis: int, high: bool) -> Sites:
        cells = np.arange(self.count).reshape(self.shape).take(-high, axis).reshape(-1, 1)
        return self._beside(cells, axis, high)

    def _beside(self, cells: Integers, axis: int, high: bool) -> Sites:
        places = {**self.centres.values, self.names[axis]: self.face_places(axis, high)[0]}
        return Sites(cells, {name: place[cells[:, 0]] for name, place in places.items()})

    def __str__(self) -> str:
        cells, lengths = (" x ".join(f"{n:g}" for n in some) for some in (self.shape, self.lengths))
        if any(edges[0] for edges in self.edges):
            lengths = " x ".join(f"{edges[0]:g} to {edges[-1]:g}" for edges in self.edges)
        kind = "" if all(map(self.has_equal_cells, range(len(self.shape)))) else "uneven "
        weighted = "" if self.area is ONE else f", with the area {show(self.area)}"
        return f"{cells} {kind}cells over {lengths}, along {' and '.join(self.names)}{weighted}"


def show_place(place: Place) -> str:
    """Far from the origin, six digits may not tell the cells apart."""
    return ", ".join(f"{name} = {x:.{6 if abs(x) < 1e3 else 10}g}" for name, x in place.items())


def equal_edges(cells: int, length: float) -> Floats:
    return np.arange(cells + 1) * length / cells


def jumps_in(formulas: Sequence[Expr], coordinate: str) -> list[Expr]:
    """The parts that change stepwise with it."""
    nodes = tree.walk(formulas)
    varying = depending_on(nodes, [coordinate])
    return [node for node in nodes if node in varying and node.op in _JUMPS]


def with_branches_at(formula: Expr, coordinate: str, place: Expr) -> Expr:
    """The formula, continued from the side of each of its jumps on which that place lies."""
    jumps = jumps_in([formula], coordinate)
    decided = tree.substitute_all(jumps, {coordinate: place})
    return tree.replace_nodes([formula], dict(zip(jumps, decided, strict=True)))[0]


@dataclass(frozen=True)
class Boxes:
    """``exchange[i, j]`` is the volume that flows from box j to box i in unit time."""

    exchange: sparse.coo_array
    volumes: Floats
    labels: Sequence[str] = ()
    names = (BOX,)
    parameters = sized_by = frozenset[str]()

    @property
    def count(self) -> int:
        return len(self.volumes)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count,)

    @cached_property
    def axes(self) -> dict[str, Floats]:
        return {BOX: np.arange(self.count, dtype=float)}

    @cached_property
    def centres(self) -> Sites:
        return Sites(np.arange(self.count)[:, None], self.axes)

    def __str__(self) -> str:
        return f"{self.count:,} boxes with {self.exchange.nnz:,} flows between them"


Geometry = Grid | Boxes
