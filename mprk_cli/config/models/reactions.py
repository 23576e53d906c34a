"""The model of a config with the key ``reactions``."""

import re
from collections.abc import Collection
from fractions import Fraction

from mprk_cli.config.models.equations import Equations, Side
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
from mprk_cli.expressions.calculus import vanishes
from mprk_cli.expressions.printing import show
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.reactions import Reaction, ReactionSystem


def read_reaction_model(source: Source) -> Model:
    source.forbid(["transpose", "quantity"], "has no meaning for reactions. Remove it.")
    declared, start = read_species(source), source.keys.get("y0")
    nodes = source.keys["reactions"].items()
    fields = list(map(_read_fields, nodes))
    resolve_parameters(source, read_expressions(source, "parameters"))
    listed = start.value if start and isinstance(start.value, dict) else ()
    reader = Equations(source, {*(declared or ()), *listed})
    equations = [reader.read(keys["equation"]) for keys in fields]
    reader.remark_on_digits()
    species = declared or list({n: None for left, right, _ in equations for n in (*left, *right)})
    if "t" in species:
        raise source.keys["reactions"].error("'t' is the time. Give the species another name.")

    read_expressions(source, "parameters", species)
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
                species,
                reactions,
                source.parameters,
                definitions,
                frozen=reader.used,
                **conservation,
            )
        except EntryError as error:
            raise places[error.index].error(str(error)) from None
    for reaction, node, law in zip(reactions, places, system.constants, strict=True):
        held = (
            [n for n in tree.names_in(law) if n in reaction.reactants and vanishes(law, {n})]
            if law
            else []
        )
        if held:
            source.notices.append(
                f"{node.place}: k is multiplied by the reactants, and holds {' and '.join(held)} "
                f"already, so the rate is {show(reaction.rate)}. For a whole law, write `rate`."
            )
    return Model(system, *read_initial(source, species))


def _read_fields(node: Node) -> dict[str, Node]:
    if isinstance(node.value, str):
        equation = re.split("[;,]", node.value)[0].strip()[:80] or "A -> B"
        raise node.error(f"write a reaction as {{equation: {equation}, k: 1}}, or with a `rate`.")
    keys = node.keys("a reaction", ("equation", "k", "rate", "name"))
    if "equation" not in keys or ("k" in keys) == ("rate" in keys):
        raise node.error("a reaction needs an `equation` and either `k` or `rate`, not both.")
    return keys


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
    return [
        Reaction(label, _change(a, b), _mass_action(k, a), k, tuple(a)) for k, (a, b) in directions
    ]


def _change(left: Side, right: Side) -> Side:
    return {name: right.get(name, Fraction(0)) - left.get(name, 0) for name in (*left, *right)}


def _mass_action(constant: Expr, reactants: Side) -> Expr:
    for name, order in reactants.items():
        constant *= tree.name(name) ** tree.number(float(order))
    return constant
