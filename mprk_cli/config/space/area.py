"""The key ``area`` of ``space``, which weights volumes and faces."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.config.models.source import Source, names_a_file
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.space.features import vanishing_place
from mprk_cli.systems.space.geometry import Grid, show_place
from mprk_cli.systems.space.transport import Transport


def with_area(source: Source, node: Node, formula: Expr, grid: Grid) -> Grid:
    """``formula`` is written in the coordinates and in parameters that do not vary."""
    names = set(tree.names_in(formula)).difference(grid.names)
    if tree.uses_time(formula) or not names <= source.constants.keys():
        other = min(names - source.constants.keys(), default="time")
        raise node.error(
            f"area may depend on the coordinates and on parameters, but not on {other}."
        )
    area = tree.substitute(formula, {name: tree.number(source.constants[name]) for name in names})
    grid = replace(grid, area=area, parameters=grid.parameters | names)
    for places in _inner_places(grid):
        values = np.broadcast_to(evaluate(area, places), len(places[grid.names[0]]))
        for k in np.flatnonzero(~((values > 0) & (values < np.inf)))[:1].tolist():
            raise node.error(
                f"the area is {values[k]:g} at {_place(places, k)}. Inside the grid it must be "
                "finite and above 0."
            )
    with np.errstate(all="ignore"):
        place = vanishing_place(area, grid)
    if place:
        raise node.error(
            f"the area falls to 0 near {show_place(place)}. Inside the grid it must be above 0."
        )
    for axis, high in np.ndindex(len(grid.shape), 2):
        sites, areas = grid.boundary(axis, bool(high)), grid.face_areas(axis, bool(high))
        for k in np.flatnonzero(
            ~np.isfinite(areas[sites.cells[:, 0]]) | (areas[sites.cells[:, 0]] < 0)
        )[:1].tolist():
            raise node.error(
                "the area must be finite, and 0 or more, on the boundary at "
                f"{_place(sites.values, k)}."
            )
    return grid


def require_formula(node: Node) -> None:
    if isinstance(node.value, list | dict) or names_a_file(node):
        raise node.error("area is one formula of the coordinates, such as x^2 for a sphere.")


def _inner_places(grid: Grid) -> Iterator[dict[str, Floats]]:
    yield dict(grid.centres.values)
    yield from (dict(grid.faces(axis, False).values) for axis in range(len(grid.shape)))
    yield from (places for _, places in grid.samples())


def _place(places: Mapping[str, Floats], k: int) -> str:
    return show_place({name: values[k] for name, values in places.items()})


def idle_boundaries(grid: Grid, transport: Transport) -> Iterator[str]:
    """Remarks on conditions that act through no area, as at the centre of a sphere."""
    for k, axis in enumerate(transport.axes if grid.area is not tree.ONE else ()):
        for high, end in enumerate(("low", "high")):
            is_open = not axis.sides or axis.sides[high].value or axis.sides[high].flux
            areas = grid.face_areas(k, bool(high))[grid.boundary(k, bool(high)).cells]
            if is_open and not areas.any():
                yield f"the area is 0 at {grid.names[k]}_{end}, so nothing crosses that boundary."
