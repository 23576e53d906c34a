"""Open an SBML file, and refuse by name whatever in it cannot be honoured."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from mprk_cli import limits
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.syntax.text import Notify, read_text
from mprk_cli.errors import InputError

# libSBML recurses on elements, and crashes if they go deep enough.
_DEEPEST = 500
# Faults in these categories leave the equations as they are.
_COSMETIC = (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_SBO_CONSISTENCY)
_NOTES_AND_ANNOTATIONS = (*range(10401, 10405), *range(10801, 10806))


def fault(path: Path, element: Any, message: str) -> InputError:
    return Node("", str(path), element.getLine()).error(message)


def open_document(path: Path, notify: Notify) -> Any:
    text = read_text(path, limits.DATA_BYTES // 4, notify)
    text = re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text)
    _screen(text, path)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    if document.getLevel() == 1:
        raise InputError(f"{path} is SBML Level 1. Convert it to Level 2 or 3.")
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = error.getCategory() in _COSMETIC or error.getErrorId() in _NOTES_AND_ANNOTATIONS
        if (error.isError() or error.isFatal()) and not harmless:
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())
            raise fault(path, error, f"invalid SBML: {error.getShortMessage()}. {detail}")
    model = document.getModel()
    if model is None:
        raise InputError(f"{path} holds no SBML model.")
    _refuse_unsupported(model, path)
    if model.getNumConstraints():
        notify(f"{path}: its constraints do not change the equations, and are not checked.")
    return document


def _screen(text: str, path: Path) -> None:
    """A pass that follows no reference, before libSBML sees the text."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(message: str) -> None:
        raise Node("", str(path), parser.CurrentLineNumber).error(message)

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > _DEEPEST:
            refuse(f"the XML is nested over the limit of {_DEEPEST} deep.")
        if depth == 1 and tag.rpartition(":")[2] != "sbml":
            refuse(f"this is no SBML file: it starts with <{tag}>.")
        for key, value in attributes.items():
            if depth == 1 and key.endswith(":required") and value.strip() in ("true", "1"):
                uri = attributes.get(f"xmlns:{key.partition(':')[0]}", "")
                refuse(
                    f"the model requires the SBML package '{key.partition(':')[0]}' ({uri}), "
                    "which mprk does not support. Flatten it to core SBML."
                )

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE is not allowed, because its entities can refer to other files. Remove it."
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = f"invalid XML: {expat.ErrorString(error.code)}."
        raise Node("", str(path), error.lineno).error(message) from None


def _refuse_unsupported(model: Any, path: Path) -> None:
    rules = list(model.getListOfRules())
    unsupported = {
        "events": list(model.getListOfEvents()),
        "algebraic rules": [rule for rule in rules if rule.isAlgebraic()],
        "rate rules": [rule for rule in rules if rule.isRate()],
        "fast reactions": [r for r in model.getListOfReactions() if r.isSetFast() and r.getFast()],
    }
    found = {kind: elements[0] for kind, elements in unsupported.items() if elements}
    if found:
        kinds = [kind + (f" ('{e.getId()}')" if e.getId() else "") for kind, e in found.items()]
        raise fault(
            path,
            next(iter(found.values())),
            f"the model has {' and '.join(kinds)}, which mprk does not support: it integrates "
            "reactions and assignment rules only.",
        )
