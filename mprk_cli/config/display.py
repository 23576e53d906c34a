"""The keys ``show`` and ``units``, which only the plots heed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mprk_cli.config.models.source import Model, Source, checked_name
from mprk_cli.errors import suggest
from mprk_cli.systems.space.system import one_cell


@dataclass(frozen=True)
class Display:
    """``labels`` and ``units`` are by column. The unit of time is under "t"."""

    show: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


def read_display(source: Source, model: Model) -> Display:
    system = one_cell(model.system)
    columns, units = system.column_names, source.mapping("units")
    items = source.keys["show"].items() if "show" in source.keys else []
    show = {item.text("show"): item for item in items}
    known = {*columns, *system.parameters, *getattr(system, "expanded", ())} if units else set()
    for name, node in show.items():
        if name not in columns:
            raise node.error(
                f"'{name}' is no species or output. {suggest(name, columns)} To show "
                "something else, list it in `outputs`."
            )
    for name, node in units.items():
        if name != "t" and name not in known:
            raise node.error(
                f"'{name}' has a unit, but the model has no such name. {suggest(name, columns)}"
            )
    given = {name: checked_name(node, node.text("a unit")) for name, node in units.items()}
    return Display(list(show), model.labels, {**model.units, **given})
