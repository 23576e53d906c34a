"""Where a model's formulas jump or peak in space. Interval arithmetic finds what no centre sees."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.expressions import tree
from mprk_cli.expressions.bounds import Interval, bounds
from mprk_cli.expressions.calculus import depending_on
from mprk_cli.expressions.evaluate import evaluate, evaluate_all
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.events import cell
from mprk_cli.systems.space.geometry import Grid, jumps_in
from mprk_cli.systems.space.system import SpaceSystem

_HALVINGS = 36
_MOST_BOXES = 20_000
_SAME_JUMP = 1e-7  # of a cell
_PEAK_HALVINGS = 12
_MOST_ROWS = 50  # of a table of events
_UNSEEN = 10  # times the range at the centres


class _Boxes(NamedTuple):
    """The corners of each, with a row for each coordinate."""

    low: Floats
    high: Floats

    def halved(self, axis: int) -> "_Boxes":
        before, after = self.high.copy(), self.low.copy()
        before[axis] = after[axis] = (self.low[axis] + self.high[axis]) / 2
        return _Boxes(np.hstack([self.low, after]), np.hstack([before, self.high]))

    def chosen(self, columns: np.ndarray) -> "_Boxes":
        return _Boxes(self.low[:, columns], self.high[:, columns])


class _Range:
    """Bounds on a formula of these coordinates."""

    def __init__(self, formula: Expr, names: Sequence[str]) -> None:
        self._ends = [f" {name} {end}" for end in ("low", "high") for name in names]
        ranges = {
            tree.name(name): Interval(tree.name(f" {name} low"), tree.name(f" {name} high"))
            for name in names
        }
        (self._bounds,) = bounds([formula], ranges)

    def within(self, boxes: _Boxes) -> list[Floats]:
        found = evaluate_all(
            self._bounds, dict(zip(self._ends, [*boxes.low, *boxes.high], strict=True))
        )
        return [np.broadcast_to(end, boxes.low.shape[1]) for end in found]


def _written(system: SpaceSystem, formulas: Sequence[Expr]) -> list[Expr]:
    numbers = {name: tree.number(value) for name, value in system.named().items()}
    return tree.substitute_all(list(map(system.written_out, formulas)), numbers)


def _supplies(system: SpaceSystem) -> list[Expr]:
    """The formulas that say how much there is, or comes in."""
    found = [*system.cell.rate_laws, *system.cell.initial.values()]
    for event in system.cell.events:
        changes = [*event.assignments.values(), *event.infusions.values()]
        rows = event.table.cells[:_MOST_ROWS].tolist() if event.table else [[]]
        for row in rows:
            found += tree.replace_nodes(
                changes, {cell(k): tree.number(v) for k, v in enumerate(row)}
            )
    sides = (side for axis in system.transport.axes for side in axis.sides or ())
    return found + [e for side in sides for e in (*side.value.values(), *side.flux.values())]


def _fixed_parts(formulas: Sequence[Expr], names: Sequence[str]) -> set[Expr]:
    """Those that use these coordinates, and nothing else that varies."""
    nodes = tree.walk(formulas)
    others = set(tree.names_in(*formulas)).difference(names)
    return depending_on(nodes, names) - depending_on(nodes, others, time=True)


def jump_places(system: SpaceSystem, grid: Grid, axis: int) -> Floats:
    """Where some formula changes stepwise with this coordinate alone."""
    name, edges = grid.names[axis], grid.edges[axis]
    formulas = _written(
        system, [*_supplies(system), grid.area, *(e for _, e in system.transport.formulas)]
    )
    fixed, found = _fixed_parts(formulas, [name]), [np.empty(0)]
    for step in (step for step in jumps_in(formulas, name) if step in fixed):
        boxes, possible = _Boxes(edges[None, :-1], edges[None, 1:]), _Range(step, [name])
        for _ in range(_HALVINGS):
            least, most = possible.within(boxes := boxes.halved(0))
            boxes = boxes.chosen(np.flatnonzero(least != most)[:_MOST_BOXES])
        before, after = (evaluate(step, {name: end[0]}) for end in boxes)
        found.append(boxes.high[0][before != after])
    places = np.unique(np.concatenate(found))
    is_new = np.diff(places, prepend=-np.inf) > _SAME_JUMP * grid.widths[axis].min()
    return np.asarray(places[is_new])


def unseen_peak(system: SpaceSystem, grid: Grid) -> Mapping[str, float] | None:
    """A place among the centres where a source or a start is far from all its values at them."""
    formulas = _written(system, _supplies(system))
    fixed = _fixed_parts(formulas, grid.names)
    outer = [
        *formulas,
        *(arg for node in tree.walk(formulas) if node not in fixed for arg in node.args),
    ]
    for part in (part for part in dict.fromkeys(outer) if part in fixed and part.args):
        if place := _peak_of(part, grid):
            return place
    return None


def _peak_of(formula: Expr, grid: Grid) -> Mapping[str, float] | None:
    names = [name for name in grid.names if name in tree.names_in(formula)]
    axes = [grid.axes[name] for name in names]
    seen = evaluate(formula, dict(zip(names, np.meshgrid(*axes), strict=True)))
    least, most = seen.min(), seen.max()
    margin = _UNSEEN * (most - least) + 0.01 * max(most, -least)
    low, high = (
        np.reshape(np.meshgrid(*(axis[part] for axis in axes)), (len(axes), -1))
        for part in (slice(-1), slice(1, None))
    )
    boxes, possible = _Boxes(low, high), _Range(formula, names)
    for k in range(_PEAK_HALVINGS * len(names)):
        lower, upper = possible.within(boxes)
        beyond = np.fmax(upper - most, least - lower)
        chosen = np.flatnonzero(beyond > margin)
        if not len(chosen):
            break
        boxes = boxes.chosen(chosen[np.argsort(-beyond[chosen])[:_MOST_BOXES]])
        middles = (boxes.low + boxes.high) / 2
        values = evaluate(formula, dict(zip(names, middles, strict=True)))
        for found in np.flatnonzero(np.fmax(values - most, least - values) > margin)[:1]:
            return dict(zip(names, middles[:, found].tolist(), strict=True))
        boxes = boxes.halved(k % len(names))
    return None
