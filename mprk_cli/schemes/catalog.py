"""The schemes by name, and the reading of texts such as ``mprk43i(1, beta=1/2)``."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from mprk_cli.errors import InputError, suggest
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.parser import parse
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes import explicit, mpdec, mprk, rodas, ssp
from mprk_cli.schemes.stages import Scheme

_ALL: list[Callable[..., Scheme]] = [
    mprk.mpe,
    mprk.mprk22,
    mprk.mprk22ncs,
    mprk.mprk43i,
    mprk.mprk43ii,
    ssp.sspmprk22,
    ssp.sspmprk43,
    mpdec.mpdec,
    explicit.geco1,
    explicit.geco2,
    explicit.bbks1,
    explicit.bbks2,
    rodas.rodas,
]
FAMILIES = {family.__name__: family for family in _ALL}


def default_scheme(adaptive: bool) -> str:
    return "rodas" if adaptive else "mprk22(1)"


def valid_range(family: Callable[..., Scheme]) -> str:
    """The parameter range that the family's docstring states after "Valid:"."""
    return " ".join((family.__doc__ or "").partition("Valid:")[2].split()).rstrip(".")


def usage(family: Callable[..., Scheme]) -> str:
    parameters = inspect.signature(family).parameters.values()
    arguments = ", ".join(f"{p.name}={_show(p.default)}" for p in parameters)
    return f"{family.__name__}({arguments})" if arguments else family.__name__


def get_scheme(scheme: str | Scheme) -> Scheme:
    """
    >>> get_scheme("MPRK43I(beta=1/2)").label
    'mprk43i(1, 0.5)'
    """
    if isinstance(scheme, Scheme):
        return scheme
    if not isinstance(scheme, str):
        raise InputError(f"scheme must be a text such as 'mprk22(1)', not {scheme!r}.")
    return _read(scheme)


@lru_cache(maxsize=256)
def _read(text: str) -> Scheme:
    match = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text.strip().lower())
    if not match:
        raise InputError(f"cannot read the scheme '{text}'. Write it like mprk43i(1, 0.5).")
    if match[1] not in FAMILIES:
        raise InputError(f"unknown scheme '{match[1]}'. {suggest(match[1], FAMILIES)}")
    family = FAMILIES[match[1]]
    arguments = _bind(family, match[2] or "")
    shown = [_show(value) for value in arguments.values() if value != "lobatto"]
    label = f"{match[1]}({', '.join(shown)})" if shown else match[1]
    try:
        return replace(family(**arguments), label=label)
    except (InputError, ZeroDivisionError):
        raise InputError(f"{label} is out of range. It needs {valid_range(family)}.") from None


def _bind(family: Callable[..., Scheme], text: str) -> dict[str, Fraction | str]:
    parameters = inspect.signature(family).parameters
    given: dict[str, Fraction | str] = {}
    for position, part in enumerate(text.split(",") if text.strip() else []):
        key, _, value = (word.strip() for word in part.rpartition("="))
        if not key and position < len(parameters):
            key = list(parameters)[position]
        if key not in parameters or key in given:
            raise InputError(f"'{part.strip()}' does not fit the scheme {usage(family)}.")
        given[key] = value if isinstance(parameters[key].default, str) else _fraction(value, key)
    return {key: given.get(key, parameter.default) for key, parameter in parameters.items()}


def _fraction(text: str, key: str) -> Fraction:
    """The simplest fraction that rounds to the value, so that 2/3 lies exactly on a boundary."""
    value = float(evaluate(parse(text), {}))
    if not math.isfinite(value):
        raise InputError(f"{key} must be finite, not {text}.")
    simple = Fraction(value).limit_denominator(10**6)
    return simple if float(simple) == value else Fraction(value)


def _show(value: Fraction | float | str) -> str:
    return value if isinstance(value, str) else show_number(float(value))
