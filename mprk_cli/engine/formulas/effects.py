"""The formulas of a model's events as machine code; see ``kernels/events/firing.py``.

Events that differ only in their numbers share one function, so a thousand doses compile as quickly
as one does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.engine.formulas.laws import address_of_call, compile_each_for_python
from mprk_cli.engine.kernels.events import firing
from mprk_cli.engine.kernels.events.firing import Effects
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import ONE, ZERO, Expr
from mprk_cli.systems.base import System
from mprk_cli.systems.events import Event, cell, primed

# A change takes up to three rows of the journal: an infusion's start, and its rate at either end.
_ENTRIES_PER_CHANGE = 3


class Form(NamedTuple):
    """``numbers`` has a row for each of the event's table, or just one."""

    values: tuple[Expr, ...]
    numbers: Floats
    followers: tuple[Expr, ...]

    @property
    def functions(self) -> list[tuple[tuple[Expr, ...], int]]:
        return [(self.values, self.numbers.shape[1]), (self.followers, len(self.values))]


def effects_of(system: System) -> Effects:
    known = system.workspaces.get("effects") or [_compile(system)]
    effects: Effects = system.workspaces.setdefault("effects", known)[0]
    return effects


def entries_of(effects: Effects) -> Floats:
    """How many rows of the journal each event can take."""
    return np.asarray(1.0 + _ENTRIES_PER_CHANGE * np.diff(effects.first_change))


def _compile(system: System) -> Effects:
    names = [*system.species, *system.parameters] if system.events else []
    places = {name: k for k, name in enumerate(names)}
    forms = [form_of(event, places) for event in system.compiled_events]
    shapes = tuple(dict.fromkeys(f for form in forms for f in form.functions if f[0]))
    species = () if system.in_space or not shapes else tuple(system.species)
    code = compile_each_for_python(shapes, species, tuple(system.parameters)) if shapes else []
    addresses = dict(zip(shapes, map(address_of_call, code), strict=True))
    changes = [_changes(event) for event in system.compiled_events]
    effects = Effects(
        function=[addresses[form.functions[0]] for form in forms],
        follow_up=[addresses.get(form.functions[1], 0) for form in forms],
        value_count=[len(form.values) for form in forms],
        first_number=np.cumsum([0, *(form.numbers.size for form in forms)]),
        number_count=[form.numbers.shape[1] for form in forms],
        first_change=np.cumsum([0, *map(len, changes)]),
        follower_count=[len(form.followers) for form in forms],
        place=[places[name] for own in changes for name, _ in own],
        kind=[kind for own in changes for _, kind in own],
        numbers=np.concatenate([[], *(form.numbers.ravel() for form in forms)]),
        most_followers=max((len(form.followers) for form in forms), default=0),
        most_entries=1 + _ENTRIES_PER_CHANGE * max(map(len, changes), default=0),
    )
    vars(effects)["code"] = code
    return effects


def _changes(event: Event) -> list[tuple[str, int]]:
    kinds = (firing.UPDATE, firing.OUTRIGHT)
    return [
        *((name, kinds[name in event.set_outright]) for name in event.assignments),
        *((name, firing.INFUSION) for name in event.infusions),
        *((name, firing.FOLLOWER) for name in event.consequences),
    ]


def form_of(event: Event, places: dict[str, int]) -> Form:
    values = [event.delay or ZERO, event.priority or ONE, event.over or ZERO]
    values += [*event.assignments.values(), *event.infusions.values()]
    followers = tuple(event.consequences.values())
    earlier = [n[:-1] for n in tree.names_in(*followers) if n not in places]
    if earlier:
        kept = {primed(name): cell(k) for k, name in enumerate(earlier, len(values))}
        followers = tuple(tree.substitute(formula, kept) for formula in followers)
    cells = event.table.cells if event.table else np.empty((1, 0))
    formulas, numbers = _without_numbers([*values, *map(tree.name, earlier)], cells.shape[1])
    table = (
        np.hstack([cells, np.tile(numbers, (len(cells), 1))])
        if event.table
        else np.array([numbers])
    )
    return Form(formulas, table, followers)


def _without_numbers(formulas: Sequence[Expr], first: int) -> tuple[tuple[Expr, ...], list[float]]:
    """The formulas with a further cell for each number but an exponent, and those numbers."""
    numbers: list[float] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "number":
            numbers.append(node.value)
            return cell(first + len(numbers) - 1)
        if node.op == "pow" and node.args[1].op == "number":
            args[1] = node.args[1]
        return Expr(node.op, tuple(args), node.value)

    return tuple(tree.fold(formulas, visit)), numbers
