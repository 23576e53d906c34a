"""What any kind of model can have beside its equations: forcing, events, outputs and signs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mprk_cli.config.models.source import Source, checked_name
from mprk_cli.errors import suggest
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.events import Event
from mprk_cli.systems.signs import Signs


def read_signs(source: Source, species: Sequence[str], given: Collection[str] = ()) -> Signs:
    signs, node = Signs().extended(given, species) if given else Signs(), source.keys.get("signed")
    if node is None or not node.value:
        return signs
    with node.blame():
        return signs.extended([item.text("signed") for item in node.items()], species)


def read_outputs(source: Source, known: Collection[str]) -> tuple[list[str], dict[str, Expr]]:
    """The names of the extra columns, and the definitions of those that are new."""
    node = source.keys.get("outputs")
    if node is None or not node.value:
        return [], {}
    if not isinstance(node.value, dict):
        names = [item.text("an output") for item in node.items()]
        for name in names:
            if name not in known:
                raise node.error(
                    f"the model has no '{name}'. {suggest(name, known)} For a formula, "
                    f"write outputs: {{name: formula}}."
                )
        return names, {}
    usable, definitions = {*known, *node.value}, {}
    for name, item in node.value.items():
        formula = item.formula(name, usable)
        if name == "t" or (name in known and formula is not tree.name(name)):
            raise item.error(f"'{name}' already names something else. Choose another name.")
        if name not in known:
            definitions[checked_name(item, name)] = formula
    return list(node.value), definitions


def with_followers(
    events: list[Event], parameters: Mapping[str, Expr]
) -> tuple[list[Event], dict[str, str]]:
    """A parameter that is written in terms of one that an event sets follows it."""
    assigned = {name for event in events for name in event.assignments}
    if assigned.isdisjoint(parameters):
        return events, {}
    derived = {name: e for name, e in parameters.items() if name not in assigned}
    followers = {
        n: derived[n] for n, e in derived.items() if tree.names_behind([e], derived) & assigned
    }
    formulas = tree.expand(followers)
    return [
        replace(e, consequences=formulas) if parameters.keys() & e.assignments else e
        for e in events
    ], dict.fromkeys(formulas, "follows a parameter that an event sets")
