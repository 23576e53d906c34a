"""The value of an expression in as many digits as mpmath is set to."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath

from mprk_cli.expressions.evaluate import ELEMENTARY, evaluate
from mprk_cli.expressions.tree import TIME, Expr, name, number, walk

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{op: getattr(mpmath, op) for op in ELEMENTARY if op != "log2"},
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "pow", "neg", "abs", "mod")},
    **{op: getattr(operator, op) for op in ("lt", "le", "eq", "ne")},
    "log2": lambda x: mpmath.log(x, 2),
    "div": operator.truediv,
    "min": min,
    "max": max,
    "tgamma": mpmath.gamma,
    "lgamma": lambda x: mpmath.loggamma(x).real,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "if": lambda condition, a, b: a if condition else b,
}


class PreciseProgram:
    """Formulas, for values of these ``leaves``. What has no real value is NaN."""

    def __init__(
        self,
        roots: Sequence[Expr],
        leaves: Sequence[Expr],
        lift: Callable[[float], Any] = mpmath.mpf,
    ) -> None:
        nodes = walk(roots)
        numbers = [node for node in nodes if node.op == "number"]
        inner = [node for node in nodes if node.args]
        place = {node: k for k, node in enumerate([*leaves, *numbers, *inner])}
        self._numbers = [lift(node.value) for node in numbers]
        self._steps = [(_function_of(node), [place[arg] for arg in node.args]) for node in inner]
        self._results = [place[root] for root in roots]

    def __call__(self, values: Sequence[Any]) -> list[Any]:
        known = [*values, *self._numbers]
        for function, places in self._steps:
            try:
                value = function(*[known[k] for k in places])
                known.append(value if type(value) is mpmath.mpf else mpmath.mpf(value))
            except (ArithmeticError, TypeError, ValueError):
                known.append(mpmath.nan)
        return [known[k] for k in self._results]


def _function_of(node: Expr) -> Callable[..., Any]:
    def look_up(*args: Any) -> float:
        plain = Expr(node.op, tuple(number(float(arg)) for arg in args), node.value)
        return float(evaluate(plain, {}))

    return _OPERATIONS.get(node.op, look_up)


def evaluate_precisely(
    roots: Sequence[Expr], values: Mapping[str, float], time: float = 0.0
) -> list[Any]:
    """
    >>> from mprk_cli.expressions.parser import parse
    >>> with mpmath.workdps(40):
    ...     float(evaluate_precisely([parse("1 - x / (1 + x)")], {"x": 1e20})[0])
    1e-20
    """
    program = PreciseProgram(roots, [TIME, *map(name, values)])
    return program([mpmath.mpf(float(value)) for value in (time, *values.values())])
