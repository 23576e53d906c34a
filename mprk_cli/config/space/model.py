"""A config with the key ``space``: its model is read as that of one cell, and then spread."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.config.models.source import (
    Model,
    Source,
    names_a_file,
    read_expressions,
    read_species,
)
from mprk_cli.config.space.area import idle_boundaries, require_formula, with_area
from mprk_cli.config.space.events import require_events_for_all_cells
from mprk_cli.config.space.fields import box_order, cell_order, read_field
from mprk_cli.config.space.geometry import (
    BOX_KEYS,
    GRID_KEYS,
    read_boxes,
    read_grid,
)
from mprk_cli.config.space.transport import TransportReader
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate, resolve
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.space.checks import stalling_rates
from mprk_cli.systems.space.geometry import Boxes, Geometry, Grid
from mprk_cli.systems.space.system import SpaceSystem
from mprk_cli.systems.space.transport import Transport


def read_space_model(source: Source, read_cell: Callable[[Source], Model]) -> Model:
    source.forbid(["A"], "cannot be spread over space. Write the model as `reactions` or `odes`.")
    source.forbid(
        ["ensemble", "grid", "steady_state"],
        "does not work with `space`. Remove one of them.",
    )
    block = source.keys["space"]
    keys, constants = block.keys("space", (*GRID_KEYS, *BOX_KEYS)), _plain_constants(source)
    geometry = (
        read_grid(source, block, keys, constants)
        if keys.keys().isdisjoint(BOX_KEYS)
        else read_boxes(source, block, keys, constants)
    )
    local, start = dict(geometry.centres.values), source.keys.get("y0")
    _require_free(
        block, geometry, [n for key in ("parameters", "odes") for n in source.mapping(key)]
    )
    if start:
        source.keys["y0"] = _with_named_fields(source, start, geometry, constants, local)
    source.local = {name: tree.number(values[0]) for name, values in local.items()}
    one = read_cell(source)
    source.keys.update({"y0": start} if start else {})
    cell = one.system
    assert isinstance(cell, ReactionSystem)
    _require_free(block, geometry, [*cell.species, *cell.expanded])
    for name in source.fixed.keys() & local:
        raise block.error(f"{name} differs between cells, but {source.fixed[name]}.")

    for name in cell.converted:
        raise block.error(
            f"{name} is converted by its compartment's size for the output, which does not work "
            "with `space`. Keep that size constant, and leave `quantity` out."
        )

    transport = Transport(
        cell.species, range(cell.size) if cell.signed.auto else cell.signed.indices
    )
    if isinstance(geometry, Grid):
        reader = TransportReader(keys, geometry, cell)
        transport = replace(transport, axes=reader.axes(), is_limited=reader.is_limited())
        if node := keys.get("area"):
            require_formula(node)
            geometry = with_area(source, node, reader.formula(node, "area"), geometry)
        behind = tree.names_behind(map(tree.name, geometry.parameters), source.parameters)
        geometry = replace(geometry, parameters=frozenset(behind))
        source.notices += [
            f"{block.place}: {text}" for text in idle_boundaries(geometry, transport)
        ]
    if "dt" not in source.keys:  # A warning of the run would come only after it has stalled.
        source.notices += stalling_rates(cell)
    require_events_for_all_cells(source.keys.get("events", block), cell, geometry, local)
    with block.blame():
        system = SpaceSystem(cell, geometry, local, transport)
    for name in set(cell.invariants.names).difference(system.invariants.names):
        if "invariants" in source.keys:
            source.notices.append(f"'{name}' crosses an open boundary, so it is not watched.")
    y0 = _initial_state(source, system, one, start)
    return replace(one, system=system, y0=y0, initial={})


def _plain_constants(source: Source) -> dict[str, float]:
    """The parameters that need neither the coordinates nor an SBML file."""
    given = read_expressions(source, "parameters")
    plain = {n: e for n, e in given.items() if tree.names_behind([e], given) <= given.keys()}
    with source.keys.get("parameters", source.root).blame():
        return {name: float(value) for name, value in resolve(plain, {}).items()}


def _require_free(block: Node, geometry: Geometry, names: list[str]) -> None:
    for name in set(geometry.names).intersection(names):
        remedy = (
            "Rename the axes, as in `coordinates: [z]`"
            if isinstance(geometry, Grid)
            else "Rename that"
        )
        raise block.error(
            f"'{name}' is a coordinate, and names something in the model too. {remedy}."
        )


def _with_named_fields(
    source: Source,
    start: Node,
    geometry: Geometry,
    constants: dict[str, float],
    local: dict[str, Floats],
) -> Node:
    """y0 for one cell, in which each file or list has become a local name."""

    species = _likely_species(source)

    def named(node: Node, what: str = "y0") -> Node:
        if not (names_a_file(node) or isinstance(node.value, list)):
            return node
        name = f"_field_{len(local)}"
        local[name] = read_field(source, node, what, geometry, constants, species)
        return replace(node, value=name)

    if isinstance(start.value, dict):
        return replace(start, value={key: named(node, key) for key, node in start.value.items()})
    if isinstance(start.value, list):
        return replace(start, value=list(map(named, start.value)))
    if names_a_file(start) and "sbml" not in source.keys:
        return replace(start, value={})
    return start


def _likely_species(source: Source) -> list[str]:
    """Before the model is read: every name that the config has where a species may stand."""
    keys = source.keys
    items = keys["reactions"].items() if "reactions" in keys else []
    written = [
        v
        for i in items
        if isinstance(i.value, dict)
        for k, v in i.value.items()
        if k.lower() == "equation"
    ]
    found = [word for node in written for word in re.findall(r"[^\W\d][^\s+]*", str(node.value))]
    start = keys["y0"].value if isinstance(keys["y0"].value, dict) else {}
    return list(
        dict.fromkeys([*found, *source.mapping("odes"), *start, *(read_species(source) or ())])
    )


def _initial_state(source: Source, system: SpaceSystem, one: Model, start: Node | None) -> Floats:
    cell, known = system.cell, source.constants | dict(system.local)
    table = np.tile(one.y0, (system.geometry.count, 1))
    for j, formula in one.initial.items():
        table[:, j] = evaluate(system.written_out(formula), known)
    if start and names_a_file(start) and "sbml" not in source.keys:
        table[:] = _read_table(source, start, system)
    free = system.signed.flags(system.size).reshape(table.shape) | cell.signed.auto
    for c, j in np.argwhere(~(np.isfinite(table) & ((table >= 0) | free)))[:1].tolist():
        place = system.describe_place(system.geometry.centres, c)
        raise (start or source.root).error(
            f"y0 is {table[c, j]:g} for {cell.species[j]}{place}. It must be finite, and 0 or more "
            "unless `signed` lists it."
        )
    return table.ravel()


def _read_table(source: Source, node: Node, system: SpaceSystem) -> Floats:
    """A row for each cell, and a column for each species that it names."""
    species, cells = system.cell.species, system.geometry.count
    if node.text("y0").lower().endswith(".npy") and len(species) == 1:
        return read_field(source, node, "y0", system.geometry, {})[:, None]
    axes = system.geometry.names if isinstance(system.geometry, Grid) else ()  # A box has a label.
    table, request = source.table(node, "y0", "members", [*species, *axes])
    names = request.spelled(table.columns or [])
    if len(table.values) != cells or not names:
        raise node.error(
            f"in space, a file for all of y0 needs a header of species, and a row for each of "
            f"{cells:,} cells. Or give each species its own, as in y0: {{{species[0]}: field.csv}}."
        )
    values, geometry = np.zeros((cells, len(species))), system.geometry
    columns = dict(zip(names, table.values.T, strict=True))
    coordinates = {name: columns.pop(name) for name in geometry.names if name in columns}
    for name, column in columns.items():
        if name not in species:
            raise node.error(f"y0 names the unknown species '{name}'.")
        values[:, species.index(name)] = column
    if isinstance(geometry, Boxes) and table.rows and not coordinates:
        return values[box_order(request, table.rows, geometry)]
    return values[cell_order(request, coordinates, geometry)]
