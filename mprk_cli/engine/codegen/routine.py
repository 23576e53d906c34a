"""Straight-line code as expression trees: what the printers of machine code and of C take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mprk_cli.expressions.tree import TIME, ZERO, Expr


class Place(NamedTuple):
    """``path`` is the number of an argument, then the slots that lead from it through structs to
    an array. Without an element, the argument itself is the value."""

    path: tuple[int, ...]
    element: int | None


@dataclass(frozen=True)
class Routine:
    """Unless ``exit`` holds, it stores values and returns 1. Nodes that have a place stand for
    the value that it had on entry."""

    by_value: Sequence[bool]  # for each argument; the others are arrays or structs
    places: Mapping[Expr, Place]
    stores: Sequence[tuple[Place, Expr]]
    exit: Expr = ZERO


def evaluating(
    outputs: Sequence[Expr], species: Sequence[Expr], parameters: Sequence[Expr], first: int = 0
) -> Routine:
    """f(t, y, parameters, out), which fills ``out`` from ``first`` on."""
    places = {TIME: Place((0,), None)}
    for argument, nodes in enumerate((species, parameters), 1):
        places |= {node: Place((argument,), i) for i, node in enumerate(nodes)}
    stores = [(Place((3,), i), output) for i, output in enumerate(outputs, first)]
    return Routine((True, False, False, False), places, stores)
