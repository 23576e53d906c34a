"""Where a model's formulas jump or peak in space. Interval arithmetic finds what no centre sees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.expressions import tree
from mprk_cli.expressions.bounds import Interval, bounds
from mprk_cli.expressions.calculus import depending_on
from mprk_cli.expressions.evaluate import evaluate, evaluate_all
from mprk_cli.expressions.tree import Expr, call
from mprk_cli.systems.events import with_row
from mprk_cli.systems.space.geometry import Grid, Place, Sites, jumps_in
from mprk_cli.systems.space.system import SpaceSystem

_HALVINGS = 36
_MOST_BOXES = 20_000
_SAME_JUMP = 1e-7  # of a cell
_PEAK_HALVINGS = 12
_TOUCHING = 1e-11  # of the largest value
_MOST_ROWS = 50  # of a table of events
_UNSEEN = 10  # times the range at the centres

Fired = Sequence[tuple[float, str]]  # the time and the name of each event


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


def _formulas(system: SpaceSystem, grid: Grid, fired: Fired) -> list[Expr]:
    """All that the model has, with numbers for its parameters and for the times of events."""
    found = [*system.cell.rate_laws, *system.cell.initial.values(), grid.area]
    found += [formula for _, formula in system.transport.formulas]
    for event in system.cell.events:
        changes = [*event.assignments.values(), *event.infusions.values()]
        if tree.uses_time(*changes):
            times = [tree.number(t) for t, name in fired if name == event.name][:_MOST_ROWS]
            changes += [e for t in times for e in tree.substitute_all(changes, {}, t)]
        rows = event.table.cells[:_MOST_ROWS].tolist() if event.table else [[]]
        found += [formula for row in rows for formula in with_row(changes, row)]
    numbers = {name: tree.number(value) for name, value in system.named().items()}
    return tree.substitute_all(list(map(system.written_out, found)), numbers)


def _fixed_parts(formulas: Sequence[Expr], names: Sequence[str]) -> set[Expr]:
    """Those that use these coordinates, and nothing else that varies."""
    nodes = tree.walk(formulas)
    others = set(tree.names_in(*formulas)).difference(names)
    return depending_on(nodes, names) - depending_on(nodes, others, time=True)


def jump_places(system: SpaceSystem, grid: Grid, axis: int, fired: Fired = ()) -> Floats:
    """Where some formula changes stepwise with this coordinate alone."""
    name, edges, formulas = grid.names[axis], grid.edges[axis], _formulas(system, grid, fired)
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


def unseen_peak(system: SpaceSystem, grid: Grid, fired: Fired) -> Place | None:
    """A place among the centres where a formula is far from all its values at them."""
    formulas = _formulas(system, grid, fired)
    fixed = _fixed_parts(formulas, grid.names)
    outer = [
        *formulas,
        *(arg for node in tree.walk(formulas) if node not in fixed for arg in node.args),
    ]
    for part in (part for part in dict.fromkeys(outer) if part in fixed and part.args):
        if place := _peak_of(part, grid):
            return place
    return None


def _peak_of(formula: Expr, grid: Grid) -> Place | None:
    seen = evaluate(formula, grid.centres.values)
    least, most = seen.min(), seen.max()
    margin = _UNSEEN * (most - least) + 0.01 * max(most, -least)
    least, most = least - margin, most + margin
    for places, values in _suspects(formula, grid, least, most, _PEAK_HALVINGS):
        for k in np.flatnonzero((values < least) | (values > most))[:1]:
            return {name: float(place[k]) for name, place in places.items()}
    return None


def vanishing_place(formula: Expr, grid: Grid) -> Place | None:
    """One among the centres, where a formula that is positive at them falls to 0 or below."""
    rounding = _TOUCHING * np.max(evaluate(formula, grid.centres.values))
    least = np.finfo(float).tiny
    for depth, (places, values) in enumerate(_suspects(formula, grid, least, np.inf, _HALVINGS), 1):
        is_last = depth == _HALVINGS * len(places)
        for k in np.flatnonzero(values <= (rounding if is_last else 0))[:1]:
            return {name: float(place[k]) for name, place in places.items()}
    return None


def _suspects(
    formula: Expr, grid: Grid, least: float, most: float, halvings: int
) -> Iterator[tuple[dict[str, Floats], Floats]]:
    """The middles of ever smaller boxes between the centres, in which the formula may leave this
    range, and its values there."""
    if not (names := [name for name in grid.names if name in tree.names_in(formula)]):
        return
    low, high = (
        np.reshape(np.meshgrid(*(grid.axes[name][part] for name in names)), (len(names), -1))
        for part in (slice(-1), slice(1, None))
    )
    boxes, possible = _Boxes(low, high), _Range(formula, names)
    for k in range(halvings * len(names)):
        lower, upper = possible.within(boxes)
        beyond = np.fmax(upper - most, least - lower)
        if not len(chosen := np.flatnonzero(beyond > 0)):
            return
        boxes = boxes.chosen(chosen[np.argsort(-beyond[chosen])[:_MOST_BOXES]])
        middles = dict(zip(names, (boxes.low + boxes.high) / 2, strict=True))
        yield middles, evaluate(formula, middles)
        boxes = boxes.halved(k % len(names))


def throttled_sides(system: SpaceSystem, grid: Grid, t: float, y: Floats) -> Iterator[str]:
    """The boundaries at which a half cell is taken to conduct far less than it does. It has the
    area and the diffusion of its face, which at a thin well or a rough bed are next to nothing."""
    for k, high in np.ndindex(len(grid.shape), 2):
        if not (sides := (axis := system.transport.axes[k]).sides):
            continue
        side, cells = sides[high], grid.boundary(k, bool(high)).cells
        held = [j for j, flux in side.flux.items() if system.cell.species[j] in tree.names_in(flux)]
        half = tree.number(grid.widths[k][-high] / 2)
        conducting = [
            grid.area * system.written_out(axis.diffusion[j] + call("abs", axis.velocity[j]) * half)
            for j in (*side.value, *held)
        ]
        centres = {name: values[cells[:, 0]] for name, values in system.local.items()}
        at_face, at_centre = (
            replace(system.sweeps[0], sites=Sites(cells, values)).evaluate(
                conducting, t, y, system.named()
            )
            for values in ({**centres, **grid.boundary(k, bool(high)).values}, centres)
        )
        if ((at_face > _TOUCHING * at_centre) & (_UNSEEN * at_face < at_centre)).any():
            yield f"{grid.names[k]}_{'high' if high else 'low'}"
