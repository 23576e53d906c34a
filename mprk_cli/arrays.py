"""Array types, and the check that turns user input into one."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mprk_cli.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

EPSILON = 2.0**-52


def real_array(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind != "c":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold real numbers, in rows of equal length.")


def real_number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None


def is_nonnegative(values: Floats) -> bool:
    """Whether all are finite and >= 0."""
    if values.size < 50:  # Quicker than NumPy, which shows in a short run.
        listed = values.ravel().tolist()
        return bool(min(listed) >= 0 and sum(listed) < math.inf)
    return bool(values.min() >= 0 and values.max() < math.inf)
