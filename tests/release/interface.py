"""Everything by which a program can depend on mprk, as a set of lines that can be compared."""

import dataclasses
import inspect
import re

import click

import mprk_cli
from mprk_cli.commands.main import cli
from mprk_cli.schemes import stages
from mprk_cli.schemes.catalog import FAMILIES


def _arguments(name, function):
    """A positional argument has its place, and one that may be left out has its default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        positional = argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.VAR_POSITIONAL)
        line = f"{name}({argument.name})"
        yield line
        if positional:
            yield f"{line} at {place}"
        if argument.default is not argument.empty:
            yield f"{line} = {argument.default!s}"


def _members(name, thing):
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    yield from (f"{name}.{member}" for member in {*fields, *dir(thing)} if member[0] != "_")


def _describe(name, thing):
    yield name
    if inspect.isclass(thing) and issubclass(thing, Exception):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
    elif callable(thing):
        yield from _arguments(name, thing)


def python_names():
    for name in mprk_cli.__all__:
        yield from _describe(name, getattr(mprk_cli, name))
    for name, thing in vars(stages).items():
        if name[0] != "_" and getattr(thing, "__module__", None) == stages.__name__:
            yield from _describe(f"stages.{name}", thing)
    for name, family in FAMILIES.items():
        yield from _describe(f"scheme {name}", family)


def returned_objects(configs):
    """The attributes of what the public functions return."""
    sir = mprk_cli.load(configs / "sir.yaml")
    matrix = mprk_cli.LinearSystem([[-1, 1], [1, -1]])
    report = mprk_cli.analyze_stability(matrix, [1, 1], "mpe", 1)
    returned = {
        "experiment": sir,
        "run": sir.runs[0],
        "scheme": sir.runs[0].scheme,
        "reactions": sir.system,
        "matrix": matrix,
        "invariants": matrix.invariants,
        "function": mprk_cli.ProductionDestructionSystem(print),
        "solution": mprk_cli.solve(matrix, (0, 1), [1, 1]),
        "report": report,
        "hypothesis": report.hypotheses[0],
    }
    for name, thing in returned.items():
        yield from _members(name, thing)


def command_line():
    for name, command in {"": cli, **cli.commands}.items():
        yield f"mprk {name}"
        for option in command.params:
            for spelling in option.opts:
                line = f"mprk {name} {spelling}"
                yield line
                if getattr(option, "multiple", False) or option.nargs < 0:
                    yield f"{line}, repeated"
                if not option.required:
                    yield f"{line}, optional"
                if isinstance(option.type, click.Choice):
                    yield from (f"{line} {choice}" for choice in option.type.choices)


def config_keys(folder):
    """A key is known unless the reader calls it unknown."""
    from mprk_cli.config.overrides import KEYS

    for key in KEYS:
        (path := folder / "key.yaml").write_text(f"{key}: 1")
        try:
            mprk_cli.load(path)
        except mprk_cli.InputError as error:
            if "unknown key" not in str(error):
                yield f"key {key}"


def interface(configs, scratch):
    parts = (python_names(), returned_objects(configs), command_line(), config_keys(scratch))
    return {line for part in parts for line in part}


def fields_of(value, path=""):
    """The paths to every field of a summary. A config's own names are no fields."""
    if isinstance(value, dict) and not re.search(r"\.(config|failures)$", path):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from fields_of(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from fields_of(item, path)
