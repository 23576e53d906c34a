"""Which events work in space: those that come at one time in all cells."""

from collections.abc import Collection

from mprk_cli.config.syntax.nodes import Node
from mprk_cli.expressions import tree
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.space.geometry import Geometry
from mprk_cli.systems.space.system import varying_parameters


def require_events_for_all_cells(
    node: Node, cell: ReactionSystem, geometry: Geometry, local: Collection[str]
) -> None:
    varying = {*local, *varying_parameters(cell, local)}
    differing = varying.union(cell.species)
    for event in cell.events:
        if event.trigger:
            raise node.error(
                f"{event.name} has a condition, which may hold in some cells and not in others. "
                "With `space`, events need given times: `at`, `every` or a `file`."
            )
        for name in sorted(differing.intersection(tree.names_in(*event.timing))):
            raise node.error(
                f"{event.name} must begin and end at one time in all cells, so that cannot depend "
                f"on {name}."
            )
        for target, formula in event.assignments.items():
            if target in geometry.parameters or target in varying:
                why = "differs between cells" if target in varying else "is part of the grid"
                raise node.error(f"{event.name} cannot change {target}, which {why}.")
            used = () if target in cell.species else differing.intersection(tree.names_in(formula))
            for name in sorted(used):
                raise node.error(
                    f"the parameter {target} has one value for all cells, so {event.name} cannot "
                    f"make it depend on {name}. Make it a species, as in odes: {{{target}: 0}}."
                )
