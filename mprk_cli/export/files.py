"""The three files of an export."""

from mprk_cli import __version__
from mprk_cli.export.names import Names, comment
from mprk_cli.export.source import Source, from_template, indented
from mprk_cli.expressions.printing import show
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System


def exported_files(name: str, system: System, scheme: Scheme) -> dict[str, str]:
    """The text of each, by its name."""
    names = Names(name, system)
    model, title = (
        names.model,
        f"{comment(name)} with {comment(scheme.label)}, written by mprk {__version__}.",
    )
    source = Source(system, scheme, names).text(title)
    converted = system.converted
    remarks = [
        f"{n}; shown as {show(converted[n])}" if n in converted else n for n in system.species
    ]
    remarks += [f"{n} = {show(e)}" for n, e in system.parameters.items()]
    places = [*enumerate(names.species), *enumerate(names.parameters)]
    indices = [
        (f"{model}_{index}", k, comment(remark))
        for (k, index), remark in zip(places, remarks, strict=True)
    ]
    shared = {
        "title": title,
        "model": model,
        "species": system.size,
        "parameters": len(system.parameters),
    }
    in_c = indented(f"{index} = {k}, /* {remark} */" for index, k, remark in indices)
    in_fortran = indented(
        f"integer, parameter :: {index} = {k + 1}  ! {remark[:35]}" for index, k, remark in indices
    )
    return {
        f"{model}.c": source,
        f"{model}.h": from_template("model.h", **shared, indices=in_c),
        f"{model}.f90": from_template("model.f90", **shared, indices=in_fortran),
    }
