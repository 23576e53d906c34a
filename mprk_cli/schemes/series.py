"""Power series in the step size h, cut off after some degree.

A series is an array of ``Decimal`` whose last axis runs over the powers of h. Its other axes
broadcast. The arithmetic is that of the caller's decimal context.
"""

from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Series = Any


def number(value: Any) -> Decimal:
    exact = Fraction(value)
    return Decimal(exact.numerator) / exact.denominator


def constant(values: Any, length: int) -> Series:
    series = np.full((*np.shape(values), length), Decimal(0))
    series[..., 0] = values
    return series


def times_h(a: Series) -> Series:
    return np.concatenate([0 * a[..., :1], a[..., :-1]], axis=-1)


def product(a: Series, b: Series) -> Series:
    result = a[..., :1] * b
    for k in range(1, a.shape[-1]):
        result[..., k:] += a[..., k : k + 1] * b[..., :-k]
    return result


def quotient(a: Series, b: Series) -> Series:
    result = a + 0 * b
    for k in range(result.shape[-1]):
        result[..., k] /= b[..., 0]
        result[..., k + 1 :] -= result[..., k : k + 1] * b[..., 1 : b.shape[-1] - k]
    return result


def composed(coefficients: list[Decimal], a: Series) -> Series:
    """The sum of coefficients[k] a^k, for an a that is 0 at h = 0."""
    result = 0 * a
    for coefficient in reversed(coefficients):
        result = product(result, a)
        result[..., 0] += coefficient
    return result


def power(a: Series, exponent: Decimal) -> Series:
    """By the binomial series."""
    binomials = [Decimal(1)]
    for k in range(1, a.shape[-1]):
        binomials.append(binomials[-1] * (exponent - k + 1) / k)
    rest = a / a[..., :1]
    rest[..., 0] = Decimal(0)
    return composed(binomials, rest) * a[..., :1] ** exponent


def solve(matrix: Series, right: Series) -> Series:
    """The x with x = right + h matrix x."""
    x = right.copy()
    for k in range(1, x.shape[-1]):
        x[:, k] += (matrix[:, :, :k] * x[:, k - 1 :: -1]).sum(axis=(1, 2))
    return x


def is_positive(a: Series, rounding: Decimal) -> Any:
    """For small h > 0, where the first term that is more than rounding decides."""
    first = (abs(a) > rounding).argmax(axis=-1)
    return np.take_along_axis(a, first[..., None], axis=-1) > rounding
