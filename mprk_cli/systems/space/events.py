"""Events in space. What they do to the species is done in each cell, and the rest is done once."""

from collections.abc import Callable, Collection
from dataclasses import replace

from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.events import Event, infusion_into


def local_infusion(species: str) -> str:
    """The name of the local value that holds the rate of all infusions into it."""
    return f" {infusion_into(species)}"


def spread_event(
    event: Event, written_out: Callable[[Expr], Expr], parameters: Collection[str]
) -> Event:
    """A parameter that varies in space is written out wherever it is used, and so needs no
    update."""
    following = {name: e for name, e in event.consequences.items() if name in parameters}
    return replace(event, consequences=following).rewritten(written_out)


def without_fields(event: Event, parameters: Collection[str]) -> Event:
    assignments = {name: e for name, e in event.assignments.items() if name in parameters}
    return replace(event, assignments=assignments, infusions={})
