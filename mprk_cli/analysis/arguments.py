"""The checks that the public analyses share."""

from numpy.typing import ArrayLike

from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import check_state, real_array, real_number
from mprk_cli.errors import InputError
from mprk_cli.systems.base import System, config_start


def checked_start(system: object, y0: ArrayLike | None) -> Floats:
    """None stands for the config's."""
    if not isinstance(system, System) or system.in_python:
        raise InputError("this takes a matrix or reactions. For a function, use analyze_map.")
    start = config_start(system, {}) if y0 is None else real_array(y0, "y0").ravel()
    check_state(start, system.sized(len(start)).species, system.signed.indices)
    return start


def checked_positive(value: float, name: str) -> float:
    number = real_number(value, name)
    if not 0 < number < float("inf"):
        raise InputError(f"{name} must be a finite number above 0, not {number:g}.")
    return number
