"""Expressions and linear combinations as a person would write them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mprk_cli.expressions.tree import Expr, fold

_ATOM = 9
_LONGEST = 400
# operation: (symbol, precedence)
_INFIX = {
    "or": (" or ", 1),
    "and": (" and ", 2),
    "lt": (" < ", 3),
    "le": (" <= ", 3),
    "eq": (" == ", 3),
    "ne": (" != ", 3),
    "add": (" + ", 4),
    "sub": (" - ", 4),
    "mul": (" * ", 5),
    "div": (" / ", 5),
    "pow": ("^", 7),
}


def show_number(value: float) -> str:
    """The shortest text that reads back as ``value``.

    >>> [show_number(x) for x in (5.0, 0.25, 1e-9, 4.468e7)]
    ['5', '0.25', '1e-09', '4.468e+07']
    """
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value)).removesuffix(".0")


def show(root: Expr, precedence: int = 0) -> str:
    """Text for ``root``, in brackets if it binds less tightly than ``precedence``."""
    return _bracket(fold([root], _visit)[0], precedence)


def show_factor(root: Expr) -> str:
    return show(root, _INFIX["mul"][1])


def show_sum(terms: Iterable[tuple[float, str]], times: str = " ") -> str:
    """
    >>> show_sum([(1, "A"), (-2, "B")])
    'A - 2 B'
    """
    text = ""
    for coefficient, term in terms:
        size = f"{abs(coefficient):.6g}"
        sign = (" - " if text else "-") if coefficient < 0 else (" + " if text else "")
        text += sign + (size if not term else term if size == "1" else size + times + term)
    return text or "0"


def show_list(names: Sequence[str], separator: str = ", ", most: int = 8) -> str:
    rest = [f"... ({len(names):,} in all)"] if len(names) > most else []
    return separator.join([*names[:most], *rest])


def show_state(species: Sequence[str], y: Any, most: int = 8) -> str:
    """
    >>> show_state("ABC", [0, 2.5, 0], most=2)
    'B = 2.5, the rest 0'
    """
    values = np.asarray(y)
    chosen = np.arange(len(values)) if len(values) <= most else np.flatnonzero(values)
    # The largest; among values that look the same, the first.
    largest = np.sort(
        chosen[np.argsort(-np.round(np.log(abs(values[chosen]) + 1e-320), 7), kind="stable")[:most]]
    )
    shown = [f"{species[i]} = {values[i]:.6g}" for i in largest]
    if len(chosen) > most:
        shown.append(f"... ({len(species):,} in all)")
    elif len(chosen) < len(species):
        shown.append("the rest 0" if shown else "all 0")
    return ", ".join(shown)


def _bracket(part: tuple[str, int], precedence: int) -> str:
    text = part[0] if len(part[0]) <= _LONGEST else part[0][:_LONGEST] + "..."
    return f"({text})" if part[1] < precedence else text


def _visit(node: Expr, parts: list[tuple[str, int]]) -> tuple[str, int]:
    if node.value == math.pi:
        return "pi", _ATOM
    if node.op == "number":
        return show_number(node.value), _ATOM if node.value >= 0 else 4
    if not parts:
        return node.value or "t", _ATOM
    if node.op == "neg":
        return "-" + _bracket(parts[0], 5), 4
    if node.op not in _INFIX:
        return f"{node.op}({', '.join(_bracket(part, 0) for part in parts)})", _ATOM
    symbol, level = _INFIX[node.op]
    left = _bracket(parts[0], level + (level in (3, 7)))
    return left + symbol + _bracket(parts[1], level + 1), level
