"""The model of a config with the key ``reactions``."""

import re
from collections.abc import Collection
from fractions import Fraction

from mprk_cli.config.models.source import (
    Model,
    Source,
    checked_name,
    read_conservation,
    read_expressions,
    read_initial,
    read_species,
    resolve_parameters,
)
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.errors import EntryError, suggest
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.reactions import Reaction, ReactionSystem

_BOTH_WAYS = ("<=>", "<->", "\u21cc", "\u2194")
_ARROW = re.compile("(" + "|".join((*_BOTH_WAYS, "-->", "->", "=>", "\u2192")) + ")")
# A plus that joins terms, unlike the one in "H+ + OH-".
_PLUS = re.compile(r"\s\+|(?<=\w)\+(?=\s*\w)")
_TERM = re.compile(r"(?:(\d+/[1-9]\d*|\d*\.?\d+)\s*\*?\s*)?([^\s\d+*/.,<=>-][^\s<=>]*)")

Side = dict[str, Fraction]


def read_reaction_model(source: Source) -> Model:
    source.forbid(["transpose", "quantity"], "has no meaning for reactions. Remove it.")
    declared = read_species(source)
    nodes = source.keys["reactions"].items()
    fields = [node.keys("a reaction", ("equation", "k", "rate", "name")) for node in nodes]
    for node, keys in zip(nodes, fields, strict=True):
        if "equation" not in keys or ("k" in keys) == ("rate" in keys):
            raise node.error("a reaction needs an `equation` and either `k` or `rate`, not both.")
    known = set(declared or ())
    equations = [_read_equation(keys["equation"], known) for keys in fields]
    species = declared or list({n: None for left, right, _ in equations for n in (*left, *right)})
    if "t" in species:
        raise source.keys["reactions"].error("'t' is the time. Give the species another name.")

    resolve_parameters(source, read_expressions(source, "parameters", species))
    definitions = read_expressions(source, "definitions", [*species, *source.parameters])
    names = dict.fromkeys([*species, *source.parameters, *definitions])
    for key, node in source.mapping("definitions").items():
        for name in tree.names_in(node.expression(key, names)):
            if name not in names:
                raise node.error(f"unknown name '{name}' in {key}. {suggest(name, names)}")

    reactions, places = [], []
    for count, (node, keys, equation) in enumerate(zip(nodes, fields, equations, strict=True), 1):
        title = checked_name(node, keys["name"].text("name")) if "name" in keys else count
        label = f"reaction {title} ({' '.join(keys['equation'].text('equation').split())})"
        for reaction in _reactions(label, keys, *equation, names):
            reactions.append(reaction)
            places.append(node)
    conservation = read_conservation(source, species)
    with source.keys.get("definitions", source.root).blame():
        try:
            system = ReactionSystem(
                species, reactions, source.parameters, definitions, **conservation
            )
        except EntryError as error:
            raise places[error.index].error(str(error)) from None
    return Model(system, *read_initial(source, species))


def _read_equation(node: Node, declared: Collection[str]) -> tuple[Side, Side, bool]:
    text = node.text("equation")
    parts = _ARROW.split(text)
    if len(parts) != 3:
        raise node.error(f"'{text}' needs exactly one arrow, as in 2 A + B -> C or A <=> B.")
    left, right = (_read_side(node, part.strip(), declared) for part in parts[::2])
    if not left and not right:
        raise node.error(f"'{text}' names no species.")
    return left, right, parts[1] in _BOTH_WAYS


def _read_side(node: Node, text: str, declared: Collection[str]) -> Side:
    side: Side = {}
    for term in [] if text in ("", "0", "\u2205") else map(str.strip, _PLUS.split(text)):
        match = _TERM.fullmatch(term) if len(term) <= 200 else None
        if term in declared:
            name, amount = term, Fraction(1)
        elif match:
            name, amount = checked_name(node, match[2]), Fraction(match[1] or 1)
        else:
            raise node.error(f"cannot read '{term}' in '{text}'. Write terms like 2 A + 0.5 B.")
        side[name] = side.get(name, Fraction(0)) + amount
    return side


def _reactions(
    label: str, keys: dict[str, Node], left: Side, right: Side, both: bool, names: Collection[str]
) -> list[Reaction]:
    if "rate" in keys:
        return [Reaction(label, _change(left, right), keys["rate"].expression("rate", names))]
    constants = [node.expression("k", names) for node in keys["k"].items()]
    if len(constants) != 1 + both:
        wanted = "two constants, as in k: [forward, back]" if both else "one constant k"
        raise keys["k"].error(f"{label} needs {wanted}.")
    directions = zip(constants, ((left, right), (right, left)), strict=False)
    return [Reaction(label, _change(a, b), _mass_action(k, a), k) for k, (a, b) in directions]


def _change(left: Side, right: Side) -> Side:
    return {name: right.get(name, Fraction(0)) - left.get(name, 0) for name in (*left, *right)}


def _mass_action(constant: Expr, reactants: Side) -> Expr:
    for name, order in reactants.items():
        constant *= tree.name(name) ** tree.number(float(order))
    return constant
