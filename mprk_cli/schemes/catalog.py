"""The schemes by name, and the reading of texts such as ``mprk43i(1, beta=1/2)``."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from numbers import Real

from mprk_cli.errors import InputError, raise_warnings, suggest
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.parser import parse
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes import explicit, mpdec, mprk, rodas, ssp
from mprk_cli.schemes.order import computed_order
from mprk_cli.schemes.rules import check_graph, examined
from mprk_cli.schemes.stages import Scheme

Arguments = Mapping[str, Fraction | str]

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
_LARGEST_DENOMINATOR = 10**6
_LARGE_WEIGHT = 100


def default_scheme(adaptive: bool) -> str:
    return "rodas" if adaptive else "mprk22(1)"


def documented(family: Callable[..., Scheme]) -> tuple[str, str, str]:
    """The parts of its docstring: what it is, then the ranges after "Valid:" and "Proven:"."""
    rest, _, proven = " ".join((family.__doc__ or "").split()).partition("Proven:")
    description, _, valid = rest.partition("Valid:")
    return description.strip(), valid.strip(" ."), proven.strip(" .")


def usage(family: Callable[..., Scheme]) -> str:
    parameters = inspect.signature(family).parameters.values()
    arguments = ", ".join(f"{p.name}={_show(p.default)}" for p in parameters)
    return f"{family.__name__}({arguments})" if arguments else family.__name__


@dataclass(frozen=True)
class Family:
    """Schemes that differ in their arguments, with those of one of them."""

    name: str
    build: Callable[[Arguments], Scheme]
    arguments: Arguments

    def member(self, changes: Arguments) -> Scheme:
        return self.build({**self.arguments, **changes})


def get_scheme(scheme: str | Scheme, constants: Mapping[str, float] | None = None) -> Scheme:
    """
    >>> get_scheme("MPRK43I(beta=2/3)").label
    'mprk43i(1, 2/3)'
    """
    if isinstance(scheme, Scheme):
        return examined(scheme) if scheme.remarks is None else scheme
    if not isinstance(scheme, str):
        raise InputError(f"scheme must be a text such as 'mprk22(1)', not {scheme!r}.")
    return _read(scheme, tuple(constants.items()) if constants else ())


def order_of(scheme: str | Scheme) -> int:
    """Compute a scheme's order, by running its stages on power series in the step size.

    It is the order on a general system: nonlinear, with sources and sinks, and with rates that
    depend on time. Zeros in y0 and stiffness can lower the order that a run shows.

    Parameters
    ----------
    scheme : str or Scheme

    Returns
    -------
    int
        0 for a scheme that is not consistent.

    Warns
    -----
    MPRKWarning
        If a scheme of your own claims another order.

    Examples
    --------
    >>> order_of("mprk43i(1, 1/2)")
    3
    """
    chosen = get_scheme(scheme)
    raise_warnings(chosen.remarks or ())
    return computed_order(chosen)


@lru_cache(maxsize=256)
def _read(text: str, constants: tuple[tuple[str, float], ...]) -> Scheme:
    return read_family(text, dict(constants)).member({})


def read_family(text: str, constants: Mapping[str, float]) -> Family:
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
    arguments = bind_arguments(FAMILIES[name], match[2] or "", constants)
    return Family(name, partial(_bundled, name), arguments)


def _bundled(name: str, arguments: Arguments) -> Scheme:
    label, (_, valid, proven) = label_of(name, arguments), documented(FAMILIES[name])
    try:
        scheme = replace(FAMILIES[name](**arguments), label=label)
        check_graph(scheme)
    except OverflowError:
        raise InputError(f"{label} is out of range: its coefficients overflow.") from None
    except (InputError, ZeroDivisionError):
        raise InputError(f"{label} is out of range. It needs {valid}.") from None
    if not (proven and scheme.reverses_flows):
        return scheme.with_remarks()
    return scheme.with_remarks(
        f"{label} has a negative weight, so the proofs do not cover it: they need {proven}. It is "
        f"positive, conservative and of order {scheme.order}, but it may be unstable, or stable "
        "only locally.",
        *_doubts_of_weights(scheme),
    )


def _doubts_of_weights(scheme: Scheme) -> Iterator[str]:
    if scheme.largest_weight >= _LARGE_WEIGHT:
        yield (
            f"{scheme.label} has weights as large as {scheme.largest_weight:.2g}, which cancel. "
            "Rounding grows by that factor, and adaptive steps can miss their tolerance by as much."
        )


def label_of(name: str, arguments: Arguments) -> str:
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
        given[key] = value.strip("'\"").lower() if is_word else read_fraction(value, key, constants)
    return {key: given.get(key, parameter.default) for key, parameter in parameters.items()}


def read_fraction(text: str, key: str, constants: Mapping[str, float]) -> Fraction:
    value = float(evaluate(parse(text), constants))
    if not math.isfinite(value):
        raise InputError(f"{key} must be finite, not {text}.")
    return simplest_fraction(value)


def simplest_fraction(value: Fraction | float) -> Fraction:
    """The simplest one that rounds to the value, so that 2/3 lies exactly on a boundary."""
    simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if float(simple) == float(value) else Fraction(value)


def _show(value: Fraction | float | str) -> str:
    """A fraction stays one, unless it is a short decimal."""
    if not isinstance(value, Real):
        return str(value)
    denominator = value.denominator if isinstance(value, Fraction) else 1
    is_endless = denominator <= _LARGEST_DENOMINATOR and 10**20 % denominator
    return str(value) if is_endless else show_number(float(value))


def in_decimals(label: str) -> str:
    """
    >>> in_decimals("mprk43i(1, 2/3)")
    'mprk43i(1, 0.6666666666666666)'
    """
    return re.sub(r"\d+/\d+(?=[,)])", lambda part: show_number(float(Fraction(part[0]))), label)
