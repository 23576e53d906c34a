"""Exact derivatives of expressions, and the places in time where they switch."""

import math
from collections.abc import Callable, Container, Sequence

from mprk_cli.expressions.tree import (
    ONE,
    TIME,
    TWO,
    ZERO,
    Expr,
    call,
    fold,
    number,
    walk,
)

_COMPARISONS = ("lt", "le", "eq", "ne")
_STEPWISE = (*_COMPARISONS, "and", "or", "floor", "ceil", "entry", "locate")
_PIECEWISE_LINEAR = ("add", "sub", "neg", "if", "min", "max", "abs")
_ZERO_AT_ZERO = ("div", "neg", "abs", "sqrt", "expm1", "log1p", "sin", "tanh", "atan")
_GAMMA_STEP = number(1e-5)

# The derivative of f at x, given x and f(x).
_OUTER: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, f: -ONE,
    "abs": lambda x, f: call("if", call("lt", x, ZERO), -ONE, ONE),
    "exp": lambda x, f: f,
    "expm1": lambda x, f: f + ONE,
    "log": lambda x, f: ONE / x,
    "log1p": lambda x, f: ONE / (ONE + x),
    "log2": lambda x, f: number(1 / math.log(2)) / x,
    "log10": lambda x, f: number(1 / math.log(10)) / x,
    "sqrt": lambda x, f: number(0.5) / f,
    "sin": lambda x, f: call("cos", x),
    "cos": lambda x, f: -call("sin", x),
    "tan": lambda x, f: ONE + f * f,
    "asin": lambda x, f: ONE / call("sqrt", ONE - x * x),
    "acos": lambda x, f: -ONE / call("sqrt", ONE - x * x),
    "atan": lambda x, f: ONE / (ONE + x * x),
    "sinh": lambda x, f: call("cosh", x),
    "cosh": lambda x, f: call("sinh", x),
    "tanh": lambda x, f: ONE - f * f,
    "asinh": lambda x, f: ONE / call("sqrt", x * x + ONE),
    "acosh": lambda x, f: ONE / call("sqrt", x * x - ONE),
    "atanh": lambda x, f: ONE / (ONE - x * x),
    # The C library has no digamma function, so this one is a central difference.
    "tgamma": lambda x, f: (
        (call("tgamma", x + _GAMMA_STEP) - call("tgamma", x - _GAMMA_STEP)) / (TWO * _GAMMA_STEP)
    ),
}


def derivative(root: Expr, variable: Expr) -> Expr:
    def visit(node: Expr, inner: list[Expr]) -> Expr:
        if node is variable:
            return ONE
        if node.op in _STEPWISE or all(d is ZERO for d in inner):
            return ZERO
        if node.op in _OUTER:
            return _OUTER[node.op](node.args[0], node) * inner[0]
        if node.op == "if":
            return call("if", node.args[0], inner[1], inner[2])
        return _binary_derivative(node, *inner)

    return fold([root], visit)[0]


def _binary_derivative(node: Expr, da: Expr, db: Expr) -> Expr:
    a, b = node.args
    match node.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "mod":
            return da - db * call("floor", a / b)
        case "min":
            return call("if", call("lt", a, b), da, db)
        case "max":
            return call("if", call("lt", a, b), db, da)
    lowered = number(b.value - 1) if b.op == "number" else b - ONE
    return b * a**lowered * da + node * call("log", a) * db


def depending_on(nodes: Sequence[Expr], names: Container[str], time: bool = False) -> set[Expr]:
    """Those of the nodes of a ``walk`` that use one of the names, or the time."""
    found = {TIME} if time else set()
    for node in nodes:
        if (node.op == "name" and node.value in names) or not found.isdisjoint(node.args):
            found.add(node)
    return found


def is_polynomial(nodes: Sequence[Expr], species: Container[str]) -> bool:
    of_state = depending_on(nodes, species)
    return all(
        node.op in ("name", "add", "sub", "mul", "neg")
        or (node.op == "div" and node.args[1] not in of_state)
        or (node.op == "pow" and node.args[1].value in (1, 2, 3, 4))
        for node in of_state
    )


def switches_in(
    nodes: Sequence[Expr], species: Container[str]
) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """Stepwise functions, one of which jumps wherever one of the nodes of a ``walk`` changes
    branch: those of time alone, and those of the state."""
    of_state, of_time = depending_on(nodes, species), depending_on(nodes, (), time=True)
    found = []
    for varying in (of_time - of_state, of_state):
        switches = [switch for node in nodes if node in varying and (switch := _switch(node))]
        # A condition can turn on and off again within a step only if its argument turns round.
        turns = [turn for node in walk(switches) if node in varying and (turn := _turn(node))]
        found.append(tuple(dict.fromkeys(switches + turns)))
    return found[0], found[1]


def equalities(nodes: Sequence[Expr], species: Container[str]) -> tuple[list[Expr], list[Expr]]:
    """The tests for equality that hold only at instants: of time alone, and of the state."""
    smooth, of_state = {TIME}, depending_on(nodes, species)
    for node in nodes:
        if (node.op == "name" and node in of_state) or (
            node.op not in _STEPWISE and not smooth.isdisjoint(node.args[node.op == "if" :])
        ):
            smooth.add(node)
    found = [node for node in nodes if node.op == "eq" and not smooth.isdisjoint(node.args)]
    return [n for n in found if n not in of_state], [n for n in found if n in of_state]


def is_linear_in_time(nodes: Sequence[Expr], species: Container[str]) -> bool:
    """Between switches of time alone. No pulse can then lie unseen within a step."""
    sloped, of_state = {TIME}, depending_on(nodes, species)
    for node in nodes:
        slopes = [arg in sloped for arg in node.args[node.op == "if" :]]
        if not any(slopes):
            continue
        linear = node.op in _PIECEWISE_LINEAR or (node.op == "mul" and not all(slopes))
        linear |= node.op in ("div", "mod") and not slopes[1]
        if not (linear or node.op in _STEPWISE) or (node in of_state and _switch(node)):
            return False
        if linear:
            sloped.add(node)
    return True


def _switch(node: Expr) -> Expr | None:
    if node.op in (*_COMPARISONS, "floor", "ceil", "locate"):
        return node
    if node.op == "mod":
        return call("floor", call("div", *node.args))
    if node.op in ("min", "max"):
        return call("lt", *node.args)
    return call("lt", node.args[0], ZERO) if node.op == "abs" else None


def _turn(node: Expr) -> Expr | None:
    if node.op in ("sin", "cos"):
        return call("floor", node.args[0] * number(2 / math.pi))
    return call("lt", node.args[0], ZERO) if node.op == "pow" else None


def vanishes(root: Expr, zeros: Container[str]) -> bool:
    """Whether its form shows that it is 0 wherever these names are."""

    def visit(node: Expr, zero: list[bool]) -> bool:
        if node.op == "name":
            return node.value in zeros
        if node.op in ("mul", "and"):
            return any(zero)
        if node.op in ("add", "sub", "min", "max"):
            return all(zero)
        if node.op == "if":
            return zero[2] and (zero[0] or zero[1])
        if node.op == "lt":
            return all(zero)
        if node.op == "pow":
            return zero[0] and not (node.args[1].op == "number" and node.args[1].value <= 0)
        return node is ZERO or (node.op in _ZERO_AT_ZERO and zero[0])

    return fold([root], visit)[0]
