"""Modified Patankar deferred correction, of any order."""

from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from numpy.polynomial import legendre

from mprk_cli.common import limits
from mprk_cli.schemes.mprk import mprk22, require
from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme, Stage

# Lobatto's nodes are irrational. They get more digits than any computation with them has.
_DIGITS = limits.DIGITS + 40
_NEWTON_STEPS = 5  # Each doubles the digits of a node.


def mpdec(order: Fraction = Fraction(4), nodes: str = "lobatto") -> Scheme:
    """Deferred correction (Oeffner and Torlo 2020).

    Valid: a whole order from 2 to 32, nodes lobatto or equispaced.
    """
    require(order.denominator == 1 and 2 <= order <= 32 and nodes in ("lobatto", "equispaced"))
    if order == 2:
        # The general form differs only in sampling time-dependent rates twice in its first sweep.
        return mprk22()
    sweeps = int(order)
    with localcontext(prec=_DIGITS):
        points = _lobatto((sweeps + 1) // 2) if nodes == "lobatto" else _equispaced(sweeps - 1)
        # A weight that is 0 must not be rounded to either side, since its sign reverses flows.
        theta = [list(map(Fraction, row)) for row in _lagrange_integrals(points)]
    times = list(map(Fraction, points))
    first = Rates(START)
    values: list[Stage] = [START] * (len(times) - 1)
    for _ in range(sweeps):
        embedded = values[-1]
        rates = [first, *map(Rates, values, times[1:])]
        values = [
            Patankar(START, dict(zip(rates, row, strict=True)), value)
            for row, value in zip(theta[1:], values, strict=True)
        ]
    return Scheme(sweeps, values[-1], embedded)


def _equispaced(intervals: int) -> list[Any]:
    return [Fraction(k, intervals) for k in range(intervals + 1)]


def _lobatto(intervals: int) -> list[Any]:
    """The ends, and the extrema of Legendre's polynomial of that degree, on [0, 1]."""
    guesses = legendre.Legendre.basis(intervals).deriv().roots().real
    roots = [Decimal(guess) for guess in (guesses - guesses[::-1]) / 2]
    for _ in range(_NEWTON_STEPS):
        roots = [x - _newton_step(x, intervals) for x in roots]
    return [Decimal(0), *((1 + x) / 2 for x in roots), Decimal(1)]


def _newton_step(x: Decimal, degree: int) -> Decimal:
    """For x P_n - P_(n-1), which is a multiple of (1 - x^2) P_n'. Its slope is (n + 1) P_n."""
    lower, value = Decimal(1), x
    for n in range(1, degree):
        lower, value = value, ((2 * n + 1) * x * value - n * lower) / (n + 1)
    return (x * value - lower) / ((degree + 1) * value)


def _lagrange_integrals(nodes: list[Any]) -> list[tuple[Any, ...]]:
    """theta[m][r]: the integral of the r-th Lagrange polynomial up to nodes[m]."""
    columns = []
    for r, node in enumerate(nodes):
        powers: list[Any] = [1]
        for other in nodes[:r] + nodes[r + 1 :]:
            pairs = zip([0, *powers], [*powers, 0], strict=True)
            powers = [(lower - other * same) / (node - other) for lower, same in pairs]
        columns.append([sum(c * x**k / k for k, c in enumerate(powers, 1)) for x in nodes])
    return list(zip(*columns, strict=True))
