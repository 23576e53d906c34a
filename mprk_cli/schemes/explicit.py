"""Explicit schemes that scale f by one factor, and so keep every linear invariant."""

from mprk_cli.schemes.mprk import HALF
from mprk_cli.schemes.stages import (
    START,
    Advance,
    Damped,
    Loss,
    Rates,
    Scheme,
    Slope,
    Sum,
    Throttled,
)


def geco1() -> Scheme:
    """Geometric conservative scheme (Martiradonna, Colonna and Diele 2020)."""
    return Scheme(1, Advance(Damped(Slope(START), Loss(Rates(START)))))


def geco2() -> Scheme:
    """Geometric conservative scheme (Martiradonna, Colonna and Diele 2020)."""
    f1 = Slope(START)
    damped = Damped(f1, Loss(Rates(START)))
    f2 = Slope(Advance(damped), 1)
    return Scheme(2, Advance(Damped(Sum({f1: HALF, f2: HALF}), Sum({damped: 2, f1: -1, f2: -1}))))


def bbks1() -> Scheme:
    """Scaled Euler step (Bruggeman, Burchard, Kooi and Sommeijer 2007)."""
    return Scheme(1, Advance(Throttled(Slope(START), START)))


def bbks2() -> Scheme:
    """Scaled Heun step (Bruggeman, Burchard, Kooi and Sommeijer 2007)."""
    f1 = Slope(START)
    y2 = Advance(Throttled(f1, START))
    return Scheme(2, Advance(Throttled(Sum({f1: HALF, Slope(y2, 1): HALF}), y2)))
