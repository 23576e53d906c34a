"""The schemes by name, and the reading of texts such as ``mprk43i(1, beta=1/2)``."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from numbers import Real

from mprk_cli.errors import InputError, suggest
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.parser import parse
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes import explicit, mpdec, mprk, rodas, ssp
from mprk_cli.schemes.rules import check_graph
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


def get_scheme(scheme: str | Scheme, constants: Mapping[str, float] | None = None) -> Scheme:
    """
    >>> get_scheme("MPRK43I(beta=1/2)").label
    'mprk43i(1, 0.5)'
    """
    if isinstance(scheme, Scheme):
        check_graph(scheme)
        return scheme
    if not isinstance(scheme, str):
        raise InputError(f"scheme must be a text such as 'mprk22(1)', not {scheme!r}.")
    return _read(scheme, tuple(constants.items()) if constants else ())


@lru_cache(maxsize=256)
def _read(text: str, constants: tuple[tuple[str, float], ...]) -> Scheme:
    match = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text.strip())
    if ".py:" in text:
        raise InputError(f"'{text}' names code, which only the option --scheme may do.")
    if text.strip().endswith(".py"):
        raise InputError(f"name a function of that file too, as in --scheme {text}:my_scheme.")
    if not match:
        raise InputError(f"cannot read the scheme '{text}'. Write it like mprk43i(1, 0.5).")
    name = match[1].lower()
    if name not in FAMILIES:
        raise InputError(f"unknown scheme '{name}'. {suggest(name, FAMILIES)}")
    family = FAMILIES[name]
    arguments = bind_arguments(family, match[2] or "", dict(constants))
    label = label_of(name, arguments)
    try:
        return replace(family(**arguments), label=label)
    except (InputError, ZeroDivisionError):
        raise InputError(f"{label} is out of range. It needs {valid_range(family)}.") from None


def label_of(name: str, arguments: Mapping[str, Fraction | str]) -> str:
    shown = [_show(value) for value in arguments.values() if value != "lobatto"]
    return f"{name}({', '.join(shown)})" if shown else name


def bind_arguments(
    family: Callable[..., Scheme], text: str, constants: Mapping[str, float]
) -> dict[str, Fraction | str]:
    parameters = inspect.signature(family).parameters
    given: dict[str, Fraction | str] = {}
    for position, part in enumerate(text.split(",") if text.strip() else []):
        key, _, value = (word.strip() for word in part.rpartition("="))
        key = key.lower()
        if not key and position < len(parameters):
            key = list(parameters)[position]
        if key not in parameters or key in given:
            raise InputError(f"'{part.strip()}' does not fit the scheme {usage(family)}.")
        is_word = isinstance(parameters[key].default, str)
        given[key] = value.strip("'\"").lower() if is_word else _fraction(value, key, constants)
    return {key: given.get(key, parameter.default) for key, parameter in parameters.items()}


def _fraction(text: str, key: str, constants: Mapping[str, float]) -> Fraction:
    """The simplest fraction that rounds to the value, so that 2/3 lies exactly on a boundary."""
    value = float(evaluate(parse(text), constants))
    if not math.isfinite(value):
        raise InputError(f"{key} must be finite, not {text}.")
    simple = Fraction(value).limit_denominator(10**6)
    return simple if float(simple) == value else Fraction(value)


def _show(value: Fraction | float | str) -> str:
    return show_number(float(value)) if isinstance(value, Real) else str(value)
