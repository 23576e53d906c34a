"""Modified Patankar-Runge-Kutta schemes of orders one to three.

Each family is proven for just those parameters at which no weight is negative.
"""

from fractions import Fraction

from mprk_cli.errors import InputError
from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme, Stage, Unconserved, geometric

HALF = Fraction(1, 2)


def mpe() -> Scheme:
    """Modified Patankar-Euler (Burchard, Deleersnijder and Meister 2003)."""
    return Scheme(1, Patankar(START, {Rates(START): 1}, START))


def mprk22(alpha: Fraction = Fraction(1)) -> Scheme:
    """Two-stage MPRK (Kopecz and Meister 2018a).

    Valid: any alpha but 0. Proven: alpha >= 1/2.
    """
    r1 = Rates(START)
    return _second_order(alpha, r1, Rates(Patankar(START, {r1: alpha}, START), alpha))


def mprk22ncs(alpha: Fraction = Fraction(1)) -> Scheme:
    """MPRK22 with a non-conservative stage (Kopecz and Meister 2018a).

    Valid: any alpha but 0. Proven: alpha >= 1/2.
    """
    r1 = Rates(START)
    return _second_order(alpha, r1, Rates(Unconserved(r1, alpha), alpha))


def mprk43i(alpha: Fraction = Fraction(1), beta: Fraction = HALF) -> Scheme:
    """Third-order MPRK, first family (Kopecz and Meister 2018b).

    Valid: alpha and beta that differ from 0 and from each other, and alpha other than 2/3.
    Proven: 1/2 <= alpha < 2/3 with 2/3 <= beta <= 3 alpha (1 - alpha), or alpha > 2/3 with
    max(3 alpha (1 - alpha), (3 alpha - 2) / (6 alpha - 3)) <= beta <= 2/3.
    """
    a, b = alpha, beta
    a31 = (3 * a * b * (1 - a) - b**2) / (a * (2 - 3 * a))
    a32 = b * (b - a) / (a * (2 - 3 * a))
    b1 = 1 + (2 - 3 * (a + b)) / (6 * a * b)
    b2 = (3 * b - 2) / (6 * a * (b - a))
    b3 = (2 - 3 * a) / (6 * b * (b - a))
    return _third_order(a, a31, a32, b1, b2, b3)


def mprk43ii(gamma: Fraction = HALF) -> Scheme:
    """Third-order MPRK, second family (Kopecz and Meister 2018b).

    Valid: any gamma but 0. Proven: 3/8 <= gamma <= 3/4.
    """
    a21, a32 = Fraction(2, 3), 1 / (4 * gamma)
    return _third_order(a21, a21 - a32, a32, Fraction(1, 4), Fraction(3, 4) - gamma, gamma)


def require(valid: bool) -> None:
    """The catalog completes this error with the "Valid:" part of the scheme's docstring."""
    if not valid:
        raise InputError("out of range")


def _second_order(alpha: Fraction, r1: Rates, r2: Rates) -> Scheme:
    denominators = geometric(START, r2.state, 1 / alpha)
    weights = {r1: 1 - 1 / (2 * alpha), r2: 1 / (2 * alpha)}
    return Scheme(2, Patankar(START, weights, denominators), embedded=denominators)


def _third_order(
    a21: Fraction, a31: Fraction, a32: Fraction, b1: Fraction, b2: Fraction, b3: Fraction
) -> Scheme:
    r1 = Rates(START)
    y2: Stage = Patankar(START, {r1: a21}, START)
    r2 = Rates(y2, a21)
    y3 = Patankar(START, {r1: a31, r2: a32}, geometric(START, y2, 1 / (3 * a21 * (a31 + a32) * b3)))
    r3 = Rates(y3, a31 + a32)
    embedded = _second_order(a21, r1, r2).result
    # The errors of the stages' Patankar weights cancel only if their flows all run one way.
    is_mixed = min(a21, a31, a32) < 0 < max(a21, a31, a32) and b2 != 0
    return Scheme(
        2 if is_mixed else 3, Patankar(START, {r1: b1, r2: b2, r3: b3}, embedded), embedded
    )
