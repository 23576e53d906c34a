"""The keys of ``space`` that say where the cells are."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from mprk_cli.common import limits
from mprk_cli.common.checks import whole_number
from mprk_cli.config.models.source import Source
from mprk_cli.config.space.edges import read_edges
from mprk_cli.config.space.fields import order_by_labels, read_field
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.tables.table import only_count
from mprk_cli.config.tables.vocabulary import is_by_rows
from mprk_cli.expressions import tree
from mprk_cli.systems.space.checks import COARSER
from mprk_cli.systems.space.geometry import Boxes, Grid, equal_edges

GRID_KEYS = (
    *("cells", "length", "edges", "area", "coordinates"),
    *("diffusion", "velocity", "advection", "boundary"),
)
BOX_KEYS = ("exchange", "volumes")


def read_grid(
    source: Source, block: Node, keys: Mapping[str, Node], constants: Mapping[str, float]
) -> Grid:
    """Without its area, which may use the model's definitions."""
    if "length" in keys and "edges" in keys:
        raise keys["edges"].error("`edges` stands in the place of `length`. Remove one.")
    for key in () if "edges" in keys else ("cells", "length"):
        if key not in keys:
            raise block.error(f"space needs `{key}`, as in {{cells: [100], length: [1]}}.")
    shape = _read_shape(keys["cells"], constants) if "cells" in keys else None
    used: set[str] = set()
    if "edges" in keys:
        edges, used = read_edges(source, keys["edges"], shape, constants)
    else:
        assert shape
        sizes = tuple(node.number("length", constants) for node in keys["length"].items())
        if len(sizes) != len(shape) or not all(1e-100 < size < 1e100 for size in sizes):
            raise keys["length"].error(
                f"length needs a number above 0 for each axis, of which there are {len(shape)}."
            )
        edges = list(map(equal_edges, shape, sizes))
    names: tuple[str, ...] = ("x", "y")[: len(edges)]
    if node := keys.get("coordinates"):
        names = tuple(item.text("a coordinate") for item in node.items())
        plain = all(name.isascii() and name.isidentifier() and name != "t" for name in names)
        if not (plain and len(set(names)) == len(names) == len(edges)):
            raise node.error(
                "coordinates needs a name other than t for each axis, of which there are "
                f"{len(edges)}."
            )
    sizes_given = [item for key in keys.keys() & {"cells", "length"} for item in keys[key].items()]
    sized_by = tree.names_in(*(item.expression("a size", constants) for item in sizes_given))
    grid = Grid(tuple(edges), names, parameters=frozenset(used), sized_by=frozenset(sized_by))
    with block.blame():
        limits.require_at_most(grid.count, limits.SPECIES, "cells", COARSER)
    return grid


def _read_shape(node: Node, constants: Mapping[str, float]) -> tuple[int, ...]:
    if len(node.items()) > 2:
        raise node.error("a grid has one or two axes. For more, use `exchange`.")
    with node.blame():
        shape = tuple(
            whole_number(item.number("cells", constants), "cells") for item in node.items()
        )
        limits.require_at_most(math.prod(shape), limits.SPECIES, "cells", COARSER)
    return shape


def read_boxes(
    source: Source, block: Node, keys: Mapping[str, Node], constants: Mapping[str, float]
) -> Boxes:
    for key in keys.keys() & GRID_KEYS:
        raise keys[key].error(f"`{key}` is for a grid, and `exchange` for boxes. Remove one.")
    if len(keys) < len(BOX_KEYS):
        raise block.error("boxes need both `exchange` and `volumes`.")
    node = keys["exchange"]
    matrix, labels = _read_exchange(source, node, constants)
    links = sparse.coo_array(matrix, dtype=float)
    links.sum_duplicates()
    used = (links.row != links.col) & (links.data != 0)
    links = sparse.coo_array((links.data[used], (links.row[used], links.col[used])), links.shape)
    for k in np.flatnonzero(~((links.data > 0) & (links.data < np.inf)))[:1].tolist():
        raise node.error(
            f"exchange has {links.data[k]:g} in row {links.row[k] + 1}, column {links.col[k] + 1}. "
            "A flow must be finite and >= 0; give one the other way its own entry."
        )
    unsized = Boxes(links, np.ones(links.shape[0]), labels)
    volumes = read_field(source, keys["volumes"], "volumes", unsized, constants)
    if not (volumes > 0).all():
        raise keys["volumes"].error("every volume must be above 0.")
    inflow, outflow = links.sum(axis=1), links.sum(axis=0)
    for k in np.flatnonzero(abs(inflow - outflow) > 1e-6 * (inflow + outflow))[:1].tolist():
        source.notices.append(
            f"{node.place}: box {k} takes in {inflow[k]:g} and gives off {outflow[k]:g}, yet its "
            "volume stays the same, so even a uniform concentration will change. An entry is the "
            "flow from its column to its row."
        )
    return Boxes(links, volumes, labels)


def _read_exchange(
    source: Source, node: Node, constants: Mapping[str, float]
) -> tuple[Any, list[str]]:
    if isinstance(node.value, list):
        rows = [
            [item.number("exchange", constants) for item in row.items()] for row in node.items()
        ]
        if any(len(row) != len(rows) for row in rows):
            raise node.error(f"exchange must be square, with {len(rows)} numbers in each row.")
        return np.array(rows), []
    table, request = source.table(node, "exchange", "matrix", [])
    values, sides = table.values, [table.rows or [], table.columns or []]
    if len(values.shape) != 2 or values.shape[0] != values.shape[1]:
        raise node.error(f"exchange must be square, but its shape is {values.shape}.")
    if sorted(sides[0]) != sorted(sides[1]):  # Labels that only count give way to names.
        sides = [[] if only_count(side) else side for side in sides]
    if all(sides):
        values = values[order_by_labels(request, sides[0], sides[1], "its columns")]
    return values.T if is_by_rows(table.corner) else values, sides[1] or sides[0]
