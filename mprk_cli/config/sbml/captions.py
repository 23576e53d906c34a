"""The names and units that a model gives its variables, for plots."""

import math
from collections import Counter
from typing import Any

import libsbml

from mprk_cli.config.sbml.symbols import Symbols

_SYMBOLS = {
    "mole": "mol",
    "litre": "L",
    "liter": "L",
    "gram": "g",
    "kilogram": "kg",
    "metre": "m",
    "second": "s",
    "item": "items",
    "volt": "V",
    "dimensionless": "",
}
_PREFIXES = {3: "k", 0: "", -2: "c", -3: "m", -6: "\u00b5", -9: "n", -12: "p", -15: "f"}
_TIMES = {60: "min", 3600: "h", 86400: "d", 604800: "weeks", 31536000: "years", 31557600: "years"}


def labels(symbols: Symbols, columns: list[str]) -> dict[str, str]:
    """A name that several share gets its id beside it."""
    elements = {
        name: symbols.species.get(name) or symbols.model.getParameter(name) for name in columns
    }
    names = {
        name: " ".join(e.getName().split()) for name, e in elements.items() if e and e.getName()
    }
    counts = Counter(names.values())
    return {key: name if counts[name] == 1 else f"{name} ({key})" for key, name in names.items()}


def units(symbols: Symbols) -> dict[str, str]:
    """Only those that the model states, since Level 2's defaults are seldom meant."""
    model, known = symbols.model, dict[str, str]()

    def shown(name: str) -> str:
        if name not in known:
            definition = model.getUnitDefinition(name)
            known[name] = _product(definition) if definition else _SYMBOLS.get(name, "")
        return known[name]

    found = {"t": shown(model.getTimeUnits() or "time")}
    for name, s in symbols.species.items():
        found[name] = shown(s.getSubstanceUnits() or model.getSubstanceUnits() or "substance")
        if found[name] and not symbols.writes_amount(s):
            compartment = model.getCompartment(s.getCompartment())
            solid = not compartment.getSpatialDimensionsAsDouble() < 3
            size = shown(compartment.getUnits() or (model.getVolumeUnits() or "volume") * solid)
            size = size or "L" * (
                solid and model.getLevel() < 3 and not model.getUnitDefinition("volume")
            )
            found[name] = size and f"{found[name]}/{size}"
    for name in symbols.driven.keys() - symbols.species.keys():
        found[name] = shown(p.getUnits()) if (p := model.getParameter(name)) else ""
    return {name: unit for name, unit in found.items() if unit}


def _product(definition: Any) -> str:
    text = ""
    for unit in sorted(definition.getListOfUnits(), key=lambda u: u.getExponentAsDouble() < 0):
        kind, power = libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
        factor, symbol = (
            unit.getMultiplier() * 10.0 ** min(unit.getScale(), 300),
            _SYMBOLS.get(kind, kind),
        )
        decade = round(math.log10(factor)) if 0 < factor < math.inf else 0
        if kind == "second" and factor in _TIMES:
            symbol = _TIMES[factor]
        elif symbol and decade in _PREFIXES and math.isclose(factor, 10.0**decade):
            symbol = _PREFIXES[decade] + symbol
        elif symbol:
            symbol = f"({factor:g} {symbol})"
        if symbol:
            symbol += f"^{abs(power):g}" if abs(power) != 1 else ""
            text = f"{text} {symbol}".strip() if power > 0 else f"{text or 1}/{symbol}"
    return text
