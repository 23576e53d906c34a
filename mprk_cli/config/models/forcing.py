"""The key ``forcing``: measured quantities, from lists or from a table."""

import numpy as np

from mprk_cli.config.models.source import Source, checked_name
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.errors import EntryError, suggest
from mprk_cli.systems.forcing import INTERPOLATIONS, Forcing

_KEYS = ("file", "column", "time", "times", "values", "interpolation", "period")


def read_forcings(source: Source) -> list[Forcing]:
    return [
        _read(source, checked_name(node, name), node)
        for name, node in source.mapping("forcing").items()
    ]


def _read(source: Source, name: str, node: Node) -> Forcing:
    keys = (
        {"file": node} if isinstance(node.value, str) else node.keys(f"the forcing {name}", _KEYS)
    )
    given, places = keys.keys() - {"interpolation", "period"}, []
    if given == {"times", "values"}:
        times, values = (
            np.array([n.number(key, source.constants) for n in keys[key].items()])
            for key in ("times", "values")
        )
    elif given - {"column", "time"} == {"file"}:
        wanted = [keys["column"].text("column") if "column" in keys else name]
        wanted += [keys["time"].text("time")] if "time" in keys else []
        table, request = source.table(
            keys["file"], "column" if "column" in keys else name, "series", wanted
        )
        times, values = table.values.T
        places = [Node("", str(request.path), line) for line in table.lines]
    else:
        raise node.error(
            f"{name} needs a `file`, perhaps with `column` and `time`, or else "
            "`times` and `values`."
        )
    how = (
        keys["interpolation"].text("interpolation").lower() if "interpolation" in keys else "linear"
    )
    if how not in INTERPOLATIONS:
        raise keys["interpolation"].error(
            f"unknown interpolation '{how}'. {suggest(how, INTERPOLATIONS)}"
        )
    period = keys["period"].number("period", source.constants) if "period" in keys else None
    if period is not None:
        source.fix(source.parameters_in(keys["period"]), "a forcing")
    for key in keys.keys() & {"times", "values"} if source.constants else ():
        for item in keys[key].items():
            source.fix(source.parameters_in(item), "a forcing")
    with node.blame():
        try:
            return Forcing(name, times, values, how, period)
        except EntryError as error:
            raise (places[error.index] if places else node).error(str(error)) from None
