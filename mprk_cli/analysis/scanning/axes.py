"""What a scan varies, and over which values."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import real_array
from mprk_cli.errors import InputError, suggest
from mprk_cli.schemes.catalog import Family, read_fraction

Owner = Literal["model", "scheme", "step"]
_OF_THE_MODEL = "parameters."
_FORMS = "NAME=LOW:HIGH:COUNT, NAME=LOW:HIGH:COUNT:log or NAME=A,B,C"


@dataclass(frozen=True)
class Axis:
    """``name`` is as the user wrote it, and ``key`` as its ``owner`` knows it."""

    name: str
    owner: Owner
    key: str
    values: Floats


def read_ranges(texts: Sequence[str]) -> dict[str, list[float]]:
    """
    >>> read_ranges(["alpha=-1:1/2:4", "dt=0.01:1:3:log"])
    {'alpha': [-1.0, -0.5, 0.0, 0.5], 'dt': [0.01, 0.1, 1.0]}
    """
    ranges: dict[str, list[float]] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        try:
            if name in ranges:
                raise InputError(f"{name} is varied twice.")
            if not (name and values):
                raise InputError(f"write {_FORMS}.")
            ranges[name] = _spaced(values.split(":")) if ":" in values else _listed(values)
        except InputError as error:
            raise InputError(f"--vary {text}: {error}") from None
    return ranges


def _listed(text: str) -> list[float]:
    for word in (part for part in text.split(",") if part.strip().isalpha()):
        if word.strip() not in ("pi", "e"):
            raise InputError(f"{word.strip()} is no number. Only numbers can be varied.")
    return [float(read_fraction(part, "a value", {})) for part in text.split(",")]


def _spaced(parts: list[str]) -> list[float]:
    if len(parts) < 3 or [part.strip().lower() for part in parts[3:]] not in ([], ["log"]):
        raise InputError(f"write {_FORMS}.")
    low, high, count = (read_fraction(part, "a value", {}) for part in parts[:3])
    if count.denominator != 1 or count < 2:
        raise InputError(
            f"the third number counts the values, so it must be 2 or more. Write {_FORMS}."
        )
    limits.require_at_most(count.numerator, limits.SCAN_POINTS, "points")
    if len(parts) == 3:  # In fractions, so that 0 and 2/3 are hit exactly.
        return [float(low + (high - low) * k / (count - 1)) for k in range(int(count))]
    if low * high <= 0:
        raise InputError("with log, both ends must be above 0, or both below.")
    inner = np.geomspace(float(low), float(high), int(count))[1:-1]
    return [float(low), *(float(f"{value:.14g}") for value in inner), float(high)]


def axes_of(
    vary: Mapping[str, ArrayLike], family: Family, parameters: Collection[str] | None
) -> list[Axis]:
    """``parameters`` are the names that the model has, if they are known."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("a scan varies one name or two, each over some values.")
    axes = [_axis(name, values, family, parameters) for name, values in vary.items()]
    if len({(axis.owner, axis.key) for axis in axes}) < len(axes):
        raise InputError(f"{axes[0].key} is varied twice.")
    limits.require_at_most(math.prod(len(a.values) for a in axes), limits.SCAN_POINTS, "points")
    return axes


def ambiguities(axes: Sequence[Axis], parameters: Collection[str]) -> list[str]:
    names = [axis.name for axis in axes]
    return [
        f"{axis.name} is the scheme's here. The model's is {_OF_THE_MODEL}{axis.name}."
        for axis in axes
        if axis.owner == "scheme"
        and axis.name in parameters
        and _OF_THE_MODEL + axis.name not in names
    ]


def _axis(name: str, given: ArrayLike, family: Family, parameters: Collection[str] | None) -> Axis:
    values = np.atleast_1d(real_array(given, name))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} must have a list of finite values.")
    if len(np.unique(values)) < len(values):
        raise InputError(f"{name} has one value twice.")
    if name == "dt":
        if values.min() <= 0:
            raise InputError(f"dt must be above 0, not {values.min():g}.")
        return Axis(name, "step", name, values)
    if isinstance(family.arguments.get(name), str):
        raise InputError(
            f"{name} is no number, so it cannot be varied. Scan each choice by itself."
        )
    if name in family.arguments:
        return Axis(name, "scheme", name, values)
    key = name.removeprefix(_OF_THE_MODEL)
    if parameters is not None and key not in parameters:
        known = [*family.arguments, "dt", *parameters] if key == name else parameters
        owners = "the model" if key != name else "the scheme or the model"
        raise InputError(f"'{key}' is no parameter of {owners}. {suggest(key, known)}")
    return Axis(name, "model", key, values)
